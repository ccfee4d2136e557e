"""Reverse-mode rules, in NumPy.

Each takes the covector of a result and the arguments, and returns the arguments'
gradients in the broadcast batch shape. Gradients are symmetric in their matrix parts.
"""

from typing import Any

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Points, Vectors
from .._geometry.covectors import exp_adjoint, frame_torque, lower
from .._geometry.frame import push
from .._geometry.layout import Array
from .._lifted.derivative import log_adjoint
from .._lifted.search import contested
from .._lifted.solve import Detail, solve
from .._operations.logarithm import end_points
from .._operations.pairs import cholesky_velocity
from .._solvers.lifted import LiftedSolver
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
    first, second = (
        Vectors("tangent_vec_a", tangent_vec_a, d),
        Vectors("tangent_vec_b", tangent_vec_b, d),
    )
    bases = Points("base_point", base_point, d)
    batch = Batch(first, second, bases)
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


def squared_dist(
    solver: Solver, d: int, covector: Array, point_a: Any, point_b: Any, root: bool = False
) -> Gradients:
    """Differentiate the squared distance or, with `root`, the distance.

    The gradient of the distance is 0 between equal points, and NaN at an infinite one.
    """
    _require_exact(solver)
    starts, ends = end_points(point_a, point_b, d, allow_infinite=True)
    batch = Batch(starts, ends)
    weights = _rows(covector, batch)

    def work(block: Block) -> Array:
        start, end = starts.factored(block), ends.factored(block)
        gradients = []
        for here, there in ((start, end), (end, start)):
            velocity = cholesky_velocity(solver, here, there, block, batch.doubts)
            lowered, scale = lower(velocity), np.full((len(velocity), 1), 2.0)
            if root:
                distance = np.sqrt((lowered * velocity).sum(axis=-1, keepdims=True))
                scale = np.where(distance > 0, 1 / distance, 0.0)
            scale[np.isinf(start.condition + end.condition)] = np.nan
            gradients.append(push(here.inverse_root.mT, -scale * weights[block.rows] * lowered))
        return np.stack(gradients, axis=1)

    return _apart(batch.collect((2, d + d * d), work, _WEIGHT * solver._weight))


def dist(solver: Solver, d: int, covector: Array, point_a: Any, point_b: Any) -> Gradients:
    """Differentiate the distance."""
    return squared_dist(solver, d, covector, point_a, point_b, root=True)


def exp(d: int, covector: Array, tangent_vec: Any, base_point: Any) -> Gradients:
    """Differentiate the exponential."""
    vectors, bases = Vectors("tangent_vec", tangent_vec, d), Points("base_point", base_point, d)
    batch = Batch(vectors, bases)
    covectors = _rows(covector, batch)

    def work(block: Block) -> Array:
        base = bases.factored(block)
        velocity = vectors.pulled(block, base)
        pulled = push(base.root.mT, covectors[block.rows])
        of_velocity, of_base, error = exp_adjoint(velocity, pulled)
        batch.doubts.inaccurate(block.rows.start, error)
        of_base -= frame_torque(of_velocity, velocity)
        of_base[:, :d] = pulled[:, :d]
        return push(base.inverse_root.mT[:, None], np.stack([of_velocity, of_base], axis=1))

    return _apart(batch.collect((2, d + d * d), work, _WEIGHT))


def log(solver: Solver, d: int, covector: Array, point: Any, base_point: Any) -> Gradients:
    """Differentiate the logarithm, through the lifted problem whichever solver gave it."""
    _require_exact(solver)
    ends, starts = Points("point", point, d), Points("base_point", base_point, d)
    batch = Batch(ends, starts)
    covectors = _rows(covector, batch)

    def work(block: Block) -> Array:
        start = starts.factored(block)
        target, frame = block.kernels.reduce_pairs(start, ends.factored(block))
        limits = LiftedSolver.tol, LiftedSolver.max_iter
        values = solve(block.kernels.lifted, target, *limits, Detail.AREA, contested(target))
        batch.doubts.check(block.rows.start, values)
        pulled = push(frame.mT, covectors[block.rows])
        of_base, of_point, error = log_adjoint(target, values.area, pulled)
        batch.doubts.inaccurate(block.rows.start, error)
        of_base += frame_torque(pulled, values.velocity)
        inverse_transposed = start.inverse_root.mT @ (start.inverse_root @ frame)
        return push(inverse_transposed[:, None], np.stack([of_point, of_base], axis=1))

    return _apart(batch.collect((2, d + d * d), work, _WEIGHT))
