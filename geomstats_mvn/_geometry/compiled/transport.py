"""The compiled twin of `_geometry.transport`, whose notation it keeps.

A lane carries just one vector a, beside its velocity y. So m vectors on one geodesic take m lanes,
each of which finds y for itself.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._simd.elementary import exp, log
from ..._simd.jit import helper, kernel
from ..._simd.lanes import (
    CELL_BYTES,
    N_LANES,
    Grid,
    Lanes,
    any_lane,
    grid_at,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)
from ..._simd.linalg import frobenius, multiply, row_dot, set_scaled_identity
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
from ..._work import checkpoint
from ..exponential import MAX_RATE
from ..layout import Array, sample_dim_of
from ..transport import LEAST_STEP, MAX_STEP, ORDER, TRUNCATION, Carried, outside_rows
from .frame import NO_MATRICES

# Ctrl-C must wait for a call of the kernel to return, so a batch is cut into several calls. Eight
# vectors count as (d + 8)² of work, and a call gets this much. Less would add overhead. A choice.
_WORK_IN_CALL = 20_000
_N_TERMS = ORDER + 1


def transport(velocity: Array, vectors: Array, with_outside: bool = False) -> Carried:
    """Carry m vectors [n, m, d + d²] along each geodesic [n, d + d²], for unit time."""
    n, m, length = vectors.shape
    d = sample_dim_of(length)
    outside = np.empty((n, outside_rows(d, with_outside), d + 1))
    if m == 1:
        return Carried(_carry_rows(velocity, vectors[:, 0], outside)[:, None], outside)

    if with_outside:
        # It is needed once for each geodesic, so it gets a call of its own, with any vector.
        _carry_rows(velocity, velocity, outside)
    velocity_of_row = velocity if n == 1 else velocity.repeat(m, axis=0)
    carried = _carry_rows(velocity_of_row, vectors.reshape(n * m, length), NO_MATRICES)
    return Carried(carried.reshape(n, m, length), outside)


def _carry_rows(velocity: Array, vector: Array, outside: Array) -> Array:
    """Return vectors [n, d + d²] carried along velocities [n or 1, d + d²], and fill `outside`."""
    d = sample_dim_of(vector.shape[1])
    carried = np.empty(vector.shape)
    # Beside four matrices, there are four grids with a row for each term, and four of term by term.
    space = scratch(d, matrices=4, cells=4 * _N_TERMS * (d + 1) + 4 * _N_TERMS**2)
    rows_in_call = N_LANES * max(1, _WORK_IN_CALL // (d + 8) ** 2)
    for first in range(0, len(vector), rows_in_call):
        checkpoint()
        rows = slice(first, first + rows_in_call)
        along = velocity if len(velocity) == 1 else velocity[rows]
        transport_kernel(
            kernel_array(along), kernel_array(vector[rows]), carried[rows], outside[rows], space
        )
    return carried


class _Series(NamedTuple):
    """The Taylor series of the shift of a vector a, with the sums that its recurrence keeps."""

    terms: Grid  # [ORDER + 1, d]: row k is aₖ
    overlaps: Grid  # [ORDER, ORDER]: aᵢ · yⱼ stands at [i + j, i], and zero above the diagonal
    memory: Grid  # [ORDER, ORDER]: cₖₚ(a) stands at [k, p]


@kernel
def transport_kernel(
    velocities: Array, vectors: Array, end_vectors: Array, outsides: Array, space: Array
) -> None:
    """Fill `end_vectors`, and also `outsides` unless it is empty."""
    with_outside = outsides.size > 0
    d = int(math.sqrt(vectors.shape[1]))  # A row has d + d² numbers.
    arena = open_arena(array_rows(space))
    velocity, vector = new_grid(arena, d + d * d, 1), new_grid(arena, d + d * d, 1)
    shift, stretch = subgrid(velocity, 0, d, 1), square_view(velocity, d, d)
    outside = new_grid(arena, d + 1 if with_outside else 0, d + 1)
    y, a = _new_series(arena, d), _new_series(arena, d)
    outside_terms = new_grid(arena, _N_TERMS, d + 1)
    moments, integrals = new_grid(arena, _N_TERMS, d), new_grid(arena, 2 * _N_TERMS, 1)
    work = new_grid(arena, d + 1, d)
    reciprocals = new_grid(arena, _N_TERMS, 1)  # Entry k is 1 / (k + 1), since dividing is slow.
    for k in range(_N_TERMS):
        reciprocals[k] = 1.0 / (k + 1)

    for first in range(0, len(vectors), N_LANES):
        load_rows(velocity, array_rows(velocities), first)
        load_rows(vector, array_rows(vectors), first)
        set_scaled_identity(outside, 1.0)

        # Go at unit speed, for a time that is the geodesic's length.
        speed = sqrt(frobenius(shift, shift) + 0.5 * frobenius(stretch, stretch))
        in_range = speed <= MAX_RATE
        remaining = where(in_range, speed, 0.0)
        scale = where(remaining > 0.0, 1.0 / speed, 0.0)
        for k in range(d + d * d):
            velocity[k] *= scale
            vector[k] = where(in_range, vector[k], math.nan)

        # A lane that has arrived takes steps of length zero.
        while any_lane(remaining > 0.0):
            _expand_series(y, a, velocity, vector, reciprocals)
            length = minimum(_allowed_step(y.terms, stretch), remaining)
            remaining -= length
            _write_moments(moments, y.terms, length, reciprocals, integrals)
            _move_vector(velocity, y.terms, moments, length, work)
            _move_vector(vector, a.terms, moments, length, work)
            if with_outside:
                _expand_outside(outside_terms, outside, y, reciprocals)
                _move_outside(outside, outside_terms, moments, length, work)

        store_rows(vector, array_rows(end_vectors), first)
        if with_outside:
            store_rows(outside, array_rows(outsides), first)


@helper
def _new_series(arena: int, d: int) -> _Series:
    return _Series(
        new_grid(arena, _N_TERMS, d), new_grid(arena, ORDER, ORDER), new_grid(arena, ORDER, ORDER)
    )


@helper
def _expand_series(y: _Series, a: _Series, velocity: Grid, vector: Grid, reciprocals: Grid) -> None:
    """Fill the series of the flat velocity and of the flat vector, by the twin's recurrence.

    Each of its three stages works on both series, and on two entries of each. Those four sums
    keep the processor busy, as in `_simd.linalg`. As helpers of their own, the stages were
    measured to slow transport by a tenth up to d = 3.
    """
    d = y.terms.cols
    big_y, big_a = square_view(velocity, d, d), square_view(vector, d, d)
    for axis in range(d):
        y.terms[0, axis] = velocity[axis]
        a.terms[0, axis] = vector[axis]

    for k in range(ORDER):
        # The new overlaps yᵢ · yⱼ and aᵢ · yⱼ, which have i + j = k - 1.
        for i in range(0, k, 2):
            next_i = min(i + 1, k - 1)
            of_y = of_a = next_of_y = next_of_a = splat(0.0)
            for axis in range(d):
                y_j, next_y_j = y.terms[k - 1 - i, axis], y.terms[k - 1 - next_i, axis]
                of_y += y.terms[i, axis] * y_j
                of_a += a.terms[i, axis] * y_j
                next_of_y += y.terms[next_i, axis] * next_y_j
                next_of_a += a.terms[next_i, axis] * next_y_j
            y.overlaps[k - 1, i], y.overlaps[k - 1, next_i] = of_y, next_of_y
            a.overlaps[k - 1, i], a.overlaps[k - 1, next_i] = of_a, next_of_a

        # The memory cₖₚ(y) and cₖₚ(a). If k is odd, this also writes p = k, which is never read.
        for p in range(0, k, 2):
            row = k - 1 - p
            next_row = max(row - 1, 0)  # It is shorter by one, and a zero fills the gap.
            of_y = of_a = next_of_y = next_of_a = splat(0.0)
            for i in range(row + 1):
                reciprocal, next_reciprocal = reciprocals[p + i], reciprocals[p + i + 1]
                of_y += y.overlaps[row, i] * reciprocal
                of_a += a.overlaps[row, i] * reciprocal
                next_of_y += y.overlaps[next_row, i] * next_reciprocal
                next_of_a += a.overlaps[next_row, i] * next_reciprocal
            y.memory[k, p], y.memory[k, p + 1] = of_y, next_of_y
            a.memory[k, p], a.memory[k, p + 1] = of_a, next_of_a

        # The terms yₖ₊₁ and aₖ₊₁.
        scale = 0.5 * reciprocals[k]
        for axis in range(0, d, 2):
            next_axis = min(axis + 1, d - 1)
            of_y = of_a = next_of_y = next_of_a = splat(0.0)
            for p in range(k):
                c_y, half_c_a = y.memory[k, p], 0.5 * a.memory[k, p]
                y_p, next_y_p = y.terms[p, axis], y.terms[p, next_axis]
                of_y -= c_y * y_p
                next_of_y -= c_y * next_y_p
                of_a -= (0.5 * c_y) * a.terms[p, axis] + half_c_a * y_p
                next_of_a -= (0.5 * c_y) * a.terms[p, next_axis] + half_c_a * next_y_p
            for j in range(d):
                y_k = y.terms[k, j]
                of_y += big_y[axis, j] * y_k
                of_a += big_a[axis, j] * y_k
                next_of_y += big_y[next_axis, j] * y_k
                next_of_a += big_a[next_axis, j] * y_k
            y.terms[k + 1, axis], y.terms[k + 1, next_axis] = scale * of_y, scale * next_of_y
            a.terms[k + 1, axis], a.terms[k + 1, next_axis] = scale * of_a, scale * next_of_a


@helper
def _allowed_step(y_terms: Grid, stretch: Grid) -> Lanes:
    """Return the length of a step, by the rule of the twin's `_choose_step`."""
    first_term = last_terms = eigenvalue_bound = splat(0.0)
    for i in range(y_terms.cols):
        first_term = maximum(abs(y_terms[0, i]), first_term)
        last_two = maximum(abs(y_terms[ORDER - 1, i]), abs(y_terms[ORDER, i]))
        last_terms = maximum(last_two, last_terms)
        row_sum = splat(0.0)
        for j in range(y_terms.cols):
            row_sum += abs(stretch[i, j])
        eigenvalue_bound = maximum(row_sum, eigenvalue_bound)
    accurate = exp(log(TRUNCATION * (first_term / last_terms)) / ORDER)
    accurate = where(last_terms > 0.0, accurate, math.inf)
    return maximum(minimum(accurate, MAX_STEP / eigenvalue_bound), LEAST_STEP)


