"""The weights [..., n] of many means, dense or sparse, read a few means at a time.

They stay in the caller's array. Only the nonzero weights of the means in hand are copied.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._batch.items import as_array, own_positions
from ..._errors import Index, unravel
from ..._geometry.layout import Array
from .._base import invalid_weight, no_weight

# A chunk has at most this many nonzero weights, unless one mean alone has more. A choice: each
# takes about 100 bytes in a descent, and fewer would leave the threads short of blocks.
_MAX_CHUNK_ENTRIES = 2**16
# Dense weights are searched for the nonzero ones this many at a time. A choice, for memory alone.
_MAX_SEARCHED = 2**18


class Entries(NamedTuple):
    """The nonzero weights of some means, in the order of the means."""

    groups: Array  # Which of those means, counted from 0
    columns: Array  # Which of the n points
    weights: Array


class Weights(ABC):
    """A batch of weightings, each with one weight for each of n points."""

    def __init__(self, shape: Index) -> None:
        self.shape = shape[:-1]
        self.n = shape[-1]

    def chunks(self, shape: Index, max_means: int) -> Iterator[tuple[slice, Entries]]:
        """Yield ranges of flat positions that cover a broadcast `shape`, with their weights."""
        first, size = 0, math.prod(shape)
        while first < size:
            ahead = slice(first, min(first + max_means, size))
            positions = as_array(own_positions(self.shape, shape, ahead))
            have_room = np.cumsum(self._counts(positions)) <= _MAX_CHUNK_ENTRIES
            length = max(1, int(have_room.sum()))
            yield slice(first, first + length), self._entries(positions[:length])
            first += length

    def check(self) -> None:
        """Raise for a weight that is negative or not finite, and for a mean with no weight."""
        for chunk, (groups, columns, weights) in self.chunks(self.shape, _MAX_CHUNK_ENTRIES):
            valid = (weights > 0) & (weights < np.inf)
            if not valid.all():
                bad = valid.argmin()
                index = (*unravel(chunk.start + groups[bad], self.shape), int(columns[bad]))
                raise invalid_weight("weights", index, weights[bad])
            n_entries = np.bincount(groups, minlength=chunk.stop - chunk.start)
            if not n_entries.all():
                index = unravel(chunk.start + n_entries.argmin(), self.shape)
                raise no_weight("weights", index)

    @abstractmethod
    def _counts(self, positions: Array) -> Array:
        """Return upper bounds on the numbers of nonzero weights at some flat positions."""

    @abstractmethod
    def _entries(self, positions: Array) -> Entries:
        """Return the nonzero weights at some flat positions, as float64."""


class DenseWeights(Weights):
    """Weights in a NumPy array [..., n]."""

    def __init__(self, array: Array) -> None:
        super().__init__(array.shape)
        self._array = np.atleast_2d(array)
        self._n_nonzero = np.empty(math.prod(self.shape), dtype=int)
        for first, part in self._parts(range(self._n_nonzero.size)):
            self._n_nonzero[first : first + len(part)] = np.count_nonzero(part, axis=1)

    def _counts(self, positions: Array) -> Array:
        return self._n_nonzero[positions]

    def _entries(self, positions: Array) -> Entries:
        found = []
        for first, part in self._parts(positions):
            groups, columns = np.divmod(np.flatnonzero(part != 0), self.n)
            found.append(Entries(first + groups, columns, part[groups, columns]))
        return Entries(*map(np.concatenate, zip(*found, strict=True)))

    def _parts(self, positions: Array | range) -> Iterator[tuple[int, Array]]:
        """Yield the weights [few, n] at some positions, and how many positions came before."""
        length = max(1, _MAX_SEARCHED // max(self.n, 1))
        for first in range(0, len(positions), length):
            index = np.unravel_index(positions[first : first + length], self._array.shape[:-1])
            yield first, self._array[index].astype(float, copy=False)


class SparseWeights(Weights):
    """Weights in a sparse matrix or array of SciPy. Any format but CSR is converted to that."""

    def __init__(self, matrix: Any) -> None:
        if matrix.dtype.kind not in "fiub":
            raise ValueError(f"weights has the type {matrix.dtype}. Pass real numbers.")
        super().__init__(matrix.shape)
        self._matrix = matrix.reshape((math.prod(self.shape), self.n)).tocsr()

    def _counts(self, positions: Array) -> Array:
        return self._matrix.indptr[positions + 1] - self._matrix.indptr[positions]

    def _entries(self, positions: Array) -> Entries:
        part = self._matrix[positions].astype(float)
        # SciPy lets a matrix store a zero, and store one entry as a sum of several.
        part.sum_duplicates()
        part.eliminate_zeros()
        groups = np.repeat(np.arange(len(positions)), np.diff(part.indptr))
        return Entries(groups, part.indices, part.data)
