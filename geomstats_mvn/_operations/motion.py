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
    plain = is_plain_point(tangent_vec, d) and is_plain_point(base_point, d)
    shortcut = kernels_for(d, 1).exp_one if plain else None
    if shortcut and (point := shortcut(tangent_vec, base_point, d)) is not None:
        return point
    vectors, start = Vectors("tangent_vec", tangent_vec, d), Points("base_point", base_point, d)
    batch = Batch.of(vectors, start)

    def work(block: Block) -> Array:
        base = start.factored(block)
        points = follow(base.point, base.root, vectors.pulled(block, base), block.kernels)
        block.doubts.end_points(points, block.kernels)
        return points

    return batch.collect((d + d * d,), work)
