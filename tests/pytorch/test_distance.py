"""The distance between PyTorch's distributions."""

import io
import tracemalloc

import high_precision
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import flat, half_plane_distance, metric_of, parts, run_python

torch = pytest.importorskip("torch")
from torch.distributions import (
    Independent,
    Laplace,
    LowRankMultivariateNormal,
    MultivariateNormal,
    Normal,
)
from torch_support import KINDS, jit_trace, parameters, saved_bytes

from geomstats_mvn import MultivariateNormals, MVNFisherMetric
from geomstats_mvn.torch import _distance, dist, squared_dist
from geomstats_mvn.torch._numeric import calls


def point_of(p):
    cov = torch.diag_embed(p.variance) if isinstance(p, Independent) else p.covariance_matrix
    return flat(p.mean.detach(), cov.detach())


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("second", KINDS)
def test_any_mix_gives_the_metrics_distance_and_passes_gradcheck(first, second, either_twin, rng):
    def pair(*values):
        return KINDS[first](*values[:2]), KINDS[second](*values[2:])

    values = parameters(rng, (2, 1), 3) + parameters(rng, (3,), 3)
    expected = metric_of(3).dist(*map(point_of, pair(*values)))
    assert_allclose(dist(*pair(*values)).detach(), expected, rtol=1e-9, strict=True)
    with torch.no_grad():
        assert_allclose(squared_dist(*pair(*values)), expected**2, rtol=1e-9)
    assert torch.autograd.gradcheck(lambda *each: dist(*pair(*each)), values, fast_mode=True)


@pytest.mark.parametrize("kind", ["diagonal", "triangular"])
@pytest.mark.parametrize(("size", "reach"), [(0.2, 1), (1.5, 5), (0.3, 1e6)])
def test_compressed_gradients_are_the_logarithms_at_both_ends(kind, size, reach, either_twin, rng):
    d, metric = 14, metric_of(14)
    ends = [
        KINDS[kind](reach * mean, free)
        for mean, free in (
            parameters(rng, (5,), d, size / (1 + (kind != "diagonal"))) for _ in "pq"
        )
    ]
    for here, there in (ends, ends[::-1]):
        root = here.base_dist.scale if kind == "diagonal" else here.scale_tril
        mean = here.base_dist.loc if kind == "diagonal" else here.loc
        of_mean, of_root = torch.autograd.grad(squared_dist(*ends).sum(), [mean, root])
        shift, stretch = parts(metric.log(point_of(there), point_of(here)))
        lower = (torch.diag_embed(root) if kind == "diagonal" else root).detach().numpy()
        precision = np.linalg.inv(parts(point_of(here))[1])
        assert_allclose(
            of_mean[:, None].numpy() @ lower, -2 * shift[:, None] @ precision @ lower, atol=1e-6
        )
        expected = np.tril(-2 * precision @ stretch @ precision @ lower)
        expected = np.einsum("nii->ni", expected) if kind == "diagonal" else expected
        assert_allclose(of_root, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [2, 9])
@pytest.mark.parametrize("equal", ["all", "means", "scales"])
def test_gradients_at_coincidences(kind, d, equal, either_twin, rng):
    mean, free = parameters(rng, (), d)
    other = parameters(rng, (), d)
    ends = {"all": (mean, free), "means": (mean, other[1]), "scales": (other[0], free)}[equal]
    q = KINDS[kind](*[each.detach().clone() for each in ends])
    assert torch.autograd.gradcheck(
        lambda *each: squared_dist(KINDS[kind](*each), q), (mean, free), fast_mode=True
    )
    distance = dist(KINDS[kind](mean, free), q)
    gradient = torch.cat([each.ravel() for each in torch.autograd.grad(distance, (mean, free))])
    assert gradient.isfinite().all() and (equal != "all" or not (distance or gradient.any()))


