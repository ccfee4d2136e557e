"""What the compiled minimiser prepares once for each target: its start and preconditioner."""

import math
from typing import NamedTuple

from ..._geometry.embedding import AREA_SEGMENTS
from ..._geometry.frame import SPREAD_ROUNDING
from ..._geometry.layout import TINY
from ..._simd.elementary import exp, expm1, log
from ..._simd.jacobi import jacobi
from ..._simd.jit import helper
from ..._simd.lanes import Grid, Lanes, maximum, minimum, spread, sqrt, where
from ..._simd.linalg import cholesky, column_dot, invert_lower, multiply, set_diagonal
from ..._simd.memory import block, new
from ..minimise import LEAST_TRUST, TOLERANCE_RANGE, TRUSTED_RATIO
from ..start import STRAIGHT_RATIO
from ..step import RIDGE

# Jacobi takes fourth powers, so larger targets are left to LAPACK.
_MAX_LOG_STD = 60.0
_MAX_MEAN = 1e15


class Problem(NamedTuple):
    """The state of eight targets. The grids are adjacent, so that a lane copies as one."""

    mean: Grid
    log_std: Grid
    weight: Grid
    sinh: Grid
    frame_error: Grid
    cap: Grid
    area: Grid
    right: Grid
    vectors: Grid
    mobility: Grid
    balance_root: Grid


@helper
def new_problem(arena: int, d: int) -> Problem:
    """Take the grids of a problem from an arena."""
    return Problem(
        new(arena, d, 1),
        new(arena, d, 1),
        new(arena, d, 1),
        new(arena, d, 1),
        new(arena, 1, 1),
        new(arena, 1, 1),
        new(arena, d, d),
        new(arena, d, d),
        new(arena, d + 1, d + 1),
        new(arena, d + 1, d + 1),
        new(arena, d + 1, d + 1),
    )


@helper
def prepare(
    problem: Problem, other: Grid, usual: int, work: Grid, columns: Grid, turns: Grid
) -> None:
    """Complete a problem whose mean and log_std are loaded.

    If any `usual` area is needed, the likelier goes to `problem.area` and the other to
    `other`. `work` is (d+1)-square scratch, and `columns` has four columns of d + 1.
    """
    mean, weight, vectors = problem.mean, problem.weight, problem.vectors
    d = mean.rows
    set_diagonal(vectors, 1.0)
    near = far = spread(0.0)
    least, largest = spread(math.inf), spread(0.0)
    for i in range(d):
        log_std = problem.log_std[i]
        grown = expm1(abs(log_std))
        sinh = 0.5 * (grown + grown / (1.0 + grown))
        std = where(log_std < 0.0, 1.0 / (1.0 + grown), 1.0 + grown)
        in_range = (abs(log_std) < _MAX_LOG_STD) & (abs(mean[i]) < _MAX_MEAN)
        weight[i] = where(in_range, 1.0 / std, math.nan)
        problem.sinh[i] = where(log_std < 0.0, -sinh, sinh)
        vectors[i, i], vectors[i, d] = std, mean[i]
        near += mean[i] * mean[i]
        far += (mean[i] * weight[i]) * (mean[i] * weight[i])
        least, largest = minimum(std, least), maximum(std, largest)

    problem.frame_error[0] = SPREAD_ROUNDING * (largest / least - 1.0)
    trust = minimum(maximum(TRUSTED_RATIO * least / largest, LEAST_TRUST), 1.0)
    problem.cap[0] = TOLERANCE_RANGE * trust * trust
    _deflate(problem, where(far > 0.0, 1.0 / sqrt(far), 0.0), columns)
    jacobi(vectors, d + 1, columns, turns)
    for k in range(d + 1):
        # A value too small for Jacobi would hide part of the gradient, so give the target up.
        columns[k, 0] = where(columns[k, 0] > 0.0, columns[k, 0] * columns[k, 0], math.nan)
        columns[k, 1] = log(columns[k, 0])
    _precondition(problem, columns, work)
    if usual == 0:
        return
    _sweep_area(other, problem, columns, turns)
    curved = sqrt(near * far) * least < STRAIGHT_RATIO * largest
    for i in range(d):
        for j in range(i):
            likelier, rest = where(curved, other[i, j], 0.0), where(curved, 0.0, other[i, j])
            problem.area[i, j], problem.area[j, i] = likelier, -likelier
            other[i, j], other[j, i] = rest, -rest


@helper
def _deflate(problem: Problem, scale: Lanes, normal: Grid) -> None:
    d = problem.mean.rows
    for i in range(d):
        normal[i] = scale * problem.mean[i] * problem.weight[i]
    normal[0] += where(normal[0] < 0.0, -1.0, 1.0)
    scale = 2.0 / column_dot(normal, d, 0, 0)
    for i in range(d):
        for j in range(d):
            problem.right[i, j] = (i == j) * 1.0 - scale * normal[i] * normal[j]


@helper
def _precondition(problem: Problem, columns: Grid, balance: Grid) -> None:
    """Read the embedded eigenvalues and their logarithms from the first two columns."""
    mobility, d = problem.mobility, problem.mean.rows
    corner = block(problem.vectors, d, 1, d + 1).T
    for i in range(d + 1):
        for j in range(i):
            exponent = columns[i, 1] + columns[j, 1]
            ratio = (columns[i, 0] * columns[j, 0] - 1.0) / exponent
            mobility[i, j] = mobility[j, i] = where(abs(exponent) < 1e-4, 1.0, ratio)
    total = spread(0.0)
    for i in range(d + 1):
        degree = spread(TINY**0.5)
        for j in range(d + 1):
            degree += mobility[i, j] * corner[j] * corner[j]
        columns[i, 2], columns[i, 3] = 1.0 / sqrt(degree), degree
        total += degree * corner[i] * corner[i]
    total = 1.0 / total
    for i in range(d + 1):
        for j in range(i + 1):
            link = total * columns[i, 3] * columns[j, 3] - mobility[i, j]
            link *= (corner[i] * columns[i, 2]) * (corner[j] * columns[j, 2])
            balance[i, j] = link + (i == j) * (1.0 + RIDGE)
    cholesky(balance, balance)
    invert_lower(problem.balance_root, balance)
    for i in range(d + 1):
        for j in range(i + 1):
            problem.balance_root[i, j] *= columns[j, 2]


@helper
def _sweep_area(area: Grid, problem: Problem, columns: Grid, previous: Grid) -> None:
    """Write the lower triangle of the projected path's area."""
    d = problem.mean.rows
    corner, power = block(columns.T, 2, 1, d + 1).T, block(columns.T, 3, 1, d + 1).T
    set_diagonal(area, 0.0)
    for k in range(d + 1):
        columns[k, 0], power[k] = exp(columns[k, 1] / AREA_SEGMENTS), problem.vectors[d, k]
        previous[k] = 0.0
    for segment in range(AREA_SEGMENTS):
        for k in range(d + 1):
            power[k] *= columns[k, 0]
        multiply(corner, problem.vectors, power)
        scale = 1.0 / corner[d]
        for i in range(d):
            corner[i] = corner[i] * scale if segment + 1 < AREA_SEGMENTS else problem.mean[i]
            for j in range(i):
                area[i, j] += 0.5 * (corner[i] * previous[j] - corner[j] * previous[i])
        for i in range(d):
            previous[i] = corner[i]
