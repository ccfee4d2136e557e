"""The compiled twin of `_geometry.factor`. It differs only in always inverting by substitution."""

import math

import numpy as np

from ..._simd.jit import helper, kernel
from ..._simd.lanes import N_LANES, Grid, Lanes, Mask, any_lane, every_lane, splat, sqrt, where
from ..._simd.linalg import cholesky, invert_lower, multiply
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
from ..factor import CORRECTION_LIMITS, FLOAT64_TOLERANCE, SPLITTER, Factored, Tolerance
from ..layout import TINY, Array, sample_dim_of

SCRATCH_MATRICES = 5


def factor(points: Array, tolerance: Tolerance = FLOAT64_TOLERANCE) -> Factored:
    """Factor points [n, d + d²]; `condition` is NaN where one is not a valid Gaussian."""
    n, length = points.shape
    d = sample_dim_of(length)
    result = Factored(np.empty((n, length)), np.empty((n, d, d)), np.empty((n, d, d)), np.empty(n))
    factor_kernel(
        kernel_array(points),
        tolerance.asymmetry,
        tolerance.condition,
        result.point,
        result.root,
        result.inverse_root,
        result.condition,
        scratch(d, SCRATCH_MATRICES),
    )
    return result


@kernel
def factor_kernel(
    points: Array,
    asymmetry: float,
    max_condition: float,
    symmetric: Array,
    roots: Array,
    inverses: Array,
    conditions: Array,
    space: Array,
) -> None:
    """Fill `symmetric`, `roots`, `inverses` and `conditions`: the fields of a `Factored`."""
    d = roots.shape[1]
    arena = open_arena(array_rows(space))
    point = new_grid(arena, d + d * d, 1)
    root, inverse = new_grid(arena, d, d), new_grid(arena, d, d)
    condition = new_grid(arena, 1, 1)
    std, work = new_grid(arena, d, 1), new_grid(arena, 2 * d, d)
    for first in range(0, len(points), N_LANES):
        load_rows(point, array_rows(points), first)
        condition[0] = factor_lanes(root, inverse, point, asymmetry, max_condition, std, work)
        store_rows(point, array_rows(symmetric), first)
        store_rows(root, array_rows(roots), first)
        store_rows(inverse, array_rows(inverses), first)
        store_rows(condition, array_rows(conditions), first)


@helper
def factor_lanes(
    root: Grid,
    inverse: Grid,
    point: Grid,
    asymmetry: float,
    max_condition: float,
    std: Grid,
    work: Grid,
) -> Lanes:
    """Symmetrise and factor flat points, and return their conditions, or NaN for invalid ones.

    `std` [d] and `work` [2d, d] are scratch. Only the lower triangles of `root` and `inverse`
    are written, so the rest must be zero already.
    """
    d = root.rows
    cov = square_view(point, d, d)
    valid = every_lane()
    for i in range(d):
        std[i] = sqrt(cov[i, i])
        valid &= (abs(point[i]) < math.inf) & (cov[i, i] >= TINY) & (cov[i, i] < math.inf)
        for j in range(i):
            below, above = cov[i, j], cov[j, i]
            valid &= abs(below - above) <= asymmetry * std[i] * std[j]
            cov[i, j] = cov[j, i] = 0.5 * below + 0.5 * above

    cholesky(root, cov)
    invert_lower(inverse, root)

    condition = splat(0.0)
    for i in range(d):
        row_squares = splat(0.0)
        for j in range(i + 1):
            unitless = inverse[i, j] * std[j]
            row_squares += unitless * unitless
        condition += row_squares
    condition = where(valid & (condition <= max_condition), condition, math.nan)

    for limit in CORRECTION_LIMITS:
        if any_lane(condition > limit):
            _correct_root(root, inverse, cov, std, condition > limit, work)
            invert_lower(inverse, root)
    return condition


@helper
def _correct_root(root: Grid, inverse: Grid, cov: Grid, std: Grid, lanes: Mask, work: Grid) -> None:
    """Take a Newton step on L Lᵀ = Σ in some lanes. `work` [2d, d] is scratch."""
    d = root.rows
    residual, spare = subgrid(work, 0, d, d), subgrid(work, d, d, d)
    _precise_residual(residual, root, cov, std, spare)
    multiply(spare, inverse, residual)
    multiply(residual, spare, inverse.T)
    # Entry j of a row needs the old entries from j on, so the row can change from left to right.
    for i in range(d):
        for j in range(i + 1):
            change = 0.5 * root[i, j] * residual[j, j]
            for k in range(j + 1, i + 1):
                change += root[i, k] * residual[k, j]
            root[i, j] += where(lanes, change, 0.0)


@helper
def _precise_residual(residual: Grid, root: Grid, cov: Grid, std: Grid, high: Grid) -> None:
    """Write Σ - L Lᵀ, from extended precision. `high` is scratch, for the leading bits of L."""
    for i in range(root.rows):
        offset = SPLITTER * std[i]
        for j in range(i + 1):
            high[i, j] = (root[i, j] + offset) - offset
        for j in range(i + 1):
            exact = rest = splat(0.0)
            for k in range(j + 1):
                exact += high[i, k] * high[j, k]
                rest += high[i, k] * (root[j, k] - high[j, k])
                rest += (root[i, k] - high[i, k]) * root[j, k]
            residual[i, j] = residual[j, i] = (cov[i, j] - exact) - rest
