"""The chain of points that path refinement moves onto the geodesic."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from .._geometry import curves as closed_form
from .._geometry.divergences import lower_bound
from .._geometry.exponential import flow
from .._geometry.factor import factor
from .._geometry.frame import Target, push
from .._geometry.layout import Array, apply, diagonal_matrix, join, origin_norm, split
from .._geometry.linalg import invert_lower, invert_upper, take
from .._geometry.reduction import reduce_between
from .._kernels.table import Kernels
from .._work import checkpoint
from .approximations import miss
from .shooting import ShootingSolver

PathMaker = Callable[[Array, Array], Callable[[Array], Any]]

# Paths between distant points do most of their travelling very near t = 0 and t = 1.
_SURVEY_TIMES = np.concatenate([[0.0], expit(np.sinh(np.linspace(-4.1, 4.1, 63))), [1.0]])


class Polygon(NamedTuple):
    """N nodes for each of n targets, in the target's frame."""

    mean: Array  # [n, N, d]
    root: Array  # [n, N, d, d]
    inverse_root: Array  # [n, N, d, d]
    velocity: Array  # [n, N, d + d²], from each node to the next but one; NaN if unknown

    def culled(self) -> "Polygon":
        """Return the polygon without every other node."""
        kept = Polygon(*[field[:, ::2] for field in self])
        return kept._replace(velocity=2 * kept.velocity)

    def whole_velocity(self) -> Array:
        """Return the first segment's velocity, scaled to the whole path."""
        return self.velocity[:, 0] * (self.mean.shape[1] - 1) / 2


def initial_polygon(target: Target, path: str | PathMaker, n_points: int) -> Polygon:
    """Space nodes evenly in length along the given path, or along the shortest known one."""
    n, d = target.mean.shape
    start = factor(join(np.zeros((n, d)), np.eye(d)))
    end = factor(join(target.mean, diagonal_matrix(np.exp(2 * target.log_std))))
    if callable(path):
        curves = [closed_form.curve_of(path(start.point, end.point), n)]
    else:
        kinds = closed_form.MAKERS if path == "shortest" else [path]
        curves = [closed_form.MAKERS[kind](start, end) for kind in kinds]
    curves = [closed_form.pinned(curve, start.point, end.point) for curve in curves]

    travelled = np.stack([_survey(curve, n) for curve in curves])
    choice = np.nan_to_num(travelled[..., -1], nan=np.inf).argmin(axis=0)
    travelled = travelled[choice, np.arange(n)]
    marks = travelled[:, -1:] * np.linspace(0, 1, n_points)
    panel = (marks[:, :, None] > travelled[:, None, 1:-1]).sum(axis=-1)
    before, after = (np.take_along_axis(travelled, panel + k, axis=1) for k in (0, 1))
    share = np.nan_to_num((marks - before) / (after - before))
    times = _SURVEY_TIMES[panel] + share * np.diff(_SURVEY_TIMES)[panel]
    times[:, 0], times[:, -1] = 0.0, 1.0

    points = np.empty((n, n_points, d + d * d))
    for number, curve in enumerate(curves):
        index = np.flatnonzero(choice == number)
        if index.size:
            nodes = curve(np.repeat(index, n_points), times[index].ravel())
            points[index] = nodes.reshape(index.size, n_points, -1)
    roots = factor(points.reshape(n * n_points, -1)).root.reshape(n, n_points, d, d)
    return Polygon(split(points)[0], roots, invert_lower(roots), np.full_like(points, np.nan))


def _survey(curve: closed_form.Curve, n: int) -> Array:
    """Return roughly how far each path has come at the survey's times."""
    travelled, index = np.zeros((n, _SURVEY_TIMES.size)), np.arange(n)
    previous = factor(curve(index, np.zeros(n)))
    for k, time in enumerate(_SURVEY_TIMES[1:], start=1):
        checkpoint()
        here = factor(curve(index, np.full(n, time)))
        chord = reduce_between(
            split(previous.point)[0], previous.inverse_root, split(here.point)[0], here.root
        )[0]
        travelled[:, k], previous = travelled[:, k - 1] + lower_bound(chord), here
    return travelled


def relax(
    polygon: Polygon, first: int, shooting: ShootingSolver, kernels: Kernels
) -> tuple[Array, Array]:
    """Join nodes first, first + 2, ... in one batch, and move those between to the midpoints.

    Returns each polygon's sum of these segments' lengths, and of their iterations.
    """
    n, n_points, _ = polygon.mean.shape
    starts = np.arange(first, n_points - 2, 2)
    rows, cols = np.repeat(np.arange(n), starts.size), np.tile(starts, n)
    start, end = take(polygon, (rows, cols)), take(polygon, (rows, cols + 2))
    segment, turn = reduce_between(start.mean, start.inverse_root, end.mean, end.root)
    frame, inverse = start.root @ turn, turn.mT @ start.inverse_root

    # The last velocity is the best start, unless the nodes have since moved far.
    warm, cold = push(inverse, start.velocity), shooting._first_velocity(segment)
    guess = np.where((miss(segment, warm) < miss(segment, cold))[:, None], warm, cold)
    shot = shooting._shoot(segment, guess, kernels)

    half = flow(0.5 * shot.velocity)
    polygon.velocity[rows, cols] = push(frame, shot.velocity)
    polygon.mean[rows, cols + 1] = start.mean + apply(frame, half.mean)
    polygon.root[rows, cols + 1] = frame @ half.root
    polygon.inverse_root[rows, cols + 1] = invert_upper(half.root) @ inverse
    lengths = origin_norm(shot.velocity).reshape(n, starts.size)
    return lengths.sum(axis=1), shot.n_iter.reshape(n, starts.size).sum(axis=1)
