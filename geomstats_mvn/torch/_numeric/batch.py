"""The pairs of two broadcast batches, numbered flat, and the blocks in which they are solved."""

import math
from collections.abc import Callable

import numpy as np
import torch

from ..._batch.blocks import Block, run_blocks
from ..._batch.threads import single_thread
from ..._errors import Index
from ..._geometry.layout import Array
from .checks import PairErrors

# After each of their operations, PyTorch's own threads spin on the cores for some milliseconds.
# Threads of ours gain nothing on work that is over sooner.
_LEAST_THREADED_SECONDS = 0.01


def without_repeats(array: Array, item_ndim: int) -> Array:
    """Return an array in float64, with one entry along each batch axis that merely repeats."""
    batch_strides = array.strides[: array.ndim - item_ndim]
    if 0 in batch_strides:
        array = array[tuple(slice(None) if stride else slice(1) for stride in batch_strides)]
    return np.asarray(array, dtype=np.float64, order="C")


class PairValues:
    """Each pair's item in an array that broadcasts to the batch, without expanding the array."""

    def __init__(self, array: Array, item_ndim: int, batch: Index) -> None:
        self._own_batch = array.shape[: array.ndim - item_ndim]
        self._batch = batch
        self.items = array.reshape(math.prod(self._own_batch), *array.shape[len(self._own_batch) :])

    def owners(self, positions: Array) -> Array:
        """Return the row of `items` for the pair at each flat position."""
        if len(self.items) == math.prod(self._batch):
            return positions
        rows = np.arange(len(self.items)).reshape(self._own_batch)
        return np.broadcast_to(rows, self._batch).flat[positions]

    def at(self, positions: Array) -> Array:
        """Return the items of the pairs at some rising flat positions. Do not write to them."""
        if len(self.items) == math.prod(self._batch):
            return self.items[as_slice(positions)]
        return self.items[self.owners(positions)]


def as_slice(positions: Array) -> slice | Array:
    """Return rising positions as a slice if they have no gaps, which spares a copy."""
    first = int(positions[0])
    last = int(positions[-1])
    return slice(first, last + 1) if last - first + 1 == len(positions) else positions


class PairRunner:
    """Runs work on the pairs of a batch, and gathers their estimated relative `errors`.

    A pair takes the memory of a full one in `work_dim` variables, and at least about
    `seconds_per_pair`.
    """

    def __init__(self, batch: Index, work_dim: int, seconds_per_pair: float) -> None:
        self.batch = batch
        self.n_pairs = math.prod(batch)
        self.errors = np.zeros(self.n_pairs)
        self._work_dim = work_dim
        self._seconds_per_pair = seconds_per_pair

    def run(self, positions: Array, work: Callable[[Block, Array], None]) -> None:
        """Call `work` with each block of some rising flat positions, and with its positions."""

        def work_on(block: Block) -> None:
            own = positions[block.rows]
            work(block._replace(doubts=PairErrors(self.errors, own, self.batch)), own)

        brief = len(positions) * self._seconds_per_pair < _LEAST_THREADED_SECONDS
        with single_thread(enabled=brief or torch.get_num_threads() == 1):
            run_blocks((len(positions),), self._work_dim, work_on)
