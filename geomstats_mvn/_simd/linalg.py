"""Dense linear algebra on grids: the kernels' stand-in for NumPy and `_geometry.linalg`.

A result is written to the first argument, which must not overlap the others. Some loops keep two
or four sums at once. An addition takes several cycles, and the processor can start the next one
meanwhile only if it belongs to another sum.
"""

from .jit import helper
from .lanes import Grid, Lanes, Mask, splat, sqrt, where


@helper
def copy_grid(out: Grid, source: Grid) -> None:
    """Set out = source, over the shape of `out`."""
    for i in range(out.rows):
        for j in range(out.cols):
            out[i, j] = source[i, j]


@helper
def copy_where(out: Grid, source: Grid, mask: Mask) -> None:
    """Do as `copy_grid`, but only in the lanes of `mask`."""
    for i in range(out.rows):
        for j in range(out.cols):
            out[i, j] = where(mask, source[i, j], out[i, j])


@helper
def set_scaled_identity(out: Grid, value: float) -> None:
    """Set `out` to a multiple of the identity."""
    for i in range(out.rows):
        for j in range(out.cols):
            out[i, j] = value if i == j else 0.0


@helper
def symmetrize(matrix: Grid) -> None:
    """Keep the symmetric part, halving first so that it cannot overflow."""
    for i in range(matrix.rows):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.5 * matrix[i, j] + 0.5 * matrix[j, i]


@helper
def row_dot(left: Grid, i: int, right: Grid, j: int, first: int, last: int) -> Lanes:
    """Return left[i, first:last] @ right[j, first:last]."""
    even = odd = splat(0.0)
    for k in range(first, last - 1, 2):
        even += left[i, k] * right[j, k]
        odd += left[i, k + 1] * right[j, k + 1]
    if (last - first) % 2 == 1:
        even += left[i, last - 1] * right[j, last - 1]
    return even + odd


@helper
def column_dot(matrix: Grid, rows: int, first: int, second: int) -> Lanes:
    """Return matrix[:rows, first] @ matrix[:rows, second]."""
    total = splat(0.0)
    for i in range(rows):
        total += matrix[i, first] * matrix[i, second]
    return total


@helper
def frobenius(left: Grid, right: Grid) -> Lanes:
    """Return the sum of the entrywise products."""
    total = splat(0.0)
    for i in range(left.rows):
        row = splat(0.0)
        for j in range(left.cols):
            row += left[i, j] * right[i, j]
        total += row
    return total


@helper
def subtract_row(
    out: Grid, i: int, scale: Lanes, source: Grid, j: int, first: int, last: int
) -> None:
    """Subtract scale * source[j, first:last] from out[i, first:last]."""
    for k in range(first, last):
        out[i, k] -= scale * source[j, k]


@helper
def multiply(out: Grid, left: Grid, right: Grid) -> None:
    """Set out = left @ right, over the shape of `out` and the columns of `left`.

    It fills two rows by two columns at a time. An odd last row or column is paired with itself.
    """
    for i in range(0, out.rows, 2):
        next_i = min(i + 1, out.rows - 1)
        for j in range(0, out.cols, 2):
            next_j = min(j + 1, out.cols - 1)
            top_left = top_right = bottom_left = bottom_right = splat(0.0)
            for k in range(left.cols):
                top, bottom = left[i, k], left[next_i, k]
                first, second = right[k, j], right[k, next_j]
                top_left += top * first
                top_right += top * second
                bottom_left += bottom * first
                bottom_right += bottom * second
            out[i, j], out[i, next_j] = top_left, top_right
            out[next_i, j], out[next_i, next_j] = bottom_left, bottom_right


@helper
def multiply_lower(out: Grid, left: Grid, right: Grid) -> None:
    """Set out = left @ right, for lower triangles."""
    for i in range(out.rows):
        for j in range(out.cols):
            out[i, j] = 0.0
        for k in range(i + 1):
            subtract_row(out, i, -left[i, k], right, k, 0, k + 1)


@helper
def cholesky(root: Grid, matrix: Grid) -> None:
    """Write the lower triangle of the Cholesky factor; it is not finite where none exists."""
    for j in range(root.rows):
        root[j, j] = sqrt(matrix[j, j] - row_dot(root, j, root, j, 0, j))
        scale = 1.0 / root[j, j]
        for i in range(j + 1, root.rows):
            root[i, j] = (matrix[i, j] - row_dot(root, i, root, j, 0, j)) * scale


@helper
def invert_lower(inverse: Grid, lower: Grid) -> None:
    """Write the lower triangle of the inverse, by back substitution in inverse @ lower = I."""
    for i in range(inverse.rows):
        inverse[i, i] = 1.0 / lower[i, i]
        for j in range(i):
            inverse[i, j] = -inverse[i, i] * lower[i, j]
        for j in range(i - 1, -1, -1):
            inverse[i, j] *= inverse[j, j]
            subtract_row(inverse, i, inverse[i, j], lower, j, 0, j)
