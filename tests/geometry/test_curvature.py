"""The tensors, against finite differences and known curvatures."""

import numpy as np
import pytest
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose
from support import fisher_norm, flat, metric_of, parts, random_vectors

from examples.generators import origin, random_gaussians
from geomstats_mvn import MultivariateNormals

pytestmark = pytest.mark.usefixtures("either_twin")


@pytest.fixture(params=[1, 2, 3])
def setting(request, rng):
    point = random_gaussians(rng, 1, request.param)[0]
    return metric_of(request.param), point, [random_vectors(rng, point) for _ in range(3)]


def derivative(function, point, direction, h=1e-5):
    return (function(point + h * direction) - function(point - h * direction)) / (2 * h)


def test_metric_and_cometric(setting):
    metric, point, (u, v, w) = setting
    matrix = metric.metric_matrix(point)
    expected = (fisher_norm(u + v, point) ** 2 - fisher_norm(u - v, point) ** 2) / 4
    assert_allclose([u @ matrix @ v, metric.inner_product(u, v, point)], expected)
    assert_allclose(metric.cometric_matrix(point) @ matrix, np.eye(len(point)), atol=1e-12)
    assert_allclose(metric.inner_coproduct(matrix @ u, matrix @ v, point), expected)
    assert_allclose(metric.hamiltonian((point, matrix @ u)), fisher_norm(u, point) ** 2 / 2)
    assert_allclose(
        metric.inner_product_derivative_matrix(point) @ w,
        derivative(metric.metric_matrix, point, w),
        atol=1e-6,
    )


def test_a_covector_acts_through_its_symmetric_part():
    # This one reads the covariance of two variables, whose Cramér-Rao variance is 1.
    covector = flat([0, 0], [[0, 1], [0, 0]])
    assert_allclose(metric_of(2).inner_coproduct(covector, covector, origin(2)), 1.0)


def test_christoffels_give_the_papers_geodesic_equation(setting):
    metric, point, (u, _, _) = setting
    (shift, stretch), precision = parts(u), np.linalg.inv(parts(point)[1])
    acceleration = flat(
        stretch @ precision @ shift, stretch @ precision @ stretch - np.outer(shift, shift)
    )
    assert_allclose(metric.geodesic_equation(np.stack([point, u])), [u, acceleration], atol=1e-12)


def test_curvature_is_the_derivative_of_the_connection(setting):
    metric, point, (u, v, w) = setting

    def gamma(a, b, at=point):
        return np.einsum("kij,i,j->k", metric.christoffels(at), a, b)

    def half(a, b):
        return derivative(lambda at: gamma(b, w, at), point, a) + gamma(a, gamma(b, w))

    expected = half(u, v) - half(v, u)
    assert_allclose(metric.curvature(u, v, w, point), expected, atol=1e-6)
    tensor = metric.riemann_tensor(point)
    assert_allclose(np.einsum("ijkl,j,k,i->l", tensor, u, v, w), expected, atol=1e-6)
    ricci = metric.ricci_tensor(point)
    assert_allclose(ricci, np.einsum("ijkj->ik", tensor), atol=1e-12)
    d = len(parts(point)[0])
    assert_allclose(
        [metric.scalar_curvature(point), np.sum(ricci * metric.cometric_matrix(point))],
        -d * (d + 1) ** 2 / 4,
    )


def test_known_sectional_curvatures():
    assert_allclose(metric_of(1).sectional_curvature([1, 2], [0.5, -3], [7, 0.3]), -0.5)
    first, second = np.eye(6)[:2]
    assert_allclose(
        metric_of(2).sectional_curvature(first, first + 1e-6 * second, [0, 0, 2, 1, 1, 3]), 0.25
    )
    with pytest.raises(ValueError, match="span no plane"):
        metric_of(2).sectional_curvature(first, 2 * first, origin(2))


def test_the_inherited_methods_are_right_or_refuse(setting, rng):
    metric, point, (u, v, _) = setting
    assert_allclose(fisher_norm(metric.normal_basis(np.stack([u, v]), point), point), 1)
    units = metric.random_unit_tangent_vec(point, 5)
    assert_allclose(fisher_norm(units, point), np.ones(5))
    assert np.array_equal(parts(units)[1], parts(units)[1].mT)
    ladder = metric.ladder_parallel_transport(0.1 * u, point, 0.3 * v, n_rungs=20, alpha=2)
    assert_allclose(
        ladder["transported_tangent_vec"],
        metric.parallel_transport(0.1 * u, point, 0.3 * v),
        atol=1e-3,
    )
    line = metric.geodesic(point, initial_tangent_vec=0.3 * u)([0.2, 1.0, 0.0, 0.7])
    assert_allclose(metric.diameter(line), fisher_norm(0.3 * u, point))
    for refused in (
        lambda: metric.injectivity_radius(point),
        lambda: metric.directional_curvature_derivative(u, v, point),
    ):
        with pytest.raises(NotImplementedError):
            refused()


def test_a_scaled_metric_never_returns_an_unscaled_length():
    metric, a, b = MultivariateNormals(1).metric, np.array([0.0, 1.0]), np.array([0.0, np.e])
    scaled = 2.0 * metric
    assert_allclose([scaled.dist(a, b), scaled.path_length(scaled.path(a, b))], 1.0)
    assert_allclose(scaled.dist_bounds(a, b), 1.0)
    built = ScalarProductMetric(metric._space, 2.0)
    for unscalable in (scaled.connect, built.connect, built.dist_bounds):
        with pytest.raises(TypeError):
            unscalable(a, b)
