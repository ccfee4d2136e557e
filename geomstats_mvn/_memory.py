"""How much memory a call may take."""

import contextlib
import math
from pathlib import Path

import numpy as np
import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26


def _available_memory() -> int:
    available = psutil.virtual_memory().available
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            available = min(available, int(Path(path).read_text()))
    return int(available)


def allocate(
    shape: tuple[int, ...], remedy: str = "Split the batch into several calls."
) -> np.ndarray:
    """Return an empty result, or refuse one that cannot fit before any work is done."""
    size = 8 * math.prod(shape)
    if size > _ALWAYS_FITS and size > (available := _available_memory()):
        raise MemoryError(
            f"The result, of shape {shape}, needs {size / 1e9:,.1f} GB, and "
            f"{available / 1e9:,.1f} GB of memory is available. {remedy}"
        )
    return np.empty(shape)
