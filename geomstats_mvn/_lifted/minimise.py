"""Trust-region Newton minimisation of the lifted energy."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._geometry.embedding import Embedded, embed, projected_area
from .._geometry.frame import ACCURACY, Target, reduction_error, relative_error
from .._geometry.layout import EPS, Array, dot, skew
from .._geometry.linalg import take
from . import energy as lifting
from .step import derivatives, newton_step, pairing, preconditioner

FIRST_RADIUS = 3.0
BACKTRACK = 0.35
LEAST_FRACTION = 1e-6
LOOSEST_REDUCTION = 1e-2
# The squared length over which the quadratic model holds, however far the target is.
QUADRATIC_RANGE = 10.0
# Where |m| |W m| passes the spread of the scales by this factor, the mean travels almost
# straight, and a zero area is a better start than the projected path's.
STRAIGHT_RATIO = 60.0
# Distant targets have flat valleys, so the tolerance on their energy grows no further.
# It shrinks past this ratio of scales, where the preconditioner overlooks more of them.
TOLERANCE_RANGE = 50.0
TRUSTED_RATIO = 300.0
# The reported error allows for the rounding estimate being low by this factor.
ROUNDING_MARGIN = 8.0
MAX_STALLS = 2
# A small residual bounds the error only as far as the preconditioner is good.
TOLERANCE_MARGIN = 1e-4
NOISE_MARGIN = 1e-4


class Start(IntEnum):
    """The area to start from, before any offset."""

    DEFAULT = 0  # The likelier of the straight path's and the projected path's.
    OTHER = 1  # The other of these two.
    ZERO = 2


class Minimum(NamedTuple):
    """The outcome for a batch of targets. Velocities and offsets are optional."""

    distance: Array  # [n]
    error: Array  # [n], estimated and relative; infinite if it did not converge
    n_iter: Array  # [n]
    residual: Array  # [n]
    velocity: Array  # [n, d + d²]
    offset: Array  # [n, d, d], the final area less the default start: a warm start

    def update(self, rows: Array, part: "Minimum", chosen: Any = slice(None)) -> None:
        """Overwrite some rows with those of `part`, or with its `chosen` ones."""
        for field, values in zip(self, part, strict=True):
            if len(field):
                field[rows] = values[chosen]


def empty_minimum(n: int, d: int, with_velocity: bool) -> Minimum:
    """Allocate the outcome."""
    rows = n if with_velocity else 0
    return Minimum(
        np.empty(n),
        np.empty(n),
        np.empty(n, dtype=np.int64),
        np.empty(rows),
        np.empty((rows, d + d * d)),
        np.empty((rows, d, d)),
    )


class _Search(NamedTuple):
    """The last accepted iterate of each unfinished target, and the step on trial."""

    position: Array
    area: Array
    right: Array
    energy: Array
    change: Array
    fraction: Array
    gain: Array
    length: Array
    radius: Array
    stalls: Array


def start_areas(target: Target, embedded: Embedded) -> tuple[Array, Array, Array]:
    """Return the areas that the members of `Start` stand for, in their order."""
    area = projected_area(target, embedded)
    area[~np.isfinite(area).all(axis=(1, 2))] = 0.0
    mean, log_std = target
    weighted = mean * np.exp(-log_std)
    reach = np.sqrt(dot(mean, mean) * dot(weighted, weighted))
    curved = reach < STRAIGHT_RATIO * np.exp(np.ptp(log_std, axis=-1))
    default = area * curved[:, None, None]
    return default, area - default, np.zeros_like(area)


def minimise(
    target: Target,
    tol: float,
    max_iter: int,
    with_velocity: bool,
    offset: Array | None = None,
    start: Start = Start.DEFAULT,
) -> Minimum:
    """Iterate until a Newton step would lower the energy by less than `tol` times itself."""
    n, d = target.mean.shape
    result = empty_minimum(n, d, with_velocity)
    embedded = embed(target)
    areas = start_areas(target, embedded)
    inverse, basis = preconditioner(embedded), embedded.vectors[:, :d]
    search = _Search(
        position=np.arange(n),
        area=areas[start] + (0.0 if offset is None else offset),
        right=lifting.deflating_basis(target),
        energy=np.full(n, np.inf),
        change=np.zeros((n, d, d)),
        fraction=np.zeros(n),
        gain=np.full(n, np.inf),
        length=np.zeros(n),
        radius=np.full(n, FIRST_RADIUS),
        stalls=np.zeros(n),
    )
    frame_error = reduction_error(target)
    cap = (
        TOLERANCE_RANGE
        * np.minimum(1.0, TRUSTED_RATIO / np.exp(np.ptp(target.log_std, axis=-1))) ** 2
    )
    n_iter = 0
    while search.position.size:
        trial = search.area + search.fraction[:, None, None] * search.change
        here = take(target, search.position)
        lift = lifting.evaluate(here, trial, search.right)
        rounding = lifting.rounding_error(here, trial, lift)
        noise = 8 * (rounding * np.sqrt(lift.energy) + EPS * lift.energy)
        accepted = _judge_trial(search, lift.energy, noise, last=n_iter >= max_iter)
        search.right[:] = lift.right
        search.area[accepted] = trial[accepted]

        lift, rounding, noise = take(lift, accepted), rounding[accepted], noise[accepted]
        index = search.position[accepted]
        gradient, hessian = derivatives(lift, basis[index])
        local = take(inverse, index)
        wanted = tol * (lift.energy if with_velocity else np.minimum(lift.energy, cap[index]))
        goal = _residual_goal(pairing(gradient, local.times(gradient)), lift.energy, wanted)
        goal = np.maximum(goal, NOISE_MARGIN * rounding**2)
        step = newton_step(gradient, hessian, local, search.radius[accepted], goal)

        stalled = (step.gain <= noise) & (step.gain > 0.25 * search.gain[accepted])
        search.stalls[accepted] += stalled
        met = step.interior & (step.gain <= np.maximum(wanted, rounding**2))
        settled = met | (search.stalls[accepted] >= MAX_STALLS)
        stuck = ((search.fraction[accepted] == 0) & (n_iter > 0)) | (step.length == 0)
        done = settled | stuck | ~np.isfinite(step.gain + lift.energy) | (n_iter >= max_iter)
        search.change[accepted] = 0.5 * skew(basis[index] @ step.change @ basis[index].mT)
        search.fraction[accepted] = 1.0
        search.gain[accepted], search.length[accepted] = step.gain, step.length

        distance = np.sqrt(lift.energy - np.where(met, step.gain, 0.0))
        rounding = ROUNDING_MARGIN * rounding + frame_error[index]
        # A stalled search may lie in a long valley, where the gain understates what is left.
        unsolved = np.where(met, 0.0, np.sqrt(step.gain))
        # More steps, or another solver, cannot help where rounding rules out the accuracy.
        final = settled | (rounding > ACCURACY * distance)
        error = np.where(final, relative_error(rounding + unsolved, distance), np.inf)
        index = index[done]
        result.distance[index], result.error[index] = distance[done], error[done]
        result.n_iter[index] = n_iter
        finished = accepted[done]
        if with_velocity:
            result.velocity[index], result.residual[index] = lifting.velocity(take(lift, done))
            result.offset[index] = search.area[finished] - areas[Start.DEFAULT][index]
        if finished.size:
            search = take(search, np.delete(np.arange(search.position.size), finished))
        n_iter += 1
    return result


def _residual_goal(size: Array, energy: Array, wanted: Array) -> Array:
    """Return how far to solve: no finer than Newton's own error or the tolerance needs."""
    useful = np.minimum(
        size * size / (4 * np.minimum(energy, QUADRATIC_RANGE)), LOOSEST_REDUCTION * size
    )
    return np.fmax(useful, TOLERANCE_MARGIN * wanted)


def _judge_trial(search: _Search, energy: Array, noise: Array, last: bool) -> Array:
    """Update the radii, shorten the failed steps, and return the positions of the others."""
    fraction, length = search.fraction, search.length
    fall = search.energy - energy
    expected = fraction * search.gain
    accepted = (fraction == 0) | (fall + noise >= 1e-4 * expected)
    moved = accepted & (fraction > 0)
    grown = np.where(fall + noise >= 0.6 * expected, 2.0, 1.0) * fraction * length
    poor = (fraction < 1) | (fall + noise < 0.25 * expected)
    radius = np.where(poor, 0.7 * grown, np.maximum(search.radius, grown))
    search.radius[moved] = radius[moved]
    search.energy[accepted] = energy[accepted]
    # A fraction of zero returns to the last accepted iterate, to finish there.
    hopeless = last | (fraction < LEAST_FRACTION)
    fraction[~accepted] *= np.where(hopeless, 0.0, BACKTRACK)[~accepted]
    return np.flatnonzero(accepted)
