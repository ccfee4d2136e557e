"""Coordinates around the mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import (
    TangentSpace,
)

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


def test_tangent_coordinates_are_orthonormal_and_invertible(either_twin, rng):
    space, points = MultivariateNormals(3), random_gaussians(rng, 20, 3, 2.0)
    tangent = TangentSpace(space).fit(points)
    coordinates, base = tangent.transform(points), tangent.base_point_
    logs = space.metric.log(points, base)
    assert coordinates.shape == (20, 9) == (20, len(tangent.get_feature_names_out()))
    assert_allclose(
        coordinates @ coordinates.T, logs @ space.metric.metric_matrix(base) @ logs.T, atol=1e-9
    )
    assert_allclose(coordinates.mean(axis=0), 0, atol=1e-8)
    assert_allclose(tangent.inverse_transform(coordinates), points, atol=1e-8)


def test_pca_finds_the_variable_that_matters_in_the_metric():
    space = MultivariateNormals(2)
    points = space.point([[0.1, 0], [-0.1, 0], [0, 0.01], [0, -0.01]], np.diag([1, 1e-4]))
    pipeline = make_pipeline(TangentSpace(space), PCA(1)).fit(points)
    assert_allclose(np.abs(pipeline[-1].components_), [[0, 1, 0, 0, 0]], atol=1e-6)
