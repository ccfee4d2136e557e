"""Batches of paths as functions of time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._batch.arrays import real_array
from .._batch.blocks import Block, run_blocks
from .._batch.call import Batch
from .._batch.doubts import Doubts
from .._batch.operands import Points, Vectors
from .._errors import Index, unravel
from .._geometry import curves as closed_form
from .._geometry.factor import Factored
from .._geometry.frame import push
from .._geometry.layout import Array, origin_norm
from .._geometry.linalg import take
from .._kernels.choice import kernels_for
from .._memory import allocate
from .._solvers.solver import Solver
from .motion import follow
from .pairs import cholesky_velocity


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
        shape, length = (*self.shape, times.size), self.d * (self.d + 1)
        points = allocate((math.prod(shape), length))
        doubts = Doubts(lambda position: unravel(position, shape))

        def work(block: Block) -> None:
            index, moment = np.divmod(np.arange(block.rows.start, block.rows.stop), times.size)
            points[block.rows] = self.curve(index, times[moment])
            doubts.end_points(block.rows.start, points[block.rows], block.kernels)

        run_blocks(shape, self.d, work)
        doubts.warn()
        return points.reshape(*shape, length)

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


def _rays(points: Array, roots: Array, velocities: Array) -> closed_form.Curve:
    def curve(index: Array, times: Array) -> Array:
        kernels = kernels_for(roots.shape[-1], len(index))
        return follow(points[index], roots[index], times[:, None] * velocities[index], kernels)

    return curve


def geodesic_from(starts: Points, vectors: Vectors) -> Path:
    """Return the geodesics with given initial velocities."""
    d = starts.d
    batch = Batch(starts, vectors)
    start = _gather(batch, starts)
    velocity = batch.collect(
        (d + d * d,), lambda block: vectors.pulled(block, take(start, block.rows))
    )
    velocity = velocity.reshape(start.point.shape)
    return Path(_rays(start.point, start.root, velocity), batch.shape, d, origin_norm(velocity))


def geodesic_between(solver: Solver, starts: Points, ends: Points) -> Path:
    """Return the geodesics between points, each half followed from its own end."""
    batch, d = Batch(starts, ends), starts.d
    start, end = _gather(batch, starts), _gather(batch, ends)
    forward, backward = allocate(start.point.shape), allocate(start.point.shape)

    def work(block: Block) -> None:
        rows, kernels = block.rows, block.kernels
        first, last = take(start, rows), take(end, rows)
        forward[rows] = cholesky_velocity(solver, first, last, block, batch.doubts)
        if solver._exact:
            backward[rows] = cholesky_velocity(solver, last, first, block, batch.doubts)
            # Errors grow towards the middle, where the two halves show them.
            middle = kernels.factor(follow(first.point, first.root, 0.5 * forward[rows], kernels))
            other = follow(last.point, last.root, 0.5 * backward[rows], kernels)
            gap = origin_norm(push(middle.inverse_root, other - middle.point))
            batch.doubts.inaccurate(rows.start, gap / np.maximum(origin_norm(forward[rows]), 1.0))

    batch.run(work, solver._weight)
    outward, inward = _rays(start.point, start.root, forward), _rays(end.point, end.root, backward)

    def curve(index: Array, times: Array) -> Array:
        points, late = np.empty((len(index), d + d * d)), times > 0.5
        for ray, rows, elapsed in ((outward, ~late, times), (inward, late, 1 - times)):
            if rows.any():
                points[rows] = ray(index[rows], elapsed[rows])
        return points

    return Path(curve if solver._exact else outward, batch.shape, d, origin_norm(forward))


def closed_form_path(kind: str, starts: Points, ends: Points, **options: float) -> Path:
    """Return the paths of one of the closed-form kinds."""
    batch = Batch(starts, ends)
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
