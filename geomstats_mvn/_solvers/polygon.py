"""The chain of points that path refinement moves onto the geodesic.

A polygon has N nodes from the origin to a target. Segment i is the geodesic from node i to node
i + 2, and relaxing it moves node i + 1 to its midpoint. See `refinement.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from .._geometry.curves import CURVE_MAKERS, Curve, curve_of, pinned
from .._geometry.divergences import lower_bound
from .._geometry.exponential import flow
from .._geometry.factor import factor
from .._geometry.frame import Target, push
from .._geometry.layout import Array, apply, diagonal_matrix, join, origin_norm, split
from .._geometry.linalg import invert_lower, invert_upper, take
from .._geometry.reduction import reduce_between
from .._work import checkpoint
from .shooting import ShootingSolver
from .shots import miss_of
from .solver import Request

PathMaker = Callable[[Array, Array], Callable[[Array], Any]]

# The times at which a path's length is surveyed. Paths between distant points do most of their
# travelling very near t = 0 and t = 1, so the times crowd there: 4.1 brings them within 1e-13.
# Their number is a choice: more would space the nodes more evenly, at a factorisation for each.
_SURVEY_TIMES = np.concatenate([[0.0], expit(np.sinh(np.linspace(-4.1, 4.1, 63))), [1.0]])
# The most shooting iterations for a segment in one sweep. It is a choice: a segment that needs
# more is better helped by the next sweep, which moves its ends.
_SEGMENT_ITERATIONS = 100


class Polygon(NamedTuple):
    """N nodes for each of n targets, in the target's frame."""

    mean: Array  # [n, N, d]
    root: Array  # [n, N, d, d]
    inverse_root: Array  # [n, N, d, d]
    velocity: Array  # [n, N, d + d²], of the segment that starts there; NaN until it is solved

    def culled(self) -> "Polygon":
        """Return the polygon without every other node, whose segments are twice as long."""
        kept = take(self, np.s_[:, ::2])
        return kept._replace(velocity=2 * kept.velocity)

    def whole_velocity(self) -> Array:
        """Return the first segment's velocity, scaled to the whole path."""
        n_points = self.mean.shape[1]
        return self.velocity[:, 0] * (n_points - 1) / 2  # A segment spans two of the N - 1 gaps.


def initial_polygon(target: Target, path: str | PathMaker, n_points: int) -> Polygon:
    """Space nodes evenly in length along the given path, or along the shortest known one."""
    n, d = target.mean.shape
    curves = _candidate_curves(target, path)
    travelled = np.stack([_survey(curve, n) for curve in curves])  # [n_curves, n, n_times]
    lengths = np.nan_to_num(travelled[..., -1], nan=np.inf)
    shortest = lengths.argmin(axis=0)
    times = _evenly_spaced_times(travelled[shortest, np.arange(n)], n_points)

    points = np.empty((n, n_points, d + d * d))
    for number, curve in enumerate(curves):
        index = np.flatnonzero(shortest == number)
        if index.size:
            nodes = curve(np.repeat(index, n_points), times[index].ravel())
            points[index] = nodes.reshape(index.size, n_points, -1)
    mean, _ = split(points)
    root = factor(points.reshape(n * n_points, -1)).root.reshape(n, n_points, d, d)
    return Polygon(mean, root, invert_lower(root), velocity=np.full_like(points, np.nan))


def _candidate_curves(target: Target, path: str | PathMaker) -> list[Curve]:
    """Return the paths from the origin to the targets that an `initial_path` stands for."""
    n, d = target.mean.shape
    start = factor(join(np.zeros((n, d)), np.eye(d)))
    end = factor(join(target.mean, diagonal_matrix(np.exp(2 * target.log_std))))
    if callable(path):
        curves = [curve_of(path(start.point, end.point), n)]
    elif path == "shortest":
        curves = [make_curve(start, end) for make_curve in CURVE_MAKERS.values()]
    else:
        curves = [CURVE_MAKERS[path](start, end)]
    return [pinned(curve, start.point, end.point) for curve in curves]


def _survey(curve: Curve, n: int) -> Array:
    """Return how far each path has come at the survey's times, by Calvo and Oller's bound."""
    every = np.arange(n)
    travelled = np.zeros((n, _SURVEY_TIMES.size))
    previous = factor(curve(every, np.zeros(n)))
    for k, time in enumerate(_SURVEY_TIMES[1:], start=1):
        checkpoint()
        here = factor(curve(every, np.full(n, time)))
        previous_mean, _ = split(previous.point)
        mean, _ = split(here.point)
        chord, _ = reduce_between(previous_mean, previous.inverse_root, mean, here.root)
        travelled[:, k] = travelled[:, k - 1] + lower_bound(chord)
        previous = here
    return travelled


def _evenly_spaced_times(travelled: Array, n_points: int) -> Array:
    """Return the times [n, n_points] that cut surveyed paths equally, by linear interpolation."""
    marks = travelled[:, -1:] * np.linspace(0, 1, n_points)
    interval = (marks[:, :, None] > travelled[:, None, 1:-1]).sum(axis=-1)
    before = np.take_along_axis(travelled, interval, axis=1)
    after = np.take_along_axis(travelled, interval + 1, axis=1)
    share = np.nan_to_num((marks - before) / (after - before))  # 0 / 0 where a path stands still
    times = _SURVEY_TIMES[interval] + share * np.diff(_SURVEY_TIMES)[interval]
    times[:, 0] = 0.0
    times[:, -1] = 1.0
    return times


def relax(
    polygon: Polygon, first_node: int, shooting: ShootingSolver, tol: float, request: Request
) -> tuple[Array, Array]:
    """Relax, in place and in one batch, every other segment from the one at `first_node`.

    Returns each polygon's sum of these segments' lengths, and of their shooting iterations.
    """
    n, n_points, _ = polygon.mean.shape
    first_nodes = np.arange(first_node, n_points - 2, 2)
    owners = np.repeat(np.arange(n), first_nodes.size)
    nodes = np.tile(first_nodes, n)
    start = take(polygon, (owners, nodes))
    end = take(polygon, (owners, nodes + 2))
    segment, turn = reduce_between(start.mean, start.inverse_root, end.mean, end.root)
    frame = start.root @ turn
    inverse_frame = turn.mT @ start.inverse_root

    # The last velocity is the best start, unless there is none or the nodes have since moved far.
    last = push(inverse_frame, start.velocity)
    fresh = shooting._first_velocity(segment)
    last_is_nearer = miss_of(segment, last) < miss_of(segment, fresh)
    guess = np.where(last_is_nearer[:, None], last, fresh)
    max_iter = min(shooting.max_iter, _SEGMENT_ITERATIONS)
    shots, _ = shooting._shoot(segment, guess, request._replace(report=False), tol, max_iter)

    midpoint = flow(0.5 * shots.velocity)
    polygon.velocity[owners, nodes] = push(frame, shots.velocity)
    polygon.mean[owners, nodes + 1] = start.mean + apply(frame, midpoint.mean)
    polygon.root[owners, nodes + 1] = frame @ midpoint.root
    polygon.inverse_root[owners, nodes + 1] = invert_upper(midpoint.root) @ inverse_frame

    lengths = origin_norm(shots.velocity).reshape(n, first_nodes.size)
    iterations = shots.n_iter.reshape(n, first_nodes.size)
    return lengths.sum(axis=1), iterations.sum(axis=1)