def test_a_normal_is_univariate_element_by_element(rng):
    mean, std = torch.tensor(rng.normal(size=(4, 3))), torch.tensor(rng.uniform(0.1, 9, 3))
    expected = half_plane_distance(mean.numpy(), std.numpy(), 1.0)
    assert_allclose(dist(Normal(mean, std), Normal(0.0, 1.0)), expected, rtol=1e-10)
    one = MultivariateNormal(torch.zeros(1), torch.eye(1))
    assert_allclose(dist(Normal(mean, std), one), expected, rtol=1e-10)
    assert dist(Normal(mean[:0], std), one).shape == (0, 3)


def test_thousands_of_diagonal_variables_need_no_square_matrix(either_twin, rng):
    # Sixty-four copies of each of 64 variables merge into one by a rotation.
    mean, log_std = rng.normal(size=(2, 64)) * [[0.1], [0.5]]
    merged = metric_of(64).squared_dist(
        flat(0 * mean, np.eye(64)), flat(8 * mean, np.diag(np.exp(2 * log_std)))
    )
    loc, scale = (
        torch.tensor(np.tile(each, 64), requires_grad=True) for each in (mean, np.exp(log_std))
    )
    tracemalloc.start()
    found = squared_dist(
        Independent(Normal(0 * loc.detach(), 1.0), 1), Independent(Normal(loc, scale), 1)
    )
    found.backward()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 4096**2 and loc.grad.isfinite().all()
    assert_allclose(found.detach(), merged + 126 * log_std @ log_std, rtol=1e-10)


def test_factors_whose_products_are_singular(rng):
    root = torch.tensor(
        np.tril(rng.normal(size=(32, 32)), -1) + 0.3 * np.eye(32), dtype=torch.float32
    )
    p, q = (MultivariateNormal(torch.zeros(32), scale_tril=each * root) for each in (1, 4))
    assert np.linalg.cond(root.double()) > 1e9
    assert_allclose(dist(p, q), 8 * np.log(4), rtol=1e-6)
    thin = [
        LowRankMultivariateNormal(
            torch.zeros(3).double(), torch.ones(3, 1).double(), torch.full((3,), each).double()
        )
        for each in (2.0**-70, 2.0**-68)
    ]
    assert_allclose(dist(*thin), np.log(4), rtol=1e-4)


@pytest.mark.parametrize("d", [64, 128])
def test_a_doubled_root_is_exact_whatever_its_condition(d, either_twin, rng):
    roots = np.eye(d) / 2 + np.tril(rng.normal(size=(d, d)), -1) * np.c_[[1, 1e-3]][..., None]
    assert np.linalg.cond(roots[0]) > 1e15 and np.linalg.cond(roots[1]) < 2
    ends = torch.tensor(2 * roots, requires_grad=True)
    p, q = (
        MultivariateNormal(torch.zeros(d), scale_tril=each) for each in (torch.tensor(roots), ends)
    )
    found = squared_dist(p, q)
    found.sum().backward()
    assert_allclose(found.detach(), 2 * d * np.log(2) ** 2, rtol=1e-12)
    assert_allclose(ends.grad.diagonal(dim1=1, dim2=2)[1], 4 * np.log(2), rtol=1e-10)


@pytest.mark.parametrize(("noise", "rtol"), [(1e-10, 1e-11), (1e-13, 1e-8)])
def test_an_ill_conditioned_map_keeps_the_distance(noise, rtol, rng):
    d, times = 24, np.linspace(0, 1, 24)
    smooth_process = np.exp(-((times[:, None] - times) ** 2)) + noise * np.eye(d)
    root = torch.tensor(np.linalg.cholesky(smooth_process))
    ratio = torch.tensor(np.eye(d) + 0.3 * np.tril(rng.normal(size=(20, d, d)), -1))
    p, q = (MultivariateNormal(torch.zeros(d), scale_tril=each) for each in (root, root @ ratio))
    expected = 2**0.5 * torch.linalg.svdvals(ratio).log().norm(dim=-1)
    assert_allclose(dist(p, q), expected, rtol=rtol)


