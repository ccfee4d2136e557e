import copy
import itertools
import pickle
import types

import numpy as np
import pytest
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.manifold import Manifold
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.learning.frechet_mean import FrechetMean
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.datasets import load_iris
from support import affine, flat, run_python, stock_space

from examples.generators import origin, random_gaussians
from geomstats_mvn import MultivariateNormals, ShootingSolver


def test_point_and_mean_cov_are_inverse_and_broadcast(either_twin, rng):
    space, points = MultivariateNormals(3), random_gaussians(rng, 4, 3)
    mean, cov = space.mean_cov(points)
    assert_array_equal(space.point(mean, cov), points)
    with pytest.warns(UserWarning, match="each mean is combined with several covariances"):
        assert_array_equal(space.point(mean[:, None], cov)[1, 2], flat(mean[1], cov[2]))
    assert not np.shares_memory(mean, points)
    assert space.metric.dist(*points[:2]) == stock_space(3).metric.dist(*points[:2])


def test_point_names_what_is_wrong():
    space = MultivariateNormals(2)
    for mean, cov, message in [
        ([0, 0, 0], np.eye(2), "mean has shape"),
        ([0, 0], [1, 1], "cov has shape"),
        (np.zeros((3, 2)), [np.eye(2)] * 2, "do not broadcast"),
        ([0, 0], [np.eye(2), np.ones((2, 2))], "at index 1 has a singular"),
    ]:
        with pytest.raises(ValueError, match=message):
            space.point(mean, cov)
    with pytest.raises(ValueError, match="sample_dim"):
        MultivariateNormals(0)
    assert space.belongs(
        space.point([0, 0], np.array([[1, 0.3], [0.30000004, 1]], dtype=np.float32))
    )


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_membership_and_projection_do_not_depend_on_units(unit, either_twin, rng):
    space, point = MultivariateNormals(2), affine(random_gaussians(rng, 1, 2)[0], unit * np.eye(2))
    lopsided = point + flat([0, 0], [[0, 0.01 * unit**2], [0, 0]])
    assert space.belongs([point, lopsided, -point]).tolist() == [True, False, False]
    assert space.is_tangent([-point, lopsided], point).tolist() == [True, False]
    assert_array_equal(space.projection(point), point)
    assert_allclose(
        space.projection([-point, point]), [np.r_[-point[:2], point[2:]], point], rtol=1e-12
    )
    assert space.belongs(space.projection([0 * point, flat([0, 0], unit * np.ones((2, 2)))])).all()


def test_pickles_and_copies_keep_the_metrics_settings():
    space = MultivariateNormals(2)
    space.metric.log_method = ShootingSolver(memory=3)
    for twin in (pickle.loads(pickle.dumps(space)), copy.deepcopy(space)):
        assert twin.metric.log_method == ShootingSolver(memory=3) and twin.metric._space is twin
        assert twin.metric.connect(origin(2), [1, 2, 3, 0, 0, 1]).method == "shooting"
        assert twin.sample(origin(2), 5).shape == (5, 2)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_products_in_any_order(order, rng):
    spaces = [
        MultivariateNormals(2),
        Euclidean(2),
        pickle.loads(pickle.dumps(MultivariateNormals(3))),
    ]
    factors = [spaces[k] for k in order]
    product, pieces = ProductManifold(factors), [factor.random_point(2) for factor in factors]
    a, b = np.hstack(pieces)
    distances = [factor.metric.dist(*pair) for factor, pair in zip(factors, pieces, strict=True)]
    assert_allclose(product.metric.dist(a, b), np.linalg.norm(distances))
    assert_allclose(product.metric.exp(product.metric.log(b, a), a), b, atol=1e-7)
    middle = FrechetMean(product, method="adaptive").fit(np.stack([a, b])).estimate_
    assert product.metric.dist(middle, product.metric.geodesic(a, b)(0.5)[0]) < 1e-2
    assert product.dim == 16 and product.belongs(product.random_point(3)).all()


@pytest.mark.parametrize("first", ["space", "metric"])
def test_the_connection_of_a_later_geomstats_is_rebuilt_and_not_stored(first, monkeypatch):
    plain, equip = pickle.dumps(MultivariateNormals(2)), Manifold.equip_with_metric

    def equip_with_connection_too(space, *arguments, **options):
        metric = equip(space, *arguments, **options).metric
        space.connection = types.SimpleNamespace(exp=metric.exp, log=lambda: None)
        return space

    with monkeypatch.context() as later:
        later.setattr(Manifold, "equip_with_metric", equip_with_connection_too)
        space = MultivariateNormals(2)
        data = pickle.dumps(
            {"space": space, "metric": space.metric}
            if first == "space"
            else {"metric": space.metric, "space": space}
        )
        for loaded in (pickle.loads(plain), pickle.loads(data)["space"]):
            assert loaded.connection.exp == loaded.metric.exp
    installed_geomstats_has_one = hasattr(Euclidean(2), "connection")
    assert hasattr(pickle.loads(data)["space"], "connection") == installed_geomstats_has_one
    assert b"connection" not in data


def test_the_default_tolerance_is_not_that_of_geomstats():
    code = """
import inspect, geomstats.backend as gs
gs.atol = 1e-3
from geomstats_mvn import MultivariateNormals as space
print({inspect.signature(f).parameters["atol"].default for f in (space.belongs, space.is_tangent)})
"""
    assert run_python(code) == "{1e-12}"


def test_a_space_prints_as_it_is_made():
    assert repr(MultivariateNormals(3)) == "MultivariateNormals(3)"


def test_many_random_vectors_need_a_single_base_point(rng):
    with pytest.raises(ValueError, match="Pass a single base_point"):
        MultivariateNormals(2).metric.random_unit_tangent_vec(random_gaussians(rng, 3, 2), 3)


