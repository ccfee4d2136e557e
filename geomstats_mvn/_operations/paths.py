"""Batches of paths as functions of time: geodesics, closed forms, and the user's own."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.arrays import real_array
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Points, Vectors
from .._errors import Index
from .._geometry.curves import CURVE_MAKERS, Curve, curve_of, pinned
from .._geometry.factor import Factored
from .._geometry.layout import Array, join, origin_norm, split
from .._geometry.linalg import put_rows, take
from .._geometry.reduction import FrameKind
from .._memory import allocate, require_memory
from .._solvers.solver import Solver
from .geodesic_store import GeodesicStore, SpanStore
from .geodesics import geodesics_along, rows_of
from .pairs import cholesky_velocity, reduce_block
from .spans import solve_spans

# A stored geodesic has a start, a frame, and a velocity or a basis: each at most a point's size.
_POINTS_PER_GEODESIC = 3


class Path:
    """A batch of paths. Called with times [n_times], it returns points [*shape, n_times, d + d²].

    `curve` gives unchecked points, for flat positions in `shape` that each have their own time.
    """

    _valid_times = "that are finite"

    def __init__(self, curve: Curve, shape: Index, d: int) -> None:
        self.curve = curve
        self.shape = shape
        self.d = d

    def __call__(self, t: Any) -> Array:
        times = self.checked_times(t)

        def work(block: Block) -> Array:
            which_path, which_time = np.divmod(block.positions, times.size)
            points = self.curve(which_path, times[which_time])
            block.doubts.end_points(points, block.kernels)
            return points

        return Batch((*self.shape, times.size), self.d).collect((self.d + self.d**2,), work)

    def checked_times(self, t: Any) -> Array:
        """Return the caller's times as an array [n_times], or raise."""
        times = np.atleast_1d(real_array("t", t)).astype(float)
        if times.ndim > 1:
            raise ValueError(f"t has shape {times.shape}. Pass one time, or a 1-D array of times.")
        valid = self._is_valid_time(times)
        if not valid.all():
            first = np.flatnonzero(~valid)[0]
            raise ValueError(
                f"t at index {first} is {times[first]}. Pass times {self._valid_times}."
            )
        return times

    def _is_valid_time(self, times: Array) -> Array:
        return np.isfinite(times)


class GeodesicPath(Path):
    """Geodesics. Each has a constant `speed`, which is therefore its length."""

    def __init__(self, curve: Curve, shape: Index, d: int, speed: Array) -> None:
        super().__init__(curve, shape, d)
        self.speed = speed  # [prod(shape)]


class ClosedFormPath(Path):
    """Paths that do not extend past their ends. `backward` is their curve from end to start."""

    _valid_times = "between 0 and 1: only a geodesic extends"

    def __init__(self, curve: Curve, backward: Curve, shape: Index, d: int) -> None:
        super().__init__(curve, shape, d)
        self._backward = backward

    def halves(self) -> tuple[Path, Path]:
        """Return the paths from either end to the middle.

        A path can do most of its travelling within 1e-16 of an end. Floats can tell such times
        apart near 0, but not near 1.
        """

        def first_half(curve: Curve) -> Path:
            return Path(lambda positions, times: curve(positions, times / 2), self.shape, self.d)

        return first_half(self.curve), first_half(self._backward)

    def _is_valid_time(self, times: Array) -> Array:
        return (times >= 0) & (times <= 1)


def geodesic_from(starts: Points, vectors: Vectors) -> Path:
    """Return the geodesics with given initial velocities."""
    return _geodesics_from_starts(starts, Batch.of(starts, vectors), vectors.pulled)


def geodesic_between(solver: Solver, starts: Points, ends: Points) -> Path:
    """Return the geodesics between points."""
    batch = Batch.of(starts, ends)
    if solver._exact:
        return _geodesics_from_both_ends(solver, starts, ends, batch)

    # An approximate logarithm is not meant to arrive, so it is followed from the start.
    def velocities(block: Block, base: Factored) -> Array:
        return cholesky_velocity(solver, starts, ends, block)

    return _geodesics_from_starts(starts, batch, velocities, solver._memory_factor)


