"""Bad input is refused with a reason; unusual input works; doubtful answers say so."""

import warnings

import high_precision
import numpy as np
import pytest
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.information_geometry.normal import NormalDistributions
from numpy.testing import assert_allclose, assert_array_equal
from support import affine, flat, half_plane_distance, metric_of, parts, random_vectors

from examples.generators import origin, random_gaussians
from geomstats_mvn import ConvergenceError, MVNFisherMetric, kl_divergence

pytestmark = pytest.mark.usefixtures("either_twin")

BAD_POINTS = {
    "NaN.*Remove": flat([np.nan, 0], np.eye(2)),
    "entry 3 is NaN": flat([0, 0], [[1, np.nan], [0, 1]]),
    "infinite.*Remove": flat([0, 0], [[np.inf, 0], [0, 1]]),
    "asymmetric.*symmetric": flat([0, 0], [[1, 0.1], [0.100001, 1]]),
    "singular.*ridge": flat([0, 0], [[1, 1], [1, 1]]),
    "singular.*zero variance": flat([0, 0], [[1, 0], [0, 0]]),
    "indefinite.*projection": flat([0, 0], [[1, 2], [2, 1]]),
    "indefinite.*negative variance": flat([0, 0], [[1, 0], [0, -1e-30]]),
}
CALLS = {
    "point_a": lambda g, bad: g.dist(bad, origin(2)),
    "point_b": lambda g, bad: g.connect(origin(2), bad),
    "point": lambda g, bad: g.log(bad, origin(2)),
    "base_point": lambda g, bad: g.exp(origin(2), bad),
    "end_point": lambda g, bad: g.parallel_transport(origin(2), origin(2), end_point=bad),
    "initial_point": lambda g, bad: g.geodesic(bad, origin(2)),
}


@pytest.mark.parametrize("cause", BAD_POINTS)
@pytest.mark.parametrize("name", CALLS)
def test_the_error_names_argument_index_cause_and_remedy(name, cause):
    batch = np.tile(origin(2), (3, 4, 1))
    batch[2, 1] = BAD_POINTS[cause]
    with pytest.raises(ValueError, match=rf"^{name} at index \(2, 1\) .*{cause}"):
        CALLS[name](metric_of(2), batch)
    with pytest.raises(ValueError, match=rf"^{name} (has|is) .*{cause}"):
        CALLS[name](metric_of(2), BAD_POINTS[cause])


def test_the_first_bad_index_is_found_across_blocks_and_broadcasts():
    batch, metric = np.tile(origin(2), (30_000, 1)), metric_of(2)
    batch[[17_001, 29_000], 0] = np.nan
    for call in (
        lambda: metric.dist(batch, batch),
        lambda: metric.dist(batch[:, None], batch[:2]),
        lambda: metric.dist_pairwise(batch[:17_002], out=np.empty((17_002, 17_002), "f2")),
        lambda: kl_divergence(origin(2), batch),
    ):
        with pytest.raises(ValueError, match=r"at index \(?17001\b"):
            call()


def test_sample_covariances_of_too_few_samples_are_all_refused(rng):
    for samples in rng.normal(size=(200, 6, 6)) * [1, 10, 1e-3, 1, 1e4, 1]:
        for kind in (np.float64, np.float32):
            with pytest.raises(ValueError, match="singular"):
                metric_of(6).dist(flat(samples[0], np.cov(samples.T)).astype(kind), origin(6))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.ones(5), r"shape \(5,\).*length 6"),
        (1.0, r"shape \(\)"),
        (None, "is None"),
        ([origin(2), origin(2) + 1j], "at index 1 is complex"),
        ([[1, 2], [3]], "not an array of real numbers"),
        (["a"] * 6, "real numbers"),
        (np.ma.masked_equal(origin(2), 0), "NaN"),
    ],
)
def test_what_is_not_an_array_of_points(value, message):
    with pytest.raises(ValueError, match=f"^point_b .*{message}"):
        metric_of(2).dist(origin(2), value)


def test_bad_vectors_and_arguments():
    metric, point = metric_of(2), origin(2)
    for vector, cause in (
        ([0, 0, 0, 1, 0, 0], "asymmetric"),
        ([0, np.inf, 0, 0, 0, 0], "infinite"),
    ):
        with pytest.raises(ValueError, match=f"^tangent_vec at index 1 .*{cause}"):
            metric.exp([point, vector], point)
        with pytest.raises(ValueError, match=f"^tangent_vec (has|is) .*{cause}"):
            metric.exp(np.array(vector, float), point)
    with pytest.raises(ValueError, match=r"point_a has \(2,\), point_b has \(3,\)"):
        metric.dist([point] * 2, [point] * 3)
    with pytest.raises(ValueError, match="base_point is None"):
        metric.inner_product(point, point)
    with pytest.raises(ValueError, match="exactly one"):
        metric.parallel_transport(point, point)
    with pytest.raises(ValueError, match="exactly one"):
        metric.geodesic(point, point, point)


