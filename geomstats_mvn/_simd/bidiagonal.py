"""Singular values by way of a bidiagonal matrix: ten times faster than `jacobi` at d = 50.

1. Householder reflections from the left and the right make the matrix upper bidiagonal, as in
   Golub and Kahan (1965).
2. Implicitly shifted QR sweeps drive its superdiagonal to zero, as in Golub and Reinsch (1970).

The values are accurate relative to the largest. In A = U diag(s) Vᵀ, neither U nor V is formed.
Instead, any rows that the caller passes along are multiplied by V.

A bidiagonal matrix is held as `bands` [2, d]: its diagonal in row 0, and its superdiagonal in
row 1. An entry of the superdiagonal is called a link.
"""

import math

from .jit import helper
from .lanes import Grid, Lanes, any_lane, maximum, no_lane, splat, sqrt, where
from .linalg import row_dot, subtract_row

# The rows of `bands`, and those of `turns`.
_DIAGONAL, _ABOVE = range(2)
_COSINE, _SINE = range(2)

# A lane that needs more sweeps than this for each value gets NaN. Two or three are usual, so it is
# a choice that only guards against an endless loop.
_MAX_SWEEPS = 30
# An entry above the diagonal counts as zero below this share of its larger neighbour on the
# diagonal. It is derived: about EPS / 2, the neighbour's own rounding.
_NEGLIGIBLE = 1.2e-16


@helper
def bidiagonalise(matrix: Grid, bands: Grid, work: Grid) -> None:
    """Write the bidiagonal form of the top square of `matrix`, which is overwritten.

    The rows below the square get the reflections from the right. `work` is scratch, [2, d].

    Step j clears column j by I - τ u uᵀ on the left, and then row j by I - ρ v vᵀ on the right.
    What remains of the matrix M becomes M - u wᵀ - r vᵀ, with w = τ Mᵀu and r = ρ (M v - u wᵀv).
    That takes one pass over M, which also gathers the products that the next step needs for its w.
    """
    d = matrix.cols
    for k in range(d):
        work[0, k] = 0.0
    for i in range(1, d):
        subtract_row(work, 0, -matrix[i, 0], matrix, i, 0, d)

    for j in range(d):
        # The two rows of `work` take turns. This step's holds the products of column j with
        # every column, over the rows below j.
        now, following = j % 2, (j + 1) % 2
        bands[_DIAGONAL, j], tau = _householder(matrix[j, j], work[now, j])
        if j == d - 1:
            break  # The last row has nothing to clear.

        # u is `u_head` above the rest of column j. Turn the products into w, and reflect row j.
        u_head = matrix[j, j] - bands[_DIAGONAL, j]
        for k in range(j + 1, d):
            work[now, k] = tau * (work[now, k] + u_head * matrix[j, k])
            matrix[j, k] -= u_head * work[now, k]
            work[following, k] = 0.0

        # v takes the place of row j, to the right of the diagonal.
        tail_squares = row_dot(matrix, j, matrix, j, j + 2, d)
        bands[_ABOVE, j], rho = _householder(matrix[j, j + 1], tail_squares)
        matrix[j, j + 1] -= bands[_ABOVE, j]
        w_dot_v = row_dot(work, now, matrix, j, j + 1, d)

        for i in range(j + 1, d):
            u = matrix[i, j]
            r = rho * (row_dot(matrix, i, matrix, j, j + 1, d) - u * w_dot_v)
            next_u = matrix[i, j + 1] - u * work[now, j + 1] - r * matrix[j, j + 1]
            if i == j + 1:
                next_u = splat(0.0)  # The next step's own row is not among its products.
            for k in range(j + 1, d):
                entry = matrix[i, k] - u * work[now, k] - r * matrix[j, k]
                matrix[i, k] = entry
                work[following, k] += next_u * entry

        for i in range(d, matrix.rows):
            r = rho * row_dot(matrix, i, matrix, j, j + 1, d)
            subtract_row(matrix, i, r, matrix, j, j + 1, d)


@helper
def _householder(head: Lanes, tail_squares: Lanes) -> tuple[Lanes, Lanes]:
    """Find the reflection I - τ u uᵀ that clears all of a vector but its first entry, the head.

    Returns the new head and τ. The vector u is the given one, less the new head in its first entry.
    Where the tail is zero already, τ is zero.
    """
    norm = sqrt(head * head + tail_squares)
    reflects = tail_squares > 0.0
    new_head = where(head < 0.0, norm, -norm)  # With this sign, nothing cancels in u.
    tau = 1.0 / (norm * (norm + abs(head)))
    return where(reflects, new_head, head), where(reflects, tau, 0.0)


@helper
def diagonalise(bands: Grid, carried: Grid, turns: Grid) -> None:
    """Leave the singular values on the diagonal of `bands`, in no order; multiply `carried` by V.

    `turns` is scratch, [2, d].

    A zero above the diagonal splits the matrix into parts. The textbook sweeps only the last part,
    but each lane has its zeros in other places. So here a sweep goes through all the parts.
    """
    n_links = bands.cols - 1  # Past this many entries, the superdiagonal is zero in every lane.
    for _ in range(_MAX_SWEEPS * bands.cols):
        n_links, shift = _deflate(bands, n_links)
        if n_links == 0:
            break  # Every lane is diagonal.
        _chase_bulge(bands, n_links, shift, turns)
        _rotate_columns(carried, turns, n_links)

    for i in range(bands.cols):
        bands[_DIAGONAL, i] = abs(bands[_DIAGONAL, i])
    for i in range(n_links):  # None are left unless the sweeps ran out.
        bands[_DIAGONAL, i] = where(bands[_ABOVE, i] == 0.0, bands[_DIAGONAL, i], math.nan)


