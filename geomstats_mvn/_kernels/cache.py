"""Loading the kernels from Numba's cache, or compiling them into it, whatever state it is in."""

import contextlib
import hashlib
from pathlib import Path
from typing import Any

from numba.core import caching

from .._errors import warn
from .._simd.jit import KERNELS
from .compiled import exercise

_SOURCES = sorted(
    path
    for folder in ("_simd", "_geometry", "_lifted", "_kernels")
    for path in (Path(__file__).parent.parent / folder).rglob("*.py")
)
# Numba watches only the date of a kernel's own file. That misses its helpers and constants,
# and changes when an image is unpacked.
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


class _NotCached(Exception):
    """Stops the compilation that follows a miss."""


def _use(place: Any, writing: bool) -> bool:
    """Point the kernels at one of Numba's places for a cache; return whether it can serve."""

    class Locator(place):
        def get_source_stamp(self) -> str:
            return _DIGEST

        def ensure_cache_path(self) -> None:
            if writing:  # Numba insists on this even to read.
                super().ensure_cache_path()

    class Files(caching.CompileResultCacheImpl):
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):
        _impl_class = Files

        def load_overload(self, *arguments: Any) -> Any:
            if (found := super().load_overload(*arguments)) is None and not writing:
                raise _NotCached
            return found

    try:
        caches = [Cache(kernel.py_func) for kernel in KERNELS]
    except RuntimeError:
        return False
    for kernel, cache in zip(KERNELS, caches, strict=True):
        kernel._cache = cache
    return True


def load_cached() -> bool:
    """Load the kernels without compiling any, and return whether all were there.

    It looks in each place up to the first that is writable, which then takes what is compiled.
    """
    for place in caching.CompileResultCacheImpl._locator_classes:
        damaged = False
        try:
            if _use(place, writing=False):
                exercise()
                return True
        except (_NotCached, OSError):
            pass
        except Exception as error:  # Unpickling a damaged file can raise nearly anything.
            warn(f"The cache of compiled kernels is damaged ({error!r}). It will be made anew.")
            damaged = True
        if _use(place, writing=True):
            for kernel in KERNELS:
                if damaged and not kernel.signatures:
                    with contextlib.suppress(OSError):
                        kernel._cache.flush()
            return False
    _do_without()
    return False


def _do_without() -> None:
    for kernel in KERNELS:
        kernel._cache = caching.NullCache()


def compile_missing() -> None:
    """Compile the kernels that `load_cached` did not find."""
    try:
        exercise()
    except OSError as error:
        warn(
            f"The compiled kernels cannot be cached ({error}), so each process compiles them "
            "again. Free some space, or point NUMBA_CACHE_DIR at a writable folder."
        )
        _do_without()
        exercise()
