"""A forward and backward pass of the PyTorch loss, over that of the KL divergence."""

import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch.distributions import Independent, MultivariateNormal, Normal, kl_divergence

from geomstats_mvn import MultivariateNormals, compile_kernels
from geomstats_mvn.torch import dist, squared_dist

from .scale import measured
from .timing import against, print_table, side_by_side

BATCH = 256
# Whether the Gaussians are diagonal, d, and the target.
CASES = [
    (True, 8, math.inf),
    (True, 32, math.inf),
    (True, 128, 10),
    (True, 4096, math.inf),
    (False, 32, 6),
]


def gaussian(mean: torch.Tensor, free: torch.Tensor) -> Any:
    """Return the distribution that a network would make of free parameters."""
    if free.ndim == 2:
        return Independent(Normal(mean, free.exp()), 1)
    root = free.tril(-1) + torch.diag_embed(free.diagonal(dim1=1, dim2=2).exp())
    return MultivariateNormal(mean, scale_tril=root)


def step(loss: Callable[..., torch.Tensor], values: list[torch.Tensor]) -> None:
    """Take the gradient of a loss in the parameters of both ends."""
    torch.autograd.grad(loss(gaussian(*values[:2]), gaussian(*values[2:])).sum(), values)


def row(diagonal: bool, d: int, target: float) -> list[str]:
    """Time one case on one thread, and on all."""
    shapes = [(BATCH, d), (BATCH, d) if diagonal else (BATCH, d, d)] * 2
    values = [(0.1 * torch.randn(shape)).requires_grad_() for shape in shapes]
    calls: dict[str, Any] = {
        "ours": partial(step, squared_dist, values),
        "KL": partial(step, kl_divergence, values),
    }
    with threadpool_limits(1):
        alone = side_by_side(calls)
    shared = side_by_side(calls)
    ratios = [against(times["ours"] / times["KL"], target) for times in (alone, shared)]
    return [
        "diagonal" if diagonal else "`scale_tril`",
        f"{d:,}",
        *ratios,
        f"{1e3 * alone['ours']:.3g}",
    ]


def table_row(diagonal: bool, gradients: bool) -> list[str]:
    """Compare 1,000 Gaussians with 10 at d = 64, and measure the time and the memory."""
    space, identity = MultivariateNormals(64), torch.eye(64)
    means = [torch.randn(shape, requires_grad=gradients) for shape in ((1000, 1, 64), (10, 64))]
    covs = [(k * identity).requires_grad_(gradients) for k in (1, 2)]
    points = [
        space.point(m.detach().squeeze(), c.detach()) for m, c in zip(means, covs, strict=True)
    ]

    def ours() -> Any:
        p, q = (
            Independent(Normal(m, c.diagonal().sqrt()), 1) if diagonal else MultivariateNormal(m, c)
            for m, c in zip(means, covs, strict=True)
        )
        table = dist(p, q)
        if gradients:
            table.sum().backward()
        return table.detach()

    theirs = partial(space.metric.dist_broadcast, *points)
    found, _, megabytes = measured(ours)
    np.testing.assert_allclose(found, theirs(), rtol=1e-6)
    times = side_by_side({"ours": ours, "theirs": theirs}, rounds=2)
    return [
        ("diagonal" if diagonal else "full") + ", with gradients" * gradients,
        against(times["ours"] / times["theirs"], math.inf if gradients else 1.5),
        against(megabytes, 300 if gradients else 200),
    ]


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Make a call where no memory that was freed earlier can hide its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), compile_kernels) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    compile_kernels()
    torch.manual_seed(0)
    header = ["Gaussians", "d", "one thread", "all threads", "ms on one thread"]
    print_table("The PyTorch loss over KL", header, [row(*case) for case in CASES])
    rows = [
        _in_new_process(table_row, diagonal, gradients)
        for diagonal in (False, True)
        for gradients in (False, True)
    ]
    print_table("A table of 1,000 by 10", ["Gaussians", "over `dist_broadcast`", "extra MB"], rows)
