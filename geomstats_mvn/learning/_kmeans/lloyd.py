"""Lloyd's iteration, with Elkan's bounds on the distances and a local model of each mean."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._geometry.frame import ACCURACY, push
from ..._geometry.layout import Array, from_coordinates
from ..._operations.point_set import PointSet, factored
from .._base import shares_of
from .._descent import Pose
from .._mean.variance import find_means, systematic_sample
from .stiffness import Stiffness

# A model errs by a fraction of its centre's drift from the anchor. It is renewed once the
# drift passes this distance, or this many of the centre's latest steps.
_MAX_DRIFT, _MAX_STEPS = 0.3, 100.0
# The gradient norm to which a mean is solved for a model, and for clusters that are final.
_ROUGH_TOL, _FINAL_TOL = 0.2, 1e-8
_MEAN_ITER = 200
# No model is followed further than this.
_MAX_STEP = 1.0
# The accuracy of the distances and logarithms that only steer the iteration.
_ROUGH = 1e-3
# The curvature of a model comes from a sample of about this size.
_SAMPLE_CELLS, _SAMPLE_SIZES = 2000, (8, 64)


class Clustering(NamedTuple):
    """The outcome of one run."""

    centres: Array
    labels: Array
    inertia: float
    n_iter: int
    converged: bool


def seed_centres(points: PointSet, weights: Array, k: int, random: np.random.RandomState) -> Array:
    """Draw centres by greedy k-means++: the best of a few draws, each by squared distance."""
    shares, trials = shares_of(weights), 2 + int(np.log(k))
    chosen = [random.choice(points.size, p=shares)]
    squares = points.table(points[chosen])[:, 0] ** 2
    while len(chosen) < k:
        odds = shares * squares
        drawn = random.choice(points.size, trials, p=odds / odds.sum() if odds.any() else shares)
        options = np.minimum(squares[:, None], points.table(points[drawn]) ** 2)
        best = (shares @ options).argmin()
        chosen, squares = [*chosen, drawn[best]], options[:, best]
    return points[chosen]


def cluster(
    points: PointSet,
    weights: Array,
    centres: Array,
    tol: float,
    max_iter: int,
    count: Callable[[int], Any],
) -> Clustering:
    """Iterate until no label changes, or no centre moves by more than `tol`.

    For clusters of a radius below 1, `tol` is relative to that.
    """
    shares = shares_of(weights)
    bounds, means = _Bounds(points, centres), _Means(points, shares, centres)
    accuracy, converged, n_iter, limit = None, False, 0, tol
    while n_iter < max_iter and not converged:
        n_iter += 1
        centres, solved = means.update(bounds.labels, bounds.centres, accuracy)
        relocated = bounds.relocate(centres, means.empty, weights)
        rough = _ROUGH * (accuracy is None and n_iter < max_iter)
        before, shift = bounds.labels.copy(), bounds.move(centres, rough)
        changed = bool((bounds.labels != before)[weights > 0].any())
        if changed and shift <= limit:
            limit = tol * min(1.0, np.sqrt(shares @ bounds.own_distances(_ROUGH) ** 2))
        settled = not relocated and (shift <= limit or not changed)
        # Models only steer: the last update solves for every mean.
        converged = settled and solved
        accuracy = max(limit * changed, _FINAL_TOL) if settled else None
        count(1)
    points.forget_doubts()
    inertia = float(weights @ bounds.own_distances() ** 2)
    return Clustering(bounds.centres, bounds.labels, inertia, n_iter, converged)


class _Bounds:
    """Each point's nearest centre, kept up with few distances by the triangle inequality."""

    def __init__(self, points: PointSet, centres: Array) -> None:
        self._points, self.centres = points, centres
        table = points.table(centres, _ROUGH)
        self.labels, self._upper = table.argmin(axis=1), table.min(axis=1) * (1 + _ROUGH)
        # Both bounds are stored net of their centre's travel, so that a move costs nothing.
        self._travel = np.zeros(len(centres))
        self._lower = np.ascontiguousarray(table.T) * (1 - _ROUGH)

    def own_distances(self, rough: float = 0.0) -> Array:
        """Return the distances of all the points to their own centres."""
        return self._points.distances(
            np.arange(self._points.size), self.centres, self.labels, rough
        )

    def relocate(self, centres: Array, empty: Array, weights: Array) -> bool:
        """Put the centres of empty clusters on the worst served points; return if any moved."""
        if not empty.size:
            return False
        distances, moved = self.own_distances() * (weights > 0), False
        for label in empty:
            if distances.max() > ACCURACY:
                centres[label], moved = self._points[[distances.argmax()]][0], True
                distances = np.minimum(distances, self._points.table(centres[[label]])[:, 0])
        return moved

    def move(self, centres: Array, rough: float) -> float:
        """Take new centres and update the labels; return the longest move."""
        points, every, margin = self._points, np.arange(len(centres)), max(rough, ACCURACY)
        shifts = PointSet("centres", centres, points.d, points.solver).distances(
            every, self.centres, every
        )
        self.centres, self._travel = centres, self._travel + shifts * (1 + ACCURACY)
        upper, rivals = self._upper + self._travel[self.labels], np.zeros(points.size, np.int32)
        for lower, travel in zip(self._lower, self._travel, strict=True):
            rivals += lower <= upper + travel
        rows = np.flatnonzero(rivals > 1)  # A point's own centre always counts.
        table = np.full((len(rows), len(centres)), np.inf)

        def measure(place: Array, label: Array) -> Array:
            table[place, label] = found = points.distances(rows[place], centres, label, rough)
            self._lower[label, rows[place]] = found * (1 - margin) + self._travel[label]
            return found

        own = measure(np.arange(len(rows)), self.labels[rows]) * (1 + margin)
        measure(
            *np.nonzero(np.isinf(table) & (self._lower[:, rows].T - self._travel <= own[:, None]))
        )
        self.labels[rows] = nearest = table.argmin(axis=1)
        self._upper[rows] = table.min(axis=1) * (1 + margin) - self._travel[nearest]
        return float(shifts.max())


