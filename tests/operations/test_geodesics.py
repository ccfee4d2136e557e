"""Compressed geodesics and transport, against the equations solved in plain coordinates."""

import functools

import high_precision
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from support import affine, fisher_norm, flat, integrate_geodesic, metric_of, random_vectors

from examples.generators import WIDE, origin, random_gaussians
from geomstats_mvn import LiftedSolver
from geomstats_mvn.learning import Gaussians

pytestmark = pytest.mark.usefixtures("either_twin")

REAL = {"wine": (load_wine, 0), "cancer": (load_breast_cancer, 0), "digits": (load_digits, 1e-2)}


@functools.cache
def real_case(name):
    """Return two classes' Gaussians, a vector, and what the equations give at t = 0.4 and 1."""
    load, ridge = REAL[name]
    rows, classes = load(return_X_y=True)
    a, b = Gaussians(ridge=ridge).fit_transform([rows[classes == k] for k in (0, 1)])
    metric, vector = metric_of(rows.shape[1]), random_vectors(np.random.default_rng(0), a)
    velocity = metric.log(b, a)
    end, carried = integrate_geodesic(a, velocity, vector)
    assert fisher_norm(end - b, b) < 1e-7
    return metric, a, b, velocity, vector, integrate_geodesic(a, 0.4 * velocity, vector)[0], carried


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize("copies", [1, 6])
def test_real_pairs_in_their_own_units(name, copies):
    metric, a, b, velocity, vector, between, carried = real_case(name)
    starts, limit = np.tile(a, (copies, 1)), 1e-8 * fisher_norm(vector, a)
    for way in ({"end_point": b}, {"direction": velocity}):
        assert (
            fisher_norm(metric.parallel_transport(vector, starts, **way) - carried, b).max() < limit
        )
    for point in (
        metric.geodesic(starts, b)(0.4),
        metric.geodesic(b, starts)(0.6),
        metric.geodesic(starts, initial_tangent_vec=velocity)(0.4),
        metric.exp(0.4 * velocity, starts),
    ):
        assert fisher_norm(point - between, between).max() < 1e-8
    arrived = metric.parallel_transport(velocity, starts, end_point=b)
    assert fisher_norm(arrived + metric.log(a, b), b).max() < 1e-8 * metric.dist(a, b)


# From a normal sample and a uniform one on ±1, both [d], to a shift and the rates of the variances.
VELOCITIES = {
    "nothing": lambda z, u: (0 * z, 0 * u),
    "no shift": lambda z, u: (0 * z, 2 * u),
    "no stretch": lambda z, u: (z / 2, 0 * u),
    "one axis": lambda z, u: (2.0 * (u == u.max()), 2 * u),
    "nearly one axis": lambda z, u: (2.0 * (u == u.max()) + 1e-15 * z, 2 * u),
    "almost one axis": lambda z, u: (2.0 * (u == u.min()) + 1e-8 * z, 2 * u),
    "three rates": lambda z, u: (z / 2, 2 * np.round(u)),
    "nearly three rates": lambda z, u: (z / 2, 2 * np.round(u) + 1e-14 * z[::-1]),
    "almost three rates": lambda z, u: (z / 2, 2 * np.round(u) + 1e-7 * z[::-1]),
    "slight shift that grows": lambda z, u: (1e-4 * z, 7 + u),
    "graded shift": lambda z, u: (z * 10 ** (-4 * u - 4), 4 * u),
    "tiny": lambda z, u: (1e-9 * z, 1e-9 * u),
}


@functools.cache
def velocity_case(kind, turned):
    rng, d = np.random.default_rng(1), 32
    shift, rates = VELOCITIES[kind](rng.normal(size=d), rng.uniform(-1, 1, d))
    axes = np.linalg.qr(rng.normal(size=(d, d)))[0] if turned else np.eye(d)
    velocity, vector = affine(flat(shift, np.diag(rates)), axes), random_vectors(rng, origin(d))
    return velocity, vector, *integrate_geodesic(origin(d), velocity, vector)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("kind", VELOCITIES)
def test_velocities_at_which_lanczos_ends_early(kind, turned):
    velocity, vector, end, carried = velocity_case(kind, turned)
    metric, starts = metric_of(32), np.tile(origin(32), (5, 1))
    assert fisher_norm(metric.exp(velocity, starts) - end, end).max() < 1e-9
    for way in ({"direction": velocity}, {"end_point": end}):
        error = metric.parallel_transport(vector, starts, **way) - carried
        assert fisher_norm(error, end).max() < 1e-9 * fisher_norm(vector, origin(32))


@pytest.mark.parametrize(("shift", "rate"), [(6, 0), (9, 0), (30, 0), (1, 12), (1e-3, 25)])
def test_a_variance_that_the_means_travel_shrinks_keeps_its_digits(shift, rate):
    velocity = flat(shift * np.eye(40)[0], rate * np.eye(40))
    mean, variance = high_precision.exp(np.array([shift, rate], float), origin(1), 1)
    expected = flat(mean * np.eye(40)[0], np.diag([variance, *[np.exp(rate)] * 39]))
    assert fisher_norm(metric_of(40).exp([velocity], origin(40)) - expected, expected) < 1e-8 + (
        1e-15 * mean / np.sqrt(variance)
    )


