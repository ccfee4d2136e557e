"""Moving along geodesics: the exponential and parallel transport of batches."""

from typing import Any

import numpy as np

from .._batch.arrays import is_plain_point
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Points, Vectors
from .._geometry.factor import Factored
from .._geometry.layout import Array, frobenius
from .._geometry.linalg import left_divide, nearest_rotation, take
from .._kernels.choice import kernels_for
from .._kernels.table import Kernels
from .._solvers.solver import Solver
from .pairs import cholesky_velocity

# A frame that arrives further than this from orthonormal is carried from both ends.
_ONE_SIDED_DEFECT = 1e-9


def follow(base: Array, frame: Array, velocity: Array, kernels: Kernels) -> Array:
    """Return unchecked end points; a zero velocity returns its base point exactly."""
    points = kernels.exponential(base, frame, velocity)
    if np.count_nonzero(velocity) < velocity.size:
        still = ~velocity.any(axis=-1)
        points[still] = np.broadcast_to(base, points.shape)[still]
    return points


def exp(d: int, tangent_vec: Any, base_point: Any) -> Array:
    """Return the end points, or points of inf where they are not representable."""
    plain = is_plain_point(tangent_vec, d) and is_plain_point(base_point, d)
    shortcut = kernels_for(d, 1).exp_one if plain else None
    if shortcut and (point := shortcut(tangent_vec, base_point, d)) is not None:
        return point
    vectors, start = Vectors("tangent_vec", tangent_vec, d), Points("base_point", base_point, d)
    batch = Batch(vectors, start)

    def work(block: Block) -> Array:
        base = start.factored(block)
        points = follow(base.point, base.root, vectors.pulled(block, base), block.kernels)
        batch.doubts.end_points(block.rows.start, points, block.kernels)
        return points

    return batch.collect((d + d * d,), work)


def transport_along(d: int, tangent_vec: Any, base_point: Any, direction: Any) -> Array:
    """Transport vectors along the geodesics with given velocities."""
    vectors, start = Vectors("tangent_vec", tangent_vec, d), Points("base_point", base_point, d)
    directions = Vectors("direction", direction, d)
    batch = Batch(vectors, start, directions)

    def work(block: Block) -> Array:
        base, kernels = start.expanded(block), block.kernels
        end = kernels.transport(
            base.root, directions.pulled(block, base), vectors.pulled(block, base)
        )
        carried = kernels.push(end.frame, end.vector)
        centred = np.zeros_like(carried)
        centred[:, d:] = (end.frame @ end.frame.mT).reshape(-1, d * d)
        carried[batch.doubts.end_points(block.rows.start, centred, kernels)] = np.inf
        return carried

    return batch.collect((d + d * d,), work)


def transport_to(
    solver: Solver, d: int, tangent_vec: Any, base_point: Any, end_point: Any
) -> Array:
    """Transport vectors along the geodesics to given points."""
    vectors, starts = Vectors("tangent_vec", tangent_vec, d), Points("base_point", base_point, d)
    ends = Points("end_point", end_point, d)
    batch = Batch(vectors, starts, ends)

    def work(block: Block) -> Array:
        start, end, kernels = starts.expanded(block), ends.expanded(block), block.kernels
        vector = vectors.pulled(block, start)
        forward = cholesky_velocity(solver, start, end, block, batch.doubts)
        arrived = kernels.transport(start.root, forward, vector)
        carried = kernels.push(arrived.frame, arrived.vector)
        if not solver._exact:
            return carried
        defect = _defect(end.inverse_root @ arrived.frame)
        far = np.flatnonzero(~(defect <= _ONE_SIDED_DEFECT))
        if far.size:
            # The other pairs become trivial ones, so that errors keep their indices.
            away = end._replace(point=end.point.copy(), root=end.root.copy())
            away.point[far], away.root[far] = start.point[far], start.root[far]
            backward = cholesky_velocity(solver, end, away, block, batch.doubts)
            carried[far], defect[far] = _via_midpoint(
                take(start, far), take(end, far), forward[far], backward[far], vector[far], kernels
            )
            batch.doubts.inaccurate(block.rows.start, defect)
        return carried

    return batch.collect((d + d * d,), work, solver._weight)


def _defect(matrix: Array) -> Array:
    gap = matrix @ matrix.mT - np.eye(matrix.shape[-1])
    return np.sqrt(frobenius(gap, gap))


def _via_midpoint(
    start: Factored, end: Factored, forward: Array, backward: Array, vector: Array, kernels: Kernels
) -> tuple[Array, Array]:
    """Hand the vector over halfway, which halves the exponent by which errors grow.

    Returns the vector at the end and an estimate of its relative error.
    """
    first = kernels.transport(start.root, 0.5 * forward, vector)
    second = kernels.transport(end.root, 0.5 * backward, vector)
    handover = left_divide(second.frame, first.frame)
    halfway = kernels.push(nearest_rotation(handover), first.vector)
    last = kernels.transport(end.inverse_root @ second.frame, -second.velocity, halfway)
    carried = kernels.push(end.root @ nearest_rotation(last.frame), last.vector)
    return carried, np.maximum(_defect(handover), _defect(last.frame))
