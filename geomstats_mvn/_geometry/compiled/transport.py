"""The compiled twin of `_geometry.transport`."""

import math

import numpy as np

from ..._simd.elementary import exp, log
from ..._simd.jit import helper, kernel
from ..._simd.lanes import (
    BYTES,
    WIDTH,
    Grid,
    Lanes,
    bits,
    grid_at,
    maximum,
    minimum,
    spread,
    sqrt,
    where,
)
from ..._simd.linalg import frobenius, multiply, row_dot, set_diagonal
from ..._simd.memory import block, dense, load, new, open_arena, scratch, square, store, table
from ..._work import checkpoint
from ..exponential import MAX_RATE
from ..layout import Array, sample_dim_of
from ..transport import LEAST_STEP, MAX_STEP, ORDER, TRUNCATION, Carried

# In (d + 8)² for each lane: Ctrl-C waits for one call of the kernel.
_SLICE_WORK = 20_000
_SERIES = ORDER + 1


def transport(velocity: Array, vectors: Array, with_outside: bool = False) -> Carried:
    """Carry m vectors [n, m, d + d²] along each geodesic [n, d + d²], for unit time."""
    n, m, length = vectors.shape
    d = sample_dim_of(length)
    outside = np.empty((n, (d + 1) * with_outside, d + 1))
    if m == 1:
        return Carried(_sliced(velocity, vectors[:, 0], outside)[:, None], outside)
    if with_outside:
        _sliced(velocity, velocity, outside)
    rows = vectors.reshape(n * m, length)
    carried = _sliced(velocity if n == 1 else velocity.repeat(m, axis=0), rows, outside[:0])
    return Carried(carried.reshape(n, m, length), outside)


