"""The loss's pairs in which both ends are diagonal. `_operations/diagonal.py` solves them."""

import numpy as np

from ..._batch.blocks import Block
from ..._batch.items import Items, Positions
from ..._geometry.diagonal import Parameters, target_of
from ..._geometry.layout import EPS, Array
from ..._operations.diagonal import solve_pairs, work_dim
from ..._solvers.two_way import Accuracy
from .._arguments import Fields, Shapes
from .differences import Directions, Gradients, Scheme, differentiate, norms, speed_of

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
        self.work_dim = work_dim(self._d)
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
        solve_pairs(block, self._at(positions), accuracy, squared, Parameters(*gradients))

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
        change = Parameters(*[zeros if each is None else each for each in directions])
        # Only the gap between the means matters. Stepping it keeps the digits that a large common
        # offset would take.
        gap = pairs.end_mean - pairs.start_mean
        gap_change = change.end_mean - change.start_mean
        stretch_norm = norms(change.start_std / pairs.start_std)
        stretch_norm += norms(change.end_std / pairs.end_std)
        target = target_of(pairs)
        speed = speed_of(target, gap_change / pairs.start_std, stretch_norm)
        # One gradient serves both means.
        wanted = wanted._replace(start_mean=False, end_mean=wanted.start_mean or wanted.end_mean)

        def probe(part: Block, rows: Array, step: Array, accuracy: Accuracy) -> Gradients:
            start_std, end_std = pairs.start_std[rows], pairs.end_std[rows]
            moved = Parameters(
                start_mean=zeros[:1],
                start_std=start_std + step[:, None] * change.start_std[rows],
                end_mean=gap[rows] + step[:, None] * gap_change[rows],
                end_std=end_std + step[:, None] * change.end_std[rows],
            )
            found = Parameters(*[np.empty_like(start_std) if each else None for each in wanted])
            solve_pairs(part, moved, accuracy, np.empty(part.size), found)
            unwanted = np.empty((part.size, 0))
            return Gradients(
                of_gap=found.end_mean * start_std if wanted.end_mean else unwanted,
                of_start=found.start_std * start_std if wanted.start_scale else unwanted,
                of_end=found.end_std * end_std if wanted.end_scale else unwanted,
            )

        moving = Directions(probe, target, speed, rounding=np.full(block.size, EPS))
        of_gap, of_start, of_end = differentiate(block, moving, scheme)
        return Fields(
            start_mean=-of_gap / pairs.start_std if wanted.end_mean else None,
            start_scale=of_start / pairs.start_std if wanted.start_scale else None,
            end_mean=of_gap / pairs.start_std if wanted.end_mean else None,
            end_scale=of_end / pairs.end_std if wanted.end_scale else None,
        )

    def _at(self, positions: Positions) -> Parameters:
        items = [field.each(self.batch, positions) for field in self._fields]
        return Parameters(*[each.reshape(-1, self._d) for each in items])
