"""Which vectors travel along which geodesic, so that each geodesic is solved only once.

That follows from broadcasting. Vectors of batch shape [7, 1] and geodesics of shape [3] give a
result of shape [7, 3]. Its axes are divided between the geodesics, [1, 3], and the vectors that
each geodesic carries, [7, 1]. An index in the result is the sum of an index in each of those.
"""

import math
from collections.abc import Callable

import numpy as np

from .._batch.blocks import BareBlock, Block, run_blocks
from .._batch.call import Batch
from .._batch.items import Positions, as_array
from .._batch.operands import Operand, Vectors, broadcast
from .._errors import Index
from .._geometry.layout import Array
from .._memory import allocate

# Transporting this many vectors takes about as much memory as solving one pair. An estimate,
# by which blocks hold fewer geodesics when each carries more vectors.
_VECTORS_PER_PAIR = 6


class Sharing:
    """A batch of geodesics, the vectors that each of them carries, and the result to fill.

    `first` and `second` are the two arguments that define the geodesics.
    """

    def __init__(self, vectors: Vectors, first: Operand, second: Operand) -> None:
        self.vectors = vectors
        self.shape = broadcast(vectors, first, second)
        self._geodesics = Batch.of(first, second, ndim=len(self.shape))
        self._carried_shape = tuple(
            length if n_geodesics == 1 else 1
            for length, n_geodesics in zip(self.shape, self._geodesics.shape, strict=True)
        )
        self.n_vectors = math.prod(self._carried_shape)  # On each geodesic.
        self.result = allocate((math.prod(self.shape), vectors.array.shape[-1]))

    def run_geodesics(self, work: Callable[[Block], None], memory_factor: int = 1) -> Array:
        """Call `work` on blocks of geodesics, and return the result that it has filled."""
        if self.n_vectors > 0:
            for_vectors = math.ceil(self.n_vectors / _VECTORS_PER_PAIR)
            self._geodesics.run(work, max(memory_factor, for_vectors))
        return self.result.reshape(*self.shape, self.result.shape[-1])

    def run_vectors(
        self, work: Callable[[BareBlock], None], block: Block, n_geodesics: int
    ) -> None:
        """Call `work` on blocks of range(n_vectors), the vectors that each geodesic carries.

        The work covers `n_geodesics` of the geodesics in `block` at once.
        """
        if self.n_vectors == 1:
            # The geodesics are then the batch, so the kernels chosen for them stay the best.
            work(BareBlock((1,), slice(0, 1), block.kernels))
        else:
            run_blocks((self.n_vectors,), self.vectors.d, work, memory_factor=n_geodesics)

    def result_rows(self, geodesics: Positions, vectors: slice) -> Positions:
        """Return the result's rows for a range of each geodesic's vectors, geodesic by geodesic.

        `geodesics` are flat positions in the batch of geodesics.
        """
        # Where one term of the sum is always 0, the other may stay a slice, which copies less.
        if self._geodesics.size == 1:
            return vectors
        if self.n_vectors == 1:
            return geodesics
        of_geodesics = self._offsets(as_array(geodesics), self._geodesics.shape)
        of_vectors = self._offsets(as_array(vectors), self._carried_shape)
        return np.add.outer(of_geodesics, of_vectors).ravel()

    def _offsets(self, positions: Array, part_shape: Index) -> Array:
        """Return the result's rows whose indices are those of positions in a part of its shape."""
        return np.ravel_multi_index(np.unravel_index(positions, part_shape), self.shape)
