"""A forward and backward pass of the PyTorch loss, over that of the KL divergence."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.distributions import Independent, MultivariateNormal, Normal, kl_divergence

from geomstats_mvn import MultivariateNormals, compile_kernels
from geomstats_mvn.torch import dist, squared_dist

from .scale import in_new_process, measured
from .timing import against, print_table, side_by_side

Loss = Callable[..., torch.Tensor]


class Case(NamedTuple):
    """A batch of pairs, and the most that the loss should cost on it, in passes of KL."""

    kind: str
    batch: int
    d: int
    target: float = math.inf


CASES = [
    Case("near", 256, 8, target=3),
    Case("near", 256, 32, target=3),
    Case("near", 256, 128, target=4),
    Case("near", 32, 4096, target=5),
    Case("near", 4096, 6, target=8),
    Case("trained", 128, 64, target=7),
    Case("trained", 32, 4096, target=12),
    Case("far", 256, 32),
    Case("near, `scale_tril`", 256, 32, target=6),
]
# The most that a product with the Hessian should cost, in forward and backward passes.
PRODUCT_TARGET = 5
DEFAULT_THREADS = torch.get_num_threads()


def draw_parameters(case: Case) -> list[torch.Tensor]:
    """Return the mean and the free scale of each end, with gradients for those that are learnt."""
    shape = (case.batch, case.d)
    if case.kind == "trained":
        is_used = torch.arange(case.d) < round(0.4 * case.d)
        mean = torch.where(is_used, torch.randn(shape), 0.02 * torch.randn(shape))
        log_std = torch.where(is_used, 0.5 * torch.randn(shape) - 2.5, 0.02 * torch.randn(shape))
        prior = [torch.zeros(case.d), torch.zeros(case.d)]
        return [mean.requires_grad_(), log_std.requires_grad_(), *prior]
    scale_shape = (*shape, case.d) if "scale_tril" in case.kind else shape
    deviation = 1.0 if case.kind == "far" else 0.1
    return [(deviation * torch.randn(each)).requires_grad_() for each in [shape, scale_shape] * 2]


def gaussian(mean: torch.Tensor, free: torch.Tensor) -> Any:
    """Return the distribution that a network would make of free parameters."""
    if free.ndim == mean.ndim:
        return Independent(Normal(mean, free.exp()), 1)
    root = free.tril(-1) + torch.diag_embed(free.diagonal(dim1=1, dim2=2).exp())
    return MultivariateNormal(mean, scale_tril=root)


def gradients(loss: Loss, values: list[torch.Tensor], create_graph: bool = False) -> Any:
    """Return the gradients of a loss in the parameters that are learnt."""
    total = loss(gaussian(*values[:2]), gaussian(*values[2:])).sum()
    return torch.autograd.grad(total, learnt(values), create_graph=create_graph)


def hessian_product(values: list[torch.Tensor], directions: list[torch.Tensor]) -> Any:
    """Return the Hessian of `squared_dist` times directions, by two backward passes."""
    first = gradients(squared_dist, values, create_graph=True)
    return torch.autograd.grad(first, learnt(values), directions)


def learnt(values: list[torch.Tensor]) -> list[torch.Tensor]:
    """Return the parameters that have gradients."""
    return [value for value in values if value.requires_grad]


def on_threads(n_threads: int, call: Callable[[], object]) -> None:
    """Make a call with PyTorch, and so the loss, held to some threads."""
    if torch.get_num_threads() != n_threads:
        torch.set_num_threads(n_threads)
    call()


def row(case: Case) -> list[str]:
    """Time one case on one thread, and on PyTorch's default number."""
    values = draw_parameters(case)
    directions = [torch.randn_like(value) for value in learnt(values)]
    ours = partial(gradients, squared_dist, values)
    calls: dict[str, Any] = {
        "ours": partial(on_threads, 1, ours),
        "KL": partial(on_threads, 1, partial(gradients, kl_divergence, values)),
        "product": partial(on_threads, 1, partial(hessian_product, values, directions)),
        "threaded": partial(on_threads, DEFAULT_THREADS, ours),
    }
    times = side_by_side(calls, rounds=20)
    torch.set_num_threads(DEFAULT_THREADS)
    return [
        case.kind,
        f"{case.batch:,} × {case.d:,}",
        against(times["ours"] / times["KL"], case.target),
        f"{1e3 * times['ours']:.3g}",
        against(times["threaded"] / times["ours"], 1.0),
        against(times["product"] / times["ours"], PRODUCT_TARGET),
    ]


def table_row(diagonal: bool, with_gradients: bool) -> list[str]:
    """Compare 1,000 Gaussians with 10 at d = 64, and measure the time and the memory."""
    space, identity = MultivariateNormals(64), torch.eye(64)
    means = [
        torch.randn(shape, requires_grad=with_gradients) for shape in ((1000, 1, 64), (10, 64))
    ]
    covs = [(k * identity).requires_grad_(with_gradients) for k in (1, 2)]
    points = [
        space.point(m.detach().squeeze(), c.detach()) for m, c in zip(means, covs, strict=True)
    ]

    def ours() -> Any:
        p, q = (
            Independent(Normal(m, c.diagonal().sqrt()), 1) if diagonal else MultivariateNormal(m, c)
            for m, c in zip(means, covs, strict=True)
        )
        table = dist(p, q)
        if with_gradients:
            table.sum().backward()
        return table.detach()

    theirs = partial(space.metric.dist_broadcast, *points)
    found, _, megabytes = measured(ours)
    np.testing.assert_allclose(found, theirs(), rtol=1e-6)
    times = side_by_side({"ours": ours, "theirs": theirs}, rounds=2)
    kind = "diagonal" if diagonal else "full"
    return [
        f"{kind}, with gradients" if with_gradients else kind,
        against(times["ours"] / times["theirs"], math.inf if with_gradients else 1.5),
        against(megabytes, 300 if with_gradients else 200),
    ]


if __name__ == "__main__":
    compile_kernels()
    torch.manual_seed(0)
    header = ["Pairs", "batch × d", "over KL", "ms", "default threads", "Hessian product"]
    print_table("The PyTorch loss", header, [row(case) for case in CASES])
    rows = [
        in_new_process(table_row, diagonal, with_gradients)
        for diagonal in (False, True)
        for with_gradients in (False, True)
    ]
    print_table("A table of 1,000 by 10", ["Gaussians", "over `dist_broadcast`", "extra MB"], rows)
