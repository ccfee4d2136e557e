"""When the kernels are used: at once if they are cached, and else once they repay compiling."""

import contextlib
import importlib.util
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator

from .._errors import warn
from .table import PLAIN, Kernels

SWITCH = "GEOMSTATS_MVN_COMPILED"
# Fewer problems than this leave most of a kernel's lanes idle.
_LEAST_BATCH = 5
# Compiling takes about this long, so it repays once NumPy has taken, or is about to take, longer.
_COMPILING_SECONDS = 30.0
# NumPy's time for an easy pair, for each of its (d + 1)² cells up to the most that kernels save.
_CELL_SECONDS, _MAX_CELLS = 7.5e-7, 40_000

_logger = logging.getLogger("geomstats_mvn")


class _Compiler:
    """The state of the kernels in this process."""

    def __init__(self) -> None:
        self.choose: Callable[[int, bool], Kernels] | None = None
        self.possible, self.looked = True, False
        self.lock = threading.RLock()
        self.numpy_seconds = 0.0  # Added to without a lock: a lost entry only delays compiling.

    def after_fork(self) -> None:
        """Keep to NumPy if a thread that the child lacks was amid loading or compiling."""
        numbas = getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", self)
        for lock in (self.lock, getattr(numbas, "_lock", self.lock)):
            if lock.acquire(blocking=False):
                lock.release()
            else:
                self.possible, self.lock = False, threading.RLock()

    def get_ready(self, may_compile: bool, notice: str = "") -> None:
        """Set `choose` if the kernels are cached, or if they may be compiled."""
        with self.lock:
            if self.choose or not self.possible:
                return
            try:
                self._load(may_compile, notice)
            except Warning:  # The user has turned warnings into errors.
                raise
            except Exception as error:
                self.possible = False
                warn(
                    f"Numba is installed but does not work ({error!r}), so NumPy is used. "
                    "Reinstall numba and llvmlite."
                )

    def _load(self, may_compile: bool, notice: str) -> None:
        self.possible = importlib.util.find_spec("numba") is not None
        if self.possible:
            import numba

            self.possible = not numba.config.DISABLE_JIT
        if not self.possible:
            return
        from . import cache, compiled

        cached = cache.load_cached() if may_compile or not self.looked else False
        self.looked = True
        if may_compile and not cached:
            if notice:
                _logger.warning(notice)
            cache.compile_missing()
        if cached or may_compile:
            self.choose = compiled.kernels_for


_compiler = _Compiler()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_compiler.after_fork)
_NOTICE = (
    "geomstats_mvn is compiling its kernels. That takes about half a minute, and happens once."
)


def kernels_for(d: int, n: int) -> Kernels:
    """Return the fastest permitted functions for n problems in d variables."""
    switch = os.environ.get(SWITCH)
    if switch == "0":
        return PLAIN
    if _compiler.choose is None and _compiler.possible:
        seconds = _compiler.numpy_seconds + n * min((d + 1) ** 2, _MAX_CELLS) * _CELL_SECONDS
        _compiler.get_ready(switch == "1" or seconds > _COMPILING_SECONDS, _NOTICE)
    return _compiler.choose(d, n < _LEAST_BATCH) if _compiler.choose else PLAIN


@contextlib.contextmanager
def chosen_kernels(d: int, n: int) -> Iterator[Kernels]:
    """Do as `kernels_for`, and count the time that the work takes on NumPy."""
    kernels, start = kernels_for(d, n), time.perf_counter()
    yield kernels
    if not kernels.compiled:
        _compiler.numpy_seconds += time.perf_counter() - start


def compile_kernels() -> bool:
    """Compile and cache the kernels now, so that no later call or process waits for that.

    Use it when building an image, or before starting the workers of a cluster.

    Returns
    -------
    ready : bool
        False where Numba, which the ``fast`` extra installs, is missing or turned off.
    """
    _compiler.get_ready(may_compile=True)
    return _compiler.choose is not None
