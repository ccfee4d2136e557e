"""Making the kernels ready in a process: importing Numba, then loading or compiling them.

Whatever fails on the way leaves right answers, and one warning that names the cause. Importing
Numba is slow, so every module that needs it is imported inside a function here.
"""

import contextlib
import enum
import importlib.util
import logging
import sys
import threading
from collections.abc import Callable, Iterator

from .._errors import warn
from . import sources
from .interface import Kernels

_NOTICE = (
    "geomstats_mvn is compiling its kernels. That takes about half a minute, and happens once."
)
_logger = logging.getLogger("geomstats_mvn")


class State(enum.Enum):
    """How far the kernels have got in this process."""

    UNTRIED = enum.auto()  # Numba has not been imported.
    NOT_CACHED = enum.auto()  # They can be compiled, once that is worth it.
    READY = enum.auto()
    UNAVAILABLE = enum.auto()  # The process keeps to NumPy for good.


SETTLED = (State.READY, State.UNAVAILABLE)


class _KernelsError(Exception):
    """The kernels cannot be used in this process. The message gives the cause and the remedy."""


class Loader:
    """Imports, loads or compiles the kernels, once for all the threads of a process."""

    fastest_kernels: Callable[..., Kernels]  # Set when the state becomes READY.

    def __init__(self) -> None:
        self.state = State.UNTRIED
        self.lock = threading.RLock()
        self.numpy_seconds = 0.0  # Added to without the lock: a lost term only delays compiling.
        self.cache_works = True

    def prepare(self, *, may_compile: bool, announce: bool) -> None:
        """Make the kernels ready if they are cached, or if they may be compiled."""
        with self.lock:
            if self.state in SETTLED:
                return
            if self.state is State.NOT_CACHED and not may_compile:
                return
            try:
                if not _import_kernels():
                    self.state = State.UNAVAILABLE
                elif self._load():  # Even if NOT_CACHED: another process may have saved them since.
                    self._become_ready()
                elif may_compile:
                    self._compile(announce=announce)
                else:
                    self.state = State.NOT_CACHED
            except _KernelsError as error:
                self.state = State.UNAVAILABLE
                warn(f"NumPy is used instead of the compiled kernels. {error}")

    def _load(self) -> bool:
        from . import cache

        if not self.cache_works:
            return False
        try:
            return cache.load()
        except cache.CacheError as error:
            self._give_up_cache(error)
            return False

    def _compile(self, *, announce: bool) -> None:
        from . import cache, compiled

        if announce:
            _logger.warning(_NOTICE)
        with _building_kernels():
            compiled.exercise()
        self._become_ready()
        if self.cache_works:
            try:
                cache.save()
            except cache.CacheError as error:
                self._give_up_cache(error)

    def _become_ready(self) -> None:
        from . import compiled

        self.fastest_kernels = compiled.fastest_kernels
        self.state = State.READY

    def _give_up_cache(self, error: Exception) -> None:
        self.cache_works = False
        warn(f"The kernels cannot be cached, so each process compiles them again. {error}")

    def after_fork(self) -> None:
        """Keep a child on NumPy if another thread of its parent was loading or compiling.

        The child has no copy of that thread, so it would wait for the thread's lock for ever.
        """
        if _is_held(self.lock) or _is_numba_compiling():
            self.lock = threading.RLock()
            if self.state is not State.READY:
                self.state = State.UNAVAILABLE


def _import_kernels() -> bool:
    """Import the compiled twins, or return False if Numba is missing or turned off."""
    try:
        if importlib.util.find_spec("numba") is None:
            return False
        import numba

        if numba.config.DISABLE_JIT:
            return False
    except Exception as error:  # A library that fails to load can raise anything.
        raise _KernelsError(
            f"Numba cannot be imported ({error!r}). Reinstall numba and llvmlite."
        ) from error
    try:
        with _building_kernels():
            from . import cache, compiled  # noqa: F401
    finally:
        # Twins of a new release would be mixed with the modules of the old one. That is also
        # the true cause if the import failed.
        if sources.source_digest() != sources.DIGEST_AT_IMPORT:
            raise _KernelsError(
                "The files of geomstats_mvn have changed since it was imported. Restart Python."
            )
    return True


@contextlib.contextmanager
def _building_kernels() -> Iterator[None]:
    """Report a Numba that imports, but does not accept the kernels."""
    import numba

    try:
        yield
    except Exception as error:
        raise _KernelsError(
            f"Numba {numba.__version__} cannot compile them ({error!r}). "
            "Upgrade geomstats_mvn, or install an earlier Numba."
        ) from error


def _is_held(lock: threading.RLock) -> bool:
    """Return whether another thread holds a lock."""
    if not lock.acquire(blocking=False):
        return True
    lock.release()
    return False


def _is_numba_compiling() -> bool:
    """Return whether another thread is in Numba's compiler, perhaps for another package."""
    try:
        lock = sys.modules["numba.core.compiler_lock"].global_compiler_lock._lock
    except (KeyError, AttributeError):  # Numba is not imported, or has renamed this private lock.
        return False
    return _is_held(lock)
