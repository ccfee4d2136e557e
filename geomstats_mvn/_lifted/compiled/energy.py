"""The compiled twin of `_lifted/energy.py`.

It decomposes Q by Jacobi rotations. They keep the small singular values accurate at any d, and
need few sweeps, since they start from the V of the last iterate.
"""

import math
from typing import NamedTuple

from ..._geometry.layout import EPS, SQRT2
from ..._simd.elementary import log1p
from ..._simd.jacobi import complete_basis, jacobi
from ..._simd.jit import helper
from ..._simd.lanes import Grid, Lanes, maximum, minimum, splat, sqrt, where
from ..._simd.linalg import multiply, symmetrize
from ..._simd.memory import new_grid, square_view, subgrid
from ..energy import EQUAL_VALUES, LEAKAGE, LEAST_VALUE
from .start import Problem


class Lift(NamedTuple):
    """The decomposition of Q(Z) for eight targets. V itself is kept in `Problem.right`."""

    stacked: Grid  # [2d + 1, d], Q V above V, so that each rotation turns both
    left: Grid  # U, [d + 1, d + 1]
    scaled_right: Grid  # W V, [d, d]
    sinh: Grid  # [d]
    cosh: Grid  # [d]
    slope: Grid  # [d]
    column: Grid  # [d + 1], scratch


@helper
def new_lift(arena: int, d: int) -> Lift:
    """Take the grids of a lift from an arena."""
    return Lift(
        stacked=new_grid(arena, d, 2 * d + 1).T,  # Rotations run down its columns.
        left=new_grid(arena, d + 1, d + 1),
        scaled_right=new_grid(arena, d, d),
        sinh=new_grid(arena, d, 1),
        cosh=new_grid(arena, d, 1),
        slope=new_grid(arena, d, 1),
        column=new_grid(arena, d + 1, 1),
    )


@helper
def evaluate(lift: Lift, problem: Problem, area: Grid, turns: Grid) -> tuple[Lanes, Lanes]:
    """Decompose Q(Z), and return the energy and its `rounding_error`.

    `problem.right` holds the guess of V, and receives V. `turns` is scratch, [d, 2].
    """
    d = problem.mean.rows
    scaled_right, mean, right = lift.scaled_right, problem.mean, problem.right
    product = subgrid(lift.stacked, 0, d + 1, d)
    turned = subgrid(lift.stacked, d + 1, d, d)
    for i in range(d):
        for j in range(d):
            turned[i, j] = right[i, j]
            scaled_right[i, j] = problem.inverse_std[i] * right[i, j]
    multiply(subgrid(product, 0, d, d), area, scaled_right)
    for j in range(d):
        along_mean = splat(0.0)
        for i in range(d):
            along_mean += mean[i] * scaled_right[i, j]
        product[d, j] = along_mean / SQRT2
        for i in range(d):
            product[i, j] = (
                0.5 * product[i, j]
                - problem.sinh_log_std[i] * right[i, j]
                - 0.25 * mean[i] * along_mean
            )

    jacobi(lift.stacked, d + 1, lift.sinh, turns)
    complete_basis(lift.left, product, lift.column)

    energy = splat(0.0)
    for i in range(d):
        sinh = lift.sinh[i]
        cosh = sqrt(1.0 + sinh * sinh)
        angle = log1p(sinh + sinh * sinh / (1.0 + cosh))  # asinh, accurate near zero too
        lift.cosh[i] = cosh
        lift.slope[i] = 2.0 * angle / cosh
        energy = energy + 2.0 * angle * angle
        for j in range(d):
            right[i, j] = turned[i, j]
            scaled_right[i, j] = problem.inverse_std[i] * right[i, j]
    return energy, rounding_error(lift, problem, area)


@helper
def rounding_error(lift: Lift, problem: Problem, area: Grid) -> Lanes:
    """Estimate the absolute error that rounding leaves in the angles."""
    d = area.rows
    largest_in_row = lift.column
    from_std = from_mean = largest_sinh = splat(0.0)
    least_cosh = splat(math.inf)
    for i in range(d):
        from_std = maximum(abs(problem.sinh_log_std[i]), from_std)
        from_mean = maximum(abs(problem.mean[i]), from_mean)
        largest_sinh = maximum(lift.sinh[i], largest_sinh)
        least_cosh = minimum(lift.cosh[i], least_cosh)
        largest = splat(0.0)
        for j in range(d):
            largest = maximum(abs(area[i, j]), largest)
        largest_in_row[i] = largest

    from_area = splat(0.0)
    for j in range(d):
        total = splat(0.0)
        for i in range(d):
            total += abs(lift.scaled_right[i, j]) * largest_in_row[i]
        from_area = maximum(total / lift.cosh[j], from_area)
    return EPS * ((from_std + from_mean + LEAKAGE * largest_sinh) / least_cosh + from_area)


