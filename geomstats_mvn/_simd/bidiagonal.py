"""Singular values by Golub and Kahan's method: ten times faster than Jacobi's at size 50.

They are accurate relative to the largest. Vectors are not formed: the rows that the caller
passes along are multiplied by V.
"""

import math

from .jit import helper
from .lanes import Grid, Lanes, bits, maximum, spread, sqrt, where
from .linalg import row_dot, subtract_row

# Two or three sweeps for each value are usual.
_MAX_SWEEPS = 30
# An entry off the diagonal is zero at this size, relative to its neighbours on it.
_NEGLIGIBLE = 1.2e-16


@helper
def _reflection(head: Lanes, tail: Lanes) -> tuple[Lanes, Lanes]:
    """Return what a vector's head becomes, and 2 / |v|², given the squares in its tail."""
    length = sqrt(head * head + tail)
    scale = where(tail > 0.0, 1.0 / (length * (length + abs(head))), 0.0)
    return where(tail > 0.0, where(head < 0.0, length, -length), head), scale


@helper
def bidiagonalise(matrix: Grid, bands: Grid, work: Grid) -> None:
    """Reflect the top square of `matrix` to upper bidiagonal form, and the rows below along.

    The two rows of `bands` get the diagonal and the superdiagonal. `work` is two such rows.
    """
    size = matrix.cols
    for k in range(size):
        work[0, k] = 0.0
    for i in range(1, size):
        subtract_row(work, 0, -matrix[i, 0], matrix, i, 0, size)
    for j in range(size):
        # One row of `work` has the products of column j with all the columns, below row j.
        now, following = j & 1, 1 - (j & 1)
        bands[0, j], scale = _reflection(matrix[j, j], work[now, j])
        if j + 1 == size:
            break
        head = matrix[j, j] - bands[0, j]
        for k in range(j + 1, size):
            work[now, k] = scale * (work[now, k] + head * matrix[j, k])
            matrix[j, k] -= head * work[now, k]
            work[following, k] = 0.0
        tail = row_dot(matrix, j, matrix, j, j + 2, size)
        bands[1, j], scale = _reflection(matrix[j, j + 1], tail)
        matrix[j, j + 1] -= bands[1, j]
        overlap = row_dot(work, now, matrix, j, j + 1, size)
        # Both reflections and the next products take one pass over the matrix.
        for i in range(j + 1, size):
            left = matrix[i, j]
            right = scale * (row_dot(matrix, i, matrix, j, j + 1, size) - left * overlap)
            lead = matrix[i, j + 1] - left * work[now, j + 1] - right * matrix[j, j + 1]
            lead = lead if i > j + 1 else spread(0.0)
            for k in range(j + 1, size):
                entry = matrix[i, k] - left * work[now, k] - right * matrix[j, k]
                matrix[i, k] = entry
                work[following, k] += lead * entry
        for i in range(size, matrix.rows):
            right = scale * row_dot(matrix, i, matrix, j, j + 1, size)
            subtract_row(matrix, i, right, matrix, j, j + 1, size)


@helper
def _split_and_shift(bands: Grid, last: int) -> tuple[int, Lanes]:
    """Zero the negligible entries; return how many remain in play, and Wilkinson's shifts."""
    top = link = bottom = spread(0.0)
    remaining = 0
    for i in range(last):
        live = abs(bands[1, i]) > _NEGLIGIBLE * maximum(abs(bands[0, i]), abs(bands[0, i + 1]))
        bands[1, i] = where(live, bands[1, i], 0.0)
        top, link = where(live, bands[0, i], top), where(live, bands[1, i], link)
        bottom = where(live, bands[0, i + 1], bottom)
        remaining = i + 1 if bits(live) else remaining
    cross, gap = link * bottom, 0.5 * (top * top + link * link - bottom * bottom)
    root = sqrt(gap * gap + cross * cross)
    change = cross * cross / (gap + where(gap < 0.0, -root, root))
    return remaining, bottom * bottom - where(root > 0.0, change, 0.0)


@helper
def _rotation(kept: Lanes, removed: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the cosine, the sine and the kept entry; exactly the identity for a zero."""
    length = sqrt(kept * kept + removed * removed)
    scale, turn = 1.0 / length, (abs(removed) > 0.0) & (length > 0.0)
    return (
        where(turn, kept * scale, 1.0),
        where(turn, removed * scale, 0.0),
        where(turn, length, kept),
    )


@helper
def diagonalise(bands: Grid, carried: Grid, turns: Grid) -> None:
    """Leave the singular values in bands[0], and multiply `carried` by V.

    Each lane deflates at its own pace. `turns` is scratch, two rows like those of `bands`.
    """
    last = bands.cols - 1
    for _ in range(_MAX_SWEEPS * bands.cols):
        last, shift = _split_and_shift(bands, last)
        if last == 0:
            break
        kept = sine = spread(0.0)
        cosine, diagonal, chasing = spread(1.0), bands[0, 0], spread(0.0) > 0.0
        for i in range(last):
            # After a zero, the next block starts a bulge of its own.
            link, below = cosine * bands[1, i], bands[0, i + 1]
            bulge = where(chasing, sine * bands[1, i], diagonal * link)
            cosine, sine, kept = _rotation(where(chasing, kept, diagonal * diagonal - shift), bulge)
            if i > 0:
                bands[1, i - 1] = where(chasing, kept, 0.0)
            chasing, turns[0, i], turns[1, i] = abs(bands[1, i]) > 0.0, cosine, sine
            kept, link = cosine * diagonal + sine * link, cosine * link - sine * diagonal
            bulge, below = sine * below, cosine * below
            cosine, sine, bands[0, i] = _rotation(kept, bulge)
            kept, diagonal = cosine * link + sine * below, cosine * below - sine * link
        bands[0, last], bands[1, last - 1] = diagonal, kept
        _turn_rows(carried, turns, last)
    for i in range(bands.cols):
        bands[0, i] = abs(bands[0, i])
    for i in range(last):
        bands[0, i] = where(bands[1, i] == 0.0, bands[0, i], math.nan)


@helper
def _turn_rows(rows: Grid, turns: Grid, count: int) -> None:
    """Apply a sweep's rotations, to two rows at a time; an odd last row stands for both."""
    for upper in range(0, rows.rows, 2):
        lower = min(upper + 1, rows.rows - 1)
        a, b = rows[upper, 0], rows[lower, 0]
        for i in range(count):
            cosine, sine, c, d = turns[0, i], turns[1, i], rows[upper, i + 1], rows[lower, i + 1]
            rows[upper, i], rows[lower, i] = sine * c + cosine * a, sine * d + cosine * b
            a, b = cosine * c - sine * a, cosine * d - sine * b
        rows[upper, count], rows[lower, count] = a, b
