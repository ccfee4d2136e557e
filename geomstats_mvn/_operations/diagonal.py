"""Pairs of diagonal Gaussians, whose distances and gradients need no d × d matrix."""

import math
from dataclasses import replace

import numpy as np

from .._batch.blocks import Block
from .._geometry.diagonal import Parameters, swapped, target_of
from .._geometry.frame import ACCURACY, Target
from .._geometry.layout import Array, broadcast_rows
from .._kernels.interface import NUMPY_KERNELS
from .._lifted.goal import Wanted
from .._memory import require_memory
from .._solvers.two_way import Accuracy
from .geodesics import rows_of
from .pairs import distance_gradients, solve_block

# For the size of blocks, a diagonal pair counts as a full one with matrices of this many vectors.
_VECTORS_PER_PAIR = 8
# Beyond about this d a block holds one pair, and NumPy was measured to overtake the kernels. They
# would also hold eight copies of that pair, one in each lane.
_MAX_KERNEL_DIM = 2**15
# On NumPy, even an easy pair needs the memory of at least this many vectors, as measured.
_LEAST_VECTORS = 10


def work_dim(d: int) -> int:
    """Return the number of variables in which a full pair costs as much as a diagonal one in d.

    Blocks are sized for full pairs.
    """
    return min(d, math.isqrt(_VECTORS_PER_PAIR * d))


def solve_pairs(
    block: Block, pairs: Parameters, accuracy: Accuracy, squared: Array, gradients: Parameters
) -> None:
    """Fill the squared distances [n] of valid pairs, and those gradients [n, d] that are not None.

    The compiled shortcut goes first, and the general route takes what it declines.
    """
    d = pairs.start_mean.shape[1]
    if d > _MAX_KERNEL_DIM:
        block = replace(block, kernels=NUMPY_KERNELS)
        require_memory(8 * _LEAST_VECTORS * d, f"A pair in {d:,} variables", "Use fewer variables.")
    # A solve gives the gradient at its start directly. That at its end may need a second solve.
    if gradients.start_std is None and gradients.end_std is not None:
        pairs = swapped(pairs)
        gradients = swapped(gradients)
    if block.kernels.solve_diagonal is None:
        _solve_generally(block, pairs, accuracy, squared, gradients, np.arange(block.size))
        return

    goal = accuracy.goal(with_gradients=any(each is not None for each in gradients))
    declined = block.kernels.solve_diagonal(pairs, goal, ACCURACY, squared, gradients)
    if declined.size:
        _solve_generally(block, pairs, accuracy, squared, gradients, declined)


def _solve_generally(
    block: Block,
    pairs: Parameters,
    accuracy: Accuracy,
    squared: Array,
    gradients: Parameters,
    rows: Array,
) -> None:
    """Fill some rows of the results."""
    pairs = Parameters(*[rows_of(field, rows) for field in pairs])
    block = block.part(rows)
    # Where the pairs share both means or both scales, that part of the target has just one row.
    target = Target(*[broadcast_rows(each, block.positions) for each in target_of(pairs)])
    if all(gradient is None for gradient in gradients):
        found = solve_block(accuracy.solver, target, block, Wanted(diagonal=True))
        squared[rows] = found.distance**2
        return

    distance, at_start, at_end = distance_gradients(
        accuracy.solver, target, block, accuracy.allowed_error, diagonal=True
    )
    squared[rows] = distance**2
    of_shift, of_start_stretch = np.split(at_start, 2, axis=1)
    _, of_end_stretch = np.split(at_end, 2, axis=1)
    # Those are gradients in the log variances, which change twice as fast as the log deviations.
    every_gradient = Parameters(
        start_mean=of_shift / pairs.start_std,
        start_std=2 * of_start_stretch / pairs.start_std,
        end_mean=-of_shift / pairs.start_std,
        end_std=2 * of_end_stretch / pairs.end_std,
    )
    for gradient, values in zip(gradients, every_gradient, strict=True):
        if gradient is not None:
            gradient[rows] = values
