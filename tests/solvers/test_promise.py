"""What the absence of a warning promises, as docs/solvers.md states it."""

import functools
import warnings
from typing import NamedTuple

import high_precision
import numpy as np
import pytest
from sklearn.datasets import load_sample_image, load_wine
from support import REFERENCES, affine, fisher_norm, flat, metric_of, parts

from examples.demo import patch_gaussians
from examples.generators import origin
from geomstats_mvn import (
    AdaptiveRefinementSolver,
    AutoSolver,
    LiftedSolver,
    RefinementSolver,
    ShootingSolver,
)
from geomstats_mvn.learning import Gaussians

ACCURACY = 1e-6
# Seen from N(0, I), the shortest geodesic splits into two at this point, at distance 11.7496.
# There the lifted energy's first three derivatives vanish; the numbers are from mpmath.
SPLIT = flat(
    [96.6620338759971, 7.6896867330735255], np.diag([158.01363455472156, 0.006328567802506251])
)


class Pairs(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    dist: np.ndarray
    log: np.ndarray

    @classmethod
    def by_mpmath(cls, a, b):
        d = parts(a)[0].shape[-1]
        truth = [high_precision.connect(*pair, d) for pair in zip(a, b, strict=True)]
        return cls(a, b, *map(np.array, zip(*truth, strict=True)))

    @property
    def d(self):
        return parts(self.a)[0].shape[-1]

    def dist_errors(self, dist):
        return np.abs(dist - self.dist) / np.maximum(self.dist, 1e-4)

    def log_errors(self, log):
        return fisher_norm(log - self.log, self.a) / np.maximum(self.dist, 1e-4)


def references(d):
    cases = [case for case in REFERENCES if case["d"] == d]
    return Pairs(*(np.array([case[field] for case in cases]) for field in Pairs._fields))


@functools.cache
def photo_patches():
    patches = patch_gaussians(load_sample_image("china.jpg")).reshape(-1, 12)
    a, b = np.random.default_rng(0).permutation(patches)[:16].reshape(2, 8, 12)
    return Pairs.by_mpmath(a, b)


@functools.cache
def wines():
    """The cultivars in their own units. With 13 variables mpmath is slow, so shooting judges."""
    rows, cultivars = load_wine(return_X_y=True)
    points = Gaussians().fit_transform([rows[cultivars == k] for k in range(3)])
    a, b = points[[0, 1, 2]], points[[1, 2, 0]]
    found = metric_of(13, "shooting").connect(a, b)
    assert found.converged.all()
    return Pairs(a, b, found.distance, found.velocity)


def worst_errors(solver, pairs):
    """Return the worst errors of dist and log among the answers that come with no warning."""
    metric = metric_of(pairs.d, solver)
    found = metric.connect(pairs.a, pairs.b)
    assert found.converged.mean() > 0.7  # Warning of everything would keep any promise.
    vouched = Pairs(*(field[found.converged] for field in pairs))
    dist_errors = pairs.dist_errors(found.distance)[found.converged]
    log_errors = pairs.log_errors(found.velocity)[found.converged]
    if isinstance(solver, LiftedSolver | AutoSolver):  # Only these stop sooner for a distance.
        dist_errors = np.maximum(
            dist_errors, vouched.dist_errors(metric.dist(vouched.a, vouched.b))
        )
    return dist_errors.max(), log_errors.max()


@pytest.mark.parametrize("tol", [1e-10, 1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("in_auto", [False, True])
def test_the_lifted_solver(in_auto, tol, either_twin):
    solver = AutoSolver(lifted=LiftedSolver(tol=tol)) if in_auto else LiftedSolver(tol=tol)
    dims = sorted({case["d"] for case in REFERENCES})
    for pairs in [*map(references, dims), photo_patches(), wines()]:
        assert max(worst_errors(solver, pairs)) <= max(ACCURACY, 3 * tol)


@pytest.mark.parametrize("tol", [1e-16, 1e-8, 1e-4])
@pytest.mark.parametrize(
    "kind",
    [
        ShootingSolver,
        AdaptiveRefinementSolver,
        pytest.param(RefinementSolver, marks=pytest.mark.sweep),
    ],
)
def test_the_papers_solvers(kind, tol):
    for pairs in (references(2), photo_patches()):
        dist_error, log_error = worst_errors(kind(tol=tol, max_iter=60), pairs)
        assert dist_error <= max(ACCURACY, 3 * tol)
        assert log_error <= max(ACCURACY, 3 * np.sqrt(tol))


@pytest.mark.parametrize("solver", [LiftedSolver(tol=1e-3), ShootingSolver(tol=1e-6)])
def test_a_loose_tolerance_gives_no_warning_of_its_own(solver):
    pairs = photo_patches()
    with warnings.catch_warnings(action="error"):
        log = metric_of(3, solver).log(pairs.b, pairs.a)
    assert pairs.log_errors(log).max() > ACCURACY


@pytest.mark.parametrize("solver", ["shooting", "adaptive_refinement"])
def test_the_papers_solvers_warn_of_the_nearest_rivals(solver):
    # Just beyond the split. Shooting lands on a geodesic of length 11.9700.
    end = flat([104.167481, 7.93010809], np.diag([172.546483, 5.79553975e-3]))
    shorter = metric_of(2).log(end, origin(2))
    assert fisher_norm(high_precision.exp(shorter, origin(2), 2) - end, end) < 1e-7
    assert fisher_norm(shorter, origin(2)) < 11.969
    with pytest.warns(RuntimeWarning, match="may be inaccurate"):
        metric_of(2, solver).dist(origin(2), end)


def test_without_restarts_a_missed_rival_gives_no_warning():
    end = flat([770, 33], np.diag([4800, 3.3e-4]))
    with warnings.catch_warnings(action="error"):
        longer = metric_of(2, LiftedSolver(restarts=False)).dist(origin(2), end)
    assert longer > 1.005 * metric_of(2).dist(origin(2), end)


def test_at_a_split_the_distance_keeps_its_accuracy_and_the_logarithm_four_digits(either_twin):
    pairs = Pairs.by_mpmath(origin(2)[None], SPLIT[None])
    dist_error, log_error = worst_errors(AutoSolver(), pairs)
    assert dist_error <= 1e-9
    assert log_error <= 2e-4


@pytest.mark.parametrize("independent_part", [1e-4, 1e-5])
def test_collinear_variables_cost_only_the_logarithm(independent_part, either_twin):
    mixing = np.array([[1.3, 0.4], [1.3, 0.4 + independent_part]])
    a, b = affine(np.stack([origin(2), flat([1, -2], np.diag([3, 0.5]))]), mixing)
    dist_error, log_error = worst_errors(AutoSolver(), Pairs.by_mpmath(a[None], b[None]))
    _, cov = parts(a)  # Its variances are equal, so it is conditioned as the correlations are.
    assert dist_error <= 1e-9
    assert log_error <= np.finfo(float).eps * np.linalg.cond(cov)
