"""Exact nearest neighbours, visited in the order of a Euclidean lower bound."""

import math

import numpy as np
from sklearn.neighbors import NearestNeighbors

from ..._batch.blocks import Block
from ..._geometry.frame import ACCURACY, SPREAD_ROUNDING
from ..._geometry.layout import Array, apply
from ..._memory import allocate
from ..._operations.point_set import PointSet, factored
from .._mean.variance import find_means, systematic_sample

# The bound is tightest near its reference, for which a rough mean of a sample will do.
_REFERENCE_SAMPLE, _REFERENCE_TOL, _REFERENCE_ITER = 256, 0.1, 10
# A stored point whose features may err by more than this is a candidate for every query.
_TRUSTED_ERROR = 1e-3
# Distances from inner products lose half the digits of the features' lengths.
_PRODUCT_ROUNDING = 1e-6
# Each query lists this many candidates for each neighbour, and so many times more if need be.
_LISTED, _GROWTH = 8, 6
_MAX_CANDIDATES = 1_000_000


def reference_for(points: PointSet, shares: Array) -> Array:
    """Return a Gaussian amid the points, to whiten them by."""
    counts = np.bincount(systematic_sample(shares, _REFERENCE_SAMPLE), minlength=points.size)
    found = find_means(points, np.zeros_like(counts), counts, _REFERENCE_TOL, _REFERENCE_ITER)
    return found.pose.points()[0]


def features_of(points: PointSet, reference: Array) -> tuple[Array, Array]:
    """Return vectors no further apart than the points, but for each one's allowance."""
    features, errors = _bounding_features(points, reference)
    return features, errors + _PRODUCT_ROUNDING * np.linalg.norm(features, axis=1)


def nearest(
    queries: PointSet, reference: Array, stored: Array, features: Array, allowances: Array, k: int
) -> tuple[Array, Array]:
    """Return the distances and the rows [n, k] of the nearest stored points; ties go by row."""
    trusted = allowances <= _TRUSTED_ERROR
    listable, always = np.flatnonzero(trusted), np.flatnonzero(~trusted)
    wanted, slack = features_of(queries, reference)
    slack += allowances[trusted].max(initial=0.0)
    index = NearestNeighbors(algorithm="brute").fit(features[trusted]) if listable.size else None
    distances = np.full((queries.size, k), np.inf)
    rows = np.zeros((queries.size, k), dtype=np.int64)
    pending, listed = np.arange(queries.size), _LISTED * k
    while pending.size:
        listed, unsure = min(listed, listable.size), []
        count = max(1, _MAX_CANDIDATES // (listed + always.size))
        for first in range(0, pending.size, count):
            some = pending[first : first + count]
            candidates, bounds = np.tile(always, (some.size, 1)), np.zeros((some.size, always.size))
            if index is not None:
                gaps, places = index.kneighbors(wanted[some], listed)
                candidates = np.hstack([candidates, listable[places]])
                bounds = np.hstack([bounds, gaps * (1 - ACCURACY) - slack[some, None]])
            table = _visit(queries, some, stored, candidates, bounds, distances[some, -1], k)
            order = np.lexsort((candidates, table))[:, :k]
            distances[some], rows[some] = (
                np.take_along_axis(each, order, 1) for each in (table, candidates)
            )
            unsure.append(some[(bounds[:, -1] <= distances[some, -1]) & (listed < listable.size)])
        pending, listed = np.concatenate(unsure), _GROWTH * listed
    return distances, rows


def _visit(
    queries: PointSet,
    some: Array,
    stored: Array,
    candidates: Array,
    bounds: Array,
    radius: Array,
    k: int,
) -> Array:
    """Return the distances to the candidates, or inf for those that are not among the k nearest."""
    table: Array = np.full(bounds.shape, np.inf)
    first, last = 0, k
    while first < table.shape[1]:
        query, place = np.nonzero(bounds[:, first:last] <= radius[:, None])
        place += first
        table[query, place] = queries.distances(some[query], stored, candidates[query, place])
        radius = np.minimum(radius, np.partition(table[:, :last], k - 1, axis=1)[:, k - 1])
        first, last = last, 2 * last
    return table


def _bounding_features(points: PointSet, reference: Array) -> tuple[Array, Array]:
    """Return vectors no further apart than the points are, and a bound on their rounding.

    They are the logarithms of Calvo and Oller's matrices, whitened by the reference.
    """
    d, base = points.d, factored(reference[None])
    upper = np.triu_indices(d + 1)
    scale = np.where(upper[0] == upper[1], math.sqrt(0.5), 1.0)
    features, errors = allocate((points.size, scale.size)), np.empty(points.size)

    def work(block: Block) -> None:
        some = points.operand.factored_at(block.rows, block.kernels)
        root = np.zeros((len(some.point), d + 1, d + 1))
        root[:, :d, :d], root[:, d, d] = base.inverse_root @ some.root, 1.0
        root[:, :d, d] = apply(base.inverse_root, some.point[:, :d] - reference[:d])
        (_, log_std), axes = block.kernels.reduce_whitened(np.zeros(root.shape[:2]), root)
        features[block.rows] = scale * ((axes * 2 * log_std[:, None]) @ axes.mT)[:, *upper]
        growth = np.exp(np.ptp(log_std, axis=-1)) * np.sqrt(base.condition * some.condition)
        errors[block.rows] = SPREAD_ROUNDING * growth

    points.run(points.size, int, work)
    lost = ~np.isfinite(features.sum(axis=-1) + errors)
    features[lost], errors[lost] = 0.0, np.inf
    return features, errors
