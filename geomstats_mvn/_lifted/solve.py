"""The lifted solver from end to end.

Each target gets the number k of variables that its tolerance needs. The targets of one k are
compressed, minimised and expanded together. A contested target first has its rivals sought on a
coarse quadrature; each that may be the shortest is then refined up to k, and the shortest is kept.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._geometry.frame import ACCURACY, LEAST_DISTANCE, Target, reduction_error
from .._geometry.layout import Array
from .._geometry.linalg import put_rows, take
from . import compress as compression
from . import search
from .compress import Compressed
from .goal import Goal, Wanted, energy_tol_for
from .outcome import Outcome, diagonal_velocity
from .search import Arrivals
from .start import Starts

# The constants here trade one cost against another, and were chosen for speed or memory alone.

# With fewer variables than this, compressing costs more than it saves.
LEAST_COMPRESSED_DIM = 7
# So it does where k is above this share of d. It would also split the batch into more groups.
MAX_SMALL_DIM_SHARE = 0.85
# One call of `minimise` gets at most this many entries of areas, which have k² each. Fewer would
# mean more calls; more would take more memory, and longer between the checks for Ctrl-C.
_MAX_AREA_ENTRIES = 200_000
# The most starts that one target has in a round of the search.
_STARTS_AT_ONCE = 4
# A Newton step costs O(k³). So a rival is carried up to a large k by way of these smaller ones,
# the "rungs", where steps are cheap. That leaves only one or two steps at the top.
_RUNGS = (12, 18, 28, 40, 60, 88, 128)
# A rung above this share of k costs too nearly as much as k itself.
_MAX_RUNG_SHARE = 0.75
# Below this k, so few steps are needed after the search that rungs would save nothing.
_LEAST_CLIMBED_DIM = 28


class Stages(NamedTuple):
    """The functions of the solver that have compiled twins."""

    needed_small_dims: Callable[..., tuple[Array, Array]]
    compress: Callable[..., Compressed]
    minimise: Callable[..., Outcome]


class _SmallSolution(NamedTuple):
    """Quadratures of some targets, and the minima found for them."""

    small: Compressed
    found: Outcome


def solve(
    stages: Stages,
    target: Target,
    tol: float,
    max_iter: int,
    wanted: Wanted,
    contested_rows: Array,
    allowed_error: float = 0.0,
) -> Outcome:
    """Solve targets to the relative accuracy `tol`, and seek rivals for the `contested_rows`.

    If `allowed_error` is larger it takes the place of `tol`, and compression may use it up
    without that being reported.
    """
    n, d = target.mean.shape
    goal = Goal.of(wanted, max(tol, allowed_error), max_iter)
    if d < LEAST_COMPRESSED_DIM and contested_rows.size == 0:
        return _solve_easy(stages, target, d, goal)

    energy_tol = goal.energy_tol if allowed_error > tol else compression_tol(goal)
    small_dims, energy_errors = choose_small_dims(stages, target, energy_tol)

    result = Outcome.empty(n, d, wanted)
    easy_rows = np.arange(n)
    if contested_rows.size > 0:
        easy_rows = np.delete(easy_rows, contested_rows)
        search_dims = search.search_dims(target)
        for search_dim, rows in group_by_small_dim(search_dims, contested_rows, _STARTS_AT_ONCE):
            part = _solve_contested(stages, take(target, rows), search_dim, small_dims[rows], goal)
            put_rows(result, rows, part)
    for small_dim, rows in group_by_small_dim(small_dims, easy_rows):
        put_rows(result, rows, _solve_easy(stages, take(target, rows), small_dim, goal))

    result.error[:] += _reported_errors(energy_errors, wanted, allowed_error)
    return result


def choose_small_dims(stages: Stages, target: Target, tol: float) -> tuple[Array, Array]:
    """Return each target's k, or d where compressing does not pay, and the energy's error there."""
    n, d = target.mean.shape
    if d < LEAST_COMPRESSED_DIM:
        return np.full(n, d), np.zeros(n)
    small_dims, errors = stages.needed_small_dims(target, tol)
    whole = small_dims > MAX_SMALL_DIM_SHARE * d
    small_dims[whole] = d
    errors[whole] = 0.0
    return small_dims, errors


def compression_tol(goal: Goal) -> float:
    """Return the goal's tolerance, or less if compression alone would then miss ACCURACY."""
    return min(goal.energy_tol, energy_tol_for(goal.wanted, 0.5 * ACCURACY))


def _reported_errors(energy_errors: Array, wanted: Wanted, allowed_error: float) -> Array:
    """Return what compression adds to the relative errors of an outcome."""
    errors = np.sqrt(energy_errors) if wanted.velocity else energy_errors
    errors = np.where(errors <= allowed_error, 0.0, errors)
    return np.where(np.isnan(errors), np.inf, errors)


