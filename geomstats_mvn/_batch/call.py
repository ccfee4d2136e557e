"""A batched call: its shape, its blocks, its result and its warnings.

An operation makes operands of its arguments, forms their `Batch`, and gives that a function
`work`, which computes one block. `_operations/motion.py` is a short example.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from .._errors import Index, unravel
from .._geometry.layout import Array
from .._memory import allocate
from .blocks import BareBlock, Block, run_blocks
from .doubts import METRIC_WORDING, Doubts, Note, Wording, report
from .operands import Operand, broadcast


class Batch:
    """Problems in d variables, one for each position in `shape`.

    Parameters
    ----------
    locate : callable, optional
        From a flat position to the index that errors and warnings name. By default that is
        the position's index in `shape`.
    notes : list, optional
        A list to add the doubts to, for the caller to `report` later. By default each run
        reports its own.
    wording : Wording, optional
        By default, that for the users of the metric.
    """

    def __init__(
        self,
        shape: Index,
        d: int,
        locate: Callable[[int], Index] | None = None,
        notes: list[Note] | None = None,
        wording: Wording = METRIC_WORDING,
    ) -> None:
        self.shape = shape
        self.size = math.prod(shape)
        self.d = d
        self._locate = locate or functools.partial(unravel, shape=shape)
        self._callers_notes = notes
        self._wording = wording

    @classmethod
    def of(cls, *operands: Operand, ndim: int = 0) -> "Batch":
        """Return the broadcast batch of some operands, with at least `ndim` axes."""
        shape = broadcast(*operands)
        leading_axes = (1,) * (ndim - len(shape))
        return cls(leading_axes + shape, operands[0].d)

    def run(self, work: Callable[[Block], Any], memory_factor: int = 1) -> list[Any]:
        """Return what `work` gives for each block, in the order of the blocks.

        `memory_factor` is as in `run_blocks`.
        """
        results: dict[int, Any] = {}
        reports_now = self._callers_notes is None
        notes = [] if self._callers_notes is None else self._callers_notes

        def work_with_doubts(bare: BareBlock) -> None:
            doubts = Doubts(bare.rows, self._locate, self._wording)
            results[bare.rows.start] = work(Block(bare.shape, bare.rows, bare.kernels, doubts))
            notes.extend(doubts.notes())

        run_blocks(self.shape, self.d, work_with_doubts, memory_factor)
        if reports_now:
            report(notes)
        return [results[first] for first in sorted(results)]

    def collect(
        self, item_shape: Index, work: Callable[[Block], Array], memory_factor: int = 1
    ) -> Array:
        """Return the result [*shape, *item_shape], whose rows `work` computes block by block."""
        result = allocate((self.size, *item_shape))

        def fill(block: Block) -> None:
            result[block.rows] = work(block)

        self.run(fill, memory_factor)
        return self.shaped(result)

    def shaped(self, rows: Array) -> Any:
        """Give rows [size, ...] the batch's shape. An array with no axes becomes a scalar."""
        return rows.reshape(self.shape + rows.shape[1:])[()]