def test_a_distant_pair_against_mpmath(rng):
    p, q = (
        KINDS["triangular"](300 * mean, free)
        for mean, free in (parameters(rng, (), 2, 1.5) for _ in "pq")
    )
    assert_allclose(
        dist(p, q).detach(), high_precision.connect(point_of(p), point_of(q), 2)[0], rtol=1e-9
    )


@pytest.mark.parametrize("kind", ["diagonal", "triangular"])
def test_float32_is_right_to_its_last_digits_also_under_autocast(kind, rng):
    values = parameters(rng, (6,), 20, 0.2, torch.float32) + parameters(
        rng, (6,), 20, 0.2, torch.float32
    )
    results = []
    for cast in (torch.Tensor.float, torch.Tensor.double):
        p, q = KINDS[kind](*map(cast, values[:2])), KINDS[kind](*map(cast, values[2:]))
        with torch.autocast("cpu"):
            found = dist(p, q)
        assert found.dtype == cast(values[0]).dtype
        results.append(
            torch.cat([found.detach(), *map(torch.ravel, torch.autograd.grad(found.sum(), values))])
        )
    assert_allclose(*results, rtol=1e-6, atol=2e-6)
    coarse = Normal(torch.ones(2).bfloat16(), torch.ones(2).bfloat16())
    assert dist(coarse, coarse).dtype == torch.bfloat16


def gradients_from_the_origin(mean, std, dtype, needed=(0, 1, 2, 3)):
    fields = [torch.tensor(each, dtype=dtype) for each in (0 * mean, 1 + 0 * std, mean, std)]
    learnt = [fields[k].requires_grad_() for k in needed]
    p, q = Independent(Normal(*fields[:2]), 1), Independent(Normal(*fields[2:]), 1)
    return np.array(torch.autograd.grad(squared_dist(p, q).sum(), learnt), dtype=float)


@pytest.mark.parametrize("needed", [(3,), (1, 3)])
def test_a_float32_gradient_does_not_suffer_from_asking_for_another(needed, either_twin):
    mean, std = np.array([[683.6717, -298.2554], [2.04115, 0.4408]], np.float32).astype(float)
    _, back = high_precision.connect(flat(mean, np.diag(std**2)), flat([0, 0], np.eye(2)), 2)
    found = gradients_from_the_origin(mean, std, torch.float32, needed)[-1]
    assert_allclose(found, -2 * parts(back)[1].diagonal() / std**3, rtol=2e-7)


@pytest.mark.parametrize("d", [2, 4, 24])
def test_each_float32_gradient_is_accurate_by_itself(d, either_twin, rng):
    n = 2400 // d
    mean = rng.normal(size=(n, d)) * np.logspace(-1, 3, n)[:, None] / d**0.5
    std = np.exp(rng.uniform(-1.5, 1.5, (n, d)) + rng.uniform(-4, 4, (n, 1)))
    mean, std = np.array([mean, std], np.float32).astype(float)
    found = gradients_from_the_origin(mean, std, torch.float32)
    # Each end's gradient in float64, from a solve that starts there.
    at_start, at_end = (
        gradients_from_the_origin(mean, std, torch.float64, each) for each in ((0, 1), (2, 3))
    )
    expected = np.vstack([at_start, at_end])
    errors = np.linalg.norm(found - expected, axis=-1) / np.linalg.norm(expected, axis=-1)
    assert errors.max() < 1e-6


@pytest.mark.parametrize("first", ["diagonal", "covariance"])
@pytest.mark.parametrize("second", ["diagonal", "low rank"])
@pytest.mark.parametrize("kept", [0, 10**6])
def test_a_table_in_blocks_equals_its_pairs(first, second, kept, monkeypatch, rng):
    values = parameters(rng, (9, 1), 3) + parameters(rng, (5,), 3)
    p, q, weights = KINDS[first](*values[:2]), KINDS[second](*values[2:]), torch.rand(9, 5)

    def outcome(p, q):
        found = dist(p, q)
        gradients = torch.autograd.grad((weights * found).sum(), values, retain_graph=True)
        return torch.cat([each.detach().ravel() for each in (found, *gradients)])

    expected = outcome(p.expand([9, 5]), q.expand([9, 5]))
    monkeypatch.setattr(_distance, "_MAX_KEPT_BYTES", kept)
    monkeypatch.setattr(calls, "_SUMMED_BYTES", 0)
    assert_allclose(outcome(p, q), expected, rtol=1e-8, atol=1e-9)
    gradient_bytes = 45 * 4 * 3 * 8  # At least, if each pair's gradients are kept.
    assert (saved_bytes(lambda: squared_dist(p, q)) > gradient_bytes) == bool(kept)


