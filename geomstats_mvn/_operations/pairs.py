"""One block of pairs: from checked points to targets, and from targets to geodesics.

To reduce a pair is to find the frame in which its start is N(0, I) and its end, the target, has
a diagonal covariance. See "The metric" in docs/mathematics.md.
"""

import math
from typing import NamedTuple

import numpy as np

from .._batch.blocks import Block
from .._batch.items import Positions
from .._batch.operands import Points
from .._geometry import conserved
from .._geometry.frame import Target
from .._geometry.layout import Array
from .._geometry.reduction import FrameKind
from .._kernels.interface import Kernels
from .._lifted.goal import DISTANCE, VELOCITY, Wanted
from .._lifted.outcome import Outcome
from .._solvers.solver import Request, Solver


class Reduced(NamedTuple):
    """Pairs that start at the origin."""

    target: Target
    frame: Array  # [n, d, d], of the `FrameKind` that was asked for
    infinite: Array  # [n], whether either point is all inf. The target is then the origin.


def reduce_at(
    starts: Points,
    start_positions: Positions,
    ends: Points,
    end_positions: Positions,
    kernels: Kernels,
    frames: FrameKind,
) -> Reduced:
    """Check and reduce the pairs of the points at given flat positions."""
    if kernels.reduce_points is not None:
        # One kernel both factors and reduces. It declines all but ordinary, valid points.
        start_rows, end_rows = starts.view(start_positions), ends.view(end_positions)
        found = kernels.reduce_points(
            start_rows, starts.tolerance, end_rows, ends.tolerance, frames
        )
        if found is not None:
            target, frame = found
            return Reduced(target, frame, infinite=np.zeros(len(target.mean), dtype=bool))

    start = starts.factored_at(start_positions, kernels)
    end = ends.factored_at(end_positions, kernels)
    target, frame = kernels.reduce_pairs(start, end, frames)
    conditions = start.condition + end.condition  # `Points` marks an infinite point by inf here.
    infinite = np.isinf(conditions)
    if math.isinf(conditions.max()):
        target.mean[infinite] = 0.0
        target.log_std[infinite] = 0.0
    return Reduced(target, frame, infinite)


def reduce_block(starts: Points, ends: Points, block: Block, frames: FrameKind) -> Reduced:
    """Check and reduce one block of a broadcast batch."""
    return reduce_at(
        starts, starts.positions(block), ends, ends.positions(block), block.kernels, frames
    )


def solve_block(
    solver: Solver, target: Target, block: Block, wanted: Wanted, allowed_error: float = 0.0
) -> Outcome:
    """Solve a block of targets. Raise if one fails, and note the inaccurate ones as doubts."""
    outcome = solver._solve(target, Request(block.kernels, wanted, allowed_error)).values
    block.doubts.check(outcome, solver)
    return outcome


def distances(solver: Solver, pairs: Reduced, block: Block) -> Array:
    """Return a block's distances, which are infinite where a point is."""
    distance = solve_block(solver, pairs.target, block, DISTANCE).distance
    distance[pairs.infinite] = np.inf
    return distance


def cholesky_velocity(solver: Solver, starts: Points, ends: Points, block: Block) -> Array:
    """Return a block's logarithms in the Cholesky frames of their starts."""
    pairs = reduce_block(starts, ends, block, FrameKind.ROTATION)
    velocity = solve_block(solver, pairs.target, block, VELOCITY).velocity
    return block.kernels.push(pairs.frame, velocity)


def distance_gradients(
    solver: Solver, target: Target, block: Block, allowed_error: float = 0.0, diagonal: bool = False
) -> tuple[Array, Array, Array]:
    """Return the distances, and the gradients of their squares at the origin and at the targets.

    The gradients are -2 times the velocity on leaving, and 2 times that on arrival, as covectors;
    see "Derivatives" in docs/mathematics.md. The second is in the frame diag(σ) of its target.
    With `diagonal`, each holds only the diagonal of its matrix, and so has length 2d.
    """
    wanted = Wanted(velocity=True, diagonal=diagonal, fine=True)
    forward = solve_block(solver, target, block, wanted, allowed_error)
    if diagonal:
        arrival = conserved.end_diagonal_velocity(target, forward.velocity)
    else:
        arrival = conserved.end_velocity(target, forward.velocity)

    loses_digits = conserved.loses_digits(target)
    if loses_digits.any():
        reverse_target = conserved.reverse_where(target, loses_digits)
        backward = solve_block(solver, reverse_target, block, wanted, allowed_error)
        arrival[loses_digits] = -backward.velocity[loses_digits]

    # At the origin the metric is 1 for the d entries of the shift, and 1/2 for the stretch's.
    twice_metric = np.ones(arrival.shape[1])
    twice_metric[: target.mean.shape[1]] = 2.0
    return forward.distance, -twice_metric * forward.velocity, twice_metric * arrival
