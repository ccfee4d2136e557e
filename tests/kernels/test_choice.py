"""When kernels are compiled, what happens if they cannot be, and the independence of the lanes."""

import itertools
import sys
import threading
import types

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import metric_of, run_python

from examples.generators import WIDE, random_gaussians
from geomstats_mvn import compile_kernels
from geomstats_mvn._kernels import choice, sources
from geomstats_mvn._kernels.choice import chosen_kernels, kernels_for

numba = pytest.importorskip("numba")


def run_small_job():
    for _ in range(50):
        assert metric_of(1).dist([0, 1], [0, 4]) == pytest.approx(np.log(4) / np.sqrt(2))


def assert_one_warning_and_numpy(message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        assert not compile_kernels()
        run_small_job()
    assert len(caught) == 1


def test_numba_is_imported_only_when_allowed_and_then_loads_every_kernel_from_the_cache():
    assert compile_kernels()
    code = """
import os, sys, geomstats_mvn, geomstats_mvn.learning
metric = geomstats_mvn.MultivariateNormals(1).metric
metric.dist([0, 1], [0, 4])
assert "numba" not in sys.modules
del os.environ["GEOMSTATS_MVN_COMPILED"]
print(metric.dist([0, 1], [0, 4]))
from geomstats_mvn._simd.jit import KERNELS
assert all(kernel.signatures and not kernel.stats.cache_misses for kernel in KERNELS)
"""
    distance = float(run_python(code, GEOMSTATS_MVN_COMPILED="0"))
    assert distance == pytest.approx(np.log(4) / np.sqrt(2))


def test_the_package_works_without_numba(restart, monkeypatch):
    restart()
    monkeypatch.setitem(sys.modules, "numba", None)
    assert not compile_kernels()
    run_small_job()


def test_the_package_works_with_numba_turned_off(restart, monkeypatch):
    restart()
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert not compile_kernels()
    run_small_job()


def test_a_numba_that_does_not_import_leaves_numpy(restart, monkeypatch, tmp_path):
    restart()
    (tmp_path / "numba.py").write_text("raise OSError('Could not load libllvmlite.so')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "numba")
    assert_one_warning_and_numpy("libllvmlite.*Reinstall numba")


def test_a_numba_that_refuses_the_kernels_leaves_numpy(restart, monkeypatch):
    tiny = restart()
    monkeypatch.setattr("geomstats_mvn._kernels.compiled.exercise", lambda: tiny(None))
    assert_one_warning_and_numpy(f"Numba {numba.__version__} cannot compile them .TypingError")


def test_sources_that_change_after_the_import_leave_numpy(restart, monkeypatch):
    restart()
    monkeypatch.setattr(sources, "source_digest", lambda: "new")
    assert_one_warning_and_numpy("Restart Python")


def test_a_small_job_compiles_nothing(restart, tmp_path):
    tiny = restart()
    run_small_job()
    assert not tiny.signatures and not list(tmp_path.iterdir())


def test_one_large_job_compiles_at_once(restart):
    restart()
    assert not kernels_for(3, 10**5).compiled
    assert kernels_for(3, 10**7).compiled


def test_work_adds_up_until_it_repays_compiling_which_is_announced_once(
    restart, monkeypatch, caplog
):
    clock = types.SimpleNamespace(perf_counter=itertools.count().__next__)  # A second each.
    monkeypatch.setattr(choice, "time", clock)

    def compiled_calls():
        restart()
        for _ in range(100):
            with chosen_kernels(3, 10) as kernels:
                yield kernels.compiled

    assert list(compiled_calls()) == [False] * 30 + [True] * 70
    assert all(compiled_calls())
    assert caplog.text.count("is compiling its kernels") == 1


@pytest.mark.parametrize("holder", ["ours", "numbas"])
def test_the_child_of_a_fork_does_not_wait_for_a_thread_that_it_lacks(holder, restart):
    from numba.core.compiler_lock import global_compiler_lock

    restart()
    lock = choice._loader.lock if holder == "ours" else global_compiler_lock
    held, done = threading.Event(), threading.Event()

    def hold():
        with lock:
            held.set()
            done.wait(20)

    thread = threading.Thread(target=hold)
    thread.start()
    held.wait()
    choice._loader.after_fork()
    ready = compile_kernels()
    done.set()
    thread.join()
    assert not ready


@pytest.mark.sweep
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks safely amid threads.")
def test_a_fork_amid_compiling_leaves_a_child_that_works(tmp_path):
    code = """
import os, signal, threading, warnings, geomstats_mvn
from geomstats_mvn._kernels import compiled
warnings.filterwarnings("ignore", ".*use of fork")
began = threading.Event()
def stall():
    began.set()
    threading.Event().wait()
compiled.exercise = stall
threading.Thread(target=geomstats_mvn.compile_kernels, daemon=True).start()
began.wait()
if (child := os.fork()) == 0:
    signal.alarm(20)
    print(geomstats_mvn.MultivariateNormals(1).metric.dist([0, 1], [0, 4]), flush=True)
    os._exit(0)
os.waitpid(child, 0)
"""
    distance = float(run_python(code, NUMBA_CACHE_DIR=str(tmp_path)))
    assert distance == pytest.approx(np.log(4) / np.sqrt(2))


def test_no_kind_of_array_compiles_a_kernel_again(monkeypatch, rng):
    from geomstats_mvn._simd.jit import KERNELS

    monkeypatch.setenv("GEOMSTATS_MVN_COMPILED", "1")
    metric, points = metric_of(8), random_gaussians(rng, 12, 8, 6.0)
    points.flags.writeable = False
    for a, b in (points.reshape(2, 6, -1), (points[::2], points[1]), points[:2].copy()):
        metric.dist(a, b), metric.connect(a, b), metric.exp(1e-3 * metric.log(b, a), a)
        metric.parallel_transport(a, a, end_point=b)
    assert {len(each.signatures) for each in KERNELS} == {1}


def test_a_pairs_result_does_not_depend_on_its_neighbours(monkeypatch, rng):
    monkeypatch.setenv("GEOMSTATS_MVN_COMPILED", "1")
    metric, order = metric_of(4), rng.permutation(60)
    a, b = np.concatenate(
        [random_gaussians(rng, 40, 4, spread).reshape(2, 20, -1) for spread in (1e-3, 1, WIDE)],
        axis=1,
    )
    assert_array_equal(metric.log(b, a)[order], metric.log(b[order], a[order]))
