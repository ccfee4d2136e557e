"""Compressed solves against the solve in all the variables."""

import functools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import fisher_norm, flat, half_plane_distance, metric_of

from examples.generators import origin, random_gaussians
from geomstats_mvn import LiftedSolver
from geomstats_mvn._geometry.frame import Target
from geomstats_mvn._kernels.choice import kernels_for
from geomstats_mvn._kernels.interface import NUMPY_KERNELS
from geomstats_mvn._lifted import energy
from geomstats_mvn._lifted.compress import MAX_SMALL_DIM
from geomstats_mvn._lifted.goal import VELOCITY, VELOCITY_AND_AREA
from geomstats_mvn._lifted.search import contested
from geomstats_mvn._lifted.solve import solve

pytestmark = pytest.mark.usefixtures("either_twin")

# From a normal sample and a uniform one on ±1, both [n, d], to means and log deviations.
KINDS = {
    "zero mean": lambda z, u: (0 * z, 3 * u),
    "sparse mean": lambda z, u: (5 * z * (np.arange(z.shape[1]) % 9 == 1), 2 * u),
    "repeated scales": lambda z, u: (z, np.round(2 * u)),
    "clustered scales": lambda z, u: (z, np.round(1.5 * u) + 1e-6 * z[:, ::-1]),
    "outlying scale": lambda z, u: (z, 0.2 * u + 6 * (np.arange(z.shape[1]) == 3)),
    "graded masses": lambda z, u: (z * 10 ** (4.5 * u[:, ::-1] - 1.5), 1.9 * u),
    "masses that follow the scales": lambda z, u: (z * np.exp(6 * u), 3 * u),
    "tiny distance": lambda z, u: (1e-8 * z, 1e-8 * u),
    "distant means": lambda z, u: (1e7 * z / np.sqrt(z.shape[1]), 1.5 * u),
    "shifted scales": lambda z, u: (z, u - 10),
    "wide": lambda z, u: (3 * z, 4 * u),
}


@functools.cache
def pairs_and_answers(kind, d):
    rng, n = np.random.default_rng(d), 4 if d < 20 else 1
    mean, log_std = KINDS[kind](rng.normal(size=(n, d)), rng.uniform(-1, 1, (n, d)))
    variances = np.exp(2 * log_std)
    target = Target(mean, 0.5 * np.log(variances))
    uncompressed = NUMPY_KERNELS.lifted._replace(
        needed_small_dims=lambda *_: (np.full(n, d), np.zeros(n))
    )
    with np.errstate(all="ignore"):
        whole = solve(uncompressed, target, 1e-11, 500, VELOCITY, contested(target))
    assert whole.error.max() < 1e-6
    return flat(mean, variances[:, :, None] * np.eye(d)), whole.distance, whole.velocity


@pytest.mark.parametrize("d", [12, 40, 100])
@pytest.mark.parametrize("kind", KINDS)
def test_compression_keeps_the_accuracy(kind, d):
    ends, distance, velocity = pairs_and_answers(kind, d)
    metric, scale = metric_of(d), np.maximum(distance, 1e-4)
    # Five pairs make a batch, which takes other kernels than a lone pair.
    for found in (metric.dist(origin(d), [ends] * 5), metric.dist(ends, origin(d))):
        assert np.all(np.abs(found - distance) <= 1e-9 * scale)
    assert abs(metric.dist(origin(d), ends[0]) - distance[0]) <= 1e-9 * scale[0]
    for found in (metric.log([ends] * 5, origin(d)), metric.log(ends, origin(d))):
        assert np.all(fisher_norm(found - velocity, origin(d)) <= 1e-7 * scale)


def test_a_mean_within_one_scale_has_the_univariate_distance(rng):
    log_std = np.r_[np.full(20, 0.7), rng.uniform(-3, 3, 40)]
    mean = np.r_[rng.normal(size=20), np.zeros(40)]
    along = half_plane_distance(np.linalg.norm(mean), 1.0, np.exp(0.7))
    found = metric_of(60, "lifted").dist(origin(60), flat(mean, np.diag(np.exp(2 * log_std))))
    assert_allclose(found**2, along**2 + 2 * (log_std[1:] ** 2).sum(), rtol=1e-13)


def test_shooting_confirms_compressed_solves(rng):
    a, b = random_gaussians(rng, 10, 20).reshape(2, 5, -1)
    found = metric_of(20, "shooting").connect(a, b)
    assert_allclose(metric_of(20).dist(a, b), found.distance, rtol=1e-9)
    assert np.all(fisher_norm(metric_of(20).log(b, a) - found.velocity, a) < 1e-7)


