"""When kernels are compiled, the state of their cache, and the independence of the lanes."""

import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import metric_of, run_python

from examples.generators import WIDE, random_gaussians
from geomstats_mvn import compile_kernels

pytest.importorskip("numba")

SMALL_JOB = """
import sys, warnings, numpy as np, geomstats_mvn, geomstats_mvn.learning
assert "numba" not in sys.modules
from geomstats_mvn._kernels.choice import kernels_for
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    metric = geomstats_mvn.MultivariateNormals(1).metric
    for _ in range(50):
        assert np.isclose(metric.dist([0, 1], [0, 4]), np.log(4) / np.sqrt(2))
"""
# One tiny kernel stands in for the real ones, which take too long to compile again.
STAND_IN = """
import logging, warnings
from geomstats_mvn import compile_kernels
from geomstats_mvn._kernels import cache, choice
from geomstats_mvn._kernels.choice import kernels_for
from geomstats_mvn._lifted.step import max_products
from geomstats_mvn._simd.jit import KERNELS, kernel
KERNELS.clear()
tiny = kernel(max_products)
cache.exercise = lambda: tiny(2)
notices = []
logging.getLogger("geomstats_mvn").addFilter(notices.append)
caught = warnings.catch_warnings(record=True).__enter__()
warnings.simplefilter("always")
"""
REPORT = "print(len(tiny.signatures), sum(tiny.stats.cache_hits.values()), len(caught))"


@pytest.fixture
def run(tmp_path):
    """Run code with a cache of its own, and with the choice of path left to the package."""
    return lambda code: run_python(code, NUMBA_CACHE_DIR=str(tmp_path), GEOMSTATS_MVN_COMPILED="")


def test_importing_compiles_nothing_and_the_switch_keeps_it_so():
    code = SMALL_JOB + "print('numba' in sys.modules)"
    assert run_python(code, GEOMSTATS_MVN_COMPILED="0") == "False"


def test_the_package_works_without_numba():
    code = SMALL_JOB.replace('assert "numba" not in sys.modules', 'sys.modules["numba"] = None')
    assert run_python(code + "print(geomstats_mvn.compile_kernels(), len(caught))") == "False 0"


def test_a_broken_llvmlite_leaves_numpy_and_one_warning():
    sabotage = """
import sys
class Broken:
    def find_spec(self, name, *rest):
        if name == "llvmlite.binding":
            raise OSError("Could not load libllvmlite.so")
sys.meta_path.insert(0, Broken())
"""
    assert run_python(sabotage + SMALL_JOB + "print(len(caught))") == "1"


def test_a_small_job_compiles_nothing(run, tmp_path):
    assert run(SMALL_JOB + "print(kernels_for(1, 1).compiled, len(caught))") == "False 0"
    assert not list(tmp_path.rglob("*.nbc"))


def test_cached_kernels_are_used_at_once():
    assert compile_kernels()
    code = SMALL_JOB + "print(kernels_for(1, 1).compiled)"
    assert run_python(code, GEOMSTATS_MVN_COMPILED="") == "True"


def test_work_adds_up_until_it_repays_compiling_which_is_announced_once(run):
    code = """
import itertools, types
choice.time = types.SimpleNamespace(perf_counter=itertools.count().__next__)  # A second each.
used = []
for _ in range(100):
    with choice.chosen_kernels(3, 10) as kernels:
        used.append(kernels.compiled)
"""
    assert run(STAND_IN + code + "print(used[0], used[-1], len(notices))") == "False True 1"
    assert run(STAND_IN + code + "print(used[0], len(notices))") == "True 0"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.sweep
def test_a_truncated_cache_is_made_anew(suffix, run, tmp_path):
    code = STAND_IN + "assert compile_kernels()\n" + REPORT
    assert run(code) == "1 0 0"
    (damaged,) = tmp_path.rglob(f"*.{suffix}")
    damaged.write_bytes(damaged.read_bytes()[:30])
    assert [run(code), run(code)] == ["1 0 1", "1 1 0"]


@pytest.mark.parametrize(
    ("function", "error", "warnings"),
    [("tempfile.TemporaryFile", "PermissionError", 0), ("os.replace", "OSError(28, 'Full')", 1)],
)
@pytest.mark.sweep
def test_kernels_run_where_no_cache_can_be_written(function, error, warnings, run):
    refuse = f"""
import os, tempfile, geomstats_mvn
def refuse(*arguments, **keywords):
    raise {error}
{function} = refuse
"""
    assert run(refuse + STAND_IN + "assert compile_kernels()\n" + REPORT) == f"1 0 {warnings}"


def test_one_large_job_compiles_at_once(run):
    assert (
        run(STAND_IN + "print(kernels_for(3, 10**5).compiled, kernels_for(3, 10**7).compiled)")
        == "False True"
    )


def test_a_cache_is_read_where_nothing_can_be_written_whatever_the_files_dates(run):
    code = STAND_IN + "assert compile_kernels()\n" + REPORT
    assert run(code) == "1 0 0"
    # Root could write to a folder without the permission, so the refusal is simulated.
    unpacked = """
import os, tempfile, geomstats_mvn, numba
def refuse(*arguments, **keywords):
    raise PermissionError
def redated(*arguments, stat=os.stat, **keywords):
    return os.stat_result([*stat(*arguments, **keywords)[:7], 1, 1, 1])
tempfile.TemporaryFile, os.stat = refuse, redated
"""
    assert run(unpacked + code) == "1 1 0"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork on this system")
@pytest.mark.parametrize("holder", ["compile_kernels", "numbas_own"])
def test_a_fork_amid_compiling_leaves_a_child_that_works(holder, run):
    code = """
import os, signal, threading, geomstats_mvn
from numba.core.compiler_lock import global_compiler_lock
began, forked = threading.Event(), threading.Event()
def stall():
    if not began.is_set():
        began.set()
        forked.wait()
    return tiny(2)
def numbas_own():
    with global_compiler_lock:
        stall()
cache.exercise = stall
threading.Thread(target=HOLDER).start()
began.wait()
if (child := os.fork()) == 0:
    signal.alarm(20)
    print(geomstats_mvn.MultivariateNormals(1).metric.dist([0, 1], [0, 4]), flush=True)
    os._exit(0)
forked.set()
os.waitpid(child, 0)
"""
    assert float(run(STAND_IN + code.replace("HOLDER", holder))) == pytest.approx(
        np.log(4) / np.sqrt(2)
    )


def test_no_kind_of_array_compiles_a_kernel_again(rng):
    from geomstats_mvn._simd.jit import KERNELS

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
