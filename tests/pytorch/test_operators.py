"""The operators as PyTorch sees them: its own checks, what they save, and their errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import half_plane_distance

torch = pytest.importorskip("torch")
from torch import func
from torch.distributions import (
    Independent,
    LowRankMultivariateNormal,
    MultivariateNormal,
    Normal,
    kl_divergence,
)
from torch.utils.checkpoint import checkpoint
from torch_support import KINDS, LOOSE, jit_trace, parameters, saved_bytes

from geomstats_mvn import ConvergenceError
from geomstats_mvn.torch import _distance, dist, squared_dist
from geomstats_mvn.torch._numeric import calls

SCALE_SHAPES = {"diagonal": (3,), "triangular": (3, 3), "low_rank": (3, 2)}


@pytest.mark.parametrize("name", ["solve", "summed_gradients", "hessian_product"])
@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("diagonal", "triangular"),
        pytest.param("diagonal", "diagonal", marks=pytest.mark.sweep),
        pytest.param("low_rank", "triangular", marks=pytest.mark.sweep),
    ],
)
def test_opcheck(name, start, end, rng):
    def tensor(shape, requires_grad=True):
        return torch.tensor(rng.uniform(0.5, 2, shape), requires_grad=requires_grad)

    shapes = [(2, 1, 3), (2, 1, *SCALE_SHAPES[start]), (4, 3), SCALE_SHAPES[end]]
    # A product with the Hessian has no derivative in the fields.
    fields = [tensor(shape, name != "hessian_product") for shape in shapes]
    others = {
        "solve": [],
        "summed_gradients": [tensor((2, 4))],
        "hessian_product": [tensor(shapes[0]), None, None, tensor(shapes[3])],
    }
    settings = f"{start} 1 {end} 1 torch.float64 dist"
    operator = getattr(torch.ops.geomstats_mvn, name).default
    outcomes = torch.library.opcheck(operator, (*fields, *others[name], settings, [1, 1, 0, 1]))
    assert set(outcomes.values()) == {"SUCCESS"}


def posterior(sharing, mean, learnt):
    n, d = mean.shape
    one = torch.ones((), requires_grad=learnt)
    if sharing == "root":
        return MultivariateNormal(mean, scale_tril=one * torch.eye(d), **LOOSE)
    if sharing == "expanded constant root":
        return MultivariateNormal(mean, scale_tril=torch.eye(d).expand(n, d, d), **LOOSE)
    if sharing == "nothing, diagonal":
        return Independent(Normal(mean, one * torch.ones(n, d)), 1)
    factor = one * torch.ones(d, 4) / d
    variances = torch.ones(d) if sharing == "factor and noise" else one * torch.ones(n, d)
    return LowRankMultivariateNormal(mean, factor, variances, **LOOSE)


@pytest.mark.parametrize("learnt", [False, True])
@pytest.mark.parametrize(
    "sharing", ["root", "expanded constant root", "nothing, diagonal", "factor and noise", "factor"]
)
def test_no_matrix_is_kept_for_each_pair(sharing, learnt, monkeypatch):
    n, d = 64, 48
    monkeypatch.setattr(_distance, "_MAX_KEPT_BYTES", 4 * 8 * n * d)
    mean = torch.randn(n, d, requires_grad=True)
    p = posterior(sharing, mean, learnt)
    prior = MultivariateNormal(torch.zeros(d), (1 + learnt * mean[0, 0] ** 2) * torch.eye(d))
    assert saved_bytes(lambda: dist(p, prior)) < 8 * n * d * d / 4


def test_only_the_needed_gradients_are_computed(monkeypatch):
    asked = []

    def solve_pairs(fields, settings, wanted):
        asked.append(list(wanted))
        return original(fields, settings, wanted)

    original = calls.solve_pairs
    monkeypatch.setattr(calls, "solve_pairs", solve_pairs)
    p = MultivariateNormal(torch.ones(2, requires_grad=True), torch.eye(2))
    q = MultivariateNormal(torch.zeros(2), torch.eye(2))
    dist(p, q).backward()
    with torch.no_grad():
        dist(p, q)
    assert asked == [[True, False, False, False], [False] * 4]


def test_a_checkpoint_survives_a_change_of_twin(monkeypatch, rng):
    pytest.importorskip("numba")

    def loss(*values):
        return dist(KINDS["triangular"](*values[:2]), KINDS["diagonal"](*values[2:])).sum()

    # So many pairs are cut into other blocks on NumPy than in the kernels.
    values = parameters(rng, (120,), 30, 0.05) + parameters(rng, (), 30, 0.05)
    monkeypatch.setenv("GEOMSTATS_MVN_COMPILED", "0")
    total = checkpoint(loss, *values, use_reentrant=False)
    monkeypatch.setenv("GEOMSTATS_MVN_COMPILED", "1")
    torch.testing.assert_close(
        torch.autograd.grad(total, values), torch.autograd.grad(loss(*values), values)
    )


@pytest.mark.parametrize("kept_bytes", [0, 10**6])
def test_later_changes_in_place_and_inference_tensors_do_no_harm(kept_bytes, monkeypatch):
    monkeypatch.setattr(_distance, "_MAX_KEPT_BYTES", kept_bytes)
    std = torch.tensor([2.0], requires_grad=True)
    with torch.inference_mode():
        prior = Normal(torch.zeros(1), torch.ones(1))
    loss = squared_dist(Normal(torch.zeros(1), std), prior)
    with torch.no_grad():
        std += 1
    loss.backward()
    assert_allclose(std.grad, 2 * np.log(2), rtol=1e-6)


def from_the_prior(mean, std):
    return dist(Normal(mean, std, **LOOSE), Normal(0.0, 2.0, **LOOSE))


@pytest.mark.parametrize("shape", [(1,), (7,), (2, 3)])
def test_a_jit_trace_follows_the_batch(shape):
    traced = jit_trace(from_the_prior, (torch.ones(4), torch.ones(1).expand(4)))
    mean, std = torch.randn(shape), 1 + torch.rand(shape)
    found = traced(mean, std)
    assert found.shape == shape
    assert_allclose(found, half_plane_distance(mean.numpy(), std.numpy(), 2), rtol=1e-5)


class FromThePrior(torch.nn.Module):
    def forward(self, mean, std):
        return from_the_prior(mean, std)


GOOD = torch.ones(3), torch.ones(3)
TRANSFORMS = {
    "vmap": func.vmap,
    "jacrev": func.jacrev,
    "jacfwd": func.jacfwd,
    "hessian": func.hessian,
    "jit": lambda function: jit_trace(function, GOOD),
    "export": lambda function: torch.export.export(
        FromThePrior(), (torch.ones(3), GOOD[1])
    ).module(),
    "compile": lambda function: torch.compile(function, backend="aot_eager"),
}


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_bad_values_keep_their_errors_under_a_transform(transform):
    function = TRANSFORMS[transform](from_the_prior)
    # TorchScript turns every exception into a RuntimeError.
    error = RuntimeError if transform == "jit" else ValueError
    with pytest.raises(error, match=r"p.scale at index 2 is -1"):
        function(torch.ones(3), torch.tensor([1.0, 1.0, -1.0]))


def test_a_mistake_in_the_shapes_is_named_on_the_meta_device():
    p, q = (Normal(torch.ones(n, device="meta"), 1.0, **LOOSE) for n in (2, 3))
    with pytest.raises(ValueError, match="do not broadcast"):
        dist(p, q)


def test_an_unconverged_pair_is_named_in_the_words_of_the_loss(either_twin):
    mean = torch.zeros(3, 2, dtype=torch.float64)
    mean[1] = 1e300
    p, q = (Independent(Normal(each, 1e-300), 1) for each in (mean, -mean))
    with pytest.raises(ConvergenceError, match="at index 1 did not converge") as caught:
        dist(p, q)
    assert caught.value.index == (1,) and "log_method" not in str(caught.value)


def test_autocast_is_not_asked_about_a_device_that_lacks_it():
    for device in ("mps", "meta"):
        assert _distance._autocast_is_on(device) is False


@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64])
def test_a_scalar_on_the_cpu_leaves_the_type_on_another_device_as_kl_does(dtype):
    prior = Normal(torch.tensor(np.float64(0)), 1.0)
    p = Normal(torch.ones(3, device="meta", dtype=dtype), 1.0, **LOOSE)
    assert dist(p, prior).dtype == dist(prior, p).dtype == kl_divergence(p, prior).dtype == dtype


def test_a_prior_of_plain_numbers_serves_on_the_meta_device():
    mean = torch.ones(3, device="meta", requires_grad=True)
    dist(Normal(0.0, 1.0), Normal(mean, 1.0, **LOOSE)).sum().backward()
    assert mean.grad.is_meta
