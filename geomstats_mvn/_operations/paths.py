"""Batches of paths as functions of time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.arrays import real_array
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Points, Vectors
from .._errors import Index
from .._geometry import curves as closed_form
from .._geometry.factor import Factored
from .._geometry.frame import push
from .._geometry.layout import Array, join, origin_norm, split
from .._geometry.linalg import take
from .._geometry.reduction import Frames
from .._kernels.choice import kernels_for
from .._memory import allocate, require_memory
from .._solvers.solver import Solver
from .geodesics import Geodesics, Rows, along, follow, rows_of
from .pairs import cholesky_velocity, reduce_block
from .spans import between


class Path:
    """A batch of curves. Called with times [k], it returns points [..., k, d + d²]."""

    def __init__(
        self,
        curve: closed_form.Curve,
        shape: Index,
        d: int,
        speed: Array | None = None,
        bounded: bool = False,
    ) -> None:
        self.curve, self.shape, self.d = curve, shape, d
        self.speed = speed  # [n], for geodesics
        self.bounded = bounded

    def __call__(self, t: Any) -> Array:
        times = self._checked(t)

        def work(block: Block) -> Array:
            index, moment = np.divmod(block.positions, times.size)
            points = self.curve(index, times[moment])
            block.doubts.end_points(points, block.kernels)
            return points

        return Batch((*self.shape, times.size), self.d).collect((self.d * (self.d + 1),), work)

    def _checked(self, t: Any) -> Array:
        times = np.atleast_1d(real_array("t", t)).astype(float)
        if times.ndim > 1:
            raise ValueError(f"t has shape {times.shape}. Pass one time, or a 1-D array of times.")
        valid = (times >= 0) & (times <= 1) if self.bounded else np.isfinite(times)
        if not valid.all():
            k = int(valid.argmin())
            remedy = (
                "between 0 and 1: only a geodesic extends" if self.bounded else "that are finite"
            )
            raise ValueError(f"t at index {k} is {times[k]}. Pass times {remedy}.")
        return times


def _gather(batch: Batch, points: Points) -> Factored:
    """Return the factored points of a whole batch, in arrays of their own."""
    n, d = batch.size, batch.d
    whole = Factored(
        allocate((n, d + d * d)), allocate((n, d, d)), allocate((n, d, d)), np.empty(n)
    )

    def work(block: Block) -> None:
        for field, values in zip(whole, points.factored(block), strict=True):
            field[block.rows] = values

    batch.run(work)
    return whole


class _Rays:
    """The geodesics of a batch from one of their ends, which blocks enter by size."""

    def __init__(self, size: int, d: int) -> None:
        self.d, self._groups = d, dict[int, Geodesics]()
        # Each one's group, named by its first member, and its place in that.
        self._group, self._place = np.empty((2, size), dtype=np.int64)

    def enter(self, block: Block, rows: Rows, geodesics: Geodesics) -> Array:
        """Keep the geodesics of some rows of a block, and return their flat positions."""
        positions = block.positions[rows]
        self._group[positions], self._place[positions] = positions[0], np.arange(len(positions))
        self._groups[int(positions[0])] = geodesics
        return positions

    def __call__(self, index: Array, times: Array) -> Array:
        points, groups = np.empty((len(index), self.d * (self.d + 1))), self._group[index]
        kernels, inside = kernels_for(self.d, len(index)), (times >= 0) & (times <= 1)
        for group in np.unique(groups).tolist():
            if (rows := np.flatnonzero((groups == group) & inside)).size:
                points[rows] = self._members(index[rows]).points(times[rows], kernels)
            if (rows := np.flatnonzero((groups == group) & ~inside)).size:
                # The size was chosen for unit time, so these are compressed anew.
                some = self._members(index[rows])
                velocity = times[rows, None] * some.full_velocity()
                points[rows] = follow(some.base, some.frame, velocity, kernels)
        return points

    def _members(self, index: Array) -> Geodesics:
        """Return geodesics of one group; if they are all the same, just that one."""
        places = self._place[index if np.ptp(index) else index[:1]]
        return Geodesics(*[rows_of(each, places) for each in self._groups[self._group[index[0]]]])


def _from_velocities(
    starts: Points, batch: Batch, velocities: Callable[[Block, Factored], Array], weight: int = 1
) -> Path:
    """Return the geodesics whose velocities in Cholesky frames a function gives."""
    rays, speed = _Rays(batch.size, batch.d), np.empty(batch.size)
    _require_room(batch, 3)

    def work(block: Block) -> None:
        base = starts.factored(block)
        velocity = velocities(block, base)
        speed[block.rows] = origin_norm(velocity)
        for rows, geodesics in along(base.point, base.root, velocity, block.kernels):
            rays.enter(block, rows, geodesics)

    batch.run(work, weight)
    return Path(rays, batch.shape, batch.d, speed)


def _require_room(batch: Batch, matrices: int) -> None:
    size = 8 * matrices * batch.size * batch.d * (batch.d + 1)
    require_memory(size, "The batch of geodesics", lambda share: "Split it into several calls.")


def geodesic_from(starts: Points, vectors: Vectors) -> Path:
    """Return the geodesics with given initial velocities."""
    return _from_velocities(starts, Batch.of(starts, vectors), vectors.pulled)


def geodesic_between(solver: Solver, starts: Points, ends: Points) -> Path:
    """Return the geodesics between points, followed from each end up to a handover."""
    batch, d = Batch.of(starts, ends), starts.d
    if not solver._exact:

        def velocities(block: Block, base: Factored) -> Array:
            return cholesky_velocity(solver, starts, ends, block)

        return _from_velocities(starts, batch, velocities, solver._weight)
    outward, inward, speed = _Rays(batch.size, d), _Rays(batch.size, d), np.empty(batch.size)
    handover = np.empty(batch.size)
    _require_room(batch, 6)

    def work(block: Block) -> None:
        target, frame, _ = reduce_block(starts, ends, block, Frames.WHOLE)
        first, last = (join(*split(points.rows(block))) for points in (starts, ends))
        gaps = np.zeros(len(frame))
        for spans in between(solver, first, frame, target, block):
            positions = outward.enter(block, spans.rows, spans.outward)
            inward.enter(block, spans.rows, spans.inward(rows_of(last, spans.rows)))
            speed[positions], handover[positions] = spans.outward.speed(), spans.handover()
            if (far := positions[spans.far]).size:
                # Errors grow towards the middle, where the two halves show them.
                half = np.full(far.size, 0.5)
                middle = block.kernels.factor(outward(far, half))
                gap = origin_norm(push(middle.inverse_root, inward(far, half) - middle.point))
                gaps[far - block.rows.start] = gap / np.maximum(speed[far], 1.0)
        block.doubts.inaccurate(gaps)

    batch.run(work, solver._weight)

    def curve(index: Array, times: Array) -> Array:
        late = times > handover[index]
        if not late.any():
            return outward(index, times)
        points = np.empty((len(index), d + d * d))
        points[~late] = outward(index[~late], times[~late])
        points[late] = inward(index[late], 1 - times[late])
        return points

    return Path(curve, batch.shape, d, speed)


def closed_form_path(kind: str, starts: Points, ends: Points, **options: float) -> Path:
    """Return the paths of one of the closed-form kinds."""
    batch = Batch.of(starts, ends)
    start, end = _gather(batch, starts), _gather(batch, ends)

    def curve(index: Array, times: Array) -> Array:
        # Built for each block, so that a large batch holds no decompositions.
        pairs, position = np.unique(index, return_inverse=True)
        return closed_form.MAKERS[kind](take(start, pairs), take(end, pairs), **options)(
            position, times
        )

    return Path(
        closed_form.pinned(curve, start.point, end.point), batch.shape, batch.d, bounded=True
    )


def adopt(function: Callable[[Array], Any], d: int) -> Path:
    """Wrap a user's function of time."""
    probe = Points("path(t)", function(np.array([0.0, 0.5, 1.0])), d)
    if probe.shape[-1:] != (3,):
        raise ValueError(
            f"path returned shape {probe.array.shape} for 3 times. Return one point for each "
            f"time, in shape [..., n_times, {d + d * d}]."
        )
    shape = probe.shape[:-1]
    return Path(closed_form.curve_of(function, max(math.prod(shape), 1)), shape, d)
