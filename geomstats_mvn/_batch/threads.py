"""How many threads a call may take."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator

import joblib
from threadpoolctl import ThreadpoolController

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
_local = threading.local()
_blas_lock = threading.Lock()

_cpu_count = functools.cache(joblib.cpu_count)
_thread_pools = functools.cache(lambda: ThreadpoolController().select(user_api="blas"))


def thread_limit() -> int:
    """Return the strictest of the limits that the user or a scheduler has set."""
    if getattr(_local, "single", False):
        return 1
    limits = [_cpu_count(), *(pool.num_threads for pool in _thread_pools().lib_controllers)]
    for variable in _THREAD_VARIABLES:
        with contextlib.suppress(KeyError, ValueError):
            limits.append(int(os.environ[variable].split(",")[0]))
    if numba := sys.modules.get("numba"):
        # Asking for the number would start Numba's thread pool; this raises if it is off.
        # Another thread may still be importing it.
        with contextlib.suppress(ValueError, AttributeError):
            numba.threading_layer()
            limits.append(numba.get_num_threads())
    return min((limit for limit in limits if limit and limit > 0), default=1)


@contextlib.contextmanager
def single_thread(enabled: bool = True) -> Iterator[None]:
    """Start no further threads from this one, which is itself one of several workers."""
    before = getattr(_local, "single", False)
    _local.single = before or enabled
    try:
        yield
    finally:
        _local.single = before


@contextlib.contextmanager
def serial_blas(wanted: bool = True) -> Iterator[Callable[[], None]]:
    """Keep BLAS to one thread while a call's own threads use it, unless another call does so.

    threadpoolctl lets only the thread that set a limit lift it, so calls cannot share one.
    MKL and OpenMP keep a limit for each thread, so each helper calls the function yielded.
    """
    if not (wanted and _blas_lock.acquire(blocking=False)):
        yield lambda: None
        return
    try:
        with _thread_pools().limit(limits=1):
            yield _limit_this_thread
    finally:
        _blas_lock.release()


def _limit_this_thread() -> None:
    for pool in _thread_pools().lib_controllers:
        if pool.num_threads != 1:  # Then its limit is this thread's own, and ends with it.
            pool.set_num_threads(1)