@helper
def _write_moments(
    moments: Grid, y_terms: Grid, length: Lanes, reciprocals: Grid, integrals: Grid
) -> None:
    """Write the integrals of tᵖ y over the step, which are Σᵢ yᵢ ∫ tᵖ⁺ⁱ dt.

    `integrals` [2 (ORDER + 1)] is scratch, for those of the powers of t. Its second half stays
    zero, which drops the powers past ORDER.
    """
    power = length
    for k in range(_N_TERMS):
        integrals[k] = power * reciprocals[k]
        power *= length
    # A step along a row or down a column is one cell, so [p, i] is integrals[p + i].
    by_sum_of_indices = grid_at(integrals.address, _N_TERMS, _N_TERMS, CELL_BYTES, CELL_BYTES)
    multiply(moments, by_sum_of_indices, y_terms)


@helper
def _sum_series(out: Grid, terms: Grid, time: Lanes) -> None:
    """Write the value of a series down the first column of `out`, by Horner's rule."""
    for i in range(terms.cols):
        out[i] = terms[ORDER, i]
    for k in range(ORDER - 1, -1, -1):
        for i in range(terms.cols):
            out[i] = out[i] * time + terms[k, i]


@helper
def _move_vector(flat: Grid, terms: Grid, moments: Grid, length: Lanes, work: Grid) -> None:
    """Move a flat vector to the end of the step."""
    d = terms.cols
    _sum_series(flat, terms, length)
    swept = subgrid(work, 0, d, d)  # The integral of a yᵀ.
    multiply(swept, terms.T, moments)
    stretch = square_view(flat, d, d)
    for i in range(d):
        for j in range(i + 1):
            stretch[i, j] = stretch[j, i] = stretch[i, j] - 0.5 * (swept[i, j] + swept[j, i])


@helper
def _expand_outside(terms: Grid, outside: Grid, y: _Series, reciprocals: Grid) -> None:
    """Fill the series of the first column of the rows [a, C] in `outside`."""
    n_rows, d = outside.rows, y.terms.cols
    for i in range(n_rows):
        terms[0, i] = outside[i, 0]
    # Row k + 1 starts as C yₖ.
    coupling_transposed = subgrid(outside.T, 1, d, n_rows)
    multiply(subgrid(terms, 1, ORDER, n_rows), y.terms, coupling_transposed)
    for k in range(ORDER):
        for i in range(n_rows):
            remembered = row_dot(y.memory, k, terms.T, i, 0, k)
            terms[k + 1, i] = 0.5 * reciprocals[k] * (terms[k + 1, i] - 0.5 * remembered)


@helper
def _move_outside(outside: Grid, terms: Grid, moments: Grid, length: Lanes, swept: Grid) -> None:
    """Move the rows [a, C] to the end of the step. `swept` [d + 1, d] is scratch."""
    _sum_series(outside, terms, length)
    multiply(swept, terms.T, moments)
    for i in range(swept.rows):
        for j in range(swept.cols):
            outside[i, j + 1] -= 0.5 * swept[i, j]
