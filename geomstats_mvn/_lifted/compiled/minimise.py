"""The compiled twin of `_lifted.minimise`.

Starts need different numbers of steps, so a lane that finishes takes the next one from a
queue of prepared targets, and no lane waits for another. All the state lies in the scratch
space, so that the kernel can pause for Ctrl-C and resume.
"""

import math

import numpy as np

from ..._geometry.frame import ACCURACY, LEAST_DISTANCE, Target
from ..._geometry.layout import EPS, Array
from ..._geometry.linalg import take
from ..._simd.jit import helper, kernel
from ..._simd.lanes import (
    BYTES,
    WIDTH,
    Grid,
    Lanes,
    Mask,
    bits,
    doubles_at,
    maximum,
    minimum,
    sqrt,
    where,
)
from ..._simd.linalg import assign, multiply
from ..._simd.memory import (
    block,
    dense,
    load,
    load_lane,
    new,
    open_arena,
    scratch,
    store_lane,
    table,
)
from ..._work import checkpoint
from .. import minimise as plain
from ..minimise import (
    BACKTRACK,
    FIRST_RADIUS,
    GOOD_SHARE,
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
from ..outcome import Goal, Minimum
from ..step import max_products
from .energy import evaluate, new_lift, velocity
from .start import Problem, new_problem, prepare
from .step import Model, build_model, new_model, newton_step

SCRATCH_MATRICES = 30
# In Hessian products times (d + 4)³: the kernel pauses about ten times a second.
_PAUSE_WORK = 5e7
_PRODUCTS_IN_EVALUATION = 10
NO_AREAS = np.empty((0, 1, 1))
# What the kernel returns. A target is lost if it lies beyond the range of Jacobi rotations.
PAUSED, FINISHED, SOME_LOST = range(3)

# The cells of `progress`: the numbers in the twin's `_Progress`, and then the outcome.
_ROW, _BUSY, _ENERGY, _FRACTION, _GAIN, _LENGTH, _RADIUS, _STALLS, _N_ITER = range(9)
_DISTANCE, _ERROR, _RESIDUAL, _COUNTS, _CELLS = range(9, 14)
# The lanes of the cell _COUNTS.
_TAKEN, _LOST = _COUNTS * WIDTH, _COUNTS * WIDTH + 1


def minimise(target: Target, goal: Goal, usual: int = 1, areas: Array | None = None) -> Minimum:
    """Minimise from the first `usual` of the usual areas, and from `areas` [n, s, d, d]."""
    n, d = target.mean.shape
    count = usual + (0 if areas is None else areas.shape[1])
    result = Minimum.empty(n * count, d, goal.velocity, goal.area)
    given = NO_AREAS if areas is None else dense(areas.reshape(-1, d, d))
    arguments = (
        dense(target.mean),
        dense(target.log_std),
        usual,
        given,
        goal.tol,
        goal.max_iter,
        max_products(d),
        *result,
        scratch(d, SCRATCH_MATRICES),
    )
    status = minimise_kernel(*arguments, False)
    while status == PAUSED:
        checkpoint()
        status = minimise_kernel(*arguments, True)
    if status == SOME_LOST:
        rows = np.flatnonzero(np.isnan(result.distance))
        lost, position = np.unique(rows // count, return_inverse=True)
        again = plain.minimise(
            take(target, lost), goal, usual, None if areas is None else areas[lost]
        )
        result.update(rows, again.rows(position * count + rows % count))
    return result


@kernel
def minimise_kernel(
    means: Array,
    log_stds: Array,
    usual: int,
    areas: Array,
    tol: float,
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
    """Fill the results, which are the arrays between the limits and the scratch space."""
    d, arena = means.shape[1], open_arena(table(space), resumed)
    queue, problem = new_problem(arena, d), new_problem(arena, d)
    lift, model, progress = new_lift(arena, d), new_model(arena, d), new(arena, _CELLS, 1)
    trial, change, other = new(arena, d, d), new(arena, d, d), new(arena, d, d)
    flat, columns, turns = new(arena, d + d * d, 1), new(arena, d + 1, 4), new(arena, d + 1, 2)
    cells, count, work = doubles_at(progress.address), len(distances) // len(means), 0
    while work * (d + 4) ** 3 < _PAUSE_WORK:
        for lane in range(WIDTH):
            if cells[_TAKEN] < len(distances) and not cells[_BUSY * WIDTH + lane]:
                owner, start = divmod(int(cells[_TAKEN]), count)
                if owner % WIDTH == 0 and start == 0:
                    load(queue.mean, table(means), owner)
                    load(queue.log_std, table(log_stds), owner)
                    prepare(queue, other, usual, model.product, columns, turns)
                _begin(progress, problem, lane, queue, owner % WIDTH)
                if start >= usual:
                    load_lane(
                        problem.area, lane, table(areas), owner * (count - usual) + start - usual
                    )
                elif start == 1:
                    _copy_lane(problem.area, lane, other, owner % WIDTH, d * d)
        if not bits(progress[_BUSY] > 0.0):
            return SOME_LOST if cells[_LOST] else FINISHED

        _try_step(trial, problem.area, progress[_FRACTION], change)
        energy, rounding = evaluate(lift, problem, trial, turns)
        noise = ROUNDING_MARGIN * (rounding * sqrt(energy) + EPS * energy)
        last = progress[_N_ITER] >= max_iter
        allowance = where(progress[_N_ITER] == 0.0, 1.0 + START_NOISE, 1.0)
        kept = _judge_trial(progress, energy * allowance, noise, last)
        assign(problem.area, trial, kept)

        size = build_model(model, lift, problem)
        wanted = tol * (energy if len(velocities) else minimum(energy, problem.cap[0]))
        residual = _residual_goal(size, energy, wanted, rounding)
        gain, length, interior, products = newton_step(
            model, problem, size, residual, progress[_RADIUS], kept, most_products
        )
        work += products + _PRODUCTS_IN_EVALUATION

        met = interior & (gain <= maximum(wanted, rounding * rounding))
        settled, stuck = _judge_step(progress, kept, gain, length, met, noise)
        finite = abs(gain + energy + size) < math.inf
        done = kept & (settled | stuck | last | ~finite)
        if bits(kept & ~done):
            _step_as_area(change, model, problem, kept, trial)
        if bits(done):
            rounding = ROUNDING_MARGIN * rounding + problem.frame_error[0]
            _conclude(progress, where(finite, energy, math.nan), gain, rounding, met, settled)
            cells[_LOST] += bits(done & ~finite)
            progress[_RESIDUAL] = 0.0
            if len(velocities) or bits(done & (progress[_ERROR] == math.inf)):
                progress[_RESIDUAL] = velocity(flat, lift, trial, model.first)
            for lane in range(WIDTH):
                if bits(done) >> lane & 1:
                    row, cells[_BUSY * WIDTH + lane] = int(cells[_ROW * WIDTH + lane]), 0.0
                    distances[row] = cells[_DISTANCE * WIDTH + lane]
                    errors[row] = cells[_ERROR * WIDTH + lane]
                    n_iters[row] = cells[_N_ITER * WIDTH + lane]
                    residuals[row] = cells[_RESIDUAL * WIDTH + lane]
                    if len(velocities):
                        store_lane(flat, lane, table(velocities), row)
                    if len(end_areas):
                        store_lane(problem.area, lane, table(end_areas), row)
        progress[_N_ITER] += 1.0
        progress[_FRACTION] = where(done, 0.0, progress[_FRACTION])
    return PAUSED


@helper
def _copy_lane(target: Grid, lane: int, source: Grid, source_lane: int, cells: int) -> None:
    into, out_of = doubles_at(target.address), doubles_at(source.address)
    for k in range(cells):
        into[k * WIDTH + lane] = out_of[k * WIDTH + source_lane]


@helper
def _begin(progress: Grid, problem: Problem, lane: int, queue: Problem, queue_lane: int) -> None:
    """Give the next start to an idle lane."""
    last, cells = queue.balance_root, doubles_at(progress.address)
    size = (last.address - queue.mean.address) // BYTES + last.rows * last.cols
    _copy_lane(problem.mean, lane, queue.mean, queue_lane, size)
    cells[_ROW * WIDTH + lane], cells[_BUSY * WIDTH + lane] = cells[_TAKEN], 1.0
    cells[_GAIN * WIDTH + lane], cells[_RADIUS * WIDTH + lane] = math.inf, FIRST_RADIUS
    cells[_STALLS * WIDTH + lane] = cells[_N_ITER * WIDTH + lane] = 0.0
    cells[_TAKEN] += 1.0


@helper
def _try_step(trial: Grid, area: Grid, fraction: Lanes, change: Grid) -> None:
    for i in range(trial.rows):
        for j in range(trial.cols):
            trial[i, j] = where(fraction == 0.0, area[i, j], area[i, j] + fraction * change[i, j])


@helper
def _judge_trial(progress: Grid, energy: Lanes, noise: Lanes, last: Mask) -> Mask:
    """Update the radii, shorten the failed steps, and return where the others are."""
    fraction, radius = progress[_FRACTION], progress[_RADIUS]
    fall, expected = progress[_ENERGY] - energy + noise, fraction * progress[_GAIN]
    kept = (progress[_BUSY] > 0.0) & ((fraction == 0.0) | (fall >= KEPT_SHARE * expected))
    grown = where(fall >= GOOD_SHARE * expected, 2.0, 1.0) * fraction * progress[_LENGTH]
    poor = (fraction < 1.0) | (fall < POOR_SHARE * expected)
    resized = where(poor, SHRINK * grown, maximum(radius, grown))
    progress[_RADIUS] = where(kept & (fraction > 0.0), resized, radius)
    progress[_ENERGY] = where(kept, energy, progress[_ENERGY])
    shorter = where(last | (fraction < LEAST_FRACTION), 0.0, BACKTRACK * fraction)
    progress[_FRACTION] = where(kept, fraction, shorter)
    return kept


@helper
def _residual_goal(size: Lanes, energy: Lanes, wanted: Lanes, rounding: Lanes) -> Lanes:
    """Return how far to solve: no finer than Newton's own error or the tolerance needs."""
    useful = minimum(
        size * size / (4.0 * minimum(energy, QUADRATIC_RANGE)), LOOSEST_REDUCTION * size
    )
    return maximum(useful, RESIDUAL_MARGIN * maximum(wanted, rounding * rounding))


@helper
def _judge_step(
    progress: Grid, kept: Mask, gain: Lanes, length: Lanes, met: Mask, noise: Lanes
) -> tuple[Mask, Mask]:
    """Put new steps on trial; return where the minimum is settled, and where no step helps."""
    stalled = kept & (gain <= noise) & (gain > STALL_SHARE * progress[_GAIN])
    progress[_STALLS] += where(stalled, 1.0, 0.0)
    stuck = ((progress[_FRACTION] == 0.0) & (progress[_N_ITER] > 0.0)) | (length == 0.0)
    progress[_FRACTION] = where(kept, 1.0, progress[_FRACTION])
    progress[_GAIN] = where(kept, gain, progress[_GAIN])
    progress[_LENGTH] = where(kept, length, progress[_LENGTH])
    return met | (progress[_STALLS] >= MAX_STALLS), stuck


@helper
def _step_as_area(change: Grid, model: Model, problem: Problem, kept: Mask, work: Grid) -> None:
    """Take the new steps out of the embedding's basis."""
    d = change.rows
    basis = block(problem.vectors, 0, d, d + 1)
    multiply(model.first, model.step, basis.T)
    multiply(work, basis, model.first)
    for i in range(d):
        for j in range(i):
            entry = where(kept, 0.5 * (work[i, j] - work[j, i]), change[i, j])
            change[i, j], change[j, i] = entry, -entry


@helper
def _conclude(
    progress: Grid, energy: Lanes, gain: Lanes, rounding: Lanes, met: Mask, settled: Mask
) -> None:
    """Write the distances and their relative errors."""
    distance = sqrt(energy - where(met, gain, 0.0))
    error = (rounding + where(met, 0.0, sqrt(gain))) / maximum(distance, LEAST_DISTANCE)
    progress[_DISTANCE] = distance
    progress[_ERROR] = where(settled | (rounding > ACCURACY * distance), error, math.inf)
