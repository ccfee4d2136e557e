"""Distances and logarithms of batches of pairs, and the full report of `connect`.

Each block is reduced to targets at the origin, and solved there. Velocities then go back to the
caller's variables through the frames of the reduction.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._batch.arrays import is_plain_point
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Points, Vectors
from .._geometry.frame import ACCURACY, Target
from .._geometry.layout import Array
from .._geometry.linalg import take
from .._geometry.reduction import FrameKind
from .._geometry.shortest import proved_shortest
from .._kernels.choice import kernels_for
from .._lifted.goal import DISTANCE, VELOCITY, Wanted
from .._memory import allocate
from .._solvers.solver import HISTORY_FIELDS, Request, Solution, Solver
from .pairs import distances, reduce_block, solve_block


def end_points(
    point_a: Any, point_b: Any, d: int, allow_infinite: bool = False
) -> tuple[Points, Points]:
    """Return the two usual arguments as operands."""
    starts = Points("point_a", point_a, d, allow_infinite)
    ends = Points("point_b", point_b, d, allow_infinite)
    return starts, ends


def dist(solver: Solver, d: int, point_a: Any, point_b: Any) -> Array:
    """Return the distances."""
    distance = _try_one_pair(solver, d, point_a, point_b, DISTANCE)
    if distance is not None:
        return distance
    starts, ends = end_points(point_a, point_b, d, allow_infinite=True)
    return operand_distances(solver, starts, ends)


def operand_distances(solver: Solver, starts: Points, ends: Points) -> Array:
    """Return the distances between two operands."""

    def work(block: Block) -> Array:
        pairs = reduce_block(starts, ends, block, FrameKind.NONE)
        return distances(solver, pairs, block)

    return Batch.of(starts, ends).collect((), work, solver._memory_factor)


def squared_dist(solver: Solver, d: int, point_a: Any, point_b: Any) -> Array:
    """Return the squared distances."""
    distance = dist(solver, d, point_a, point_b)
    distance *= distance  # In place, since the result may take most of the memory.
    return distance


def log(solver: Solver, d: int, point: Any, base_point: Any) -> Array:
    """Return the initial velocities of the geodesics from `base_point` to `point`."""
    velocity = _try_one_pair(solver, d, base_point, point, VELOCITY)
    if velocity is not None:
        return velocity
    ends = Points("point", point, d)
    starts = Points("base_point", base_point, d)

    def work(block: Block) -> Array:
        pairs = reduce_block(starts, ends, block, FrameKind.WHOLE)
        at_origin = solve_block(solver, pairs.target, block, VELOCITY).velocity
        velocity = block.kernels.push(pairs.frame, at_origin)
        # A velocity that is finite at the origin can overflow in the caller's units.
        if not math.isfinite(velocity.sum()):
            block.doubts.overflowed(np.any(~np.isfinite(velocity), axis=-1))
        return velocity

    return Batch.of(ends, starts).collect((d + d * d,), work, solver._memory_factor)


def _try_one_pair(solver: Solver, d: int, start: Any, end: Any, wanted: Wanted) -> Array | None:
    """Answer a single easy pair in one kernel, with no batch. Return None for any other call.

    geomstats' estimators often ask for one pair at a time, where a batch would take most of
    the time. The answer is the velocity if that is wanted, and else the distance.
    """
    if not (is_plain_point(start, d) and is_plain_point(end, d)):
        return None
    connect_one = kernels_for(d, 1).connect_one
    goal = solver._lifted_goal(wanted)
    if connect_one is None or goal is None:
        return None
    return connect_one(start, end, d, goal)


@dataclass(frozen=True)
class ConnectResult:
    """The report of `MVNFisherMetric.connect` on each pair.

    Attributes
    ----------
    velocity : array, shape=[..., d + d²]
        The logarithm at the first point; the best attempt, where it did not converge.
    distance : array, shape=[...]
        The Fisher-Rao distance; likewise the best attempt.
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
    proved_shortest : array of bool, shape=[...]
        True where a theorem shows that this is the only shortest geodesic, with allowance for
        the solver's error. False means unproved, and not wrong. It is False wherever
        `converged` is, and for a closed form of your own.

    See Also
    --------
    MVNFisherMetric.connect : Returns this report.
    ConvergenceError : What `dist` and `log` raise for a pair that did not converge.

    Notes
    -----
    In a report that was pickled by a release without `searched` or `proved_shortest`, that
    field is None.

    Examples
    --------
    From N(0, 1) to N(0, 4) and to N(3, 1):

    >>> from geomstats_mvn import MultivariateNormals
    >>> metric = MultivariateNormals(1).metric
    >>> report = metric.connect([0.0, 1.0], [[0.0, 4.0], [3.0, 1.0]])
    >>> report.distance.round(3)
    array([0.98 , 2.612])
    >>> report.converged
    array([ True,  True])
    >>> report.proved_shortest
    array([ True,  True])
    >>> report.velocity.shape
    (2, 2)
    """

    velocity: Any
    distance: Any
    converged: Any
    n_iter: Any
    residual: Any
    method: Any
    history: dict[str, Any]
    # A report from an old pickle lacks these, and finds the defaults in its class.
    searched: Any = None
    proved_shortest: Any = None


def connect(solver: Solver, d: int, point_a: Any, point_b: Any, guess: Any = None) -> ConnectResult:
    """Solve and report, without raising for pairs that fail. Shooting can start from a `guess`."""
    starts, ends = end_points(point_a, point_b, d)
    if guess is None:
        batch = Batch.of(starts, ends)
    else:
        guesses = Vectors("initial_tangent_vec", guess, d)
        batch = Batch.of(starts, ends, guesses)
    report = _ConnectReport(batch, solver._exact)

    def work(block: Block) -> None:
        kernels = block.kernels
        base = starts.factored(block)
        if len(base.point) < block.size:  # One pair may be solved from each of several guesses.
            base = take(base, np.zeros(block.size, dtype=int))
        target, frame = kernels.reduce_pairs(base, ends.factored(block))

        request = Request(kernels, VELOCITY, report=True)
        if guess is not None:
            cholesky_to_target = (base.inverse_root @ frame).mT
            at_origin = kernels.push(cholesky_to_target, guesses.pulled(block, base))
            request = request._replace(guess=at_origin)
        solution = solver._solve(target, request)
        report.fill(block.rows, target, solution, kernels.push(frame, solution.values.velocity))

    batch.run(work, solver._memory_factor)
    return report.result()


class _ConnectReport:
    """The fields of a `ConnectResult`, flat, while the blocks fill them."""

    def __init__(self, batch: Batch, solver_is_exact: bool) -> None:
        self._batch = batch
        self._solver_is_exact = solver_is_exact
        self._velocity = allocate((batch.size, batch.d + batch.d**2))
        self._distance = np.empty(batch.size)
        self._converged = np.zeros(batch.size, dtype=bool)
        self._n_iter = np.empty(batch.size, dtype=int)
        self._residual = np.empty(batch.size)
        self._method = np.empty(batch.size, dtype=object)
        self._searched = np.empty(batch.size, dtype=bool)
        self._proved_shortest = np.empty(batch.size, dtype=bool)
        # Kept block by block, since the longest is known only at the end.
        self._histories: list[tuple[slice, Array]] = []

    def fill(self, rows: slice, target: Target, solution: Solution, velocity: Array) -> None:
        """Enter a block's solution, whose `velocity` is here in the caller's variables."""
        outcome = solution.values
        self._velocity[rows] = velocity
        self._distance[rows] = outcome.distance
        if self._solver_is_exact:
            self._converged[rows] = outcome.error <= ACCURACY
        self._n_iter[rows] = outcome.n_iter
        self._residual[rows] = outcome.residual
        self._method[rows] = solution.method
        self._searched[rows] = solution.searched
        error = np.array(solution.promised_error)
        error[~self._converged[rows]] = np.inf
        self._proved_shortest[rows] = proved_shortest(
            target, outcome.velocity, outcome.distance, error
        )
        if solution.history is not None:
            self._histories.append((rows, solution.history))

    def result(self) -> ConnectResult:
        """Return the report in the batch's shape."""
        n_records = max((part.shape[1] for _, part in self._histories), default=0)
        history = np.full((self._batch.size, n_records, len(HISTORY_FIELDS)), np.nan)
        for rows, part in self._histories:
            history[rows, : part.shape[1]] = part

        shaped = self._batch.shaped
        return ConnectResult(
            velocity=shaped(self._velocity),
            distance=shaped(self._distance),
            converged=shaped(self._converged),
            n_iter=shaped(self._n_iter),
            residual=shaped(self._residual),
            method=shaped(self._method),
            history={name: shaped(history[..., i]) for i, name in enumerate(HISTORY_FIELDS)},
            searched=shaped(self._searched),
            proved_shortest=shaped(self._proved_shortest),
        )
