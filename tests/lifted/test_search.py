"""Pairs that more than one geodesic joins."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from support import fisher_norm, flat, metric_of

from benchmarks.census import clustered_targets, uniform_targets, wide_search
from examples.generators import origin
from geomstats_mvn import LiftedSolver

pytestmark = pytest.mark.usefixtures("either_twin")

# Means and log deviations. Straight wins for some, and the corner for others.
PAIRS = [
    ([1716.42, 130478.62], [-4.06, 3.94]),
    ([-144.69645, 11.18255], [2.66231, -3.75442]),
    ([-967.60575, 107.16994], [5.53486, -1.83377]),
    ([-768.65794, -32.58576], [4.24251, -4.00701]),
    ([-175.0, 14.0], [2.66231, -3.75442]),
]


def local_minima(mean, log_std):
    """Scan the one unknown of the lift in two variables, and polish every dip."""
    mean, weight = np.array(mean), np.diag(np.exp(-np.array(log_std)))

    def length(z):
        area = np.multiply.outer(z * mean.prod() / 2, [[0, 1], [-1, 0]])
        top = (weight - np.linalg.inv(weight) + (area - np.outer(mean, mean) / 2) @ weight) / 2
        last = np.broadcast_to(mean @ weight / np.sqrt(2), (*np.shape(z), 1, 2))
        values = np.linalg.svd(np.concatenate([top, last], axis=-2), compute_uv=False)
        return np.sqrt(2) * np.linalg.norm(np.arcsinh(values), axis=-1)

    grid = np.linspace(-1.1, 1.1, 2001)
    values = length(grid)
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] < values[2:]))
    return sorted(minimize_scalar(length, tuple(grid[k : k + 3])).fun for k in dips)


def end_point(mean, log_std):
    return flat(mean, np.diag(np.exp(2 * np.array(log_std))))


@pytest.mark.parametrize(("mean", "log_std"), PAIRS)
def test_the_shorter_of_two_geodesics_is_found(mean, log_std):
    shortest, other = local_minima(mean, log_std)
    metric, a, b = metric_of(2), origin(2), end_point(mean, log_std)
    assert other > 1.0001 * shortest
    found = [
        metric.dist(a, b),
        metric.dist([b], a)[0],
        fisher_norm(metric.log(b, a), a),
        metric.connect(b, a).distance,
    ]
    assert_allclose(found, shortest, rtol=1e-9)
    middle = metric.geodesic(a, b)(0.5)
    assert_allclose(metric.dist(middle, [a, b]), shortest / 2, rtol=1e-7)
    # A further variable, which neither Gaussian tells apart, changes nothing.
    assert_allclose(
        metric_of(3).dist(origin(3), end_point([*mean, 0], [*log_std, 0])), shortest, rtol=1e-9
    )


def test_one_start_can_return_the_longer_geodesic():
    metric = metric_of(2, LiftedSolver(restarts=False))
    assert_allclose(
        metric.dist(origin(2), end_point(*PAIRS[3])), local_minima(*PAIRS[3])[1], rtol=1e-9
    )


def test_random_pairs_where_two_geodesics_are_common(rng):
    log_std = rng.uniform([-5, 2.5], [-2.5, 5], (150, 2))
    mean = np.exp(rng.uniform(1, 4.5, (150, 2)) + log_std * [0, 1])
    minima = [local_minima(*pair) for pair in zip(mean, log_std, strict=True)]
    ends = [end_point(*pair) for pair in zip(mean, log_std, strict=True)]
    assert sum(len(each) > 1 for each in minima) > 30
    assert_allclose(metric_of(2).dist(origin(2), ends), [each[0] for each in minima], rtol=1e-9)


@pytest.mark.parametrize("solver", ["shooting", "adaptive_refinement"])
def test_the_papers_solvers_do_not_vouch_for_such_a_pair(solver):
    assert not metric_of(2, solver).connect(origin(2), end_point(*PAIRS[1])).converged


@pytest.mark.parametrize(
    ("mean", "log_std"),
    [
        (
            [2001.922083495, 0.2456245569848, -3003.935076811],
            [-2.111110345559, -12.008695463552, -2.79927133257],
        ),
        (
            [-46372.99443708, -65624.51775603, 1.527249008021],
            [3.139488514775, 1.12713009703, -10.576758420963],
        ),
        (
            [1041.80524776, -0.412489282287, 1038.110115737],
            [3.632890590635, -9.9104998885, -2.52828956935],
        ),
    ],
)
def test_a_contender_that_starts_at_its_minimum_converges(mean, log_std, rng):
    ends = [end_point(mean * (1 + 1e-9 * rng.normal(size=3)), log_std) for _ in range(10)]
    found = metric_of(3, "lifted").connect(origin(3), ends)
    assert found.converged.all()
    assert_allclose(found.distance, metric_of(3).dist(ends, origin(3)), rtol=1e-10)


def test_connect_reports_which_pairs_were_searched():
    ends = [end_point(*PAIRS[0]), end_point([1, 2], [0.3, -1]), origin(2)]
    assert metric_of(2).connect(origin(2), ends).searched.tolist() == [True, False, False]
    for method in (LiftedSolver(restarts=False), "projection"):
        assert not metric_of(2, method).connect(origin(2), ends).searched.any()


@pytest.mark.parametrize(("mean", "log_std"), PAIRS)
def test_rivals_are_found_among_many_variables(mean, log_std, rng):
    # Each of the two variables is spread over ten of equal scale, beside ten without a mean.
    shares, idle = rng.normal(size=(2, 10)), rng.uniform(-2, 2, 10)
    shares *= np.array(mean)[:, None] / np.linalg.norm(shares, axis=1, keepdims=True)
    end = end_point(np.r_[shares.ravel(), 0 * idle], np.r_[np.repeat(log_std, 10), idle])
    expected = local_minima(mean, log_std)[0] ** 2 + 18 * np.dot(log_std, log_std) + 2 * idle @ idle
    assert_allclose(metric_of(30).squared_dist(origin(30), end), expected, rtol=1e-9)


def test_the_coarse_search_matches_a_wide_one_in_all_the_variables(rng):
    target = clustered_targets(rng, 6, 14)
    lengths = wide_search(target)
    assert (lengths.max(axis=1) > 1.001 * lengths.min(axis=1)).sum() >= 2
    found = metric_of(14).dist(origin(14), [end_point(*pair) for pair in zip(*target, strict=True)])
    assert_allclose(found, lengths.min(axis=1).filled(np.nan), rtol=1e-9, equal_nan=False)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("family", "d", "n"),
    [
        (partial(uniform_targets, 14, 300), 3, 5000),
        (clustered_targets, 24, 24),
        (clustered_targets, 64, 24),
    ],
)
def test_a_wider_search_finds_nothing_shorter(family, d, n, rng):
    target = family(rng, n, d)
    found = metric_of(d).connect(
        origin(d), [end_point(*pair) for pair in zip(*target, strict=True)]
    )
    assert set(found.method) == {"lifted"}
    lengths = wide_search(target)
    # The wide search must have done its job: converged wherever we did, and met longer rivals.
    assert found.converged.mean() > 0.95
    assert np.all(lengths.count(axis=1)[found.converged] > 0)
    assert np.sum(lengths.max(axis=1) > 1.001 * lengths.min(axis=1)) > n / 10
    # Every lift bounds the distance, so the masked ones count too, and no pair is left out.
    assert_allclose(found.distance, lengths.data.min(axis=1), rtol=1e-8, equal_nan=False)
