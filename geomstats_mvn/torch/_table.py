"""The broadcast pairs of two batches of Gaussians, solved in blocks of bounded size."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.doubts import Note, report
from .._batch.threads import single_thread
from .._errors import Index, unravel
from .._geometry.layout import Array
from ._pairs import between_diagonals, between_roots
from ._whitening import inverses

# In the entries of one end's roots: the most pairs whose gradients are held at once.
_HELD_CELLS = 2**21
# A diagonal pair takes the memory and the work of this many vectors of its length.
_DIAGONAL_VECTORS = 8


class Table(NamedTuple):
    """The pairs of four fields: the start's means and roots, and the end's."""

    shape: Index
    d: int
    diagonal: tuple[bool, bool]  # Whether each end's roots are vectors.
    rough: float  # The relative error in a gradient that its number type would hide, or 0.

    @property
    def held_pairs(self) -> int:
        """The number of pairs whose gradients take little memory."""
        return max(16, _HELD_CELLS // self.d ** (1 if all(self.diagonal) else 2))

    def _flat(self, k: int, field: Array, rows: slice) -> tuple[Array, slice | Array]:
        """Return field k with one batch axis, and the positions along it of some pairs."""
        axes = field.ndim - (1 if k % 2 == 0 or self.diagonal[k // 2] else 2)
        flat = field.reshape(-1, *field.shape[axes:])
        if len(flat) == math.prod(self.shape):
            return flat, rows
        owners = np.arange(len(flat)).reshape(field.shape[:axes])
        return flat, np.broadcast_to(owners, self.shape).flat[rows]

    def solve(
        self, fields: Sequence[Tensor], gradients: bool
    ) -> Iterator[tuple[slice, Array, list[Array]]]:
        """Yield each block's rows, its distances and, if asked, their squares' gradients."""
        arrays = list(enumerate(each.detach().contiguous().numpy() for each in fields))
        n, size, between, notes = math.prod(self.shape), self.d, between_roots, list[Note]()
        if all(self.diagonal):
            size, between = min(size, math.isqrt(_DIAGONAL_VECTORS * size)), between_diagonals
        else:
            arrays.append((1, inverses(arrays[1][1], self.diagonal[0])))  # Laid out as field 1.

        def wave(first: int, count: int) -> list[tuple[slice, Array, list[Array]]]:
            def work(block: Block) -> tuple[slice, Array, list[Array]]:
                rows = slice(first + block.rows.start, first + block.rows.stop)
                some = [flat[at] for flat, at in (self._flat(*each, rows) for each in arrays)]
                return rows, *between(block, some, gradients, self.rough)

            with single_thread(torch.get_num_threads() == 1):
                return Batch((count,), size, lambda k: unravel(first + k, self.shape), notes).run(
                    work
                )

        step = self.held_pairs if gradients else max(n, 1)
        for first in range(0, n, step):
            yield from wave(first, min(step, n - first))
        report(notes)

    def accumulate(
        self, totals: list[Array | None], rows: slice, weights: Array, parts: Sequence[Array]
    ) -> None:
        """Add a block's weighted gradients to those of the fields that need one."""
        for k, (total, part) in enumerate(zip(totals, parts, strict=True)):
            if total is not None:
                flat, at = self._flat(k, total, rows)
                weighted = part * weights[rows].reshape(-1, *[1] * (part.ndim - 1))
                if isinstance(at, slice):
                    flat[at] = weighted
                else:
                    torch.from_numpy(flat).index_add_(0, *map(torch.from_numpy, (at, weighted)))
