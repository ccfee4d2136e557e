"""The compiled twin of `jacobi_adjoint` in `_geometry.jacobi_fields`.

It takes only d exponentials. Those of the sums and differences of the rates are their products.
"""

import numpy as np

from ..._simd.elementary import exp
from ..._simd.jit import helper, kernel
from ..._simd.lanes import N_LANES, Grid, Lanes, where
from ..._simd.linalg import multiply
from ..._simd.memory import (
    array_rows,
    kernel_array,
    load_rows,
    new_grid,
    open_arena,
    scratch,
    square_view,
    store_rows,
)
from ..exponential import Flow
from ..layout import SQRT2, Array

SCRATCH_MATRICES = 7
# Below this |δ|, sinh(δ) / δ comes from its series up to δ⁴. The limit is derived: there the
# series is off by δ⁶ / 5040, which is EPS. Just above it, the exponentials lose two digits.
_SERIES_LIMIT = 0.01


def jacobi_adjoint(geodesic: Flow, covector: Array) -> tuple[Array, Array]:
    """Pull symmetric covectors [n, d + d²], in the ends' frames, back to the origin."""
    n, d = geodesic.rates.shape
    of_velocity, of_base = np.empty((2, n, d + 1, d))
    adjoint_kernel(
        kernel_array(covector),
        kernel_array(geodesic.rates),
        kernel_array(geodesic.left),
        kernel_array(geodesic.right),
        kernel_array(geodesic.end_left),
        kernel_array(geodesic.end_right),
        of_velocity,
        of_base,
        scratch(d, SCRATCH_MATRICES),
    )
    return of_velocity, of_base


@kernel
def adjoint_kernel(
    covectors: Array,
    rates: Array,
    lefts: Array,
    rights: Array,
    end_lefts: Array,
    end_rights: Array,
    of_velocities: Array,
    of_bases: Array,
    space: Array,
) -> None:
    """Fill the blocks `of_velocities` and `of_bases`, from the covectors and a `Flow`'s fields."""
    d = rates.shape[1]
    arena = open_arena(array_rows(space))
    covector, rate = new_grid(arena, d + d * d, 1), new_grid(arena, d, 1)
    left, right = new_grid(arena, d + 1, d + 1), new_grid(arena, d, d)
    of_velocity, of_base = new_grid(arena, d + 1, d), new_grid(arena, d + 1, d)
    work, grow, shrink = new_grid(arena, d + 1, d), new_grid(arena, d, 1), new_grid(arena, d, 1)
    of_stretch = square_view(covector, d, d)
    for first in range(0, len(rates), N_LANES):
        load_rows(covector, array_rows(covectors), first)
        for j in range(d):
            for i in range(d):
                of_velocity[i, j] = -of_stretch[i, j]
            of_velocity[d, j] = covector[j] / SQRT2

        load_rows(left, array_rows(end_lefts), first)
        load_rows(right, array_rows(end_rights), first)
        _multiply_both_sides(of_velocity, left.T, right, work)

        load_rows(rate, array_rows(rates), first)
        _grow_blocks(of_velocity, of_base, rate, grow, shrink)

        load_rows(left, array_rows(lefts), first)
        load_rows(right, array_rows(rights), first)
        _multiply_both_sides(of_velocity, left, right.T, work)
        _multiply_both_sides(of_base, left, right.T, work)
        store_rows(of_velocity, array_rows(of_velocities), first)
        store_rows(of_base, array_rows(of_bases), first)


@helper
def _multiply_both_sides(matrix: Grid, left: Grid, right: Grid, work: Grid) -> None:
    """Replace `matrix` by left @ matrix @ right."""
    multiply(work, matrix, right)
    multiply(matrix, left, work)


@helper
def _grow_blocks(by_ratio: Grid, by_cosh: Grid, rate: Grid, grow: Grid, shrink: Grid) -> None:
    """Multiply the block in `by_ratio` by sinh(δ) / δ, and write it times cosh δ to `by_cosh`.

    `grow` and `shrink` are scratch, for exp(±rate / 2).
    """
    d = rate.rows
    for i in range(d):
        grow[i] = exp(0.5 * rate[i])
        shrink[i] = 1.0 / grow[i]
    for i in range(d):
        last_row = by_ratio[d, i]
        ratio, cosh = _growth(0.5 * rate[i], grow[i], shrink[i])
        by_ratio[d, i] = ratio * last_row
        by_cosh[d, i] = cosh * last_row
        for j in range(i + 1):
            symmetric = 0.5 * (by_ratio[i, j] + by_ratio[j, i])
            skew = 0.5 * (by_ratio[i, j] - by_ratio[j, i])
            half_gap, half_sum = 0.5 * (rate[i] - rate[j]), 0.5 * (rate[i] + rate[j])
            gap_ratio, gap_cosh = _growth(half_gap, grow[i] * shrink[j], shrink[i] * grow[j])
            sum_ratio, sum_cosh = _growth(half_sum, grow[i] * grow[j], shrink[i] * shrink[j])
            by_ratio[i, j] = gap_ratio * symmetric + sum_ratio * skew
            by_ratio[j, i] = gap_ratio * symmetric - sum_ratio * skew
            by_cosh[i, j] = gap_cosh * symmetric + sum_cosh * skew
            by_cosh[j, i] = gap_cosh * symmetric - sum_cosh * skew


@helper
def _growth(delta: Lanes, grow: Lanes, shrink: Lanes) -> tuple[Lanes, Lanes]:
    """Return sinh(δ) / δ and cosh δ, given δ, exp(δ) and exp(-δ)."""
    series = 1.0 + delta * delta * (1 / 6 + delta * delta * (1 / 120))
    ratio = where(abs(delta) < _SERIES_LIMIT, series, 0.5 * (grow - shrink) / delta)
    return ratio, 0.5 * (grow + shrink)
