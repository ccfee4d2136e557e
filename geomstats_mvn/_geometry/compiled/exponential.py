"""The compiled twin of `flow` and `exponential` in `_geometry.exponential`.

One kernel serves both. Its SVD is by Jacobi rotations, so the rates come in no order. Its QR
decomposition is by modified Gram-Schmidt, whose triangle is as accurate as Householder's.
"""

import numpy as np

from ..._simd.elementary import exp
from ..._simd.jacobi import complete_basis, jacobi
from ..._simd.jit import helper, kernel
from ..._simd.lanes import N_LANES, Grid, Lanes, sqrt, where
from ..._simd.linalg import (
    copy_grid,
    invert_lower,
    multiply,
    row_dot,
    set_scaled_identity,
    subtract_row,
    symmetrize,
)
from ..._simd.memory import (
    array_rows,
    kernel_array,
    load_rows,
    new_grid,
    open_arena,
    scratch,
    square_view,
    store_rows,
    subgrid,
)
from .. import exponential as numpy_twin
from ..exponential import MAX_SINGLE_RATE, Flow
from ..layout import SQRT2, Array, broadcast_rows, sample_dim_of
from .frame import NO_MATRICES, NO_ROWS

SCRATCH_MATRICES = 14
# The kernel's arguments from `means` to `end_rights`, for a call that wants only the points.
NO_FLOW = (NO_ROWS, *[NO_MATRICES] * 6)


def flow(velocity: Array, times: Array, with_derivative: bool = True) -> Flow:
    """Follow flat velocities [n or 1, d + d²] for times [n], in one piece.

    Unless `with_derivative` is set, the four arrays of singular vectors have no rows.
    """
    n, d = len(times), sample_dim_of(velocity.shape[1])
    n_wanted = n if with_derivative else 0
    result = Flow(
        rates=np.empty((n, d)),
        mean=np.empty((n, d)),
        root=np.empty((n, d, d)),
        turn=np.empty((n, d, d)),
        left=np.empty((n_wanted, d + 1, d + 1)),
        right=np.empty((n_wanted, d, d)),
        end_left=np.empty((n_wanted, d + 1, d + 1)),
        end_right=np.empty((n_wanted, d, d)),
    )
    bases, frames, points = NO_ROWS, NO_MATRICES, NO_ROWS
    space = scratch(d, SCRATCH_MATRICES)
    flow_kernel(kernel_array(velocity), kernel_array(times), bases, frames, points, *result, space)
    return result


def exponential(base: Array, frame: Array, velocity: Array, times: Array) -> Array:
    """Return the flat points at times [n], for velocities given in frames at flat points."""
    n, d = len(times), frame.shape[-1]
    points, rates = np.empty((n, d + d * d)), np.empty((n, d))
    space = scratch(d, SCRATCH_MATRICES)
    flow_kernel(
        kernel_array(velocity),
        kernel_array(times),
        kernel_array(base),
        kernel_array(frame),
        points,
        rates,
        *NO_FLOW,
        space,
    )
    if rates.max() <= MAX_SINGLE_RATE:
        return points

    # The rare geodesics that must go in pieces, or whose rates are NaN, are left to NumPy.
    fast = np.flatnonzero(~(rates.max(axis=-1) <= MAX_SINGLE_RATE))
    points[fast] = numpy_twin.exponential(
        broadcast_rows(base, fast),
        broadcast_rows(frame, fast),
        broadcast_rows(velocity, fast),
        times[fast],
    )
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
    """Follow the velocities for the times. Fill `rates`, and whichever other results have rows.

    Those are either `points`, placed in the `frames` at the base points `bases`, or the other
    fields of a `Flow`, from `means` on.
    """
    wants_points = len(points) > 0
    wants_derivative = len(lefts) > 0
    one_velocity = len(velocities) == 1

    d = rates.shape[1]
    arena = open_arena(array_rows(space))
    flat, time = new_grid(arena, d + d * d, 1), new_grid(arena, 1, 1)
    # These two are worked on by columns, so their columns are made contiguous.
    stacked = new_grid(arena, d, 2 * d + 1).T  # The generator's block, above the right vectors.
    tall = new_grid(arena, d + 1, 2 * d + 1).T  # Hᵀ, and then its orthogonal factor.
    left, right = new_grid(arena, d + 1, d + 1), subgrid(stacked, d + 1, d, d)
    # The rates for unit time, and for the given time.
    unit_rate, rate = new_grid(arena, d, 1), new_grid(arena, d, 1)
    upper, root_transposed = new_grid(arena, d + 1, d + 1), new_grid(arena, d, d)
    root = root_transposed.T
    whitened_mean = subgrid(upper.T, d, 1, d).T  # P⁻¹μ, in the last column of the triangle.
    frame = end_right = new_grid(arena, d, d)  # A call needs only one of the two.
    matrix, column, rotations = (
        new_grid(arena, d, d),
        new_grid(arena, d + 1, 1),
        new_grid(arena, d, 2),
    )

    for first in range(0, len(times), N_LANES):
        if first == 0 or not one_velocity:
            load_rows(flat, array_rows(velocities), first)
            _write_generator_block(stacked, flat)
            set_scaled_identity(right, 1.0)
            jacobi(stacked, d + 1, unit_rate, rotations)
            complete_basis(left, stacked, column)

        load_rows(time, array_rows(times), first)
        sign = where(time[0] < 0.0, -1.0, 1.0)
        for i in range(d):
            rate[i] = abs(time[0]) * unit_rate[i]
        store_rows(rate, array_rows(rates), first)

        _half_exponential(tall.T, left, right, rate, sign)
        _orthogonalise(tall, upper)
        invert_lower(root_transposed, upper.T)

        if wants_points:
            load_rows(flat, array_rows(bases), first)
            load_rows(frame, array_rows(frames), first)
            multiply(matrix, frame, root)
            _move_point(flat, matrix, whitened_mean, column)
            store_rows(flat, array_rows(points), first)
            continue

        # Only a dense grid can be stored, so each result passes through one.
        copy_grid(matrix, root)
        store_rows(matrix, array_rows(roots), first)
        multiply(subgrid(column, 0, d, 1), root, whitened_mean)
        store_rows(column, array_rows(means), first)
        _normalise_columns(tall, upper)
        _write_end_right(end_right, tall)
        multiply(matrix, end_right, right.T)
        store_rows(matrix, array_rows(turns), first)

        if wants_derivative:
            store_rows(end_right, array_rows(end_rights), first)
            copy_grid(matrix, right)
            store_rows(matrix, array_rows(rights), first)
            larger_matrix = upper  # The triangle has served.
            _write_end_left(larger_matrix, tall)
            store_rows(larger_matrix, array_rows(end_lefts), first)
            _write_signed_left(larger_matrix, left, sign)
            store_rows(larger_matrix, array_rows(lefts), first)


