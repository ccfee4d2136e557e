"""The frame of a batched call: its shape, its result and its warnings."""

import math
from collections.abc import Callable

from .._errors import Index, unravel
from .._geometry.layout import Array
from .._memory import allocate
from .blocks import Block, run_blocks
from .doubts import Doubts
from .operands import Operand, broadcast


class Batch:
    """The broadcast batch of some operands, with at least `ndim` axes."""

    def __init__(self, *operands: Operand, ndim: int = 0) -> None:
        self.d, shape = operands[0].d, broadcast(*operands)
        self.shape = shape = (1,) * (ndim - len(shape)) + shape
        self.size = math.prod(shape)
        self.doubts = Doubts(lambda position: unravel(position, shape))

    def run(self, work: Callable[[Block], object], weight: int = 1) -> None:
        """Run blocks, and then warn of what they found."""
        run_blocks(self.shape, self.d, work, weight)
        self.doubts.warn()

    def collect(self, item: Index, work: Callable[[Block], Array], weight: int = 1) -> Array:
        """Return the result [..., *item] whose blocks `work` computes."""
        result = allocate((self.size, *item))

        def fill(block: Block) -> None:
            result[block.rows] = work(block)

        self.run(fill, weight)
        return result.reshape((*self.shape, *item))[()]
