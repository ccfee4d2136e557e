"""The singular value decomposition by one-sided Jacobi rotations, after Hestenes (1958).

A rotation of two columns makes them orthogonal. Sweeps through all the pairs converge to
A V = U diag(s), so the norms of the columns are then the singular values. This is slower than
`bidiagonal`. But where the columns differ greatly in scale, it keeps the small values accurate
relative to themselves, as Demmel and Veselić (1992) show.
"""

import math

from .jit import helper
from .lanes import Grid, Lanes, Mask, any_lane, maximum, minimum, no_lane, splat, sqrt, where
from .linalg import column_dot

# A lane that needs more sweeps gets NaN. It is a choice, and only a guard against an endless loop.
_MAX_SWEEPS = 50
# The rest are derived from the precision, and apply to squares.
# Two columns are left alone if the cosine between them is at the level of rounding, 1e-15.
_ORTHOGONAL = 1e-30
# Convergence is quadratic. So a sweep whose cosines, and angles of rotation, are all below 3e-8
# leaves cosines at that level, and needs no further sweep to confirm it.
_NEARLY_ORTHOGONAL = 1e-15
# A column is zero if its norm is below 1e-17 of the largest, and also below 1e-17.
_NEGLIGIBLE = 1e-34

# The columns of `turns`.
_COSINE, _SINE = range(2)


@helper
def jacobi(matrix: Grid, rows: int, values: Grid, turns: Grid) -> None:
    """Turn the top `rows` of `matrix` into U, and write the singular values, in no order.

    The rows below are multiplied by V: put the identity there to get V itself. A zero value
    leaves a zero column in U, for `complete_basis` to fill. `turns` is scratch, [cols, 2].
    """
    largest_square = splat(0.0)
    for j in range(matrix.cols):
        largest_square = maximum(column_dot(matrix, rows, j, j), largest_square)
    zero_square = _NEGLIGIBLE * minimum(largest_square, 1.0)

    unconverged = zero_square > 0.0
    for _ in range(_MAX_SWEEPS):
        if not any_lane(unconverged):
            break
        unconverged = _sweep_pairs(matrix, rows, unconverged, zero_square, turns)

    for j in range(matrix.cols):
        square = column_dot(matrix, rows, j, j)
        norm = sqrt(square)
        is_zero = square <= zero_square
        value = where(is_zero, 0.0, norm)
        values[j] = where(unconverged, math.nan, value)
        scale = where(is_zero, 0.0, 1.0 / norm)
        for i in range(rows):
            matrix[i, j] *= scale


@helper
def _sweep_pairs(matrix: Grid, rows: int, active: Mask, zero_square: Lanes, turns: Grid) -> Mask:
    """Rotate every pair of columns p < q once; return the lanes that need another sweep.

    The pairs with the same p + q share no column. So all their rotations are found before any is
    applied, which lets the processor overlap the slow square roots.
    """
    cols = matrix.cols
    unconverged = no_lane()
    for total in range(1, 2 * cols - 2):
        first_p, stop_p = max(0, total - cols + 1), (total + 1) // 2
        for p in range(first_p, stop_p):
            q = total - p
            p_square = q_square = overlap = splat(0.0)
            for i in range(rows):
                in_p, in_q = matrix[i, p], matrix[i, q]
                p_square += in_p * in_p
                q_square += in_q * in_q
                overlap += in_p * in_q
            # The ratio of these two is the squared cosine between the columns.
            overlap_square = overlap * overlap
            product = p_square * q_square
            rotates = active & (overlap_square > _ORTHOGONAL * product)
            rotates &= minimum(p_square, q_square) > zero_square

            turns[p, _SINE] = 0.0
            if any_lane(rotates):
                # The smaller angle with tan 2θ = 2 overlap / gap: |tan θ| = 2 |overlap| / adjacent.
                gap = q_square - p_square
                adjacent = abs(gap) + sqrt(gap * gap + 4.0 * overlap_square)
                scale = 1.0 / sqrt(adjacent * adjacent + 4.0 * overlap_square)
                sine = where(gap < 0.0, -2.0, 2.0) * overlap * scale
                turns[p, _COSINE] = where(rotates, adjacent * scale, 1.0)
                turns[p, _SINE] = where(rotates, sine, 0.0)
                oblique = overlap_square > _NEARLY_ORTHOGONAL * product
                unconverged |= rotates & (oblique | (sine * sine > _NEARLY_ORTHOGONAL))

        for p in range(first_p, stop_p):
            q = total - p
            cosine, sine = turns[p, _COSINE], turns[p, _SINE]
            if any_lane(abs(sine) > 0.0):
                for i in range(matrix.rows):
                    in_p, in_q = matrix[i, p], matrix[i, q]
                    matrix[i, p] = cosine * in_p - sine * in_q
                    matrix[i, q] = sine * in_p + cosine * in_q
    return unconverged


@helper
def complete_basis(basis: Grid, source: Grid, axis: Grid) -> None:
    """Copy orthonormal columns into a square `basis`, and fill the zero and missing ones.

    `axis` is scratch, a column.
    """
    d = basis.rows
    for i in range(d):
        for j in range(d):
            basis[i, j] = source[i, j] if j < source.cols else splat(0.0)
    for j in range(d):
        missing = column_dot(basis, d, j, j) < 0.5  # The norm is either 0 or 1.
        if any_lane(missing):
            _orthogonal_direction(axis, basis)
            scale = 1.0 / sqrt(column_dot(axis, d, 0, 0))
            for i in range(d):
                basis[i, j] = where(missing, scale * axis[i], basis[i, j])


@helper
def _orthogonal_direction(axis: Grid, basis: Grid) -> None:
    """Write a vector orthogonal to the columns of an incomplete basis, by Gram-Schmidt.

    It starts from the coordinate axis that they cover least, so that little of it cancels.
    """
    d = basis.rows
    least_covered = splat(math.inf)
    chosen = splat(0.0)
    for i in range(d):
        covered = column_dot(basis.T, d, i, i)
        chosen = where(covered < least_covered, i, chosen)
        least_covered = minimum(covered, least_covered)
    for i in range(d):
        axis[i] = where(chosen == i, 1.0, 0.0)
    for k in range(d):
        overlap = splat(0.0)
        for i in range(d):
            overlap += basis[i, k] * axis[i]
        for i in range(d):
            axis[i] -= overlap * basis[i, k]
