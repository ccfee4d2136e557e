"""Reverse-mode rules, in NumPy.

Each takes the covector of a result and the arguments, and returns the arguments'
gradients in the broadcast batch shape. Gradients are symmetric in their matrix parts.
"""

from typing import Any

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Points, Vectors
from .._geometry.covectors import frame_torque, lower
from .._geometry.frame import push
from .._geometry.jacobi_fields import read_covector
from .._geometry.layout import EPS, Array
from .._geometry.reduction import Frames
from .._lifted.derivative import log_adjoint
from .._operations import tensors
from .._operations.logarithm import end_points
from .._operations.pairs import distance_gradients, reduce_block, solve
from .._solvers.auto import AutoSolver
from .._solvers.solver import Solver

Gradients = tuple[Array, ...]
_WEIGHT = 2


def _rows(covector: Array, batch: Batch) -> Array:
    return np.reshape(covector, (batch.size, int(np.prod(np.shape(covector)[len(batch.shape) :]))))


def _apart(stacked: Array) -> Gradients:
    return tuple(np.moveaxis(stacked, -2, 0))


def _require_exact(solver: Solver) -> None:
    if not solver._exact:
        raise NotImplementedError(
            "An approximate log_method has no derivative rule. Use log_method='auto' for gradients."
        )


def inner_product(
    d: int, covector: Array, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any
) -> Gradients:
    """Differentiate the inner product."""
    first = Vectors("tangent_vec_a", tangent_vec_a, d)
    second = Vectors("tangent_vec_b", tangent_vec_b, d)
    bases = Points("base_point", base_point, d)
    batch = Batch.of(first, second, bases)
    weights = _rows(covector, batch)

    def work(block: Block) -> Array:
        base = bases.factored(block)
        u, v = first.pulled(block, base), second.pulled(block, base)
        of_base = -frame_torque(lower(u), v) - frame_torque(lower(v), u)
        stacked = np.stack([lower(v), lower(u), of_base], axis=1)
        return weights[block.rows, None] * push(base.inverse_root.mT[:, None], stacked)

    return _apart(batch.collect((3, d + d * d), work, _WEIGHT))


def squared_norm(d: int, covector: Array, vector: Any, base_point: Any) -> Gradients:
    """Differentiate the squared norm."""
    of_first, of_second, of_base = inner_product(d, covector, vector, vector, base_point)
    return of_first + of_second, of_base


def norm(d: int, covector: Array, vector: Any, base_point: Any) -> Gradients:
    """Differentiate the norm, with the gradient 0 at the zero vector."""
    length = tensors.norm(d, vector, base_point)
    return squared_norm(
        d, 0.5 * covector / np.where(length > 0, length, np.inf), vector, base_point
    )


def distance_and_gradients(
    solver: Solver, d: int, squared: bool, point_a: Any, point_b: Any
) -> tuple[Array, list[Array]]:
    """Return the distances or their squares, and their gradients [..., 2, d + d²] at both ends.

    The gradient of the distance is 0 between equal points, and NaN at an infinite one.
    """
    _require_exact(solver)
    starts, ends = end_points(point_a, point_b, d, allow_infinite=True)
    batch = Batch.of(starts, ends)
    distances = np.empty(batch.size)

    def work(block: Block) -> Array:
        target, rotation, infinite = reduce_block(starts, ends, block, Frames.ROTATION)
        distance, first, last = distance_gradients(solver, target, block)
        frame, push = starts.factored(block).inverse_root.mT @ rotation, block.kernels.push
        end_frame = frame * np.exp(-target.log_std)[:, None]
        both = np.stack([push(frame, first), push(end_frame, last)], axis=1)
        if not squared:
            both *= 0.5 / np.where(distance > 0, distance, np.inf)[:, None, None]
        if infinite is not None:
            distance[infinite], both[infinite] = np.inf, np.nan
        distances[block.rows] = distance**2 if squared else distance
        return both

    gradients = batch.collect((2, d + d * d), work, _WEIGHT * solver._weight)
    return distances.reshape(batch.shape)[()], [gradients]


def distance(covector: Array, gradients: Array) -> Gradients:
    """Weigh those gradients. One that nothing depends on may be NaN."""
    weights = np.asarray(covector)[..., None, None]
    return _apart(np.where(weights != 0, weights * gradients, 0.0))


def exp(d: int, covector: Array, tangent_vec: Any, base_point: Any) -> Gradients:
    """Differentiate the exponential."""
    vectors, bases = Vectors("tangent_vec", tangent_vec, d), Points("base_point", base_point, d)
    batch = Batch.of(vectors, bases)
    covectors = _rows(covector, batch)

    def work(block: Block) -> Array:
        base = bases.factored(block)
        velocity = vectors.pulled(block, base)
        pulled = push(base.root.mT, covectors[block.rows])
        geodesic = block.kernels.flow(velocity, np.ones(len(velocity)))
        blocks = block.kernels.jacobi_adjoint(geodesic, push(geodesic.root.mT, pulled))
        of_velocity, of_base = map(read_covector, blocks)
        error = EPS * np.exp(geodesic.rates.max(axis=-1))
        of_base -= frame_torque(of_velocity, velocity)
        of_base[:, :d] = pulled[:, :d]
        # An end point that nothing depends on may have overflowed.
        unused = ~pulled.any(axis=-1)
        of_velocity[unused] = of_base[unused] = error[unused] = 0.0
        block.doubts.inaccurate(error)
        return push(base.inverse_root.mT[:, None], np.stack([of_velocity, of_base], axis=1))

    return _apart(batch.collect((2, d + d * d), work, _WEIGHT))


def log(solver: Solver, d: int, covector: Array, point: Any, base_point: Any) -> Gradients:
    """Differentiate the logarithm, through the lifted problem whichever solver gave it."""
    _require_exact(solver)
    ends, starts = Points("point", point, d), Points("base_point", base_point, d)
    batch = Batch.of(ends, starts)
    covectors = _rows(covector, batch)

    def work(block: Block) -> Array:
        start = starts.factored(block)
        target, frame = block.kernels.reduce_pairs(start, ends.factored(block))
        values = solve(AutoSolver(), target, block, area=True)
        pulled = push(frame.mT, covectors[block.rows])
        of_base, of_point, error = log_adjoint(
            target, values, pulled, block.kernels.lifted.minimise
        )
        block.doubts.inaccurate(error)
        of_base += frame_torque(pulled, values.velocity)
        inverse_transposed = start.inverse_root.mT @ (start.inverse_root @ frame)
        return push(inverse_transposed[:, None], np.stack([of_point, of_base], axis=1))

    return _apart(batch.collect((2, d + d * d), work, _WEIGHT))
