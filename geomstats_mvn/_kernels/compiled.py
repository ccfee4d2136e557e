"""The compiled functions, each up to the size at which NumPy overtakes it."""

import functools
from typing import Any

import numpy as np

from .._geometry.compiled import exponential, factor, frame, jacobi_fields, reduction, transport
from .._geometry.frame import Target
from .._geometry.layout import Array
from .._geometry.reduction import Frames
from .._lifted.compiled import compress, minimise
from .._lifted.outcome import Goal, Minimum
from .._lifted.solve import Stages
from . import single
from .table import PLAIN, Kernels

# The largest d for each function, in a batch and for a few pairs: a kernel always pays for eight.
_LIMITS: dict[str, tuple[Any, int, int]] = {
    "factor": (factor.factor, 256, 56),
    "reduce_pairs": (reduction.reduce_pairs, 256, 80),
    "reduce_points": (reduction.reduce_points, 256, 80),
    "reduce_whitened": (reduction.reduce_whitened, 256, 80),
    "push": (frame.push, 48, 36),
    "pull": (frame.pull, 64, 36),
    "exponential": (exponential.exponential, 56, 24),
    "jacobi_adjoint": (jacobi_fields.jacobi_adjoint, 56, 24),
    "connect_one": (single.connect_one, 80, 80),
    "exp_one": (single.exp_one, 24, 24),
}
# The same for the size k of a compressed problem.
_SMALL_LIMITS: dict[str, tuple[Any, int, int]] = {
    "flow": (exponential.flow, 56, 24),
    "transport": (transport.transport, 100, 100),
}
_MAX_MINIMISED_SIZE = 40


def _up_to(size: int, compiled: Any, plain: Any) -> Any:
    """Return the function of flat velocities that picks a twin by their number of variables."""

    def chosen(velocity: Array, *arguments: Any) -> Any:
        return (compiled if velocity.shape[1] <= size * (size + 1) else plain)(velocity, *arguments)

    return chosen


def _minimise(target: Target, *arguments: Any) -> Minimum:
    small = target.mean.shape[1] <= _MAX_MINIMISED_SIZE
    return (minimise.minimise if small else PLAIN.lifted.minimise)(target, *arguments)


@functools.cache
def kernels_for(d: int, few: bool) -> Kernels:
    """Return the faster version of each function in d variables."""
    faster = {name: entry[0] for name, entry in _LIMITS.items() if d <= entry[1 + few]}
    for name, entry in _SMALL_LIMITS.items():
        faster[name] = _up_to(entry[1 + few], entry[0], getattr(PLAIN, name))
    stages = Stages(compress.needed_sizes, compress.compress, _minimise)
    return PLAIN._replace(compiled=True, lifted=stages, **faster)


def exercise() -> None:
    """Call every kernel once, which loads or compiles it."""
    kernels, vector = kernels_for(1, False), np.ones((1, 2))
    base = kernels.factor(vector)
    target = kernels.reduce_pairs(base, base, Frames.NONE)[0]
    kernels.lifted.needed_sizes(target, 1.0)
    kernels.lifted.compress(target, 1, False)
    kernels.lifted.minimise(target, Goal(1.0, 1))
    kernels.push(base.root, vector)
    kernels.jacobi_adjoint(kernels.flow(vector, np.ones(1)), vector)
    kernels.transport(vector, vector[None])
