"""The Fréchet mean of one set."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_sample_image
from sklearn.exceptions import ConvergenceWarning
from support import REFERENCES, fisher_norm, flat, stock_space

from examples.demo import patch_gaussians
from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import (
    FisherMean,
)

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")

HARD_SETS = {
    "far means": lambda rng: (2, random_gaussians(rng, 40, 2, 1.0, 100.0)),
    "spread": lambda rng: (15, random_gaussians(rng, 100, 15, 4.0)),
    "patches": lambda rng: (3, patch_gaussians(load_sample_image("china.jpg")).reshape(-1, 12)),
}


@pytest.mark.parametrize("name", HARD_SETS)
def test_the_mean_converges_on_hard_sets(name, either_twin, rng):
    d, points = HARD_SETS[name](rng)
    space, weights = MultivariateNormals(d), rng.uniform(size=len(points))
    mean = FisherMean(space).fit(points, weights=weights)
    logs = space.metric.log(points, mean.estimate_)
    assert mean.converged_ and fisher_norm(np.average(logs, 0, weights), mean.estimate_) <= 1e-8
    assert_allclose(
        mean.variance_, np.average(fisher_norm(logs, mean.estimate_) ** 2, weights=weights)
    )


def test_the_mean_of_two_points_is_their_midpoint(either_twin):
    for case in REFERENCES[:52]:
        mean = FisherMean(MultivariateNormals(case["d"])).fit([case["a"], case["b"]]).estimate_
        assert fisher_norm(mean - case["midpoint"], mean) < 1e-7


def test_the_mean_of_commuting_covariances_is_geometric():
    points = flat([[1, 2]] * 3, [np.diag([1, 8]), np.diag([16, 0.5]), np.diag([5, 5])])
    mean = FisherMean(stock_space(2)).fit(points, weights=[3, 1, 0])
    assert_allclose(mean.estimate_, flat([1, 2], np.diag([2, 4])), rtol=1e-7, atol=1e-12)
    assert_allclose(FisherMean(stock_space(2)).fit(points[:1]).estimate_, points[0])


def test_a_mixture_whose_moments_are_singular_still_has_a_mean():
    space = MultivariateNormals(2)
    points = space.point([[0, 0], [1e8, 1e8]], np.eye(2))
    mean = FisherMean().fit(points, sample_weight=[99, 1]).estimate_
    assert space.metric.dist(mean, space.metric.geodesic(*points)(0.01)[0]) < 1e-6


def test_a_mean_that_float64_cannot_hold_is_a_valid_point_with_a_warning():
    points = flat([[0, 0], [1e9, 1e9]], [np.eye(2)] * 2)  # Their midpoint has a condition of 1e17.
    with pytest.warns(ConvergenceWarning, match="stopped at.*Rounding allows no less"):
        model = FisherMean().fit(points)
    assert not model.converged_ and MultivariateNormals(2).belongs(model.estimate_)
    assert np.linalg.eigvalsh(model.estimate_[2:].reshape(2, 2))[0] > 0


def test_a_start_on_the_very_edge_of_singular_is_not_kept(either_twin, rng):
    """The moments of these mixtures have a condition of 1e14, give or take their rounding."""
    space = MultivariateNormals(2)
    for gap in 1e7 / np.sqrt(0.99 * 0.01) * rng.uniform(0.99, 1.01, 20):
        points = space.point([[0, 0], [gap, gap]], np.eye(2))
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            model = FisherMean(max_iter=0).fit(points, sample_weight=[99, 1])
        assert space.belongs(model.estimate_)
