"""What the estimators stand on: a checked set of points, its distances and its logarithms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.doubts import Note, report
from .._batch.operands import Points
from .._errors import unravel
from .._geometry.factor import Factored
from .._geometry.layout import Array, join, split
from .._geometry.reduction import Frames
from .._kernels.choice import kernels_for
from .._memory import allocate
from .._solvers.solver import Solver
from .pairs import reduce_at, solve

# The accuracy of a first look at distances, and how far it is distrusted.
_SCREENING, _SCREENING_MARGIN = 1e-3, 10


def factored(points: Array) -> Factored:
    """Factor a few computed points [k, d + d²]; `condition` is NaN for any that is invalid."""
    return kernels_for(split(points)[0].shape[1], len(points)).factor(points)


class PointSet:
    """Checked points, counted flat, with the solver that compares them to centres.

    Centres are arrays [k, d + d²] of valid points. Logarithms are in their Cholesky frames.
    Where a method takes `rough`, that is a relative error which the caller accepts.
    Doubts about accuracy wait for `warn`, so that an iteration reports only on its last step.
    """

    def __init__(self, name: str, value: Any, d: int, solver: Solver) -> None:
        self.operand, self.solver = Points(name, value, d), solver
        self.operand.check()
        self.d, self.size, self.shape = d, self.operand.size, self.operand.shape
        self._notes: list[Note] = []

    def __getitem__(self, rows: Any) -> Array:
        """Return a copy of the points at a slice or an array of rows."""
        return join(*split(self.operand.view(rows)))

    def forget_doubts(self) -> None:
        """Drop the doubts so far."""
        self._notes.clear()

    def warn(self) -> None:
        """Warn of any doubts so far."""
        report(self._notes)
        self.forget_doubts()

    def run(
        self, count: int, row_of: Callable[[int], Any], work: Callable[[Block], Any]
    ) -> list[Any]:
        """Return what `work` gives for each block of problems, which belong to these rows."""
        batch = Batch((count,), self.d, lambda k: unravel(row_of(k), self.shape), self._notes)
        return batch.run(work, self.solver._weight)

    def _centres(self, centres: Array) -> Points:
        operand = Points("centres", centres, self.d)
        operand.share()
        return operand

    def table(self, centres: Array, rough: float = 0.0) -> Array:
        """Return the distances [n, k] to all the centres."""
        k, ends = len(centres), self._centres(centres)
        table = allocate((self.size * k,))

        def work(block: Block) -> None:
            rows, owners = np.divmod(block.positions, k)
            pairs = reduce_at(self.operand, rows, ends, owners, block.kernels, Frames.NONE)
            table[block.rows] = solve(
                self.solver, pairs.target, block, velocity=False, rough=rough
            ).distance

        self.run(table.size, lambda position: position // k, work)
        return table.reshape(self.size, k)

    def nearest(self, centres: Array) -> Array:
        """Return the index of each point's nearest centre; only close calls are solved finely."""
        table = self.table(centres, _SCREENING)
        close = table <= table.min(axis=1, keepdims=True) * (1 + _SCREENING_MARGIN * _SCREENING)
        rows, owners = np.nonzero(close & (close.sum(axis=1, keepdims=True) > 1))
        table[rows, owners] = self.distances(rows, centres, owners)
        return np.where(close, table, np.inf).argmin(axis=1)

    def distances(self, rows: Array, centres: Array, owners: Array, rough: float = 0.0) -> Array:
        """Return the distance from the point at each of `rows` to its own centre."""
        ends = (
            self._centres(centres)
            if len(centres) <= len(rows)
            else Points("centres", centres, self.d)
        )

        def work(block: Block) -> Array:
            first, second = rows[block.rows], owners[block.rows]
            pairs = reduce_at(self.operand, first, ends, second, block.kernels, Frames.NONE)
            return solve(self.solver, pairs.target, block, velocity=False, rough=rough).distance

        return np.concatenate([np.empty(0), *self.run(len(rows), rows.__getitem__, work)])

    def logarithms(
        self,
        rows: Array,
        centres: Array,
        owners: Array,
        use: Callable[[slice, Array, Array], Any],
        rough: float = 0.0,
    ) -> list[Any]:
        """Return use(positions, logarithms, distances) for each block of `rows`.

        The logarithms, which are flat, would not fit in memory all at once.
        """
        starts = self._centres(centres)

        def work(block: Block) -> Any:
            first = owners[block.rows]
            first = first[:1] if np.ptp(first) == 0 else first  # One centre is factored once.
            target, turn, _ = reduce_at(
                starts, first, self.operand, rows[block.rows], block.kernels, Frames.ROTATION
            )
            found = solve(self.solver, target, block, rough=rough)
            return use(block.rows, block.kernels.push(turn, found.velocity), found.distance)

        return self.run(len(rows), rows.__getitem__, work)

    def log_sums(
        self, rows: Array, centres: Array, owners: Array, weights: Array, rough: float = 0.0
    ) -> tuple[Array, Array]:
        """Return each centre's weighted sums of squared distances and of flat logarithms."""

        def add(positions: slice, logarithms: Array, lengths: Array) -> Array:
            mixing = weights[positions] * (owners[positions] == np.arange(len(centres))[:, None])
            return np.c_[mixing @ lengths**2, mixing @ logarithms]

        nothing = np.zeros((len(centres), 1 + centres.shape[1]))
        total = sum(self.logarithms(rows, centres, owners, add, rough), nothing)
        return total[:, 0], total[:, 1:]
