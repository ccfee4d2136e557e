"""Pairs of diagonal Gaussians, whose distances and derivatives need no d × d matrix.

Dividing by the start's deviations reduces such a pair to a target, with no decomposition.
"""

import math

import numpy as np

from ..._batch.blocks import Block
from ..._batch.items import Items, Positions
from ..._geometry.frame import Target
from ..._geometry.layout import EPS, Array
from ..._lifted.goal import Wanted
from ..._operations.pairs import distance_gradients, solve_block
from .._arguments import Fields, Shapes
from .differences import Directions, Gradients, Scheme, differentiate, norms, speed_of
from .solvers import Accuracy

# A diagonal pair takes the memory and the work of about this many vectors of its length.
_VECTORS_PER_PAIR = 8
# The kernels' time for a near pair and for each of its variables, roughly as measured.
_PAIR_SECONDS = 1.5e-6
_VARIABLE_SECONDS = 2e-8


class DiagonalPairs:
    """The pairs of a batch in which both ends are diagonal."""

    def __init__(self, fields: Fields, shapes: Shapes) -> None:
        self.batch = shapes.batch
        self._d = shapes.d
        self._fields = [
            Items(field, len(item)) for field, item in zip(fields, shapes.items, strict=True)
        ]
        # Blocks are sized for full pairs, so give the side of a matrix as large as these vectors.
        self.work_dim = min(self._d, math.isqrt(_VECTORS_PER_PAIR * self._d))
        self.seconds_per_pair = _PAIR_SECONDS + self._d * _VARIABLE_SECONDS

    def solve(
        self,
        block: Block,
        positions: Positions,
        accuracy: Accuracy,
        squared: Array,
        gradients: Fields,
    ) -> None:
        """Fill `squared` [n], and those `gradients` [n, d] that are not None."""
        _fill_results(block, self._at(positions), accuracy, squared, gradients)

    def hessian_products(
        self,
        block: Block,
        positions: Positions,
        directions: Fields,
        scheme: Scheme,
        wanted: Fields,
    ) -> Fields:
        """Return the Hessians times directions [n, d], in the wanted fields at least."""
        pairs = self._at(positions)
        zeros = np.zeros((block.size, self._d))
        change = Fields(*[zeros if direction is None else direction for direction in directions])
        # Only the gap between the means matters. Stepping it keeps the digits that a large common
        # offset would take.
        gap = pairs.end_mean - pairs.start_mean
        gap_change = change.end_mean - change.start_mean
        stretch_norm = norms(change.start_scale / pairs.start_scale)
        stretch_norm += norms(change.end_scale / pairs.end_scale)
        target = _target_of(pairs)
        speed = speed_of(target, gap_change / pairs.start_scale, stretch_norm)
        # One gradient serves both means.
        wanted = wanted._replace(start_mean=False, end_mean=wanted.start_mean or wanted.end_mean)

        def probe(block: Block, rows: Array, step: Array, accuracy: Accuracy) -> Gradients:
            start_std, end_std = pairs.start_scale[rows], pairs.end_scale[rows]
            moved = Fields(
                start_mean=zeros[: len(rows)],
                start_scale=start_std + step[:, None] * change.start_scale[rows],
                end_mean=gap[rows] + step[:, None] * gap_change[rows],
                end_scale=end_std + step[:, None] * change.end_scale[rows],
            )
            found = Fields(*[np.empty_like(start_std) if each else None for each in wanted])
            _fill_results(block, moved, accuracy, np.empty(len(rows)), found)
            unwanted = np.empty((len(rows), 0))
            return Gradients(
                of_gap=found.end_mean * start_std if wanted.end_mean else unwanted,
                of_start=found.start_scale * start_std if wanted.start_scale else unwanted,
                of_end=found.end_scale * end_std if wanted.end_scale else unwanted,
            )

        moving = Directions(probe, target, speed, rounding=np.full(block.size, EPS))
        of_gap, of_start, of_end = differentiate(block, moving, scheme)
        return Fields(
            start_mean=-of_gap / pairs.start_scale if wanted.end_mean else None,
            start_scale=of_start / pairs.start_scale if wanted.start_scale else None,
            end_mean=of_gap / pairs.start_scale if wanted.end_mean else None,
            end_scale=of_end / pairs.end_scale if wanted.end_scale else None,
        )

    def _at(self, positions: Positions) -> Fields:
        return Fields(
            *[field.each(self.batch, positions).reshape(-1, self._d) for field in self._fields]
        )


def _target_of(pairs: Fields) -> Target:
    mean = (pairs.end_mean - pairs.start_mean) / pairs.start_scale
    return Target(mean, np.log(pairs.end_scale / pairs.start_scale))


def _fill_results(
    block: Block, pairs: Fields, accuracy: Accuracy, squared: Array, gradients: Fields
) -> None:
    """Fill the results by the compiled shortcut, and by the general route where it declines."""
    # A solve gives the gradient at its start directly. That at its end may need a second solve.
    if gradients.start_scale is None and gradients.end_scale is not None:
        pairs = _swapped(pairs)
        gradients = _swapped(gradients)
    if block.kernels.solve_diagonal is None:
        _solve_generally(block, pairs, accuracy, squared, gradients, np.arange(len(squared)))
        return

    goal = accuracy.goal(with_gradients=any(each is not None for each in gradients))
    max_error = accuracy.solver.doubted_error
    declined = block.kernels.solve_diagonal(pairs, goal, max_error, squared, gradients)
    if declined.size:
        _solve_generally(block, pairs, accuracy, squared, gradients, declined)


def _swapped(fields: Fields) -> Fields:
    return Fields(fields.end_mean, fields.end_scale, fields.start_mean, fields.start_scale)


def _solve_generally(
    block: Block, pairs: Fields, accuracy: Accuracy, squared: Array, gradients: Fields, rows: Array
) -> None:
    """Fill some rows of the results."""
    pairs = Fields(*[field[rows] for field in pairs])
    block = block.part(rows)
    target = _target_of(pairs)
    if all(gradient is None for gradient in gradients):
        squared[rows] = (
            solve_block(accuracy.solver, target, block, Wanted(diagonal=True)).distance ** 2
        )
        return

    distance, at_start, at_end = distance_gradients(
        accuracy.solver, target, block, accuracy.allowed_error, diagonal=True
    )
    squared[rows] = distance**2
    of_shift, of_start_stretch = np.split(at_start, 2, axis=1)
    _, of_end_stretch = np.split(at_end, 2, axis=1)
    # A variance changes, relatively, twice as fast as its deviation.
    found = Fields(
        start_mean=of_shift / pairs.start_scale,
        start_scale=2 * of_start_stretch / pairs.start_scale,
        end_mean=-of_shift / pairs.start_scale,
        end_scale=2 * of_end_stretch / pairs.end_scale,
    )
    for gradient, values in zip(gradients, found, strict=True):
        if gradient is not None:
            gradient[rows] = values
