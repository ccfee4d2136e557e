"""Arrays that hold an item for each position of a batch, handed out without a full copy.

Such an array keeps its own batch shape. A block of the broadcast batch asks it for the items at
some positions.
"""

import math

import numpy as np

from .._errors import Index
from .._geometry.layout import Array
from .blocks import BareBlock

Positions = slice | Array  # Flat ones. A slice has both its start and its stop.


def as_array(positions: Positions) -> Array:
    """Return flat positions as an array of integers."""
    if isinstance(positions, slice):
        return np.arange(positions.start, positions.stop)
    return positions


def own_positions(own_shape: Index, shape: Index, positions: Positions) -> Positions:
    """Return the flat positions in `own_shape` for some in a `shape` that it broadcasts to."""
    if math.prod(own_shape) == math.prod(shape):
        return positions
    index = np.unravel_index(as_array(positions), shape)
    padded_shape = (1,) * (len(shape) - len(own_shape)) + own_shape
    # Clipping sends the index to 0 along each axis of length 1.
    return np.asarray(np.ravel_multi_index(index, padded_shape, mode="clip"))


class Items:
    """An array [*shape, *item_shape], whose last `item_ndim` axes hold one item."""

    def __init__(self, array: Array, item_ndim: int = 1) -> None:
        self.array = array
        self.shape: Index = array.shape[: array.ndim - item_ndim]
        self.size = math.prod(self.shape)

    def positions(self, block: BareBlock) -> Positions:
        """Return the array's own flat positions for a block of the broadcast batch."""
        return self.positions_in(block.shape, block.rows)

    def positions_in(self, shape: Index, positions: Positions) -> Positions:
        """Return the array's own flat positions for some in a shape that it broadcasts to.

        A lone item has one position however many are asked for, and the computation broadcasts it.
        """
        if self.size == 1:
            return slice(0, 1)
        return own_positions(self.shape, shape, positions)

    def view(self, positions: Positions) -> Array:
        """Return some items in float64, [n, *item_shape]. They may be the caller's memory."""
        array = self.array
        if len(self.shape) <= 1 or array.flags.c_contiguous:
            rows = array.reshape(self.size, *array.shape[len(self.shape) :])[positions]
        else:  # Reshaping would copy the whole array.
            rows = array[np.unravel_index(as_array(positions), self.shape)]
        return rows.astype(float, order="C", copy=False)

    def rows(self, block: BareBlock) -> Array:
        """Return the `view` of a block, which has just one row if there is a lone item."""
        return self.view(self.positions(block))

    def each(self, shape: Index, positions: Positions) -> Array:
        """Return a `view` with a row for each position in a broadcast shape, lone item or not."""
        return self.view(own_positions(self.shape, shape, positions))
