"""When the kernels are used: at once if they are cached, and else once they repay compiling."""

import importlib.util
import logging
import os
import threading
from collections.abc import Callable

from .._errors import warn
from .._work import Ledger
from .table import PLAIN, Kernels

SWITCH = "GEOMSTATS_MVN_COMPILED"
# Fewer problems than this leave most of a kernel's lanes idle.
_LEAST_BATCH = 5
# In the ledger's cells: the work that takes NumPy about as long as compiling takes, ...
_REPAYING_WORK = 4e7
# ... the overhead of one call, and the most that kernels can save on one pair.
_CALL_WORK = 1500
_MAX_PAIR_WORK = 40_000

_logger = logging.getLogger("geomstats_mvn")


class _Compiler:
    """The state of the kernels in this process."""

    def __init__(self) -> None:
        self.choose: Callable[[int, bool], Kernels] | None = None
        self.possible, self.looked = True, False
        self.lock = threading.RLock()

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
        from . import compiled, loading

        cached = loading.load_cached() if may_compile or not self.looked else False
        self.looked = True
        if may_compile and not cached:
            if notice:
                _logger.warning(notice)
            loading.compile_missing()
        if cached or may_compile:
            self.choose = compiled.kernels_for


_compiler = _Compiler()
_NOTICE = (
    "geomstats_mvn is compiling its kernels. That takes about half a minute, and happens once."
)


def kernels_for(d: int, n: int) -> Kernels:
    """Return the fastest permitted functions for n problems in d variables."""
    switch = os.environ.get(SWITCH)
    if switch == "0":
        return PLAIN
    if _compiler.choose is None and _compiler.possible:
        Ledger.cells += _CALL_WORK + n * min((d + 1) ** 2, _MAX_PAIR_WORK)
        _compiler.get_ready(switch == "1" or Ledger.cells > _REPAYING_WORK, _NOTICE)
    return _compiler.choose(d, n < _LEAST_BATCH) if _compiler.choose else PLAIN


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
