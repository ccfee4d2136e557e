"""Running tasks on the calling thread and on workers, which all end before the call does."""

import threading
from collections.abc import Callable

import numpy as np

from .._work import Abandoned, stoppable
from .threads import serial_blas_in_this_thread, single_thread

# The number under which a worker's own failure is kept, so that it comes before any task's.
_BEFORE_ALL_TASKS = -1
# On Windows before Python 3.14, Ctrl-C is noticed only when a wait ends. So none is longer.
_WAIT_SECONDS = 0.05


def run_on_threads(
    run_task: Callable[[int], object], tasks: range, n_threads: int, blas_is_serial: bool
) -> None:
    """Call `run_task` on each number in `tasks`, on up to `n_threads` threads with this one.

    Tasks start in order, and a failure lets those that have started finish. So the exception
    that is raised is that of the first task which fails, whatever the threads' timing.
    If `blas_is_serial`, this thread holds `serial_blas`, and the workers take the same limit.
    """
    queue = _TaskQueue(run_task, tasks)
    n_workers = min(n_threads, len(tasks)) - 1
    workers = [_Worker(queue, blas_is_serial) for _ in range(n_workers)]
    try:
        for worker in workers:
            worker.start()
        queue.serve()
        # Ctrl-C inside Thread.join can mark a running thread as ended, so wait on events first.
        for worker in workers:
            while not worker.finished.wait(_WAIT_SECONDS):
                pass
    finally:
        queue.stop.set()
        for worker in workers:
            if worker.is_alive():
                worker.join()
    if queue.failures:
        raise queue.failures[min(queue.failures)]


class _TaskQueue:
    """The tasks that no thread has taken yet, and the exceptions of those that failed."""

    def __init__(self, run_task: Callable[[int], object], tasks: range) -> None:
        self.stop = threading.Event()
        self.failures: dict[int, BaseException] = {}
        self._run_task = run_task
        self._waiting = iter(tasks)
        self._lock = threading.Lock()

    def serve(self) -> None:
        """Run tasks until none is left, one has failed, or the call is interrupted."""
        with np.errstate(all="ignore"), single_thread(), stoppable(self.stop):
            while not (self.failures or self.stop.is_set()):
                with self._lock:
                    task = next(self._waiting, None)
                if task is None:
                    return
                try:
                    self._run_task(task)
                except Exception as failure:
                    self.failures[task] = failure


class _Worker(threading.Thread):
    """A thread that serves a queue, and leaves any exception there for the caller to raise."""

    def __init__(self, queue: _TaskQueue, blas_is_serial: bool) -> None:
        super().__init__()
        self.finished = threading.Event()
        self._queue = queue
        self._blas_is_serial = blas_is_serial

    def run(self) -> None:
        try:
            if self._blas_is_serial:
                serial_blas_in_this_thread()
            self._queue.serve()
        except Abandoned:
            pass  # The calling thread is already raising what interrupted it.
        except BaseException as failure:
            self._queue.failures[_BEFORE_ALL_TASKS] = failure
        finally:
            self.finished.set()
