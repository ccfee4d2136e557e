"""All that the compiled minimiser computes just once for each target.

This is the twin of `usual_areas` in `_lifted/start.py`, and also of `deflating_basis` in
`energy.py`, `build_preconditioner` in `step.py` and `energy_caps` in `trust_region.py`.
"""

import math
from typing import NamedTuple

from ..._geometry.embedding import AREA_SEGMENTS
from ..._geometry.frame import SPREAD_ROUNDING
from ..._geometry.layout import TINY
from ..._simd.elementary import exp, expm1, log
from ..._simd.jacobi import jacobi
from ..._simd.jit import helper
from ..._simd.lanes import Grid, Lanes, maximum, minimum, splat, sqrt, where
from ..._simd.linalg import cholesky, column_dot, invert_lower, multiply, set_scaled_identity
from ..._simd.memory import new_grid, subgrid
from ..start import STRAIGHT_RATIO
from ..step import RIDGE
from ..trust_region import LEAST_TRUST, TOLERANCE_RANGE, TRUSTED_RATIO

# Jacobi rotations take fourth powers of Q's entries, which must not overflow. So a target beyond
# these limits is marked with NaN, and left to the NumPy twin.
_MAX_LOG_STD = 60.0
_MAX_MEAN = 1e15
# Below this x, (eˣ - 1) / x is taken as 1, since it cancels. A preconditioner needs few digits.
_LEAST_EXPONENT = 1e-4


class Problem(NamedTuple):
    """The state of eight targets. The grids are adjacent, so that a lane is copied in one run."""

    mean: Grid  # [d]
    log_std: Grid  # [d]
    inverse_std: Grid  # [d]
    sinh_log_std: Grid  # [d]
    reduction_error: Grid  # [1]
    energy_cap: Grid  # [1]
    area: Grid  # [d, d], the start, and then the accepted iterate
    right: Grid  # [d, d], the guess of V
    vectors: Grid  # [d + 1, d + 1], the eigenvectors of the embedded target
    mobility: Grid  # [d + 1, d + 1], as in the twin's `Preconditioner`
    balance_root: Grid  # [d + 1, d + 1], likewise


@helper
def new_problem(arena: int, d: int) -> Problem:
    """Take the grids of a problem from an arena."""
    return Problem(
        mean=new_grid(arena, d, 1),
        log_std=new_grid(arena, d, 1),
        inverse_std=new_grid(arena, d, 1),
        sinh_log_std=new_grid(arena, d, 1),
        reduction_error=new_grid(arena, 1, 1),
        energy_cap=new_grid(arena, 1, 1),
        area=new_grid(arena, d, d),
        right=new_grid(arena, d, d),
        vectors=new_grid(arena, d + 1, d + 1),
        mobility=new_grid(arena, d + 1, d + 1),
        balance_root=new_grid(arena, d + 1, d + 1),
    )


class Preparation(NamedTuple):
    """The scratch space of `prepare`."""

    values: Grid  # [d + 1], the eigenvalues of the embedded target
    log_values: Grid  # [d + 1]
    columns: Grid  # [d + 1, 4], which each stage names for itself
    balance: Grid  # [d + 1, d + 1]


@helper
def new_preparation(arena: int, d: int) -> Preparation:
    """Take that scratch space from an arena."""
    return Preparation(
        values=new_grid(arena, d + 1, 1),
        log_values=new_grid(arena, d + 1, 1),
        columns=new_grid(arena, d + 1, 4),
        balance=new_grid(arena, d + 1, d + 1),
    )


@helper
def _column(matrix: Grid, j: int) -> Grid:
    """Return the view matrix[:, j]."""
    return subgrid(matrix.T, j, 1, matrix.rows).T


@helper
def prepare(problem: Problem, other_area: Grid, n_usual: int, work: Preparation) -> None:
    """Complete a problem whose `mean` and `log_std` are loaded.

    Unless `n_usual` is 0, the likelier usual area goes to `problem.area`, and the other
    to `other_area`.
    """
    d = problem.mean.rows
    least_std, largest_std = _read_stds(problem)
    problem.reduction_error[0] = SPREAD_ROUNDING * (largest_std / least_std - 1.0)
    trust = minimum(maximum(TRUSTED_RATIO * least_std / largest_std, LEAST_TRUST), 1.0)
    problem.energy_cap[0] = TOLERANCE_RANGE * trust * trust

    # The squared length of the mean, in the deviations of the start and of the end.
    at_start = at_end = splat(0.0)
    for i in range(d):
        scaled = problem.mean[i] * problem.inverse_std[i]
        at_start += problem.mean[i] * problem.mean[i]
        at_end += scaled * scaled
    deflating_basis(problem, at_end, work.columns)

    _decompose_embedding(problem, work)
    build_preconditioner(problem, work)
    if n_usual == 0:
        return

    projected = other_area
    projected_area(projected, problem, work)
    curved = sqrt(at_start * at_end) * least_std < STRAIGHT_RATIO * largest_std
    for i in range(d):
        for j in range(i):
            likelier = where(curved, projected[i, j], 0.0)
            other = where(curved, 0.0, projected[i, j])
            problem.area[i, j], problem.area[j, i] = likelier, -likelier
            other_area[i, j], other_area[j, i] = other, -other


