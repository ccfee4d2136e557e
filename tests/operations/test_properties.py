"""What holds for every pair."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import affine, fisher_norm, flat, integrate_geodesic, metric_of, parts, random_vectors

from examples.generators import WIDE, origin, random_gaussians

pytestmark = pytest.mark.usefixtures("either_twin")


@st.composite
def triples(draw):
    """Draw a metric, three points, and a generator for whatever else a test needs."""
    d, spread = draw(st.integers(1, 6)), draw(st.sampled_from([1e-5, 0.1, 1.0, 4.0]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    return metric_of(d), random_gaussians(rng, 3, d, spread), rng


@st.composite
def round_pairs(draw):
    """Draw diagonal pairs of round numbers, which are full of ties and exact zeros."""
    d = draw(st.integers(2, 5))
    mean = draw(st.lists(st.sampled_from([0, 0, 1e-9, 1, -1, 30]), min_size=d, max_size=d))
    variances = draw(st.lists(st.sampled_from([1, 1, 4, 0.25, 1e4, 1e-4]), min_size=d, max_size=d))
    return d, origin(d), flat(mean, np.diag(variances))


@given(triples())
def test_symmetry_and_the_triangle_inequality(triple):
    metric, (a, b, c), _ = triple
    assert_allclose(metric.dist(a, b), metric.dist(b, a), rtol=1e-10)
    assert metric.dist(a, c) <= (metric.dist(a, b) + metric.dist(b, c)) * (1 + 1e-10)
    assert_allclose(metric.squared_dist(a, b), fisher_norm(metric.log(b, a), a) ** 2, rtol=1e-9)


@given(triples())
def test_affine_invariance(triple):
    metric, (a, b, _), rng = triple
    d = len(parts(a)[0])
    matrix = np.linalg.qr(rng.normal(size=(d, d)))[0] * rng.uniform(0.3, 3, d)
    moved_a, moved_b = (affine(point, matrix, 2.0) for point in (a, b))
    assert_allclose(metric.dist(moved_a, moved_b), metric.dist(a, b), rtol=1e-9, atol=1e-13)
    error = metric.log(moved_b, moved_a) - affine(metric.log(b, a), matrix)
    assert fisher_norm(error, moved_a) < 1e-8


@given(triples(), st.sampled_from([1e-8, 1e8, "mixed"]))
def test_units_change_no_distance(triple, unit):
    metric, (a, b, _), _ = triple
    d = len(parts(a)[0])
    units = np.diag(np.resize([1e8, 1e-8, 1.0] if unit == "mixed" else unit, d))
    assert_allclose(
        metric.dist(affine(a, units), affine(b, units)), metric.dist(a, b), rtol=1e-9, atol=1e-13
    )


@given(round_pairs())
def test_ties_and_zeros_agree_with_a_rotated_copy(pair):
    d, a, b = pair
    metric, rotation = metric_of(d, "lifted"), np.linalg.qr(np.vander(np.arange(1.0, d + 1)))[0]
    assert_allclose(metric.dist(a, b), metric.dist(affine(b, rotation), a), rtol=1e-7, atol=1e-14)
    assert fisher_norm(metric.exp(metric.log(b, a), a) - b, b) < 1e-5


@given(triples())
def test_transport_is_an_isometry_that_carries_the_velocity(triple):
    metric, (a, b, _), rng = triple
    vectors = np.stack([random_vectors(rng, a), random_vectors(rng, a), metric.log(b, a)])
    carried = metric.parallel_transport(vectors, a, end_point=b)
    before = metric.inner_product(vectors[:, None], vectors, a)
    assert_allclose(
        metric.inner_product(carried[:, None], carried, b), before, rtol=1e-8, atol=1e-8
    )
    assert fisher_norm(carried[2] + metric.log(a, b), b) < 1e-7


@given(triples())
def test_a_batch_equals_one_by_one(triple):
    metric, points, _ = triple
    starts, ends = points[:, None], points[None, :]
    for method in (metric.dist, metric.log):
        one_by_one = [[method(a, b) for b in points] for a in points]
        assert_allclose(method(starts, ends), one_by_one, rtol=1e-10, atol=1e-10)


@given(triples())
def test_equal_points_give_exact_zeros_and_matrices_are_exactly_symmetric(triple):
    metric, points, rng = triple
    assert not metric.dist(points, points).any() and metric.dist(points[0], points[0]) == 0
    assert not metric.log(points, points).any() and not metric.log(points[0], points[0]).any()
    assert_array_equal(metric.exp(0 * points, points), points)
    vectors, others = random_vectors(rng, points), points[::-1]
    for result in (
        metric.log(others, points),
        metric.exp(vectors, points),
        metric.parallel_transport(vectors, points, end_point=others),
        metric.geodesic(points, others)([0.3, 0.8]),
    ):
        assert_array_equal(parts(result)[1], parts(result)[1].mT)


@pytest.mark.parametrize("d", [1, 2, 3, 6])
def test_exp_and_transport_solve_the_papers_equations(d, rng):
    metric, point = metric_of(d), random_gaussians(rng, 1, d)[0]
    velocity, vector = random_vectors(rng, point), random_vectors(rng, point)
    end, carried = integrate_geodesic(point, velocity, vector)
    assert fisher_norm(metric.exp(velocity, point) - end, end) < 1e-9
    assert (
        fisher_norm(metric.geodesic(point, initial_tangent_vec=velocity / 2)(2)[0] - end, end)
        < 1e-9
    )
    assert fisher_norm(metric.parallel_transport(vector, point, velocity) - carried, end) < 1e-9


@pytest.mark.parametrize("d", [2, 3, 10])
@pytest.mark.parametrize("n", [200, pytest.param(5000, marks=pytest.mark.sweep)])
def test_no_failure_on_the_papers_generator(d, n, rng):
    a, b = random_gaussians(rng, 2 * n, d, WIDE).reshape(2, n, -1)
    metric = metric_of(d)
    found = metric.connect(a, b)
    assert found.converged.all() and set(found.method) == {"lifted"}
    assert_allclose(metric.dist(b, a), found.distance, rtol=1e-9)
    lower, upper = metric.dist_bounds(a, b)
    assert np.all((lower <= found.distance) & (found.distance <= upper * (1 + 1e-10)))


@pytest.mark.parametrize(("spread", "mean_spread"), [(WIDE, WIDE), (1.0, 1e4)])
def test_distant_geodesics_and_transport_hold_together(spread, mean_spread, rng):
    metric = metric_of(3)
    a, b = random_gaussians(rng, 100, 3, spread, mean_spread).reshape(2, 50, -1)
    distance, points = metric.dist(a, b), metric.geodesic(a, b)([0.25, 0.75])
    assert_allclose(
        metric.dist(a[:, None], points) / distance[:, None], [[0.25, 0.75]] * 50, atol=1e-7
    )
    vector = random_vectors(rng, a)
    there = metric.parallel_transport(vector, a, end_point=b)
    back = metric.parallel_transport(there, b, end_point=a)
    assert np.all(fisher_norm(back - vector, a) < 1e-6 * fisher_norm(vector, a))
    arrived = metric.parallel_transport(metric.log(b, a), a, end_point=b)
    assert np.all(fisher_norm(arrived + metric.log(a, b), b) < 1e-6 * distance)


@pytest.mark.parametrize("d", [30, 70])
def test_many_variables_reduce_to_the_few_that_differ(d, rng):
    small = random_gaussians(rng, 12, 3, 3.0).reshape(2, 6, -1)
    mean, cov = np.zeros((2, 6, d)), np.tile(np.eye(d), (2, 6, 1, 1))
    mean[..., :3], cov[..., :3, :3] = parts(small)
    large = affine(flat(mean, cov), np.linalg.qr(rng.normal(size=(d, d)))[0])
    assert_allclose(metric_of(d).dist(*large), metric_of(3, "shooting").dist(*small), rtol=1e-9)
