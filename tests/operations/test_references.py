"""The stored geodesics, and new ones from mpmath."""

import high_precision
import make_references
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import REFERENCES, case_name, fisher_norm, flat, metric_of

from examples.generators import WIDE, origin, random_gaussians

every_case = pytest.mark.parametrize("case", REFERENCES, ids=case_name)


def assert_meets_limits(metric, a, b, distance, log):
    scale = max(distance, 1e-4)
    # One pair and a batch take different routes.
    for start, end in ((a, b), (a[None], b[None])):
        assert abs(metric.dist(start, end) - distance) <= 1e-9 * scale
        assert abs(metric.dist(end, start) - distance) <= 1e-9 * scale
        assert fisher_norm(metric.log(end, start) - log, a) <= 1e-7 * scale


@every_case
def test_stored_geodesic(case, either_twin):
    metric, a, b = metric_of(case["d"]), case["a"], case["b"]
    assert_meets_limits(metric, a, b, case["dist"], case["log"])
    start, middle, end = metric.geodesic(a, b)([0, 0.5, 1])
    assert fisher_norm(middle - case["midpoint"], middle) <= 1e-7
    assert fisher_norm(start - a, a) + fisher_norm(end - b, b) <= 1e-14
    if case["dist"] < 10:
        assert fisher_norm(metric.exp(metric.log(b, a), a) - b, b) <= 1e-8
    if "vector" in case:
        for way in ({"end_point": b}, {"direction": case["log"]}):
            error = metric.parallel_transport(case["vector"], a, **way) - case["transported"]
            assert fisher_norm(error, b) <= 1e-8 * fisher_norm(case["vector"], a)


@pytest.mark.parametrize("index", [0, 1, 7, 21, 37, 45, 52])
def test_matrix_exponential_confirms_the_stored_values(index):
    case = REFERENCES[index]
    for time, key in ((1.0, "b"), (0.5, "midpoint")):
        end = high_precision.exp(time * case["log"], case["a"], case["d"])
        assert fisher_norm(end - case[key], end) < 1e-9
    assert fisher_norm(case["log"], case["a"]) == pytest.approx(case["dist"], rel=1e-13)


@pytest.mark.parametrize("index", [0, 4, 25, 37])
def test_the_script_makes_the_stored_values_from_the_end_points(index):
    case = REFERENCES[index]
    given = {key: case[key] for key in ("family", "d", "a", "b", "vector") if key in case}
    made = make_references.solved(given)
    assert made.keys() == case.keys()
    for key in made.keys() - given.keys():
        np.testing.assert_allclose(made[key], case[key], rtol=1e-15)


@pytest.mark.parametrize(
    ("d", "spread", "mean_spread"),
    [(2, WIDE, WIDE), (2, 14.0, 1.0), (3, 6.0, WIDE), (2, 1.0, 1e4), (3, 1.0, 1e4), (3, 1.0, 1e7)],
)
def test_hard_pairs_against_mpmath(d, spread, mean_spread, either_twin, rng):
    for a, b in random_gaussians(rng, 4, d, spread, mean_spread).reshape(2, 2, -1):
        assert_meets_limits(metric_of(d), a, b, *high_precision.connect(a, b, d))


@pytest.mark.parametrize("residual_variance", [1e-6, 1e-9, 1e-12])
def test_nearly_collinear_variables_keep_the_accuracy(residual_variance, either_twin):
    def point(mean, gain, variance):
        return flat([mean, 0.7 * mean], gain * np.array([[1.1, 0.77], [0.77, 0.539 + variance]]))

    a, b = point(0.3, 1.0, residual_variance), point(1.9, 2.3, 3 * residual_variance)
    assert metric_of(2).dist(a, b) == pytest.approx(high_precision.connect(a, b, 2)[0], rel=1e-9)


@pytest.mark.parametrize("size", [1e-6, 1e-10, 1e-13])
def test_close_pairs_keep_their_relative_accuracy(size, either_twin, rng):
    a, other = random_gaussians(rng, 2, 3, 3.0)
    b = a + size * (other - a)
    assert metric_of(3).dist(a, b) == pytest.approx(
        fisher_norm(b - a, (a + b) / 2), rel=1e-9, abs=0
    )


@pytest.mark.parametrize(
    "velocity",
    [
        flat([0, 0], [[60, 0.5], [0.5, 61]]),
        flat([1e-12, 0], [[50, 0.5], [0.5, 49]]),
        flat([2, -1], [[-90, 1], [1, -88]]),
        flat([20, 0], [[0, 0], [0, -28]]),
    ],
)
def test_fast_geodesics_against_the_matrix_exponential(velocity, either_twin):
    expected = high_precision.exp(velocity, origin(2), 2)
    np.testing.assert_allclose(
        metric_of(2).exp(velocity, origin(2)), expected, rtol=1e-9, atol=1e-300
    )


@pytest.mark.parametrize("gap", [1e3, 1e6, 1e9])
def test_the_shift_keeps_its_digits_between_distant_means(gap, either_twin):
    """It is far smaller than the stretch, but is the whole of a gradient in the mean."""
    start, end = flat([0, 0], np.eye(2)), flat([0.6 * gap, -0.8 * gap], np.diag([3.0, 0.2]))
    _, expected = high_precision.connect(start, end, 2)
    assert_allclose(metric_of(2).log(end, start)[:2], expected[:2], rtol=1e-10)
