"""Calling NumPy code with the arrays of geomstats' active backend."""

import functools
from collections.abc import Callable
from typing import Any

import geomstats.backend as gs
import numpy as np

from .._batch.arrays import real_array, tensor_values
from .._geometry.layout import Array

BACKEND = gs.__name__.rsplit(".", 1)[-1]

Forward = Callable[..., Array]
Backward = Callable[..., tuple[Array, ...]]

if BACKEND == "pytorch":
    import torch
elif BACKEND == "autograd":
    import autograd.extend
    import autograd.tracer

SECOND_ORDER = "Only first derivatives are available. Use finite differences of the gradient."


def is_traced(value: Any) -> bool:
    """Return whether a gradient is being recorded for this value, or for an item of this list."""
    if BACKEND == "numpy":
        return False
    if isinstance(value, list | tuple):
        return any(map(is_traced, value))
    if BACKEND == "pytorch":
        return torch.is_tensor(value) and value.requires_grad and torch.is_grad_enabled()
    return bool(autograd.tracer.isbox(value))


def untraced(value: Any) -> Any:
    """Return a value for NumPy, dropping any gradient."""
    value = stacked(value)
    if BACKEND == "pytorch" and torch.is_tensor(value):
        return tensor_values(value)
    return autograd.tracer.getval(value) if BACKEND == "autograd" else value


def stacked(value: Any) -> Any:
    """Return a list with traced items as one traced array, and anything else as it is."""
    if isinstance(value, list | tuple) and is_traced(value):
        return gs.stack([backend_array("An item of a list", item) for item in value])
    return value


def backend_array(name: str, value: Any) -> Any:
    """Return a value that can be combined with traced arrays."""
    if is_traced(value):
        return stacked(value)
    return to_backend(np.array(real_array(name, untraced(value)), dtype=float))


def to_numpy(value: Any) -> Any:
    """Return a value for NumPy, and refuse to drop a gradient silently."""
    if is_traced(value):
        raise NotImplementedError(
            "This call is not differentiable. Detach its arguments, or build it from exp, log, "
            "dist, squared_dist and inner_product."
        )
    return untraced(value)


def to_backend(array: Any) -> Any:
    """Return a NumPy result as the backend's array, sharing its memory."""
    return torch.from_numpy(np.asarray(array)) if BACKEND == "pytorch" else array


def call(forward: Forward, settings: tuple[Any, ...], *arrays: Any) -> Any:
    """Return forward(*settings, *arrays), which has no derivative."""
    if BACKEND == "numpy":
        return forward(*settings, *arrays)
    return to_backend(forward(*settings, *map(to_numpy, arrays)))


def call_with_rule(
    forward: Forward, backward: Backward, settings: tuple[Any, ...], *arrays: Any
) -> Any:
    """Return forward(*settings, *arrays), with gradients backward(*settings, covector, *arrays)."""
    if not is_traced(arrays):
        return call(forward, settings, *arrays)

    def linearise(*values: Any) -> tuple[Array, list[Array]]:
        result = forward(*settings, *values)
        kept = [real_array("An argument", each) for each in values]
        # Copies, since the caller may write to its arrays before the backward pass.
        return result, [
            each.astype(each.dtype.type if each.itemsize < 8 else float) for each in kept
        ]

    return call_traced(linearise, functools.partial(backward, *settings), *arrays)


def call_traced(
    linearise: Callable[..., tuple[Array, list[Array]]], rule: Backward, *arrays: Any
) -> Any:
    """Record a call. `linearise` returns its result, and the arrays for rule(covector, *arrays).

    Those are handed to the backend, which frees them after the backward pass.
    """
    arrays = tuple(map(stacked, arrays))
    values = [untraced(array) for array in arrays]
    (result, saved), shapes = linearise(*values), list(map(np.shape, values))

    def gradients(covector: Array, saved: list[Array]) -> list[Array]:
        return list(map(_summed_to, shapes, rule(covector, *saved)))

    bridge = _torch_bridge() if BACKEND == "pytorch" else _autograd_bridge()
    return bridge(result, (gradients, saved), *arrays)


def _summed_to(shape: tuple[int, ...], gradient: Array) -> Array:
    """Undo broadcasting."""
    gradient = gradient.sum(axis=tuple(range(gradient.ndim - len(shape))))
    return gradient.sum(axis=tuple(k for k, size in enumerate(shape) if size == 1), keepdims=True)


@functools.cache
def _autograd_bridge() -> Callable[..., Any]:
    @autograd.extend.primitive
    def bridge(result: Array, recorded: Any, *arrays: Any) -> Array:
        return result

    def make_rule(positions: Any, result: Any, arguments: Any, keywords: Any) -> Any:
        def rule(covector: Any) -> list[Array]:
            if any(map(is_traced, (covector, *arguments))):
                raise NotImplementedError(SECOND_ORDER)
            gradients, saved = arguments[1]
            found = gradients(covector, saved)
            return [found[position - 2] for position in positions]

        return rule

    autograd.extend.defvjp_argnums(bridge, make_rule)
    return bridge


@functools.cache
def _torch_bridge() -> Callable[..., Any]:
    class Bridge(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, result: Array, recorded: Any, *arrays: Any) -> Any:
            context.gradients, saved = recorded
            context.save_for_backward(*map(to_backend, saved))
            return to_backend(result)

        @staticmethod
        def backward(context: Any, *covectors: Any) -> Any:
            if torch.is_grad_enabled():
                raise NotImplementedError(SECOND_ORDER)
            found = context.gradients(
                untraced(covectors[0]), list(map(untraced, context.saved_tensors))
            )
            pairs = zip(found, context.needs_input_grad[2:], strict=True)
            return None, None, *[to_backend(each) if needed else None for each, needed in pairs]

    return Bridge.apply
