"""The values of the loss's second derivatives, and the refusal of third ones."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import bisect
from support import flat, metric_of

torch = pytest.importorskip("torch")
from torch import func
from torch.autograd.functional import hessian, vhp
from torch.distributions import (
    Independent,
    LowRankMultivariateNormal,
    MultivariateNormal,
    Normal,
    kl_divergence,
)
from torch_support import ALL_KINDS, KINDS, parameters

from benchmarks.derivatives.exact import loss_derivatives
from benchmarks.derivatives.families import from_the_origin
from geomstats_mvn import LiftedSolver
from geomstats_mvn.torch import dist, squared_dist


def joined(tensors):
    return torch.cat([tensor.detach().ravel() for tensor in tensors]).numpy()


def assert_near(found, expected, rtol=1e-6):
    assert np.linalg.norm(found - expected) <= rtol * np.linalg.norm(expected)


def diagonal(mean, std):
    return Independent(Normal(mean, std), 1)


def diagonal_as_full(mean, std):
    return MultivariateNormal(mean, scale_tril=torch.diag_embed(std))


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("second", KINDS)
def test_any_mix_passes_gradgradcheck(first, second, rng):
    def loss(*values):
        return dist(KINDS[first](*values[:2]), KINDS[second](*values[2:]))

    values = parameters(rng, (2, 1), 3) + parameters(rng, (3,), 3)
    assert torch.autograd.gradgradcheck(loss, values, atol=1e-7, rtol=1e-6, fast_mode=True)


@pytest.mark.parametrize("kind", ALL_KINDS)
@pytest.mark.parametrize("d", [2, 12])
def test_at_equal_gaussians_the_hessian_is_that_of_twice_kl(kind, d, either_twin, rng):
    def product(loss):
        def total(*values):
            return loss(ALL_KINDS[kind](*values[:2]), ALL_KINDS[kind](*values[2:])).sum()

        return joined(vhp(total, (*ends, *ends), tuple(direction))[1])

    ends = parameters(rng, (5,), d, 0.3)
    direction = parameters(rng, (5,), d) + parameters(rng, (5,), d)
    assert_near(product(squared_dist), 2 * product(kl_divergence))


@pytest.mark.parametrize("build", [diagonal, diagonal_as_full])
@pytest.mark.parametrize(
    "pair",
    [
        (0.3, 1.0, 1.0, 2.0),
        (1e9, 1e-3, 1e9 + 1e-3, 2e-3),
        (0.0, 1e-40, 3e-40, 1e-41),
        (0.0, 1.0, 1e6, 1.0),
        (0.0, 1.0, 1.0, 1e-9),
    ],
)
def test_a_univariate_hessian_in_any_units_against_mpmath(build, pair, either_twin):
    units = np.array([pair[1], pair[1], pair[3], pair[3]])

    def closed_form(*steps):
        a, s, b, t = (
            mp.mpf(x) + step * unit for x, step, unit in zip(pair, steps, units, strict=True)
        )
        return 8 * mp.asinh(mp.sqrt(((a - b) ** 2 / 2 + (s - t) ** 2) / (4 * s * t))) ** 2

    orders = np.eye(4, dtype=int)
    with mp.workdps(60):
        expected = [
            [mp.diff(closed_form, [0] * 4, (i + j).tolist()) for j in orders] for i in orders
        ]
    found = hessian(
        lambda x: squared_dist(build(x[0:1], x[1:2]), build(x[2:3], x[3:4])),
        torch.tensor(pair, dtype=torch.float64),
    )
    assert_near(found.numpy() * np.outer(units, units), np.array(expected, dtype=float))


def hessian_in_the_mean(build, mean, std, dtype):
    mean, std = torch.tensor(mean, dtype=dtype), torch.tensor(std, dtype=dtype)
    start = build(torch.zeros_like(mean), torch.ones_like(std))
    return hessian(lambda mean: squared_dist(start, build(mean, std)), mean).double().numpy()


@pytest.mark.parametrize("build", [diagonal, diagonal_as_full])
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
@pytest.mark.parametrize(
    ("gap", "expected"), [(300, 3.189125757e-4), (1000, 3.345741476e-5), (10000, 4.261177726e-7)]
)
def test_a_gap_in_one_variable_leaves_the_step_in_another_alone(
    build, dtype, gap, expected, either_twin
):
    found = hessian_in_the_mean(build, [0, gap], [gap / 10, 1], dtype)
    assert_allclose(found[0, 0], expected, rtol=1e-7 if dtype == torch.float64 else 1e-5)


@pytest.mark.parametrize("mean", [[10, 1e4], [3e6, -4e6]])
def test_distant_means_have_a_hessian_and_no_tie(mean, either_twin):
    expected = loss_derivatives(from_the_origin(mean, [1000, 1])).hessian[6:8, 6:8]
    for build in (diagonal, diagonal_as_full):
        assert_allclose(hessian_in_the_mean(build, mean, [1000, 1], torch.float64), expected, 1e-6)


def test_a_product_that_rounding_spoils_gets_a_warning_without_a_tie():
    start = MultivariateNormal(torch.zeros(2).double(), torch.eye(2).double())
    root = torch.tensor([[2.0, 0.0], [5.0, 1e-6]], dtype=torch.float64)

    def loss(root):
        return squared_dist(start, MultivariateNormal(torch.ones(2).double(), scale_tril=root))

    with pytest.warns(RuntimeWarning, match="second derivative may be inaccurate"):
        vhp(loss, root, torch.tensor([[1.0, 0.0], [0.0, 0.0]], dtype=torch.float64))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("equal_scales", [False, True])
def test_a_product_that_vanishes_needs_no_warning(kind, equal_scales, rng):
    """Between equal means, the gradient in one's mean does not depend on the other's scale."""
    mean, free = (each.detach() for each in parameters(rng, (), 4))
    other = free if equal_scales else free.flip(0)

    def gradient(moved):
        return func.grad(lambda x: squared_dist(KINDS[kind](x, free), KINDS[kind](mean, moved)))(
            mean
        )

    assert func.jacfwd(gradient)(other).abs().max() < 1e-9


@pytest.mark.parametrize("size", [0.1, 1.0])
def test_compressed_products_against_extrapolated_gradients(size, either_twin, rng):
    def gradient(x):
        return func.grad(loss)(x)

    def loss(x):
        return squared_dist(diagonal(x[0], x[1].exp()), diagonal(x[2], x[3].exp())).sum()

    def difference(step):
        return (gradient(x + step * v) - gradient(x - step * v)) / (2 * step)

    x, v = torch.tensor(rng.normal(size=(2, 4, 3, 24)))
    x = size * x
    expected = ((4 * difference(1e-3) - difference(2e-3)) / 3).numpy()
    assert_near(vhp(loss, x, v)[1].numpy(), expected)
    assert_near(vhp(loss, x.float(), v.float())[1].numpy(), expected, rtol=1e-4)


def test_an_ill_conditioned_map_keeps_the_hessian(rng):
    d, times = 8, np.linspace(0, 1, 8)
    smooth_process = np.exp(-((times[:, None] - times) ** 2)) + 1e-12 * np.eye(d)
    mixing = torch.tensor(np.linalg.cholesky(smooth_process) * np.logspace(-9, 9, d)[:, None])

    def product(matrix):
        def mapped(mean, free):
            root = KINDS["triangular"](mean, free).scale_tril
            return MultivariateNormal(matrix @ mean, scale_tril=matrix @ root)

        def loss(*values):
            return squared_dist(mapped(*values[:2]), mapped(*values[2:]))

        return joined(vhp(loss, tuple(values), tuple(direction))[1])

    values = parameters(rng, (), d, 0.3) + parameters(rng, (), d, 0.3)
    direction = parameters(rng, (), d) + parameters(rng, (), d)
    assert_near(product(mixing), product(torch.eye(d).double()))


def test_a_low_rank_factor_of_zero_has_a_hessian():
    # Σ = I + w wᵀ, so against 4 I the loss is log((1 + |w|²) / 4)² / 2 plus a constant.
    zeros, ones = torch.zeros(2).double(), torch.ones(2).double()

    def loss(w):
        return squared_dist(
            LowRankMultivariateNormal(zeros, w[:, None], ones), diagonal(zeros, 2 * ones)
        )

    assert_allclose(hessian(loss, zeros), -2 * np.log(4) * np.eye(2), atol=1e-9)


@pytest.mark.parametrize("build", [diagonal, diagonal_as_full])
def test_a_product_is_linear_at_any_scale_and_keeps_nan_to_its_pair(build, rng):
    x, v = torch.tensor(rng.uniform(0.5, 2, (2, 4, 3, 2)))

    def product(direction):
        return vhp(lambda x: squared_dist(build(*x[:2]), build(*x[2:])).sum(), x, direction)[1]

    for scale in (1e-200, 1e200):
        assert_allclose(product(scale * v) / scale, product(v), atol=1e-9)
    spoilt = v.clone()
    spoilt[0, 0, 0], spoilt[:, 1] = np.nan, 0.0
    found = product(spoilt)
    assert found[:, 0].isnan().all() and not found[:, 1].any()
    assert_allclose(found[:, 2], product(v)[:, 2], atol=1e-9)


def by_backward(function):
    def derivative(x):
        return torch.autograd.grad(function(x), x, create_graph=True)[0]

    return derivative


def by_jvp(function):
    return lambda x: func.jvp(function, (x,), (torch.ones_like(x),))[1]


@pytest.mark.parametrize(
    "derivatives",
    [
        (by_backward, by_backward, by_backward),
        *[
            (a, b, c)
            for a in (func.grad, by_jvp)
            for b in (func.grad, by_jvp)
            for c in (func.grad, by_jvp)
        ],
    ],
)
def test_a_third_derivative_is_refused(derivatives):
    def function(mean):
        return squared_dist(Normal(mean, 1.0, validate_args=False), Normal(0.0, 2.0))

    for differentiate in derivatives:
        function = differentiate(function)
    with pytest.raises(NotImplementedError, match="third"):
        function(torch.tensor(1.0, requires_grad=True))


@pytest.mark.sweep
@pytest.mark.skipif(torch.__version__ < "2.7", reason="It cannot compile forward mode.")
@pytest.mark.parametrize("third", [by_jvp, func.jacfwd, func.jacrev, by_backward])
def test_a_compiled_third_derivative_is_refused_and_leaves_forward_mode_working(third):
    if third is func.jacfwd and torch.__version__ >= "2.16":
        pytest.skip("compiling one jacfwd within another can break this PyTorch, with KL too")

    def function(mean):
        p, q = Normal(mean, 1.0, validate_args=False), Normal(0.0, 2.0, validate_args=False)
        return squared_dist(p, q)

    torch.compiler.reset()
    mean = torch.tensor(1.0, requires_grad=True)
    with pytest.raises(NotImplementedError, match="third"):
        if third is by_backward:
            torch.compile(func.hessian(function), backend="aot_eager")(mean).backward()
        else:
            torch.compile(third(func.hessian(function)), backend="aot_eager")(mean.detach())
    assert by_jvp(torch.sin)(torch.zeros(())) == 1


def test_dist_warns_that_it_has_no_second_derivative_at_equal_gaussians():
    def loss(mean):
        return (dist(Normal(mean, 1.0), Normal(0.0, 1.0)) ** 2).sum()

    with pytest.warns(RuntimeWarning, match="p equals q at index 1.*Use squared_dist"):
        vhp(loss, torch.tensor([1.0, 0.0]), torch.ones(2))


@pytest.mark.parametrize("build", [diagonal, diagonal_as_full])
def test_a_product_across_a_tie_of_two_geodesics_gets_a_warning(build):
    mean, std = np.array([770.0, 33.0]), np.sqrt([4800, 3.3e-4])

    def turns_a_corner(scale):
        ends = flat([0, 0], np.eye(2)), flat(scale * mean, np.diag(std**2))
        straight = metric_of(2, LiftedSolver(restarts=False)).dist(*ends)
        return 1 if metric_of(2).dist(*ends) < straight - 1e-8 else -1

    def second_derivative(scale):
        def loss(scale):
            start = build(torch.zeros(2).double(), torch.ones(2).double())
            return squared_dist(start, build(scale * torch.tensor(mean), torch.tensor(std)))

        return hessian(loss, torch.tensor(scale, dtype=torch.float64)).item()

    tie = bisect(turns_a_corner, 1, 10, xtol=1e-7)
    with pytest.warns(RuntimeWarning, match="tie for the shortest"):
        second_derivative(tie)
    assert abs(second_derivative(0.99 * tie)) < 200 and abs(second_derivative(1.01 * tie)) < 200


def test_a_product_with_the_hessian_has_a_forward_derivative_in_its_direction(rng):
    def product(loss, direction):
        gradient = func.grad(lambda x: loss(diagonal(*x), diagonal(*start)))
        return func.jvp(gradient, (start,), (direction,))[1]

    start = torch.tensor(rng.uniform(0.5, 2, (2, 3)))
    direction, change = torch.tensor(rng.normal(size=(2, 2, 3)))
    _, found = func.jvp(lambda v: product(squared_dist, v), (direction,), (change,))
    assert_near(found.numpy(), 2 * product(kl_divergence, change).numpy())