@pytest.mark.parametrize(
    ("d", "spread", "mean_spread"), [(30, 5, 3), (30, 1, 300), (9, WIDE, WIDE)]
)
def test_far_pairs_keep_inner_products_and_the_velocity(d, spread, mean_spread, rng):
    metric = metric_of(d)
    a, b = random_gaussians(rng, 12, d, spread, mean_spread).reshape(2, 6, -1)
    vectors = np.stack([metric.log(b, a), random_vectors(rng, a), random_vectors(rng, a)])
    lengths, carried = metric.norm(vectors, a), metric.parallel_transport(vectors, a, end_point=b)
    before, after = (
        metric.inner_product(v[:, None], v, p) for v, p in ((vectors, a), (carried, b))
    )
    assert np.all(np.abs(after - before) < 1e-8 * lengths[:, None] * lengths)
    assert np.all(fisher_norm(carried[0] + metric.log(a, b), b) < 1e-7 * lengths[0])
    back = metric.parallel_transport(carried, b, end_point=a)
    assert np.all(fisher_norm(back - vectors, a) < 1e-7 * lengths)
    shares = metric.dist(a[:, None], metric.geodesic(a, b)([0.3, 0.8])) / lengths[0, :, None]
    assert_allclose(shares, [[0.3, 0.8]] * 6, atol=1e-8)


@pytest.mark.parametrize("reach", [30, 300, 3000])
def test_the_whole_of_a_long_geodesic_against_mpmath(reach, rng):
    times, pairs = [0.3, 0.51, 0.7, 0.9, 0.97], random_gaussians(rng, 6, 2, 1.0, reach)
    for a, b in pairs.reshape(3, 2, -1):
        # Each point is followed from its nearer end, which keeps the velocity's rounding small.
        forward, backward = (high_precision.connect(*ends, 2)[1] for ends in ((a, b), (b, a)))
        expected = np.array(
            [
                high_precision.exp(*((t * forward, a) if t < 0.5 else ((1 - t) * backward, b)), 2)
                for t in times
            ]
        )
        assert fisher_norm(metric_of(2).geodesic(a, b)(times) - expected, expected).max() < 1e-7


@pytest.mark.parametrize("d", [2, 8, 24])
@pytest.mark.parametrize("count", [3, 150])
def test_vectors_of_any_sizes_share_a_geodesic(d, count, rng):
    metric, (a, b) = metric_of(d), random_gaussians(rng, 2, d, 0.7)
    vectors, velocity = random_vectors(rng, np.tile(a, (count, 1))), metric.log(b, a)
    sizes = np.resize([1e-140, 1.0, 1e140], count)[:, None]
    expected = np.array([integrate_geodesic(a, velocity, each)[1] for each in vectors[-3:]])
    for way in ({"end_point": b}, {"direction": velocity}):
        carried = metric.parallel_transport(sizes * vectors, a, **way) / sizes
        assert np.all(fisher_norm(carried[-3:] - expected, b) < 1e-9 * fisher_norm(expected, b))


@pytest.mark.parametrize("d", [2, 20])
@pytest.mark.parametrize(
    "shapes",
    [
        [(7, 1), (3,), (3,)],
        [(2, 7), (), (2, 1)],
        [(2, 1, 6), (3, 1), (1,)],
        [(), (2, 1), (3,)],
        [(3,), (2, 1), (1, 1, 1)],
        [(0, 1), (3,), ()],
        [(2, 1), (0,), ()],
    ],
)
def test_sharing_follows_from_broadcasting(d, shapes, rng):
    metric, spreads = metric_of(d), [0.01, 1.0, 3.0]
    vector, a, b = (
        np.reshape(
            [random_gaussians(rng, 1, d, spreads[k % 3]) for k in range(int(np.prod(shape)))],
            (*shape, d + d * d),
        )
        for shape in shapes
    )
    for name, other in (("end_point", b), ("direction", metric.log(b, a))):
        *separate, last = np.broadcast_arrays(vector, a, other)
        expected = metric.parallel_transport(*separate, **{name: last})
        found = metric.parallel_transport(vector, a, **{name: other})
        assert found.shape == expected.shape
        assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_faults_among_shared_vectors_are_named_by_their_own_index(rng):
    metric, (a, b) = metric_of(2), random_gaussians(rng, 6, 2).reshape(2, 3, -1)
    vectors = np.tile(a[0], (9, 1, 1))
    vectors[7, 0, 3] += 1.0
    with pytest.raises(ValueError, match=r"tangent_vec at index \(7, 0\) has an asymmetric"):
        metric.parallel_transport(vectors, a, end_point=b)
    directions = a * [[0.1], [1e4], [0.1]]
    with pytest.warns(RuntimeWarning, match=r"end point at index \(0, 1\) is not representable"):
        carried = metric.parallel_transport(vectors[:7], a, directions)
    assert_array_equal(np.isinf(carried).all(axis=-1), [[False, True, False]] * 7)


