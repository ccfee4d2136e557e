"""The compiled twin of `_geometry.exponential`."""

import numpy as np

from ..._simd.elementary import exp
from ..._simd.jacobi import complete_basis, jacobi
from ..._simd.jit import kernel
from ..._simd.lanes import WIDTH, maximum, spread, sqrt
from ..._simd.linalg import (
    column_dot,
    invert_lower,
    multiply,
    set_diagonal,
    symmetrize,
)
from ..._simd.memory import block, dense, load, new, open_arena, scratch, square, store, table
from .. import exponential as plain
from ..layout import SQRT2, Array


def exponential(base: Array, frame: Array, velocity: Array) -> Array:
    """Return flat end points, for velocities given in frames at the flat points `base`."""
    points, rates = np.empty(velocity.shape), np.empty(len(velocity))
    arrays = map(dense, (base, frame, velocity))
    exponential_kernel(*arrays, points, rates, scratch(frame.shape[-1], 12))
    fast = np.flatnonzero(~(rates <= plain.MAX_SINGLE_RATE))
    if fast.size:
        rows = np.minimum(fast, len(base) - 1)
        points[fast] = plain.exponential(base[rows], frame[rows], velocity[fast])
    return points


@kernel
def exponential_kernel(
    bases: Array, frames: Array, velocities: Array, points: Array, rates: Array, space: Array
) -> None:
    """Fill the results, which are the arrays between the inputs and the scratch space."""
    d, arena = frames.shape[1], open_arena(table(space))
    flat, frame, root = new(arena, d + d * d, 1), new(arena, d, d), new(arena, d, d)
    stacked, half = new(arena, d, 2 * d + 1).T, new(arena, d + 1, 2 * d + 1).T
    left, upper, inverse = new(arena, d + 1, d + 1), new(arena, d + 1, d + 1), new(arena, d, d)
    values, column, turns = new(arena, d + 1, 1), new(arena, d + 1, 1), new(arena, d, 2)
    right, matrix = block(stacked, d + 1, d, d), square(flat, d, d)
    for first in range(0, len(points), WIDTH):
        load(flat, table(velocities), first)
        for j in range(d):
            stacked[d, j] = SQRT2 * flat[j]
            for i in range(d):
                stacked[i, j] = -matrix[i, j]
        set_diagonal(right, 1.0)
        jacobi(stacked, d + 1, values, turns)
        complete_basis(left, stacked, column)

        rate = spread(0.0)
        for k in range(d):
            rate = maximum(values[k], rate) + 0.0 * values[k]  # Keeps a NaN.
            grow = exp(0.5 * values[k])
            shrink = 1.0 / grow
            for i in range(d):
                half[k, i] = 0.5 * grow * (left[i, k] + right[i, k])
                half[d + 1 + k, i] = 0.5 * shrink * (left[i, k] - right[i, k])
            half[k, d], half[d + 1 + k, d] = grow * left[d, k] / SQRT2, shrink * left[d, k] / SQRT2
            half[d, k] = left[k, d] / SQRT2
        half[d, d], column[0] = left[d, d], rate
        store(column, table(rates), first)

        # Modified Gram-Schmidt gives as good an R as Householder's QR.
        for j in range(d):
            length = sqrt(column_dot(half, 2 * d + 1, j, j))
            upper[j, j], scale = length, 1.0 / length
            for k in range(j + 1, d + 1):
                upper[j, k] = column_dot(half, 2 * d + 1, j, k) * scale
                overlap = upper[j, k] * scale
                for i in range(2 * d + 1):
                    half[i, k] -= overlap * half[i, j]
            column[j] = upper[j, d]
        invert_lower(inverse, upper.T)
        load(frame, table(frames), first)
        load(flat, table(bases), first)
        multiply(root, frame, inverse.T)
        multiply(matrix, root, root.T)
        symmetrize(matrix)
        multiply(block(values, 0, d, 1), root, column)
        for i in range(d):
            flat[i] += values[i]
        store(flat, table(points), first)
