"""The compiled twin of `_geometry.factor`."""

import math

import numpy as np

from ..._simd.jit import helper, kernel
from ..._simd.lanes import WIDTH, Grid, Lanes, Mask, bits, spread, sqrt, where
from ..._simd.linalg import cholesky, invert_lower, multiply
from ..._simd.memory import block, dense, load, new, open_arena, scratch, square, store, table
from ..factor import CORRECTION_LIMITS, DOUBLE, SPLITTER, Factored, Tolerance
from ..layout import TINY, Array, sample_dim_of


def factor(points: Array, tolerance: Tolerance = DOUBLE) -> Factored:
    """Factor points [n, d + d²]; `condition` is NaN where one is not a valid Gaussian."""
    n, length = points.shape
    d = sample_dim_of(length)
    result = Factored(np.empty((n, length)), np.empty((n, d, d)), np.empty((n, d, d)), np.empty(n))
    factor_kernel(dense(points), *tolerance, *result, scratch(d, 5))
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
    """Fill the results, which are the arrays between the inputs and the scratch space."""
    d, arena = roots.shape[1], open_arena(table(space))
    point, std, outcome = new(arena, d + d * d, 1), new(arena, d, 1), new(arena, 1, 1)
    root, inverse, work = new(arena, d, d), new(arena, d, d), new(arena, 2 * d, d)
    for first in range(0, len(points), WIDTH):
        load(point, table(points), first)
        outcome[0] = factor_lanes(root, inverse, point, asymmetry, max_condition, std, work)
        store(point, table(symmetric), first)
        store(root, table(roots), first)
        store(inverse, table(inverses), first)
        store(outcome, table(conditions), first)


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
    """Symmetrise and factor flat points, and return their conditions.

    `std` and `work` [2d, d] are scratch. The upper triangles of the results must be zero.
    """
    d = root.rows
    cov, valid = square(point, d, d), spread(0.0) == 0.0
    for i in range(d):
        std[i] = sqrt(cov[i, i])
        valid &= (abs(point[i]) < math.inf) & (cov[i, i] >= TINY) & (cov[i, i] < math.inf)
        for j in range(i):
            below, above = cov[i, j], cov[j, i]
            valid &= abs(below - above) <= asymmetry * std[i] * std[j]
            cov[i, j] = cov[j, i] = 0.5 * below + 0.5 * above
    cholesky(root, cov)
    invert_lower(inverse, root)
    condition = spread(0.0)
    for i in range(d):
        row = spread(0.0)
        for j in range(i + 1):
            scaled = inverse[i, j] * std[j]
            row += scaled * scaled
        condition += row
    condition = where(valid & (condition <= max_condition), condition, math.nan)
    for limit in CORRECTION_LIMITS:
        if bits(condition > limit):
            first, second = block(work, 0, d, d), block(work, d, d, d)
            _correct(root, inverse, cov, std, condition > limit, first, second)
    return condition


@helper
def _correct(
    root: Grid, inverse: Grid, cov: Grid, std: Grid, rough: Mask, residual: Grid, work: Grid
) -> None:
    d, high = root.rows, work
    for i in range(d):
        offset = SPLITTER * std[i]
        for j in range(i + 1):
            high[i, j] = (root[i, j] + offset) - offset
        for j in range(i + 1):
            exact = rest = spread(0.0)
            for k in range(j + 1):
                exact += high[i, k] * high[j, k]
                rest += high[i, k] * (root[j, k] - high[j, k])
                rest += (root[i, k] - high[i, k]) * root[j, k]
            residual[i, j] = residual[j, i] = (cov[i, j] - exact) - rest
    multiply(work, inverse, residual)
    multiply(residual, work, inverse.T)
    for i in range(d):
        for j in range(i + 1):
            change = 0.5 * root[i, j] * residual[j, j]
            for k in range(j + 1, i + 1):
                change += root[i, k] * residual[k, j]
            root[i, j] += where(rough, change, 0.0)
    invert_lower(inverse, root)