INDEFINITE = np.array([[1, 0.9, 0.9], [0.9, 1, 0.6], [0.9, 0.6, 1]])


@pytest.mark.parametrize("std", [(1, 1, 1), (1e3, 1, 1e-6), (1e-100, 1e100, 1)])
def test_projection_moves_nearly_valid_correlations_little_in_any_units(std):
    space, units = MultivariateNormals(3), np.outer(std, std)
    point = space.projection(flat([1, 2, 3], INDEFINITE * units))
    mean, cov = space.mean_cov(point)
    assert space.belongs(point) and mean.tolist() == [1, 2, 3]
    assert_allclose(cov / units, INDEFINITE, rtol=0.03)
    assert_allclose(np.sqrt(np.diag(cov)), std, rtol=1e-14)


def test_noise_beside_a_tiny_variance_spares_the_other_correlations():
    given = [[1, 1e-8, 0.9], [1e-8, 1e-18, 0], [0.9, 0, 1]]
    expected = [[1, 0.1, 0.9], [0.1, 1, 0], [0.9, 0, 1]]
    space, std = MultivariateNormals(3), np.array([1, 1e-9, 1])
    _, cov = space.mean_cov(space.projection(flat([0, 0, 0], given)))
    assert_allclose(cov / np.outer(std, std), expected, atol=1e-14)


def test_projection_commutes_with_a_change_of_units(rng):
    space, units = MultivariateNormals(4), np.diag([1e8, -1, 1e-3, 1e-9])
    vectors = space.to_tangent(rng.normal(size=(50, 20)))
    mended = space.projection(affine(vectors, units))
    assert space.belongs(mended).all()
    assert_allclose(affine(mended, np.linalg.inv(units)), space.projection(vectors), atol=1e-12)


@pytest.mark.parametrize(
    ("cov", "variances"),
    [
        ([[1e-280, 1e300], [1e300, -1e-280]], [1e-280, 1e-280]),
        ([[1e-12, 1], [1, 4]], [1e-12, 4]),
        ([[0, 1], [1, 4]], [4e-10, 4]),
        ([[1e300, 1e300], [1e300, 1e300]], [1e300, 1e300]),
    ],
)
def test_projection_keeps_the_variances_beside_any_covariance(cov, variances):
    space = MultivariateNormals(2)
    point = space.projection(flat([0, 0], cov))
    assert space.belongs(point)
    assert_allclose(np.diag(space.mean_cov(point)[1]), variances, rtol=1e-14)


@pytest.mark.parametrize("d", [1, 3])
@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 3), (0,)])
@pytest.mark.parametrize("n_samples", [1, 5])
def test_samples_and_densities_of_lists_in_any_shape(d, shape, n_samples, rng):
    space, size = MultivariateNormals(d), int(np.prod(shape))
    rows = random_gaussians(rng, size, d)
    points, x = rows.reshape(*shape, d + d * d).tolist(), rng.normal(size=(n_samples, d))
    assert space.sample(points, n_samples).shape == (*shape, n_samples, d)
    expected = [stats.multivariate_normal(*space.mean_cov(row)).pdf(x) for row in rows]
    expected = np.reshape(expected, (*shape, n_samples))
    assert_allclose(space.point_to_pdf(points)(x.tolist()), expected, strict=True)
    assert_allclose(space.point_to_pdf(points)(x[0]), expected[..., :1], strict=True)


@pytest.mark.parametrize("std", [(1, 2, 3), (1, 1e-9, 1e9), (1e-9, 1e9, 1), (1e3, 0, 1e-9)])
def test_samples_have_their_moments_in_any_units(std):
    correlations, std = np.array([[1, 0.5, 0.4], [0.5, 1, 0.3], [0.4, 0.3, 1]]), np.array(std)
    points = flat([std, -std], [correlations * np.outer(std, std)] * 2)
    varying = std > 0
    for sign, samples in zip([1, -1], MultivariateNormals(3).sample(points, 40_000), strict=True):
        assert not samples[:, ~varying].any()
        unitless = samples[:, varying] / std[varying]
        assert_allclose(unitless.mean(axis=0), sign, atol=0.03)
        assert_allclose(np.cov(unitless.T), correlations[varying][:, varying], atol=0.03)


def test_a_constant_stays_constant_beside_a_wide_variable():
    samples = load_iris().data * [1e9, 0, 1, 1]
    draws = MultivariateNormals(4).sample(flat(samples.mean(axis=0), np.cov(samples.T)), 20_000)
    assert_allclose(draws.std(axis=0), samples.std(axis=0), rtol=0.03)


def test_a_seed_gives_the_draws_of_geomstats(rng):
    points, draws = random_gaussians(rng, 4, 3), []
    for space in (MultivariateNormals(3), stock_space(3)):
        np.random.seed(1)
        draws.append(space.sample(points, 5))
    assert_allclose(*draws, atol=1e-12)


def test_what_cannot_be_sampled_or_evaluated_is_named():
    space = MultivariateNormals(3)
    with pytest.warns(RuntimeWarning, match=r"point at index 1 .* its draws have another"):
        space.sample([origin(3), flat([0, 0, 0], INDEFINITE)])
    with pytest.warns(RuntimeWarning, match="point has an indefinite covariance"):
        space.point_to_pdf(flat([0, 0, 0], np.diag([1, -1, -1])))
    with pytest.raises(ValueError, match=r"point has shape \(6,\)"):
        space.point_to_pdf(origin(2))
    with pytest.raises(ValueError, match="n_samples is -1"):
        space.sample(origin(3), -1)
    with pytest.raises(ValueError, match=r"x has shape \(3, 2\)"):
        space.point_to_pdf(origin(3))(np.ones((3, 2)))
