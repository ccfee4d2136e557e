"""The compiled twin of `_geometry.transport`."""

import math

import numpy as np

from ..._simd.elementary import exp, log
from ..._simd.jit import helper, kernel
from ..._simd.lanes import WIDTH, Grid, Lanes, bits, maximum, minimum, spread, sqrt, where
from ..._simd.linalg import frobenius, multiply, set_diagonal
from ..._simd.memory import block, dense, load, new, open_arena, scratch, square, store, table
from ..._work import checkpoint
from ..exponential import MAX_RATE
from ..layout import Array
from ..transport import LEAST_STEP, ORDER, TRUNCATION, Carried

# In (d + 4)³ for each lane: Ctrl-C waits for one call of the kernel.
_SLICE_WORK = 30_000


def transport(frame: Array, velocity: Array, vector: Array) -> Carried:
    """Carry frames and vectors along the geodesics with these velocities, for unit time."""
    n, d = len(velocity), frame.shape[-1]
    result = Carried(np.empty((n, d, d)), np.empty(velocity.shape), np.empty(velocity.shape))
    space, count = scratch(d, 3 * ORDER + 10), WIDTH * max(1, _SLICE_WORK // (d + 4) ** 3)
    for first in range(0, n, count):
        checkpoint()
        arrays = (frame, velocity, vector, *result)
        some = [dense(each if len(each) < n else each[first : first + count]) for each in arrays]
        transport_kernel(*some, space)
    return result


@kernel
def transport_kernel(
    frames: Array,
    velocities: Array,
    vectors: Array,
    end_frames: Array,
    end_velocities: Array,
    end_vectors: Array,
    space: Array,
) -> None:
    """Fill the results, which are the arrays between the inputs and the scratch space."""
    d, arena = frames.shape[1], open_arena(table(space))
    length = d + d * d
    frame, work = new(arena, d, d), new(arena, d, d)
    velocity, vector = new(arena, length, 1), new(arena, length, 1)
    # Row k of a series holds coefficient k, laid out flat: (μ, Pᵀ), (a, A) and y.
    path, carried = new(arena, ORDER + 1, length), new(arena, ORDER + 1, length)
    shifts, summed = new(arena, ORDER + 1, d), new(arena, length, 1)
    shift, stretch = block(velocity, 0, d, 1), square(velocity, d, d)
    set_diagonal(square(path, d, d), 1.0)
    for first in range(0, len(velocities), WIDTH):
        load(frame, table(frames), first)
        load(velocity, table(velocities), first)
        load(vector, table(vectors), first)
        speed = sqrt(frobenius(shift, shift) + 0.5 * frobenius(stretch, stretch))
        remaining = where(speed <= MAX_RATE, speed, 0.0)
        scale = where(speed > 0.0, 1.0 / speed, 0.0)
        for k in range(length):
            velocity[k] *= scale
        for k in range(d):
            frame[k, k] = where(speed <= MAX_RATE, frame[k, k], math.nan)
        while bits(remaining > 0.0):
            for k in range(length):
                carried[0, k] = vector[k]
            tail = _expand(path, carried, shifts, shift, stretch)
            taken = minimum(maximum(exp(log(TRUNCATION / tail) / ORDER), LEAST_STEP), remaining)
            remaining -= taken
            _sum_series(vector, carried, taken)
            _sum_series(summed, path, taken)
            multiply(work, frame, square(summed, d, d).T)
            for i in range(d):
                for j in range(d):
                    frame[i, j] = work[i, j]
            _sum_series(shift, shifts, taken)
            _bend(stretch, shifts, taken, summed)
        for k in range(length):
            velocity[k] *= speed
        store(frame, table(end_frames), first)
        store(velocity, table(end_velocities), first)
        store(vector, table(end_vectors), first)


@helper
def _expand(path: Grid, carried: Grid, shifts: Grid, shift: Grid, stretch: Grid) -> Lanes:
    """Fill the series from their first rows, and return the size of the last terms."""
    d = shift.rows
    for i in range(d):
        shifts[0, i] = shift[i]
    for k in range(1, ORDER + 1):
        half = 0.5 / k
        frame, matrix = square(path, k * path.cols + d, d), square(carried, k * path.cols + d, d)
        multiply(frame, square(path, (k - 1) * path.cols + d, d), stretch)
        for j in range(d):
            mean = vector = spread(0.0)
            for i in range(d):
                lever = mixed = moved = turned = spread(0.0)
                for r in range(k):
                    y = shifts[k - 1 - r, i]
                    lever, mixed = lever + y * path[r, j], mixed + y * carried[r, j]
                    moved += y * path[r, d + i * d + j]
                    turned += y * carried[r, d + i * d + j]
                frame[i, j], matrix[i, j] = half * (frame[i, j] - lever), mixed
                mean, vector = mean + moved, vector + turned
            path[k, j], carried[k, j] = 2.0 * half * mean, half * vector
        for i in range(d):
            for j in range(i + 1):
                matrix[i, j] = matrix[j, i] = -half * (matrix[i, j] + matrix[j, i])
        multiply(block(shifts, k, 1, d).T, frame, shift)
    means = frames = spread(0.0)
    for k in range(ORDER - 1, ORDER + 1):
        for i in range(d):
            means = maximum(abs(path[k, i]), means)
        for i in range(d, path.cols):
            frames = maximum(abs(path[k, i]), frames)
    return means + frames


@helper
def _sum_series(out: Grid, series: Grid, time: Lanes) -> None:
    for i in range(out.rows):
        out[i] = series[ORDER, i]
    for k in range(ORDER - 1, -1, -1):
        for i in range(out.rows):
            out[i] = out[i] * time + series[k, i]


@helper
def _bend(stretch: Grid, shifts: Grid, time: Lanes, work: Grid) -> None:
    """Subtract the integral of y yᵀ over the step. This overwrites `shifts`."""
    d, power = stretch.rows, spread(1.0)
    for k in range(ORDER + 1):
        for i in range(d):
            shifts[k, i] *= power
        power *= time
    for k in range(ORDER + 1):
        for i in range(d):
            work[i] = 0.0
        for r in range(ORDER + 1 - k):
            weight = time * (1.0 / (k + r + 1))
            for i in range(d):
                work[i] += weight * shifts[r, i]
        for i in range(d):
            for j in range(i + 1):
                stretch[i, j] = stretch[j, i] = stretch[i, j] - work[i] * shifts[k, j]
