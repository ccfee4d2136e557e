"""The Fréchet means of groups of points, found together."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._batch.blocks import Block
from ..._geometry.frame import push
from ..._geometry.layout import Array, join, split, to_coordinates
from ..._lifted.solve import LEAST_COMPRESSED_DIM
from ..._operations.point_set import PointSet, factored
from .._descent import Descent, Pose, Slope, descend

# Logarithms need only be accurate to this share of the gradient that is left, ...
_ALLOWED_SHARE = 0.05
# ... but to this share of the tolerance once they would end the descent, ...
_FINAL_SHARE = 0.01
# ... and always to this share of their own length.
_ROUGHEST = 0.03


def find_means(
    points: PointSet,
    groups: Array,
    weights: Array,
    tol: float,
    max_iter: int,
    start: Array | None = None,
    count: Callable[[int], Any] = int,
) -> Descent:
    """Minimise half the variance of each group.

    `groups` [n] numbers them from 0, with -1 for points in none. Each needs some weight.
    `count` is told of each round of logarithms.
    """
    rows = np.flatnonzero((groups >= 0) & (weights > 0))
    rows = rows[np.argsort(groups[rows], kind="stable")]
    owners, scaled = groups[rows], weights[rows] / weights[rows].max()
    shares = scaled / np.bincount(owners, scaled)[owners]
    k = owners[-1] + 1
    # A given start is likely to be near enough already, and any other is not.
    norms, spreads = np.full(k, 1.0 if start is None else 0.0), np.ones(k)
    # Without compression, rough logarithms save less than the second looks of a long descent cost.
    roughest = 0.0 if start is None and points.d < LEAST_COMPRESSED_DIM else _ROUGHEST
    if start is None:
        start = np.array(
            [_matched_moments(points, rows[owners == j], shares[owners == j]) for j in range(k)]
        )

    def evaluate(index: Array, pose: Pose, rough: float) -> Slope:
        base = factored(pose.points())
        usable = ~np.isnan(base.condition)
        places = np.full(k, -1)
        places[index[usable]] = np.arange(np.count_nonzero(usable))
        here = np.flatnonzero(places[owners] >= 0)
        count(here.size)
        squares, sums = points.log_sums(
            rows[here], base.point[usable], places[owners[here]], shares[here], rough
        )
        gradient = -to_coordinates(push((base.inverse_root[usable] @ pose.frame[usable]).mT, sums))
        slope = Slope(np.full(index.size, np.inf), np.zeros((index.size, gradient.shape[1])))
        slope.loss[usable], slope.gradient[usable] = 0.5 * squares, gradient
        norms[index[usable]] = slope.gradient_norm[usable]
        spreads[index[usable]] = np.sqrt(squares)
        return slope

    def half_variances(index: Array, pose: Pose) -> Slope:
        points.forget_doubts()
        rough = np.inf
        # A gradient that falls faster than expected calls for a second, finer look.
        while (
            needed := min(roughest, _roughness(norms[index], spreads[index], tol))
        ) < 0.1 * rough:
            rough = needed
            slope = evaluate(index, pose, rough)
        return slope

    return descend(half_variances, Pose.at(start), tol, max_iter)


def _roughness(norms: Array, spreads: Array, tol: float) -> float:
    """Return the relative error that logarithms may have, near gradients of these norms."""
    allowed = np.where(norms > 2 * tol, _ALLOWED_SHARE * norms, _FINAL_SHARE * tol)
    return float((allowed / np.maximum(spreads, allowed)).min())


def systematic_sample(shares: Array, size: int) -> Array:
    """Return the positions of a sample that steps evenly through shares that sum to 1."""
    return np.searchsorted(np.cumsum(shares), (np.arange(size) + 0.5) / size)


def _matched_moments(points: PointSet, rows: Array, shares: Array) -> Array:
    """Return the Gaussian with the moments of a mixture, or failing that its heaviest part."""
    heaviest = points[rows[[shares.argmax()]]][0]
    origin = split(heaviest)[0]

    def work(block: Block) -> Array:
        mean, cov = split(points.operand.view(rows[block.rows]))
        weights, shift = shares[block.rows], mean - origin
        return join(weights @ shift, np.tensordot(weights, cov, 1) + (weights * shift.T) @ shift)

    shift, second = split(np.sum(points.run(len(rows), rows.__getitem__, work), axis=0))
    with np.errstate(all="ignore"):
        matched = join(origin + shift, second - np.outer(shift, shift))
    return heaviest if np.isnan(factored(matched[None]).condition[0]) else matched
