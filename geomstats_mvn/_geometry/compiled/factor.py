"""The compiled twin of `_geometry.factor`."""

import math

import numpy as np

from ..._simd.jit import helper, kernel
from ..._simd.lanes import WIDTH, Grid, Mask, bits, spread, sqrt, where
from ..._simd.linalg import cholesky, invert_lower, multiply, symmetrize
from ..._simd.memory import load, new, open_arena, scratch, square, store, table
from ..factor import CORRECTION_LIMITS, DOUBLE, SPLITTER, Factored, Tolerance
from ..layout import TINY, Array, sample_dim_of


def factor(points: Array, tolerance: Tolerance = DOUBLE) -> Factored:
    """Factor points [n, d + d²]; `condition` is NaN where one is not a valid Gaussian."""
    n, length = points.shape
    d = sample_dim_of(length)
    result = Factored(np.empty((n, length)), np.empty((n, d, d)), np.empty((n, d, d)), np.empty(n))
    factor_kernel(np.ascontiguousarray(points), *tolerance, *result, scratch(d, 5))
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
    root, inverse, first, second = (
        new(arena, d, d),
        new(arena, d, d),
        new(arena, d, d),
        new(arena, d, d),
    )
    cov = square(point, d, d)
    for start in range(0, len(points), WIDTH):
        load(point, table(points), start)
        valid = spread(0.0) == 0.0
        for i in range(d):
            std[i] = sqrt(cov[i, i])
            valid &= (abs(point[i]) < math.inf) & (cov[i, i] >= TINY) & (cov[i, i] < math.inf)
            for j in range(i):
                valid &= abs(cov[i, j] - cov[j, i]) <= asymmetry * std[i] * std[j]
        symmetrize(cov)
        cholesky(root, cov)
        invert_lower(inverse, root)
        condition = spread(0.0)
        for i in range(d):
            for j in range(i + 1):
                scaled = inverse[i, j] * std[j]
                condition += scaled * scaled
        outcome[0] = where(valid & (condition <= max_condition), condition, math.nan)
        for limit in CORRECTION_LIMITS:
            if bits(outcome[0] > limit):
                _correct(root, inverse, cov, std, outcome[0] > limit, first, second)
        store(point, table(symmetric), start)
        store(root, table(roots), start)
        store(inverse, table(inverses), start)
        store(outcome, table(conditions), start)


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
