"""The solver of the calls that have no metric to choose one: `diagonal_dist` and the loss."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._geometry.conserved import reverse
from .._geometry.frame import ACCURACY, LEAST_DISTANCE, Target
from .._geometry.layout import EPS, Array
from .._geometry.linalg import take
from .._lifted.goal import DISTANCE, Goal, Wanted
from .._lifted.outcome import Outcome
from .auto import UPPER_BOUND_ERROR, AutoSolver
from .solver import Request, Solution

# Beyond this range of log deviations, the smallest is lost in the rounding of the largest. Solving
# a pair from both its ends could then give the same wrong answer twice.
_MAX_CHECKED_SPREAD = -np.log(EPS)


@dataclass(frozen=True, kw_only=True)
class TwoWaySolver(AutoSolver):
    """The default solver, which measures the error of a diagonal pair before it doubts it.

    The usual estimate allows for the rounding of an SVD, which grows with the ratio of the extreme
    scales. Diagonal Gaussians need no SVD. So where the estimate is above `ACCURACY`, the pair is
    solved in reverse too, and the error is what the two solutions disagree by, if that is less.
    """

    def _solve(self, target: Target, request: Request) -> Solution:
        solution = super()._solve(target, request)
        error = solution.values.error
        if not request.wanted.diagonal or error.max() <= ACCURACY:
            return solution
        in_range = np.ptp(target.log_std, axis=-1) < _MAX_CHECKED_SPREAD
        # Two solves that did not converge can stall at the same wrong answer.
        converged = np.isfinite(error) & (error != UPPER_BOUND_ERROR)
        rows = np.flatnonzero((error > ACCURACY) & converged & in_range)
        if rows.size:
            doubted = take(target, rows)
            backward = super()._solve(reverse(doubted), request).values
            gap = _disagreement(doubted, take(solution.values, rows), backward, request)
            error[rows] = np.fmin(error[rows], gap)
        return solution


def _disagreement(target: Target, forward: Outcome, backward: Outcome, request: Request) -> Array:
    """Return how far the two solutions of diagonal pairs differ, relative to the distance."""
    gap = np.abs(forward.distance - backward.distance)
    if request.wanted.velocity:
        # The laws of `_geometry/conserved.py`, each taken from the end with the larger deviation.
        std = np.exp(target.log_std)
        shift, stretch = np.split(forward.velocity, 2, axis=1)
        back_shift, back_stretch = np.split(backward.velocity, 2, axis=1)
        shift_gap = (shift * std + back_shift) / np.maximum(std, 1.0)
        momentum = np.where(std < 1, shift, -back_shift / std)
        stretch_gap = stretch + back_stretch - momentum * target.mean
        gap += np.linalg.norm(shift_gap, axis=1) + np.linalg.norm(stretch_gap, axis=1)
    return gap / np.maximum(forward.distance, LEAST_DISTANCE)


class Accuracy(NamedTuple):
    """A solver, and the relative error in a gradient that it may leave without a warning."""

    solver: TwoWaySolver
    allowed_error: float

    def goal(self, with_gradients: bool) -> Goal:
        """Return what a minimisation must reach. A distance alone is cheap to solve finely."""
        lifted = self.solver.lifted
        if with_gradients:
            wanted = Wanted(velocity=True, fine=True)
            return Goal.of(wanted, max(lifted.tol, self.allowed_error), lifted.max_iter)
        return Goal.of(DISTANCE, lifted.tol, lifted.max_iter)


FLOAT64_ACCURACY = Accuracy(TwoWaySolver(), allowed_error=0.0)
