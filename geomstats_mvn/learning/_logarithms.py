"""The logarithms of points at centres, each computed after subtracting its centre's mean.

`_pose.py` says why. Each of `rows` names a point, and the same entry of `owners` names its
centre. Logarithms are flat vectors, in the Cholesky frames of their centres.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._batch.blocks import Block
from .._batch.operands import Points
from .._geometry.layout import Array
from .._geometry.reduction import FrameKind
from .._lifted.goal import VELOCITY
from .._operations.pairs import reduce_at, solve_block
from .._operations.point_set import PointSet
from ._pose import Centres
from ._sums import BlockSums, add_up, sum_block


class Logarithms(NamedTuple):
    """The logarithms of one block of rows."""

    positions: slice  # Where the block lies among the rows
    vectors: Array  # [n, d + d²]
    distances: Array  # [n]


class LogSums(NamedTuple):
    """Each centre's weighted sums over the points that it owns."""

    squared_distances: Array  # [k]
    vectors: Array  # [k, d + d²]


def relative_points(points: PointSet, rows: Array, mean: Array, remainder: Array) -> Points:
    """Return some of the points, with mean + remainder [1 or n, d] taken from their means."""
    array = points.operand.view(rows)  # A copy, since `rows` is an array.
    array[:, : points.d] = (array[:, : points.d] - mean) - remainder
    relative = Points(points.operand.name, array, points.d)
    relative.tolerance = points.operand.tolerance  # They may have come as float32.
    return relative


def map_logarithms(
    function: Callable[[Logarithms], Any],
    points: PointSet,
    rows: Array,
    centres: Centres,
    owners: Array,
    allowed_error: float = 0.0,
) -> list[Any]:
    """Return what a function makes of each block of logarithms. All may not fit in memory."""
    d = points.d
    means = centres.points[:, :d]
    at_zero = centres.points.copy()
    at_zero[:, :d] = 0.0
    starts = Points("centres", at_zero, d)
    starts.share()

    def work(block: Block) -> Any:
        own = owners[block.rows]
        if np.ptp(own) == 0:
            own = own[:1]  # A lone centre broadcasts, and is factored once.
        ends = relative_points(points, rows[block.rows], means[own], centres.remainder[own])
        pairs = reduce_at(starts, own, ends, slice(0, ends.size), block.kernels, FrameKind.ROTATION)
        found = solve_block(points.solver, pairs.target, block, VELOCITY, allowed_error)
        vectors = block.kernels.push(pairs.frame, found.velocity)
        return function(Logarithms(block.rows, vectors, found.distance))

    return points.run(len(rows), lambda problem: rows[problem], work)


def sum_logarithms(
    points: PointSet,
    rows: Array,
    centres: Centres,
    owners: Array,
    weights: Array,
    allowed_error: float = 0.0,
) -> LogSums:
    """Return the sums at each centre, with one weight for each of `rows`. `owners` must ascend."""

    def sum_logs(logs: Logarithms) -> BlockSums:
        terms = np.column_stack([logs.distances**2, logs.vectors])
        return sum_block(owners[logs.positions], weights[logs.positions], terms)

    k, width = centres.points.shape
    blocks = map_logarithms(sum_logs, points, rows, centres, owners, allowed_error)
    sums = add_up(blocks, k, 1 + width)
    return LogSums(sums[:, 0], sums[:, 1:])
