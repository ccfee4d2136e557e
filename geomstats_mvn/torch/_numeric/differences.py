"""Products with the Hessian, as central differences of gradients whose error is measured.

Along a direction v, the difference (∇f(x + h v) - ∇f(x - h v)) / 2h errs by a multiple of h², which
two of them cancel, as in Richardson's extrapolation. It also errs by the gradients' rounding over
h. No one step suits every pair, so each is tried in up to two rounds:

1. Two short steps. If their differences agree closely, their extrapolation stands.
2. Otherwise a ladder of ever shorter steps, as in Ridders (1982). The extrapolation that agrees
   best with those on both sides of it stands, and their disagreement is its error.

A step's "length" is the relative change that it makes in the pair, which frees it of the variables'
units. See "Derivatives" in docs/mathematics.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._batch.blocks import Block
from ..._geometry.conserved import reverse
from ..._geometry.frame import Target
from ..._geometry.layout import Array
from ..._geometry.linalg import take
from ..._lifted.search import contested
from ..._solvers.lifted import LiftedSolver
from ..._solvers.two_way import Accuracy, TwoWaySolver


class Gradients(NamedTuple):
    """Whitened gradients, or their derivatives. One that is not wanted has no columns."""

    of_gap: Array  # [n, d], in the target's mean
    of_start: Array  # [n, ...], flat, in the start's scale
    of_end: Array  # [n, ...], likewise


# From a block, some rows of the pairs, their steps [n] and an accuracy, to the gradients there.
Probe = Callable[[Block, Array, Array, Accuracy], Gradients]


class Directions(NamedTuple):
    """A block's pairs, each with a direction to move in."""

    probe: Probe
    target: Target
    speed: Array  # [n], from `speed_of`
    rounding: Array  # [n], the relative change that is too slight for the probe to see


class Scheme(NamedTuple):
    """What a product must reach in some number type, and how the first round tries that."""

    limit: float  # The relative error above which it warns.
    length: float  # Of the shorter step. Its square is a small share of the limit.
    accuracy: Accuracy  # Its error over the length is a small share of the limit too.


_FINEST = Accuracy(TwoWaySolver(lifted=LiftedSolver(tol=1e-13)), allowed_error=0.0)
_DOUBLE = Scheme(1e-6, 5e-5, Accuracy(TwoWaySolver(lifted=LiftedSolver(tol=1e-12)), 0.0))
_SINGLE = Scheme(1e-3, 1e-3, Accuracy(TwoWaySolver(), allowed_error=1e-8))

# The constants below are choices, which benchmarks/derivatives tries against high precision.

# Each step of a round is this many times as long as the next.
_RATIO = 2.5
# The second round's lengths. The first must leave every standard deviation positive.
_LADDER = 0.05 / _RATIO ** np.arange(15)
# Rounding errors can agree by chance. So a search ends only at this share of the limit.
_SURE_SHARE = 0.03
# A part of a product may vanish, and then has no relative error. So it counts as at least this
# share of its usual size: the norm of its gradient, plus 1.
_LEAST_SHARE = 0.01
# A difference this many times its usual size has jumped between rival geodesics.
_JUMP = 30.0

_TIED = (
    "The second derivative{where} is meaningless ({count} such in all): two geodesics about tie "
    "for the shortest, so the distance has a kink there. Leave out such pairs, or put a floor "
    "under the scales."
)


def scheme_for(dtype: str) -> Scheme:
    """Return how to take the second derivatives of a result of some type."""
    return _DOUBLE if dtype == "torch.float64" else _SINGLE


def speed_of(target: Target, mean_change: Array, stretch_norm: Array) -> Array:
    """Return how fast a direction changes each pair, relatively: a step's length over the step.

    The target's mean changes by `mean_change` [n, d]. The two ends' standard deviations change by
    relative amounts whose norms add up to `stretch_norm` [n].
    """
    # The distance varies with the mean on the scale of the wider Gaussian. Between distant means
    # it varies on that of their gap, as seen from either end.
    inverse_std = np.exp(-target.log_std)
    in_wider = norms(mean_change * np.minimum(inverse_std, 1.0))
    from_start = norms(mean_change) / norms(target.mean)
    from_end = norms(mean_change * inverse_std) / norms(target.mean * inverse_std)
    # Between equal means those two are inf or NaN, which `fmin` passes over.
    speed = stretch_norm + np.fmin(in_wider, np.maximum(from_start, from_end))
    # A direction that moves nothing, such as the same shift of both means, may take any step.
    return np.where(speed > 0, speed, 1.0)


class _Difference(NamedTuple):
    """Derivatives for a unit of length, with the parts side by side as `_Differencer` has them."""

    slope: Array  # [n, width]
    usual: Array  # [n, n_parts], the usual size of each part
    unseen: Array  # [n], the share of that size which rounding can hide from every step alike


