"""Which points belong to which groups, and with what shares. Groups may have points in common."""

from typing import NamedTuple

import numpy as np

from ..._geometry.layout import Array
from .._sums import first_of_each


class Members(NamedTuple):
    """One entry for each point with weight in each group, in the order of the groups.

    The groups are numbered from 0, and none is empty.
    """

    rows: Array  # The points' flat positions in their `PointSet`
    groups: Array
    shares: Array  # They sum to 1 in each group.

    @classmethod
    def weighted(cls, rows: Array, groups: Array, weights: Array) -> "Members":
        """Return the members with some positive weights, which are in the order of the groups."""
        # Each group is scaled by its own largest weight, so that no sum overflows or vanishes.
        scaled = weights / np.maximum.reduceat(weights, first_of_each(groups))[groups]
        return cls(rows, groups, scaled / np.bincount(groups, scaled)[groups])

    @classmethod
    def of_labels(cls, labels: Array, weights: Array) -> "Members":
        """Return the members where each point [n] has one weight, in the group of its label."""
        rows = np.flatnonzero(weights)
        rows = rows[np.argsort(labels[rows], kind="stable")]
        return cls.weighted(rows, labels[rows], weights[rows])

    @classmethod
    def of_one_group(cls, weights: Array) -> "Members":
        """Return the members of a single group, from the weights [n] of all the points."""
        return cls.of_labels(np.zeros(len(weights), int), weights)

    @property
    def n_groups(self) -> int:
        """The number of the groups."""
        return int(self.groups[-1]) + 1

    def heaviest_rows(self) -> Array:
        """Return each group's first point with its largest share."""
        largest = np.maximum.reduceat(self.shares, first_of_each(self.groups))
        tied = np.flatnonzero(self.shares == largest[self.groups])
        return self.rows[tied[first_of_each(self.groups[tied])]]
