"""How kernels and their helpers are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

helper: Callable[[Any], Any] = register_jitable(error_model="numpy", no_cfunc_wrapper=True)
KERNELS: list[Any] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile at the first call, without the GIL. `_kernels/cache.py` gives it its cache."""
    KERNELS.append(numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function))
    return KERNELS[-1]
