"""How many threads a call may take, and keeping BLAS from starting more of its own."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator

import joblib
from threadpoolctl import ThreadpoolController

# The last is that of Apple's Accelerate, a BLAS which threadpoolctl cannot see.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _LimitOfThread(threading.local):
    is_single = False


_this_thread = _LimitOfThread()
_blas_lock = threading.Lock()
_cpu_count = functools.cache(joblib.cpu_count)


@functools.cache
def _blas_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def thread_limit() -> int:
    """Return the strictest of the limits that the user or a scheduler has set."""
    if _this_thread.is_single:
        return 1
    return min((limit for limit in _stated_limits() if limit and limit > 0), default=1)


def _stated_limits() -> Iterator[int | None]:
    yield _cpu_count()
    for pool in _blas_pools().lib_controllers:
        yield pool.num_threads
    for variable in _THREAD_VARIABLES:
        # OpenMP allows a list, such as "4,2", whose first entry is for the outermost level.
        with contextlib.suppress(KeyError, ValueError):
            yield int(os.environ[variable].split(",")[0])
    if "numba" in sys.modules:
        numba = sys.modules["numba"]
        # Asking for the number would start Numba's threads, so first ask for their layer. That
        # raises ValueError if they have not started, and AttributeError amid Numba's import.
        with contextlib.suppress(ValueError, AttributeError):
            numba.threading_layer()
            yield numba.get_num_threads()


@contextlib.contextmanager
def single_thread(enabled: bool = True) -> Iterator[None]:
    """Start no further threads from this one, which is itself one of several workers."""
    before = _this_thread.is_single
    _this_thread.is_single = before or enabled
    try:
        yield
    finally:
        _this_thread.is_single = before


@contextlib.contextmanager
def serial_blas(wanted: bool = True) -> Iterator[bool]:
    """Keep BLAS to one thread while a call's own threads use it. Yield whether this call does.

    threadpoolctl lets only the thread that set a limit lift it, so calls cannot share one.
    While another call holds the limit, this one leaves BLAS alone.
    """
    acquired = wanted and _blas_lock.acquire(blocking=False)
    if not acquired:
        yield False
        return
    try:
        with _blas_pools().limit(limits=1):
            yield True
    finally:
        _blas_lock.release()


def serial_blas_in_this_thread() -> None:
    """Extend `serial_blas` to a new thread, since MKL and OpenMP keep a limit for each thread."""
    for pool in _blas_pools().lib_controllers:
        # A limit for the whole process is 1 already. Any other is this thread's, and ends with it.
        if pool.num_threads != 1:
            pool.set_num_threads(1)