@pytest.mark.parametrize(
    "space", [NormalDistributions(1), NormalDistributions(2, "diagonal"), SPDMatrices(2)]
)
def test_a_space_with_another_layout_is_refused(space):
    with pytest.raises(ValueError, match="layout"):
        space.equip_with_metric(MVNFisherMetric)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        read_only,
        np.asfortranarray,
        lambda array: array.astype(int),
        lambda array: array.astype(np.float32),
        lambda array: array.astype(">f8"),
        lambda array: array.astype(object),
        lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    ],
)
@pytest.mark.parametrize("shape", [(), (3,), (2, 3)])
def test_every_kind_of_array_gives_the_same_answer(convert, shape):
    metric = metric_of(2)
    a, b = (
        np.tile(point, (*shape, 1)) for point in ([1.0, 2, 3, 1, 1, 2], [4.0, -1, 5, -2, -2, 1])
    )
    for method in (metric.dist, metric.log, metric.exp, metric.norm):
        result = method(convert(a), convert(b))
        assert result.dtype == np.float64
        assert_allclose(result, method(a, b), rtol=1e-13)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(), (3,)])
def test_a_result_of_broadcast_arrays_sets_off_no_warning(shape):
    metric = metric_of(2)
    plain = [np.tile(point, (*shape, 1)) for point in ([1.0, 2, 3, 1, 1, 2], [4.0, -1, 5, 2, 2, 1])]
    a, b = (np.broadcast_arrays(x, x[None])[0] for x in plain)
    for method in (metric.dist, metric.log, metric.exp, metric.norm, kl_divergence):
        expected = method(*plain)
        assert_allclose(method(a, b)[0], expected, rtol=1e-13)
        assert_allclose(method(a[0], b[0]), expected, rtol=1e-13)
        assert_allclose(method(np.ma.asarray(a), b)[0], expected, rtol=1e-13)


def test_float32_asymmetry_from_rounding_is_fine(rng):
    exact = random_gaussians(rng, 2, 3)
    rounded = exact.astype(np.float32)
    rounded[0, 4] = np.nextafter(rounded[0, 4], np.float32(9))
    assert_allclose(metric_of(3).dist(*rounded), metric_of(3).dist(*exact), rtol=1e-6)


@pytest.mark.parametrize("shape", [(0,), (2, 0)])
def test_empty_batches(shape):
    metric, empty, point = metric_of(2), np.empty((*shape, 6)), origin(2)
    assert (
        metric.dist(empty, point).shape == metric.inner_product(empty, empty, point).shape == shape
    )
    assert (
        metric.connect(point, empty).converged.shape
        == metric.dist_bounds(empty, empty)[0].shape
        == shape
    )
    for result in (
        metric.log(empty, point),
        metric.exp(point, empty),
        metric.parallel_transport(empty, point, point),
    ):
        assert result.shape == empty.shape
    for kind in ("geodesic", "annealing"):
        assert metric.path(point, empty, kind)([0.1, 0.2]).shape == (*shape, 2, 6)
        assert metric.path_length(metric.path(point, empty, kind)).shape == shape
    assert metric.dist_pairwise([]).shape == (0, 0)
    assert metric.dist_broadcast([], [point] * 3).shape == (0, 3)


def test_the_callers_arrays_are_neither_changed_nor_kept(rng):
    metric, (a, b) = metric_of(3), random_gaussians(rng, 2, 3)
    a[4] += 1e-12
    vector = random_vectors(rng, b)
    before = np.stack([a, b, vector])
    (
        metric.dist(a, b),
        metric.log(a, b),
        metric.exp(vector, a),
        metric.parallel_transport(vector, a, vector),
    )
    paths = [metric.geodesic(a, b), metric.path(a, b, "moment"), metric.geodesic(a, None, vector)]
    assert_array_equal([a, b, vector], before)
    middles = [path(0.5) for path in paths]
    a[:] = b[:] = vector[:] = 0
    assert_array_equal([path(0.5) for path in paths], middles)


@pytest.mark.parametrize("size", [60.0, 1e4, 1e200])
def test_an_end_point_that_is_not_representable_is_infinitely_far(size):
    metric, vectors = metric_of(2), flat([[0, 0], [0, 0]], [np.eye(2), [[0, size], [size, 0]]])
    with pytest.warns(RuntimeWarning, match="index 1 is not representable"):
        ends = metric.exp(vectors, origin(2))
    assert np.isposinf(ends[1]).all()
    assert_allclose(metric.dist(origin(2), ends), [1, np.inf])
    assert metric.squared_dist(ends[1], ends[1]) == np.inf
    with pytest.raises(ValueError, match="point at index 1 is infinite"):
        metric.log(ends, origin(2))
    with pytest.warns(RuntimeWarning, match="not representable"):
        assert np.isposinf(metric.parallel_transport(origin(2), origin(2), vectors[1])).all()


