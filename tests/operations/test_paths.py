"""Paths, their lengths and schedules, the bounds and the divergences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.linalg import eigvalsh, fractional_matrix_power, sqrtm
from support import REFERENCES, fisher_norm, flat, metric_of, parts

from examples.generators import WIDE, calvo_oller_embedding, origin, random_gaussians
from geomstats_mvn import (
    ConvergenceError,
    MultivariateNormals,
    kl_divergence,
    symmetrized_kl_divergence,
    wasserstein_distance,
)

KINDS = ["euclidean", "annealing", "moment", "wasserstein", "projection", "hybrid"]
inv = np.linalg.inv


def by_formula(kind, a, b, t):
    (m0, c0), (m1, c1) = parts(a), parts(b)
    mean, cov = parts((1 - t) * a + t * b)
    if kind == "moment":
        cov = cov + t * (1 - t) * np.outer(m1 - m0, m1 - m0)
    elif kind == "annealing":
        cov = inv((1 - t) * inv(c0) + t * inv(c1))
        mean = cov @ ((1 - t) * inv(c0) @ m0 + t * inv(c1) @ m1)
    elif kind == "hybrid":
        return (by_formula("annealing", a, b, t) + by_formula("moment", a, b, t)) / 2
    elif kind == "wasserstein":
        root = sqrtm(c1)
        step = (1 - t) * np.eye(len(m0)) + t * root @ inv(sqrtm(root @ c0 @ root)) @ root
        cov = step @ c0 @ step
    elif kind == "projection":
        p0, p1 = calvo_oller_embedding(MultivariateNormals(len(m0)), np.stack([a, b]))
        p = p0 @ fractional_matrix_power(inv(p0) @ p1, t).real
        mean = p[:-1, -1] / p[-1, -1]
        cov = p[:-1, :-1] - np.outer(p[:-1, -1], mean)
    return flat(mean, cov)


@pytest.mark.parametrize("kind", KINDS)
def test_paths_follow_their_formulas(kind, either_twin, rng):
    a, *ends = random_gaussians(rng, 3, 3, 2.0)
    points = metric_of(3).path(a, ends, kind)([0, 0.2, 0.7, 1])
    assert_array_equal(points[:, [0, -1]], [[a, b] for b in ends])
    assert_allclose(
        points[:, 1:3], [[by_formula(kind, a, b, t) for t in (0.2, 0.7)] for b in ends], atol=1e-10
    )


def test_the_moment_factor_and_bad_arguments():
    metric, a, b = metric_of(1), [0, 1], [4, 3]
    assert_allclose(metric.path(a, b, "moment", moment_factor=0.25)(0.5), [[2, 3]])
    for call, message in [
        (lambda: metric.path(a, b, "straight"), "kind is"),
        (lambda: metric.path(a, b, "annealing", moment_factor=2), "moment_factor"),
        (lambda: metric.path(a, b, "moment")([0.5, 1.5]), "t at index 1"),
        (lambda: metric.path(a, b)(np.nan), "t at index 0"),
        (lambda: metric.path(a, b)([[0.5]]), "t has shape"),
        (lambda: metric.path_length(lambda t: np.array(a)), "one point for each time"),
        (
            lambda: metric.path_length(lambda t: np.c_[t, (t - 0.3) ** 2 - 0.01]),
            "not a valid Gaussian at t",
        ),
        (lambda: metric.constant_speed_schedule(metric.path(a, b), 1), "n_points"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("kind", KINDS)
def test_length_and_schedule_against_quadrature(kind, either_twin, rng):
    metric, (a, b) = metric_of(2), random_gaussians(rng, 2, 2, 2.0)

    def speed(t, h=1e-4):
        near = [by_formula(kind, a, b, t + k * h) for k in (-2, -1, 0, 1, 2)]
        return fisher_norm((near[0] - 8 * near[1] + 8 * near[3] - near[4]) / (12 * h), near[2])

    path = metric.path(a, b, kind)
    times = metric.constant_speed_schedule(path, 4)
    pieces = [quad(speed, *times[k : k + 2], epsrel=1e-9)[0] for k in range(3)]
    assert (times[0], times[-1]) == (0, 1)
    assert_allclose(pieces, metric.path_length(path) / 3, rtol=3e-8)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
def test_lengths_meet_their_tolerance_through_boundary_layers(rtol):
    # The variance moves linearly and the mean with it, so the speed integrates by hand.
    shift, variance = np.array([[0.0], [1.0], [30.0]]), np.array([1e-8, 1e-3, 1e4, 1e9])
    ratio, metric = np.sqrt(2) * shift / np.abs(variance - 1), metric_of(1)

    def antiderivative(v):
        root = np.sqrt(1 + ratio**2 * v)
        return (2 * root + np.log(v) - 2 * np.log1p(root)) / np.sqrt(2)

    ends = np.stack(np.broadcast_arrays(shift, variance), axis=-1)
    lengths = metric.path_length(metric.path([0, 1], ends, "euclidean"), rtol=rtol)
    assert_allclose(lengths, np.abs(antiderivative(variance) - antiderivative(1.0)), rtol=rtol)


def test_schedules_of_a_batch_with_a_constant_path():
    metric = metric_of(1)
    times = metric.constant_speed_schedule(
        metric.path([0, 1], [[0, 1e6], [0, 1], [0, 0.01]], "euclidean"), 5
    )
    even = np.linspace(0, 1, 5)
    assert_allclose(times, [(1e6**even - 1) / (1e6 - 1), even, (0.01**even - 1) / -0.99], rtol=1e-7)
    geodesic = metric.geodesic([0, 1], [0, np.e])
    assert_allclose(metric.constant_speed_schedule(geodesic, 5), even)
    assert_allclose(metric.path_length(geodesic), np.sqrt(0.5))


def test_a_users_own_path():
    metric = metric_of(2)

    def circles(t):
        ring = np.stack([np.cos(2 * np.pi * t**2), np.sin(2 * np.pi * t**2)], axis=-1)
        return flat([ring, 3 * ring], np.broadcast_to(np.eye(2), (2, len(t), 2, 2)))

    assert_allclose(metric.path_length(circles), [2 * np.pi, 6 * np.pi], rtol=1e-8)
    assert_allclose(
        metric.constant_speed_schedule(circles, 5), [np.sqrt(np.linspace(0, 1, 5))] * 2, rtol=1e-7
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("variance", [1e16, 1e40])
def test_a_path_that_rushes_at_either_end_has_one_length_both_ways(kind, variance):
    # The mean's move adds less than the tolerance to that of the variance alone.
    metric, ends = metric_of(1), np.array([[0, variance], [1, 1]])
    lengths = metric.path_length(metric.path(ends, ends[::-1], kind))
    assert_allclose(lengths, np.log(variance) / np.sqrt(2), rtol=1e-8)


def test_a_rush_that_the_times_cannot_resolve_is_to_be_reversed():
    metric = metric_of(1)
    path = metric.path([0, 1e16], [1, 1], "moment")
    with pytest.raises(ConvergenceError, match="Swap its ends"):
        metric.constant_speed_schedule(path, 5)
    with pytest.raises(ConvergenceError, match="Swap its ends"):
        metric.path_length(lambda t: path(t))
    times = metric.constant_speed_schedule(metric.path([1, 1], [0, 1e16], "moment"), 5)
    assert_allclose(times, [0, 1e-12, 1e-8, 1e-4, 1], rtol=2e-4)


def test_a_jump_has_no_length():
    with pytest.raises(ConvergenceError, match="continuous"):
        metric_of(1).path_length(lambda t: np.c_[t > 0.4, 1 + t])


def test_a_chord_that_cannot_be_solved_names_its_path():
    def paths(t):
        return np.stack([np.c_[t, 1 + 0 * t], np.c_[1e300 * t, 1e-300 + 0 * t]])

    with pytest.raises(ConvergenceError, match="pair at index 1 did not converge"):
        metric_of(1).path_length(paths)


def test_lengths_converge_on_the_papers_generator(rng):
    metric, ends = metric_of(3), random_gaussians(rng, 30, 3, WIDE)
    for kind in KINDS:
        there, back = (
            metric.path_length(metric.path(*pair, kind))
            for pair in ((origin(3), ends), (ends, origin(3)))
        )
        assert_allclose(there, back, rtol=2e-8)


@given(st.integers(1, 5), st.sampled_from([1e-6, 0.3, 3.0]), st.integers(0, 2**32))
def test_bounds_enclose_the_distance_and_no_path_is_shorter(d, spread, seed):
    metric, (a, b) = metric_of(d), random_gaussians(np.random.default_rng(seed), 2, d, spread)
    distance, (lower, upper) = metric.dist(a, b), metric.dist_bounds(a, b)
    assert lower <= distance * (1 + 1e-11) and distance <= upper * (1 + 1e-11)
    for kind in KINDS:
        assert distance <= metric.path_length(metric.path(a, b, kind)) * (1 + 1e-8)


def test_bounds_against_their_formulas_and_the_references(either_twin):
    for case in REFERENCES:
        space = MultivariateNormals(case["d"])
        lower, upper = space.metric.dist_bounds(case["a"], case["b"])
        assert (
            lower <= case["dist"] * (1 + 1e-11)
            and case["dist"] <= upper * (1 + 1e-11) <= 1.05 * case["dist"]
        )
        if case["family"] == "typical":
            ratios = eigvalsh(*calvo_oller_embedding(space, np.stack([case["a"], case["b"]])))
            assert_allclose(lower, np.linalg.norm(np.log(ratios)) / np.sqrt(2), rtol=1e-10)


def test_divergences_follow_their_formulas(either_twin, rng):
    a, b = random_gaussians(rng, 2, 4, 2.0)
    (m0, c0), (m1, c1) = parts(a), parts(b)
    ratio = inv(c1) @ c0
    kl = (np.trace(ratio) - 4 - np.log(np.linalg.det(ratio)) + (m1 - m0) @ inv(c1) @ (m1 - m0)) / 2
    assert_allclose(kl_divergence(a, [b, a]), [kl, 0], rtol=1e-12)
    assert_allclose(symmetrized_kl_divergence(a, b), (kl + kl_divergence(b, a)) / 2, rtol=1e-12)
    squared = np.sum((m1 - m0) ** 2) + np.trace(c0 + c1 - 2 * sqrtm(sqrtm(c0) @ c1 @ sqrtm(c0)))
    assert_allclose(wasserstein_distance(a, [b, a]), [np.sqrt(squared), 0], rtol=1e-10)
    near = a + 1e-9 * (b - a)
    assert_allclose(kl_divergence(a, near), fisher_norm(near - a, a) ** 2 / 2, rtol=1e-7)


def test_points_are_no_path():
    with pytest.raises(ValueError, match="path is not a function of time"):
        metric_of(2).path_length([origin(2), origin(2)])
