"""Closed-form comparisons of batches of pairs: bounds and divergences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.arrays import real_array
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Points
from .._errors import Index
from .._geometry import divergences
from .._geometry.frame import Target, reduction_error, relative_error
from .._geometry.layout import Array, sample_dim_of
from .._geometry.reduction import FrameKind
from .._lifted.bound import upper_bound
from .logarithm import end_points
from .pairs import reduce_block

# The formulas have no compiled twins. Any factor above 1 sizes the blocks for NumPy's temporaries.
_MEMORY_FACTOR = 2


def sample_dim(name: str, point: Any) -> int:
    """Return the number of variables that a point's length implies.

    For a length that fits no d this is only a guess, and `Points` then words the error.
    """
    shape = real_array(name, point).shape
    length = shape[-1] if shape else 0
    return max(sample_dim_of(length), 1)


def bounds(d: int, point_a: Any, point_b: Any) -> tuple[Array, Array]:
    """Return the lower and the upper bounds on the distances."""
    starts, ends = end_points(point_a, point_b, d)
    lower, upper = np.moveaxis(_of_targets(_both_bounds, starts, ends, item_shape=(2,)), -1, 0)
    return lower, upper


def kl(point_a: Any, point_b: Any) -> Array:
    """Return KL(a ‖ b)."""
    a, b = end_points(point_a, point_b, sample_dim("point_a", point_a))
    # The formula gives KL(target ‖ origin), so b is the start.
    return _of_targets(divergences.kl_from_target, starts=b, ends=a)


def symmetrized_kls(point_a: Any, point_b: Any) -> Array:
    """Return the mean of the two KL divergences."""
    starts, ends = end_points(point_a, point_b, sample_dim("point_a", point_a))
    return _of_targets(divergences.symmetrized_kl, starts, ends)


def wasserstein_distances(point_a: Any, point_b: Any) -> Array:
    """Return the 2-Wasserstein distances. They depend on the units, so no pair is reduced."""
    starts, ends = end_points(point_a, point_b, sample_dim("point_a", point_a))

    def work(block: Block) -> Array:
        return divergences.wasserstein(starts.factored(block), ends.factored(block))

    return Batch.of(starts, ends).collect((), work, _MEMORY_FACTOR)


def _of_targets(
    formula: Callable[[Target], Array], starts: Points, ends: Points, item_shape: Index = ()
) -> Array:
    """Return an affine-invariant formula of pairs, and warn where reducing them loses digits."""

    def work(block: Block) -> Array:
        target = reduce_block(starts, ends, block, FrameKind.NONE).target
        # No distance is solved for, so the error is set against this lower bound on it.
        least_distance = np.abs(target.log_std).max(axis=-1)
        block.doubts.inaccurate(relative_error(reduction_error(target), least_distance))
        return formula(target)

    return Batch.of(starts, ends).collect(item_shape, work, _MEMORY_FACTOR)


def _both_bounds(target: Target) -> Array:
    upper = upper_bound(target)
    # Where the bounds meet, rounding must not leave them crossed.
    lower = np.minimum(divergences.lower_bound(target), upper)
    return np.stack([lower, upper], axis=-1)