def closed_form_path(kind: str, starts: Points, ends: Points, **options: float) -> Path:
    """Return the paths of one of the kinds in `CURVE_MAKERS`."""
    batch = Batch.of(starts, ends)
    start, end = _factored_copy(starts, batch), _factored_copy(ends, batch)

    def curve_between(first: Factored, last: Factored) -> Curve:
        def curve(positions: Array, times: Array) -> Array:
            # Made anew for each block, so that a large batch keeps no decompositions.
            pairs, which_pair = np.unique(positions, return_inverse=True)
            some_curves = CURVE_MAKERS[kind](take(first, pairs), take(last, pairs), **options)
            return some_curves(which_pair, times)

        return pinned(curve, first.point, last.point)

    # Every kind is the same curve from either end.
    return ClosedFormPath(
        curve_between(start, end), curve_between(end, start), batch.shape, batch.d
    )


def adopt(function: Callable[[Array], Any], d: int) -> Path:
    """Wrap a user's function of time. One trial call shows the shape of its batch."""
    trial = Points("path(t)", function(np.array([0.0, 0.5, 1.0])), d)
    check_point_for_each_time(trial, 3)
    shape = trial.shape[:-1]
    return Path(curve_of(function, max(math.prod(shape), 1)), shape, d)


def check_is_function(path: Any) -> None:
    """Raise unless the user's path can be called."""
    if not callable(path):
        raise ValueError("path is not a function of time. Pass what metric.path returns.")


def check_point_for_each_time(points: Points, n_times: int) -> None:
    """Raise unless what the user's path returned has the times on its last batch axis."""
    if points.shape[-1:] != (n_times,):
        raise ValueError(
            f"path returned shape {points.array.shape} for {n_times} times. Return one point for "
            f"each time, in shape [..., n_times, {points.array.shape[-1]}]."
        )


def _geodesics_from_starts(
    starts: Points,
    batch: Batch,
    velocities: Callable[[Block, Factored], Array],
    memory_factor: int = 1,
) -> Path:
    """Return geodesics. `velocities` gives those of a block, in its starts' Cholesky frames."""
    _require_room(batch.size, batch.d)
    store = GeodesicStore(batch.size, batch.d)
    speed = np.empty(batch.size)

    def work(block: Block) -> None:
        base = starts.factored(block)
        velocity = velocities(block, base)
        speed[block.rows] = origin_norm(velocity)
        for rows, geodesics in geodesics_along(base.point, base.root, velocity, block.kernels):
            store.add(block.positions[rows], geodesics)

    batch.run(work, memory_factor)
    return GeodesicPath(store.points, batch.shape, batch.d, speed)


def _geodesics_from_both_ends(solver: Solver, starts: Points, ends: Points, batch: Batch) -> Path:
    """Return geodesics that meet both their ends exactly; see spans.py."""
    _require_room(2 * batch.size, batch.d)
    store = SpanStore(batch.size, batch.d)

    def work(block: Block) -> None:
        pairs = reduce_block(starts, ends, block, FrameKind.WHOLE)
        # These are kept, so they must be copies. Joining also makes them exactly symmetric.
        start_points = join(*split(starts.rows(block)))
        end_points = join(*split(ends.rows(block)))
        errors = np.zeros(block.size)
        for spans in solve_spans(solver, start_points, pairs.frame, pairs.target, block):
            store.add(block, spans, rows_of(end_points, spans.rows))
            far = spans.far_in_block
            if far.size > 0:
                errors[far] = store.midpoint_gaps(block.positions[far], block.kernels)
        block.doubts.inaccurate(errors)

    batch.run(work, solver._memory_factor)
    return GeodesicPath(store.points, batch.shape, batch.d, store.speed)


def _require_room(n_geodesics: int, d: int) -> None:
    n_bytes = 8 * (d + d * d) * _POINTS_PER_GEODESIC * n_geodesics
    require_memory(n_bytes, "The batch of geodesics", "Split it into several calls.")


def _factored_copy(points: Points, batch: Batch) -> Factored:
    """Return the points factored, with a row of their own for each position of a batch."""
    n, d = batch.size, batch.d
    copy = Factored(
        point=allocate((n, d + d * d)),
        root=allocate((n, d, d)),
        inverse_root=allocate((n, d, d)),
        condition=np.empty(n),
    )

    def work(block: Block) -> None:
        put_rows(copy, block.rows, points.factored(block))

    batch.run(work)
    return copy
