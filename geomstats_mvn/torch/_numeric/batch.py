"""Running work on some of the pairs of a broadcast batch, in blocks and on PyTorch's threads."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch

from ..._batch.blocks import Block
from ..._batch.call import Batch
from ..._batch.doubts import Note, wording_without_metric
from ..._batch.items import Positions
from ..._batch.threads import single_thread
from ..._errors import Index, unravel
from ..._geometry.layout import Array

# After each of their operations, PyTorch's own threads spin on the cores for some milliseconds.
# Threads of ours gain nothing on work that is over sooner.
_LEAST_THREADED_SECONDS = 0.01


def without_repeats(array: Array, item_ndim: int) -> Array:
    """Return an array in float64, with one entry along each batch axis that merely repeats."""
    batch_strides = array.strides[: array.ndim - item_ndim]
    if 0 in batch_strides:
        array = array[tuple(slice(None) if stride else slice(1) for stride in batch_strides)]
    return np.asarray(array, dtype=np.float64, order="C")


class Costs(Protocol):
    """The shape of a batch of pairs, and what each takes."""

    batch: Index
    work_dim: int  # It takes the memory of a full pair in this many variables.
    seconds_per_pair: float  # At least about this time.


def run_pairs(
    pairs: Costs,
    positions: Array,
    work: Callable[[Block, Positions], None],
    subject: str,
    notes: list[Note] | None = None,
) -> None:
    """Call `work` with each block of some rising flat positions, and with its positions.

    A warning begins with the `subject`. `notes` is as in `Batch`.
    """

    def locate(problem: int) -> Index:
        return unravel(positions[problem], pairs.batch)

    batch = Batch(positions.shape, pairs.work_dim, locate, notes, wording_without_metric(subject))
    brief = batch.size * pairs.seconds_per_pair < _LEAST_THREADED_SECONDS
    with single_thread(enabled=brief or torch.get_num_threads() == 1):
        batch.run(lambda block: work(block, _as_slice(positions[block.rows])))


def _as_slice(positions: Array) -> Positions:
    """Return rising positions as a slice if they have no gaps, which spares a copy."""
    first = int(positions[0])
    last = int(positions[-1])
    return slice(first, last + 1) if last - first + 1 == len(positions) else positions
