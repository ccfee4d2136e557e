"""Minimising the energy of `energy.py` over the areas, by Newton's method in a trust region.

All the starts of a batch advance together, and each drops out when it stops. The method is under
"Newton's method" in docs/mathematics.md, and its rules are in `trust_region.py`.

A start stops when it has converged, stalled or got stuck (see `Verdict`), when it is out of steps,
or when its numbers overflow. `conclude` decides which of those count as failures.
"""

import numpy as np

from .._geometry.embedding import embed
from .._geometry.frame import Target, reduction_error
from .._geometry.layout import Array
from .._geometry.linalg import take
from .._work import checkpoint
from . import energy as lifting
from .energy import Lift
from .goal import Goal, Wanted
from .outcome import Outcome
from .start import LIKELIER_START, Starts
from .step import (
    NewtonStep,
    Preconditioner,
    build_preconditioner,
    derivatives,
    newton_step,
    pairing,
    step_as_area,
)
from .trust_region import (
    Progress,
    conclude,
    energy_caps,
    energy_noise,
    judge_step,
    judge_trial,
    residual_tolerance,
)


def minimise(target: Target, goal: Goal, starts: Starts = LIKELIER_START) -> Outcome:
    """Minimise from each start. The outcome has a row for each, target by target."""
    n, d = target.mean.shape
    embedded = embed(target)
    basis = embedded.vectors[:, :d]
    preconditioner = build_preconditioner(embedded)
    energy_cap = energy_caps(target, goal)
    target_error = reduction_error(target)

    per_target = starts.per_target
    result = Outcome.empty(n * per_target, d, goal.wanted)
    progress = Progress.at(
        area=starts.areas(target, embedded).reshape(-1, d, d),
        right=np.repeat(lifting.deflating_basis(target), per_target, axis=0),
    )
    n_iter = 0
    while progress.row.size > 0:
        checkpoint()
        out_of_steps = n_iter >= goal.max_iter
        owner = progress.row // per_target

        # Try the steps, and keep those that lower the energy enough.
        unfinished = take(target, owner)
        trial = progress.area + progress.fraction[:, None, None] * progress.change
        lift = lifting.evaluate(unfinished, trial, progress.right)
        rounding = lifting.rounding_error(unfinished, trial, lift)
        noise = energy_noise(lift.energy, rounding)
        kept = judge_trial(progress, lift.energy, noise, n_iter, out_of_steps)
        progress.area[kept] = trial[kept]
        progress.right[:] = lift.right

        # Find the next step from each point that was kept. The others wait for a shorter trial.
        owner, lift, rounding, noise = owner[kept], take(lift, kept), rounding[kept], noise[kept]
        capped = np.minimum(lift.energy, energy_cap[owner])
        # However fine the tolerance, a step shorter than the rounding of the angles is of no use.
        negligible_gain = np.maximum(goal.energy_tol * capped, rounding**2)
        step = _next_step(
            lift, basis[owner], take(preconditioner, owner), progress.radius[kept], negligible_gain
        )
        progress.change[kept] = step_as_area(step.change, basis[owner])

        verdict = judge_step(progress, kept, step, negligible_gain, noise, n_iter)
        overflowed = ~np.isfinite(step.gain + lift.energy)
        done = verdict.converged | verdict.stalled | verdict.stuck | out_of_steps | overflowed

        # Write out the starts that are done, and drop them.
        if done.any():
            distance, error = conclude(
                verdict, lift.energy, step.gain, rounding, target_error[owner]
            )
            finished = kept[done]
            rows = progress.row[finished]
            result.distance[rows] = distance[done]
            result.error[rows] = error[done]
            result.n_iter[rows] = n_iter
            solved, area = take(target, owner[done]), progress.area[finished]
            _write_details(result, rows, goal.wanted, solved, area, take(lift, done))
            progress = take(progress, np.delete(np.arange(progress.row.size), finished))
        n_iter += 1
    return result


def _next_step(
    lift: Lift, basis: Array, preconditioner: Preconditioner, radius: Array, negligible_gain: Array
) -> NewtonStep:
    """Return the Newton steps from lifts, solved no more finely than is useful."""
    gradient, hessian = derivatives(lift, basis)
    squared_residual = pairing(gradient, preconditioner.times(gradient))
    residual_tol = residual_tolerance(squared_residual, lift.energy, negligible_gain)
    return newton_step(gradient, hessian, preconditioner, radius, residual_tol)


def _write_details(
    result: Outcome, rows: Array, wanted: Wanted, target: Target, area: Array, lift: Lift
) -> None:
    """Write what is wanted beside the distances, and the residuals that report a failure."""
    if wanted.velocity:
        result.velocity[rows], result.residual[rows] = lifting.velocity(target, area, lift)
    elif np.isinf(result.error[rows]).any():
        result.residual[rows] = lifting.residual(lift)
    if wanted.area:
        result.area[rows] = area
