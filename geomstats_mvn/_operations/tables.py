"""Tables of distances, computed in tiles that joblib can send anywhere.

A tile is a rectangle of the table: the distances from one run of consecutive points to another.
Of a symmetric table, only the tiles on and above the diagonal are computed.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import joblib
import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.containers import check_aligned
from .._batch.doubts import Note, report
from .._batch.operands import Points
from .._batch.progress import progress_bar
from .._batch.threads import single_thread
from .._errors import Index, unravel
from .._geometry.factor import Tolerance
from .._geometry.layout import Array
from .._geometry.reduction import FrameKind
from .._kernels.choice import kernels_for
from .._memory import allocate
from .._solvers.solver import Solver
from .pairs import distances, reduce_at

# The three sizes below are choices, not measurements.
# The work in a tile, in pairs times (d + 1)²: a fraction of a second for the kernels. Smaller
# tiles add overhead, and larger ones take more memory and move the progress bar less often.
_TILE_WORK = 4e6
# More tiles for each worker even out their loads, and add overhead.
_TILES_FOR_EACH_WORKER = 4
# joblib is given the tiles in waves, which bounds the results in memory with any of its backends.
_MAX_WAVE_SIZE = 64

_MEMORY_REMEDY = (
    "Pass a memory-mapped out, as from numpy.lib.format.open_memmap, or use fewer points."
)


class _Run(NamedTuple):
    """Consecutive points of a set: all that a worker gets of one side of a tile."""

    array: Array  # [n, d + d²], in float64
    tolerance: Tolerance  # That of the number type in which the set came.
    positions: slice  # In the flattened set.
    set_shape: Index

    @classmethod
    def of(cls, points: Points, first: int, max_size: int) -> "_Run":
        positions = slice(first, min(first + max_size, points.size))
        return cls(points.view(positions), points.tolerance, positions, points.shape)

    def as_operand(self, d: int) -> Points:
        operand = Points("points", self.array, d, allow_infinite=True)
        operand.tolerance = self.tolerance
        operand.share()
        return operand

    def index_in_set(self, row: int) -> Index:
        return unravel(self.positions.start + row, self.set_shape)


class _Tile(NamedTuple):
    """A rectangle of a table."""

    rows: _Run
    columns: _Run
    on_diagonal: bool = False  # Of a symmetric table, so that both runs are the same points.

    @property
    def n_pairs(self) -> int:
        n_rows, n_columns = len(self.rows.array), len(self.columns.array)
        return math.comb(n_rows, 2) if self.on_diagonal else n_rows * n_columns


class _SolvedTile(NamedTuple):
    """A tile's distances, and its doubts, of which the caller's process is to warn."""

    distances: Array
    notes: list[Note]


def checked_out(out: Any, shape: Index) -> Array:
    """Return the caller's `out` if it can hold the result, or a new array."""
    if out is None:
        return allocate(shape, _MEMORY_REMEDY)
    if not (isinstance(out, np.ndarray) and out.dtype.kind == "f" and out.flags.writeable):
        raise ValueError("out cannot be filled. Pass a writable NumPy array or memmap of floats.")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}. Pass an array of shape {shape}.")
    return out


def fill_symmetric_table(
    table: Array, solver: Solver, points: Points, progress: bool, joblib_kwargs: dict[str, Any]
) -> None:
    """Write the distances within one set to `table`."""
    _check_apart_and_valid(table, points)
    n_pairs = math.comb(points.size, 2)
    n_workers = _count_workers(joblib_kwargs)
    tiles = _upper_tiles(points, _tile_size(solver, points.d, n_pairs, n_workers))
    notes: list[Note] = []
    with progress_bar(progress, "pair", n_pairs) as bar:
        for tile, solved in _solve_tiles(solver, points.d, tiles, n_workers, joblib_kwargs):
            table[tile.rows.positions, tile.columns.positions] = solved.distances
            table[tile.columns.positions, tile.rows.positions] = solved.distances.T
            notes += solved.notes
            bar.update(tile.n_pairs)
    report(notes)


def fill_table(
    result: Array,
    solver: Solver,
    left: Points,
    right: Points,
    progress: bool,
    joblib_kwargs: dict[str, Any],
) -> None:
    """Write the distances between two sets to `result`, which has an entry for every pair."""
    table = result.reshape(left.size, right.size)
    if table.size and not np.may_share_memory(table, result):
        raise ValueError("out cannot be viewed as a table. Pass a contiguous array.")
    check_aligned([(left.name, left.labels), (right.name, right.labels)])
    _check_apart_and_valid(table, left)
    _check_apart_and_valid(table, right)
    n_workers = _count_workers(joblib_kwargs)
    tiles = _all_tiles(left, right, _tile_size(solver, left.d, table.size, n_workers))
    notes: list[Note] = []
    with progress_bar(progress, "pair", table.size) as bar:
        for tile, solved in _solve_tiles(solver, left.d, tiles, n_workers, joblib_kwargs):
            table[tile.rows.positions, tile.columns.positions] = solved.distances
            notes += solved.notes
            bar.update(tile.n_pairs)
    report(notes)


