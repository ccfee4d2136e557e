"""Trust-region Newton minimisation of the lifted energy."""

from typing import NamedTuple

import numpy as np

from .._geometry.embedding import embed
from .._geometry.frame import ACCURACY, Target, reduction_error, relative_error
from .._geometry.layout import EPS, Array, skew
from .._geometry.linalg import take
from .._work import checkpoint
from . import energy as lifting
from .outcome import Goal, Minimum
from .start import usual_areas
from .step import Step, derivatives, newton_step, pairing, preconditioner

# A Fisher length over which the model nearly always holds at the start.
FIRST_RADIUS = 3.0
# A step is kept if it gains the first of these shares of what the model promised. Below
# the second the radius shrinks, and above the third it doubles.
KEPT_SHARE, POOR_SHARE, GOOD_SHARE = 1e-4, 0.25, 0.6
SHRINK = 0.7
# A failed step is shortened by this factor, which is cheaper than a new step, ...
BACKTRACK = 0.35
# ... until it is too short to matter.
LEAST_FRACTION = 1e-6
# A start's energy is found before the basis is adapted, with more rounding than is estimated.
# Without this allowance, no step from a start at the minimum might seem to help.
START_NOISE = 1e-9
# Far from the minimum, a step that cuts the squared residual by this factor is enough.
LOOSEST_REDUCTION = 1e-2
# The squared length over which the quadratic model holds, however far the target is.
QUADRATIC_RANGE = 10.0
# Distant targets have flat valleys, so the tolerance on their energy grows no further.
# It shrinks past this ratio of scales, where the preconditioner overlooks more of them. With
# no shrinking at all, errors reached five times the tolerance.
TOLERANCE_RANGE = 50.0
TRUSTED_RATIO, LEAST_TRUST = 300.0, 0.1
# The noise and the reported error allow for the rounding estimate being low by this factor.
ROUNDING_MARGIN = 8.0
# A gain within the noise that is over this share of the last one is a stall. One can be chance.
STALL_SHARE = 0.25
MAX_STALLS = 2
# A small residual bounds the error only as far as the preconditioner is good, so steps are
# solved this much finer than the tolerance and the noise.
RESIDUAL_MARGIN = 1e-4


class _Progress(NamedTuple):
    """The last accepted iterate from each unfinished start, and the step on trial."""

    row: Array
    area: Array
    right: Array
    energy: Array
    change: Array
    fraction: Array  # Of the step on trial; zero evaluates the accepted iterate itself.
    gain: Array
    length: Array
    radius: Array
    stalls: Array

    @classmethod
    def at(cls, area: Array, right: Array) -> "_Progress":
        n = len(area)
        energy, gain, radius = np.full(n, np.inf), np.full(n, np.inf), np.full(n, FIRST_RADIUS)
        fraction, length, stalls = np.zeros((3, n))
        change = np.zeros_like(area)
        return cls(
            np.arange(n), area, right, energy, change, fraction, gain, length, radius, stalls
        )


