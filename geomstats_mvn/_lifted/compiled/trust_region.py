"""The compiled twin of `_lifted/trust_region.py`.

Each lane begins when it falls idle, so each has its own count of steps.
"""

import math
from typing import NamedTuple

from ..._geometry.frame import ACCURACY, LEAST_DISTANCE
from ..._geometry.layout import EPS
from ..._simd.jit import helper
from ..._simd.lanes import Grid, Lanes, Mask, doubles_at, maximum, minimum, sqrt, where
from ..._simd.memory import new_grid
from ..trust_region import (
    BACKTRACK,
    FIRST_RADIUS,
    GOOD_SHARE,
    GROWTH,
    KEPT_SHARE,
    LEAST_FRACTION,
    LOOSEST_REDUCTION,
    MAX_STALLS,
    POOR_SHARE,
    QUADRATIC_RANGE,
    RESIDUAL_MARGIN,
    ROUNDING_MARGIN,
    SHRINK,
    STALL_SHARE,
    START_NOISE,
)
from .step import NewtonStep


class Progress(NamedTuple):
    """The numbers of the twin's `Progress`, each in a grid of one cell."""

    busy: Grid  # 1 where a lane has a start to work on, and 0 where it is idle
    row: Grid
    energy: Grid
    fraction: Grid
    gain: Grid
    length: Grid
    radius: Grid
    stalls: Grid
    n_iter: Grid


class Verdict(NamedTuple):
    """The twin's `Verdict`."""

    converged: Mask
    stalled: Mask
    stuck: Mask


@helper
def new_progress(arena: int) -> Progress:
    """Take the cells from an arena. In a new one, all the lanes are idle."""
    return Progress(
        busy=new_grid(arena, 1, 1),
        row=new_grid(arena, 1, 1),
        energy=new_grid(arena, 1, 1),
        fraction=new_grid(arena, 1, 1),
        gain=new_grid(arena, 1, 1),
        length=new_grid(arena, 1, 1),
        radius=new_grid(arena, 1, 1),
        stalls=new_grid(arena, 1, 1),
        n_iter=new_grid(arena, 1, 1),
    )


@helper
def begin_lane(progress: Progress, lane: int, row: int) -> None:
    """Set an idle lane to work on the start whose outcome goes to `row`."""
    doubles_at(progress.busy.address)[lane] = 1.0
    doubles_at(progress.row.address)[lane] = row
    doubles_at(progress.gain.address)[lane] = math.inf
    doubles_at(progress.radius.address)[lane] = FIRST_RADIUS
    doubles_at(progress.stalls.address)[lane] = 0.0
    doubles_at(progress.n_iter.address)[lane] = 0.0


@helper
def end_iteration(progress: Progress, done: Mask) -> None:
    """Count the step, and leave the lanes that are done idle, with no step on trial."""
    progress.n_iter[0] += 1.0
    progress.busy[0] = where(done, 0.0, progress.busy[0])
    progress.fraction[0] = where(done, 0.0, progress.fraction[0])


@helper
def energy_noise(energy: Lanes, rounding: Lanes) -> Lanes:
    """Return the change of energy that rounding alone may cause."""
    return ROUNDING_MARGIN * (rounding * sqrt(energy) + EPS * energy)


@helper
def judge_trial(progress: Progress, energy: Lanes, noise: Lanes, out_of_steps: Mask) -> Mask:
    """Resize the regions, shorten the failed steps, and return where the trials are kept."""
    energy = energy * where(progress.n_iter[0] == 0.0, 1.0 + START_NOISE, 1.0)
    fraction, radius = progress.fraction[0], progress.radius[0]
    fall = progress.energy[0] - energy + noise
    promised = fraction * progress.gain[0]
    kept = (progress.busy[0] > 0.0) & ((fraction == 0.0) | (fall >= KEPT_SHARE * promised))
    progress.energy[0] = where(kept, energy, progress.energy[0])

    trusted = where(fall >= GOOD_SHARE * promised, GROWTH, 1.0) * fraction * progress.length[0]
    poor = (fraction < 1.0) | (fall < POOR_SHARE * promised)
    resized = where(poor, SHRINK * trusted, maximum(radius, trusted))
    progress.radius[0] = where(kept & (fraction > 0.0), resized, radius)

    shorter = where(out_of_steps | (fraction < LEAST_FRACTION), 0.0, BACKTRACK * fraction)
    progress.fraction[0] = where(kept, fraction, shorter)
    return kept


@helper
def residual_tolerance(squared_residual: Lanes, energy: Lanes, negligible_gain: Lanes) -> Lanes:
    """Return the squared residual at which the conjugate gradients may stop."""
    newton_error = squared_residual * squared_residual / (4.0 * minimum(energy, QUADRATIC_RANGE))
    useful = minimum(newton_error, LOOSEST_REDUCTION * squared_residual)
    return maximum(useful, RESIDUAL_MARGIN * negligible_gain)


@helper
def judge_step(
    progress: Progress, kept: Mask, step: NewtonStep, negligible_gain: Lanes, noise: Lanes
) -> Verdict:
    """Put the new steps on trial, and return the reasons to stop instead."""
    stall = kept & (step.gain <= noise) & (step.gain > STALL_SHARE * progress.gain[0])
    progress.stalls[0] += where(stall, 1.0, 0.0)
    gave_up = (progress.fraction[0] == 0.0) & (progress.n_iter[0] > 0.0)

    progress.fraction[0] = where(kept, 1.0, progress.fraction[0])
    progress.gain[0] = where(kept, step.gain, progress.gain[0])
    progress.length[0] = where(kept, step.length, progress.length[0])
    return Verdict(
        converged=step.interior & (step.gain <= negligible_gain),
        stalled=progress.stalls[0] >= MAX_STALLS,
        stuck=gave_up | (step.length == 0.0),
    )


@helper
def conclude(
    verdict: Verdict, energy: Lanes, gain: Lanes, rounding: Lanes, reduction_error: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the distances and their relative errors."""
    distance = sqrt(energy - where(verdict.converged, gain, 0.0))
    floor = ROUNDING_MARGIN * rounding + reduction_error
    unsolved = where(verdict.converged, 0.0, sqrt(gain))
    error = (floor + unsolved) / maximum(distance, LEAST_DISTANCE)
    final = verdict.converged | verdict.stalled | (floor > ACCURACY * distance)
    return distance, where(final, error, math.inf)
