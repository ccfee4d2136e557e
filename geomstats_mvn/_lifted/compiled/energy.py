"""The compiled twin of `_lifted.energy`."""

import math
from typing import NamedTuple

from ..._geometry.layout import EPS, SQRT2
from ..._simd.elementary import log1p
from ..._simd.jacobi import complete_basis, jacobi
from ..._simd.jit import helper
from ..._simd.lanes import Grid, Lanes, maximum, minimum, spread, sqrt, where
from ..._simd.linalg import multiply, symmetrize
from ..._simd.memory import block, new, square
from ..energy import EQUAL_VALUES, LEAKAGE, LEAST_VALUE
from .start import Problem


class Lift(NamedTuple):
    """The decomposition of Q(Z) for eight targets."""

    stacked: Grid  # Q V above V, as Jacobi works on them
    left: Grid
    weighted: Grid
    sinh: Grid
    cosh: Grid
    slope: Grid
    column: Grid  # scratch


@helper
def new_lift(arena: int, d: int) -> Lift:
    """Take the grids of a lift from an arena."""
    return Lift(
        new(arena, d, 2 * d + 1).T,
        new(arena, d + 1, d + 1),
        new(arena, d, d),
        new(arena, d, 1),
        new(arena, d, 1),
        new(arena, d, 1),
        new(arena, d + 1, 1),
    )


@helper
def evaluate(lift: Lift, problem: Problem, area: Grid, turns: Grid) -> tuple[Lanes, Lanes]:
    """Decompose Q(Z), from and into `problem.right`; return the energy and the rounding."""
    stacked, weighted, mean, right = lift.stacked, lift.weighted, problem.mean, problem.right
    d = mean.rows
    for i in range(d):
        for j in range(d):
            stacked[d + 1 + i, j], weighted[i, j] = right[i, j], problem.weight[i] * right[i, j]
    multiply(block(stacked, 0, d, d), area, weighted)
    for j in range(d):
        along = spread(0.0)
        for i in range(d):
            along += mean[i] * weighted[i, j]
        stacked[d, j] = along / SQRT2
        for i in range(d):
            stacked[i, j] = (
                0.5 * stacked[i, j] - problem.sinh[i] * right[i, j] - 0.25 * mean[i] * along
            )
    jacobi(stacked, d + 1, lift.sinh, turns)
    complete_basis(lift.left, stacked, lift.column)

    energy = most = stretch = shift = from_area = spread(0.0)
    least = spread(math.inf)
    for i in range(d):
        sinh = lift.sinh[i]
        cosh = sqrt(1.0 + sinh * sinh)
        angle = log1p(sinh + sinh * sinh / (1.0 + cosh))
        lift.cosh[i], lift.slope[i] = cosh, 2.0 * angle / cosh
        energy, least = energy + 2.0 * angle * angle, minimum(cosh, least)
        most = maximum(sinh, most)
        stretch, shift = maximum(abs(problem.sinh[i]), stretch), maximum(abs(mean[i]), shift)
        largest = spread(0.0)
        for j in range(d):
            right[i, j] = stacked[d + 1 + i, j]
            weighted[i, j] = problem.weight[i] * right[i, j]
            largest = maximum(abs(area[i, j]), largest)
        lift.column[i] = largest
    for j in range(d):
        total = spread(0.0)
        for i in range(d):
            total += abs(weighted[i, j]) * lift.column[i]
        from_area = maximum(total / lift.cosh[j], from_area)
    return energy, EPS * ((stretch + shift + LEAKAGE * most) / least + from_area)


@helper
def velocity(out: Grid, lift: Lift, work: Grid, generator: Grid) -> Lanes:
    """Write the flat velocity and return the residual. `generator` is [d + 1, d] scratch."""
    d = lift.sinh.rows
    for i in range(d):
        for j in range(d):
            work[i, j] = lift.slope[j] * (lift.weighted[i, j] - lift.left[i, j] * lift.sinh[j])
    multiply(generator, block(lift.left, 0, d + 1, d), work.T)
    stretch, twist = square(out, d, d), spread(0.0)
    for i in range(d):
        out[i] = generator[d, i] / SQRT2
        for j in range(d):
            stretch[i, j] = -generator[i, j]
            twist += (generator[i, j] - generator[j, i]) * (generator[i, j] - generator[j, i])
    symmetrize(stretch)
    return 0.5 * sqrt(twist)


@helper
def curvatures(direct: Grid, crossed: Grid, lift: Lift) -> None:
    """Write the divided differences that make up the second derivative."""
    d, bend = lift.sinh.rows, lift.column
    for i in range(d):
        sinh, slope, cosh = lift.sinh[i], lift.slope[i], lift.cosh[i]
        bend[i] = (2.0 - slope * sinh) / (cosh * cosh)
        direct[d, i] = where(sinh > LEAST_VALUE, slope / sinh, 2.0)
        for j in range(i + 1):
            gap, total = sinh - lift.sinh[j], sinh + lift.sinh[j]
            distinct = abs(gap) > 0.5 * EQUAL_VALUES * (cosh + lift.cosh[j])
            symmetric = where(distinct, (slope - lift.slope[j]) / gap, 0.5 * (bend[i] + bend[j]))
            antisymmetric = where(total > LEAST_VALUE, (slope + lift.slope[j]) / total, 2.0)
            direct[i, j] = direct[j, i] = 0.5 * (symmetric + antisymmetric)
            crossed[i, j] = crossed[j, i] = 0.5 * (symmetric - antisymmetric)