def test_a_quadrature_has_the_moments_of_its_measure(rng):
    target = Target(rng.normal(size=(9, 30)), rng.uniform(-2, 3, (9, 30)))
    small = kernels_for(30, 9).lifted.compress(target, 5, with_basis=True)
    for power in range(10):
        moments = [
            (m**2 * np.exp(-s) * (s + 2) ** power).sum(axis=1) for m, s in (target, small[:2])
        ]
        assert_allclose(*moments, rtol=1e-12)
    assert_allclose(small.basis.mT @ small.basis, np.tile(np.eye(5), (9, 1, 1)), atol=1e-14)


def test_an_expanded_area_is_a_minimum_in_all_the_variables(rng):
    target = Target(rng.normal(size=(5, 30)), rng.uniform(-1, 1, (5, 30)))
    with np.errstate(all="ignore"):
        stages = kernels_for(30, 5).lifted
        found = solve(stages, target, 1e-10, 500, VELOCITY_AND_AREA, contested(target))
    lift = energy.evaluate(target, found.area, energy.deflating_basis(target))
    residual = energy.residual(lift)
    assert_allclose(lift.energy, found.distance**2, rtol=1e-12)
    assert residual.max() < 1e-8


def test_the_tolerance_governs_the_error(rng):
    a, b = random_gaussians(rng, 16, 40, 2.0).reshape(2, 8, -1)
    exact = metric_of(40, LiftedSolver(tol=1e-15)).dist(a, b)
    errors = [
        np.abs(metric_of(40, LiftedSolver(tol=tol)).dist(a, b) / exact - 1).max()
        for tol in (1e-7, 1e-12)
    ]
    assert errors[1] < 1e-12 < errors[0] < 1e-7


@pytest.mark.parametrize("method", ["dist", "log"])
@pytest.mark.parametrize("shape", [(), (6,)], ids=["lone pair", "batch"])
def test_an_error_of_compression_sets_off_the_warning(shape, method, either_twin, monkeypatch, rng):
    a, b = random_gaussians(rng, 2 * math.prod(shape), 20).reshape(2, *shape, -1)
    compute = getattr(metric_of(20), method)
    exact = compute(a, b)
    # Too few nodes are asked for, and each twin's own estimate of the error must give that away.
    monkeypatch.setattr("geomstats_mvn._lifted.solve.compression_tol", lambda goal: 0.1)
    if either_twin == "compiled":
        monkeypatch.setattr("geomstats_mvn._kernels.single.compression_tol", lambda goal: 0.1)
    with pytest.warns(RuntimeWarning, match="inaccurate"):
        found = compute(a, b)
    assert np.abs(found - exact).max() > 1e-6 * np.abs(exact).max()


def test_the_largest_quadrature_reports_the_error_that_it_leaves(rng):
    d = 2 * MAX_SMALL_DIM
    target = Target(rng.normal(size=(3, d)), rng.uniform(-15, 15, (3, d)))
    small_dims, errors = kernels_for(d, 3).lifted.needed_small_dims(target, 1e-100)
    assert np.all(small_dims == MAX_SMALL_DIM)
    assert np.all((errors > 1e-100) & (errors < 1e-10))


def test_a_compressed_pair_does_not_depend_on_its_neighbours(rng):
    spreads, metric, order = (1e-6, 1, 3, 7), metric_of(14), rng.permutation(24)
    a, b = np.hstack([random_gaussians(rng, 12, 14, each).reshape(2, 6, -1) for each in spreads])
    for method in (metric.dist, metric.log):
        expected = method(a, b)
        assert_array_equal(method(a[order], b[order]), expected[order])
        assert_array_equal(method(a[order[:7]], b[order[:7]]), expected[order[:7]])


@pytest.mark.parametrize("n_units", [1, 3, 5, 7])
def test_scales_that_differ_only_in_their_last_place(n_units, rng):
    """The middle of their range is rounded, so one side of it is wider than the other."""
    n, d = 200, 12
    least = rng.uniform(0.5, 0.9, (n, 1))
    log_std = least + np.where(np.arange(d) < 9, 0, n_units) * np.spacing(least)
    mean = rng.normal(size=(n, d)) * (np.arange(d) < 9)
    small = kernels_for(d, n).lifted.compress(Target(mean, log_std), 2, with_basis=False)
    assert_allclose(np.linalg.norm(small.mean, axis=1), np.linalg.norm(mean, axis=1), rtol=1e-12)
    assert_allclose(small.log_std, np.tile(least, 2), rtol=1e-14)
