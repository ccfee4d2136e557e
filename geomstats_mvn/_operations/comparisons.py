"""Closed-form comparisons of batches of pairs: bounds and divergences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.lookalikes import infer_sample_dim
from .._batch.operands import Points
from .._errors import Index
from .._geometry import divergences
from .._geometry.frame import Target, reduction_error, relative_error
from .._geometry.layout import Array
from .._geometry.reduction import FrameKind
from .._lifted.bound import upper_bound
from .logarithm import end_points
from .pairs import reduce_block

# The formulas have no compiled twins. Any factor above 1 sizes the blocks for NumPy's temporaries.
_MEMORY_FACTOR = 2


def bounds(d: int, point_a: Any, point_b: Any) -> tuple[Array, Array]:
    """Return the lower and the upper bounds on the distances."""
    starts, ends = end_points(point_a, point_b, d)
    lower, upper = np.moveaxis(_of_targets(_both_bounds, starts, ends, item_shape=(2,)), -1, 0)
    return lower, upper


def kl(point_a: Any, point_b: Any) -> Array:
    """Return KL(a ‖ b)."""
    a, b = _end_points_of_any_width(point_a, point_b)
    # The formula gives KL(target ‖ origin), so b is the start.
    return _of_targets(divergences.kl_from_target, starts=b, ends=a)


def symmetrized_kls(point_a: Any, point_b: Any) -> Array:
    """Return the mean of the two KL divergences."""
    starts, ends = _end_points_of_any_width(point_a, point_b)
    return _of_targets(divergences.symmetrized_kl, starts, ends)


def wasserstein_distances(point_a: Any, point_b: Any) -> Array:
    """Return the 2-Wasserstein distances. They depend on the units, so no pair is reduced."""
    starts, ends = _end_points_of_any_width(point_a, point_b)

    def work(block: Block) -> Array:
        return divergences.wasserstein(starts.factored(block), ends.factored(block))

    return Batch.of(starts, ends).collect((), work, _MEMORY_FACTOR)


def _end_points_of_any_width(point_a: Any, point_b: Any) -> tuple[Points, Points]:
    return end_points(point_a, point_b, infer_sample_dim(point_a=point_a, point_b=point_b))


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
