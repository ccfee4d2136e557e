"""The compiled twin of `_lifted/minimise.py`.

Eight starts are under way at once, and a lane that finishes takes the next from `queue.py`.
All the state lies in the scratch space, so that the kernel can pause for Ctrl-C and resume.
A target beyond the range of Jacobi rotations is "lost", and goes to the NumPy twin. So does any
start whose numbers overflow.
"""

import math

import numpy as np

from ..._geometry.frame import Target
from ..._geometry.layout import Array
from ..._geometry.linalg import put_rows, take
from ..._simd.jit import helper, kernel
from ..._simd.lanes import N_LANES, Grid, Lanes, any_lane, bits, doubles_at, maximum, minimum, where
from ..._simd.linalg import copy_where
from ..._simd.memory import array_rows, kernel_array, new_grid, open_arena, scratch, store_lane
from ..._work import checkpoint
from .. import minimise as numpy_twin
from ..goal import Goal
from ..outcome import Outcome
from ..start import LIKELIER_START, Starts
from ..step import max_products
from .energy import evaluate, new_lift, velocity
from .queue import Supply, fill_idle_lanes, new_queue
from .start import new_problem
from .step import build_model, new_model, newton_step, step_as_area
from .trust_region import (
    conclude,
    end_iteration,
    energy_noise,
    judge_step,
    judge_trial,
    new_progress,
    residual_tolerance,
)

# The kernel's grids fit in the space of this many (d+1)-square ones.
SCRATCH_MATRICES = 30
# What the kernel returns.
PAUSED, FINISHED, SOME_LOST = range(3)
# Its `given_areas` where all the starts are usual ones.
NO_AREAS = np.empty((0, 1, 1))

# Work is counted in products with the Hessian, each worth (d + 4)³. After this much the kernel
# pauses, which is about ten times a second: soon enough for Ctrl-C, and too seldom to cost time.
_PAUSE_WORK = 5e7
# An evaluation of the energy counts as this many products. Only the pauses depend on this guess.
_PRODUCTS_IN_EVALUATION = 10


def minimise(target: Target, goal: Goal, starts: Starts = LIKELIER_START) -> Outcome:
    """Minimise from each start. The outcome has a row for each, target by target."""
    n, d = target.mean.shape
    target = Target(kernel_array(target.mean), kernel_array(target.log_std))
    given_areas = NO_AREAS
    if starts.given:
        given_areas = kernel_array(np.concatenate(starts.given, axis=1).reshape(-1, d, d))
    result = Outcome.empty(n * starts.per_target, d, goal.wanted)
    space = scratch(d, SCRATCH_MATRICES)

    status = run_minimiser(target, goal, starts.n_usual, given_areas, result, space, resumed=False)
    while status == PAUSED:
        checkpoint()
        status = run_minimiser(
            target, goal, starts.n_usual, given_areas, result, space, resumed=True
        )
    if status == SOME_LOST:
        _recover_lost(result, target, goal, starts)
    return result


def run_minimiser(
    target: Target,
    goal: Goal,
    n_usual: int,
    given_areas: Array,
    result: Outcome,
    space: Array,
    *,
    resumed: bool,
) -> int:
    """Call the kernel once, and return its status. It takes only plain arrays and numbers."""
    return minimise_kernel(
        target.mean,
        target.log_std,
        n_usual,
        given_areas,
        goal.energy_tol,
        goal.max_iter,
        max_products(target.mean.shape[1]),
        result.distance,
        result.error,
        result.n_iter,
        result.residual,
        result.velocity,
        result.area,
        space,
        resumed,
    )


def _recover_lost(result: Outcome, target: Target, goal: Goal, starts: Starts) -> None:
    """Replace the rows that the kernel left as NaN with those of the NumPy twin."""
    rows = np.flatnonzero(np.isnan(result.distance))
    owner, start = np.divmod(rows, starts.per_target)
    lost, position = np.unique(owner, return_inverse=True)
    again = numpy_twin.minimise(take(target, lost), goal, starts.of_targets(lost))
    put_rows(result, rows, take(again, position * starts.per_target + start))


