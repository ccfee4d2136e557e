"""A forward and backward pass of the PyTorch loss, over that of the KL divergence."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from threadpoolctl import threadpool_limits
from torch.distributions import Independent, MultivariateNormal, Normal, kl_divergence

from geomstats_mvn import compile_kernels
from geomstats_mvn.torch import squared_dist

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


if __name__ == "__main__":
    compile_kernels()
    torch.manual_seed(0)
    header = ["Gaussians", "d", "one thread", "all threads", "ms on one thread"]
    print_table("The PyTorch loss over KL", header, [row(*case) for case in CASES])
