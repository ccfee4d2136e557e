"""Loading the kernels from Numba's cache, or compiling them, whatever state it is in."""

from typing import Any

from numba.core import event

from .._errors import warn
from .._simd.jit import KERNELS
from .compiled import exercise


class _NotCached(Exception):
    pass


class _Refusal(event.Listener):
    """Stops the compilation of our kernels, which begins only once the cache has missed."""

    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"] in KERNELS:
            raise _NotCached

    def on_end(self, happening: Any) -> None:
        pass


def load_cached() -> bool:
    """Load the kernels without compiling any, and return whether all were there."""
    try:
        with event.install_listener("numba:compile", _Refusal()):
            exercise()
    except _NotCached:
        return False
    except Exception as error:  # Unpickling a damaged file can raise nearly anything.
        warn(f"The cache of compiled kernels is damaged ({error!r}). It will be made anew.")
        for kernel in KERNELS:
            if not kernel.signatures:
                _forget(kernel)
        return False
    return True


def _forget(kernel: Any) -> None:
    """Empty a kernel's index in the cache, or failing that, do without the cache."""
    try:
        kernel.recompile()
    except OSError:
        kernel._cache.disable()


def compile_missing() -> None:
    """Compile the kernels that are not loaded yet."""
    try:
        exercise()
    except OSError as error:
        warn(
            f"The compiled kernels cannot be cached ({error}), so each process compiles them "
            "again. Free some space, or point NUMBA_CACHE_DIR at a writable folder."
        )
        for kernel in KERNELS:
            kernel._cache.disable()
        exercise()
