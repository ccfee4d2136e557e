"""Running a batch in blocks, on several threads."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels.choice import chosen_kernels
from .._kernels.table import Kernels
from .._work import Abandoned, stoppable
from .threads import serial_blas, single_thread, thread_limit

_WORKING_MEMORY = 320e6
_BLOCK_MEMORY = 64e6
# Generous counts of the (d+1)-square matrices that one pair keeps alive.
_MATRICES_COMPILED = 16
_MATRICES_PLAIN = 100
_MAX_BLOCK = 4096
# In n (d+1)³. Ctrl-C waits for the running factorisations, so they must be short.
_MAX_BLOCK_WORK = 4e7
# In n (d+1)², the least work that pays for a thread.
_THREADED_WORK = 4000
# From the first size BLAS starts threads, which fight ours; from the second it does as well.
_BLAS_THREADED_DIM = 25
_MAX_THREADED_DIM = 256


class Block(NamedTuple):
    """A range of flat positions in a batch."""

    shape: tuple[int, ...]
    rows: slice
    kernels: Kernels
    doubts: Any = None  # Where a `Batch` collects what is inaccurate or not representable.

    @property
    def size(self) -> int:
        """The number of its positions."""
        return int(self.rows.stop - self.rows.start)

    @property
    def positions(self) -> np.ndarray:
        """Its rows as an array."""
        return np.arange(self.rows.start, self.rows.stop)


def run_blocks(
    shape: tuple[int, ...], d: int, work: Callable[[Block], object], weight: int = 1
) -> None:
    """Call `work` on blocks that cover a batch; `weight` scales the memory of one item.

    If blocks fail, the first one's exception is raised. Overflow is no error inside a
    block: the work checks its results.
    """
    n = math.prod(shape)
    if n:
        with chosen_kernels(d, n) as kernels:
            _run(Block(shape, slice(0, n), kernels), d, work, weight)


def _run(whole: Block, d: int, work: Callable[[Block], object], weight: int) -> None:
    shape, n, kernels, cells = whole.shape, whole.rows.stop, whole.kernels, (d + 1) ** 2
    if n == 1 or n * cells * weight < _THREADED_WORK:
        with np.errstate(all="ignore"):
            work(whole)
        return

    lean = kernels.compiled and weight == 1
    item = 8 * cells * weight * (_MATRICES_COMPILED if lean else _MATRICES_PLAIN)
    threads = thread_limit() if d <= _MAX_THREADED_DIM else 1
    threads = max(1, min(threads, int(_WORKING_MEMORY / (16 * item))))
    size = max(1, min(int(min(_BLOCK_MEMORY, _WORKING_MEMORY / threads) / item), _MAX_BLOCK))
    size = min(size, max(16, int(_MAX_BLOCK_WORK / (d + 1) ** 3)))
    count = threads * math.ceil(n / (threads * size))
    size = math.ceil(n / count)
    if lean and size > 4:
        size = 8 * math.ceil(size / 8)

    def work_from(start: int) -> None:
        work(Block(shape, slice(start, min(start + size, n)), kernels))

    contended = threads > 1 and d >= _BLAS_THREADED_DIM
    with serial_blas(contended) as join_limit:
        _share(range(0, n, size), threads, work_from, join_limit)


def _share(
    starts: range, threads: int, work: Callable[[int], object], prepare: Callable[[], None]
) -> None:
    """Deal the blocks to this thread and its helpers, which `prepare` and end with the call."""
    queue, lock, stop = iter(starts), threading.Lock(), threading.Event()
    failures: dict[int, BaseException] = {}

    def serve() -> None:
        with np.errstate(all="ignore"), single_thread(), stoppable(stop):
            while not (failures or stop.is_set()):
                with lock:
                    start = next(queue, None)
                if start is None:
                    return
                try:
                    work(start)
                except Exception as failure:
                    failures[start] = failure

    def assist(finished: threading.Event) -> None:
        try:
            prepare()
            serve()
        except Abandoned:
            pass
        except BaseException as failure:
            failures[-1] = failure
        finally:
            finished.set()

    # Ctrl-C inside Thread.join can mark a running thread as ended, so wait on events first.
    ends = [threading.Event() for _ in range(min(threads, len(starts)) - 1)]
    helpers = [threading.Thread(target=assist, args=[finished]) for finished in ends]
    try:
        for helper in helpers:
            helper.start()
        serve()
        for finished in ends:
            finished.wait()
    finally:
        stop.set()
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    if failures:
        raise failures[min(failures)]
