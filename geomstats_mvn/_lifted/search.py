"""Pairs that several geodesics may join, and the search for the shortest of them.

When the variance shrinks a long way in some directions and grows a long way in others,
the mean can travel straight, or turn a corner: first along the shrinking directions,
while they are still wide, and then along the growing ones. Both routes can be local
minima of the lifted energy. docs/accuracy.md has the evidence for the limits here.
"""

import numpy as np

from .._geometry.frame import ACCURACY, Target
from .._geometry.layout import Array, dot
from .outcome import Minimum
from .start import staged_areas

# A rival needs log deviations this far apart, ...
LEAST_GAP = 4.0
# ... a product of the two legs' lengths in standard deviations this large, ...
_LEAST_LEGS = 25.0
# ... and means that are not so distant, relative to the gap, that straight always wins.
_MAX_REACH = 4.0
# No two geodesics were found between nearer pairs, and the wrong one errs by about this.
LEAST_CONTESTED_DISTANCE = 12.0
RIVAL_EXCESS = 0.1
# Rivals are sought among quadratures with this many nodes, and the search stops at this
# tolerance. Six nodes lose some rivals.
SEARCH_SIZE = 8
SEARCH_TOL = 1e-10
# Distances this close, relatively, belong to one geodesic.
_SAME = 10 * SEARCH_TOL
# The most by which the search's quadrature was seen to misjudge a distance, with a margin.
_COARSE_ERROR = 0.02
_MAX_CORNERS = 4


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


def cornered_areas(target: Target) -> Array:
    """Return paths with a corner in each of the widest gaps of scale, and with every corner."""
    scales = np.sort(target.log_std, axis=-1)
    widest = np.argsort(-np.diff(scales, axis=-1), axis=-1, kind="stable")[:, :_MAX_CORNERS]
    stages = 1.0 * (target.log_std[:, None] > np.take_along_axis(scales, widest, -1)[:, :, None])
    if stages.shape[1] > 1:
        stages = np.concatenate([stages, target.log_std[:, None]], axis=1)
    return staged_areas(target.mean, stages)


def _standing(found: Minimum) -> Array:
    """Order arrivals by length; of two at one geodesic, the converged one comes first."""
    standing = found.distance * (1 + _SAME * ~(found.error <= ACCURACY))
    return np.where(np.isnan(standing), np.inf, standing)


def contenders(found: Minimum, n: int, exact: bool) -> Array:
    """Return the rows that may prove shortest, one for each geodesic, of n targets' arrivals."""
    standing = _standing(found).reshape(n, -1)
    order = np.argsort(standing, axis=-1, kind="stable")
    ranked = np.take_along_axis(standing, order, -1)
    chosen = (ranked < ranked[:, :1] * (1 + _COARSE_ERROR)) & (not exact)
    chosen[:, 1:] &= ranked[:, 1:] > ranked[:, :-1] * (1 + _SAME)
    chosen[:, 0] = True
    return (order + standing.shape[1] * np.arange(n)[:, None])[chosen]


def shortest(found: Minimum, owner: Array) -> Minimum:
    """Return the best arrival at each target, with the iterations of all; `owner` ascends."""
    first = np.flatnonzero(np.diff(owner, prepend=-1))
    best = found.rows(np.lexsort((_standing(found), owner))[first])
    return best._replace(n_iter=np.add.reduceat(found.n_iter, first))
