"""Calling NumPy code with the arrays of geomstats' active backend."""

import functools
from collections.abc import Callable
from typing import Any

import geomstats.backend as gs
import numpy as np

from .._geometry.layout import Array

BACKEND = gs.__name__.rsplit(".", 1)[-1]

Forward = Callable[..., Array]
Backward = Callable[..., tuple[Array, ...]]

if BACKEND == "pytorch":
    import torch
elif BACKEND == "autograd":
    import autograd.extend
    import autograd.tracer

_SECOND_ORDER = "Only first derivatives are available. Use finite differences of the gradient."


def is_traced(value: Any) -> bool:
    """Return whether a gradient is being recorded for this value."""
    if BACKEND == "pytorch":
        return torch.is_tensor(value) and value.requires_grad and torch.is_grad_enabled()
    return BACKEND == "autograd" and bool(autograd.tracer.isbox(value))


def untraced(value: Any) -> Any:
    """Return a value for NumPy, dropping any gradient."""
    if BACKEND == "pytorch" and torch.is_tensor(value):
        return value.detach().cpu().numpy()
    return autograd.tracer.getval(value) if BACKEND == "autograd" else value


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
    return to_backend(forward(*settings, *map(to_numpy, arrays)))


def call_with_rule(
    forward: Forward, backward: Backward, settings: tuple[Any, ...], *arrays: Any
) -> Any:
    """Return forward(*settings, *arrays), with gradients backward(*settings, covector, *arrays)."""
    if BACKEND == "numpy":
        return forward(*settings, *arrays)
    if not any(map(is_traced, arrays)):
        return call(forward, settings, *arrays)

    def gradients(covector: Array, *values: Any) -> list[Array]:
        broadcast = backward(*settings, covector, *values)
        return [
            _summed_to(np.shape(value), each) for value, each in zip(values, broadcast, strict=True)
        ]

    bridge = _torch_bridge() if BACKEND == "pytorch" else _autograd_bridge()
    return bridge(functools.partial(forward, *settings), gradients, *arrays)


def _summed_to(shape: tuple[int, ...], gradient: Array) -> Array:
    """Undo broadcasting."""
    gradient = gradient.sum(axis=tuple(range(gradient.ndim - len(shape))))
    return gradient.sum(axis=tuple(k for k, size in enumerate(shape) if size == 1), keepdims=True)


@functools.cache
def _autograd_bridge() -> Callable[..., Any]:
    @autograd.extend.primitive
    def bridge(forward: Forward, gradients: Any, *arrays: Any) -> Array:
        return forward(*arrays)

    def make_rule(positions: Any, result: Any, arguments: Any, keywords: Any) -> Any:
        def rule(covector: Any) -> list[Array]:
            if any(map(is_traced, (covector, *arguments))):
                raise NotImplementedError(_SECOND_ORDER)
            found = arguments[1](covector, *arguments[2:])
            return [found[position - 2] for position in positions]

        return rule

    autograd.extend.defvjp_argnums(bridge, make_rule)
    return bridge


@functools.cache
def _torch_bridge() -> Callable[..., Any]:
    class Bridge(torch.autograd.Function):
        @staticmethod
        def forward(context: Any, forward: Forward, gradients: Any, *arrays: Any) -> Any:
            context.gradients = gradients
            tensors = [a if torch.is_tensor(a) else torch.from_numpy(np.array(a)) for a in arrays]
            context.save_for_backward(*tensors)
            return to_backend(forward(*map(untraced, arrays)))

        @staticmethod
        def backward(context: Any, *covectors: Any) -> Any:
            if torch.is_grad_enabled():
                raise NotImplementedError(_SECOND_ORDER)
            found = context.gradients(*map(untraced, (*covectors, *context.saved_tensors)))
            pairs = zip(found, context.needs_input_grad[2:], strict=True)
            return None, None, *[to_backend(each) if needed else None for each, needed in pairs]

    return Bridge.apply
