"""Tables of distances, computed in tiles that joblib can send anywhere."""

import contextlib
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
from .._geometry.reduction import Frames
from .._kernels.choice import kernels_for
from .._kernels.table import PLAIN
from .._memory import allocate
from .._solvers.solver import Solver
from .pairs import distances, reduce_at

# In pairs times (d+1)², a fraction of a second's work on the compiled path.
_TILE_WORK = 4e6
_TILES_FOR_EACH_WORKER = 4
_REMEDY = "Pass a memory-mapped out, as from numpy.lib.format.open_memmap, or use fewer points."


class _Side(NamedTuple):
    """A run of points, with what is needed to name them."""

    points: Array
    tolerance: Tolerance
    first: int
    shape: Index

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self.points))


def _side(points: Points, first: int, count: int) -> _Side:
    block = Block(points.shape, slice(first, min(first + count, points.size)), PLAIN)
    return _Side(points.rows(block), points.tolerance, first, points.shape)


def _tile(
    solver: Solver, d: int, left: _Side, right: _Side, triangle: bool, alone: bool
) -> tuple[Array, list[Any]]:
    """Return one tile and its doubts. With `triangle`, both sides are the same points."""
    shape = len(left.points), len(right.points)
    rows, cols = np.triu_indices(shape[0], 1) if triangle else np.indices(shape).reshape(2, -1)
    starts, ends = (Points("points", side.points, d, allow_infinite=True) for side in (left, right))
    starts.tolerance, ends.tolerance = left.tolerance, right.tolerance
    starts.share()
    ends.share()
    tile, notes = np.zeros(shape), list[Note]()

    def locate(k: int) -> Index:
        return unravel(left.first + rows[k], left.shape) + unravel(
            right.first + cols[k], right.shape
        )

    def work(block: Block) -> None:
        i, j = rows[block.rows], cols[block.rows]
        pairs = reduce_at(starts, i, ends, j, block.kernels, Frames.NONE)
        tile[i, j] = distances(solver, pairs, block)

    with single_thread(not alone):
        Batch(rows.shape, d, locate, notes).run(work, solver._weight)
    return (tile + tile.T if triangle else tile), notes


def _tile_pairs(solver: Solver, d: int, total: int) -> int:
    """Return the pairs in a tile. Asking for all at once lets a large table compile first."""
    slowdown = 1 if kernels_for(d, total).compiled else 2
    return max(2, int(_TILE_WORK / ((d + 1) ** 2 * solver._weight * slowdown)))


def _tiles(left: Points, right: Points | None, pairs: int) -> Iterator[tuple[_Side, _Side]]:
    side = max(1, math.isqrt(pairs))
    if right is None:
        height = width = side
    else:
        width = max(1, min(right.size, max(side, pairs // max(left.size, 1))))
        height = max(1, pairs // width)
    for top in range(0, left.size, height):
        rows = _side(left, top, height)
        for first in range(top if right is None else 0, (right or left).size, width):
            yield rows, _side(right or left, first, width)


def checked_out(out: Any, shape: Index) -> Array:
    """Return the caller's `out` if it can hold the result, or a new array."""
    if out is None:
        return allocate(shape, _REMEDY)
    if not (isinstance(out, np.ndarray) and out.dtype.kind == "f" and out.flags.writeable):
        raise ValueError("out cannot be filled. Pass a writable NumPy array or memmap of floats.")
    if out.shape != shape:
        raise ValueError(f"out has shape {out.shape}. Pass an array of shape {shape}.")
    return out


def _runner(workers: int, joblib_kwargs: dict[str, Any]) -> Any:
    """Return a context whose value runs delayed calls, and returns their results in order."""
    if workers == 1 and set(joblib_kwargs) <= {"n_jobs"}:
        # Merely making a Parallel fixes multiprocessing's start method.
        return contextlib.nullcontext(
            lambda calls: [run(*arguments) for run, arguments, _ in calls]
        )
    return joblib.Parallel(**joblib_kwargs | {"return_as": "list"})


def distance_table(
    solver: Solver,
    left: Points,
    right: Points | None,
    table: Array,
    progress: bool,
    **joblib_kwargs: Any,
) -> None:
    """Fill `table` with the distances between two sets, or within one if `right` is None."""
    check_aligned((points.name, points.labels) for points in filter(None, (left, right)))
    for points in filter(None, (left, right)):
        if np.may_share_memory(table, points.array):
            raise ValueError(f"out overlaps {points.name}. Pass a separate array.")
        points.check()
    d, solver = left.d, solver._portable()
    total = left.size * right.size if right else left.size * (left.size - 1) // 2
    notes: list[Note] = []
    with joblib.parallel_config(
        **{k: v for k, v in joblib_kwargs.items() if k in ("backend", "n_jobs") and v}
    ):
        workers = joblib.effective_n_jobs(None)
    with _runner(workers, joblib_kwargs) as parallel, progress_bar(progress, "pair", total) as bar:
        pairs = _tile_pairs(solver, d, total)
        if workers > 1:
            pairs = min(pairs, total // (_TILES_FOR_EACH_WORKER * workers))
        tiles = _tiles(left, right, max(pairs, 1))
        # Waves bound the tiles in memory, with every backend of joblib.
        wave_size = 1 if workers == 1 else min(_TILES_FOR_EACH_WORKER * workers, 64)
        while wave := list(itertools.islice(tiles, wave_size)):
            triangles = [right is None and rows.first == cols.first for rows, cols in wave]
            results = parallel(
                joblib.delayed(_tile)(solver, d, *sides, triangle, workers == 1)
                for sides, triangle in zip(wave, triangles, strict=True)
            )
            for (rows, cols), triangle, (tile, found) in zip(wave, triangles, results, strict=True):
                table[rows.rows, cols.rows] = tile
                if right is None:
                    table[cols.rows, rows.rows] = tile.T
                notes += found
                bar.update((tile.size - len(tile)) // 2 if triangle else tile.size)
    report(notes)


def nearest(solver: Solver, points: Points, neighbors: Points) -> Array:
    """Return the flat index of each point's nearest neighbour, without holding the table."""
    if neighbors.size == 0:
        raise ValueError("neighbors is empty. Pass at least one point.")
    check_aligned((each.name, each.labels) for each in (points, neighbors))
    points.check()
    neighbors.check()
    index, least = np.zeros(points.size, dtype=np.int64), np.full(points.size, np.inf)
    notes: list[Note] = []
    for rows, cols in _tiles(
        points, neighbors, _tile_pairs(solver, points.d, points.size * neighbors.size)
    ):
        tile, found = _tile(solver, points.d, rows, cols, triangle=False, alone=True)
        notes += found
        nearer = tile.min(axis=1) < least[rows.rows]
        index[rows.rows][nearer] = cols.first + tile.argmin(axis=1)[nearer]
        least[rows.rows] = np.minimum(least[rows.rows], tile.min(axis=1))
    report(notes)
    return index