class _Means:
    """The clusters' means, each as one Newton step from an anchor near it.

    The sum of the logarithms at an anchor changes only as points come or go.
    """

    def __init__(self, points: PointSet, shares: Array, centres: Array) -> None:
        self._points, self._shares, self._labels = points, shares, np.zeros(points.size, int)
        self._models: dict[int, Stiffness] = {}
        self._anchors, self._sums = centres.copy(), np.zeros_like(centres)
        self._steps = np.zeros((len(centres), points.d * (points.d + 3) // 2))
        self.empty = np.empty(0, dtype=int)

    def update(self, labels: Array, centres: Array, accuracy: float | None) -> tuple[Array, bool]:
        """Return the new centres, and whether they were all solved to the given accuracy."""
        self._follow(labels)
        masses, centres = np.bincount(labels, self._shares, len(centres)), centres.copy()
        self.empty, filled = np.flatnonzero(masses == 0), np.flatnonzero(masses)
        for label in self.empty.tolist():
            self._models.pop(label, None)
        if accuracy is not None:
            solved = self._anchor(filled, centres, masses, accuracy)
            self._steer(filled, centres, masses)
            return centres, solved
        serving = self._steer(
            np.intersect1d(filled, list(self._models)).astype(int), centres, masses
        )
        if (stale := np.setdiff1d(filled, serving)).size:
            self._anchor(stale, centres, masses, _ROUGH_TOL)
            self._steer(stale, centres, masses)
        return centres, False

    def _follow(self, labels: Array) -> None:
        """Update the sums for the points that have changed cluster."""
        moved = np.flatnonzero((labels != self._labels) & (self._shares > 0))
        rows, owners = np.r_[moved, moved], np.r_[labels[moved], self._labels[moved]]
        signed = np.r_[self._shares[moved], -self._shares[moved]]
        kept = np.isin(owners, list(self._models))
        self._sums += self._points.log_sums(
            rows[kept], self._anchors, owners[kept], signed[kept], _ROUGH
        )[1]
        self._labels = labels.copy()

    def _steer(self, some: Array, centres: Array, masses: Array) -> Array:
        """Move centres to where their models say, and return those whose models still serve."""
        if not some.size:
            return some
        steps = np.array([self._models[j].newton_step(self._sums[j] / masses[j]) for j in some])
        drift, latest = np.linalg.norm([steps, steps - self._steps[some]], axis=-1)
        bounded = steps * (_MAX_STEP / np.maximum(drift, _MAX_STEP))[:, None]
        moved = factored(Pose.at(self._anchors[some]).moved(bounded).points())
        usable = ~np.isnan(moved.condition)
        centres[some[usable]], self._steps[some] = moved.point[usable], steps
        return some[(drift <= _MAX_DRIFT) & ((drift <= _MAX_STEPS * latest) | (latest == 0))]

    def _anchor(self, some: Array, centres: Array, masses: Array, tol: float) -> bool:
        """Move centres and anchors to within `tol` of their means; return if that succeeded."""
        points, places = self._points, np.full(len(centres), -1)
        places[some] = np.arange(some.size)
        groups = places[self._labels]
        pose, slope, n_iter = find_means(
            points, groups, self._shares, tol, _MEAN_ITER, centres[some]
        )
        self._anchors[some] = centres[some] = anchors = pose.points()
        turn = factored(anchors).inverse_root @ pose.frame
        self._sums[some] = -masses[some, None] * push(
            turn, from_coordinates(slope.gradient, points.d)
        )
        self._steps[some] = 0.0
        size = int(np.clip(_SAMPLE_CELLS / (points.d + 1) ** 2, *_SAMPLE_SIZES))
        rows = np.concatenate(
            [systematic_sample(self._shares * (self._labels == j) / masses[j], size) for j in some]
        )
        samples = points.logarithms(rows, anchors, groups[rows], lambda at, logs, _: logs, _ROUGH)
        self._models |= zip(
            some.tolist(), map(Stiffness, np.split(np.concatenate(samples), some.size)), strict=True
        )
        # A descent that stops early has reached its rounding.
        return bool(((slope.gradient_norm <= tol) | (n_iter < _MEAN_ITER)).all())
