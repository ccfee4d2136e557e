"""One run of k-means, by the iteration of Lloyd (1982).

It lowers the inertia Σ wᵢ dist(xᵢ, centre of xᵢ)² by two steps in turn: each centre moves to
the Fréchet mean of its cluster (`means.py`), and each point joins its nearest centre
(`assignment.py`).

A Fréchet mean is itself a long descent, which is wasted on a cluster that is about to change.
So the iteration is steered by cheap approximations of both steps until it seems to have
settled. The next iteration descends to the means and finds exact labels, and ends the run if it
is still settled. If not, steering resumes.
See "The estimators" in docs/mathematics.md.
"""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..._geometry.frame import ACCURACY
from ..._geometry.layout import Array
from ..._operations.point_set import PointSet
from .._base import shares_of
from .._mean.variance import DEFAULT_TOL
from .assignment import STEERING_ERROR, Assignment
from .means import ClusterMeans


class Phase(Enum):
    """What the latest iteration found, which decides how the next one treats the means."""

    STEERING = auto()  # The clusters are still changing, so approximate means will do.
    CENTRES_SETTLED = auto()  # Labels changed, but the moves were negligible: solve to that size.
    LABELS_SETTLED = auto()  # No label changed: solve to `DEFAULT_TOL`.


class Clustering(NamedTuple):
    """The outcome of one run."""

    centres: Array  # [k, d + d²]
    labels: Array  # [n]
    inertia: float
    n_iter: int
    converged: bool


def cluster(
    points: PointSet, weights: Array, start: Array, tol: float, max_iter: int, bar: Any
) -> Clustering:
    """Iterate until no label changes, or no centre moves by more than `tol`.

    One of these must hold twice running, the second time with solved means. Else the run ends
    unconverged at `max_iter`. The radius is the root mean square distance of the points from
    their centres. Where it is below 1, `tol` is relative to it.
    """
    shares = shares_of(weights)
    assignment = Assignment(points, start)
    means = ClusterMeans(points, shares, start)
    phase = Phase.STEERING
    negligible_move = tol

    for n_iter in range(1, max_iter + 1):
        # Move each centre to the mean of its cluster.
        means.relabel(assignment.labels)
        if phase is Phase.STEERING:
            means.steer()
            solved = False
        elif phase is Phase.CENTRES_SETTLED:
            solved = means.solve(max(negligible_move, DEFAULT_TOL))
        else:
            solved = means.solve(DEFAULT_TOL)
        refilled = _refill_empty_clusters(points, weights, assignment, means)

        # Give each point to its nearest centre. Labels that may be returned must be exact.
        steering = phase is Phase.STEERING and n_iter < max_iter
        allowed_error = STEERING_ERROR if steering else 0.0
        old_labels = assignment.labels.copy()
        longest_move = assignment.move_centres(means.centres.points, allowed_error)
        labels_changed = (assignment.labels != old_labels)[weights > 0].any()
        bar.update()

        # The radius costs n distances, so it is measured only where it may decide to stop.
        if labels_changed and longest_move <= negligible_move:
            radius = np.sqrt(shares @ assignment.own_distances(STEERING_ERROR) ** 2)
            negligible_move = tol * min(1.0, radius)

        if refilled:
            phase = Phase.STEERING
        elif not labels_changed:
            phase = Phase.LABELS_SETTLED
        elif longest_move <= negligible_move:
            phase = Phase.CENTRES_SETTLED
        else:
            phase = Phase.STEERING

        if solved and phase is not Phase.STEERING:  # The true means have left it settled.
            return _clustering(weights, assignment, n_iter, converged=True)

    return _clustering(weights, assignment, max_iter, converged=False)


def _refill_empty_clusters(
    points: PointSet, weights: Array, assignment: Assignment, means: ClusterMeans
) -> bool:
    """Give each empty cluster the point furthest from its centre. Return whether any got one."""
    empty = means.empty_clusters()
    if empty.size == 0:
        return False
    distances = np.where(weights > 0, assignment.own_distances(), 0.0)
    refilled = False
    for label in empty:
        if distances.max() <= ACCURACY:
            break  # Every point lies on a centre, so the other clusters stay empty.
        furthest = points[[distances.argmax()]]
        means.place(label, furthest[0])
        distances = np.minimum(distances, points.table(furthest)[:, 0])
        refilled = True
    return refilled


def _clustering(
    weights: Array, assignment: Assignment, n_iter: int, *, converged: bool
) -> Clustering:
    inertia = float(weights @ assignment.own_distances() ** 2)
    return Clustering(assignment.centres, assignment.labels, inertia, n_iter, converged)