@kernel
def minimise_kernel(
    means: Array,
    log_stds: Array,
    n_usual: int,
    given_areas: Array,
    energy_tol: float,
    max_iter: int,
    most_products: int,
    distances: Array,
    errors: Array,
    n_iters: Array,
    residuals: Array,
    velocities: Array,
    end_areas: Array,
    space: Array,
    resumed: bool,
) -> int:
    """Fill the arrays of an `Outcome`, from `distances` to `end_areas`, and return the status.

    After `PAUSED`, call it again with the same arguments and `resumed` true.
    """
    d, n_starts = means.shape[1], len(distances)
    wants_velocity, wants_area = velocities.size > 0, end_areas.size > 0
    per_target = n_starts // len(means)
    supply = Supply(
        array_rows(means),
        array_rows(log_stds),
        array_rows(given_areas),
        n_usual,
        per_target,
        n_starts,
    )
    arena = open_arena(array_rows(space), resumed)
    queue = new_queue(arena, d)
    problem = new_problem(arena, d)
    lift = new_lift(arena, d)
    model = new_model(arena, d)
    progress = new_progress(arena)
    change, trial = new_grid(arena, d, d), new_grid(arena, d, d)
    turns = new_grid(arena, d, 2)
    flat_velocity = new_grid(arena, d + d * d, 1)
    distance, error, residual = new_grid(arena, 1, 1), new_grid(arena, 1, 1), new_grid(arena, 1, 1)
    n_lost = new_grid(arena, 1, 1)

    work = 0
    while work * (d + 4) ** 3 < _PAUSE_WORK:
        fill_idle_lanes(problem, progress, queue, supply)
        if not any_lane(progress.busy[0] > 0.0):  # No start is left.
            return SOME_LOST if any_lane(n_lost[0] > 0.0) else FINISHED

        # Try the steps, and keep those that lower the energy enough.
        _trial_area(trial, problem.area, progress.fraction[0], change)
        energy, rounding = evaluate(lift, problem, trial, turns)
        noise = energy_noise(energy, rounding)
        out_of_steps = progress.n_iter[0] >= max_iter
        kept = judge_trial(progress, energy, noise, out_of_steps)
        copy_where(problem.area, trial, kept)

        # Find the next step from each point that was kept.
        capped = energy if wants_velocity else minimum(energy, problem.energy_cap[0])
        negligible_gain = maximum(energy_tol * capped, rounding * rounding)
        squared_residual = build_model(model, lift, problem)
        residual_tol = residual_tolerance(squared_residual, energy, negligible_gain)
        step = newton_step(
            model, problem, squared_residual, residual_tol, progress.radius[0], kept, most_products
        )
        work += step.n_products + _PRODUCTS_IN_EVALUATION

        verdict = judge_step(progress, kept, step, negligible_gain, noise)
        lost = ~(abs(step.gain + energy + squared_residual) < math.inf)
        done = kept & (verdict.converged | verdict.stalled | verdict.stuck | out_of_steps | lost)
        if any_lane(kept & ~done):
            step_as_area(change, model, problem, kept)

        # Write out the lanes that are done.
        if any_lane(done):
            n_lost[0] += where(done & lost, 1.0, 0.0)
            energy = where(lost, math.nan, energy)
            distance[0], error[0] = conclude(
                verdict, energy, step.gain, rounding, problem.reduction_error[0]
            )
            residual[0] = 0.0
            if wants_velocity or any_lane(done & (error[0] == math.inf)):
                # `trial` and `model.first` are free by now, and serve as scratch.
                residual[0] = velocity(flat_velocity, lift, problem, trial, model.first)
            for lane in range(N_LANES):
                if (bits(done) >> lane) & 1:
                    row = int(_in_lane(progress.row, lane))
                    distances[row] = _in_lane(distance, lane)
                    errors[row] = _in_lane(error, lane)
                    n_iters[row] = _in_lane(progress.n_iter, lane)
                    residuals[row] = _in_lane(residual, lane)
                    if wants_velocity:
                        store_lane(flat_velocity, lane, array_rows(velocities), row)
                    if wants_area:
                        store_lane(problem.area, lane, array_rows(end_areas), row)
        end_iteration(progress, done)
    return PAUSED


@helper
def _in_lane(cell: Grid, lane: int) -> float:
    return doubles_at(cell.address)[lane]


@helper
def _trial_area(trial: Grid, area: Grid, fraction: Lanes, change: Grid) -> None:
    """Write area + fraction × change. A new start ignores the change, which may be a stale NaN."""
    for i in range(trial.rows):
        for j in range(trial.cols):
            trial[i, j] = where(fraction == 0.0, area[i, j], area[i, j] + fraction * change[i, j])
