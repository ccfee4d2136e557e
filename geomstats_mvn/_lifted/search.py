"""Pairs that several geodesics may join, and the search for the shortest of them.

When the variance shrinks a long way in some directions and grows a long way in others,
the mean can travel straight, or turn a corner: first along the shrinking directions,
while they are still wide, and then along the growing ones. Both routes can be local
minima of the lifted energy. docs/accuracy.md has the evidence for the limits here.
"""

from collections.abc import Callable

import numpy as np

from .._geometry.frame import ACCURACY, Target
from .._geometry.layout import Array, dot, outer
from .._geometry.linalg import take
from .minimise import Minimum, Start

# A rival needs log deviations this far apart, ...
LEAST_GAP = 4.0
# ... a product of the two legs' lengths in standard deviations this large, ...
_LEAST_LEGS = 25.0
# ... and means that are not so distant, relative to the gap, that straight always wins.
_MAX_REACH = 4.0
# No two geodesics were found between nearer pairs, and the wrong one errs by about this.
LEAST_CONTESTED_DISTANCE = 12.0
RIVAL_EXCESS = 0.1
# Distances this close, relatively, belong to one geodesic.
_SAME = 1e-9
_MAX_CORNERS = 4
# With more variables the further starts are slow, and wait for a sign of a rival.
_MAX_THOROUGH_DIM = 6

Minimiser = Callable[[Target, Array | None, Start], Minimum]


def contested(target: Target) -> Array:
    """Return the positions of the targets that more than one geodesic may reach."""
    mean, log_std = target
    if log_std.max() - log_std.min() <= LEAST_GAP:
        return np.empty(0, dtype=int)
    least, largest = log_std.min(axis=-1, keepdims=True), log_std.max(axis=-1, keepdims=True)
    weighted = mean * np.exp(-log_std)
    early, late = mean * (log_std < largest - LEAST_GAP), weighted * (log_std > least + LEAST_GAP)
    reach = 0.5 * np.log(dot(mean, mean) * dot(weighted, weighted))
    cornered = dot(early, early) * dot(late, late) > _LEAST_LEGS**2
    return np.flatnonzero(cornered & (reach < _MAX_REACH * (largest - least)[:, 0]))


def staged_area(target: Target, stage: Array) -> Array:
    """Return the area of the path that moves the mean's coordinates in the order of `stage`."""
    return 0.5 * outer(target.mean, target.mean) * np.sign(stage[:, :, None] - stage[:, None, :])


def _corner_area(target: Target, scale: Array) -> Array:
    """Return the area of the path that turns one corner, just above a log deviation [n]."""
    return staged_area(target, 1.0 * (target.log_std > scale[:, None]))


def _further_areas(target: Target) -> list[Array]:
    """Return paths with a corner in each of the widest gaps of scale, and with every corner."""
    scales = np.sort(target.log_std, axis=-1)
    widest = np.argsort(-np.diff(scales, axis=-1), axis=-1)[:, :_MAX_CORNERS]
    areas = [_corner_area(target, scale) for scale in np.take_along_axis(scales, widest, -1).T]
    return [*areas, staged_area(target, target.log_std)] if len(areas) > 1 else areas


def keep_shortest(minimise: Minimiser, target: Target, best: Minimum, index: Array) -> None:
    """Restart some targets of a solved batch, and keep the shortest geodesics in `best`."""

    def challenge(index: Array, area: Array | None, start: Start) -> Array:
        """Try one start, and return where it led to another geodesic."""
        rival, standing = minimise(take(target, index), area, start), best.distance[index]
        rival.n_iter[:] = best.n_iter[index] = best.n_iter[index] + rival.n_iter
        # Of two arrivals at one geodesic, prefer the converged one, and then the shorter.
        advantage = 1.0 * (rival.error <= ACCURACY) - (best.error[index] <= ACCURACY)
        wins = rival.distance < standing * (1 + _SAME * advantage)
        best.update(index[wins], rival, wins)
        return np.abs(rival.distance - standing) > _SAME * standing

    several = challenge(index, None, Start.OTHER)
    if target.mean.shape[-1] > _MAX_THOROUGH_DIM:
        some = take(target, index)
        middle = 0.5 * (some.log_std.min(axis=-1) + some.log_std.max(axis=-1))
        index = index[several | challenge(index, _corner_area(some, middle), Start.ZERO)]
    if index.size:
        for area in _further_areas(take(target, index)):
            challenge(index, area, Start.ZERO)