@helper
def _write_generator_block(out: Grid, velocity: Grid) -> None:
    """Write -B above √2 xᵀ, in the top d + 1 rows."""
    d = out.cols
    stretch = square_view(velocity, d, d)
    for j in range(d):
        for i in range(d):
            out[i, j] = -stretch[i, j]
        out[d, j] = SQRT2 * velocity[j]


@helper
def _half_exponential(half: Grid, left: Grid, right: Grid, rate: Grid, sign: Lanes) -> None:
    """Write H [d + 1, 2d + 1], for the velocity times `sign`."""
    d = right.rows
    for k in range(d):
        growing, shrinking = k, d + 1 + k  # The columns for the eigenvalues ±rate[k].
        grow = exp(0.5 * rate[k])
        shrink = 1.0 / grow
        for i in range(d):
            half[i, growing] = 0.5 * grow * (sign * left[i, k] + right[i, k])
            half[i, shrinking] = 0.5 * shrink * (sign * left[i, k] - right[i, k])
        last = sign * left[d, k] / SQRT2
        half[d, growing] = grow * last
        half[d, shrinking] = shrink * last
    for i in range(d):
        half[i, d] = left[i, d] / SQRT2
    half[d, d] = left[d, d]


@helper
def _orthogonalise(tall: Grid, upper: Grid) -> None:
    """Write the triangle of the QR decomposition, and leave the columns of `tall` orthogonal.

    They are not scaled to unit norm, since a call for points has no use for them.
    """
    columns = tall.T
    for j in range(tall.cols):
        upper[j, j] = sqrt(row_dot(columns, j, columns, j, 0, tall.rows))
        scale = 1.0 / upper[j, j]
        for k in range(j + 1, tall.cols):
            upper[j, k] = row_dot(columns, j, columns, k, 0, tall.rows) * scale
            subtract_row(columns, k, upper[j, k] * scale, columns, j, 0, tall.rows)


@helper
def _normalise_columns(tall: Grid, upper: Grid) -> None:
    """Finish the orthogonal factor that `_orthogonalise` began."""
    for j in range(tall.cols):
        scale = 1.0 / upper[j, j]
        for i in range(tall.rows):
            tall[i, j] *= scale


@helper
def _move_point(point: Grid, root: Grid, whitened_mean: Grid, column: Grid) -> None:
    """Give a flat point the covariance root rootᵀ, and add root @ whitened_mean to its mean."""
    d = root.rows
    cov = square_view(point, d, d)
    multiply(cov, root, root.T)
    symmetrize(cov)
    multiply(subgrid(column, 0, d, 1), root, whitened_mean)
    for i in range(d):
        point[i] += column[i]


@helper
def _write_end_right(out: Grid, orthogonal: Grid) -> None:
    """Write the right singular vectors on arrival, as the twin's `_end_bases` finds them."""
    d = out.rows
    for i in range(d):
        for j in range(d):
            out[i, j] = orthogonal[j, i] - orthogonal[d + 1 + j, i]


@helper
def _write_end_left(out: Grid, orthogonal: Grid) -> None:
    """Write the left singular vectors on arrival, likewise."""
    d = out.rows - 1
    for i in range(d + 1):
        scale = 1.0 if i < d else 1 / SQRT2
        for j in range(d):
            out[i, j] = scale * (orthogonal[j, i] + orthogonal[d + 1 + j, i])
        out[i, d] = (scale * SQRT2) * orthogonal[d, i]


@helper
def _write_signed_left(out: Grid, left: Grid, sign: Lanes) -> None:
    """Write the left singular vectors of the velocity times `sign`."""
    d = out.rows - 1
    for i in range(d + 1):
        for j in range(d):
            out[i, j] = sign * left[i, j]
        out[i, d] = left[i, d]