def nearest_indices(solver: Solver, points: Points, neighbors: Points) -> Array:
    """Return the flat index of each point's nearest neighbour, without holding the table."""
    if neighbors.size == 0:
        raise ValueError("neighbors is empty. Pass at least one point.")
    check_aligned([(points.name, points.labels), (neighbors.name, neighbors.labels)])
    points.check()
    neighbors.check()
    best_index = np.zeros(points.size, dtype=np.int64)
    best_distance = np.full(points.size, np.inf)
    notes: list[Note] = []
    tile_size = _tile_size(solver, points.d, points.size * neighbors.size, n_workers=1)
    for tile in _all_tiles(points, neighbors, tile_size):
        solved = _solve_tile(solver, points.d, tile)
        notes += solved.notes
        rows = tile.rows.positions
        index = tile.columns.positions.start + solved.distances.argmin(axis=1)
        distance = solved.distances.min(axis=1)
        best_index[rows] = np.where(distance < best_distance[rows], index, best_index[rows])
        best_distance[rows] = np.minimum(distance, best_distance[rows])
    report(notes)
    return best_index


def _check_apart_and_valid(table: Array, points: Points) -> None:
    if np.may_share_memory(table, points.array):
        raise ValueError(f"out overlaps {points.name}. Pass a separate array.")
    points.check()


def _tile_size(solver: Solver, d: int, n_pairs: int, n_workers: int) -> int:
    """Return the most pairs to put in a tile."""
    # Asking about the whole table lets a large one compile the kernels before its first tile.
    # NumPy is slower and takes more memory, so its tiles are smaller.
    work = _TILE_WORK if kernels_for(d, n_pairs).compiled else _TILE_WORK / 2
    size = max(2, int(work / ((d + 1) ** 2 * solver._memory_factor)))
    if n_workers > 1:
        size = min(size, n_pairs // (_TILES_FOR_EACH_WORKER * n_workers))
    return max(size, 1)


def _upper_tiles(points: Points, tile_size: int) -> Iterator[_Tile]:
    """Yield square tiles that cover the diagonal of a symmetric table, and all above it."""
    side = math.isqrt(tile_size)
    for top in range(0, points.size, side):
        rows = _Run.of(points, top, side)
        yield _Tile(rows, rows, on_diagonal=True)
        for first in range(top + side, points.size, side):
            yield _Tile(rows, _Run.of(points, first, side))


def _all_tiles(left: Points, right: Points, tile_size: int) -> Iterator[_Tile]:
    """Yield tiles that cover a table. They are square, unless one set is too small for that."""
    if left.size == 0 or right.size == 0:
        return
    width = min(right.size, max(math.isqrt(tile_size), tile_size // left.size))
    height = tile_size // width
    for top in range(0, left.size, height):
        rows = _Run.of(left, top, height)
        for first in range(0, right.size, width):
            yield _Tile(rows, _Run.of(right, first, width))


def _solve_tile(solver: Solver, d: int, tile: _Tile) -> _SolvedTile:
    starts, ends = tile.rows.as_operand(d), tile.columns.as_operand(d)
    result = np.zeros((starts.size, ends.size))
    if tile.on_diagonal:
        rows, columns = np.triu_indices(starts.size, k=1)
    else:
        rows, columns = np.indices(result.shape).reshape(2, -1)

    def index_in_table(pair: int) -> Index:
        return tile.rows.index_in_set(rows[pair]) + tile.columns.index_in_set(columns[pair])

    def work(block: Block) -> None:
        i, j = rows[block.rows], columns[block.rows]
        pairs = reduce_at(starts, i, ends, j, block.kernels, FrameKind.NONE)
        result[i, j] = distances(solver, pairs, block)

    notes: list[Note] = []
    Batch(rows.shape, d, index_in_table, notes).run(work, solver._memory_factor)
    return _SolvedTile(result + result.T if tile.on_diagonal else result, notes)


def _solve_tile_on_one_thread(solver: Solver, d: int, tile: _Tile) -> _SolvedTile:
    with single_thread():
        return _solve_tile(solver, d, tile)


def _count_workers(joblib_kwargs: dict[str, Any]) -> int:
    # What the caller leaves unset comes from any enclosing `parallel_config`.
    given = {key: joblib_kwargs[key] for key in ("backend", "n_jobs") if joblib_kwargs.get(key)}
    with joblib.parallel_config(**given):
        return int(joblib.effective_n_jobs(None))


def _solve_tiles(
    solver: Solver, d: int, tiles: Iterator[_Tile], n_workers: int, joblib_kwargs: dict[str, Any]
) -> Iterator[tuple[_Tile, _SolvedTile]]:
    """Yield each tile with its distances, in order."""
    if n_workers == 1 and set(joblib_kwargs) <= {"n_jobs"}:
        # Without joblib, since merely making a Parallel fixes multiprocessing's start method.
        for tile in tiles:
            yield tile, _solve_tile(solver, d, tile)
        return

    # A lone worker may use all the cores, and several get one each.
    job = joblib.delayed(_solve_tile if n_workers == 1 else _solve_tile_on_one_thread)
    wave_size = min(_TILES_FOR_EACH_WORKER * n_workers, _MAX_WAVE_SIZE)
    with joblib.Parallel(**joblib_kwargs | {"return_as": "list"}) as parallel:
        while True:
            wave = list(itertools.islice(tiles, wave_size))
            if not wave:
                return
            yield from zip(wave, parallel(job(solver, d, tile) for tile in wave), strict=True)
