"""Weighted sums over the rows that each owner has, gathered block by block.

The rows must be in the order of their owners. A block then holds a run of owners, and sums only
for those, so the cost does not grow with the number of the others.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._geometry.layout import Array


class BlockSums(NamedTuple):
    """What one block adds to the sums of the owners that it holds."""

    owners: Array  # [n_held]
    sums: Array  # [n_held, width]


def first_of_each(owners: Array) -> Array:
    """Return the position of each owner's first row."""
    is_first = np.ones(len(owners), dtype=bool)
    is_first[1:] = owners[1:] != owners[:-1]
    return np.flatnonzero(is_first)


def sum_block(owners: Array, weights: Array, terms: Array) -> BlockSums:
    """Return the weighted sums of a block's terms [n, width]."""
    firsts = first_of_each(owners)
    n = len(owners)
    weights_by_owner = csr_array((weights, np.arange(n), np.append(firsts, n)), (len(firsts), n))
    return BlockSums(owners[firsts], weights_by_owner @ terms)


def add_up(blocks: Iterable[BlockSums], n_owners: int, width: int) -> Array:
    """Return the sums [n_owners, width] over all the blocks."""
    totals = np.zeros((n_owners, width))
    for block in blocks:
        totals[block.owners] += block.sums
    return totals