@pytest.mark.parametrize("d", [3, 30])
def test_a_geodesic_extends_past_its_ends(d, rng):
    metric, (a, b) = metric_of(d), random_gaussians(rng, 2, d, 0.5)
    velocity, times = metric.log(b, a), [-2.5, 3.0]
    expected = np.array([integrate_geodesic(a, time * velocity, a)[0] for time in times])
    for path in (metric.geodesic(a, b), metric.geodesic(a, initial_tangent_vec=velocity)):
        assert fisher_norm(path(times) - expected, expected).max() < 1e-8
        assert metric.path_length(path) == pytest.approx(fisher_norm(velocity, a), rel=1e-9)


@pytest.mark.parametrize("rate", [11, 16, 19.5, 30])
@pytest.mark.parametrize("d", [3, 20])
def test_a_fast_growth_carries_vectors_as_the_closed_form_does(rate, d, rng):
    # With the mean at rest, transport is the affine map by the root of the end's covariance.
    axes, rates = np.linalg.qr(rng.normal(size=(d, d)))[0], rate - rng.uniform(0, 2, d)
    root, vector = (axes * np.exp(rates / 2)) @ axes.T, random_vectors(rng, origin(d))
    end, velocity = affine(origin(d), root), affine(flat(np.zeros(d), np.diag(rates)), axes)
    for way in ({"end_point": end}, {"direction": velocity}):
        error = metric_of(d).parallel_transport(vector, origin(d), **way) - affine(vector, root)
        assert fisher_norm(error, end) < 1e-9 * fisher_norm(vector, origin(d))


def test_a_sloppy_logarithm_of_a_far_pair_makes_transport_warn(rng):
    metric, (a, b) = metric_of(3, LiftedSolver(tol=0.3)), random_gaussians(rng, 2, 3, 2.0, 30.0)
    with pytest.warns(RuntimeWarning, match="inaccurate"):
        metric.parallel_transport(a, a, end_point=b)
    with pytest.warns(RuntimeWarning, match="inaccurate"):
        metric.geodesic(a, b)


def test_an_approximate_metric_follows_its_own_logarithm(rng):
    metric, (a, b) = metric_of(3, "projection"), random_gaussians(rng, 2, 3)
    vector = random_vectors(rng, a)
    end, carried = integrate_geodesic(a, metric.log(b, a), vector)
    assert fisher_norm(end - b, b) > 1e-3
    assert fisher_norm(metric.geodesic(a, b)(1.0) - end, end) < 1e-9
    assert fisher_norm(metric.parallel_transport(vector, a, end_point=b) - carried, end) < 1e-9


def test_a_logarithm_that_overflows_in_the_callers_units_warns():
    # The variance's velocity is 1e307 log(1e-17), which is past the largest float.
    with pytest.warns(RuntimeWarning, match=r"index 1 may be inaccurate, by a relative inf"):
        velocity = metric_of(1).log([[0, 2e307], [0, 1e290]], [0, 1e307])
    assert_allclose(velocity[0], [0, 1e307 * np.log(2)])


def test_vectors_that_float64_cannot_hold_are_named():
    metric = metric_of(1)
    with pytest.raises(ValueError, match=r"tangent_vec at index 1 is so long .* overflows"):
        metric.parallel_transport([[0, 1], [0, 1e300]], [0, 1e-20], end_point=[0, 2e-20])
    with pytest.raises(ValueError, match="cotangent_vec_b at index 1 is not finite: entry 0"):
        metric.inner_coproduct([0, 1], [[0, 1], [np.nan, 1]], [0, 1])


def test_one_pair_can_be_shot_from_several_guesses():
    # Between N(0, 1) and N(0, e²), the velocity is (0, 2).
    guesses = [[0, 2], [0.1, 1.5], [-0.2, 2.5]]
    found = metric_of(1, "shooting").connect([0, 1], [0, np.e**2], initial_tangent_vec=guesses)
    assert_allclose(found.velocity, [[0, 2]] * 3, atol=1e-7)
    assert found.n_iter[0] < found.n_iter[1:].min()


@pytest.mark.parametrize("n_vectors", [1, 20])
@pytest.mark.parametrize("log_method", ["auto", "projection"])
def test_a_vector_that_overflows_on_the_way_gets_a_warning(log_method, n_vectors):
    # Transport from N(0, 1) to N(0, v) multiplies a change of the variance by v.
    metric, vectors = metric_of(1, log_method), np.tile([0, 1e300], (n_vectors, 1, 1))
    for way in ({"end_point": [[0, 10], [0, 1e10]]}, {"direction": [[0, np.log(10)], [0, 23]]}):
        with pytest.warns(RuntimeWarning, match=r"index \(0, 1\) may be inaccurate"):
            moved = metric.parallel_transport(vectors, [0, 1], **way)
        assert_allclose(moved[:, 0, 1], 1e301)


def test_an_approximate_logarithm_that_leaves_float64_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="not representable"):
        moved = metric_of(1, "euclid").parallel_transport([1, 1], [0, 1], end_point=[0, 1e4])
    assert np.isinf(moved).all()
