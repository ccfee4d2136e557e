"""Arrays and gradients under GEOMSTATS_BACKEND=autograd and pytorch."""

import tracemalloc

import geomstats.backend as gs
import numpy as np
import pandas as pd
import pytest
import scipy
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.geodesic_regression import GeodesicRegression
from numpy.testing import assert_allclose
from scipy.linalg import expm_frechet
from sklearn.datasets import load_diabetes
from support import flat, metric_of, parts, random_vectors, stock_space

from benchmarks.derivatives.exact import metric_derivatives
from benchmarks.derivatives.families import from_the_origin
from examples.generators import origin, random_gaussians
from geomstats_mvn import LiftedSolver, MultivariateNormals, kl_divergence, register_special_case
from geomstats_mvn._geometry.layout import symmetric_part
from geomstats_mvn.learning import (
    FisherMean,
    FisherRegression,
    Gaussians,
    Recenter,
    TangentSpace,
    fisher_mean,
)

pytestmark = pytest.mark.skipif(
    not gs.has_autodiff(), reason="make test runs it on the other backends"
)

RNG = np.random.default_rng(0)
GENERIC, OTHER = random_gaussians(RNG, 2, 3, 1.5)
PAIRS = {
    "generic": (GENERIC, OTHER),
    "distant": (GENERIC, random_gaussians(RNG, 1, 3, 4.0, 30.0)[0]),
    "identities": (origin(3), flat([1, 2, 0], np.eye(3))),
    "repeated": (origin(3), flat([1, 0, 1], np.diag([2, 2, 0.5]))),
    "equal means": (origin(3), flat([0, 0, 0], np.diag([3, 3, 1]))),
    "equal": (GENERIC, GENERIC),
    "equal at the origin": (origin(3), origin(3)),
    "compressed": tuple(random_gaussians(np.random.default_rng(1), 2, 20)),
    "compressed, with distant means": tuple(
        random_gaussians(np.random.default_rng(1), 2, 20, 0.5, 3.0)
    ),
    "univariate": (np.array([0.0, 1.0]), np.array([2.0, 0.5])),
    "batch": (random_gaussians(RNG, 2, 2)[:, None], random_gaussians(RNG, 3, 2)),
}


def gradients(function, *arrays):
    if gs.__name__.endswith("autograd"):
        import autograd

        return autograd.grad(lambda values: function(*values))(arrays)
    import torch

    tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
    return [each.numpy() for each in torch.autograd.grad(function(*tensors), tensors)]


