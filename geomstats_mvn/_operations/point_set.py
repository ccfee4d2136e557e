"""What the estimators stand on: a checked set of points, and its distances from centres."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.doubts import Note, report
from .._batch.operands import Points
from .._errors import Index, unravel
from .._geometry.factor import Factored
from .._geometry.layout import Array, join, sample_dim_of, split
from .._geometry.reduction import FrameKind
from .._kernels.choice import kernels_for
from .._lifted.goal import DISTANCE
from .._memory import allocate
from .._solvers.solver import Solver
from .pairs import reduce_at, solve_block

# `nearest` first allows all the distances this relative error. A larger one takes fewer steps,
# but leaves more close calls to solve again. A choice.
_SCREENING_ERROR = 1e-3
# A centre within this fraction of the nearest is a close call. The factor is a chosen margin,
# since the solver only estimates its error.
_CLOSE_CALL = 10 * _SCREENING_ERROR
# `nearest` holds about this many distances at a time. A choice, for memory alone.
_MAX_HELD_DISTANCES = 2**20


def factored(points: Array) -> Factored:
    """Factor a few computed points [n, d + d²]; `condition` is NaN for any that is invalid."""
    return kernels_for(sample_dim_of(points.shape[-1]), len(points)).factor(points)


class PointSet:
    """Checked points, with the solver that compares them to centres.

    The methods share these arguments:

    - `centres` [n_centres, d + d²] are valid points.
    - `rows` [n] are flat positions in the set, whatever its shape.
    - `owners` [n] say which centre goes with each of those rows.
    - `allowed_error` is a relative error that the caller accepts, for speed.

    Doubts about accuracy wait for `warn`, so that an iteration can report on its result alone.
    """

    def __init__(self, name: str, value: Any, d: int, solver: Solver) -> None:
        self.operand = Points(name, value, d)
        self.operand.check()
        self.solver = solver
        self.d = d
        self.size = self.operand.size
        self.shape = self.operand.shape
        self._notes: list[Note] = []

    def __getitem__(self, rows: Any) -> Array:
        """Return an exactly symmetric copy of the points at a slice or an array of rows."""
        return join(*split(self.operand.view(rows)))

    def forget_doubts(self) -> None:
        """Drop the doubts so far."""
        self._notes.clear()

    def mark_doubts(self) -> int:
        """Return a mark that tells the doubts so far from those to come."""
        return len(self._notes)

    def recheck_doubts(self, evaluate_result: Callable[[], object], since: int = 0) -> None:
        """Replace an iteration's doubts, if it had any `since` a mark, by those of its result."""
        if self._notes[since:]:
            del self._notes[since:]
            evaluate_result()

    def warn(self) -> None:
        """Warn of any doubts so far."""
        report(self._notes)
        self.forget_doubts()

    def run(
        self, count: int, row_of: Callable[[int], Any], work: Callable[[Block], Any]
    ) -> list[Any]:
        """Return what `work` gives for each block of `count` problems.

        Errors and warnings about problem i name the point at `row_of(i)`.
        """

        def locate(problem: int) -> Index:
            return unravel(row_of(problem), self.shape)

        batch = Batch((count,), self.d, locate, self._notes)
        return batch.run(work, self.solver._memory_factor)

    def table(self, centres: Array, allowed_error: float = 0.0) -> Array:
        """Return the distances [size, n_centres] from all the points to all the centres."""
        return self._table_at(range(self.size), centres, allowed_error)

    def nearest(self, centres: Array) -> Array:
        """Return the index of each point's nearest centre. Only close calls are solved in full."""
        nearest = np.empty(self.size, dtype=np.intp)
        n_rows = max(1, _MAX_HELD_DISTANCES // len(centres))
        for first in range(0, self.size, n_rows):
            rows = range(first, min(first + n_rows, self.size))
            table = self._table_at(rows, centres, _SCREENING_ERROR)
            may_be_nearest = table <= table.min(axis=1, keepdims=True) * (1 + _CLOSE_CALL)
            is_close_call = may_be_nearest.sum(axis=1, keepdims=True) > 1
            positions, owners = np.nonzero(may_be_nearest & is_close_call)
            table[positions, owners] = self.distances(first + positions, centres, owners)
            nearest[first : rows.stop] = np.where(may_be_nearest, table, np.inf).argmin(axis=1)
        return nearest

    def distances(
        self, rows: Array, centres: Array, owners: Array, allowed_error: float = 0.0
    ) -> Array:
        """Return the distance [n] from the point at each of `rows` to its own centre."""
        ends = Points("centres", centres, self.d)
        if len(centres) <= len(rows):  # Otherwise some centres need not be factored at all.
            ends.share()
        distances = np.empty(len(rows))

        def work(block: Block) -> None:
            distances[block.rows] = self._block_distances(
                rows[block.rows], ends, owners[block.rows], block, allowed_error
            )

        self.run(len(rows), lambda problem: rows[problem], work)
        return distances

    def _table_at(self, rows: range, centres: Array, allowed_error: float) -> Array:
        n_centres = len(centres)
        ends = Points("centres", centres, self.d)
        ends.share()
        table = allocate((len(rows) * n_centres,))

        def work(block: Block) -> None:
            positions, owners = np.divmod(block.positions, n_centres)
            table[block.rows] = self._block_distances(
                rows.start + positions, ends, owners, block, allowed_error
            )

        self.run(table.size, lambda problem: rows[problem // n_centres], work)
        return table.reshape(len(rows), n_centres)

    def _block_distances(
        self, rows: Array, ends: Points, owners: Array, block: Block, allowed_error: float
    ) -> Array:
        pairs = reduce_at(self.operand, rows, ends, owners, block.kernels, FrameKind.NONE)
        return solve_block(self.solver, pairs.target, block, DISTANCE, allowed_error).distance
