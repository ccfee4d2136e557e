"""The distance as one node of PyTorch's graph, with a gradient from the same solve."""

import functools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._autodiff.backends import SECOND_ORDER
from .._errors import warn
from ._distributions import read
from ._table import Table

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
        ``MultivariateNormal``, ``LowRankMultivariateNormal``, ``Independent(Normal, k)``
        with any number of event axes, or ``Normal``, which is univariate. Their batch shapes
        broadcast.

    Returns
    -------
    dist : Tensor, shape=[...]
        With the parameters' dtype and device, and under autocast at least float32. Its
        gradient at p = q is 0.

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
    d, events = int(start.mean.shape[-1]), (tuple(p.event_shape), tuple(q.event_shape))
    if end.mean.shape[-1] != d or d == 0:
        raise ValueError(
            f"p has {d} variables, and q has {end.mean.shape[-1]}. Give them the same positive "
            "number; a Normal has one, unless wrapped as Independent(normal, 1)."
        )
    if events[0] != events[1] and min(map(len, events)) > 1:
        raise ValueError(
            f"p has the event shape {events[0]}, and q has {events[1]}. Lay them out alike."
        )
    try:
        shape = tuple(map(int, torch.broadcast_shapes(p.batch_shape, q.batch_shape)))
    except RuntimeError:
        raise ValueError(
            f"The batch shapes do not broadcast: p has {tuple(p.batch_shape)}, and q has "
            f"{tuple(q.batch_shape)}. Give them equal lengths, or add axes of length 1."
        ) from None
    parameters, fields = start.parameters + end.parameters, (*start[:2], *end[:2])
    dtype = functools.reduce(torch.promote_types, [each.dtype for each in parameters])
    device = max((each.device for each in parameters), key=lambda each: each.type != "cpu")
    if torch.is_autocast_enabled(device.type):
        dtype = torch.promote_types(dtype, torch.float32)
    single = dtype.is_floating_point and dtype != torch.float64
    table = Table(shape, d, (start.diagonal, end.diagonal), _SINGLE_ROUGHNESS * single)
    gradients = any(each.requires_grad for each in fields) and torch.is_grad_enabled()
    # Gradients are kept where they take little memory, or no more than the arguments do.
    small = math.prod(shape) <= max(table.held_pairs, p.batch_shape.numel(), q.batch_shape.numel())
    exact = _Distance.apply(table, squared, gradients, small, *fields)
    result = exact.to(dtype if dtype.is_floating_point else None)
    if result.dtype == torch.float16 and result.isinf().any():
        warn("The result overflows float16. Pass float32 parameters, or use autocast.")
    return result.to(device)


class _Distance(torch.autograd.Function):
    """Saves every pair's gradients or, for a large table, its fields, to solve again."""

    @staticmethod
    def forward(
        context: Any, table: Table, squared: bool, gradients: bool, small: bool, *fields: Tensor
    ) -> Tensor:
        distance, blocks, saved = np.empty(math.prod(table.shape)), [], list[Tensor]()
        for rows, found, parts in table.solve(fields, gradients and small):
            distance[rows] = found
            blocks.append(rows)
            saved += map(torch.from_numpy, parts)
        if gradients:
            scale = (
                np.ones_like(distance)
                if squared
                else 0.5 / np.where(distance > 0, distance, np.inf)
            )
            saved = saved if small else [each.clone() for each in fields]
            context.save_for_backward(torch.from_numpy(scale), *saved)
            context.call = table, blocks if small else None, [each.shape for each in fields]
        return torch.from_numpy((distance**2 if squared else distance).reshape(table.shape))

    @staticmethod
    def backward(context: Any, *covectors: Tensor) -> Any:
        if torch.is_grad_enabled():
            raise NotImplementedError(SECOND_ORDER)
        (scale, *saved), (table, blocks, shapes) = context.saved_tensors, context.call
        weights, needed = (scale * covectors[0].reshape(-1)).numpy(), context.needs_input_grad[4:]
        totals = [
            np.zeros(shape) if wanted else None
            for shape, wanted in zip(shapes, needed, strict=True)
        ]
        if blocks is None:
            for rows, _, parts in table.solve(saved, True):
                table.accumulate(totals, rows, weights, parts)
        for k, rows in enumerate(blocks or ()):
            table.accumulate(
                totals, rows, weights, [each.numpy() for each in saved[4 * k : 4 * k + 4]]
            )
        return (
            None,
            None,
            None,
            None,
            *[each if each is None else torch.from_numpy(each) for each in totals],
        )
