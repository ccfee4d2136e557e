"""The switch, the cache and the independence of the lanes."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import metric_of, run_python

from examples.generators import WIDE, random_gaussians

pytest.importorskip("numba")

USE = """
import sys, numpy as np, geomstats_mvn, geomstats_mvn.learning
assert "numba" not in sys.modules
space = geomstats_mvn.MultivariateNormals(1)
assert space.belongs(np.array([0.0, 1.0]))
compiled = sys.modules.get("geomstats_mvn._geometry.compiled.factor")
"""


def test_importing_compiles_nothing_and_the_switch_keeps_it_so():
    assert run_python(USE + "print('numba' in sys.modules)", GEOMSTATS_MVN_COMPILED="0") == "False"


def test_the_package_works_without_numba():
    code = """
import sys
sys.modules["numba"] = None
from geomstats_mvn import MultivariateNormals
print(MultivariateNormals(1).metric.dist([0, 1], [0, 4]))
"""
    assert float(run_python(code)) == pytest.approx(np.log(4) / np.sqrt(2))


def test_kernels_are_cached_on_disk(tmp_path):
    code = USE + "print(sum(compiled.factor_kernel.stats.cache_hits.values()))"
    hits = [
        run_python(code, NUMBA_CACHE_DIR=str(tmp_path), GEOMSTATS_MVN_COMPILED="1")
        for _ in range(2)
    ]
    assert hits == ["0", "1"]


def test_kernels_run_where_no_cache_can_be_written():
    refuse = """
import tempfile
def refuse(*arguments, **keywords):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""
    code = (
        refuse
        + USE
        + "print(compiled.factor_kernel.stats.cache_path, len(compiled.factor_kernel.signatures))"
    )
    assert run_python(code, GEOMSTATS_MVN_COMPILED="1") == "None 1"


def test_a_pairs_result_does_not_depend_on_its_neighbours(monkeypatch, rng):
    monkeypatch.setenv("GEOMSTATS_MVN_COMPILED", "1")
    metric, order = metric_of(4), rng.permutation(60)
    a, b = np.concatenate(
        [random_gaussians(rng, 40, 4, spread).reshape(2, 20, -1) for spread in (1e-3, 1, WIDE)],
        axis=1,
    )
    assert_array_equal(metric.log(b, a)[order], metric.log(b[order], a[order]))
