"""Each point's nearest centre, kept up to date with few distances, after Elkan (2003).

By the triangle inequality, a centre that moves by δ changes its distance to any point by at
most δ. So each point keeps an upper bound on the distance to its own centre, and a lower bound
on that to every centre. Only where these overlap is a distance computed.
"""

import numpy as np

from ..._geometry.frame import ACCURACY
from ..._geometry.layout import Array
from ..._operations.point_set import PointSet

# The relative error of distances and logarithms that only steer the iteration. It is a choice:
# a larger one makes each cheaper, but loosens the bounds and mislabels more points on the way.
STEERING_ERROR = 1e-3


class Assignment:
    """The `labels` [n] of the points for the current `centres` [k, d + d²].

    To spare a pass that rewrites all n k bounds at every move, they are stored net of the
    distance that their centre has travelled in all:

        upper bound = _upper[point] + _travelled[its centre]
        lower bound = _lower[centre, point] - _travelled[centre]
    """

    def __init__(self, points: PointSet, centres: Array) -> None:
        table = points.table(centres, STEERING_ERROR)
        self._points = points
        self.centres = centres
        self.labels = table.argmin(axis=1)
        self._travelled = np.zeros(len(centres))
        self._upper = table.min(axis=1) * (1 + STEERING_ERROR)
        self._lower = np.ascontiguousarray(table.T) * (1 - STEERING_ERROR)

    def own_distances(self, allowed_error: float = 0.0) -> Array:
        """Return the distances of all the points to their own centres."""
        rows = np.arange(self._points.size)
        return self._points.distances(rows, self.centres, self.labels, allowed_error)

    def move_centres(self, centres: Array, allowed_error: float) -> float:
        """Take a copy of new centres, update the labels, and return the longest move."""
        every = np.arange(len(centres))
        new = PointSet("centres", centres, self._points.d, self._points.solver)
        moves = new.distances(every, self.centres, every)
        self.centres = centres.copy()
        self._travelled += moves * (1 + ACCURACY)
        self._reassign(self._undecided_rows(), allowed_error)
        return float(moves.max())

    def _undecided_rows(self) -> Array:
        """Return the points whose bounds allow another centre to be the nearest."""
        upper = self._upper + self._travelled[self.labels]
        n_possible = np.zeros(self._points.size, np.int32)
        for lower, travelled in zip(self._lower, self._travelled, strict=True):
            n_possible += lower <= upper + travelled
        return np.flatnonzero(n_possible > 1)  # A point's own centre is always possible.

    def _reassign(self, rows: Array, allowed_error: float) -> None:
        """Find the nearest centres of some points, and tighten their bounds."""
        margin = max(allowed_error, ACCURACY)
        table = np.full((len(rows), len(self.centres)), np.inf)  # Infinite until measured

        def measure(positions: Array, labels: Array) -> Array:
            distances = self._points.distances(rows[positions], self.centres, labels, allowed_error)
            table[positions, labels] = distances
            self._lower[labels, rows[positions]] = (
                distances * (1 - margin) + self._travelled[labels]
            )
            return distances

        # A fresh distance to the point's own centre rules out most of the others.
        upper = measure(np.arange(len(rows)), self.labels[rows]) * (1 + margin)
        lower = self._lower[:, rows].T - self._travelled
        positions, labels = np.nonzero(np.isinf(table) & (lower <= upper[:, None]))
        measure(positions, labels)

        nearest = table.argmin(axis=1)
        self.labels[rows] = nearest
        self._upper[rows] = table.min(axis=1) * (1 + margin) - self._travelled[nearest]