@helper
def _read_stds(problem: Problem) -> tuple[Lanes, Lanes]:
    """Fill in what follows from each σ, and return the least and the largest σ.

    `problem.vectors` gets [[diag σ, m], [0, 1]], a square root of the embedded target.
    """
    d = problem.mean.rows
    root = problem.vectors
    set_scaled_identity(root, 1.0)
    least, largest = splat(math.inf), splat(0.0)
    for i in range(d):
        mean, log_std = problem.mean[i], problem.log_std[i]
        # One exponential gives both σ and sinh(log σ), and neither cancels.
        excess = expm1(abs(log_std))
        std = where(log_std < 0.0, 1.0 / (1.0 + excess), 1.0 + excess)
        sinh = 0.5 * (excess + excess / (1.0 + excess))
        problem.sinh_log_std[i] = where(log_std < 0.0, -sinh, sinh)
        in_range = (abs(log_std) < _MAX_LOG_STD) & (abs(mean) < _MAX_MEAN)
        problem.inverse_std[i] = where(in_range, 1.0 / std, math.nan)
        root[i, i], root[i, d] = std, mean
        least, largest = minimum(std, least), maximum(std, largest)
    return least, largest


@helper
def deflating_basis(problem: Problem, squared_norm: Lanes, normal: Grid) -> None:
    """Set `problem.right` to a reflection whose first column is parallel to W m, given |W m|²."""
    d = problem.mean.rows
    inverse_norm = where(squared_norm > 0.0, 1.0 / sqrt(squared_norm), 0.0)
    for i in range(d):
        normal[i] = inverse_norm * problem.mean[i] * problem.inverse_std[i]
    normal[0] += where(normal[0] < 0.0, -1.0, 1.0)
    scale = 2.0 / column_dot(normal, d, 0, 0)
    for i in range(d):
        for j in range(d):
            identity = 1.0 if i == j else 0.0
            problem.right[i, j] = identity - scale * normal[i] * normal[j]


@helper
def _decompose_embedding(problem: Problem, work: Preparation) -> None:
    """Turn the square root in `problem.vectors` into eigenvectors, and write the eigenvalues."""
    n_values = problem.vectors.rows
    jacobi(problem.vectors, n_values, work.values, work.columns)
    for k in range(n_values):
        singular_value = work.values[k]
        # One that was lost as zero would hide part of the gradient, so give the target up.
        work.values[k] = where(singular_value > 0.0, singular_value * singular_value, math.nan)
        work.log_values[k] = log(work.values[k])


@helper
def build_preconditioner(problem: Problem, work: Preparation) -> None:
    """Fill `problem.mobility`, and the lower triangle of `problem.balance_root`."""
    d = problem.mean.rows
    mobility, balance = problem.mobility, work.balance
    last_row = _column(problem.vectors.T, d)
    degree, scaling = _column(work.columns, 0), _column(work.columns, 1)
    for i in range(d + 1):
        for j in range(i):
            exponent = work.log_values[i] + work.log_values[j]
            ratio = (work.values[i] * work.values[j] - 1.0) / exponent
            mobility[i, j] = mobility[j, i] = where(abs(exponent) < _LEAST_EXPONENT, 1.0, ratio)

    squared_null = splat(0.0)
    for i in range(d + 1):
        total = splat(TINY**0.5)
        for j in range(d + 1):
            total += mobility[i, j] * last_row[j] * last_row[j]
        degree[i] = total
        scaling[i] = 1.0 / sqrt(total)
        squared_null += total * last_row[i] * last_row[i]
    null_scale = 1.0 / squared_null
    for i in range(d + 1):
        for j in range(i + 1):
            entry = null_scale * degree[i] * degree[j] - mobility[i, j]
            entry *= (last_row[i] * scaling[i]) * (last_row[j] * scaling[j])
            balance[i, j] = entry + (1.0 + RIDGE if i == j else 0.0)

    cholesky(balance, balance)
    invert_lower(problem.balance_root, balance)
    for i in range(d + 1):
        for j in range(i + 1):
            problem.balance_root[i, j] *= scaling[j]


@helper
def projected_area(area: Grid, problem: Problem, work: Preparation) -> None:
    """Write the lower triangle of the area, as `_geometry/embedding.py` defines it.

    At time t the path's mean is the last column of the embedded target's t-th power, divided by
    its last entry. `power` holds that column in the eigenbasis, where a segment just scales it.
    """
    d = problem.mean.rows
    growth, power = _column(work.columns, 0), _column(work.columns, 1)
    vertex, previous = _column(work.columns, 2), _column(work.columns, 3)
    set_scaled_identity(area, 0.0)
    for k in range(d + 1):
        growth[k] = exp(work.log_values[k] / AREA_SEGMENTS)
        power[k] = problem.vectors[d, k]
        previous[k] = 0.0
    for segment in range(AREA_SEGMENTS):
        for k in range(d + 1):
            power[k] *= growth[k]
        multiply(vertex, problem.vectors, power)
        scale = 1.0 / vertex[d]
        for i in range(d):
            vertex[i] = vertex[i] * scale if segment + 1 < AREA_SEGMENTS else problem.mean[i]
            for j in range(i):
                area[i, j] += 0.5 * (vertex[i] * previous[j] - vertex[j] * previous[i])
        for i in range(d):
            previous[i] = vertex[i]