def minimise(target: Target, goal: Goal, usual: int = 1, areas: Array | None = None) -> Minimum:
    """Minimise from the first `usual` of the usual areas, and from `areas` [n, s, d, d].

    The outcome has a row for each start, with those of one target together.
    """
    n, d = target.mean.shape
    embedded = embed(target)
    parts = [usual_areas(target, embedded)[:, :usual]] if usual else []
    starts = np.concatenate(parts if areas is None else [*parts, areas], axis=1)
    count = starts.shape[1]
    result = Minimum.empty(n * count, d, goal.velocity, goal.area)
    progress = _Progress.at(
        starts.reshape(-1, d, d), np.repeat(lifting.deflating_basis(target), count, axis=0)
    )
    inverse, basis = preconditioner(embedded), embedded.vectors[:, :d]
    frame_error, cap = reduction_error(target), _energy_cap(target, goal)
    n_iter = 0
    while progress.row.size:
        checkpoint()
        trial = progress.area + progress.fraction[:, None, None] * progress.change
        here = take(target, progress.row // count)
        lift = lifting.evaluate(here, trial, progress.right)
        rounding = lifting.rounding_error(here, trial, lift)
        noise = ROUNDING_MARGIN * (rounding * np.sqrt(lift.energy) + EPS * lift.energy)
        last = n_iter >= goal.max_iter
        kept = _judge_trial(progress, lift.energy * (1 + START_NOISE * (n_iter == 0)), noise, last)
        progress.right[:], progress.area[kept] = lift.right, trial[kept]

        lift, rounding, owner = take(lift, kept), rounding[kept], progress.row[kept] // count
        gradient, hessian = derivatives(lift, basis[owner])
        local, wanted = take(inverse, owner), goal.tol * np.minimum(lift.energy, cap[owner])
        size = pairing(gradient, local.times(gradient))
        residual = _residual_goal(size, lift.energy, wanted, rounding)
        step = newton_step(gradient, hessian, local, progress.radius[kept], residual)

        met = step.interior & (step.gain <= np.maximum(wanted, rounding**2))
        settled, stuck = _judge_step(progress, kept, step, met, noise[kept], first=n_iter == 0)
        progress.change[kept] = 0.5 * skew(basis[owner] @ step.change @ basis[owner].mT)
        done = settled | stuck | last | ~np.isfinite(step.gain + lift.energy)
        if done.any():
            rounding = ROUNDING_MARGIN * rounding + frame_error[owner]
            distance, error = _conclude(lift.energy, step.gain, rounding, met, settled)
            rows = progress.row[kept[done]]
            result.distance[rows], result.error[rows] = distance[done], error[done]
            result.n_iter[rows] = n_iter
            _keep(result, rows, take(lift, done), progress.area[kept[done]])
            progress = take(progress, np.delete(np.arange(progress.row.size), kept[done]))
        n_iter += 1
    return result


def _energy_cap(target: Target, goal: Goal) -> Array:
    """Return the largest energy that the tolerance is relative to."""
    if goal.velocity:  # Its tolerance is already near the rounding.
        return np.full(len(target.mean), np.inf)
    trust = np.clip(TRUSTED_RATIO / np.exp(np.ptp(target.log_std, axis=-1)), LEAST_TRUST, 1.0)
    return TOLERANCE_RANGE * trust**2


def _judge_trial(progress: _Progress, energy: Array, noise: Array, last: bool) -> Array:
    """Update the radii, shorten the failed steps, and return the positions of the others."""
    fraction = progress.fraction
    fall, expected = progress.energy - energy + noise, fraction * progress.gain
    kept = (fraction == 0) | (fall >= KEPT_SHARE * expected)
    moved = kept & (fraction > 0)
    grown = np.where(fall >= GOOD_SHARE * expected, 2.0, 1.0) * fraction * progress.length
    poor = (fraction < 1) | (fall < POOR_SHARE * expected)
    radius = np.where(poor, SHRINK * grown, np.maximum(progress.radius, grown))
    progress.radius[moved] = radius[moved]
    progress.energy[kept] = energy[kept]
    hopeless = last | (fraction < LEAST_FRACTION)
    fraction[~kept] *= np.where(hopeless, 0.0, BACKTRACK)[~kept]
    return np.flatnonzero(kept)


def _residual_goal(size: Array, energy: Array, wanted: Array, rounding: Array) -> Array:
    """Return how far to solve: no finer than Newton's own error or the tolerance needs."""
    useful = np.minimum(
        size * size / (4 * np.minimum(energy, QUADRATIC_RANGE)), LOOSEST_REDUCTION * size
    )
    return np.fmax(useful, RESIDUAL_MARGIN * np.maximum(wanted, rounding**2))


def _judge_step(
    progress: _Progress, kept: Array, step: Step, met: Array, noise: Array, first: bool
) -> tuple[Array, Array]:
    """Put new steps on trial; return where the minimum is settled, and where no step helps."""
    stalled = (step.gain <= noise) & (step.gain > STALL_SHARE * progress.gain[kept])
    progress.stalls[kept] += stalled
    stuck = ((progress.fraction[kept] == 0) & (not first)) | (step.length == 0)
    progress.fraction[kept], progress.gain[kept], progress.length[kept] = 1, step.gain, step.length
    return met | (progress.stalls[kept] >= MAX_STALLS), stuck


def _conclude(
    energy: Array, gain: Array, rounding: Array, met: Array, settled: Array
) -> tuple[Array, Array]:
    """Return the distances and their relative errors."""
    distance = np.sqrt(energy - np.where(met, gain, 0.0))
    # A stalled search may lie in a long valley, where the gain understates what is left.
    unsolved = np.where(met, 0.0, np.sqrt(gain))
    # More steps, or another solver, cannot help where rounding rules out the accuracy.
    final = settled | (rounding > ACCURACY * distance)
    return distance, np.where(final, relative_error(rounding + unsolved, distance), np.inf)


def _keep(result: Minimum, rows: Array, lift: lifting.Lift, area: Array) -> None:
    """Store what is asked for beyond the distances."""
    if len(result.velocity):
        result.velocity[rows], result.residual[rows] = lifting.velocity(lift)
    elif np.isinf(result.error[rows]).any():
        result.residual[rows] = lifting.velocity(lift)[1]
    if len(result.area):
        result.area[rows] = area
