"""Exact nearest neighbours, visited in the order of the lower bound of `features.py`.

Each query lists the stored points with the least bounds, and measures the distance only to those
whose bound is within its k-th distance so far. It is done if the last bound on its list exceeds
that distance, since every point off the list then does too. Otherwise it takes a longer list.
See "The estimators" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import gen_batches

from ..._geometry.frame import ACCURACY
from ..._geometry.layout import Array
from ..._geometry.linalg import take
from ..._operations.point_set import PointSet
from .copies import copies_among
from .features import Features

# These constants are choices, and change no result.
# Stored points are ranked by their bounds, and the largest allowance among them weakens all those.
# So a point whose allowance is above this is not ranked, but is a candidate for every query.
_MAX_RANKED_ALLOWANCE = 1e-3
# A first list has this many candidates for each neighbour, and each later one so many times more.
# Long lists cost sorting, and short ones cost another pass over all the features.
_CANDIDATES_PER_NEIGHBOUR = 8
_LIST_GROWTH = 6
# The queries go in parts whose lists have at most this many candidates in all, to bound memory.
_MAX_CANDIDATES = 1_000_000
# Ctrl-C cannot stop scikit-learn's ranking, so each call of it gets only this many queries.
_QUERIES_PER_RANKING = 512


class Neighbours(NamedTuple):
    """The nearest stored points of each query, nearest first."""

    distances: Array  # [n, k]
    rows: Array  # [n, k]


class _Candidates(NamedTuple):
    """A list of stored points for each query."""

    rows: Array  # [n, length]
    bounds: Array  # [n, length], on their distances


class _RankedPoints:
    """The stored points, ready to be listed by their bounds."""

    def __init__(self, features: Features) -> None:
        accurate = features.allowances <= _MAX_RANKED_ALLOWANCE
        self.ranked = np.flatnonzero(accurate)
        self.unranked = np.flatnonzero(~accurate)
        self._allowance = features.allowances[accurate].max(initial=0.0)
        self._index = NearestNeighbors(algorithm="brute")
        if self.ranked.size:
            self._index.fit(features.vectors[accurate])

    def candidates(self, queries: Features, n_ranked: int) -> _Candidates:
        """Return all the unranked points, and then the first `n_ranked` by their bounds."""
        rows = np.tile(self.unranked, (len(queries.vectors), 1))
        bounds = np.zeros(rows.shape)
        if n_ranked == 0:
            return _Candidates(rows, bounds)
        rankings = [
            self._index.kneighbors(queries.vectors[part], n_ranked)
            for part in gen_batches(len(queries.vectors), _QUERIES_PER_RANKING)
        ]
        gaps, positions = map(np.concatenate, zip(*rankings, strict=True))
        allowances = queries.allowances + self._allowance
        ranked_bounds = gaps * (1 - ACCURACY) - allowances[:, None]
        return _Candidates(
            np.hstack([rows, self.ranked[positions]]), np.hstack([bounds, ranked_bounds])
        )


def find_neighbours(
    queries: PointSet, query_features: Features, stored: Array, stored_features: Features, k: int
) -> Neighbours:
    """Return the k nearest stored points of each query. Ties go to the earlier row."""
    ranking = _RankedPoints(stored_features)
    found = Neighbours(np.full((queries.size, k), np.inf), np.zeros((queries.size, k), np.int64))
    copies = copies_among(queries[:])
    pending = np.flatnonzero(copies.n_earlier == 0)
    n_ranked = min(_CANDIDATES_PER_NEIGHBOUR * k, ranking.ranked.size)
    while pending.size:
        last_bounds = np.empty(queries.size)
        n_at_once = max(1, _MAX_CANDIDATES // (n_ranked + ranking.unranked.size))
        for first in range(0, pending.size, n_at_once):
            part = pending[first : first + n_at_once]
            candidates = ranking.candidates(take(query_features, part), n_ranked)
            radius = found.distances[part, -1]
            table = _measure_candidates(queries, part, stored, candidates, radius, k)
            nearest = np.lexsort((candidates.rows, table))[:, :k]
            found.distances[part] = np.take_along_axis(table, nearest, axis=1)
            found.rows[part] = np.take_along_axis(candidates.rows, nearest, axis=1)
            last_bounds[part] = candidates.bounds[:, -1]

        if n_ranked == ranking.ranked.size:
            break  # Every stored point was on the lists.
        # For the other queries, no point off the list can be nearer.
        pending = pending[last_bounds[pending] <= found.distances[pending, -1]]
        n_ranked = min(_LIST_GROWTH * n_ranked, ranking.ranked.size)
    return take(found, copies.original)


def _measure_candidates(
    queries: PointSet, part: Array, stored: Array, candidates: _Candidates, radius: Array, k: int
) -> Array:
    """Return the distances to the candidates, or inf for those that a bound rules out.

    `radius` is each query's k-th distance so far. The lists are worked through in steps that
    double, so that it shrinks early but the batches of distances are few.
    """
    table: Array = np.full(candidates.bounds.shape, np.inf)
    start, stop = 0, k
    while start < table.shape[1]:
        query, position = np.nonzero(candidates.bounds[:, start:stop] <= radius[:, None])
        position += start
        rows = candidates.rows[query, position]
        table[query, position] = queries.distances(part[query], stored, rows)
        kth_distance = np.partition(table[:, :stop], k - 1, axis=1)[:, k - 1]
        radius = np.minimum(radius, kth_distance)
        start, stop = stop, 2 * stop
    return table
