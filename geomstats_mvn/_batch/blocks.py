"""Cutting a batch into blocks, which bound its memory and can go to several threads.

The positions of a batch are counted flat, in C order, whatever its shape. Each holds one
problem, such as a pair of points. A block is a range of positions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kernels.choice import chosen_kernels
from .._kernels.interface import Kernels
from .doubts import Doubts
from .threads import serial_blas, thread_limit
from .workers import run_on_threads

# Larger blocks spend less of their time in Python. These limits on them are all choices.
_MAX_BLOCK_SIZE = 4096
_MAX_BLOCK_BYTES = 64e6
_MAX_TOTAL_BYTES = 320e6  # For the blocks of all the threads together.
# Ctrl-C waits for the factorisations that are running, so n (d + 1)³ is limited too.
_MAX_BLOCK_OPERATIONS = 4e7
# The limit for Ctrl-C never goes below this size, and a further thread starts only if there is
# memory for a block of it. A short batch is still divided evenly, into smaller blocks.
_LEAST_EFFICIENT_SIZE = 16

# One pair keeps at most about this many (d + 1)-square matrices alive. Generous estimates.
_MATRICES_IN_KERNELS = 16
_MATRICES_ON_NUMPY = 100
# A kernel works on this many problems at once.
_LANES = 8

# Below this n (d + 1)², a batch is not worth the time that a thread takes to start. A choice.
_LEAST_THREADED_ENTRIES = 4000
# From this d on, BLAS was seen to start threads of its own, which fight ours for the cores.
_BLAS_THREADED_DIM = 25
# Above this d, one matrix is enough work for BLAS's threads, and we start none. A choice.
_MAX_THREADED_DIM = 256


@dataclass(slots=True)
class BareBlock:
    """A range of flat positions in a batch, for work that has no doubts to report."""

    shape: tuple[int, ...]  # Of the whole batch.
    rows: slice
    kernels: Kernels

    @property
    def size(self) -> int:
        """The number of its positions."""
        return int(self.rows.stop - self.rows.start)

    @property
    def positions(self) -> np.ndarray:
        """Its rows as an array."""
        return np.arange(self.rows.start, self.rows.stop)


@dataclass(slots=True)
class Block(BareBlock):
    """A range of flat positions with its doubts, which `Batch.run` reports."""

    doubts: Doubts

    def part(self, rows: np.ndarray) -> "Block":
        """Return some of its rows as a batch of their own, whose doubts still go to this block."""
        return Block((len(rows),), slice(0, len(rows)), self.kernels, self.doubts.of_rows(rows))


def run_blocks(
    shape: tuple[int, ...], d: int, work: Callable[[BareBlock], object], memory_factor: int = 1
) -> None:
    """Call `work` on blocks that cover a batch of problems in d variables.

    One problem takes `memory_factor` times the memory of a pair in the default solver.
    If blocks fail, the first one's exception is raised. Overflow is no error inside a
    block, so the work must check its results.
    """
    n = math.prod(shape)
    if n == 0:
        return
    with chosen_kernels(d, n) as kernels:
        whole = BareBlock(shape, slice(0, n), kernels)
        if n == 1 or n * (d + 1) ** 2 * memory_factor < _LEAST_THREADED_ENTRIES:
            with np.errstate(all="ignore"):
                work(whole)
        else:
            _run_in_parts(whole, d, work, memory_factor)


def _run_in_parts(
    whole: BareBlock, d: int, work: Callable[[BareBlock], object], memory_factor: int
) -> None:
    # Work that asks for more memory than the default solver does not stay within the kernels.
    in_kernels = whole.kernels.compiled and memory_factor == 1
    n_matrices = _MATRICES_IN_KERNELS if in_kernels else _MATRICES_ON_NUMPY
    problem_bytes = 8 * (d + 1) ** 2 * n_matrices * memory_factor

    n_threads = _thread_count(d, problem_bytes)
    size = _even_size(whole.size, _max_block_size(d, problem_bytes, n_threads), n_threads)
    # Fill the kernels' lanes, unless that would double the memory of a block.
    if in_kernels and size > _LANES // 2:
        size = _LANES * math.ceil(size / _LANES)

    def work_from(start: int) -> None:
        work(BareBlock(whole.shape, slice(start, min(start + size, whole.size)), whole.kernels))

    with serial_blas(wanted=n_threads > 1 and d >= _BLAS_THREADED_DIM) as blas_is_serial:
        run_on_threads(work_from, range(0, whole.size, size), n_threads, blas_is_serial)


def _thread_count(d: int, problem_bytes: int) -> int:
    """Return as many threads as are allowed, and as have room for a block of efficient size."""
    if d > _MAX_THREADED_DIM:
        return 1
    have_room = int(_MAX_TOTAL_BYTES / (_LEAST_EFFICIENT_SIZE * problem_bytes))
    return max(1, min(thread_limit(), have_room))


def _max_block_size(d: int, problem_bytes: int, n_threads: int) -> int:
    block_bytes = min(_MAX_BLOCK_BYTES, _MAX_TOTAL_BYTES / n_threads)
    for_memory = max(1, int(block_bytes / problem_bytes))
    for_ctrl_c = max(_LEAST_EFFICIENT_SIZE, int(_MAX_BLOCK_OPERATIONS / (d + 1) ** 3))
    return min(for_memory, for_ctrl_c, _MAX_BLOCK_SIZE)


def _even_size(n: int, max_size: int, n_threads: int) -> int:
    """Return the size of block that gives each thread an equal part of n problems."""
    blocks_per_thread = math.ceil(n / (n_threads * max_size))
    return math.ceil(n / (n_threads * blocks_per_thread))
