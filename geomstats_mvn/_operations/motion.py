"""The exponential of batches."""

from typing import Any

from .._batch.arrays import is_plain_point
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Points, Vectors
from .._geometry.layout import Array
from .._kernels.choice import kernels_for
from .geodesics import follow


def exp(d: int, tangent_vec: Any, base_point: Any) -> Array:
    """Return the end points, or points of inf where they are not representable."""
    point = _try_one_vector(d, tangent_vec, base_point)
    if point is not None:
        return point
    vectors = Vectors("tangent_vec", tangent_vec, d)
    starts = Points("base_point", base_point, d)

    def work(block: Block) -> Array:
        base = starts.factored(block)
        points = follow(base.point, base.root, vectors.pulled(block, base), block.kernels)
        block.doubts.end_points(points, block.kernels)
        return points

    return Batch.of(vectors, starts).collect((d + d * d,), work)


def _try_one_vector(d: int, tangent_vec: Any, base_point: Any) -> Array | None:
    """Answer a single easy call in one kernel, with no batch. Return None for any other."""
    if not (is_plain_point(tangent_vec, d) and is_plain_point(base_point, d)):
        return None
    exp_one = kernels_for(d, 1).exp_one
    if exp_one is None:
        return None
    return exp_one(tangent_vec, base_point, d)
