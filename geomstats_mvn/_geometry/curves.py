"""Paths between Gaussians that have a closed form, as Lawson et al. collect them.

Each maker takes n factored starts N(μ₀, Σ₀) and ends N(μ₁, Σ₁), and returns a `Curve`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .divergences import aligned_root
from .embedding import embed
from .factor import Factored
from .frame import place
from .layout import Array, apply, diagonal_matrix, dot, join, outer, sample_dim_of, split
from .linalg import take
from .reduction import reduce_pairs

# n paths as one function. Given m indices of paths, and a time for each, it returns the m flat
# points [m, d + d²].
Curve = Callable[[Array, Array], Array]

# The most points that `curve_of` asks a user's function for in one call. More would take more
# memory, and fewer would take more calls. A choice.
_POINTS_AT_ONCE = 2**16


def _interpolate(start: Array, end: Array, times: Array) -> Array:
    """Return (1 - t) start + t end, with one time for each row."""
    times = np.expand_dims(times, tuple(range(1, start.ndim)))
    return (1 - times) * start + times * end


def _means(points: Factored) -> Array:
    return points.point[:, : sample_dim_of(points.point.shape[-1])]


def moment(start: Factored, end: Factored, moment_factor: float = 1.0) -> Curve:
    """Average the first two moments, as Grosse et al. (2013) do.

    That adds t (1 - t) (μ₁ - μ₀) (μ₁ - μ₀)ᵀ to the average covariance. `moment_factor` scales
    this term.
    """

    def curve(index: Array, times: Array) -> Array:
        first, last = start.point[index], end.point[index]
        mean, cov = split(_interpolate(first, last, times))
        shift, _ = split(last - first)
        widening = moment_factor * times * (1 - times)
        return join(mean, cov + outer(widening[:, None] * shift, shift))

    return curve


def euclidean(start: Factored, end: Factored) -> Curve:
    """Average the means and the covariances."""
    return moment(start, end, moment_factor=0.0)


def annealing(start: Factored, end: Factored) -> Curve:
    """Average the log-densities, and so Σ⁻¹ and Σ⁻¹μ. In the target's frame, Σ is diagonal."""
    target, frame = reduce_pairs(start, end)

    def curve(index: Array, times: Array) -> Array:
        from_end = times[:, None] * np.exp(-2 * target.log_std[index])
        precision = (1 - times[:, None]) + from_end
        mean = target.mean[index] * from_end / precision
        return place(_means(start)[index], frame[index], mean, diagonal_matrix(precision**-0.5))

    return curve


def hybrid(start: Factored, end: Factored, moment_factor: float = 1.0) -> Curve:
    """Average the annealing and the moment paths, after Nielsen (2023)."""
    annealing_curve = annealing(start, end)
    moment_curve = moment(start, end, moment_factor)

    def curve(index: Array, times: Array) -> Array:
        return 0.5 * (annealing_curve(index, times) + moment_curve(index, times))

    return curve


def optimal_transport(start: Factored, end: Factored) -> Curve:
    """Follow the Wasserstein geodesic: average the means, and the nearest square roots."""
    end_root = aligned_root(start, end)

    def curve(index: Array, times: Array) -> Array:
        mean = _interpolate(_means(start)[index], _means(end)[index], times)
        root = _interpolate(start.root[index], end_root[index], times)
        return join(mean, root @ root.mT)

    return curve


def projection(start: Factored, end: Factored) -> Curve:
    """Project the geodesic Eᵗ of `embedding` back among the Gaussians, as Nielsen (2023) does.

    With Eᵗ = [[S, u], [uᵀ, β]], that gives μ = u / β and Σ = S - u uᵀ / β. Both are found from a
    square root of Eᵗ, so that Σ stays positive.
    """
    target, frame = reduce_pairs(start, end)
    embedded = embed(target)

    def curve(index: Array, times: Array) -> Array:
        vectors, log_values = take(embedded, index)
        root_of_power = vectors * np.exp(0.5 * times[:, None] * log_values)[:, None, :]
        top_rows, last_row = root_of_power[:, :-1], root_of_power[:, -1]
        mean = apply(top_rows, last_row) / dot(last_row, last_row)[:, None]
        root = top_rows - outer(mean, last_row)
        return place(_means(start)[index], frame[index], mean, root)

    return curve


CURVE_MAKERS: dict[str, Callable[..., Curve]] = {
    "euclidean": euclidean,
    "annealing": annealing,
    "moment": moment,
    "wasserstein": optimal_transport,
    "projection": projection,
    "hybrid": hybrid,
}


def pinned(curve: Curve, start: Array, end: Array) -> Curve:
    """Make a curve return the flat points `start` and `end` exactly at t = 0 and 1."""

    def exact_at_ends(index: Array, times: Array) -> Array:
        points = curve(index, times)
        at_start, at_end = times == 0, times == 1
        points[at_start] = start[index[at_start]]
        points[at_end] = end[index[at_end]]
        return points

    return exact_at_ends


def curve_of(path: Callable[[Array], Any], n: int) -> Curve:
    """Make a `Curve` of a user's function, from times [m] to points [..., m, d + d²].

    That function gives all its n paths at every time. So it is asked for each distinct time
    once, and the wanted points are picked from its answers.
    """
    times_at_once = max(1, _POINTS_AT_ONCE // n)

    def curve(index: Array, times: Array) -> Array:
        distinct, position = np.unique(times, return_inverse=True)
        rows, points = [], []
        for first in range(0, distinct.size, times_at_once):
            asked = distinct[first : first + times_at_once]
            answers = np.asarray(path(asked)).reshape(n, asked.size, -1)
            served = np.flatnonzero((position >= first) & (position < first + asked.size))
            rows.append(served)
            points.append(answers[index[served], position[served] - first])
        in_order = np.argsort(np.concatenate(rows))
        return np.concatenate(points).astype(np.float64, copy=False)[in_order]

    return curve
