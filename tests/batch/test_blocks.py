"""Threads and interruptions."""

import _thread
import contextlib
import itertools
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import metric_of
from threadpoolctl import threadpool_info, threadpool_limits

from examples.generators import random_gaussians
from geomstats_mvn import register_special_case
from geomstats_mvn._batch import blocks as batching
from geomstats_mvn._batch import threads
from geomstats_mvn._batch.threads import serial_blas
from geomstats_mvn._kernels.choice import kernels_for
from geomstats_mvn._lifted.goal import DISTANCE, Goal
from geomstats_mvn._work import Abandoned, checkpoint, stoppable


@pytest.fixture
def spy():
    """Register a case that matches nothing, and calls a function for each block."""
    removers = []

    def register(function):
        def applies(mean, log_std):
            function()
            return np.zeros(len(mean), bool)

        removers.append(register_special_case("spy", applies, print))

    yield register
    for remove in removers:
        remove()


@pytest.mark.parametrize("d", [3, 26])
def test_calls_from_threads_agree_and_leave_blas_as_it_was(d, either_twin, rng):
    metric, (a, b) = (
        metric_of(d),
        random_gaussians(rng, 2 * (6000 // d**2), d).reshape(2, -1, d + d * d),
    )
    expected, before = metric.dist(a, b), threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: metric.dist(a, b), range(8)):
            assert_allclose(result, expected, rtol=1e-13)
    assert threadpool_info() == before


@pytest.mark.parametrize(
    "limit", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "threadpoolctl"]
)
def test_a_limit_of_one_thread_is_respected(limit, spy, monkeypatch, rng):
    if limit == "threadpoolctl" and all(pool["user_api"] != "blas" for pool in threadpool_info()):
        pytest.skip("threadpoolctl cannot see this BLAS, as with Apple's Accelerate")
    metric, points, seen = metric_of(2), random_gaussians(rng, 20_000, 2), set()
    metric.dist(points[:9], points[0])
    spy(lambda: seen.add(threading.get_ident()))
    if limit != "threadpoolctl":
        monkeypatch.setenv(limit, "1")
    with threadpool_limits(1 if limit == "threadpoolctl" else None):
        metric.dist(points, points[0])
    assert seen == {threading.get_ident()}


def test_ctrl_c_stops_the_work_and_the_threads(spy, rng, interruptible):
    points, n_threads = random_gaussians(rng, 3000, 2), threading.active_count()
    blocks = itertools.count()
    spy(lambda: _thread.interrupt_main() if next(blocks) == 3 else None)
    with pytest.raises(KeyboardInterrupt):
        metric_of(2).dist(points[:, None], points)
    # The whole call has over 2,000 blocks.
    assert next(blocks) < 100 and threading.active_count() <= n_threads


def test_ctrl_c_is_noticed_while_waiting_for_a_worker(interruptible, monkeypatch):
    # As Ctrl-C on Windows does, interrupt_main sets a flag and wakes no waiting thread.
    monkeypatch.setattr(batching, "thread_limit", lambda: 2)
    began, finished = threading.Event(), []

    def work(block):
        if threading.current_thread() is threading.main_thread():
            began.wait()
            return
        began.set()
        time.sleep(0.5)  # The calling thread runs out of blocks meanwhile.
        _thread.interrupt_main()
        for _ in range(1000):
            time.sleep(0.01)
            checkpoint()
        finished.append(block)

    with pytest.raises(KeyboardInterrupt):
        batching.run_blocks((10_000,), 2, work)
    assert not finished


def test_ctrl_c_ends_a_workers_running_block(interruptible, monkeypatch, rng):
    monkeypatch.setattr(batching, "thread_limit", lambda: 2)
    (a, b), began, solves = random_gaussians(rng, 2, 2), threading.Event(), itertools.count()

    def work(block):
        if threading.current_thread() is threading.main_thread():
            began.wait()
            _thread.interrupt_main()
            return
        while next(solves) < 2000:
            metric_of(2, "shooting").dist(a, b)
            began.set()

    with pytest.raises(KeyboardInterrupt):
        batching.run_blocks((10_000,), 2, work)
    assert next(solves) < 1000


def test_a_long_minimisation_pauses_for_the_request_to_stop(either_twin, rng):
    kernels, stop = kernels_for(30, 8), threading.Event()
    ends = map(kernels.factor, random_gaussians(rng, 32, 30, 10.0).reshape(2, 16, -1))
    target = kernels.reduce_pairs(*ends)[0]
    stop.set()
    with stoppable(stop), pytest.raises(Abandoned):
        kernels.lifted.minimise(target, Goal(DISTANCE, 1e-10, max_iter=500))


def test_blas_is_restored_when_the_first_of_two_calls_ends_first():
    before, first, second = threadpool_info(), serial_blas(), serial_blas()
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        other.submit(second.__exit__, None, None, None).result()
    assert threadpool_info() == before


def test_workers_get_the_limit_of_a_blas_that_keeps_one_for_each_thread(monkeypatch):
    class PerThread(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

        @contextlib.contextmanager
        def limit(self, limits):
            self.num_threads = limits
            yield
            del self.num_threads

        lib_controllers = property(lambda self: [self])

    blas, both, seen = PerThread(), threading.Barrier(2), []
    monkeypatch.setattr("geomstats_mvn._batch.threads._blas_pools", lambda: blas)
    monkeypatch.setattr(batching, "thread_limit", lambda: 2)
    batching.run_blocks((16,), 30, lambda block: (both.wait(10), seen.append(blas.num_threads)))
    assert seen == [1, 1] and blas.num_threads == 4


def test_the_first_failing_block_raises_even_if_a_later_one_fails_sooner(monkeypatch):
    monkeypatch.setattr(batching, "thread_limit", lambda: 2)
    later_is_failing = threading.Event()

    def work(block):
        if block.rows.start == 0:
            assert later_is_failing.wait(10)
            raise ValueError("first")
        later_is_failing.set()
        raise ValueError("later")

    with pytest.raises(ValueError, match="first"):
        batching.run_blocks((1000,), 2, work)


def test_a_workers_exit_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(batching, "thread_limit", lambda: 2)
    caller, both = threading.current_thread(), threading.Barrier(2)

    def work(block):
        both.wait(10)
        if threading.current_thread() is not caller:
            raise SystemExit(3)

    with pytest.raises(SystemExit):
        batching.run_blocks((1000,), 2, work)


@pytest.mark.parametrize(("n", "d"), [(1, 3), (4099, 1), (20_001, 3), (77, 40), (35, 300)])
@pytest.mark.parametrize("n_threads", [1, 3])
def test_blocks_cover_each_position_once(n, d, n_threads, either_twin, monkeypatch):
    monkeypatch.setattr(batching, "thread_limit", lambda: n_threads)
    seen = []
    batching.run_blocks((n,), d, lambda block: seen.extend(block.positions.tolist()))
    assert sorted(seen) == list(range(n))


def test_the_limit_of_numbas_running_threads_is_respected(monkeypatch):
    def not_started():
        raise ValueError("Threading layer is not initialized.")

    numba = types.SimpleNamespace(threading_layer=not_started, get_num_threads=lambda: 3)
    monkeypatch.setitem(sys.modules, "numba", numba)
    monkeypatch.setattr(threads, "_cpu_count", lambda: 8)
    monkeypatch.setattr(threads, "_blas_pools", lambda: types.SimpleNamespace(lib_controllers=[]))
    monkeypatch.setenv("OMP_NUM_THREADS", "6,2")
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert threads.thread_limit() == 6
    numba.threading_layer = lambda: "omp"
    assert threads.thread_limit() == 3
