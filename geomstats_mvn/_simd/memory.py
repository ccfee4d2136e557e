"""Scratch space for grids, and the moves between grids and NumPy arrays."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import helper
from .lanes import BYTES, WIDTH, Grid, Table, doubles_at, grid_at, transpose_tile


def scratch(d: int, matrices: int, cells: int = 0) -> np.ndarray:
    """Allocate room for so many (d+1)-square grids, a few vectors, and further cells."""
    return np.empty(WIDTH * (matrices * (d + 1) ** 2 + 24 * (d + 1) + cells))


def dense(array: np.ndarray) -> np.ndarray:
    """Return an array of the one kind that kernels take, so that each compiles once."""
    return array if array.flags.carray else np.array(array, order="C")


@intrinsic
def table(typing: Any, array: Any) -> Any:
    """Return (address, rows, doubles in a row) of a C-contiguous float64 array."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    result = types.UniTuple(types.intp, 3)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = context.make_array(array)(context, builder, values[0])
        width = context.get_constant(types.intp, 1)
        for axis in range(1, array.ndim):
            width = builder.mul(width, builder.extract_value(fields.shape, axis))
        address = builder.ptrtoint(fields.data, width.type)
        return context.make_tuple(
            builder, result, [address, builder.extract_value(fields.shape, 0), width]
        )

    return result(array), lower


@helper
def open_arena(space: Table, resumed: bool = False) -> int:
    """Return an arena for `new`; the grids of a resumed one keep their contents.

    Its first doubles hold the number of cells in use, of all cells, and `resumed`.
    """
    arena = (space[0] + BYTES - 1) // BYTES * BYTES
    counts = doubles_at(arena)
    counts[0], counts[1], counts[2] = 1, space[1] // WIDTH - 1, resumed
    return arena


@helper
def new(arena: int, rows: int, cols: int) -> Grid:
    """Take a zeroed grid from an arena."""
    counts = doubles_at(arena)
    address = arena + int(counts[0]) * BYTES
    counts[0] += rows * cols
    if counts[0] > counts[1]:
        raise MemoryError("a kernel's scratch space is too small")
    cells = grid_at(address, rows * cols, 1, BYTES, 0)
    for k in range(0 if counts[2] else rows * cols):
        cells[k] = 0.0
    return grid_at(address, rows, cols, cols * BYTES, BYTES)


@helper
def block(grid: Grid, row: int, rows: int, cols: int) -> Grid:
    """Return the view grid[row : row + rows, :cols]."""
    return grid_at(grid.address + row * grid.row_step, rows, cols, grid.row_step, grid.col_step)


@helper
def square(grid: Grid, row: int, size: int) -> Grid:
    """View the cells of a column from `row` on as a square matrix."""
    return grid_at(grid.address + row * BYTES, size, size, size * BYTES, BYTES)


@helper
def load(grid: Grid, source: Table, first: int) -> None:
    """Fill a dense grid from eight rows of an array; its last row stands for later ones."""
    cells, step, tiled = doubles_at(grid.address), 8 * source[2], 0
    if first + WIDTH <= source[1] or first >= source[1] - 1:
        address, tiled = source[0] + step * min(first, source[1] - 1), source[2] // WIDTH * WIDTH
        stride = step * (first < source[1] - 1)
        for k in range(0, tiled, WIDTH):
            transpose_tile(grid.address + k * BYTES, BYTES, address + 8 * k, stride)
    for lane in range(WIDTH):
        row = doubles_at(source[0] + step * min(first + lane, source[1] - 1))
        for k in range(tiled, source[2]):
            cells[k * WIDTH + lane] = row[k]


@helper
def load_lane(grid: Grid, lane: int, source: Table, index: int) -> None:
    """Fill one lane of a dense grid from one row of an array."""
    cells, row = doubles_at(grid.address), doubles_at(source[0] + 8 * source[2] * index)
    for k in range(source[2]):
        cells[k * WIDTH + lane] = row[k]


@helper
def store_lane(grid: Grid, lane: int, target: Table, index: int) -> None:
    """Write one lane of a dense grid to one row of an array."""
    cells, row = doubles_at(grid.address), doubles_at(target[0] + 8 * target[2] * index)
    for k in range(target[2]):
        row[k] = cells[k * WIDTH + lane]


@helper
def store(grid: Grid, target: Table, first: int) -> None:
    """Write a dense grid to eight rows of an array, or to as many as remain."""
    cells, step = doubles_at(grid.address), 8 * target[2]
    tiled = target[2] // WIDTH * WIDTH * (first + WIDTH <= target[1])
    for k in range(0, tiled, WIDTH):
        transpose_tile(target[0] + step * first + 8 * k, step, grid.address + k * BYTES, BYTES)
    for lane in range(min(WIDTH, target[1] - first)):
        row = doubles_at(target[0] + step * (first + lane))
        for k in range(tiled, target[2]):
            row[k] = cells[k * WIDTH + lane]
