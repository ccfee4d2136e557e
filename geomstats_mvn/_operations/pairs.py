"""One block of pairs: from checked points to targets, and from targets to geodesics."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._batch.blocks import Block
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


def solve(solver: Solver, target: Target, block: Block, **options: Any) -> Minimum:
    """Solve a block of targets, or raise. The options are those of a `Request`."""
    values = solver._solve(target, Request(block.kernels, **options)).values
    block.doubts.check(values)
    return values


def distances(solver: Solver, pairs: Reduced, block: Block) -> Array:
    """Return a block's distances, which are infinite where a point is."""
    distance = solve(solver, pairs.target, block, velocity=False).distance
    return distance if pairs.infinite is None else np.where(pairs.infinite, np.inf, distance)


def distance_gradients(
    solver: Solver, target: Target, block: Block, rough: float = 0.0, diagonal: bool = False
) -> tuple[Array, Array, Array]:
    """Return the distances, and the covectors of their squares at the origin and at the targets.

    The last are in the frames diag(σ). With `diagonal`, each holds only its matrix's diagonal.
    """
    options, d = {"rough": rough, "diagonal": diagonal}, target.mean.shape[1]
    found = solve(solver, target, block, **options)
    arrival = (conserved.end_rates if diagonal else conserved.end_velocity)(target, found.velocity)
    if (unsure := conserved.cancels(target)).any():
        back = solve(solver, conserved.reverse(target, unsure), block, **options)
        arrival[unsure] = -back.velocity[unsure]
    twice_lowered = np.where(np.arange(arrival.shape[1]) < d, 2.0, 1.0)
    return found.distance, -twice_lowered * found.velocity, twice_lowered * arrival


def cholesky_velocity(solver: Solver, starts: Points, ends: Points, block: Block) -> Array:
    """Return a block's logarithms in the Cholesky frames of their starts."""
    target, rotation, _ = reduce_block(starts, ends, block, Frames.ROTATION)
    return block.kernels.push(rotation, solve(solver, target, block).velocity)
