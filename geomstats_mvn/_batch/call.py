"""The frame of a batched call: its shape, its blocks, its result and its warnings."""

import math
from collections.abc import Callable
from typing import Any

from .._errors import Index, unravel
from .._geometry.layout import Array
from .._memory import allocate
from .blocks import Block, run_blocks
from .doubts import Doubts, Note, report
from .operands import Operand, broadcast


class Batch:
    """Problems in d variables.

    `locate` gives the caller's index of a flat position, if that is not its place in `shape`.
    If there are `notes`, doubts are added to them, for the caller to `report` later.
    """

    def __init__(
        self,
        shape: Index,
        d: int,
        locate: Callable[[int], Index] | None = None,
        notes: list[Note] | None = None,
    ) -> None:
        self.shape, self.size, self.d, self._notes = shape, math.prod(shape), d, notes
        self._locate = locate or (lambda position: unravel(position, shape))

    @classmethod
    def of(cls, *operands: Operand, ndim: int = 0) -> "Batch":
        """Return the broadcast batch of some operands, with at least `ndim` axes."""
        shape = broadcast(*operands)
        return cls((1,) * (ndim - len(shape)) + shape, operands[0].d)

    def run(self, work: Callable[[Block], Any], weight: int = 1) -> list[Any]:
        """Return what `work` gives for each block, in an order that no thread's timing affects."""
        parts, notes = {}, [] if self._notes is None else self._notes

        def keep(block: Block) -> None:
            doubts = Doubts(block.rows.start, self._locate)
            parts[block.rows.start] = work(Block(block.shape, block.rows, block.kernels, doubts))
            notes.extend(doubts.notes())

        run_blocks(self.shape, self.d, keep, weight)
        if self._notes is None:
            report(notes)
        return [parts[start] for start in sorted(parts)]

    def collect(self, item: Index, work: Callable[[Block], Array], weight: int = 1) -> Array:
        """Return the result [..., *item] whose blocks `work` computes."""
        result = allocate((self.size, *item))

        def fill(block: Block) -> None:
            result[block.rows] = work(block)

        self.run(fill, weight)
        return result.reshape((*self.shape, *item))[()]
