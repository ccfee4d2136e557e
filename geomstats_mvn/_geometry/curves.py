"""Closed-form paths between Gaussians.

Each maker takes n factored starts and ends and returns a curve: a function from the
indices of pairs [k] and times [k] to flat points [k, d + d²].
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .divergences import aligned_root
from .embedding import embed
from .factor import Factored
from .frame import place
from .layout import Array, apply, diagonal_matrix, dot, join, outer, split
from .linalg import take
from .reduction import reduce_pairs

Curve = Callable[[Array, Array], Array]


def _between(start: Array, end: Array, times: Array) -> Array:
    times = times.reshape(-1, *[1] * (start.ndim - 1))
    return (1 - times) * start + times * end


def moment(start: Factored, end: Factored, moment_factor: float = 1.0) -> Curve:
    """Average the first two moments."""

    def curve(index: Array, times: Array) -> Array:
        first, last = start.point[index], end.point[index]
        mean, cov = split(_between(first, last, times))
        shift = split(last - first)[0]
        weight = moment_factor * times * (1 - times)
        return join(mean, cov + outer(weight[:, None] * shift, shift))

    return curve


def euclidean(start: Factored, end: Factored) -> Curve:
    """Average the means and the covariances."""
    return moment(start, end, moment_factor=0.0)


def annealing(start: Factored, end: Factored) -> Curve:
    """Average the log-densities."""
    target, frame = reduce_pairs(start, end)

    def curve(index: Array, times: Array) -> Array:
        gained = times[:, None] * np.exp(-2 * target.log_std[index])
        precision = (1 - times[:, None]) + gained
        mean, root = target.mean[index] * gained / precision, diagonal_matrix(precision**-0.5)
        return place(split(start.point[index])[0], frame[index], mean, root)

    return curve


def hybrid(start: Factored, end: Factored, moment_factor: float = 1.0) -> Curve:
    """Average the annealing and the moment paths."""
    first, second = annealing(start, end), moment(start, end, moment_factor)
    return lambda index, times: 0.5 * (first(index, times) + second(index, times))


def wasserstein(start: Factored, end: Factored) -> Curve:
    """Follow the optimal transport."""
    end_root = aligned_root(start, end)

    def curve(index: Array, times: Array) -> Array:
        mean = split(_between(start.point[index], end.point[index], times))[0]
        root = _between(start.root[index], end_root[index], times)
        return join(mean, root @ root.mT)

    return curve


def projection(start: Factored, end: Factored) -> Curve:
    """Project the geodesic of Calvo and Oller's embedding."""
    target, frame = reduce_pairs(start, end)
    embedded = embed(target)

    def curve(index: Array, times: Array) -> Array:
        vectors, log_values = take(embedded, index)
        power = vectors * np.exp(0.5 * times[:, None] * log_values)[:, None, :]
        top, last = power[:, :-1], power[:, -1]
        mean = apply(top, last) / dot(last, last)[:, None]
        return place(split(start.point[index])[0], frame[index], mean, top - outer(mean, last))

    return curve


MAKERS: dict[str, Callable[..., Curve]] = {
    "euclidean": euclidean,
    "annealing": annealing,
    "moment": moment,
    "wasserstein": wasserstein,
    "projection": projection,
    "hybrid": hybrid,
}


def pinned(curve: Curve, start: Array, end: Array) -> Curve:
    """Make a curve return the flat points `start` and `end` exactly at t = 0 and 1."""

    def exact_at_ends(index: Array, times: Array) -> Array:
        points = curve(index, times)
        points[times == 0], points[times == 1] = start[index[times == 0]], end[index[times == 1]]
        return points

    return exact_at_ends


def curve_of(path: Callable[[Array], Any], n: int) -> Curve:
    """Adapt a function of times [k] that gives points [..., k, d + d²] on all n paths."""
    chunk = max(1, 2**16 // n)

    def curve(index: Array, times: Array) -> Array:
        distinct, position = np.unique(times, return_inverse=True)
        points = np.empty((0, 0))
        for first in range(0, distinct.size, chunk):
            some = distinct[first : first + chunk]
            table = np.asarray(path(some)).reshape(n, some.size, -1)
            if first == 0:
                points = np.empty((times.size, table.shape[-1]))
            here = (position >= first) & (position < first + chunk)
            points[here] = table[index[here], position[here] - first]
        return points

    return curve
