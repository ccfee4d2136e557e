"""The compiled twin of `_lifted/step.py`.

The twin drops a problem from its batch when that has stopped. Here it stays in its lane, and
`going` keeps its step from changing until the other lanes have stopped too.
"""

from typing import NamedTuple

from ..._simd.jit import helper
from ..._simd.lanes import Grid, Lanes, Mask, any_lane, maximum, splat, sqrt, where
from ..._simd.linalg import multiply, set_scaled_identity
from ..._simd.memory import new_grid, subgrid
from .energy import Lift, curvatures
from .start import Problem


class Model(NamedTuple):
    """The quadratic models of eight energies, and the state of their minimisation."""

    # The parts of the twin's `Hessian`.
    left: Grid
    right: Grid
    direct: Grid
    crossed: Grid
    # The skew matrices of the conjugate gradients, [d + 1, d + 1].
    residual: Grid
    direction: Grid
    step: Grid
    # Scratch: one matrix [d + 1, d + 1], and two [d + 1, d].
    product: Grid
    first: Grid
    second: Grid


class NewtonStep(NamedTuple):
    """The numbers of the twin's `NewtonStep`. Its change is left in `Model.step`."""

    gain: Lanes
    length: Lanes
    interior: Mask
    n_products: int  # With the Hessian, which measure the work done.


@helper
def new_model(arena: int, d: int) -> Model:
    """Take the grids of a model from an arena."""
    return Model(
        left=new_grid(arena, d + 1, d + 1),
        right=new_grid(arena, d + 1, d),
        direct=new_grid(arena, d + 1, d),
        crossed=new_grid(arena, d, d),
        residual=new_grid(arena, d + 1, d + 1),
        direction=new_grid(arena, d + 1, d + 1),
        step=new_grid(arena, d + 1, d + 1),
        product=new_grid(arena, d + 1, d + 1),
        first=new_grid(arena, d + 1, d),
        second=new_grid(arena, d + 1, d),
    )


@helper
def build_model(model: Model, lift: Lift, problem: Problem) -> Lanes:
    """Set the Hessian, the residual and the first direction; return the squared residual."""
    d = lift.sinh.rows
    basis = subgrid(problem.vectors, 0, d, d + 1)
    multiply(model.left, basis.T, lift.left)
    multiply(model.right, basis.T, lift.scaled_right)
    curvatures(model.direct, model.crossed, lift)

    # The residual starts as minus the gradient.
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
    """Write the preconditioned residual to `out`, and return the pairing of the two.

    `force` and `work` are scratch, a column each.
    """
    n_rows = out.rows
    mobility, root = problem.mobility, problem.balance_root
    last_row = subgrid(problem.vectors, n_rows - 1, 1, n_rows).T
    drift = force  # Which is used up before the force is written.
    for i in range(n_rows):
        total = splat(0.0)
        for j in range(n_rows):
            total += mobility[i, j] * residual[i, j] * last_row[j]
        drift[i] = total
        total = splat(0.0)
        for j in range(i + 1):
            total += root[i, j] * drift[j]
        work[i] = total

    pairing = splat(0.0)
    for i in range(n_rows):
        total = splat(0.0)
        for j in range(i, n_rows):
            total += root[j, i] * work[j]
        force[i] = total
        out[i, i] = 0.0
        of_row = splat(0.0)
        for j in range(i):
            entry = mobility[i, j] * (residual[i, j] + last_row[i] * force[j] - last_row[j] * total)
            out[i, j], out[j, i] = entry, -entry
            of_row += entry * residual[i, j]
        pairing += of_row
    return pairing


@helper
def _hessian_times_direction(model: Model) -> Lanes:
    """Write the lower triangle of `model.product`; return the curvature along the direction."""
    d = model.right.cols
    first, second, product = model.first, model.second, model.product
    # Into the singular bases, where the Hessian acts entry by entry, and back out.
    multiply(first, model.direction, model.right)
    multiply(second, model.left.T, first)
    for j in range(d):
        first[d, j] = model.direct[d, j] * second[d, j]
        for i in range(d):
            first[i, j] = model.direct[i, j] * second[i, j] + model.crossed[i, j] * second[j, i]
    multiply(second, model.left, first)
    multiply(product, second, model.right.T)

    curvature = splat(0.0)
    for i in range(d + 1):
        of_row = splat(0.0)
        for j in range(i):
            product[i, j] = 0.5 * (product[i, j] - product[j, i])
            of_row += product[i, j] * model.direction[i, j]
        curvature += of_row
    return curvature


@helper
def newton_step(
    model: Model,
    problem: Problem,
    squared_residual: Lanes,
    residual_tol: Lanes,
    radius: Lanes,
    needed: Mask,
    max_products: int,
) -> NewtonStep:
    """Run Steihaug's iteration in the lanes where a step is `needed`, after `build_model`."""
    step, residual, direction, product = model.step, model.residual, model.direction, model.product
    set_scaled_identity(step, 0.0)
    gain = splat(0.0)
    step_step = step_direction = splat(0.0)
    direction_direction = squared_residual
    interior = abs(squared_residual) <= residual_tol
    going = needed & (squared_residual > residual_tol)
    n_products = 0
    while n_products < max_products and any_lane(going):
        curvature = _hessian_times_direction(model)
        n_products += 1

        # Go to the minimum along the direction, or to the edge if that comes first.
        room = maximum(radius * radius - step_step, 0.0)
        root = sqrt(step_direction * step_direction + direction_direction * room)
        to_edge = room / (step_direction + root)
        inside = going & (curvature * to_edge > squared_residual)
        alpha = where(inside, squared_residual / curvature, to_edge)
        step_step += where(going, alpha * (2.0 * step_direction + alpha * direction_direction), 0.0)
        gain += where(going, alpha * (squared_residual - 0.5 * alpha * curvature), 0.0)
        for i in range(step.rows):
            for j in range(i):
                moved = where(going, step[i, j] + alpha * direction[i, j], step[i, j])
                rest = where(going, residual[i, j] - alpha * product[i, j], 0.0)
                step[i, j], step[j, i] = moved, -moved
                residual[i, j], residual[j, i] = rest, -rest

        preconditioned = product
        previous = squared_residual
        squared_residual = _precondition(
            preconditioned, residual, problem, model.first, model.second
        )
        interior |= inside & (abs(squared_residual) <= residual_tol)
        going = inside & (squared_residual > residual_tol)

        # Turn to the next conjugate direction.
        beta = where(going, squared_residual / previous, 0.0)
        step_direction = beta * (step_direction + alpha * direction_direction)
        direction_direction = squared_residual + beta * beta * direction_direction
        for i in range(step.rows):
            for j in range(step.rows):
                direction[i, j] = preconditioned[i, j] + beta * direction[i, j]
    return NewtonStep(gain, sqrt(step_step), interior, n_products)


@helper
def step_as_area(change: Grid, model: Model, problem: Problem, lanes: Mask) -> None:
    """Write the steps of some lanes to `change` [d, d], out of the embedded target's eigenbasis."""
    d = change.rows
    basis = subgrid(problem.vectors, 0, d, d + 1)
    turned = subgrid(model.product, 0, d, d)
    multiply(model.first, model.step, basis.T)
    multiply(turned, basis, model.first)
    for i in range(d):
        for j in range(i):
            entry = where(lanes, 0.5 * (turned[i, j] - turned[j, i]), change[i, j])
            change[i, j], change[j, i] = entry, -entry
