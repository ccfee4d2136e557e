"""The guard that refuses work which cannot fit in memory.

Linux grants an allocation that it cannot back, and kills the process later. So large requests
are first compared with the free memory, and with the limits of the process's control groups
(cgroups), which Docker and SLURM set.
"""

import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

_SWITCH = "GEOMSTATS_MVN_MEMORY_GUARD"
# Requests up to this many bytes go unchecked, since the check reads several files. A choice.
_ALWAYS_FITS = 2**26

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")


class _CgroupVersion(NamedTuple):
    """Where one version of cgroups keeps its figures."""

    controller: str  # Its name in `_MEMBERSHIPS`, and its folder in `_CGROUPS`.
    limit_file: str
    usage_file: str
    reclaimable: tuple[str, ...]  # The entries of memory.stat for caches given up on demand.


_VERSION_1 = _CgroupVersion(
    controller="memory",
    limit_file="memory.limit_in_bytes",
    usage_file="memory.usage_in_bytes",
    reclaimable=("total_active_file", "total_inactive_file"),
)
_VERSION_2 = _CgroupVersion(
    controller="",
    limit_file="memory.max",
    usage_file="memory.current",
    reclaimable=("active_file", "inactive_file", "slab_reclaimable"),
)


def allocate(
    shape: tuple[int, ...], remedy: str = "Split the batch into several calls."
) -> np.ndarray:
    """Return an empty result of float64, or refuse one that cannot fit."""
    n_bytes = 8 * math.prod(shape)
    if n_bytes > _ALWAYS_FITS:  # So that small calls do not spend time on the message.
        require_memory(n_bytes, f"The result, of shape {shape},", remedy)
    return np.empty(shape)


def require_memory(n_bytes: float, what: str, remedy: str | Callable[[float], str]) -> None:
    """Raise MemoryError if `what`, the subject of the message, cannot fit.

    `remedy` is a sentence, or a function that words one from the fraction that would fit.
    """
    if n_bytes <= _ALWAYS_FITS or os.environ.get(_SWITCH) == "0":
        return
    available = min([psutil.virtual_memory().available, *_room_in_cgroups()])
    if n_bytes > available:
        advice = remedy(available / n_bytes) if callable(remedy) else remedy
        raise MemoryError(
            f"{what} needs {n_bytes / 1e9:,.1f} GB, and {available / 1e9:,.1f} GB of memory is "
            f"available. {advice} To try anyway, set {_SWITCH}=0."
        )


def _room_in_cgroups() -> Iterator[int]:
    """Yield the bytes left in this process's cgroup, and in each that encloses it."""
    for version in (_VERSION_1, _VERSION_2):
        own = _own_cgroup(version)
        for cgroup in (own, *own.parents):
            try:
                yield _room_in(_CGROUPS / version.controller / cgroup, version)
            except ValueError:  # The limit is "max", or there is no such file.
                continue


def _own_cgroup(version: _CgroupVersion) -> Path:
    """Return this process's cgroup relative to the root one, which it is by default."""
    for line in _text_or_nothing(_MEMBERSHIPS).splitlines():
        _, controllers, cgroup = line.split(":", 2)
        if version.controller in controllers.split(","):
            return Path(cgroup.lstrip("/"))
    return Path()


def _room_in(folder: Path, version: _CgroupVersion) -> int:
    """Return the bytes left in one cgroup. Raise ValueError if it sets no limit."""
    limit = int(_text_or_nothing(folder / version.limit_file))
    usage = int(_text_or_nothing(folder / version.usage_file) or 0)
    lines = _text_or_nothing(folder / "memory.stat").splitlines()
    statistics = dict(line.split() for line in lines)
    reclaimable = sum(int(statistics.get(name, 0)) for name in version.reclaimable)
    return max(0, limit - usage + reclaimable)


def _text_or_nothing(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
