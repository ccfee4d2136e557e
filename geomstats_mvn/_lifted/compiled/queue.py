"""Handing the starts of a batch to lanes as these fall idle. This has no NumPy twin.

Starts need different numbers of steps, and no lane should wait for another. But preparing a
target is as cheap for eight as for one. So targets are prepared eight at a time, and wait in
a queue, from which they are copied one by one.
"""

from typing import NamedTuple

from ..._simd.jit import helper
from ..._simd.lanes import CELL_BYTES, N_LANES, Grid, doubles_at
from ..._simd.memory import ArrayRows, load_lane, load_rows, new_grid
from .start import Preparation, Problem, new_preparation, new_problem, prepare
from .trust_region import Progress, begin_lane


class Supply(NamedTuple):
    """The targets of a batch, and their starts in the order of `Starts`."""

    means: ArrayRows
    log_stds: ArrayRows
    given_areas: ArrayRows
    n_usual: int
    per_target: int
    n_starts: int  # Of all the targets.


class Queue(NamedTuple):
    """Eight prepared targets."""

    prepared: Problem  # Its `area` is the likelier of the usual ones.
    other_area: Grid
    work: Preparation
    n_taken: Grid  # The first lane of this cell counts the starts that were handed out.


@helper
def new_queue(arena: int, d: int) -> Queue:
    """Take the grids of a queue from an arena."""
    return Queue(
        prepared=new_problem(arena, d),
        other_area=new_grid(arena, d, d),
        work=new_preparation(arena, d),
        n_taken=new_grid(arena, 1, 1),
    )


@helper
def fill_idle_lanes(problem: Problem, progress: Progress, queue: Queue, supply: Supply) -> None:
    """Give each idle lane the next start, while any remain."""
    busy, n_taken = doubles_at(progress.busy.address), doubles_at(queue.n_taken.address)
    for lane in range(N_LANES):
        row = int(n_taken[0])
        if busy[lane] or row == supply.n_starts:
            continue
        n_taken[0] += 1.0
        begin_lane(progress, lane, row)

        owner, start = divmod(row, supply.per_target)
        queue_lane = owner % N_LANES
        if queue_lane == 0 and start == 0:  # The queue is used up.
            load_rows(queue.prepared.mean, supply.means, owner)
            load_rows(queue.prepared.log_std, supply.log_stds, owner)
            prepare(queue.prepared, queue.other_area, supply.n_usual, queue.work)

        # This copies the whole problem, and so starts from the likelier usual area.
        _copy_lane(problem.mean, lane, queue.prepared.mean, queue_lane, _count_cells(problem))
        if start >= supply.n_usual:
            n_given = supply.per_target - supply.n_usual
            index = owner * n_given + start - supply.n_usual
            load_lane(problem.area, lane, supply.given_areas, index)
        elif start == 1:
            n_cells = problem.area.rows * problem.area.cols
            _copy_lane(problem.area, lane, queue.other_area, queue_lane, n_cells)


@helper
def _count_cells(problem: Problem) -> int:
    """Return the number of cells from the start of a problem's first grid to its last's end."""
    first, last = problem.mean, problem.balance_root
    return (last.address - first.address) // CELL_BYTES + last.rows * last.cols


@helper
def _copy_lane(out: Grid, lane: int, source: Grid, source_lane: int, n_cells: int) -> None:
    into, out_of = doubles_at(out.address), doubles_at(source.address)
    for k in range(n_cells):
        into[k * N_LANES + lane] = out_of[k * N_LANES + source_lane]
