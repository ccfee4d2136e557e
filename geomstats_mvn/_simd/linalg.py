"""Dense linear algebra on grids."""

from .jit import helper
from .lanes import Grid, Lanes, Mask, spread, sqrt, where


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
def row_dot(left: Grid, i: int, right: Grid, j: int, first: int, last: int) -> Lanes:
    """Return left[i, first:last] @ right[j, first:last]."""
    even = odd = spread(0.0)  # Two sums hide the latency of an addition.
    for k in range(first, last - 1, 2):
        even += left[i, k] * right[j, k]
        odd += left[i, k + 1] * right[j, k + 1]
    if (last - first) & 1:
        even += left[i, last - 1] * right[j, last - 1]
    return even + odd


@helper
def subtract_row(
    out: Grid, i: int, scale: Lanes, source: Grid, j: int, first: int, last: int
) -> None:
    """Subtract scale * source[j, first:last] from out[i, first:last]."""
    for k in range(first, last):
        out[i, k] -= scale * source[j, k]


@helper
def cholesky(root: Grid, matrix: Grid) -> None:
    """Write the lower triangle of the factor; it is not finite where none exists."""
    for j in range(root.rows):
        root[j, j] = sqrt(matrix[j, j] - row_dot(root, j, root, j, 0, j))
        scale = 1.0 / root[j, j]
        for i in range(j + 1, root.rows):
            root[i, j] = (matrix[i, j] - row_dot(root, i, root, j, 0, j)) * scale


@helper
def invert_lower(inverse: Grid, lower: Grid) -> None:
    """Write the lower triangle of the inverse."""
    for i in range(inverse.rows):
        inverse[i, i] = 1.0 / lower[i, i]
        for j in range(i):
            inverse[i, j] = -inverse[i, i] * lower[i, j]
        for j in range(i - 1, -1, -1):
            inverse[i, j] *= inverse[j, j]
            subtract_row(inverse, i, inverse[i, j], lower, j, 0, j)


@helper
def multiply_lower(out: Grid, left: Grid, right: Grid) -> None:
    """Set out = left @ right, for lower triangles."""
    for i in range(out.rows):
        for j in range(out.cols):
            out[i, j] = 0.0
        for k in range(i + 1):
            subtract_row(out, i, -left[i, k], right, k, 0, k + 1)


@helper
def column_dot(matrix: Grid, rows: int, first: int, second: int) -> Lanes:
    """Return the dot product of the tops of two columns."""
    total = spread(0.0)
    for i in range(rows):
        total += matrix[i, first] * matrix[i, second]
    return total