def test_a_doubt_in_a_later_block_has_its_own_index(monkeypatch):
    monkeypatch.setattr(_distance, "_MAX_KEPT_BYTES", 0)
    monkeypatch.setattr(calls, "_SUMMED_BYTES", 0)
    std = torch.ones(20, 3, 2).double()
    std[17] = torch.tensor([1e-10, 1e10])
    std.requires_grad_()
    with pytest.warns(RuntimeWarning, match=r"at index \(17, 0\).*\(3 such in all"):
        found = dist(
            Independent(Normal(0.0, std), 1), Independent(Normal(torch.ones(3, 2), 1.0), 1)
        )
    with pytest.warns(RuntimeWarning, match=r"gradient at index \(17, 0\).*\(3 such in all"):
        found.sum().backward()


@pytest.mark.parametrize("kind", ["diagonal", "triangular"])
def test_a_kept_loss_holds_no_buffer_after_backward(kind, rng):
    values, kept = parameters(rng, (50,), 40, 0.1) + parameters(rng, (50,), 40, 0.1), []
    for step in range(4):
        if step == 1:
            tracemalloc.start()
        kept.append(dist(KINDS[kind](*values[:2]), KINDS[kind](*values[2:])))
        kept[-1].sum().backward()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 50 * 40 * 3 * 8  # The diagonal gradients of one step.
    with pytest.raises(RuntimeError, match="already been freed"):
        kept[0].sum().backward()


def test_a_call_under_inference_mode_costs_later_ones_no_gradient():
    cov = torch.eye(2, requires_grad=True)
    p, q = (
        MultivariateNormal(torch.zeros(2), cov),
        MultivariateNormal(torch.zeros(2), 4 * torch.eye(2)),
    )
    with torch.inference_mode():
        dist(p, q)
    squared_dist(p, q).backward()
    assert_allclose(cov.grad, -np.log(4) * np.eye(2), atol=1e-6)


def test_autocast_gives_float32_and_plain_float16_warns_of_overflow():
    p, q = (
        Independent(Normal(torch.zeros(4096).half(), torch.tensor(std).half()), 1)
        for std in (1, 32)
    )
    with torch.autocast("cpu", torch.float16):
        found = squared_dist(p, q)
    assert found.dtype == torch.float32
    assert_allclose(found, 2 * 4096 * np.log(32) ** 2, rtol=1e-6)
    with pytest.warns(RuntimeWarning, match="overflows float16"):
        squared_dist(p, q)


def test_any_number_of_event_axes(rng):
    mean, std = torch.tensor(rng.uniform(0.5, 2, (2, 5, 2, 3, 4)))
    prior = Independent(Normal(torch.zeros(2, 3, 4), 1.0), 3)
    expected = metric_of(24).dist(
        flat(mean.flatten(1), torch.diag_embed(std.flatten(1) ** 2)), flat(np.zeros(24), np.eye(24))
    )
    for p in (Independent(Normal(mean, std), 3), Independent(Independent(Normal(mean, std), 1), 2)):
        assert_allclose(dist(p, prior), expected, rtol=1e-9)
    with pytest.raises(ValueError, match="event shape"):
        dist(Independent(Normal(mean.mT, std.mT), 3), prior)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("gradients", [False, True])
