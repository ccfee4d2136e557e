"""How kernels and their helpers are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

helper: Callable[[Any], Any] = register_jitable(error_model="numpy", no_cfunc_wrapper=True)


def _source_digest() -> str:
    package = Path(__file__).parent.parent
    sources = sorted(
        path
        for folder in ("_simd", "_geometry", "_lifted", "_kernels")
        for path in (package / folder).rglob("*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


_DIGEST = _source_digest()
KERNELS: list[Any] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile at the first call, without the GIL, and cache on disk where possible."""
    # Numba watches only a kernel's own file, not those of its helpers and constants.
    # It names the cache after the function, so this retires stale code.
    function.__qualname__ += f"_{_DIGEST}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        KERNELS.append(numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No cache directory is writable.
        KERNELS.append(numba.njit(**options)(function))
    return KERNELS[-1]
