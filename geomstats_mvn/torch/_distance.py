"""The distance as one node of PyTorch's graph, whose gradient comes from the forward solve."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .._autodiff.backends import SECOND_ORDER
from .._batch.threads import single_thread
from .._geometry.frame import Target
from .._operations.whitened import Wanted, between_diagonals, between_roots
from ._distributions import read

# From a weight for each pair [n] to the gradients of the squares in the four arguments.
Rule = Callable[[Tensor], tuple[Tensor, ...]]
# What the solver may leave in a gradient that is then rounded to float32. It leaves the
# square of this in the distance.
_SINGLE_ROUGHNESS = 1e-6


@torch.compiler.disable
def dist(p: Any, q: Any) -> Tensor:
    """Return the Fisher-Rao distance, as ``torch.distributions.kl_divergence`` returns KL.

    The work is done in float64 on the CPU, from the factors or the standard deviations.
    Between diagonal Gaussians it is the distance among all Gaussians, and builds no
    d × d matrix. Only first derivatives, in reverse mode, are available.

    Parameters
    ----------
    p, q : torch.distributions.Distribution
        ``MultivariateNormal``, ``LowRankMultivariateNormal``, ``Independent(Normal, 1)``,
        or ``Normal``, which is univariate. Their batch shapes broadcast.

    Returns
    -------
    dist : Tensor, shape=[...]
        With the parameters' dtype and device. Its gradient at p = q is 0.

    Raises
    ------
    ValueError
        For a parameter that is not finite, or a scale that is not positive.
    ConvergenceError
        If the solver finds no answer for some pair.
    """
    return _distance(p, q, squared=False)


@torch.compiler.disable
def squared_dist(p: Any, q: Any) -> Tensor:
    """Return the square of `dist`, which is smooth at p = q and near 2 KL(p ‖ q) there.

    Parameters
    ----------
    p, q : torch.distributions.Distribution
        As for `dist`.

    Returns
    -------
    squared_dist : Tensor, shape=[...]
    """
    return _distance(p, q, squared=True)


def _distance(p: Any, q: Any, squared: bool) -> Tensor:
    start, end = read("p", p), read("q", q)
    d, diagonal = start.mean.shape[-1], start.diagonal and end.diagonal
    if end.mean.shape[-1] != d or d == 0:
        raise ValueError(
            f"p has {d} variables, and q has {end.mean.shape[-1]}. Give them the same positive "
            "number; a Normal has one, unless wrapped as Independent(normal, 1)."
        )
    try:
        shape = tuple(torch.broadcast_shapes(p.batch_shape, q.batch_shape))
    except RuntimeError:
        raise ValueError(
            f"The batch shapes do not broadcast: p has {tuple(p.batch_shape)}, and q has "
            f"{tuple(q.batch_shape)}. Give them equal lengths, or add axes of length 1."
        ) from None
    parameters, rows = start.parameters + end.parameters, []
    dtype = functools.reduce(torch.promote_types, [each.dtype for each in parameters])
    device = max((each.device for each in parameters), key=lambda each: each.type != "cpu")
    for each in (start, end):
        root = torch.diag_embed(each.root) if each.diagonal and not diagonal else each.root
        for field, item in ((each.mean, (d,)), (root, (d,) if diagonal else (d, d))):
            rows.append(field.expand(*shape, *item).reshape(-1, *item))
    gradients = any(each.requires_grad for each in rows) and torch.is_grad_enabled()
    single = gradients and dtype.is_floating_point and dtype != torch.float64
    with single_thread(torch.get_num_threads() == 1):
        result = _Distance.apply(
            Wanted(shape, gradients, _SINGLE_ROUGHNESS * single), squared, *rows
        )
    return result.reshape(shape).to(dtype if dtype.is_floating_point else None).to(device)


class _Distance(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, wanted: Wanted, squared: bool, *rows: Tensor) -> Tensor:
        solve = _solve_diagonal if rows[1].ndim == 2 else _solve_triangular
        distance, context.rule = solve(wanted, *rows)
        context.scale = 1.0 if squared else torch.where(distance > 0, 0.5 / distance, 0.0)
        return distance**2 if squared else distance

    @staticmethod
    def backward(context: Any, *covectors: Tensor) -> Any:
        if torch.is_grad_enabled():
            raise NotImplementedError(SECOND_ORDER)
        return None, None, *context.rule(context.scale * covectors[0])


def _solve_diagonal(
    wanted: Wanted, mean: Tensor, std: Tensor, end_mean: Tensor, end_std: Tensor
) -> tuple[Tensor, Rule]:
    target = Target(((end_mean - mean) / std).numpy(), (end_std / std).log().numpy())
    distance, gradients = map(torch.from_numpy, between_diagonals(target, wanted))
    if wanted.gradients:
        gradients[:, :2] /= std[:, None]
        gradients[:, 2] /= end_std

    def rule(weight: Tensor) -> tuple[Tensor, ...]:
        of_mean, of_std, of_end_std = (weight[:, None, None] * gradients).unbind(1)
        return -of_mean, of_std, of_mean, of_end_std

    return distance, rule


def _solve_triangular(
    wanted: Wanted, mean: Tensor, root: Tensor, end_mean: Tensor, end_root: Tensor
) -> tuple[Tensor, Rule]:
    d, root, end_root = mean.shape[1], root.tril(), end_root.tril()
    # Subtracting roots of like size before whitening keeps the digits of a small distance.
    alike = (end_root.diagonal(dim1=1, dim2=2) > 0.5 * root.diagonal(dim1=1, dim2=2)).any(dim=1)
    change = torch.cat(
        [(end_mean - mean)[..., None], end_root - alike[:, None, None] * root], dim=2
    )
    whitened = torch.linalg.solve_triangular(root, change, upper=False)
    whitened.diagonal(1, dim1=1, dim2=2).add_(alike[:, None])
    shift, ratio = whitened[:, :, 0].numpy(), whitened[:, :, 1:].numpy()
    distance, gradients = map(torch.from_numpy, between_roots(shift, ratio, wanted))

    def rule(weight: Tensor) -> tuple[Tensor, ...]:
        found = torch.linalg.solve_triangular(
            root.mT, weight[:, None, None] * gradients, upper=True
        )
        of_mean, of_root, of_end_root = found.split([1, d, d], dim=2)
        return -of_mean[..., 0], of_root.tril(), of_mean[..., 0], of_end_root.tril()

    return distance, rule
