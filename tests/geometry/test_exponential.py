"""The formulas that the modules on geodesics state, against SciPy's matrix exponential."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from support import affine, flat, parts, random_vectors

from examples.generators import origin
from geomstats_mvn._geometry.covectors import base_covector
from geomstats_mvn._geometry.exponential import advance
from geomstats_mvn._geometry.jacobi_fields import jacobi_field, read_covector
from geomstats_mvn._kernels.choice import kernels_for

D = 3


@pytest.fixture
def vectors(rng):
    return random_vectors(rng, np.tile(origin(D), (3, 1)))


def eriksen(velocity):
    """Return the end of the geodesic from the origin."""
    shift, stretch = parts(velocity)
    x, zero = shift[:, None], np.zeros((D, D))
    power = expm(
        np.block([[-stretch, x, zero], [x.T, np.zeros((1, 1)), -x.T], [zero, -x, stretch]])
    )
    cov = np.linalg.inv(power[:D, :D])
    return flat(cov @ power[:D, D], cov)


@pytest.mark.parametrize("limit", [20.0, 0.5], ids=["whole", "in_pieces"])
def test_one_velocity_serves_times_of_either_sign(either_twin, vectors, limit):
    times = np.array([-1.2, 0.0, 0.1, 1.5])
    mean, root, _, _ = advance(vectors[:1], times, kernels_for(D, len(times)).flow, limit)
    expected = [eriksen(time * vectors[0]) for time in times]
    assert_allclose(flat(mean, root @ root.mT), expected, atol=1e-11)


def test_jacobi_fields_are_the_derivative_of_the_exponential(either_twin, vectors):
    velocity, change, covector = vectors
    kernels, h = kernels_for(D, 1), 1e-5
    geodesic = kernels.flow(velocity[None], np.ones(1))
    moved = (eriksen(velocity + h * change) - eriksen(velocity - h * change)) / (2 * h)
    expected = affine(moved, np.linalg.inv(geodesic.root[0]))
    assert_allclose(jacobi_field(geodesic, change[None, None])[0, 0], expected, atol=1e-8)
    of_velocity, _ = kernels.jacobi_adjoint(geodesic, covector[None])
    assert_allclose(read_covector(of_velocity) @ change, covector @ expected, atol=1e-8)


def test_the_base_covector_is_a_derivative_with_the_vector_fixed_in_the_frame(vectors):
    covector, vector, base_change = vectors
    half_step = 0.5e-3 * parts(base_change)[1]
    moved = (affine(vector, np.eye(D) + half_step) - affine(vector, np.eye(D) - half_step)) / 2e-3
    assert_allclose(base_covector(covector, vector) @ base_change, covector @ moved)