def assert_gradients_match(method, arrays, bases, rng):
    """Compare with central differences along symmetric directions, in every argument."""
    weights = gs.array(rng.normal(size=tuple(method(*map(gs.array, arrays)).shape)))

    def scalar(*values):
        return gs.sum(weights * method(*values))

    for k, gradient in enumerate(gradients(scalar, *arrays)):
        assert gradient.shape == arrays[k].shape
        for _ in range(3):
            direction, h = random_vectors(rng, bases[k]), 1e-3
            values = [
                float(
                    scalar(
                        *[
                            gs.array(x + step * h * direction if i == k else x)
                            for i, x in enumerate(arrays)
                        ]
                    )
                )
                for step in (-2, -1, 1, 2)
            ]
            expected = np.dot([1, -8, 8, -1], values) / (12 * h)
            assert_allclose(np.sum(gradient * direction), expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", PAIRS)
def test_gradients_match_finite_differences(name, either_twin, rng):
    a, b = PAIRS[name]
    metric = metric_of(int(np.sqrt(a.shape[-1])))
    for method in (metric.squared_dist, metric.log):
        assert_gradients_match(method, (a, b), (a, b), rng)
    if not np.array_equal(a, b):
        assert_gradients_match(metric.dist, (a, b), (a, b), rng)
    else:
        assert not np.any(gradients(metric.dist, a, b))
    velocity = np.asarray(metric.log(b, a)) / (3 if name == "distant" else 1)
    bases = np.broadcast_to(a, velocity.shape)
    assert_gradients_match(metric.exp, (velocity, a), (bases, a), rng)
    assert_gradients_match(metric.inner_product, (velocity, b, a), (bases, b, a), rng)
    assert_gradients_match(metric.squared_norm, (velocity, a), (bases, a), rng)


@pytest.mark.parametrize("rate", [5, 14, 16])
def test_the_gradient_of_a_fast_exp_against_scipy(rate, either_twin):
    axes = np.array([[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]])
    stretch = symmetric_part(axes * [rate, -rate] @ axes.T)
    for entry, covector in enumerate(np.eye(4).reshape(4, 2, 2), start=2):
        (found,) = gradients(
            lambda v, entry=entry: metric_of(2).exp(v, origin(2))[entry], flat([0, 0], stretch)
        )
        expected = flat([0, 0], expm_frechet(stretch, symmetric_part(covector))[1])
        assert np.linalg.norm(found - expected) < 1e-7 * np.linalg.norm(expected)


def test_a_slight_gradient_of_log_keeps_its_digits(either_twin):
    start, end = from_the_origin([140, -7500], [6e5, 6e5]).points()
    in_end, in_start = metric_derivatives(start, end, 2).log
    found = gradients(lambda *ends: metric_of(2).log(*ends)[0], end, start)
    for gradient, expected in zip(found, (in_end[0], in_start[0]), strict=True):
        assert np.linalg.norm(gradient - expected) < 1e-9 * np.linalg.norm(expected)


def test_compositions_are_differentiable(rng):
    space = MultivariateNormals(3)
    metric, points = space.metric, random_gaussians(rng, 3, 3)
    assert_gradients_match(
        lambda a, b: metric.geodesic(a, b)(gs.array([0.3, 0.8])),
        (GENERIC, OTHER),
        (GENERIC, OTHER),
        rng,
    )
    assert_gradients_match(metric.dist_pairwise, (points,), (points,), rng)
    assert_gradients_match(metric.dist_broadcast, (points, OTHER[None]), (points, OTHER[None]), rng)
    assert_gradients_match(metric.dist_broadcast, (GENERIC, OTHER), (GENERIC, OTHER), rng)
    assert_gradients_match(
        lambda p: space.projection(space.point(*space.mean_cov(p))), (points,), (points,), rng
    )


@pytest.mark.parametrize(
    "values", [[2, -1, 0.5], [-1, -1, 2], [-1, 1, 1], [-3, -3, -3], [[-2, 1, 1], [1, 2, 3]]]
)
@pytest.mark.parametrize("turned", [False, True])
def test_projection_is_differentiable_at_invalid_points(values, turned, rng):
    axes = np.linalg.qr(rng.normal(size=(3, 3)))[0] if turned else np.eye(3)
    cov = (axes * np.array(values, float)[..., None, :]) @ axes.T
    point = flat(rng.normal(size=cov.shape[:-1]), cov)
    assert_gradients_match(
        MultivariateNormals(3).projection, (point,), (0 * point + origin(3),), rng
    )


def test_the_gradient_of_the_projection_changes_with_the_units(rng):
    space, std = MultivariateNormals(3), np.array([1e3, 1, 1e-6])
    units, weights = flat(std, np.outer(std, std)), rng.normal(size=12)
    point = flat([1, 2, 3], [[1, 0.9, 0.9], [0.9, 1, 0.6], [0.9, 0.6, 1]])
    assert_gradients_match(space.projection, (point,), (origin(3),), rng)

    def gradient_in(units):
        def function(p):
            return gs.sum(space.projection(p) * gs.array(weights / units))

        return gradients(function, point * units)[0] * units

    assert_allclose(gradient_in(units), gradient_in(np.ones(12)), rtol=1e-9)


def test_a_variance_on_the_floor_follows_only_the_largest():
    space, point = MultivariateNormals(3), flat([0, 0, 0], np.diag([0.0, -4.0, 0.0]))
    (gradient,) = gradients(lambda p: space.projection(p)[3], point)
    assert_allclose(gradient, flat([0, 0, 0], np.diag([0, -1e-10, 0])), atol=1e-25)
    assert not np.any(gradients(lambda p: gs.sum(space.projection(p)[3:]), np.zeros(12)))


def test_densities_and_stacked_covariances_keep_the_gradient(rng):
    space, x = MultivariateNormals(3), rng.normal(size=(4, 3))
    assert_gradients_match(lambda p: space.point_to_pdf(p)(x.tolist()), (GENERIC,), (GENERIC,), rng)
    assert isinstance(space.sample(GENERIC.tolist()), type(gs.array(GENERIC)))
    cov = pd.DataFrame(rng.normal(size=(20, 3))).groupby(np.arange(20) % 2).cov()
    (gradient,) = gradients(lambda mean: gs.sum(space.point(mean, cov)), np.zeros(3))
    assert_allclose(gradient, 2)


@pytest.mark.skipif(not gs.__name__.endswith("pytorch"), reason="torch.func is PyTorch's")
def test_a_density_passes_through_torch_func():
    import torch

    def density(point):
        return MultivariateNormals(1).point_to_pdf(point)(gs.array([[1.0]]))[0]

    # At one deviation from the mean, it rises with the mean by its own value, and is level in σ².
    expected = [np.exp(-0.5) / np.sqrt(2 * np.pi), 0]
    assert_allclose(torch.func.grad(density)(gs.array([0.0, 1.0])), expected, atol=1e-15)


def test_a_missing_derivative_is_an_error_and_not_a_zero():
    metric, other = metric_of(3), gs.array(OTHER)
    for function in (
        lambda p: gs.sum(metric.parallel_transport(other, p, end_point=other)),
        lambda p: kl_divergence(p, other),
        lambda p: metric_of(3, "projection").dist(p, other),
    ):
        with pytest.raises(NotImplementedError):
            gradients(function, GENERIC)
    with pytest.raises(NotImplementedError, match="first derivatives"):
        gs.autodiff.hessian(lambda p: metric.squared_dist(p, other))(gs.array(GENERIC))


def test_methods_take_and_return_the_backends_arrays(rng):
    space, points = MultivariateNormals(2), gs.array(random_gaussians(rng, 4, 2))
    metric, a, b, times = space.metric, points[:2], points[2:], gs.array([0.0, 1.0, 2.0, 3.0])
    path = metric.path(a, b, "moment")
    results = [
        *(
            method(a, b)
            for method in (
                metric.dist,
                metric.log,
                metric.exp,
                metric.norm,
                metric.approximate_log,
                metric.closest_neighbor_index,
                kl_divergence,
            )
        ),
        *(
            method(a)
            for method in (
                metric.christoffels,
                metric.dist_pairwise,
                metric.random_unit_tangent_vec,
                space.projection,
                space.belongs,
                space.is_tangent,
            )
        ),
        *metric.dist_bounds(a, b),
        metric.parallel_transport(a, a, end_point=b),
        metric.connect(a, b).velocity,
        metric.connect(a, b).proved_shortest,
        path(0.5),
        metric.path_length(lambda t: path(t)),
        space.point(*space.mean_cov(a)),
        TangentSpace(space).fit_transform(points),
        Recenter(space).fit_transform(points),
        fisher_mean(points, gs.eye(len(points)) + 1),
        FisherRegression(space).fit(times, points).predict(times),
        Gaussians().fit_transform(gs.array(rng.normal(size=(2, 9, 2)))),
    ]
    assert all(isinstance(result, type(points)) for result in results)
    means = [
        estimator.fit(points).estimate_
        for estimator in (FisherMean(space), FrechetMean(space, method="adaptive"))
    ]
    assert metric.dist(*means) < 1e-3


@pytest.mark.parametrize("make_space", [MultivariateNormals, stock_space])
def test_riemannian_regression(make_space, rng):
    if make_space is stock_space and gs.__name__.endswith("autograd"):
        pytest.skip(
            "the stock space's own to_tangent fails on autograd's arrays, whatever the metric"
        )
    space, times = make_space(2), gs.linspace(0.0, 1.0, 8)
    points = space.metric.geodesic(*gs.array(random_gaussians(rng, 2, 2, 0.7)))(times)
    model = GeodesicRegression(space, method="riemannian", initialization="frechet")
    model.set(tol=1e-12, max_iter=500).fit(times, points)
    assert gs.amax(space.metric.dist(model.predict(times), points)) < 1e-3


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Its line search probes huge steps.
@pytest.mark.xfail(
    gs.__name__.endswith("pytorch") and np.lib.NumpyVersion(scipy.__version__) >= "1.18.0",
    reason="geomstats hands SciPy a tensor as the loss, on its own spaces too",
    raises=AttributeError,
)
def test_regression_with_our_gradients_on_real_data():
    table, space = load_diabetes(scaled=False).data, MultivariateNormals(8)
    groups, times = np.array_split(np.argsort(table[:, 0]), 10), gs.linspace(0.0, 1.0, 10)
    points = Gaussians().fit_transform([table[rows, 2:] for rows in groups])

    def excess(data):
        model = GeodesicRegression(space, initialization="frechet").set(autodiff_jac=True)
        found, least = (
            each.fit(times, data).predict(times) for each in (model, FisherRegression())
        )
        return gs.sum(space.metric.squared_dist(found, data)) / gs.sum(
            space.metric.squared_dist(least, data)
        )

    assert 1 < excess(points) < 2  # It passes through invalid intercepts, and stops short.
    assert excess(Recenter().fit_transform(points)) < 1 + 1e-6


def test_gradients_are_finite_at_a_zero_vector_and_beside_an_infinite_point(rng):
    metric, lost = metric_of(3), np.full(12, np.inf)
    assert not np.any(gradients(metric.norm, np.zeros(12), GENERIC))
    assert_gradients_match(metric.norm, (OTHER, GENERIC), (GENERIC, GENERIC), rng)
    for method in (metric.dist, metric.squared_dist):
        assert_allclose(
            gradients(lambda x, method=method: gs.amin(method(x, [OTHER, lost])), GENERIC),
            gradients(lambda x, method=method: method(x, OTHER), GENERIC),
        )
    steps = np.stack([0.1 * OTHER, 1e4 * OTHER])
    with pytest.warns(RuntimeWarning, match="not representable"):
        found = gradients(lambda x: gs.amin(metric.dist(metric.exp(steps, x), OTHER)), GENERIC)
    assert_allclose(
        found, gradients(lambda x: metric.dist(metric.exp(steps[0], x), OTHER), GENERIC)
    )


def test_lists_beside_and_around_traced_values(rng):
    metric, other = metric_of(3), OTHER.tolist()
    for function in (
        lambda x: metric.geodesic(other, x)([0.3]),
        lambda x: metric.geodesic(x, other)(0.3),
        lambda x: metric.geodesic(x, initial_tangent_vec=(0.1 * OTHER).tolist())([0.3]),
        lambda x: metric.dist_broadcast([other] * 2, x),
        lambda x: metric.dist_broadcast(x, [other] * 2),
        lambda x: metric.dist_pairwise([x, other]),
        lambda x: metric.dist([x, origin(3)], other),
    ):
        assert_gradients_match(function, (GENERIC,), (GENERIC,), rng)


@pytest.mark.skipif(not gs.__name__.endswith("pytorch"), reason="these modes are PyTorch's")
def test_other_modes_of_pytorch_are_named_and_bfloat16_works():
    import torch
    from torch.autograd import forward_ad
    from torch.fx.experimental.proxy_tensor import make_fx

    metric, point = metric_of(3), torch.tensor(GENERIC)
    for start in (point, point.clone().requires_grad_()):
        with forward_ad.dual_level(), pytest.raises(NotImplementedError, match="Forward-mode"):
            metric.dist(forward_ad.make_dual(start, point), OTHER)
    for transform in (torch.func.grad, torch.func.vmap, torch.func.jacfwd):
        with pytest.raises(NotImplementedError, match=r"torch\.func"):
            transform(lambda x: metric.dist(x, OTHER).sum())(point[None])
    with pytest.raises(NotImplementedError, match="would record a constant"):
        make_fx(lambda x: metric.dist(x, OTHER))(point)
    coarse = torch.tensor(origin(3)).bfloat16().requires_grad_()
    metric.dist(coarse, OTHER).backward()
    assert_allclose(coarse.grad.double(), gradients(metric.dist, origin(3), OTHER)[0], rtol=0.01)


@pytest.mark.skipif(not gs.__name__.endswith("pytorch"), reason="autograd has no devices")
def test_each_gradient_comes_back_on_its_arguments_device():
    import torch

    pytest.importorskip("torch._lazy.ts_backend").init()
    space = MultivariateNormals(3)
    metric = space.metric
    for function in (
        metric.dist,
        metric.log,
        metric.exp,
        metric.norm,
        lambda a, b: metric.geodesic(a, b)([0.3, 0.8]),
        lambda a, b: metric.geodesic(a, initial_tangent_vec=b)(0.3),
        lambda a, b: metric.dist_pairwise([a, b, origin(3)]),
        lambda a, b: metric.dist_broadcast(a[None], b),
        lambda a, b: space.point(space.mean_cov(a)[0], space.mean_cov(b)[1]),
        lambda a, b: space.projection(a) * space.to_tangent(b, GENERIC),
    ):
        a = torch.tensor(GENERIC, device="lazy", requires_grad=True)
        b = torch.tensor(OTHER, device="lazy", requires_grad=True)
        function(a, b).sum().backward()
        assert a.grad.device.type == b.grad.device.type == "lazy"
        expected = gradients(lambda *each, f=function: f(*each).sum(), GENERIC, OTHER)
        assert_allclose([a.grad.cpu(), b.grad.cpu()], expected)


@pytest.mark.skipif(not gs.__name__.endswith("pytorch"), reason="autograd keeps no graph")
@pytest.mark.parametrize("method", ["dist", "log"])
def test_a_kept_result_holds_no_buffer_after_backward(method, rng):
    a, b = gs.array(random_gaussians(rng, 200, 20)).reshape(2, 100, -1).clone()
    function, kept, a = getattr(metric_of(20), method), [], a.clone().requires_grad_()
    function(a, b).sum().backward()
    tracemalloc.start()
    for _ in range(3):
        kept.append(function(a, b).sum())
        kept[-1].backward()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < b.numpy().nbytes


def test_the_backward_pass_of_a_distance_solves_nothing(monkeypatch):
    solves, solve = [], LiftedSolver._solve
    monkeypatch.setattr(LiftedSolver, "_solve", lambda *given: solves.append(1) or solve(*given))
    gradients(metric_of(3).dist, GENERIC, OTHER)
    assert len(solves) == 1


def test_the_torch_loss_works_under_this_backend():
    torch = pytest.importorskip("torch")
    from geomstats_mvn.torch import dist

    ends = [
        torch.distributions.MultivariateNormal(*map(torch.tensor, parts(x)))
        for x in (GENERIC, OTHER)
    ]
    assert_allclose(dist(*ends), metric_of(3).dist(GENERIC, OTHER), rtol=1e-9)


@pytest.mark.parametrize("restarts", [True, False])
def test_the_derivative_of_log_is_that_of_the_rival_that_was_returned(restarts, rng):
    a, b = origin(2), flat([770, 33], np.diag([4800, 3.3e-4]))
    metric = metric_of(2, LiftedSolver(restarts=restarts))
    assert round(float(metric.dist(gs.array(a), gs.array(b))), 1) == (18.8 if restarts else 19.0)
    assert_gradients_match(lambda end: metric.log(end, gs.array(a)), (b,), (b,), rng)


def test_log_has_its_derivative_with_another_solver(rng):
    assert_gradients_match(metric_of(3, "shooting").log, (OTHER, GENERIC), (OTHER, GENERIC), rng)


def test_log_has_its_derivative_while_a_special_case_is_registered(request, rng):
    remove = register_special_case("never", lambda mean, _: np.zeros(len(mean), bool), np.add)
    request.addfinalizer(remove)
    assert_gradients_match(metric_of(3).log, (OTHER, GENERIC), (OTHER, GENERIC), rng)
