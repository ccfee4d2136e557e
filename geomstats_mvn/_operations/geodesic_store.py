"""Keeping the geodesics of a batch, to evaluate any of them at any time later.

Blocks fill a store from several threads, each at its own flat positions. The method `points` of
either store is a `Curve`, as in `_geometry/curves.py`.
"""

import numpy as np

from .._batch.blocks import Block
from .._geometry.frame import push
from .._geometry.layout import Array, origin_norm
from .._kernels.choice import kernels_for
from .._kernels.interface import Kernels
from .geodesics import Geodesics, follow
from .spans import Spans


class GeodesicStore:
    """Geodesics from their starts, kept in the groups of one k in which they were made."""

    def __init__(self, size: int, d: int) -> None:
        self.d = d
        # A group's key is the position of its first member, which no other thread can take.
        self._groups: dict[int, Geodesics] = {}
        self._group_key = np.empty(size, dtype=np.int64)
        self._row_in_group = np.empty(size, dtype=np.int64)

    def add(self, positions: Array, geodesics: Geodesics) -> None:
        """Keep a group of geodesics, which belong at these flat positions."""
        key = int(positions[0])
        self._groups[key] = geodesics
        self._group_key[positions] = key
        self._row_in_group[positions] = np.arange(len(positions))

    def points(self, positions: Array, times: Array) -> Array:
        """Return the unchecked point [n, d + d²] of each position's geodesic at its own time."""
        kernels = kernels_for(self.d, len(positions))
        points = np.empty((len(positions), self.d + self.d**2))
        keys = self._group_key[positions]
        within_ends = (times >= 0) & (times <= 1)
        for key in np.unique(keys).tolist():
            within = np.flatnonzero((keys == key) & within_ends)
            if within.size > 0:
                members = self._members(key, positions[within])
                points[within] = members.points(times[within], kernels)

            beyond = np.flatnonzero((keys == key) & ~within_ends)
            if beyond.size > 0:
                # k was chosen for 0 <= t <= 1, so these are compressed anew.
                members = self._members(key, positions[beyond])
                velocity = times[beyond, None] * members.full_velocity()
                points[beyond] = follow(members.base, members.frame, velocity, kernels)
        return points

    def _members(self, key: int, positions: Array) -> Geodesics:
        """Return the geodesics of one group at some positions, or just one if they are the same."""
        if positions.min() == positions.max():
            positions = positions[:1]  # Then all the times share one decomposition.
        return self._groups[key].subset(self._row_in_group[positions])


class SpanStore:
    """Geodesics between points, each followed from its start and, after a handover, its end."""

    def __init__(self, size: int, d: int) -> None:
        self.speed = np.empty(size)
        self._outward = GeodesicStore(size, d)
        self._inward = GeodesicStore(size, d)
        self._handover_times = np.empty(size)

    def add(self, block: Block, spans: Spans, ends: Array) -> None:
        """Keep a group of a block's spans, which have these flat end points."""
        positions = block.positions[spans.rows]
        self._outward.add(positions, spans.outward)
        self._inward.add(positions, spans.inward(ends))
        self.speed[positions] = spans.outward.speed()
        self._handover_times[positions] = spans.handover_times()

    def points(self, positions: Array, times: Array) -> Array:
        """Return the unchecked point [n, d + d²] of each position's geodesic at its own time."""
        late = times > self._handover_times[positions]
        if not late.any():
            return self._outward.points(positions, times)
        d = self._outward.d
        points = np.empty((len(positions), d + d * d))
        points[~late] = self._outward.points(positions[~late], times[~late])
        points[late] = self._inward.points(positions[late], 1 - times[late])
        return points

    def midpoint_gaps(self, positions: Array, kernels: Kernels) -> Array:
        """Return how far apart the two halves of some geodesics end, which estimates their error.

        Each gap is a Fisher length, relative to the geodesic's own if that is above 1.
        """
        halfway = np.full(len(positions), 0.5)
        from_start = kernels.factor(self._outward.points(positions, halfway))
        difference = self._inward.points(positions, halfway) - from_start.point
        gaps = origin_norm(push(from_start.inverse_root, difference))
        return gaps / np.maximum(self.speed[positions], 1.0)
