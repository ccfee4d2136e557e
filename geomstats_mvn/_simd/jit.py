"""The two decorators with which Numba compiles the kernels and their helpers."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

_OPTIONS = {
    # Dividing by zero gives inf or NaN, as in NumPy, and needs no branch that would raise.
    "error_model": "numpy",
    # No function is passed to another as a C pointer, so compile no wrapper for that.
    "no_cfunc_wrapper": True,
}
# Every kernel that has been imported, for `_kernels/cache.py` to save and load.
KERNELS: list[Any] = []


def helper(function: Callable[..., Any]) -> Any:
    """Let kernels call a function, which is then compiled into each of them."""
    return register_jitable(**_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL, so threads run it at once."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    KERNELS.append(compiled)
    return compiled