def test_both_routes_answer_extreme_scales_with_one_warning(full, gradients, either_twin):
    std = torch.tensor([1e-10, 1e10], dtype=torch.float64, requires_grad=gradients)
    p, q = (
        MultivariateNormal(torch.zeros(2).double(), scale_tril=each.diag())
        if full
        else Independent(Normal(0.0, each), 1)
        for each in (std, 1 / std)
    )
    with pytest.warns(RuntimeWarning, match=r"\(1 such in all") as caught:
        assert_allclose(dist(p, q).detach(), 2 * np.log(1e20))
    assert len(caught) == 1
    with pytest.warns(RuntimeWarning, match=r"\(1 such in all"):
        assert_allclose(metric_of(2).dist(point_of(p), point_of(q)), 2 * np.log(1e20))


@pytest.mark.skipif(not hasattr(torch.serialization, "safe_globals"), reason="an older PyTorch")
def test_torch_load_can_allow_our_classes():
    buffer, allowed = io.BytesIO(), [MultivariateNormals, MVNFisherMetric]
    torch.save(MultivariateNormals(1), buffer)
    buffer.seek(0)
    with torch.serialization.safe_globals(allowed):
        space = torch.load(buffer, weights_only=True)
    assert_allclose(space.metric.dist([0, 1], [0, 4]), np.log(4) / np.sqrt(2))


def test_a_jit_trace_solves_for_new_values():
    def function(mean):
        return dist(Normal(mean, 1.0, validate_args=False), Normal(0.0, 2.0, validate_args=False))

    found = jit_trace(function, torch.ones(2))(torch.tensor([3.0, 4.0]))
    assert_allclose(found, half_plane_distance(np.array([3, 4]), 1, 2), rtol=1e-6)


def test_bad_input_is_named():
    zeros, good = torch.zeros(3, 2), Independent(Normal(torch.zeros(2), 1.0), 1)
    bad, loose = torch.tensor([[1, 1], [1, 1], [1, 0.0]]), {"validate_args": False}
    for q, error, message in [
        (
            Independent(Normal(zeros, bad, **loose), 1),
            ValueError,
            r"q.scale at index \(2, 1\) is 0",
        ),
        (
            Independent(Normal(bad / bad, 1.0, **loose), 1),
            ValueError,
            r"q.loc at index \(2, 1\) is nan",
        ),
        (
            MultivariateNormal(zeros, scale_tril=torch.diag_embed(bad), **loose),
            ValueError,
            r"scale_tril at index \(2, 1\)",
        ),
        (Normal(zeros, 1.0), ValueError, "p has 2 variables, and q has 1"),
        (Independent(MultivariateNormal(zeros, torch.eye(2)), 1), ValueError, "q has 6"),
        (Independent(Laplace(zeros, 1.0), 1), TypeError, "Laplace"),
        (zeros, TypeError, "q is of the kind Tensor"),
    ]:
        with pytest.raises(error, match=message):
            dist(good, q)
    with pytest.raises(ValueError, match="do not broadcast"):
        dist(good.expand([2]), good.expand([3]))


def test_a_compiled_model_trains():
    model, inputs = torch.nn.Linear(3, 4), torch.randn(16, 3)
    target, optimiser = (
        Independent(Normal(inputs[:, :2], 0.5), 1),
        torch.optim.SGD(model.parameters(), 0.1),
    )

    @torch.compile(backend="aot_eager")
    def loss():
        mean, log_std = model(inputs).chunk(2, dim=1)
        return squared_dist(Independent(Normal(mean, log_std.exp()), 1), target).mean()

    for _ in range(60):
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()
    assert loss() < 1e-3


@pytest.mark.sweep
def test_importing_leaves_torch_alone():
    code = """
import sys, geomstats_mvn, geomstats_mvn.learning
assert "torch" not in sys.modules
import torch
def settings():
    return torch.get_default_dtype(), torch.get_num_threads(), torch.get_rng_state().tolist()
before = settings()
import geomstats_mvn.torch
p = torch.distributions.Normal(0.0, 1.0)
print(geomstats_mvn.torch.dist(p, p).dtype, settings() == before)
"""
    assert run_python(code) == "torch.float32 True"
