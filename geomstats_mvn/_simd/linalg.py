"""Dense linear algebra on grids."""

import math

from .jit import helper
from .lanes import Grid, Lanes, Mask, bits, maximum, minimum, spread, sqrt, where

MAX_SWEEPS = 50
# Squared cosines: columns this orthogonal are left alone ...
_ORTHOGONAL = 1e-30
# ... and a sweep with cosines and sines this small is the last, by quadratic convergence.
_LAST_SWEEP = 1e-15
# A column of this relative squared length is zero.
_NEGLIGIBLE = 1e-34


@helper
def multiply(out: Grid, left: Grid, right: Grid) -> None:
    """Set out = left @ right, over the shape of `out` and the columns of `left`."""
    for i in range(0, out.rows, 2):
        below = min(i + 1, out.rows - 1)
        for j in range(0, out.cols, 2):
            beside = min(j + 1, out.cols - 1)
            a = b = c = d = spread(0.0)
            for k in range(left.cols):
                upper, lower, near, far = left[i, k], left[below, k], right[k, j], right[k, beside]
                a, b, c, d = a + upper * near, b + upper * far, c + lower * near, d + lower * far
            out[i, j], out[i, beside], out[below, j], out[below, beside] = a, b, c, d


@helper
def frobenius(left: Grid, right: Grid) -> Lanes:
    """Return the sum of the entrywise products."""
    total = spread(0.0)
    for i in range(left.rows):
        row = spread(0.0)
        for j in range(left.cols):
            row += left[i, j] * right[i, j]
        total += row
    return total


@helper
def assign(out: Grid, source: Grid, mask: Mask) -> None:
    """Copy the lanes in `mask`."""
    for i in range(out.rows):
        for j in range(out.cols):
            out[i, j] = where(mask, source[i, j], out[i, j])


@helper
def set_diagonal(out: Grid, value: float) -> None:
    """Set a multiple of the identity."""
    for i in range(out.rows):
        for j in range(out.cols):
            out[i, j] = value if i == j else 0.0


@helper
def symmetrize(matrix: Grid) -> None:
    """Keep the symmetric part."""
    for i in range(matrix.rows):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * matrix[i, j] + 0.5 * matrix[j, i]


@helper
def cholesky(root: Grid, matrix: Grid) -> None:
    """Write the lower triangle of the factor; it is not finite where none exists."""
    for j in range(root.rows):
        scale = spread(0.0)
        for i in range(j, root.rows):
            entry = matrix[i, j]
            for k in range(j):
                entry -= root[i, k] * root[j, k]
            if i == j:
                root[j, j] = sqrt(entry)
                scale = 1.0 / root[j, j]
            else:
                root[i, j] = entry * scale


@helper
def invert_lower(inverse: Grid, lower: Grid) -> None:
    """Write the lower triangle of the inverse."""
    for i in range(inverse.rows):
        inverse[i, i] = 1.0 / lower[i, i]
        for j in range(i - 1, -1, -1):
            entry = spread(0.0)
            for k in range(j + 1, i + 1):
                entry -= inverse[i, k] * lower[k, j]
            inverse[i, j] = entry * inverse[j, j]


@helper
def column_dot(matrix: Grid, rows: int, first: int, second: int) -> Lanes:
    """Return the dot product of the tops of two columns."""
    total = spread(0.0)
    for i in range(rows):
        total += matrix[i, first] * matrix[i, second]
    return total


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
            first, last, needed = max(0, total - cols + 1), (total + 1) // 2, 0
            for p in range(first, last):
                left = right = cross = spread(0.0)
                for i in range(rows):
                    a, b = matrix[i, p], matrix[i, total - p]
                    left, right, cross = left + a * a, right + b * b, cross + a * b
                square, product, gap = cross * cross, left * right, right - left
                turn = going & (square > _ORTHOGONAL * product) & (minimum(left, right) > floor)
                if bits(turn):
                    width = abs(gap) + sqrt(gap * gap + 4.0 * square)
                    scale = 1.0 / sqrt(width * width + 4.0 * square)
                    sine = where(gap < 0.0, -2.0, 2.0) * cross * scale
                    turns[p, 0], turns[p, 1] = (
                        where(turn, width * scale, 1.0),
                        where(turn, sine, 0.0),
                    )
                    again |= turn & ((square > _LAST_SWEEP * product) | (sine * sine > _LAST_SWEEP))
                    needed |= 1 << (p - first)
            for p in range(first, last):
                if needed >> (p - first) & 1:
                    cosine, sine = turns[p, 0], turns[p, 1]
                    for i in range(matrix.rows):
                        a, b = matrix[i, p], matrix[i, total - p]
                        matrix[i, p], matrix[i, total - p] = (
                            cosine * a - sine * b,
                            sine * a + cosine * b,
                        )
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
