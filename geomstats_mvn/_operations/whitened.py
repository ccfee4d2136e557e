"""Squared distances and their gradients, for pairs that the caller has already whitened."""

import math
from typing import NamedTuple

import numpy as np

from .._batch.blocks import Block, run_blocks
from .._batch.doubts import Doubts
from .._errors import Index, unravel
from .._geometry import conserved
from .._geometry.frame import Target
from .._geometry.layout import Array, apply, split
from .._geometry.linalg import take
from .._lifted import solve as lifted
from .._lifted.outcome import Minimum
from .._lifted.search import contested
from .._memory import allocate
from .._solvers.auto import AutoSolver
from .._solvers.lifted import LiftedSolver
from .pairs import end_velocity, solve

# A diagonal pair takes the memory and the work of this many vectors of its length.
_DIAGONAL_VECTORS = 8


class Wanted(NamedTuple):
    """What the caller needs of a batch."""

    shape: Index
    gradients: bool
    rough: float  # The relative error that their number type would hide, or 0.


def between_diagonals(target: Target, wanted: Wanted) -> tuple[Array, Array]:
    """Return the distances [n] to targets [n, d], and the gradients [n, 3, d] of their squares.

    These are in the end's mean, and in the log deviations of the start and of the end.
    """
    n, d = target.mean.shape
    distances, gradients = np.empty(n), allocate((n * wanted.gradients, 3, d))
    doubts = Doubts(lambda position: unravel(position, wanted.shape))
    detail = lifted.Detail.RATES if wanted.gradients else lifted.Detail.NONE

    def rates(some: Target, block: Block) -> Minimum:
        limits = LiftedSolver.tol, LiftedSolver.max_iter
        found = lifted.solve(
            block.kernels.lifted, some, *limits, detail, contested(some), wanted.rough
        )
        doubts.check(block.rows.start, found)
        return found

    def work(block: Block) -> None:
        some = take(target, block.rows)
        found = rates(some, block)
        distances[block.rows] = found.distance
        if wanted.gradients:
            shift, stretch, part = (
                found.velocity[:, :d],
                found.velocity[:, d:],
                gradients[block.rows],
            )
            part[:, 0], part[:, 1], part[:, 2] = shift, -stretch, stretch - shift * some.mean
            if (unsure := conserved.cancels(some)).any():
                part[unsure, 2] = -rates(conserved.reverse(some, unsure), block).velocity[
                    unsure, d:
                ]
            part *= 2

    run_blocks((n,), min(d, math.isqrt(_DIAGONAL_VECTORS * d)), work)
    doubts.warn()
    return distances, gradients


def between_roots(shift: Array, ratio: Array, wanted: Wanted) -> tuple[Array, Array]:
    """Return the distances [n] to N(shift, ratio ratioᵀ), and the gradients of their squares.

    These lie side by side, [n, d, 1 + 2d]: in the end's mean, in the start's root at the
    identity, and in `ratio`.
    """
    n, d = shift.shape
    distances, gradients = np.empty(n), allocate((n * wanted.gradients, d, 1 + 2 * d))
    solver, doubts = AutoSolver(), Doubts(lambda position: unravel(position, wanted.shape))

    def work(block: Block) -> None:
        rows = block.rows
        target, axes = block.kernels.reduce_whitened(shift[rows], ratio[rows])
        found = solve(solver, target, block, doubts, wanted.gradients, wanted.rough)
        distances[rows] = found.distance
        if wanted.gradients:
            rate, stretch = split(found.velocity)
            arrival = split(end_velocity(solver, target, found.velocity, block, doubts))[1]
            narrow = axes * np.exp(-target.log_std)[:, None]
            gradients[rows, :, 0] = 2 * apply(axes, rate)
            gradients[rows, :, 1 : d + 1] = -2 * axes @ stretch @ axes.mT
            gradients[rows, :, d + 1 :] = 2 * narrow @ arrival @ (narrow.mT @ ratio[rows])

    run_blocks((n,), d, work)
    doubts.warn()
    return distances, gradients
