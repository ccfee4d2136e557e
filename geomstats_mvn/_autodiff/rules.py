"""Vector-Jacobian products (VJPs), in NumPy: see "Derivatives" in docs/mathematics.md.

Each takes a `covector`, the gradient with respect to an operation's result, and that operation's
arguments, or for `dist_vjp` what its forward pass found. It returns the arguments' gradients in the
broadcast batch shape, which the tape then sums. Gradients are symmetric in their matrix parts.

The work is done at the origin. A frame P pushes vectors from there to the caller's variables. So
Pᵀ brings covectors to the origin, and P⁻ᵀ takes them back. A name such as `of_base` is the gradient
with respect to the base point.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Operand, Points, Vectors
from .._geometry.covectors import base_covector, covector_of
from .._geometry.exponential import flow_for_derivative
from .._geometry.factor import Factored
from .._geometry.frame import push
from .._geometry.jacobi_fields import read_covector
from .._geometry.layout import EPS, Array, broadcast_rows
from .._geometry.reduction import FrameKind
from .._lifted.derivative import log_adjoint
from .._lifted.goal import VELOCITY_AND_AREA
from .._operations import tensors
from .._operations.logarithm import end_points
from .._operations.pairs import distance_gradients, reduce_block, solve_block
from .._solvers.auto import AutoSolver
from .._solvers.lifted import LiftedSolver
from .._solvers.solver import Solver
from .rounding import BlockRule, PulledBack, measured_gradients, nudged

Gradients = tuple[Array, ...]

# A rough count: a rule keeps about twice the matrices of the operation itself.
_MEMORY_FACTOR = 2
# The rounding of the rules of `exp` and `log` is measured only past these limits. They are choices,
# which benchmarks/derivatives tries. The first is on the base's condition times exp(s), by which a
# geodesic whose largest rate is s magnifies an error. The second is on the sum of the two points'
# conditions and `Adjoint.growth`.
_MAX_EASY_EXP = 1e7
_MAX_EASY_LOG = 1e5
# Between distant means, a nudge of a few roundings can leave `log`'s rule with the same wrong
# answer. That derivative, unlike `exp`'s, changes so slowly that it can take a larger one.
_LOG_NUDGE_FACTOR = 300.0
# The other rules lose only the rounding of their matrices, which the condition magnifies. That
# was measured at up to 3.2 EPS times the condition.
_STORAGE_ROUNDING = 5 * EPS


def inner_product_vjp(
    d: int, covector: Array, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any
) -> Gradients:
    """Differentiate the inner product."""
    first = Vectors("tangent_vec_a", tangent_vec_a, d)
    second = Vectors("tangent_vec_b", tangent_vec_b, d)
    bases = Points("base_point", base_point, d)
    batch = Batch.of(first, second, bases)
    covectors = _flat_covectors(covector, batch)

    def work(block: Block) -> Array:
        base = bases.factored(block)
        u, v = first.pulled(block, base), second.pulled(block, base)
        of_first, of_second = covector_of(v), covector_of(u)
        of_base = -base_covector(of_second, v) - base_covector(of_first, u)
        used = covectors[block.rows, 0] != 0
        block.doubts.inaccurate(np.where(used, _storage_error(base), 0.0))
        gradients = _out_of_frame(base.inverse_root.mT, of_first, of_second, of_base)
        return covectors[block.rows, None] * gradients

    return _by_argument(batch.collect((3, d + d * d), work, _MEMORY_FACTOR))


def squared_norm_vjp(d: int, covector: Array, vector: Any, base_point: Any) -> Gradients:
    """Differentiate the squared norm."""
    of_first, of_second, of_base = inner_product_vjp(d, covector, vector, vector, base_point)
    return of_first + of_second, of_base


def norm_vjp(d: int, covector: Array, vector: Any, base_point: Any) -> Gradients:
    """Differentiate the norm, with the gradient 0 at the zero vector."""
    slope = _slope_of_square_root(tensors.norm(d, vector, base_point))
    return squared_norm_vjp(d, slope * covector, vector, base_point)


def dist_and_gradients(
    solver: Solver, d: int, point_a: Any, point_b: Any, *, squared: bool
) -> tuple[Array, Array]:
    """Return the distances or their squares, and their gradients [..., 2, d + d²] at both ends.

    The gradient of the distance is 0 between equal points, and NaN at an infinite one.
    """
    _require_exact(solver)
    starts, ends = end_points(point_a, point_b, d, allow_infinite=True)
    batch = Batch.of(starts, ends)
    results = np.empty(batch.size)

    def work(block: Block) -> Array:
        target, rotation, infinite = reduce_block(starts, ends, block, FrameKind.ROTATION)
        distance, of_start, of_end = distance_gradients(solver, target, block)
        start = starts.factored(block)
        block.doubts.inaccurate(_storage_error(start, ends.factored(block)))
        # The end's frame is the start's times diag σ. These are their inverse transposes.
        out_at_start = start.inverse_root.mT @ rotation
        out_at_end = out_at_start * np.exp(-target.log_std)[:, None]
        of_start = block.kernels.push(out_at_start, of_start)
        of_end = block.kernels.push(out_at_end, of_end)
        gradients = np.stack([of_start, of_end], axis=1)
        if not squared:
            gradients *= _slope_of_square_root(distance)[:, None, None]
        distance[infinite] = np.inf
        gradients[infinite] = np.nan
        results[block.rows] = distance**2 if squared else distance
        return gradients

    gradients = batch.collect((2, d + d * d), work, _MEMORY_FACTOR * solver._memory_factor)
    return results.reshape(batch.shape)[()], gradients


def dist_vjp(covector: Array, gradients: Array) -> Gradients:
    """Scale the gradients from `dist_and_gradients`."""
    covector = np.asarray(covector)[..., None, None]
    # A distance that nothing depends on may be infinite, and its NaN must not spread.
    return _by_argument(np.where(covector != 0, covector * gradients, 0.0))


def table_vjp(solver: Solver, d: int, covector: Array, point_a: Any, point_b: Any) -> Gradients:
    """Differentiate the table of the distances from each point of one set to each of another."""
    rows, columns = end_points(point_a, point_b, d, allow_infinite=True)
    column_axes = tuple(len(rows.shape) + axis for axis in range(len(columns.shape)))
    starts = np.expand_dims(rows.array, column_axes)
    distances, gradients = dist_and_gradients(solver, d, starts, columns.array, squared=False)
    of_rows, of_columns = dist_vjp(np.reshape(covector, np.shape(distances)), gradients)
    # The tape sums only over leading axes, as those of the rows are for the columns.
    return of_rows.sum(axis=column_axes), of_columns


def exp_vjp(d: int, covector: Array, tangent_vec: Any, base_point: Any) -> Gradients:
    """Differentiate the exponential."""
    vectors = Operand("tangent_vec", tangent_vec, d)
    bases = Operand("base_point", base_point, d)
    return _measured(_exp_rule, covector, vectors, bases)


def _exp_rule(
    block: Block, nudge: float, covector: Array, vector: Array, base_point: Array
) -> PulledBack:
    base = nudged(block, base_point, nudge)
    d = base.root.shape[-1]
    velocity = push(base.inverse_root, (1 - nudge) * vector)
    velocity = broadcast_rows(velocity, np.arange(block.size))
    of_end = push(base.root.mT, covector)
    geodesic = flow_for_derivative(velocity, block.kernels.flow)
    adjoints = block.kernels.jacobi_adjoint(geodesic, push(geodesic.root.mT, of_end))
    of_velocity, of_base = map(read_covector, adjoints)
    # A change of the base's covariance also changes the velocity, as seen in its frame.
    of_base -= base_covector(of_velocity, velocity)
    # A change of its mean just shifts the whole geodesic.
    of_base[:, :d] = of_end[:, :d]

    # An end point that nothing depends on may have overflowed.
    used = covector.any(axis=-1)
    of_velocity[~used] = of_base[~used] = 0.0
    easy = base.condition * np.exp(geodesic.rates.max(axis=-1)) <= _MAX_EASY_EXP
    return PulledBack(
        _out_of_frame(base.inverse_root.mT, of_velocity, of_base),
        roots=(base.root, base.root),
        hard=used & ~easy,
    )


def log_vjp(solver: Solver, d: int, covector: Array, point: Any, base_point: Any) -> Gradients:
    """Differentiate the logarithm.

    The rule needs the area, which only the lifted solver has. So each pair is solved again by
    that, as finely as it can. It must find the same one of any rival geodesics as `solver`.
    """
    _require_exact(solver)
    area_solver = AutoSolver(lifted=LiftedSolver(tol=1e-14, restarts=not solver._skips_search))
    ends = Operand("point", point, d)
    starts = Operand("base_point", base_point, d)
    return _measured(partial(_log_rule, area_solver), covector, ends, starts)


def _log_rule(
    solver: Solver, block: Block, nudge: float, covector: Array, point: Array, base_point: Array
) -> PulledBack:
    nudge *= _LOG_NUDGE_FACTOR
    start, end = nudged(block, base_point, nudge), nudged(block, point, -nudge)
    target, frame = block.kernels.reduce_pairs(start, end)
    found = solve_block(solver, target, block, VELOCITY_AND_AREA)
    of_velocity = push(frame.mT, covector)
    adjoint = log_adjoint(target, found, of_velocity, block.kernels.lifted.minimise)
    block.doubts.inaccurate(adjoint.error)
    # A change of the base's covariance also changes the frame that the velocity leaves by.
    of_base = adjoint.at_origin + base_covector(of_velocity, found.velocity)
    # P Pᵀ = Σ, so P⁻ᵀ = Σ⁻¹ P.
    inverse_transposed = start.inverse_root.mT @ (start.inverse_root @ frame)
    easy = start.condition + end.condition + adjoint.growth <= _MAX_EASY_LOG
    return PulledBack(
        _out_of_frame(inverse_transposed, adjoint.at_target, of_base),
        roots=(end.root, start.root),
        hard=~easy,
    )


def _measured(rule: BlockRule, covector: Array, *operands: Operand) -> Gradients:
    """Apply a rule whose rounding is measured. The forward pass has checked the operands."""
    batch = Batch.of(*operands)
    covectors = _flat_covectors(covector, batch)

    def work(block: Block) -> Array:
        arguments = [operand.rows(block) for operand in operands]
        return measured_gradients(rule, block, covectors[block.rows], *arguments)

    item_shape = (len(operands), batch.d + batch.d**2)
    return _by_argument(batch.collect(item_shape, work, _MEMORY_FACTOR))


def _storage_error(*points: Factored) -> Array:
    """Estimate the relative error of a gradient that is written in ill-conditioned variables."""
    condition = sum(each.condition for each in points)
    return np.where(np.isfinite(condition), _STORAGE_ROUNDING * condition, 0.0)


def _require_exact(solver: Solver) -> None:
    if not solver._exact:
        raise NotImplementedError(
            "An approximate log_method has no derivative rule. Use log_method='auto' for gradients."
        )


def _flat_covectors(covector: Array, batch: Batch) -> Array:
    """Return a result's covector with one row for each position of the batch."""
    item_shape = np.shape(covector)[len(batch.shape) :]
    return np.reshape(covector, (batch.size, math.prod(item_shape)))


def _out_of_frame(inverse_transposed: Array, *gradients: Array) -> Array:
    """Return gradients at the origin in the caller's variables, [n, n_arguments, d + d²]."""
    return push(inverse_transposed[:, None], np.stack(gradients, axis=1))


def _by_argument(gradients: Array) -> Gradients:
    """Split [..., n_arguments, d + d²] into a gradient for each argument."""
    return tuple(np.moveaxis(gradients, -2, 0))


def _slope_of_square_root(root: Array) -> Array:
    """Return 1 / (2 root), and 0 where the root is 0."""
    return 0.5 / np.where(root > 0, root, np.inf)