def _sliced(velocity: Array, vector: Array, outside: Array) -> Array:
    d, carried = outside.shape[2] - 1, np.empty(vector.shape)
    space = scratch(d, 4, _SERIES * (4 * _SERIES + 4 * d + 4))
    count = WIDTH * max(1, _SLICE_WORK // (d + 8) ** 2)
    for first in range(0, len(vector), count):
        checkpoint()
        rows = slice(first, first + count)
        some = velocity if len(velocity) == 1 else velocity[rows]
        transport_kernel(dense(some), dense(vector[rows]), carried[rows], outside[rows], space)
    return carried


@kernel
def transport_kernel(
    velocities: Array, vectors: Array, end_vectors: Array, outsides: Array, space: Array
) -> None:
    """Fill the results, which are the arrays between the inputs and the scratch space."""
    d, arena = outsides.shape[2] - 1, open_arena(table(space))
    velocity, vector = new(arena, d + d * d, 1), new(arena, d + d * d, 1)
    outside, change = new(arena, (d + 1) * (outsides.size > 0), d + 1), new(arena, d + 1, d)
    # Row k of a series holds coefficient k.
    y, a, lateral = new(arena, _SERIES, d), new(arena, _SERIES, d), new(arena, _SERIES, d + 1)
    overlaps, memory = new(arena, 2 * ORDER, ORDER), new(arena, 2 * ORDER, ORDER)
    swept = new(arena, _SERIES, d)
    inverses = new(arena, _SERIES, 1)
    powers = new(arena, 2 * _SERIES, 1)
    shift, stretch, matrix = block(velocity, 0, d, 1), square(velocity, d, d), square(vector, d, d)
    coupling = block(outside.T, 1, d, outside.rows).T
    for k in range(_SERIES):
        inverses[k] = 1.0 / (k + 1)
    for first in range(0, len(vectors), WIDTH):
        load(velocity, table(velocities), first)
        load(vector, table(vectors), first)
        set_diagonal(outside, 1.0)
        speed = sqrt(frobenius(shift, shift) + 0.5 * frobenius(stretch, stretch))
        remaining = where(speed <= MAX_RATE, speed, 0.0)
        scale = where((speed > 0.0) & (speed <= MAX_RATE), 1.0 / speed, 0.0)
        for k in range(d + d * d):
            velocity[k] *= scale
            vector[k] = where(speed <= MAX_RATE, vector[k], math.nan)
        while bits(remaining > 0.0):
            for i in range(d):
                y[0, i], a[0, i] = velocity[i], vector[i]
            _expand(y, a, stretch, matrix, overlaps, memory, inverses)
            taken = minimum(_step_length(y, stretch), remaining)
            remaining -= taken
            _sweep(swept, powers, y, inverses, taken)
            _advance(velocity, y, swept, taken, change)
            _advance(vector, a, swept, taken, change)
            if outside.rows:
                multiply(block(lateral, 1, ORDER, d + 1), y, coupling.T)
                _turn(outside, lateral, memory, swept, inverses, taken, change)
        store(vector, table(end_vectors), first)
        if outside.rows:
            store(outside, table(outsides), first)


@helper
def _expand(
    y: Grid, a: Grid, stretch: Grid, matrix: Grid, overlaps: Grid, memory: Grid, inverses: Grid
) -> None:
    """Fill the two series from their first rows.

    `overlaps` keeps y[p]·y[r] at [p + r, p], and memory[k] the weights of the earlier
    coefficients in the one after k. Their lower halves are the same for a[p]·y[r]. Each
    loop keeps four sums, which hides the latency of an addition.
    """
    d = y.cols
    for k in range(ORDER):
        for p in range(0, k, 2):
            q = min(p + 1, k - 1)
            own = other = next_own = next_other = spread(0.0)
            for i in range(d):
                first, second = y[k - 1 - p, i], y[k - 1 - q, i]
                own, other = own + y[p, i] * first, other + a[p, i] * first
                next_own, next_other = next_own + y[q, i] * second, next_other + a[q, i] * second
            overlaps[k - 1, p], overlaps[ORDER + k - 1, p] = own, other
            overlaps[k - 1, q], overlaps[ORDER + k - 1, q] = next_own, next_other
        for p in range(0, k, 2):
            row, next_row = k - 1 - p, max(k - 2 - p, 0)
            own = other = next_own = next_other = spread(0.0)
            for r in range(k - p):
                first, second = inverses[p + r], inverses[p + r + 1]
                own = own + overlaps[row, r] * first
                other = other + overlaps[ORDER + row, r] * first
                next_own += overlaps[next_row, r] * second
                next_other += overlaps[ORDER + next_row, r] * second
            memory[k, p], memory[ORDER + k, p] = own, other
            memory[k, p + 1], memory[ORDER + k, p + 1] = next_own, next_other
        half = 0.5 * inverses[k]
        for i in range(0, d, 2):
            j = min(i + 1, d - 1)
            own = other = next_own = next_other = spread(0.0)
            for p in range(k):
                first, second = memory[k, p], 0.5 * memory[ORDER + k, p]
                own, next_own = own - first * y[p, i], next_own - first * y[p, j]
                other -= (0.5 * first) * a[p, i] + second * y[p, i]
                next_other -= (0.5 * first) * a[p, j] + second * y[p, j]
            for r in range(d):
                own, other = own + stretch[i, r] * y[k, r], other + matrix[i, r] * y[k, r]
                next_own += stretch[j, r] * y[k, r]
                next_other += matrix[j, r] * y[k, r]
            y[k + 1, i], a[k + 1, i] = half * own, half * other
            y[k + 1, j], a[k + 1, j] = half * next_own, half * next_other


@helper
def _step_length(y: Grid, stretch: Grid) -> Lanes:
    size = tail = rate = spread(0.0)
    for i in range(y.cols):
        size, row = maximum(abs(y[0, i]), size), spread(0.0)
        tail = maximum(maximum(abs(y[ORDER - 1, i]), abs(y[ORDER, i])), tail)
        for j in range(y.cols):
            row += abs(stretch[i, j])
        rate = maximum(row, rate)
    allowed = where(tail > 0.0, exp(log(TRUNCATION * (size / tail)) / ORDER), math.inf)
    return maximum(minimum(allowed, MAX_STEP / rate), LEAST_STEP)


@helper
def _sweep(swept: Grid, powers: Grid, y: Grid, inverses: Grid, time: Lanes) -> None:
    """Write the integrals of tᵖ y over the step."""
    power = time
    for k in range(_SERIES):
        powers[k], power = power * inverses[k], power * time
    # A Hankel matrix: the powers past the series' order stay zero.
    multiply(swept, grid_at(powers.address, _SERIES, _SERIES, BYTES, BYTES), y)


@helper
def _sum_series(out: Grid, series: Grid, time: Lanes) -> None:
    for i in range(series.cols):
        out[i] = series[ORDER, i]
    for k in range(ORDER - 1, -1, -1):
        for i in range(series.cols):
            out[i] = out[i] * time + series[k, i]


@helper
def _advance(flat: Grid, series: Grid, swept: Grid, time: Lanes, change: Grid) -> None:
    """Move a flat vector to the end of the step."""
    d = series.cols
    _sum_series(flat, series, time)
    multiply(block(change, 0, d, d), series.T, swept)
    matrix = square(flat, d, d)
    for i in range(d):
        for j in range(i + 1):
            matrix[i, j] = matrix[j, i] = matrix[i, j] - 0.5 * (change[i, j] + change[j, i])


@helper
def _turn(
    outside: Grid,
    series: Grid,
    memory: Grid,
    swept: Grid,
    inverses: Grid,
    time: Lanes,
    change: Grid,
) -> None:
    """Move the rows [aᵢ, Aᵢ] to the end of the step. `series` comes with each Aᵢ·y from row 1."""
    for i in range(outside.rows):
        series[0, i] = outside[i, 0]
    for k in range(ORDER):
        for i in range(outside.rows):
            held = row_dot(memory, k, series.T, i, 0, k)
            series[k + 1, i] = 0.5 * inverses[k] * (series[k + 1, i] - 0.5 * held)
    _sum_series(outside, series, time)
    multiply(change, series.T, swept)
    for i in range(change.rows):
        for j in range(change.cols):
            outside[i, j + 1] -= 0.5 * change[i, j]
