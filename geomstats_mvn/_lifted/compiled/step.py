"""The compiled twin of `_lifted.step`."""

from typing import NamedTuple

from ..._simd.jit import helper
from ..._simd.lanes import Grid, Lanes, Mask, bits, maximum, spread, sqrt, where
from ..._simd.linalg import multiply, set_diagonal
from ..._simd.memory import block, new
from .energy import Lift, curvatures
from .start import Problem


class Model(NamedTuple):
    """The quadratic model of eight energies, and the state of its minimisation."""

    left: Grid
    right: Grid
    direct: Grid
    crossed: Grid
    residual: Grid
    direction: Grid
    step: Grid
    product: Grid  # The last three are scratch.
    first: Grid
    second: Grid


@helper
def new_model(arena: int, d: int) -> Model:
    """Take the grids of a model from an arena."""
    return Model(
        new(arena, d + 1, d + 1),
        new(arena, d + 1, d),
        new(arena, d + 1, d),
        new(arena, d, d),
        new(arena, d + 1, d + 1),
        new(arena, d + 1, d + 1),
        new(arena, d + 1, d + 1),
        new(arena, d + 1, d + 1),
        new(arena, d + 1, d),
        new(arena, d + 1, d),
    )


@helper
def build_model(model: Model, lift: Lift, problem: Problem) -> Lanes:
    """Set the Hessian, the residual and the first direction; return the residual's size."""
    d = lift.sinh.rows
    basis = block(problem.vectors, 0, d, d + 1)
    multiply(model.left, basis.T, lift.left)
    multiply(model.right, basis.T, lift.weighted)
    curvatures(model.direct, model.crossed, lift)
    for i in range(d + 1):
        for j in range(d):
            model.first[i, j] = model.left[i, j] * lift.slope[j]
    multiply(model.product, model.first, model.right.T)
    for i in range(d + 1):
        for j in range(d + 1):
            model.residual[i, j] = model.product[j, i] - model.product[i, j]
    return _precondition(model.direction, model.residual, problem, model.first, model.second)


@helper
def _precondition(out: Grid, residual: Grid, problem: Problem, force: Grid, work: Grid) -> Lanes:
    """Apply the preconditioner, and return the pairing of its input and output."""
    mobility, root, size = problem.mobility, problem.balance_root, out.rows
    corner = block(problem.vectors, size - 1, 1, size).T
    for i in range(size):
        drift = total = spread(0.0)
        for j in range(size):
            drift += mobility[i, j] * residual[i, j] * corner[j]
        force[i] = drift
        for j in range(i + 1):
            total += root[i, j] * force[j]
        work[i] = total
    pairing = spread(0.0)
    for i in range(size):
        total = spread(0.0)
        for j in range(i, size):
            total += root[j, i] * work[j]
        force[i], out[i, i], row = total, 0.0, spread(0.0)
        for j in range(i):
            entry = mobility[i, j] * (residual[i, j] + corner[i] * force[j] - corner[j] * total)
            out[i, j], out[j, i] = entry, -entry
            row += entry * residual[i, j]
        pairing += row
    return pairing


@helper
def _hessian_times_direction(model: Model) -> Lanes:
    """Write the product's lower triangle, and return the curvature along the direction."""
    first, second, product, d = model.first, model.second, model.product, model.right.cols
    multiply(first, model.direction, model.right)
    multiply(second, model.left.T, first)
    for j in range(d):
        first[d, j] = model.direct[d, j] * second[d, j]
        for i in range(d):
            first[i, j] = model.direct[i, j] * second[i, j] + model.crossed[i, j] * second[j, i]
    multiply(second, model.left, first)
    multiply(product, second, model.right.T)
    curvature = spread(0.0)
    for i in range(d + 1):
        row = spread(0.0)
        for j in range(i):
            product[i, j] = 0.5 * (product[i, j] - product[j, i])
            row += product[i, j] * model.direction[i, j]
        curvature += row
    return curvature


@helper
def newton_step(
    model: Model,
    problem: Problem,
    size: Lanes,
    goal: Lanes,
    radius: Lanes,
    wanted: Mask,
    max_products: int,
) -> tuple[Lanes, Lanes, Mask, int]:
    """Write `model.step`; return its gain, its length, whether it is interior, and the work."""
    step, residual, direction, product = model.step, model.residual, model.direction, model.product
    set_diagonal(step, 0.0)
    gain = step_step = step_direction = spread(0.0)
    direction_direction = size
    going, interior = wanted & (size > goal), abs(size) <= goal
    products = 0
    while products < max_products and bits(going):
        products += 1
        curvature = _hessian_times_direction(model)
        room = maximum(radius * radius - step_step, 0.0)
        root = sqrt(step_direction * step_direction + direction_direction * room)
        to_edge = room / (step_direction + root)
        inside = going & (curvature * to_edge > size)
        scale = where(inside, size / curvature, to_edge)
        growth = scale * (2.0 * step_direction + scale * direction_direction)
        step_step += where(going, growth, 0.0)
        gain += where(going, scale * (size - 0.5 * scale * curvature), 0.0)
        for i in range(step.rows):
            for j in range(i):
                moved = where(going, step[i, j] + scale * direction[i, j], step[i, j])
                rest = where(going, residual[i, j] - scale * product[i, j], 0.0)
                step[i, j], step[j, i], residual[i, j], residual[j, i] = moved, -moved, rest, -rest
        previous = size
        size = _precondition(product, residual, problem, model.first, model.second)
        interior |= inside & (abs(size) <= goal)
        going = inside & (size > goal)
        carry = where(going, size / previous, 0.0)
        step_direction = carry * (step_direction + scale * direction_direction)
        direction_direction = size + carry * carry * direction_direction
        for i in range(step.rows):
            for j in range(step.rows):
                direction[i, j] = product[i, j] + carry * direction[i, j]
    return gain, sqrt(step_step), interior, products
