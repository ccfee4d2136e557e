"""The compiled twin of `_geometry.exponential`."""

import numpy as np

from ..._simd.elementary import exp
from ..._simd.jacobi import complete_basis, jacobi
from ..._simd.jit import helper, kernel
from ..._simd.lanes import WIDTH, Grid, Lanes, sqrt, where
from ..._simd.linalg import (
    assign,
    invert_lower,
    multiply,
    row_dot,
    set_diagonal,
    subtract_row,
    symmetrize,
)
from ..._simd.memory import block, dense, load, new, open_arena, scratch, square, store, table
from .. import exponential as plain
from ..exponential import Flow
from ..layout import SQRT2, Array, sample_dim_of

SCRATCH_MATRICES = 14
# What stands for the results that a call does not want.
NO_ROWS, NO_MATRICES = np.empty((0, 1)), np.empty((0, 1, 1))
NO_FLOW = (NO_ROWS, *[NO_MATRICES] * 6)


def flow(velocity: Array, times: Array, with_derivative: bool = True) -> Flow:
    """Follow flat velocities [n or 1, d + d²] for times [n], in one piece."""
    n, d = len(times), sample_dim_of(velocity.shape[1])
    bases = [np.empty((n * with_derivative, size, size)) for size in (d + 1, d) * 2]
    result = Flow(*np.empty((2, n, d)), *np.empty((2, n, d, d)), *bases)
    arrays = dense(velocity), dense(times), NO_ROWS, NO_MATRICES, NO_ROWS
    flow_kernel(*arrays, *result, scratch(d, SCRATCH_MATRICES))
    return result


def exponential(base: Array, frame: Array, velocity: Array, times: Array) -> Array:
    """Return the flat points at times [n], for velocities given in frames at flat points."""
    n, d = len(times), frame.shape[-1]
    points, rates = np.empty((n, d + d * d)), np.empty((n, d))
    arrays = map(dense, (velocity, times, base, frame))
    flow_kernel(*arrays, points, rates, *NO_FLOW, scratch(d, SCRATCH_MATRICES))
    if not rates.max() <= plain.MAX_SINGLE_RATE:
        fast = np.flatnonzero(~(rates.max(axis=-1) <= plain.MAX_SINGLE_RATE))
        some = [each[np.minimum(fast, len(each) - 1)] for each in (base, frame, velocity, times)]
        points[fast] = plain.exponential(*some)
    return points


@kernel
def flow_kernel(
    velocities: Array,
    times: Array,
    bases: Array,
    frames: Array,
    points: Array,
    rates: Array,
    means: Array,
    roots: Array,
    turns: Array,
    lefts: Array,
    rights: Array,
    end_lefts: Array,
    end_rights: Array,
    space: Array,
) -> None:
    """Fill the results that have rows: `points` in the frames, or the parts of a `Flow`."""
    d, arena = rates.shape[1], open_arena(table(space))
    flat, frame, root = new(arena, d + d * d, 1), new(arena, d, d), new(arena, d, d)
    stacked, half = new(arena, d, 2 * d + 1).T, new(arena, d + 1, 2 * d + 1).T
    left, upper, inverse = new(arena, d + 1, d + 1), new(arena, d + 1, d + 1), new(arena, d, d)
    values, column, work = new(arena, d + 1, 1), new(arena, d + 1, 1), new(arena, d, 2)
    right, matrix, cell = block(stacked, d + 1, d, d), square(flat, d, d), new(arena, 1, 1)
    for first in range(0, len(times), WIDTH):
        if first == 0 or len(velocities) > 1:
            load(flat, table(velocities), first)
            for j in range(d):
                stacked[d, j] = SQRT2 * flat[j]
                for i in range(d):
                    stacked[i, j] = -matrix[i, j]
            set_diagonal(right, 1.0)
            jacobi(stacked, d + 1, values, work)
            complete_basis(left, stacked, column)
        load(cell, table(times), first)
        time = cell[0]
        for i in range(d):
            column[i] = abs(time) * values[i]
        store(column, table(rates), first)
        sign = where(time < 0.0, -1.0, 1.0)
        _half_exponential(half, left, right, column, sign)
        _orthogonalise(half, upper)
        invert_lower(inverse, upper.T)
        shift = block(upper.T, d, 1, d).T
        if len(points):
            load(frame, table(frames), first)
            load(flat, table(bases), first)
            multiply(root, frame, inverse.T)
            multiply(matrix, root, root.T)
            symmetrize(matrix)
            multiply(block(column, 0, d, 1), root, shift)
            for i in range(d):
                flat[i] += column[i]
            store(flat, table(points), first)
            continue
        for j in range(d + 1):
            scale = 1.0 / upper[j, j]
            for i in range(2 * d + 1):
                half[i, j] *= scale
        for i in range(d):
            for j in range(d):
                root[i, j], frame[i, j] = inverse[j, i], half[j, i] - half[d + 1 + j, i]
        multiply(block(column, 0, d, 1), root, shift)
        multiply(matrix, frame, right.T)
        store(column, table(means), first)
        store(root, table(roots), first)
        store(matrix, table(turns), first)
        if len(lefts):
            store(frame, table(end_rights), first)
            for i in range(d + 1):
                scale = 1.0 if i < d else 1 / SQRT2
                for j in range(d):
                    upper[i, j] = scale * (half[j, i] + half[d + 1 + j, i])
                upper[i, d] = (scale * SQRT2) * half[d, i]
            store(upper, table(end_lefts), first)
            for i in range(d + 1):
                for j in range(d):
                    upper[i, j] = sign * left[i, j]
                upper[i, d] = left[i, d]
            store(upper, table(lefts), first)
            assign(root, right, abs(sign) > 0.0)
            store(root, table(rights), first)


@helper
def _half_exponential(half: Grid, left: Grid, right: Grid, rates: Grid, sign: Lanes) -> None:
    """Write the first columns of a root of Eriksen's matrix, for the velocity times `sign`."""
    d = right.rows
    for k in range(d):
        grow = exp(0.5 * rates[k])
        shrink, last = 1.0 / grow, sign * left[d, k] / SQRT2
        for i in range(d):
            half[k, i] = 0.5 * grow * (sign * left[i, k] + right[i, k])
            half[d + 1 + k, i] = 0.5 * shrink * (sign * left[i, k] - right[i, k])
        half[k, d], half[d + 1 + k, d], half[d, k] = grow * last, shrink * last, left[k, d] / SQRT2
    half[d, d] = left[d, d]


@helper
def _orthogonalise(half: Grid, upper: Grid) -> None:
    """Run modified Gram-Schmidt, whose R is as good as Householder's. Columns keep their length."""
    for j in range(half.cols):
        upper[j, j] = sqrt(row_dot(half.T, j, half.T, j, 0, half.rows))
        scale = 1.0 / upper[j, j]
        for k in range(j + 1, half.cols):
            upper[j, k] = row_dot(half.T, j, half.T, k, 0, half.rows) * scale
            subtract_row(half.T, k, upper[j, k] * scale, half.T, j, 0, half.rows)
