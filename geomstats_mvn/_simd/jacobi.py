"""The singular value decomposition by Jacobi rotations, which keeps tiny values accurate."""

import math

from .jit import helper
from .lanes import Grid, bits, maximum, minimum, spread, sqrt, where
from .linalg import column_dot

MAX_SWEEPS = 50
# Squared cosines: columns this orthogonal are left alone ...
_ORTHOGONAL = 1e-30
# ... and a sweep with cosines and sines this small is the last, by quadratic convergence.
_LAST_SWEEP = 1e-15
# A column of this relative squared length is zero.
_NEGLIGIBLE = 1e-34


@helper
def jacobi(matrix: Grid, rows: int, values: Grid, turns: Grid) -> None:
    """Turn the top `rows` of `matrix` into U, and write the singular values.

    One-sided Jacobi: the rows below are rotated along, and so accumulate V. A zero value
    leaves a zero column. `turns` is scratch, [cols, 2].
    """
    cols = matrix.cols
    floor = spread(0.0)
    for j in range(cols):
        floor = maximum(column_dot(matrix, rows, j, j), floor)
    floor = _NEGLIGIBLE * minimum(floor, 1.0)
    going, never = floor > 0.0, floor < 0.0
    for _ in range(MAX_SWEEPS):
        if not bits(going):
            break
        again = never
        # The pairs on an antidiagonal are disjoint, so their square roots overlap in time.
        for total in range(1, 2 * cols - 2):
            first, last = max(0, total - cols + 1), (total + 1) // 2
            for p in range(first, last):
                left = right = cross = spread(0.0)
                for i in range(rows):
                    a, b = matrix[i, p], matrix[i, total - p]
                    left, right, cross = left + a * a, right + b * b, cross + a * b
                square, product, gap = cross * cross, left * right, right - left
                turn = going & (square > _ORTHOGONAL * product) & (minimum(left, right) > floor)
                turns[p, 1] = 0.0
                if bits(turn):
                    width = abs(gap) + sqrt(gap * gap + 4.0 * square)
                    scale = 1.0 / sqrt(width * width + 4.0 * square)
                    sine = where(gap < 0.0, -2.0, 2.0) * cross * scale
                    turns[p, 0] = where(turn, width * scale, 1.0)
                    turns[p, 1] = where(turn, sine, 0.0)
                    again |= turn & ((square > _LAST_SWEEP * product) | (sine * sine > _LAST_SWEEP))
            for p in range(first, last):
                if bits(abs(turns[p, 1]) > 0.0):
                    cosine, sine = turns[p, 0], turns[p, 1]
                    for i in range(matrix.rows):
                        a, b = matrix[i, p], matrix[i, total - p]
                        matrix[i, p] = cosine * a - sine * b
                        matrix[i, total - p] = sine * a + cosine * b
        going = again
    for j in range(cols):
        square = column_dot(matrix, rows, j, j)
        length, zero = sqrt(square), square <= floor
        values[j] = where(going, math.nan, where(zero, 0.0, length))
        scale = where(zero, 0.0, 1.0 / length)
        for i in range(rows):
            matrix[i, j] *= scale


@helper
def complete_basis(basis: Grid, source: Grid, axis: Grid) -> None:
    """Copy orthonormal columns into a square `basis`, and fill the zero and missing ones.

    `axis` is scratch, a column.
    """
    size = basis.rows
    for i in range(size):
        for j in range(size):
            basis[i, j] = source[i, j] if j < source.cols else spread(0.0)
    for j in range(size):
        missing = column_dot(basis, size, j, j) < 0.5
        if not bits(missing):
            continue
        # Start from the coordinate axis that the other columns cover least.
        least, chosen = spread(2.0), spread(0.0)
        for i in range(size):
            covered = column_dot(basis.T, size, i, i)
            chosen, least = where(covered < least, i, chosen), minimum(covered, least)
        for i in range(size):
            axis[i] = where(chosen == i, 1.0, 0.0)
        for k in range(size):
            overlap = spread(0.0)
            for i in range(size):
                overlap += basis[i, k] * axis[i]
            for i in range(size):
                axis[i] -= overlap * basis[i, k]
        scale = 1.0 / sqrt(column_dot(axis, size, 0, 0))
        for i in range(size):
            basis[i, j] = where(missing, scale * axis[i], basis[i, j])
