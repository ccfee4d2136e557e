"""Distances and logarithms of batches of pairs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._batch.arrays import is_plain_point
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Points, Vectors
from .._geometry.frame import ACCURACY
from .._geometry.layout import Array
from .._geometry.reduction import Frames
from .._kernels.choice import kernels_for
from .._memory import allocate
from .._solvers.solver import HISTORY_FIELDS, Request, Solver, widened
from .pairs import distances, reduce_block, solve


def end_points(
    point_a: Any, point_b: Any, d: int, allow_infinite: bool = False
) -> tuple[Points, Points]:
    """Return the two usual arguments as operands."""
    return Points("point_a", point_a, d, allow_infinite), Points(
        "point_b", point_b, d, allow_infinite
    )


def _connect_one(solver: Solver, d: int, start: Any, end: Any, velocity: bool) -> Array | None:
    """Return the distance or the velocity of one easy pair, or None for anything else."""
    if not (is_plain_point(start, d) and is_plain_point(end, d)):
        return None
    shortcut, goal = kernels_for(d, 1).connect_one, solver._lifted_goal(velocity)
    return shortcut(start, end, d, goal) if shortcut and goal else None


def dist(solver: Solver, d: int, point_a: Any, point_b: Any) -> Array:
    """Return the distances."""
    if (distance := _connect_one(solver, d, point_a, point_b, False)) is not None:
        return distance
    return operand_distances(solver, *end_points(point_a, point_b, d, allow_infinite=True))


def operand_distances(solver: Solver, starts: Points, ends: Points) -> Array:
    """Return the distances between two operands."""
    batch = Batch.of(starts, ends)

    def work(block: Block) -> Array:
        return distances(solver, reduce_block(starts, ends, block, Frames.NONE), block)

    return batch.collect((), work, solver._weight)


def squared_dist(solver: Solver, d: int, point_a: Any, point_b: Any) -> Array:
    """Return the squared distances."""
    distance = dist(solver, d, point_a, point_b)
    distance *= distance
    return distance


def log(solver: Solver, d: int, point: Any, base_point: Any) -> Array:
    """Return the initial velocities."""
    if (velocity := _connect_one(solver, d, base_point, point, True)) is not None:
        return velocity
    ends, starts = Points("point", point, d), Points("base_point", base_point, d)
    batch = Batch.of(ends, starts)

    def work(block: Block) -> Array:
        target, frame, _ = reduce_block(starts, ends, block, Frames.WHOLE)
        velocity = block.kernels.push(frame, solve(solver, target, block).velocity)
        if not math.isfinite(velocity.sum()):
            overflowed = ~np.isfinite(velocity).all(axis=-1)
            block.doubts.inaccurate(np.where(overflowed, np.inf, 0.0))
        return velocity

    return batch.collect((d + d * d,), work, solver._weight)


@dataclass(frozen=True)
class ConnectResult:
    """The report of `MVNFisherMetric.connect` on each pair.

    Attributes
    ----------
    velocity : array, shape=[..., d + d²]
        The logarithm at the first point; the best attempt, where it did not converge.
    distance : array, shape=[...]
    converged : array of bool, shape=[...]
        False where the solver gave up, where rounding may leave a relative error above
        1e-6, and everywhere for an approximate metric.
    n_iter : array of int, shape=[...]
        The iterations of the method that answered; for refinement, its sweeps and
        final shots.
    residual : array, shape=[...]
        That method's last residual; 0 for a closed form.
    method : numpy array of str, shape=[...]
        The name of the closed form, solver or approximation that answered.
    history : dict of arrays, each of shape=[..., n_records]
        For shooting and refinement, the "residual", the "distance" (the path's length)
        and the "shots" (the shooting iterations so far, over all segments) at each
        iteration. A pair with fewer records is padded with NaN.
    searched : array of bool, shape=[...]
        True where several geodesics may join the pair, and the lifted solver searched
        among them for the shortest.
    """

    velocity: Any
    distance: Any
    converged: Any
    n_iter: Any
    residual: Any
    method: Any
    history: dict[str, Any]
    searched: Any = None


def connect(solver: Solver, d: int, point_a: Any, point_b: Any, guess: Any = None) -> ConnectResult:
    """Solve and report, without raising for pairs that fail."""
    start, end = end_points(point_a, point_b, d)
    guesses = [] if guess is None else [Vectors("initial_tangent_vec", guess, d)]
    batch = Batch.of(start, end, *guesses)
    velocity = allocate((batch.size, d + d * d))
    distance, residual = np.empty((2, batch.size))
    converged, searched = np.empty((2, batch.size), dtype=bool)
    n_iter = np.empty(batch.size, dtype=int)
    method = np.empty(batch.size, dtype=object)
    histories: list[tuple[slice, Array]] = []

    def work(block: Block) -> None:
        kernels, rows, base = block.kernels, block.rows, start.expanded(block)
        target, frame = kernels.reduce_pairs(base, end.factored(block))
        request = Request(kernels, report=True)
        for vectors in guesses:
            turn = (base.inverse_root @ frame).mT
            request = request._replace(guess=kernels.push(turn, vectors.pulled(block, base)))
        solution = solver._solve(target, request)
        values = solution.values
        velocity[rows], distance[rows] = kernels.push(frame, values.velocity), values.distance
        converged[rows] = (values.error <= ACCURACY) & solver._exact
        n_iter[rows], residual[rows], method[rows] = values.n_iter, values.residual, solution.method
        searched[rows] = solution.searched
        if solution.history is not None:
            histories.append((rows, solution.history))

    batch.run(work, solver._weight)
    records = max((part.shape[1] for _, part in histories), default=0)
    history = widened(None, batch.size, records)
    for rows, part in histories:
        history[rows, : part.shape[1]] = part

    def shaped(array: Array) -> Any:
        return array.reshape((*batch.shape, *array.shape[1:]))[()]

    return ConnectResult(
        shaped(velocity),
        shaped(distance),
        shaped(converged),
        shaped(n_iter),
        shaped(residual),
        shaped(method),
        {name: shaped(history[..., k]) for k, name in enumerate(HISTORY_FIELDS)},
        shaped(searched),
    )
