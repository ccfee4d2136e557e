"""Entering a call of NumPy code on the tape of autograd or PyTorch."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._geometry.layout import Array
from .backends import BACKEND, is_traced, to_backend, traced_on_cpu, untraced

if BACKEND == "pytorch":
    import torch
elif BACKEND == "autograd":
    import autograd.extend

# From the covector of a result, and the saved arrays, to a gradient for each argument.
Rule = Callable[..., Sequence[Array]]

_SECOND_ORDER = "Only first derivatives are available. Use finite differences of the gradient."


class _Entry(NamedTuple):
    """What the tape holds of one call."""

    result: Array
    rule: Rule
    saved: Sequence[Array]
    argument_shapes: list[tuple[int, ...]]


def record(result: Array, arguments: Sequence[Any], rule: Rule, saved: Sequence[Array]) -> Any:
    """Return a finished result as a traced function of `arguments`.

    The backward pass calls `rule(covector, *saved)`. The saved arrays are handed to the backend,
    and are no part of the rule, so that it can free them after that pass.
    """
    arguments = [traced_on_cpu(argument) for argument in arguments]
    shapes = [np.shape(untraced(argument)) for argument in arguments]
    primitive = _torch_primitive() if BACKEND == "pytorch" else _autograd_primitive()
    return primitive(_Entry(result, rule, saved, shapes), *arguments)


def _summed_to(shape: tuple[int, ...], gradient: Array) -> Array:
    """Undo broadcasting."""
    if 0 in shape:  # It may be an empty list, which lacks the last axis.
        return np.zeros(shape)
    added_axes = tuple(range(gradient.ndim - len(shape)))
    repeated_axes = tuple(axis for axis, length in enumerate(shape) if length == 1)
    return gradient.sum(axis=added_axes).sum(axis=repeated_axes, keepdims=True)


@functools.cache
def _autograd_primitive() -> Callable[..., Any]:
    @autograd.extend.primitive
    def primitive(entry: _Entry, *arguments: Any) -> Array:
        return entry.result

    def make_vjp(traced_positions: Any, result: Any, inputs: Any, keywords: Any) -> Any:
        entry, *arguments = inputs

        def vjp(covector: Any) -> list[Array]:
            # autograd has unwrapped these once. If still traced, a second derivative is wanted.
            if is_traced(covector, *arguments):
                raise NotImplementedError(_SECOND_ORDER)
            gradients = entry.rule(covector, *entry.saved)
            wanted = [position - 1 for position in traced_positions]  # The entry is input 0.
            return [_summed_to(entry.argument_shapes[k], gradients[k]) for k in wanted]

        return vjp

    autograd.extend.defvjp_argnums(primitive, make_vjp)
    return primitive


@functools.cache
def _torch_primitive() -> Callable[..., Any]:
    class Primitive(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, entry: _Entry, *arguments: Any) -> Any:
            context.rule = entry.rule
            context.argument_shapes = entry.argument_shapes
            context.save_for_backward(*map(to_backend, entry.saved))
            return to_backend(entry.result)

        @staticmethod
        def backward(context: Any, covector: Any) -> Any:
            if torch.is_grad_enabled():  # In a backward pass, that means create_graph=True.
                raise NotImplementedError(_SECOND_ORDER)
            gradients = context.rule(untraced(covector), *map(untraced, context.saved_tensors))
            _, *needs_gradient = context.needs_input_grad  # The entry is input 0.
            for_arguments = [
                to_backend(_summed_to(shape, gradient)) if needed else None
                for shape, gradient, needed in zip(
                    context.argument_shapes, gradients, needs_gradient, strict=True
                )
            ]
            return None, *for_arguments

    return Primitive.apply