@helper
def _deflate(bands: Grid, n_links: int) -> tuple[int, Lanes]:
    """Zero the negligible entries above the diagonal; return the new `n_links`, and the shifts.

    A lane's shift is Wilkinson's. For the last part B = [[top, link], [0, bottom]] that is not yet
    diagonal, it is the eigenvalue of B Bᵀ that is nearer to bottom².
    """
    top = link = bottom = splat(0.0)
    n_live = 0
    for i in range(n_links):
        neighbour = maximum(abs(bands[_DIAGONAL, i]), abs(bands[_DIAGONAL, i + 1]))
        live = abs(bands[_ABOVE, i]) > _NEGLIGIBLE * neighbour
        bands[_ABOVE, i] = where(live, bands[_ABOVE, i], 0.0)
        top = where(live, bands[_DIAGONAL, i], top)
        link = where(live, bands[_ABOVE, i], link)
        bottom = where(live, bands[_DIAGONAL, i + 1], bottom)
        if any_lane(live):
            n_live = i + 1

    off_diagonal = link * bottom
    half_gap = 0.5 * (top * top + link * link - bottom * bottom)
    radius = sqrt(half_gap * half_gap + off_diagonal * off_diagonal)
    change = off_diagonal * off_diagonal / (half_gap + where(half_gap < 0.0, -radius, radius))
    return n_live, bottom * bottom - where(radius > 0.0, change, 0.0)


@helper
def _chase_bulge(bands: Grid, n_links: int, shift: Lanes, turns: Grid) -> None:
    """Make one QR sweep, and keep its rotations of the columns in `turns`.

    The shift decides the first rotation of each part. That makes a bulge: one entry outside the
    two bands. Each later rotation clears the bulge and makes another, further down.
    """
    # Each round works on [[diagonal, link], [bulge, next_diagonal]], in rows and columns i, i + 1.
    diagonal = bands[_DIAGONAL, 0]
    previous_link = splat(0.0)
    row_cosine, row_sine = splat(1.0), splat(0.0)
    chasing = no_lane()  # Whether a bulge comes from row i - 1, or else a new part begins here.
    for i in range(n_links):
        # Finish the last round's rotation of rows, in column i + 1.
        link = row_cosine * bands[_ABOVE, i]
        bulge = row_sine * bands[_ABOVE, i]
        next_diagonal = bands[_DIAGONAL, i + 1]

        # Rotate the two columns: to clear that bulge, or as the shift says.
        kept = where(chasing, previous_link, diagonal * diagonal - shift)
        cleared = where(chasing, bulge, diagonal * link)
        cosine, sine, kept = _givens_rotation(kept, cleared)
        if i > 0:
            bands[_ABOVE, i - 1] = where(chasing, kept, 0.0)
        turns[_COSINE, i], turns[_SINE, i] = cosine, sine
        diagonal, link = cosine * diagonal + sine * link, cosine * link - sine * diagonal
        bulge, next_diagonal = sine * next_diagonal, cosine * next_diagonal

        # Rotate the two rows, to clear the new bulge below the diagonal.
        row_cosine, row_sine, bands[_DIAGONAL, i] = _givens_rotation(diagonal, bulge)
        previous_link = row_cosine * link + row_sine * next_diagonal
        diagonal = row_cosine * next_diagonal - row_sine * link
        chasing = abs(bands[_ABOVE, i]) > 0.0
    bands[_DIAGONAL, n_links] = diagonal
    bands[_ABOVE, n_links - 1] = previous_link


@helper
def _givens_rotation(kept: Lanes, cleared: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the cosine and the sine that turn (kept, cleared) into (r, 0), and r.

    Where there is nothing to clear, the rotation is exactly the identity.
    """
    norm = sqrt(kept * kept + cleared * cleared)
    scale = 1.0 / norm
    rotates = (abs(cleared) > 0.0) & (norm > 0.0)
    return (
        where(rotates, kept * scale, 1.0),
        where(rotates, cleared * scale, 0.0),
        where(rotates, norm, kept),
    )


@helper
def _rotate_columns(matrix: Grid, turns: Grid, n_turns: int) -> None:
    """Apply a sweep's rotations to the columns 0 and 1, then 1 and 2, and so on.

    Two rows go at a time, for speed. An odd last row is paired with itself.
    """
    for upper in range(0, matrix.rows, 2):
        lower = min(upper + 1, matrix.rows - 1)
        upper_left, lower_left = matrix[upper, 0], matrix[lower, 0]
        for i in range(n_turns):
            cosine, sine = turns[_COSINE, i], turns[_SINE, i]
            upper_right, lower_right = matrix[upper, i + 1], matrix[lower, i + 1]
            matrix[upper, i] = sine * upper_right + cosine * upper_left
            matrix[lower, i] = sine * lower_right + cosine * lower_left
            upper_left = cosine * upper_right - sine * upper_left
            lower_left = cosine * lower_right - sine * lower_left
        matrix[upper, n_turns], matrix[lower, n_turns] = upper_left, lower_left
