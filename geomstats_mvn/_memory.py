"""How much memory a call may take."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import psutil

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of cgroups: its folder, the files of the limit and the use, and the
# statistics of the caches that are given up on demand.
_VERSION_1 = (
    "memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    "total_active_file total_inactive_file",
)
_VERSION_2 = "", "memory.max", "memory.current", "active_file inactive_file slab_reclaimable"
_SWITCH = "GEOMSTATS_MVN_MEMORY_GUARD"
_ALWAYS_FITS = 2**26


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _room_in_cgroups() -> Iterator[int]:
    """Yield what is left in this process's cgroup and in each that encloses it."""
    lines = [line.split(":", 2) for line in _read(_MEMBERSHIPS).splitlines()]
    for folder, limit, usage, cache in (_VERSION_1, _VERSION_2):
        own = next((path for _, names, path in lines if folder in names.split(",")), "/")
        for group in (Path(own.lstrip("/")), *Path(own.lstrip("/")).parents):
            place = _CGROUPS / folder / group
            with contextlib.suppress(ValueError):  # No limit is set here.
                room = int(_read(place / limit)) - int(_read(place / usage) or 0)
                stats = dict(map(str.split, _read(place / "memory.stat").splitlines()))
                yield max(0, room + sum(int(stats.get(key, 0)) for key in cache.split()))


def require_memory(size: float, what: str, remedy: Callable[[float], str]) -> None:
    """Refuse work that cannot fit, before it is done. `remedy` takes the share that would."""
    if size <= _ALWAYS_FITS or os.environ.get(_SWITCH) == "0":
        return
    available = min([psutil.virtual_memory().available, *_room_in_cgroups()])
    if size > available:
        raise MemoryError(
            f"{what} needs {size / 1e9:,.1f} GB, and {available / 1e9:,.1f} GB of memory is "
            f"available. {remedy(available / size)} To try anyway, set {_SWITCH}=0."
        )


def allocate(
    shape: tuple[int, ...], remedy: str = "Split the batch into several calls."
) -> np.ndarray:
    """Return an empty result, or refuse one that cannot fit."""
    if (size := 8 * math.prod(shape)) > _ALWAYS_FITS:
        require_memory(size, f"The result, of shape {shape},", lambda share: remedy)
    return np.empty(shape)
