"""The rules of the minimisation: when to keep a step, how far to trust the model, when to stop.

A step's "gain" is the fall in energy that the quadratic model promises for it. Unless its comment
says otherwise, a constant here is a choice, neither derived nor measured.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.frame import ACCURACY, Target, relative_error
from .._geometry.layout import EPS, Array
from .goal import Goal
from .step import NewtonStep

# The trust region. Bolder values waste evaluations on failed steps, and timid ones take more steps.

# The first radius, as a Fisher length. The model nearly always holds that far from a start.
FIRST_RADIUS = 3.0
# A step is kept if the energy falls by this share of its gain.
KEPT_SHARE = 1e-4
# If it falls by less than this share, the radius becomes SHRINK times the step's length.
POOR_SHARE = 0.25
SHRINK = 0.7
# If it falls by this share or more, the radius grows to GROWTH times the step's length.
GOOD_SHARE = 0.6
GROWTH = 2.0
# A step that fails is tried again, shortened by this factor, which is cheaper than a new step.
BACKTRACK = 0.35
# It is given up once it is down to this fraction of its length.
LEAST_FRACTION = 1e-6

# How finely a step is solved. Finer means more products with the Hessian, and fewer steps.

# Far from the minimum, it is enough to cut the squared residual by this factor.
LOOSEST_REDUCTION = 1e-2
# The squared length over which the model is taken to hold, however far the target is.
QUADRATIC_RANGE = 10.0
# A small residual bounds the error only as far as the preconditioner is good. So the last step
# is solved until its squared residual is this share of a negligible gain.
RESIDUAL_MARGIN = 1e-4

# When to stop. Stopping sooner saves steps, and risks an error above the tolerance.

# The energy of a distant target has flat valleys, where the gain understates what is left. So
# the tolerance is relative to the energy only up to this energy, and absolute beyond it.
TOLERANCE_RANGE = 50.0
# The preconditioner overlooks more such valleys once the extreme deviations differ by this ratio.
# So that range then shrinks with the square of the ratio, down to LEAST_TRUST² of itself. Without
# this, errors were measured at five times the tolerance.
TRUSTED_RATIO = 300.0
LEAST_TRUST = 0.1
# The estimate of the rounding may be too low by this factor.
ROUNDING_MARGIN = 8.0
# The energy of a start is computed from a mere guess of V, with more rounding than is estimated.
# So it is raised by this share. Otherwise every step from a start at the minimum might fail.
START_NOISE = 1e-9
# Near a minimum, each gain should be far below the one before. A step "stalls" if its gain is
# still over this share of the last, though it is already too small to tell from rounding.
STALL_SHARE = 0.25
# One stall can be chance. After this many, rounding is taken to bar any further progress.
MAX_STALLS = 2


class Progress(NamedTuple):
    """The state of each unfinished start: its accepted iterate, and the step on trial."""

    row: Array  # In the outcome.
    area: Array
    right: Array  # V at the last trial, as a guess for the next.
    energy: Array
    change: Array  # The whole step, as an area.
    fraction: Array  # The part of it that is on trial. Zero tries the accepted iterate itself.
    gain: Array  # Of the whole step.
    length: Array  # Of the whole step.
    radius: Array
    stalls: Array  # How many steps have stalled.

    @classmethod
    def at(cls, area: Array, right: Array) -> "Progress":
        """Return the state at starts that are yet to be evaluated."""
        n = len(area)
        return cls(
            row=np.arange(n),
            area=area,
            right=right,
            energy=np.full(n, np.inf),
            change=np.zeros_like(area),
            fraction=np.zeros(n),
            gain=np.full(n, np.inf),
            length=np.zeros(n),
            radius=np.full(n, FIRST_RADIUS),
            stalls=np.zeros(n, dtype=int),
        )


class Verdict(NamedTuple):
    """Where a new step gives each of its three reasons to stop."""

    converged: Array  # The model's minimum lies inside the region, and gains next to nothing.
    stalled: Array  # The gains are lost in rounding, and no longer shrink.
    stuck: Array  # No part of the last step lowered the energy, or there is no step to take.


def energy_caps(target: Target, goal: Goal) -> Array:
    """Return the largest energy that the tolerance is relative to, [n]."""
    if goal.wanted.velocity:  # Its tolerance is near the rounding already.
        return np.full(len(target.mean), np.inf)
    std_ratio = np.exp(np.ptp(target.log_std, axis=-1))
    trust = np.clip(TRUSTED_RATIO / std_ratio, LEAST_TRUST, 1.0)
    return TOLERANCE_RANGE * trust**2


def energy_noise(energy: Array, rounding: Array) -> Array:
    """Return the change of energy that rounding alone may cause, given that of the angles."""
    return ROUNDING_MARGIN * (rounding * np.sqrt(energy) + EPS * energy)


def judge_trial(
    progress: Progress, energy: Array, noise: Array, n_iter: int, out_of_steps: bool
) -> Array:
    """Resize the regions, shorten the failed steps, and return the positions of the kept ones."""
    if n_iter == 0:
        energy = energy * (1 + START_NOISE)
    fraction = progress.fraction
    fall = progress.energy - energy + noise  # With the benefit of the doubt.
    promised = fraction * progress.gain
    kept = (fraction == 0) | (fall >= KEPT_SHARE * promised)
    progress.energy[kept] = energy[kept]

    trusted = np.where(fall >= GOOD_SHARE * promised, GROWTH, 1.0) * fraction * progress.length
    poor = (fraction < 1) | (fall < POOR_SHARE * promised)
    resized = np.where(poor, SHRINK * trusted, np.maximum(progress.radius, trusted))
    moved = kept & (fraction > 0)
    progress.radius[moved] = resized[moved]

    # A step that is given up leaves one more trial, of the accepted iterate, which then stops.
    shorter = np.where(out_of_steps | (fraction < LEAST_FRACTION), 0.0, BACKTRACK * fraction)
    progress.fraction[~kept] = shorter[~kept]
    return np.flatnonzero(kept)


def residual_tolerance(squared_residual: Array, energy: Array, negligible_gain: Array) -> Array:
    """Return the squared residual at which the conjugate gradients may stop.

    There is no use in solving beyond the error of Newton's method itself, which squares the
    relative residual, nor far beyond a negligible gain. The residual is taken relative to
    2 √energy, which is the length of the gradient of a squared distance.
    """
    newton_error = squared_residual * squared_residual / (4 * np.minimum(energy, QUADRATIC_RANGE))
    useful = np.minimum(newton_error, LOOSEST_REDUCTION * squared_residual)
    return np.fmax(useful, RESIDUAL_MARGIN * negligible_gain)


def judge_step(
    progress: Progress,
    kept: Array,
    step: NewtonStep,
    negligible_gain: Array,
    noise: Array,
    n_iter: int,
) -> Verdict:
    """Put new steps on trial at the positions `kept`, and return the reasons to stop instead."""
    stall = (step.gain <= noise) & (step.gain > STALL_SHARE * progress.gain[kept])
    progress.stalls[kept[stall]] += 1
    gave_up = (progress.fraction[kept] == 0) & (n_iter > 0)

    progress.fraction[kept] = 1.0
    progress.gain[kept] = step.gain
    progress.length[kept] = step.length
    return Verdict(
        converged=step.interior & (step.gain <= negligible_gain),
        stalled=progress.stalls[kept] >= MAX_STALLS,
        stuck=gave_up | (step.length == 0),
    )


def conclude(
    verdict: Verdict, energy: Array, gain: Array, rounding: Array, reduction_error: Array
) -> tuple[Array, Array]:
    """Return the distances and their relative errors, which are infinite for a failure."""
    # The last step is not taken. But after convergence its gain is accurate, and can be counted.
    distance = np.sqrt(energy - np.where(verdict.converged, gain, 0.0))
    floor = ROUNDING_MARGIN * rounding + reduction_error
    # A stall may lie in a long valley, where the gain understates what is left. So its root,
    # about the length of the step, counts as error.
    unsolved = np.where(verdict.converged, 0.0, np.sqrt(gain))
    # A stop without convergence or a stall is a failure, to be retried. Unless rounding rules out
    # the accuracy: then neither more steps nor another solver can help.
    final = verdict.converged | verdict.stalled | (floor > ACCURACY * distance)
    return distance, np.where(final, relative_error(floor + unsolved, distance), np.inf)
