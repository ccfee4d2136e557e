"""Pairs that several geodesics may join, and the search for the shortest of these rivals.

When the variance shrinks a long way in some directions and grows a long way in others, the mean
can travel straight, or turn a corner: first along the shrinking directions, while they are still
wide, and then along the growing ones. Those are its two "legs". Both paths can lead to local minima
of the lifted energy. An "arrival" is where the minimisation from one start ends.

The limits here were measured on random pairs, and set with a margin: a looser one costs time, and
a tighter one risks returning a geodesic that is not the shortest. "Rival geodesics" in
docs/accuracy.md has the evidence. A pair's "reach" is log(|m| |W m|), and grows as the means part.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.frame import ACCURACY, Target
from .._geometry.layout import Array, dot
from .._geometry.linalg import take
from .goal import Goal
from .outcome import Outcome
from .start import Starts, mean_lengths_product, staged_areas, two_leg_areas

# A pair is contested if it passes three tests. Two of its log deviations must be this far apart.
LEAST_GAP = 4.0
# The lengths of the two legs, in standard deviations, must multiply to this.
LEAST_LEGS = 25.0
# Its reach must be under this many times the range of its log deviations, or straight always wins.
_MAX_REACH = 4.0

# Without a search, the wrong geodesic was too long by up to about this share.
RIVAL_EXCESS = 0.1

# The search runs on quadratures: of 6 nodes up to a reach of 12, of 8 up to 16, and of 12 beyond.
# Five nodes began to lose rivals at a reach of 12, six at 15.9, and eight at 18.4.
_SEARCH_REACHES = (12.0, 16.0)
_SEARCH_DIMS = np.array([6, 8, 12])
# The most by which such a quadrature misjudges a distance, relatively.
_COARSE_ERROR = 0.02
# Beyond this reach every corner is tried. Where the first three starts agreed, a further corner
# won only from a reach of 12.7.
_THOROUGH_REACH = 10.5
# Corners in narrower gaps of scale than the four widest never won.
_MAX_CORNERS = 4

# The energy's tolerance in a search whose distances may be final. It is the solver's default.
SEARCH_TOL = 1e-10
# The tolerance of a solve that only gives a start to a larger one, chosen to save steps. It is
# looser than _SAME. But `conclude` counts the last step's gain, so two arrivals at one geodesic
# still nearly always agree. If not, more starts are tried.
STARTING_TOL = 1e-7
# Distances this close, relatively, are taken to belong to one geodesic.
_SAME = 10 * SEARCH_TOL


def contested(target: Target) -> Array:
    """Return the rows of the targets to which more than one geodesic may lead."""
    mean, log_std = target
    if log_std.max() - log_std.min() <= LEAST_GAP:  # A quick answer for the whole batch.
        return np.empty(0, dtype=int)
    least = log_std.min(axis=-1, keepdims=True)
    largest = log_std.max(axis=-1, keepdims=True)
    # The first leg is measured in the start's deviations, and the second in the end's.
    first_leg = np.where(log_std < largest - LEAST_GAP, mean, 0.0)
    second_leg = np.where(log_std > least + LEAST_GAP, mean * np.exp(-log_std), 0.0)
    long_legs = dot(first_leg, first_leg) * dot(second_leg, second_leg) > LEAST_LEGS**2
    within_reach = _reach(target) < _MAX_REACH * (largest - least)[:, 0]
    return np.flatnonzero(long_legs & within_reach)


def _reach(target: Target) -> Array:
    return np.log(mean_lengths_product(target))


def search_dims(target: Target) -> Array:
    """Return how many nodes a quadrature needs to have the same rivals as its target."""
    small_dims = _SEARCH_DIMS[np.searchsorted(_SEARCH_REACHES, _reach(target))]
    return np.minimum(small_dims, target.mean.shape[1])


class _ArrivalOrder(NamedTuple):
    """Arrivals in order: by target, and within each target from the shortest."""

    rows: Array
    length: Array
    is_shortest: Array  # Whether it is the first of its target.


class Arrivals(NamedTuple):
    """Where the minimisations from several starts ended. Every target has at least one."""

    found: Outcome
    owner: Array  # The target of each row.

    @classmethod
    def joined(cls, parts: list["Arrivals"]) -> "Arrivals":
        """Return the arrivals of all the parts."""
        fields = zip(*[part.found for part in parts], strict=True)
        found = Outcome(*[np.concatenate(field) for field in fields])
        return cls(found, np.concatenate([part.owner for part in parts]))

    def _ranking(self) -> _ArrivalOrder:
        # Of two arrivals at one geodesic, a converged one should come first.
        distance = self.found.distance
        length = np.where(self.found.error <= ACCURACY, distance, distance * (1 + _SAME))
        rows = np.lexsort((length, self.owner))
        return _ArrivalOrder(rows, length[rows], np.diff(self.owner[rows], prepend=-1) > 0)

    def shortest_rows(self) -> Array:
        """Return the row of the shortest arrival at each target."""
        ranking = self._ranking()
        return ranking.rows[ranking.is_shortest]

    def contender_rows(self) -> Array:
        """Return a row for each geodesic that a finer quadrature may prove the shortest."""
        rows, length, is_shortest = self._ranking()
        least = length[is_shortest][self.owner[rows]]
        near = length < least * (1 + _COARSE_ERROR)
        distinct = np.diff(length, prepend=0.0) > _SAME * length
        return rows[is_shortest | (near & distinct)]

    def shortest(self) -> Outcome:
        """Return the shortest arrival at each target, with the steps of all its starts."""
        return take(self.found, self.shortest_rows())._replace(n_iter=self.total_steps())

    def total_steps(self) -> Array:
        """Return the steps of all the starts at each target."""
        return np.bincount(self.owner, self.found.n_iter).astype(np.int64)


def find_arrivals(minimise: Callable[..., Outcome], target: Target, goal: Goal) -> Arrivals:
    """Minimise from up to ten starts, in three rounds that fewer and fewer targets enter."""
    n, d = target.mean.shape
    corners = _corners(target)
    widest, others = corners[:, :1], corners[:, 1:]

    def arrive(rows: Array, starts: Starts) -> Arrivals:
        found = minimise(take(target, rows), goal, starts)
        return Arrivals(found, owner=np.repeat(rows, starts.per_target))

    # All try the straight path, the projected one, and the corner in their widest gap of scale.
    rounds = [arrive(np.arange(n), Starts(n_usual=2, given=(staged_areas(target.mean, widest),)))]
    if d <= 2:  # There is no other corner.
        return rounds[0]

    # If those disagree, or the means are distant, try the other corners.
    rows = np.flatnonzero(_disputed(rounds, n) | (_reach(target) > _THOROUGH_REACH))
    if rows.size > 0:
        straight_legs = staged_areas(target.mean[rows], others[rows])
        rounds.append(arrive(rows, Starts(n_usual=0, given=(straight_legs,))))

    # Where rivals have shown up, turn both of the two widest corners, and curve the others' legs.
    rows = np.flatnonzero(_disputed(rounds, n))
    if rows.size > 0:
        two_corners = staged_areas(target.mean[rows], widest[rows] + others[rows, :1])
        curved_legs = two_leg_areas(take(target, rows), others[rows])
        rounds.append(arrive(rows, Starts(n_usual=0, given=(two_corners, curved_legs))))
    return Arrivals.joined(rounds)


def _corners(target: Target) -> Array:
    """Return the legs [n, s, d] of a path for each of the widest gaps of scale, widest first.

    The variables below the gap move in leg 0, and those above it in leg 1.
    """
    scales = np.sort(target.log_std, axis=-1)
    gaps = np.argsort(-np.diff(scales, axis=-1), axis=-1, kind="stable")[:, :_MAX_CORNERS]
    below_gap = np.take_along_axis(scales, gaps, axis=-1)
    return np.where(target.log_std[:, None] > below_gap[:, :, None], 1.0, 0.0)


def _disputed(rounds: list[Arrivals], n: int) -> Array:
    """Return whether the starts of each target have so far failed to agree on one geodesic."""
    least, most = np.full(n, np.inf), np.zeros(n)
    for found, owner in rounds:
        np.minimum.at(least, owner, found.distance)
        np.maximum.at(most, owner, found.distance)
    return ~(most <= least * (1 + _SAME))
