"""Closed-form comparisons of batches of pairs: bounds and divergences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.arrays import real_array
from .._batch.blocks import Block
from .._batch.call import Batch
from .._errors import Index
from .._geometry import divergences
from .._geometry.frame import Target, reduction_error, relative_error
from .._geometry.layout import Array, sample_dim_of
from .._geometry.reduction import Frames
from .._lifted.bound import upper_bound
from .logarithm import end_points
from .pairs import reduce_block

_PLAIN_WEIGHT = 2


def sample_dim(name: str, point: Any) -> int:
    """Return the number of variables that a point's length implies."""
    shape = real_array(name, point).shape
    return max(sample_dim_of(shape[-1] if shape else 0), 1)


def _of_targets(
    d: int,
    point_a: Any,
    point_b: Any,
    item: Index,
    formula: Callable[[Target], Array],
    swap: bool = False,
) -> Array:
    start, end = end_points(point_a, point_b, d)[:: -1 if swap else 1]
    batch = Batch.of(start, end)

    def work(block: Block) -> Array:
        target = reduce_block(start, end, block, Frames.NONE).target
        size = np.abs(target.log_std).max(axis=-1)
        block.doubts.inaccurate(relative_error(reduction_error(target), size))
        return formula(target)

    return batch.collect(item, work, _PLAIN_WEIGHT)


def _both_bounds(target: Target) -> Array:
    upper = upper_bound(target)
    # Where the bounds meet, rounding must not leave them crossed.
    return np.stack([np.minimum(divergences.lower_bound(target), upper), upper], axis=-1)


def bounds(d: int, point_a: Any, point_b: Any) -> tuple[Array, Array]:
    """Return the lower and the upper bounds on the distances."""
    both = _of_targets(d, point_a, point_b, (2,), _both_bounds)
    return both[..., 0][()], both[..., 1][()]


def kl(point_a: Any, point_b: Any) -> Array:
    """Return KL(a ‖ b)."""
    d = sample_dim("point_a", point_a)
    return _of_targets(d, point_a, point_b, (), divergences.kl_from_target, swap=True)


def symmetrized_kl(point_a: Any, point_b: Any) -> Array:
    """Return the mean of the two KL divergences."""
    return _of_targets(
        sample_dim("point_a", point_a), point_a, point_b, (), divergences.symmetrized_kl
    )


def wasserstein(point_a: Any, point_b: Any) -> Array:
    """Return the 2-Wasserstein distances."""
    start, end = end_points(point_a, point_b, sample_dim("point_a", point_a))

    def work(block: Block) -> Array:
        return divergences.wasserstein(start.factored(block), end.factored(block))

    return Batch.of(start, end).collect((), work, _PLAIN_WEIGHT)
