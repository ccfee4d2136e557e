"""The compiled twin of `_geometry.minimise`.

Targets need different numbers of steps, so a lane that finishes takes the next target
from a queue of prepared ones, and no lane waits for another.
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
    bits,
    doubles_at,
    maximum,
    minimum,
    spread,
    sqrt,
    where,
)
from ..._simd.linalg import assign, multiply, set_diagonal
from ..._simd.memory import block, load, new, open_arena, scratch, store_lane, table
from .. import minimise as plain
from ..minimise import (
    BACKTRACK,
    FIRST_RADIUS,
    LEAST_FRACTION,
    LOOSEST_REDUCTION,
    MAX_STALLS,
    NOISE_MARGIN,
    QUADRATIC_RANGE,
    ROUNDING_MARGIN,
    TOLERANCE_MARGIN,
    Minimum,
    Start,
)
from ..step import max_products
from .energy import evaluate, new_lift, velocity
from .start import Problem, new_problem, prepare
from .step import build_model, new_model, newton_step

SCRATCH_MATRICES = 30
_NO_OFFSET = np.empty((0, 1, 1))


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
    result = plain.empty_minimum(n, d, with_velocity)
    arrays = map(np.ascontiguousarray, (*target, _NO_OFFSET if offset is None else offset))
    limits = int(start), tol, max_iter, max_products(d)
    if minimise_kernel(*arrays, *limits, *result, scratch(d, SCRATCH_MATRICES)):
        # Some targets are beyond the range of the kernel's Jacobi rotations.
        lost = np.flatnonzero(np.isnan(result.distance))
        offset = None if offset is None else offset[lost]
        result.update(
            lost, plain.minimise(take(target, lost), tol, max_iter, with_velocity, offset, start)
        )
    return result


@helper
def _copy_lane(target: Problem, lane: int, source: Problem, source_lane: int) -> None:
    last = source.balance_root
    cells = (last.address - source.mean.address) // BYTES + last.rows * last.cols
    into, out_of = doubles_at(target.mean.address), doubles_at(source.mean.address)
    for k in range(cells):
        into[k * WIDTH + lane] = out_of[k * WIDTH + source_lane]


@helper
def _combine(out: Grid, base: Grid, scale: Lanes, change: Grid) -> None:
    for i in range(out.rows):
        for j in range(out.cols):
            out[i, j] = where(scale == 0.0, base[i, j], base[i, j] + scale * change[i, j])


@kernel
def minimise_kernel(
    means: Array,
    log_stds: Array,
    offsets: Array,
    start: int,
    tol: float,
    max_iter: int,
    products: int,
    distances: Array,
    errors: Array,
    n_iters: Array,
    residuals: Array,
    velocities: Array,
    end_offsets: Array,
    space: Array,
) -> int:
    """Fill the results, and return zero unless some distance is NaN."""
    n, d = means.shape
    arena = open_arena(table(space))
    queue, problem = new_problem(arena, d), new_problem(arena, d)
    lift, model = new_lift(arena, d), new_model(arena, d)
    trial, change, flat = new(arena, d, d), new(arena, d, d), new(arena, d + d * d, 1)
    columns, turns = new(arena, d + 1, 4), new(arena, d + 1, 2)
    basis = block(problem.vectors, 0, d, d + 1)
    # Rows 0 to 2: each lane's target, whether it is busy, and whether it has just begun.
    status, outcome = new(arena, 3, 1), new(arena, 4, 1)
    flags, values = doubles_at(status.address), doubles_at(outcome.address)
    energy = fraction = gain = length = radius = stalls = n_iter = spread(0.0)
    taken = lost = 0
    while True:
        status[2] = 0.0
        for lane in range(WIDTH):
            if taken < n and not flags[WIDTH + lane]:
                if taken % WIDTH == 0:
                    load(queue.mean, table(means), taken)
                    load(queue.log_std, table(log_stds), taken)
                    set_diagonal(queue.area, 0.0)
                    if len(offsets):
                        load(queue.area, table(offsets), taken)
                    prepare(queue, start, model.product, columns, turns)
                _copy_lane(problem, lane, queue, taken % WIDTH)
                flags[lane], flags[WIDTH + lane], flags[2 * WIDTH + lane] = taken, 1.0, 1.0
                taken += 1
        busy, fresh = status[1] > 0.0, status[2] > 0.0
        if not bits(busy):
            return lost
        fraction, gain = where(fresh | ~busy, 0.0, fraction), where(fresh, math.inf, gain)
        radius, stalls = where(fresh, FIRST_RADIUS, radius), where(fresh, 0.0, stalls)
        n_iter = where(fresh, 0.0, n_iter + 1.0)

        _combine(trial, problem.area, fraction, change)
        trial_energy, rounding = evaluate(lift, problem, trial, turns)
        noise = 8.0 * (rounding * sqrt(trial_energy) + EPS * trial_energy)
        fall, expected = energy - trial_energy + noise, fraction * gain
        last, stuck = n_iter >= max_iter, (fraction == 0.0) & ~fresh
        accepted = busy & ((fraction == 0.0) | (fall >= 1e-4 * expected))
        grown = where(fall >= 0.6 * expected, 2.0, 1.0) * fraction * length
        poor = (fraction < 1.0) | (fall < 0.25 * expected)
        resized = where(poor, 0.7 * grown, maximum(radius, grown))
        radius = where(accepted & (fraction > 0.0), resized, radius)
        energy = where(accepted, trial_energy, energy)
        shorter = where(last | (fraction < LEAST_FRACTION), 0.0, BACKTRACK * fraction)
        fraction = where(accepted, 1.0, shorter)
        assign(problem.area, trial, accepted)

        size = build_model(model, lift, problem)
        goal = minimum(
            size * size / (4.0 * minimum(energy, QUADRATIC_RANGE)), LOOSEST_REDUCTION * size
        )
        wanted = tol * (energy if len(velocities) else minimum(energy, problem.cap[0]))
        goal = maximum(goal, TOLERANCE_MARGIN * wanted)
        goal = maximum(goal, NOISE_MARGIN * rounding * rounding)
        step_gain, step_length, interior = newton_step(
            model, problem, size, goal, radius, accepted, products
        )
        stalls += where(accepted & (step_gain <= noise) & (step_gain > 0.25 * gain), 1.0, 0.0)
        gain, length = where(accepted, step_gain, gain), where(accepted, step_length, length)
        met = interior & (gain <= maximum(wanted, rounding * rounding))
        settled = met | (stalls >= MAX_STALLS)
        finite = abs(gain + energy + size) < math.inf
        done = accepted & (settled | stuck | (length == 0.0) | last | ~finite)
        if bits(accepted & ~done):
            multiply(model.first, model.step, basis.T)
            multiply(trial, basis, model.first)
            for i in range(d):
                for j in range(i):
                    entry = where(accepted, 0.5 * (trial[i, j] - trial[j, i]), change[i, j])
                    change[i, j], change[j, i] = entry, -entry
        if not bits(done):
            continue

        status[1] = where(done, 0.0, status[1])
        lost += bits(done & ~finite) > 0
        distance = sqrt(energy - where(met, gain, 0.0))
        rounding = ROUNDING_MARGIN * rounding + problem.frame_error[0]
        unsolved = where(met, 0.0, sqrt(gain))
        error = (rounding + unsolved) / maximum(distance, LEAST_DISTANCE)
        outcome[0] = where(finite, distance, math.nan)
        outcome[1] = where(settled | (rounding > ACCURACY * distance), error, math.inf)
        outcome[2] = n_iter
        if len(velocities):
            outcome[3] = velocity(flat, lift, trial, model.first)
            _combine(trial, problem.area, spread(-1.0), problem.start)
        for lane in range(WIDTH):
            if bits(done) >> lane & 1:
                index = int(flags[lane])
                distances[index], errors[index] = values[lane], values[WIDTH + lane]
                n_iters[index] = values[2 * WIDTH + lane]
                if len(velocities):
                    residuals[index] = values[3 * WIDTH + lane]
                    store_lane(flat, lane, table(velocities), index)
                    store_lane(trial, lane, table(end_offsets), index)
