"""The stages in order: choose sizes, compress, search if need be, minimise, and expand."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._geometry.frame import ACCURACY, LEAST_DISTANCE, Target, reduction_error
from .._geometry.layout import Array
from .._geometry.linalg import take
from . import compress as compression
from . import search
from .compress import Compressed
from .outcome import Detail, Goal, Minimum, diagonal_rates
from .search import Arrivals

# With fewer variables, compressing costs more than it saves.
LEAST_COMPRESSED_DIM = 7
# So does a size above this share of d, which also splits the batch into more groups.
MAX_SIZE_SHARE = 0.85
# In n k²: the problems of one call to `minimise`, which bounds its memory and its steps' time.
_MAX_CELLS = 200_000
_STARTS_AT_ONCE = 4
# Below this size, a solve that starts from the search's takes too few steps to gain by climbing.
_LEAST_CLIMBED_SIZE = 28
_RUNGS, _MAX_RUNG_SHARE = (12, 18, 28, 40, 60, 88, 128), 0.75


class Stages(NamedTuple):
    """The functions of the solver that have compiled twins."""

    needed_sizes: Callable[..., tuple[Array, Array]]
    compress: Callable[..., Compressed]
    minimise: Callable[..., Minimum]


def solve(
    stages: Stages,
    target: Target,
    tol: float,
    max_iter: int,
    detail: Detail,
    doubtful: Array,
    rough: float = 0.0,
) -> Minimum:
    """Solve targets to the relative accuracy `tol`, seeking rivals for those at `doubtful`.

    An error up to `rough`, if that is larger, is allowed and goes unreported.
    """
    n, d = target.mean.shape
    moving = detail is not Detail.NONE
    goal = Goal.of(max(tol, rough), max_iter, moving, detail is Detail.AREA)
    if d < LEAST_COMPRESSED_DIM:
        if not doubtful.size:
            return _expanded(target, None, stages.minimise(target, goal), detail)
        sizes, errors = np.full(n, d), np.zeros(n)
    else:
        sizes, errors = sizes_for(
            stages, target, goal.tol if rough > tol else compression_tol(goal)
        )
        errors = np.sqrt(errors) if moving else errors
        errors[errors <= rough] = 0.0

    result = detail.empty(n, d)
    easy = np.arange(n)
    if doubtful.size:
        easy = np.delete(easy, doubtful)
        for size, index in by_size(search.search_sizes(target), doubtful, _STARTS_AT_ONCE):
            part = _solve_contested(stages, take(target, index), size, sizes[index], goal, detail)
            result.update(index, part)
    for size, index in by_size(sizes, easy):
        some = take(target, index)
        small = stages.compress(some, size, moving) if size < d else None
        found = stages.minimise(some if small is None else small.target, goal)
        result.update(index, _expanded(some, small, found, detail))
    result.error[:] += np.where(np.isnan(errors), np.inf, errors)
    return result


def sizes_for(stages: Stages, target: Target, tol: float) -> tuple[Array, Array]:
    """Return the sizes to work in, with d where compression does not pay, and their errors."""
    d, (sizes, errors) = target.mean.shape[1], stages.needed_sizes(target, tol)
    whole = sizes > MAX_SIZE_SHARE * d
    sizes[whole], errors[whole] = d, 0.0
    return sizes, errors


def compression_tol(goal: Goal) -> float:
    """Return the goal's tolerance, or less if compression alone would set off the warning."""
    return min(goal.tol, Goal.of(0.5 * ACCURACY, 0, goal.velocity).tol)


def by_size(sizes: Array, index: Array, starts: int = 1) -> Iterator[tuple[int, Array]]:
    """Yield each size with the members of `index` that need it, in chunks."""
    sizes = sizes[index]
    for size in np.bincount(sizes).nonzero()[0].tolist():
        members, count = index[sizes == size], max(1, _MAX_CELLS // (starts * size * size))
        for first in range(0, len(members), count):
            yield size, members[first : first + count]


def _solve_contested(
    stages: Stages, target: Target, coarse_size: int, sizes: Array, goal: Goal, detail: Detail
) -> Minimum:
    """Find the rivals among small quadratures, and solve each contender at its full size."""
    d = target.mean.shape[1]

    def quadrature(some: Target, size: int) -> Compressed:
        return stages.compress(some, size, True) if size < d else compression.uncompressed(some)

    coarse, exact = quadrature(target, coarse_size), coarse_size == d
    starting = Goal(search.SEARCH_TOL if exact else search.STARTING_TOL, goal.max_iter, area=True)
    arrivals, parts = search.find_arrivals(stages.minimise, coarse.target, starting), []
    contenders = arrivals.contenders(exact)
    for size, rows in by_size(np.maximum(sizes, coarse_size)[arrivals.owner], contenders):
        owner = arrivals.owner[rows]
        some, small, found = take(target, owner), take(coarse, owner), arrivals.found.rows(rows)
        found = found._replace(n_iter=0 * found.n_iter)
        if not exact or goal.velocity or goal.tol < search.SEARCH_TOL:
            for rung in [*_rungs(coarse_size, size), size]:
                coarser, small = small, quadrature(some, rung)
                areas = compression.carried_area(coarser, small, found.area)[:, None]
                step = stages.minimise(small.target, starting if rung < size else goal, 0, areas)
                found = step._replace(n_iter=found.n_iter + step.n_iter)
        else:
            found = found._replace(area=found.area[:0])
        parts.append(Arrivals(_expanded(some, small if size < d else None, found, detail), owner))
    finals = Arrivals.joined(parts)
    return finals.shortest()._replace(n_iter=arrivals.iterations() + finals.iterations())


def _rungs(first: int, last: int) -> list[int]:
    """Return the sizes to climb through, which leave few of the costly steps at the top."""
    if last < _LEAST_CLIMBED_SIZE:
        return []
    return [size for size in _RUNGS if first < size <= _MAX_RUNG_SHARE * last]


def _expanded(target: Target, small: Compressed | None, found: Minimum, detail: Detail) -> Minimum:
    """Return the outcome for targets from that for their quadratures, if they had any."""
    if small is None:
        return (
            found._replace(velocity=diagonal_rates(found.velocity))
            if detail is Detail.RATES
            else found
        )
    distance = compression.full_distance(target, small.target, found.distance)
    absolute = found.error * np.maximum(found.distance, LEAST_DISTANCE)
    absolute += reduction_error(target) - reduction_error(small.target)
    error = absolute / np.maximum(distance, LEAST_DISTANCE)
    error[np.isnan(error)] = np.inf
    d = target.mean.shape[1]
    velocity = np.empty((0, d + d * d))
    if detail is not Detail.NONE:
        expand = compression.full_rates if detail is Detail.RATES else compression.full_velocity
        velocity = expand(target, small, found.velocity)
    area = np.empty((0, d, d))
    if detail is Detail.AREA:
        area = compression.carried_area(small, compression.uncompressed(target), found.area)
    return Minimum(distance, error, found.n_iter, found.residual, velocity, area)
