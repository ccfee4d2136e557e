"""Converting between NumPy and the arrays of geomstats' active backend.

A value is traced if the backend is recording a gradient for it.
"""

from typing import Any

import geomstats.backend as gs
import numpy as np

from .._batch.arrays import real_array, tensor_values

BACKEND = gs.__name__.rsplit(".", 1)[-1]

if BACKEND == "pytorch":
    import torch
elif BACKEND == "autograd":
    import autograd.tracer


def is_traced(*values: Any) -> bool:
    """Return whether any of the values is traced, or is a list with a traced item."""
    if BACKEND == "numpy":
        return False
    return any(map(_holds_trace, values))


def _holds_trace(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_trace, value))
    if BACKEND == "pytorch":
        return torch.is_tensor(value) and value.requires_grad and torch.is_grad_enabled()
    return bool(autograd.tracer.isbox(value))


def to_numpy(value: Any) -> Any:
    """Return a value for NumPy, and refuse to drop a gradient silently."""
    if BACKEND == "numpy":
        return value
    if is_traced(value):
        raise NotImplementedError(
            "This call is not differentiable. Detach its arguments, or build it from exp, log, "
            "dist, squared_dist and inner_product."
        )
    return untraced(value)


def untraced(value: Any) -> Any:
    """Return a value for NumPy, dropping any gradient."""
    value = stacked(value)
    if BACKEND == "pytorch" and torch.is_tensor(value):
        return tensor_values(value)
    if BACKEND == "autograd":
        return autograd.tracer.getval(value)
    return value


def to_backend(array: Any) -> Any:
    """Return a NumPy result as the backend's array, sharing its memory."""
    return torch.from_numpy(np.asarray(array)) if BACKEND == "pytorch" else array


def stacked(value: Any) -> Any:
    """Return a list with traced items as one traced array, and anything else as it is."""
    if isinstance(value, list | tuple) and is_traced(value):
        return gs.stack([backend_array("An item of a list", item) for item in value])
    return value


def traced_on_cpu(value: Any) -> Any:
    """Return a traced value as one array on the CPU, where all results are.

    PyTorch then takes its gradient back to its own device.
    """
    value = stacked(value)
    return value.cpu() if BACKEND == "pytorch" and is_traced(value) else value


def backend_array(name: str, value: Any) -> Any:
    """Return an argument as an array of the backend, which can be combined with traced ones."""
    if is_traced(value):
        return traced_on_cpu(value)
    return to_backend(np.array(real_array(name, untraced(value)), dtype=float))