class _Differencer:
    """Takes the differences of a block's pairs, and compares them part by part.

    The gradient in the mean is two parts, one for each end's frame. Each is multiplied by the
    pair's `_extent` there, so that no part is small merely for its units.
    """

    def __init__(self, block: Block, directions: Directions) -> None:
        self._block = block
        self._probe, target, self._speed, self._rounding = directions
        start_extent, end_extent = _extent(target), _extent(reverse(target))
        self._start_factor = start_extent
        self._end_factor = end_extent * np.exp(target.log_std)
        # These turn the parts' sizes back into Fisher norms.
        self._to_fisher = 1 / np.hstack([start_extent, end_extent, np.ones((block.size, 2))])
        # A distant pair's whole product can be slight without vanishing, as its distance is flat.
        self._least_whole_share = _LEAST_SHARE / (start_extent * end_extent)[:, 0]
        self._cuts: list[int] = []  # Where the parts meet, which the first gradients show.

    def difference(self, rows: Array, length: float, accuracy: Accuracy) -> _Difference:
        """Return the central differences of some of the pairs."""
        block = self._block.part(rows)
        step = length / self._speed[rows]
        ahead = self._side_by_side(rows, self._probe(block, rows, step, accuracy))
        behind = self._side_by_side(rows, self._probe(block, rows, -step, accuracy))
        slope = (ahead - behind) / (2 * length)
        return _Difference(slope, self.sizes(ahead) + 1.0, self._rounding[rows] / length)

    def error(self, rows: Array, estimate: _Difference, other: _Difference) -> Array:
        """Return what two estimates disagree by, relatively: in the worst part, or as a whole."""
        gap = self.sizes(estimate.slope - other.slope) + estimate.unseen[:, None] * estimate.usual
        size = self.sizes(estimate.slope)
        in_parts = gap / np.maximum(size, _LEAST_SHARE * estimate.usual)
        whole_gap, whole_size, whole_usual = (
            norms(each * self._to_fisher[rows]) for each in (gap, size, estimate.usual)
        )
        in_whole = whole_gap / np.maximum(whole_size, self._least_whole_share[rows] * whole_usual)
        return np.maximum(in_parts.max(axis=1), in_whole)

    def sizes(self, parts: Array) -> Array:
        """Return the norm of each part, [n, n_parts]."""
        each_part = np.split(parts, self._cuts, axis=1)
        return np.sqrt([np.einsum("ni,ni->n", part, part) for part in each_part]).T

    def along_direction(self, slope: Array) -> Gradients:
        """Return the derivatives along the direction itself, from those for a unit of length."""
        of_gap, _, of_start, of_end = np.split(slope * self._speed[:, None], self._cuts, axis=1)
        return Gradients(of_gap / self._start_factor, of_start, of_end)

    def _side_by_side(self, rows: Array, gradients: Gradients) -> Array:
        of_gap, of_start, of_end = gradients
        end_factor = self._end_factor[rows, : of_gap.shape[1]]
        parts = [of_gap * self._start_factor[rows], of_gap * end_factor, of_start, of_end]
        self._cuts = np.cumsum([part.shape[1] for part in parts[:-1]]).tolist()
        return np.hstack(parts)


def differentiate(block: Block, directions: Directions, scheme: Scheme) -> Gradients:
    """Return the derivatives of a block's gradients along directions, and note any doubts."""
    differencer = _Differencer(block, directions)
    every_row = np.arange(block.size)
    longer = differencer.difference(every_row, _RATIO * scheme.length, scheme.accuracy)
    shorter = differencer.difference(every_row, scheme.length, scheme.accuracy)
    slope = _extrapolated(longer, shorter).slope
    error = differencer.error(every_row, shorter, longer)

    rows = np.flatnonzero(~(error <= _SURE_SHARE * scheme.limit))
    if rows.size:  # The first round's small errors may be chance, so the ladder replaces them.
        slope[rows], error[rows] = _climb_down(differencer, rows, scheme.limit)
        failed = ~(error <= scheme.limit)
        jumped = (differencer.sizes(shorter.slope) > _JUMP * shorter.usual).any(axis=1)
        tied = failed & jumped & np.isin(every_row, contested(directions.target))
        if tied.any():
            block.doubts.add(_TIED, 1.0 * tied)
        block.doubts.inaccurate(np.where(failed & ~tied, error, 0.0))
    return differencer.along_direction(slope)


def _climb_down(differencer: _Differencer, rows: Array, limit: float) -> tuple[Array, Array]:
    """Return the best extrapolations on the ladder for some pairs, and their relative errors."""
    top, last = (differencer.difference(rows, length, _FINEST) for length in _LADDER[:2])
    candidate = _extrapolated(top, last)
    best, least_error = candidate.slope.copy(), np.full(len(rows), np.inf)
    error_above = least_error.copy()  # The top has no neighbour to vouch for it.
    going = np.arange(len(rows))
    for length in _LADDER[2:]:
        difference = differencer.difference(rows[going], length, _FINEST)
        below = _extrapolated(last, difference)
        error_below = differencer.error(rows[going], below, candidate)

        error = np.maximum(error_above, error_below)
        better = error < least_error[going]
        best[going[better]] = candidate.slope[better]
        least_error[going[better]] = error[better]

        unsure = least_error[going] > _SURE_SHARE * limit
        if not unsure.any():
            break
        going, error_above = going[unsure], error_below[unsure]
        last, candidate = take(difference, unsure), take(below, unsure)
    return best, least_error


def _extrapolated(longer: _Difference, shorter: _Difference) -> _Difference:
    """Cancel the term in h² between the differences of two successive steps."""
    correction = (shorter.slope - longer.slope) / (_RATIO**2 - 1)
    return shorter._replace(slope=shorter.slope + correction)


def _extent(target: Target) -> Array:
    """Return the longest of each pair's gap and both ends' standard deviations, [n, 1]."""
    widest = np.maximum(np.exp(target.log_std.max(axis=1)), 1.0)
    return np.maximum(norms(target.mean), widest)[:, None]


def norms(array: Array) -> Array:
    """Return the Euclidean norm of all that an array holds for each pair, without overflow."""
    rows = array.reshape(len(array), -1)
    largest = np.abs(rows).max(axis=1)
    scaled = rows / np.where(largest > 0, largest, 1.0)[:, None]
    return largest * np.sqrt(np.einsum("ni,ni->n", scaled, scaled))