def group_by_small_dim(
    small_dims: Array, rows: Array, n_starts: int = 1
) -> Iterator[tuple[int, Array]]:
    """Yield each k with those of the `rows` that need it, in groups that one solve can hold."""
    needed = small_dims[rows]
    for small_dim in np.flatnonzero(np.bincount(needed)).tolist():
        members = rows[needed == small_dim]
        group_size = max(1, _MAX_AREA_ENTRIES // (n_starts * small_dim * small_dim))
        for first in range(0, len(members), group_size):
            yield small_dim, members[first : first + group_size]


def _solve_easy(stages: Stages, target: Target, small_dim: int, goal: Goal) -> Outcome:
    """Solve targets that have no rivals from one start each, in `small_dim` variables."""
    wanted = goal.wanted
    if small_dim == target.mean.shape[1]:
        return _as_wanted(stages.minimise(target, goal.for_minimise()), wanted)
    small = stages.compress(target, small_dim, with_basis=wanted.velocity or wanted.area)
    found = stages.minimise(small.target, goal.for_minimise())
    return _expanded(target, _SmallSolution(small, found), wanted)


def _solve_contested(
    stages: Stages, target: Target, search_dim: int, small_dims: Array, goal: Goal
) -> Outcome:
    """Seek rivals in `search_dim` variables, refine them up to `small_dims`, keep the shortest."""
    if search_dim == target.mean.shape[1]:
        return _solve_contested_whole(stages, target, goal)

    coarse = stages.compress(target, search_dim, with_basis=True)
    arrivals = search.find_arrivals(stages.minimise, coarse.target, _starting_goal(goal))

    final_dims = np.maximum(small_dims, search_dim)[arrivals.owner]
    parts = []
    for small_dim, rows in group_by_small_dim(final_dims, arrivals.contender_rows()):
        owner = arrivals.owner[rows]
        contenders = _SmallSolution(take(coarse, owner), take(arrivals.found, rows))
        found = _climb(stages, take(target, owner), contenders, small_dim, goal)
        parts.append(Arrivals(found, owner))

    shortest = Arrivals.joined(parts).shortest()
    return shortest._replace(n_iter=arrivals.total_steps() + shortest.n_iter)


def _solve_contested_whole(stages: Stages, target: Target, goal: Goal) -> Outcome:
    """Seek rivals in all the variables, where the search itself shows which is the shortest."""
    wanted = goal.wanted
    search_goal = Goal(Wanted(area=True), search.SEARCH_TOL, goal.max_iter)
    shortest = search.find_arrivals(stages.minimise, target, search_goal).shortest()
    if not (wanted.velocity or wanted.area) and goal.energy_tol >= search.SEARCH_TOL:
        return shortest.without_area()
    polished = stages.minimise(target, goal.for_minimise(), Starts.only(shortest.area))
    return _as_wanted(polished, wanted)._replace(n_iter=shortest.n_iter + polished.n_iter)


def _starting_goal(goal: Goal) -> Goal:
    """Return the goal of a solve whose areas only start a larger one."""
    return Goal(Wanted(area=True), search.STARTING_TOL, goal.max_iter)


def _climb(
    stages: Stages, target: Target, solution: _SmallSolution, small_dim: int, goal: Goal
) -> Outcome:
    """Refine coarse solutions by way of the rungs, and meet the goal in `small_dim` variables.

    The outcome counts only the steps that are taken here.
    """
    n_iter = np.zeros(len(target.mean), dtype=np.int64)
    for rung in _rungs(solution.small.mean.shape[1], small_dim):
        solution = _refined(stages, target, solution, rung, _starting_goal(goal))
        n_iter += solution.found.n_iter
    solution = _refined(stages, target, solution, small_dim, goal.for_minimise())
    n_iter += solution.found.n_iter

    if small_dim == target.mean.shape[1]:
        return _as_wanted(solution.found, goal.wanted)._replace(n_iter=n_iter)
    return _expanded(target, solution, goal.wanted)._replace(n_iter=n_iter)


def _rungs(search_dim: int, small_dim: int) -> list[int]:
    """Return the k to pass through between these two."""
    if small_dim < _LEAST_CLIMBED_DIM:
        return []
    return [rung for rung in _RUNGS if search_dim < rung <= _MAX_RUNG_SHARE * small_dim]


def _refined(
    stages: Stages, target: Target, coarse: _SmallSolution, small_dim: int, goal: Goal
) -> _SmallSolution:
    """Minimise in `small_dim` variables, starting from the solutions of coarser quadratures."""
    if small_dim == target.mean.shape[1]:
        small = compression.uncompressed(target)
    else:
        small = stages.compress(target, small_dim, with_basis=True)
    area = compression.carried_area(coarse.small, small, coarse.found.area)
    return _SmallSolution(small, stages.minimise(small.target, goal, Starts.only(area)))


def _as_wanted(found: Outcome, wanted: Wanted) -> Outcome:
    """Return an outcome in all the variables, with only the velocities' diagonals if so wanted."""
    if wanted.velocity and wanted.diagonal:
        return found._replace(velocity=diagonal_velocity(found.velocity))
    return found


def _expanded(target: Target, solution: _SmallSolution, wanted: Wanted) -> Outcome:
    """Return the outcome for targets, from that for their quadratures."""
    small, found = solution
    distance = compression.full_distance(target, small.target, found.distance)

    # `minimise` counted the `reduction_error` of the small target. Swap it for the real target's.
    absolute_error = found.error * np.maximum(found.distance, LEAST_DISTANCE)
    absolute_error += reduction_error(target) - reduction_error(small.target)
    error = absolute_error / np.maximum(distance, LEAST_DISTANCE)
    error[np.isnan(error)] = np.inf

    velocity, area = found.velocity, found.area
    if wanted.velocity:
        expand = (
            compression.full_diagonal_velocity if wanted.diagonal else compression.full_velocity
        )
        velocity = expand(target, small, velocity)
    if wanted.area:
        area = compression.carried_area(small, compression.uncompressed(target), area)
    return Outcome(distance, error, found.n_iter, found.residual, velocity, area)