@helper
def velocity(out: Grid, lift: Lift, problem: Problem, work: Grid, generator: Grid) -> Lanes:
    """Write the flat velocity to `out`, and return the `residual`.

    `work` [d, d] and `generator` [d + 1, d] are scratch.
    """
    d = lift.sinh.rows
    _write_shift(out, lift, problem, lift.column, subgrid(generator, 0, d, 1))
    for i in range(d):
        for j in range(d):
            work[i, j] = lift.slope[j] * (lift.scaled_right[i, j] - lift.left[i, j] * lift.sinh[j])
    multiply(subgrid(generator, 0, d, d), subgrid(lift.left, 0, d, d), work.T)

    stretch = square_view(out, d, d)
    squared_skew = splat(0.0)
    for i in range(d):
        for j in range(d):
            stretch[i, j] = -generator[i, j]
            difference = generator[i, j] - generator[j, i]
            squared_skew += difference * difference
    symmetrize(stretch)
    return 0.5 * sqrt(squared_skew)


@helper
def _write_shift(out: Grid, lift: Lift, problem: Problem, axis: Grid, rest: Grid) -> None:
    """Write the twin's `_shift` to the first d cells of `out`. `axis` and `rest` are scratch."""
    d, mean, inverse_std = lift.sinh.rows, problem.mean, problem.inverse_std
    squared_length = largest_mean = largest_rest = splat(0.0)
    for i in range(d):
        axis[i] = inverse_std[i] * mean[i]
        squared_length += axis[i] * axis[i]
        largest_mean = maximum(abs(mean[i]), largest_mean)
    length = sqrt(squared_length)
    for i in range(d):
        axis[i] /= length
    for i in range(d):
        entry = -problem.sinh_log_std[i] * axis[i]
        for j in range(d):
            entry += 0.5 * problem.area[i, j] * inverse_std[j] * axis[j]
        rest[i, 0] = entry
        largest_rest = maximum(abs(entry), largest_rest)
        out[i] = 0.0

    for j in range(d):
        sinh, last_row = lift.sinh[j], lift.left[d, j]
        c_from_mean, c_from_rest = last_row / SQRT2, splat(0.0)
        for i in range(d):
            c_from_mean -= 0.25 * lift.left[i, j] * mean[i]
            c_from_rest += sinh * problem.right[i, j] * axis[i] - lift.left[i, j] * rest[i, 0]
        rounds_less = sinh + largest_rest < 0.25 * largest_mean * length
        c = where(rounds_less, c_from_rest / length, c_from_mean)
        along_top = 0.25 * SQRT2 * last_row * sinh
        for i in range(d):
            out[i] += lift.slope[j] * (lift.scaled_right[i, j] * c - lift.left[i, j] * along_top)


@helper
def curvatures(direct: Grid, crossed: Grid, lift: Lift) -> None:
    """Write the divided differences that make up the second derivative."""
    d = lift.sinh.rows
    bend = lift.column
    for i in range(d):
        sinh, slope, cosh = lift.sinh[i], lift.slope[i], lift.cosh[i]
        bend[i] = (2.0 - slope * sinh) / (cosh * cosh)
        # As a singular value vanishes, slope / sinh tends to 2.
        direct[d, i] = where(sinh > LEAST_VALUE, slope / sinh, 2.0)
        for j in range(i + 1):
            gap, total = sinh - lift.sinh[j], sinh + lift.sinh[j]
            distinct = abs(gap) > 0.5 * EQUAL_VALUES * (cosh + lift.cosh[j])
            symmetric = where(distinct, (slope - lift.slope[j]) / gap, 0.5 * (bend[i] + bend[j]))
            antisymmetric = where(total > LEAST_VALUE, (slope + lift.slope[j]) / total, 2.0)
            direct[i, j] = direct[j, i] = 0.5 * (symmetric + antisymmetric)
            crossed[i, j] = crossed[j, i] = 0.5 * (symmetric - antisymmetric)
