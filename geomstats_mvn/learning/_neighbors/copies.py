"""Which points are exact copies of earlier ones, as blank patches and silent windows are.

No bound tells copies apart, so a search that kept them all would compare each with every other.
"""

from typing import NamedTuple

import numpy as np

from ..._geometry.layout import Array


class Copies(NamedTuple):
    """What comes before each of n points."""

    original: Array  # [n], the first row with the same point, which may be its own
    n_earlier: Array  # [n], how many rows before it have the same point


def copies_among(points: Array) -> Copies:
    """Compare the rows of an array [n, d + d²]."""
    # Adding zero makes a contiguous copy, in which -0.0 has become 0.0. Each row is then read as
    # one string of bytes, which sorts much faster than a row of numbers.
    rows = np.add(points, 0.0, order="C").view(f"V{8 * points.shape[1]}")[:, 0]
    order = np.argsort(rows, kind="stable")
    first_in_order = np.searchsorted(rows, rows, sorter=order)
    place_in_order = np.argsort(order)
    return Copies(order[first_in_order], place_in_order - first_in_order)
