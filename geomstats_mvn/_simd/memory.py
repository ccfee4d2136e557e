"""Scratch space for grids, and the moves between grids and NumPy arrays.

A kernel allocates nothing. Its caller passes the arrays for the results, and one from `scratch`.
The kernel opens that as an arena, from which it takes its grids one after another. It then goes
through the batch, eight rows at a time. This one squares matrices [n, d, d]:

    @kernel
    def square_kernel(matrices, results, space):
        d = matrices.shape[1]
        arena = open_arena(array_rows(space))
        matrix, product = new_grid(arena, d, d), new_grid(arena, d, d)
        for first in range(0, len(matrices), N_LANES):
            load_rows(matrix, array_rows(matrices), first)
            multiply(product, matrix, matrix)
            store_rows(product, array_rows(results), first)

    square_kernel(kernel_array(matrices), results, scratch(d, 2))

Numba compiles a kernel anew for each combination of argument types. So an array that a call has no
use for is passed as one without rows, and not as None.

The functions that load and store ignore a grid's shape and steps. They move as many cells as the
array has numbers in a row, from the grid's address on. So the grid must be dense: as `new_grid`
made it, or some of its rows in full.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .extension import INT, LANE_NUMBERS, VECTOR
from .jit import helper
from .lanes import CELL_BYTES, DOUBLE_BYTES, N_LANES, Grid, doubles_at, grid_at

# An array as a kernel hands it to a @helper: its address, its number of rows, and the doubles in
# each row.
ArrayRows = tuple[int, int, int]

# `scratch` adds room for this many vectors, so that no kernel need count its own. A choice:
# `new_grid` raises an error if it is ever too few.
_SPARE_VECTORS = 24
# An arena is the address of a cell that keeps its accounts, in these doubles. Its grids follow.
_USED_CELLS, _TOTAL_CELLS, _IS_RESUMED = range(3)


def scratch(d: int, matrices: int, cells: int = 0) -> np.ndarray:
    """Allocate room for so many (d+1)-square grids, a few vectors, and further cells."""
    return np.empty(N_LANES * (matrices * (d + 1) ** 2 + _SPARE_VECTORS * (d + 1) + cells))


def kernel_array(array: np.ndarray) -> np.ndarray:
    """Return an array of the one kind that kernels take: C-contiguous, aligned and writable."""
    return array if array.flags.carray else np.array(array, order="C")


@intrinsic
def array_rows(typing: Any, array: Any) -> Any:
    """Return the `ArrayRows` of a C-contiguous float64 array. A row is array[k], flattened."""
    if array.layout != "C" or array.dtype != types.float64:
        return None  # Numba then refuses to compile the call.
    result = types.UniTuple(types.intp, 3)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = context.make_array(array)(context, builder, *values)
        n_rows = builder.extract_value(fields.shape, 0)
        row_length = INT(1)
        for axis in range(1, array.ndim):
            row_length = builder.mul(row_length, builder.extract_value(fields.shape, axis))
        address = builder.ptrtoint(fields.data, INT)
        return context.make_tuple(builder, result, [address, n_rows, row_length])

    return result(array), generate


@helper
def open_arena(space: ArrayRows, resumed: bool = False) -> int:
    """Return an arena for `new_grid`.

    A kernel that paused opens its arena again as `resumed`, and takes the same grids in the same
    order. They then keep their contents.
    """
    address, n_doubles, _ = space
    # Round up, since a cell must lie at a multiple of its bytes.
    arena = (address + CELL_BYTES - 1) // CELL_BYTES * CELL_BYTES
    accounts = doubles_at(arena)
    accounts[_USED_CELLS] = 1
    accounts[_TOTAL_CELLS] = n_doubles // N_LANES - 1  # The rounding up may have cost one.
    accounts[_IS_RESUMED] = resumed
    return arena


@helper
def new_grid(arena: int, rows: int, cols: int) -> Grid:
    """Take a grid from an arena. It is zero, unless the arena is resumed."""
    accounts = doubles_at(arena)
    address = arena + int(accounts[_USED_CELLS]) * CELL_BYTES
    accounts[_USED_CELLS] += rows * cols
    if accounts[_USED_CELLS] > accounts[_TOTAL_CELLS]:
        raise MemoryError("a kernel's scratch space is too small")
    if not accounts[_IS_RESUMED]:
        cells = grid_at(address, rows * cols, 1, CELL_BYTES, 0)
        for k in range(rows * cols):
            cells[k] = 0.0
    return grid_at(address, rows, cols, cols * CELL_BYTES, CELL_BYTES)


@helper
def subgrid(grid: Grid, row: int, rows: int, cols: int) -> Grid:
    """Return the view grid[row : row + rows, :cols]."""
    return grid_at(grid.address + row * grid.row_step, rows, cols, grid.row_step, grid.col_step)


@helper
def square_view(grid: Grid, row: int, d: int) -> Grid:
    """View the cells of a dense column, from `row` on, as a d-square matrix.

    So square_view(flat, d, d) is the matrix part of a flat point or vector.
    """
    return grid_at(grid.address + row * CELL_BYTES, d, d, d * CELL_BYTES, CELL_BYTES)


@helper
def load_rows(grid: Grid, source: ArrayRows, first: int) -> None:
    """Fill the lanes of a dense grid from eight rows of an array, beginning at `first`.

    The array's last row stands for any later ones. So spare lanes hold a valid problem, and an
    array of one row broadcasts.
    """
    address, n_rows, row_length = source
    row_bytes = DOUBLE_BYTES * row_length
    last = n_rows - 1

    # Where the eight rows are evenly spaced, most of the numbers can move in 8 × 8 tiles.
    repeats_last = first >= last
    n_tiled = 0
    if repeats_last or first + N_LANES <= n_rows:
        n_tiled = row_length - row_length % N_LANES
    top_row = address + row_bytes * min(first, last)
    step = 0 if repeats_last else row_bytes
    for k in range(0, n_tiled, N_LANES):
        _transpose_tile(grid.address + k * CELL_BYTES, CELL_BYTES, top_row + k * DOUBLE_BYTES, step)

    # The rest move one by one.
    cells = doubles_at(grid.address)
    for lane in range(N_LANES):
        row = doubles_at(address + row_bytes * min(first + lane, last))
        for k in range(n_tiled, row_length):
            cells[k * N_LANES + lane] = row[k]


@helper
def store_rows(grid: Grid, destination: ArrayRows, first: int) -> None:
    """Write the lanes of a dense grid to eight rows of an array, or to as many as remain."""
    address, n_rows, row_length = destination
    row_bytes = DOUBLE_BYTES * row_length
    top_row = address + row_bytes * first
    n_lanes = min(N_LANES, n_rows - first)

    n_tiled = row_length - row_length % N_LANES if n_lanes == N_LANES else 0
    for k in range(0, n_tiled, N_LANES):
        _transpose_tile(
            top_row + k * DOUBLE_BYTES, row_bytes, grid.address + k * CELL_BYTES, CELL_BYTES
        )

    cells = doubles_at(grid.address)
    for lane in range(n_lanes):
        row = doubles_at(top_row + row_bytes * lane)
        for k in range(n_tiled, row_length):
            row[k] = cells[k * N_LANES + lane]


@helper
def load_lane(grid: Grid, lane: int, source: ArrayRows, index: int) -> None:
    """Fill one lane of a dense grid from one row of an array."""
    address, _, row_length = source
    row = doubles_at(address + DOUBLE_BYTES * row_length * index)
    cells = doubles_at(grid.address)
    for k in range(row_length):
        cells[k * N_LANES + lane] = row[k]


@helper
def store_lane(grid: Grid, lane: int, destination: ArrayRows, index: int) -> None:
    """Write one lane of a dense grid to one row of an array."""
    address, _, row_length = destination
    row = doubles_at(address + DOUBLE_BYTES * row_length * index)
    cells = doubles_at(grid.address)
    for k in range(row_length):
        row[k] = cells[k * N_LANES + lane]


@intrinsic
def _transpose_tile(typing: Any, into: Any, into_step: Any, out_of: Any, out_of_step: Any) -> Any:
    """Copy eight runs of eight doubles, transposed. Addresses and steps are in bytes.

    Zipping the top four rows with the bottom four rotates, by one place, the six bits that number
    an entry. So three rounds of it swap the bits of the row with those of the column.
    """
    half = N_LANES // 2
    zipped = [number for lane in range(N_LANES) for number in (lane, N_LANES + lane)]
    zipped_halves = LANE_NUMBERS(zipped[:N_LANES]), LANE_NUMBERS(zipped[N_LANES:])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into, into_step, out_of, out_of_step = values

        def run_pointer(address: Any, step: Any, k: int) -> Any:
            address = builder.add(address, builder.mul(step, INT(k)))
            return builder.inttoptr(address, VECTOR.as_pointer())

        rows = [
            builder.load(run_pointer(out_of, out_of_step, k), align=DOUBLE_BYTES)
            for k in range(N_LANES)
        ]
        for _ in range(3):
            rows = [
                builder.shuffle_vector(upper, lower, picked)
                for upper, lower in zip(rows[:half], rows[half:], strict=True)
                for picked in zipped_halves
            ]
        for k, row in enumerate(rows):
            builder.store(row, run_pointer(into, into_step, k), align=DOUBLE_BYTES)
        return context.get_dummy_value()

    return types.none(types.intp, types.intp, types.intp, types.intp), generate
