"""Whether a call runs on the compiled kernels or on NumPy.

Cached kernels are used at once. Otherwise a process works on NumPy until that has taken, or one
call is about to take, as long as compiling does. So a short job never waits for the compiler,
and a long one loses at most about the time of compiling again.
"""

import contextlib
import os
import time
from collections.abc import Iterator

from .interface import NUMPY_KERNELS, Kernels
from .loader import SETTLED, Loader, State

# The environment variable that overrides this: "0" keeps to NumPy, and "1" compiles at once.
SWITCH = "GEOMSTATS_MVN_COMPILED"
# A choice: fewer problems than this leave at least half of a kernel's eight lanes idle.
_LEAST_BATCH = 5
# Rounded up from the time of `compile_kernels` that benchmarks/waits.py measures.
_COMPILING_SECONDS = 30.0
# A chosen estimate of NumPy's time for an easy pair: this much for each of the (d + 1)² entries
# of its matrices. It stops growing near d = 200, as does the time that the kernels save.
# Too high an estimate compiles for a job that does not repay it; too low a one compiles late.
_SECONDS_PER_ENTRY = 7.5e-7
_MAX_ENTRIES = 40_000

_loader = Loader()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_loader.after_fork)


def kernels_for(d: int, n: int) -> Kernels:
    """Return the fastest permitted functions for n problems in d variables."""
    switch = os.environ.get(SWITCH)
    if switch == "0":
        return NUMPY_KERNELS
    if _loader.state not in SETTLED:
        coming_seconds = n * min((d + 1) ** 2, _MAX_ENTRIES) * _SECONDS_PER_ENTRY
        repays = _loader.numpy_seconds + coming_seconds > _COMPILING_SECONDS
        _loader.prepare(may_compile=switch == "1" or repays, announce=True)
    if _loader.state is State.READY:
        return _loader.fastest_kernels(d, few_problems=n < _LEAST_BATCH)
    return NUMPY_KERNELS


@contextlib.contextmanager
def chosen_kernels(d: int, n: int) -> Iterator[Kernels]:
    """Do as `kernels_for`, and count the time that the work takes on NumPy."""
    kernels = kernels_for(d, n)
    start = time.perf_counter()
    yield kernels
    if not kernels.compiled:
        _loader.numpy_seconds += time.perf_counter() - start


def compile_kernels() -> bool:
    """Compile the fast versions of the package's functions now, and cache them on disk.

    No later call or process then waits for the compiler. Use it when building an image, or
    before starting the workers of a cluster. It takes about half a minute the first time, and
    under a second once the cache is there.

    Returns
    -------
    ready : bool
        Whether the compiled code can be used. It is False where Numba, which the ``fast``
        extra installs, is missing, broken or turned off. Everything then runs on NumPy.

    Notes
    -----
    Calling this is optional. A process uses cached code at once, and otherwise compiles when
    its work on NumPy has taken as long as compiling would.

    The cache is one file in ``NUMBA_CACHE_DIR`` if that is set, else beside the package, else
    in the user's cache folder. It holds for one kind of processor, and for one version of this
    package, Python, NumPy and Numba. It can be read from a read-only folder.

    Examples
    --------
    With the ``fast`` extra installed:

    >>> from geomstats_mvn import compile_kernels
    >>> compile_kernels()
    True
    """
    _loader.prepare(may_compile=True, announce=False)
    return _loader.state is State.READY
