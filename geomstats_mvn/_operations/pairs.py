"""One block of pairs: from checked points to targets, and from targets to geodesics."""

import math
from typing import NamedTuple

import numpy as np

from .._batch.blocks import Block
from .._batch.doubts import Doubts
from .._batch.operands import Points, Positions
from .._geometry import conserved
from .._geometry.frame import Target
from .._geometry.layout import Array
from .._geometry.reduction import Frames
from .._kernels.table import Kernels
from .._lifted.outcome import Minimum
from .._solvers.solver import Request, Solver


class Reduced(NamedTuple):
    """Pairs at the origin. One with an infinite point has the origin for its target."""

    target: Target
    frame: Array
    infinite: Array | None = None  # [n], or None if no point is


def reduce_at(
    starts: Points,
    first: Positions,
    ends: Points,
    second: Positions,
    kernels: Kernels,
    frames: Frames,
) -> Reduced:
    """Check and reduce the pairs with points at given flat positions."""
    if kernels.reduce_points and (
        found := kernels.reduce_points(
            starts.view(first), starts.tolerance, ends.view(second), ends.tolerance, frames
        )
    ):
        return Reduced(*found)
    start, end = starts.factored_at(first, kernels), ends.factored_at(second, kernels)
    target, frame = kernels.reduce_pairs(start, end, frames)
    if not math.isinf(start.condition.max() + end.condition.max()):
        return Reduced(target, frame)
    infinite = np.isinf(start.condition + end.condition)
    target.mean[infinite] = target.log_std[infinite] = 0.0
    return Reduced(target, frame, infinite)


def reduce_block(starts: Points, ends: Points, block: Block, frames: Frames) -> Reduced:
    """Check and reduce one block of a broadcast batch."""
    return reduce_at(
        starts, starts.positions(block), ends, ends.positions(block), block.kernels, frames
    )


def solve(
    solver: Solver,
    target: Target,
    block: Block,
    doubts: Doubts,
    velocity: bool = True,
    rough: float = 0.0,
) -> Minimum:
    """Solve a block of targets, or raise."""
    values = solver._solve(target, Request(block.kernels, velocity, rough=rough)).values
    doubts.check(block.rows.start, values)
    return values


def distances(solver: Solver, pairs: Reduced, block: Block, doubts: Doubts) -> Array:
    """Return a block's distances, which are infinite where a point is."""
    distance = solve(solver, pairs.target, block, doubts, velocity=False).distance
    return distance if pairs.infinite is None else np.where(pairs.infinite, np.inf, distance)


def end_velocity(
    solver: Solver, target: Target, velocity: Array, block: Block, doubts: Doubts
) -> Array:
    """Return the velocities on arrival, in the frames diag(σ) of the targets."""
    arrival, unsure = conserved.end_velocity(target, velocity), conserved.cancels(target)
    if unsure.any():
        back = conserved.reverse(target, unsure)
        arrival[unsure] = -solve(solver, back, block, doubts).velocity[unsure]
    return arrival


def cholesky_velocity(
    solver: Solver, starts: Points, ends: Points, block: Block, doubts: Doubts
) -> Array:
    """Return a block's logarithms in the Cholesky frames of their starts."""
    target, rotation, _ = reduce_block(starts, ends, block, Frames.ROTATION)
    return block.kernels.push(rotation, solve(solver, target, block, doubts).velocity)
