"""`diagonal_dist`: its values, its shapes, its errors and its memory."""

import tracemalloc
import types
import warnings

import high_precision
import numpy as np
import pandas as pd
import psutil
import pytest
from geomstats.information_geometry.normal import DiagonalNormalDistributions
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer
from sklearn.mixture import GaussianMixture
from support import flat, half_plane_distance, metric_of, run_python

from geomstats_mvn import ConvergenceError, MultivariateNormals, diagonal_dist


def full_dist(*arguments):
    mean_a, variance_a, mean_b, variance_b = np.broadcast_arrays(*arguments)
    identity = np.eye(mean_a.shape[-1])
    return metric_of(len(identity)).dist(
        flat(mean_a, variance_a[..., None] * identity),
        flat(mean_b, variance_b[..., None] * identity),
    )


def peak_bytes(*arguments):
    diagonal_dist(0.0, 1.0, np.ones((8, 2)), 2.0)  # This loads any kernels.
    tracemalloc.start()
    try:
        return diagonal_dist(*arguments), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("d", [1, 3, 20])
@pytest.mark.parametrize(("reach", "spread"), [(1e-6, 1e-6), (1, 1), (1e4, 0.5), (10, 3)])
def test_it_equals_dist(d, reach, spread, either_twin, rng):
    units = 10 ** rng.uniform(-6, 6, d)
    means = reach * units * rng.normal(size=(2, 9, d))
    variances = units**2 * np.exp(spread * rng.uniform(-2, 2, (2, 9, d)))
    arguments = means[0], variances[0], means[1], variances[1]
    assert_allclose(diagonal_dist(*arguments), full_dist(*arguments), rtol=1e-9, atol=1e-13)


def test_a_distant_pair_against_mpmath(either_twin):
    mean, variance = np.array([3e4, -20.0, 0.5]), np.array([1e4, 0.3, 2.0])
    expected, _ = high_precision.connect(flat([0] * 3, np.eye(3)), flat(mean, np.diag(variance)), 3)
    assert_allclose(diagonal_dist(0, 1, mean, variance), expected, rtol=1e-9)
    assert_allclose(diagonal_dist(mean, variance, 0, 1), expected, rtol=1e-9)


def test_a_table_of_a_mixtures_components_in_their_own_units(either_twin):
    mixture = GaussianMixture(6, covariance_type="diag", random_state=0)
    mixture.fit(load_breast_cancer().data)
    means, variances = mixture.means_, mixture.covariances_
    arguments = means[:, None], variances[:, None], means, variances
    table = diagonal_dist(*arguments)
    assert_allclose(table, full_dist(*arguments), rtol=1e-9)
    assert not table.diagonal().any()


@pytest.mark.parametrize(
    "shapes",
    [
        [(3,), (), (), ()],
        [(), (), (), (4, 3)],
        [(4, 3), (4, 1), (3,), ()],
        [(2, 1, 3), (), (4, 3), (4, 1)],
        [(1,), (2, 1, 1), (1,), (5, 3)],
    ],
)
def test_the_arguments_broadcast_along_every_axis(shapes, either_twin, rng):
    arguments = [rng.uniform(0.5, 2, shape) for shape in shapes]
    assert_allclose(diagonal_dist(*arguments), full_dist(*arguments), rtol=1e-9, strict=True)


def test_an_empty_batch_gives_an_empty_result():
    assert diagonal_dist(np.zeros((0, 1, 3)), 1, np.zeros((4, 3)), 1).shape == (0, 4)


def test_four_scalars_are_univariate_and_any_real_type_serves():
    expected = half_plane_distance(3, 1, 2)
    found = diagonal_dist(0, 1, 3, 4)
    assert isinstance(found, float) and found == pytest.approx(expected, rel=1e-10)
    for dtype in (np.uint8, np.float16, np.float32):
        arguments = np.array([[3], [1], [0], [4]], dtype)
        assert_allclose(diagonal_dist(*arguments), expected, rtol=1e-10)


def test_the_callers_arrays_are_left_alone(either_twin, rng):
    arguments = rng.uniform(0.5, 2, (4, 9, 3))
    before = arguments.copy()
    diagonal_dist(*arguments)
    assert_array_equal(arguments, before)


