"""Pairs that several geodesics may join, and the search for the shortest of them.

When the variance shrinks a long way in some directions and grows a long way in others,
the mean can travel straight, or turn a corner: first along the shrinking directions,
while they are still wide, and then along the growing ones. Both routes can be local
minima of the lifted energy. docs/accuracy.md has the evidence for the limits here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.frame import ACCURACY, Target
from .._geometry.layout import Array, dot
from .._geometry.linalg import take
from .outcome import Goal, Minimum
from .start import staged_areas, two_leg_areas

# A rival needs log deviations this far apart, ...
LEAST_GAP = 4.0
# ... a product of the two legs' lengths in standard deviations this large, ...
_LEAST_LEGS = 25.0
# ... and means that are not so distant, relative to the gap, that straight always wins.
_MAX_REACH = 4.0
# No two geodesics were found between nearer pairs, and the wrong one errs by about this.
LEAST_CONTESTED_DISTANCE = 12.0
RIVAL_EXCESS = 0.1
# The size of the quadrature that is searched, up to each reach. Five nodes began to lose
# rivals at a reach of 12, six at 15.9, and eight at 18.4.
_SEARCH_REACHES, _SEARCH_SIZES = (12.0, 16.0), np.array([6, 8, 12])
SEARCH_TOL = 1e-10
# Enough for a solve that only starts a larger one. Its last gain is subtracted, so its
# distances still nearly always agree as below; where they do not, more starts are tried.
STARTING_TOL = 1e-7
# Distances this close, relatively, belong to one geodesic.
_SAME = 10 * SEARCH_TOL
# The most by which the search's quadrature was seen to misjudge a distance, with a margin.
_COARSE_ERROR = 0.02
# Where the first three starts agreed, a further corner won only from a reach of 12.7.
_THOROUGH_REACH = 10.5
# Corners in narrower gaps than the four widest never won.
_MAX_CORNERS = 4


class Arrivals(NamedTuple):
    """The outcomes of several starts, with the target of each."""

    found: Minimum
    owner: Array

    @classmethod
    def joined(cls, parts: list["Arrivals"]) -> "Arrivals":
        """Return the arrivals of all the parts."""
        fields = zip(*[part.found for part in parts], strict=True)
        owner = np.concatenate([part.owner for part in parts])
        return cls(Minimum(*map(np.concatenate, fields)), owner)

    def _ranked(self) -> tuple[Array, Array, Array]:
        """Return the rows by target and then length, those lengths, and each target's first."""
        # Of two arrivals at one geodesic, the converged one comes first.
        length = self.found.distance * (1 + _SAME * ~(self.found.error <= ACCURACY))
        order = np.lexsort((length, self.owner))
        return order, length[order], np.diff(self.owner[order], prepend=-1) > 0

    def contenders(self, exact: bool) -> Array:
        """Return the rows that may prove shortest, one for each geodesic."""
        order, length, first = self._ranked()
        near = length < length[first][self.owner[order]] * (1 + _COARSE_ERROR)
        distinct = np.diff(length, prepend=0.0) > _SAME * length
        return order[first if exact else first | (near & distinct)]

    def shortest(self) -> Minimum:
        """Return the best arrival at each target."""
        order, _, first = self._ranked()
        return self.found.rows(order[first])

    def iterations(self) -> Array:
        """Return the steps of all the starts at each target."""
        return np.bincount(self.owner, self.found.n_iter).astype(np.int64)


def contested(target: Target) -> Array:
    """Return the positions of the targets that more than one geodesic may reach."""
    mean, log_std = target
    if log_std.max() - log_std.min() <= LEAST_GAP:
        return np.empty(0, dtype=int)
    least, largest = log_std.min(axis=-1, keepdims=True), log_std.max(axis=-1, keepdims=True)
    weighted = mean * np.exp(-log_std)
    early, late = mean * (log_std < largest - LEAST_GAP), weighted * (log_std > least + LEAST_GAP)
    cornered = dot(early, early) * dot(late, late) > _LEAST_LEGS**2
    return np.flatnonzero(cornered & (_reach(target) < _MAX_REACH * (largest - least)[:, 0]))


def _reach(target: Target) -> Array:
    """Return the logarithm of the product of the mean's lengths in the two ends' deviations."""
    weighted = target.mean * np.exp(-target.log_std)
    return 0.5 * np.log(dot(target.mean, target.mean) * dot(weighted, weighted))


def search_sizes(target: Target) -> Array:
    """Return how many nodes a quadrature needs to have its target's rivals."""
    sizes = _SEARCH_SIZES[np.searchsorted(_SEARCH_REACHES, _reach(target))]
    return np.minimum(sizes, target.mean.shape[1])


def find_arrivals(minimise: Callable[..., Minimum], target: Target, goal: Goal) -> Arrivals:
    """Minimise from up to ten starts, in rounds that fewer and fewer targets enter."""
    n, d = target.mean.shape
    corners = _corners(target)
    rounds: list[Arrivals] = []

    def enter(index: Array, usual: int, areas: Array) -> None:
        found = minimise(take(target, index), goal, usual, areas)
        rounds.append(Arrivals(found, np.repeat(index, usual + areas.shape[1])))

    enter(np.arange(n), 2, staged_areas(target.mean, corners[:, :1]))
    if d > 2:
        index = np.flatnonzero(_disputed(rounds, n) | (_reach(target) > _THOROUGH_REACH))
        if index.size:
            enter(index, 0, staged_areas(target.mean[index], corners[index, 1:]))
        index = np.flatnonzero(_disputed(rounds, n))
        if index.size:
            twice = staged_areas(target.mean[index], corners[index, :1] + corners[index, 1:2])
            curved = two_leg_areas(take(target, index), corners[index, 1:])
            enter(index, 0, np.concatenate([twice, curved], axis=1))
    return Arrivals.joined(rounds)


def _corners(target: Target) -> Array:
    """Return which variables lie above each of the widest gaps of scale, as 0 or 1 [n, s, d]."""
    scales = np.sort(target.log_std, axis=-1)
    widest = np.argsort(-np.diff(scales, axis=-1), axis=-1, kind="stable")[:, :_MAX_CORNERS]
    return 1.0 * (target.log_std[:, None] > np.take_along_axis(scales, widest, -1)[:, :, None])


def _disputed(rounds: list[Arrivals], n: int) -> Array:
    """Return where the starts so far did not all reach one geodesic."""
    least, most = np.full(n, np.inf), np.zeros(n)
    for found, owner in rounds:
        np.minimum.at(least, owner, found.distance)
        np.maximum.at(most, owner, found.distance)
    return ~(most <= least * (1 + _SAME))