def right_or_flagged(call, expected):
    """Return whether the call was flagged; if it was not, its answer must be right."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            assert_allclose(call(), expected, rtol=1e-6)
        except (RuntimeWarning, ConvergenceError):
            return True
    return False


@pytest.mark.parametrize("d", [2, 5, 30])
def test_very_distant_means_are_right_or_flagged(d, rng):
    metric, (a, b) = metric_of(d), random_gaussians(rng, 2, d)
    axis = np.linalg.qr(rng.normal(size=(d, d)))[0]
    flagged = []
    for separation in 10.0 ** np.r_[5:40, 50, 150, 200]:
        b[:d] = a[:d] + separation * axis[:, 0]
        # In the limit, the distance splits into the marginals across the line of the
        # means, and one variable along it with its conditional variance.
        covs = [axis.T @ parts(point)[1] @ axis for point in (a, b)]
        across = np.log(np.linalg.eigvals(np.linalg.solve(covs[0][1:, 1:], covs[1][1:, 1:])).real)
        stds = [np.linalg.inv(cov)[0, 0] ** -0.5 for cov in covs]
        along = np.sqrt(2) * (2 * np.log(separation) - np.log(2 * stds[0] * stds[1]))
        flagged.append(
            right_or_flagged(lambda: metric.dist(a, b), np.sqrt(along**2 + across @ across / 2))
        )
    assert flagged[-1] and not flagged[0]


def test_very_unlike_shapes_are_right_or_flagged():
    turn = np.array([[1, 0.6], [0.6, 1]])
    flagged = []
    for scale in 10.0 ** np.arange(2, 10):
        a, b = (
            flat([0, 0], turn),
            flat([1, 0], turn * np.outer([1 / scale, scale], [1 / scale, scale])),
        )
        expected = high_precision.connect(a, b, 2)[0]
        flagged.append(right_or_flagged(lambda a=a, b=b: metric_of(2).dist(a, b), expected))
    assert flagged[-1] and not flagged[0]


@pytest.mark.parametrize("scale", [1e8, 1e20, 1e25, 1e40, 1e60])
def test_very_unlike_sizes_agree_in_both_directions(scale, rng):
    a, b = random_gaussians(rng, 200, 2, 3.0, 100.0).reshape(2, 100, -1)
    b = affine(b, scale * np.eye(2))
    assert_allclose(metric_of(2).dist(a, b), metric_of(2).dist(b, a), rtol=1e-9)


def test_distant_means_with_unlike_shapes_agree_in_both_directions_or_are_flagged(rng):
    metric, (a, b) = metric_of(3), random_gaussians(rng, 160, 3).reshape(2, 80, -1)
    a[:, :3] *= 10 ** rng.uniform(0, 12, (80, 3))
    b = affine(b, 10 ** rng.uniform(-5, 5, (80, 3, 1)) * np.eye(3))
    metric.log_method = "lifted"
    there = metric.connect(a, b)
    flagged = [
        right_or_flagged(lambda k=k: metric.dist(b[k], a[k]), there.distance[k])
        for k in np.flatnonzero(there.converged)
    ]
    assert len(flagged) - sum(flagged) > 50


def test_a_pair_beyond_every_solver_gets_a_bound_and_a_warning():
    far = flat([3e90, 1e90], np.diag([1e180, 5e180]))
    with pytest.warns(RuntimeWarning, match="inaccurate"):
        assert_allclose(metric_of(2).dist(origin(2), far), np.log(1e180), rtol=0.02)


def test_a_logarithm_that_overflows_is_flagged():
    with pytest.warns(RuntimeWarning, match="inaccurate"):
        metric_of(1).log(np.array([0, 1e300]), np.array([0, 1e308]))


def test_a_doubtful_pair_is_named_in_the_warning_and_not_called_converged():
    metric, ends = metric_of(2), flat([[1, 1], [1e13, 2e13]], [np.diag([2, 3])] * 2)
    with pytest.warns(RuntimeWarning, match="index 1 may be inaccurate") as caught:
        metric.dist(origin(2), ends)
    assert caught[0].filename == __file__
    assert metric.connect(origin(2), ends).converged.tolist() == [True, False]


@pytest.mark.parametrize("scale", [1e-280, 1e-60, 1e60, 1e280])
def test_extreme_scales(scale):
    metric, a, b = (
        metric_of(2),
        flat([0, 0], scale * np.eye(2)),
        flat([3 * scale**0.5, 0], scale * np.diag([4, 1])),
    )
    assert_allclose(metric.dist(a, b), half_plane_distance(3.0, 1.0, 2.0), rtol=1e-12)
    assert_allclose(metric.dist(a, origin(2)), abs(np.log(scale)), rtol=1e-12)