def test_the_diagonal_family_is_further_unless_one_mean_moves():
    def share_of_theirs(mean, variance):
        metric = DiagonalNormalDistributions(2).metric
        theirs = metric.dist(np.array([0.0, 0, 1, 1]), np.array([*mean, *variance]))
        assert_allclose(theirs, np.hypot(*diagonal_dist(0, 1, np.c_[mean], np.c_[variance])))
        return diagonal_dist(0, 1, mean, variance) / theirs

    assert share_of_theirs([3.0, 0.0], [4.0, 0.5]) == pytest.approx(1, rel=1e-9)
    assert share_of_theirs([3.0, 4.0], [4.0, 0.5]) < 0.99


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, np.nan], 1, 0, 1), "mean_a at index 1 is nan. Keep it finite"),
        ((0, 1, [[0, 0], [-np.inf, 0]], 1), r"mean_b at index \(1, 0\) is -inf"),
        ((0, [1, 0], 0, 1), "variance_a at index 1 is 0. Keep it finite and positive"),
        ((0, 1, 0, -2), "variance_b is -2"),
        ((0, 1, 0, np.ma.array([1.0, 1.0], mask=[0, 1])), "variance_b at index 1 is nan"),
        ((np.zeros((4, 3)), np.ones(4), 0, 1), r"do not broadcast.*variance_a has \(4,\)"),
        (([], 1, 0, 1), "no variables"),
        ((0, None, 0, 1), "variance_a is None"),
        ((0, 1, [1j], 1), "mean_b is complex"),
        ((pd.Series({"x": 0, "y": 1}), pd.Series({"y": 1, "x": 2}), 0, 1), "labels of variance_a"),
        ((0, 1, pd.DataFrame([0, 1]), pd.DataFrame([1, 2])[::-1]), "rows of variance_b"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        diagonal_dist(*arguments)


def test_a_covariance_matrix_in_place_of_variances_gets_a_warning():
    with pytest.warns(UserWarning, match="variance_b has shape .* like a covariance matrix"):
        assert diagonal_dist([0, 0], 1, [1, 1], [[2, 0.5], [0.5, 1]]).shape == (2,)
    with warnings.catch_warnings(action="error"):
        diagonal_dist([0, 0], np.ones((2, 2)), [1, 1], [[2, 0.5], [0.7, 1]])


def test_doubts_and_failures_name_their_pair(either_twin):
    variances = np.ones((3, 1, 2))
    variances[1] = [1e-20, 1e20]
    with pytest.warns(RuntimeWarning, match=r"at index \(1, 0\) may be inaccurate.*\(4 such"):
        diagonal_dist(0, variances, np.ones((4, 2)), 1)
    with pytest.raises(ConvergenceError, match="at index 1 did not converge") as caught:
        diagonal_dist([[0, 0], [1e300, 1e300]], 1e-300, 0, 1e-300)
    assert caught.value.index == (1,) and "log_method" not in str(caught.value)


def test_a_table_never_holds_a_vector_for_each_pair(either_twin, monkeypatch, rng):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    n, d = 60, 512
    means, variances = 0.02 * rng.normal(size=(n, d)), rng.uniform(0.99, 1.01, (n, d))
    _, peak = peak_bytes(means[:, None], variances[:, None], means, variances)
    assert peak < 8 * n * n * d / 3


def test_one_long_pair_takes_a_few_vectors(either_twin, rng):
    # Copies of a variable merge into one by a rotation.
    copies, mean, variance = 2**12, 0.01 * rng.normal(size=16), rng.uniform(0.7, 1.4, 16)
    merged = full_dist(0, 1, copies**0.5 * mean, variance)
    expected = np.sqrt(merged**2 + (copies - 1) * np.sum(np.log(variance) ** 2) / 2)
    found, peak = peak_bytes(0, 1, np.tile(mean, copies), np.tile(variance, copies))
    assert_allclose(found, expected, rtol=1e-10)
    assert peak < 8 * 20 * 16 * copies


def test_what_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=10**7))
    with pytest.raises(MemoryError, match="The result, of shape"):
        diagonal_dist(np.zeros((10**5, 1, 2)), 1, np.ones((10**5, 2)), 1)
    with pytest.raises(MemoryError, match="A pair in 1,000,000 variables"):
        diagonal_dist(np.zeros(10**6), 1, 1, 1)


@pytest.mark.parametrize("variances", [np.ones((4, 3)), np.ones(3), 2.0])
def test_point_sends_variances_here(variances):
    with pytest.raises(ValueError, match=r"np\.eye\(d\).*diagonal_dist"):
        MultivariateNormals(3).point(np.zeros((4, 3)), variances)


@pytest.mark.sweep
def test_it_needs_neither_torch_nor_numba():
    code = """
import sys
sys.modules["numba"] = None
from geomstats_mvn import diagonal_dist
print(round(diagonal_dist([3, 4], 1, 0, 1), 2), "torch" in sys.modules)
"""
    assert run_python(code) == "3.78 False"


def test_an_unconverged_distance_warns_even_if_its_reverse_agrees(monkeypatch):
    # On NumPy, the solves from both ends stall at 73.58295. In 140 digits, Newton's method goes on
    # from there to a geodesic of length 73.582458.
    monkeypatch.setenv("GEOMSTATS_MVN_COMPILED", "0")
    mean = [-959584341.814821, -1136733725.2915452, 0.49739633012059936]
    log_std = np.array([-3.3956898261686312, -4.208299487790967, -24.844650490100527])
    with warnings.catch_warnings(record=True) as caught:  # Rounding decides whether it converges.
        warnings.simplefilter("always")
        distance = diagonal_dist(0.0, 1.0, mean, np.exp(2 * log_std))
    warned = any("may be inaccurate" in str(each.message) for each in caught)
    assert warned or distance < 73.582458 * (1 + 1e-6)
