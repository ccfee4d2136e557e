"""Recentring, against mpmath's symmetric root."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer
from support import affine, fisher_norm, flat, metric_of, parts

from examples.generators import origin, random_gaussians
from geomstats_mvn.learning import FisherMean, Gaussians, Recenter


@pytest.mark.parametrize("orders", [0, 6, 30])
def test_it_is_the_symmetric_whitening_and_keeps_distances_in_any_units(orders, either_twin, rng):
    units = np.diag(10.0 ** (orders * np.array([0.3, -1, 1, 0, -0.6])))
    plain, metric = random_gaussians(rng, 12, 5, 2.0), metric_of(5)
    points, weights = affine(plain, units, 5 * np.diagonal(units)), rng.uniform(size=12)
    model = Recenter().fit(points, sample_weight=weights)
    moved = model.transform(points)
    assert_allclose(metric.dist_pairwise(moved), metric.dist_pairwise(plain), rtol=1e-9)
    assert fisher_norm(weights @ metric.log(moved, origin(5)), origin(5)) < 1e-7
    assert fisher_norm(model.inverse_transform(moved) - points, points).max() < 1e-10
    mean, cov = parts(model.base_point_)
    with mp.workdps(200):
        values, axes = mp.eigsy(mp.matrix(cov.tolist()))
        whiten = np.array((axes * mp.diag([v**-0.5 for v in values]) * axes.T).tolist(), float)
    assert_allclose(moved, affine(points, whiten, -whiten @ mean), atol=1e-9)


def test_real_data_in_its_own_units():
    points = Gaussians().fit_transform(np.array_split(load_breast_cancer().data, 6))
    moved, metric = Recenter().fit_transform(points), metric_of(30)
    assert_allclose(metric.dist_pairwise(moved), metric.dist_pairwise(points), rtol=1e-8)
    assert metric.dist(FisherMean().fit(moved).estimate_, origin(30)) < 1e-7


def test_any_batch_shape_and_named_faults(rng):
    points = random_gaussians(rng, 6, 2)
    model = Recenter().fit(points)
    assert_allclose(model.transform(model.base_point_), origin(2), atol=1e-14)
    assert model.inverse_transform(points.reshape(2, 3, 6)).shape == (2, 3, 6)
    points[4, 2] = -1.0
    with pytest.raises(ValueError, match="X at index 4 has an indefinite"):
        model.transform(points)


def test_a_point_that_the_map_leaves_nearly_singular_gets_a_warning():
    model = Recenter().fit([flat([0, 0], [[1, 0.9], [0.9, 1]])])
    with pytest.warns(RuntimeWarning, match="at index 1 may be inaccurate"):
        model.transform([origin(2), flat([0, 0], np.diag([1, 1e-12]))])
