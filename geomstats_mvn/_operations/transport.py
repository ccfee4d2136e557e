"""Parallel transport of batches. Vectors share a geodesic wherever it broadcasts over them."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._batch.blocks import Block, run_blocks
from .._batch.call import Batch
from .._batch.operands import Operand, Points, Positions, Vectors, broadcast
from .._errors import Index
from .._geometry.exponential import MAX_PARALLEL_RATE, advance
from .._geometry.factor import DOUBLE, Factored
from .._geometry.layout import Array, from_coordinates, join, sample_dim_of, split, to_coordinates
from .._geometry.linalg import left_divide, nearest_rotation
from .._geometry.reduction import Frames
from .._geometry.transport import Carried
from .._kernels.table import Kernels
from .._memory import allocate
from .._solvers.solver import Solver
from .geodesics import Geodesics, Rows, along, rows_of
from .pairs import cholesky_velocity, reduce_block
from .spans import Spans, between, defect

# Above this dimension, the matrix of a small transport takes too much memory.
_MAX_MATRIX_SIZE = 1000
# In vectors: the most that a block of geodesics should serve, in the memory of one pair.
_VECTORS_IN_PAIR = 6
_SAFE_LOG_VARIANCE = 600.0


class _Route(NamedTuple):
    """Geodesics of one size, as the small velocities to follow in their parallel frames."""

    rows: Rows
    geodesics: Geodesics
    end_frame: Array  # [n, d, d]
    first: Array  # [n, k + k²]
    far: Array  # The positions of those that have a second leg.
    second: Array  # [len(far), k + k²]
    rate: float = np.inf  # No variance grows or shrinks by more than its exponential.

    def carry(self, kernels: Kernels, vectors: Array) -> Carried:
        """Transport small vectors [n, m, k + k²]."""
        with_outside = self.geodesics.compressed
        vectors, outside = kernels.transport(self.first, vectors, with_outside)
        if self.far.size:
            vectors[self.far], turn = kernels.transport(
                self.second, vectors[self.far], with_outside
            )
            if with_outside:
                outside[self.far] = outside[self.far] @ turn
        return Carried(vectors, outside)

    def linear_map(self, m: int, kernels: Kernels) -> Callable[[Array], Array]:
        """Return the map from vectors [n, ·, d + d²] in the first frames to the transported ones.

        Each geodesic will carry m vectors in all. If they outnumber a basis, that is carried.
        """
        (n, length), compressed = self.first.shape, self.geodesics.compressed
        k, small = sample_dim_of(length), partial(self.carry, kernels)
        if (dim := k * (k + 3) // 2) < m and dim <= _MAX_MATRIX_SIZE:
            axes = np.broadcast_to(from_coordinates(np.eye(dim), k), (n, dim, length))
            images, outside = small(axes)
            if not compressed:
                matrix = to_coordinates(self._pushed(images, kernels))
                return lambda vectors: from_coordinates(to_coordinates(vectors) @ matrix, k)
            small = partial(_by_images, images, outside)
        if compressed:
            basis = self.geodesics.basis[:, None]
            return lambda vectors: self._pushed(_through_basis(basis, vectors, small), kernels)
        return lambda vectors: self._pushed(small(vectors).vectors, kernels)

    def _pushed(self, vectors: Array, kernels: Kernels) -> Array:
        frames = _for_each(self.end_frame, vectors.shape[1])
        return kernels.push(frames, vectors.reshape(-1, vectors.shape[2])).reshape(vectors.shape)


def _by_images(images: Array, outside: Array, vectors: Array) -> Carried:
    return Carried(to_coordinates(vectors) @ images, outside)


def _for_each(array: Array, count: int) -> Array:
    """Repeat each geodesic's row for its vectors, unless one row serves all."""
    return array if len(array) == 1 or count == 1 else array.repeat(count, axis=0)


def _through_basis(basis: Array, vectors: Array, small: Callable[[Array], Carried]) -> Array:
    """Overwrite vectors [n, m, d + d²] so that their symmetric parts are the transported ones."""
    shift, stretch = split(vectors)
    columns = np.concatenate([shift[..., None], stretch @ basis], axis=-1)
    inside = basis.mT @ columns
    carried, outside = small(join(inside[..., 0], inside[..., 1:]))
    end_shift, end_stretch = split(carried)
    # All of [a, A V] is turned as the outside is, and then its inside is put right.
    correction = -inside @ outside[:, None]
    correction[..., 0] += end_shift
    correction[..., 1:] += 0.5 * (end_stretch + inside[..., 1:])
    change = columns @ (outside - np.eye(outside.shape[-1]))[:, None] + basis @ correction
    shift += change[..., 0]
    stretch += change[..., 1:] @ np.ascontiguousarray(2 * basis.mT)
    return vectors


def _rays(base: Factored, velocity: Array, kernels: Kernels) -> Iterable[_Route]:
    """Yield the routes of velocities in Cholesky frames."""
    for rows, geodesics in along(base.point, base.root, velocity, kernels):
        small, times = geodesics.velocity, np.ones(len(geodesics.velocity))
        _, root, turn, rates = advance(small, times, kernels.flow, MAX_PARALLEL_RATE)
        frame = geodesics.expanded(times, np.exp(-geodesics.small_rates)[:, :, None] * root @ turn)
        rate = np.maximum(rates.max(), 2 * np.abs(geodesics.rates).max())
        yield _Route(rows, geodesics, frame, small, np.empty(0, dtype=int), small[:0], rate)


def _lost(base: Factored, routes: list[_Route], block: Block) -> Array:
    """Return where float64 cannot hold the end's covariance, and warn of that."""
    n, d = block.size, base.root.shape[-1]
    growth = np.exp(2 * np.max([route.rate for route in routes]))
    extreme = np.abs(np.log(np.einsum("nii->ni", split(base.point)[1]))).max() > _SAFE_LOG_VARIANCE
    if d * base.condition.max() * growth < DOUBLE.condition and not extreme:
        return np.zeros(n, dtype=bool)
    ends = np.zeros((n, d + d * d))
    for route in routes:
        ends[route.rows, d:] = (route.end_frame @ route.end_frame.mT).reshape(-1, d * d)
    return block.doubts.end_points(ends, block.kernels)


def _across(spans: Spans, errors: Array, kernels: Kernels) -> _Route:
    """Return the route between two ends, and write the errors of any handover.

    Handing a vector over halfway halves the exponent by which errors grow.
    """
    rows, outward, target, arrival, far, backward = spans
    first, second, turn = outward.velocity, backward, arrival.root @ arrival.turn
    if far.size:
        first, half = first.copy(), np.full(far.size, 0.5)
        early, late = (
            advance(each, half, kernels.flow, MAX_PARALLEL_RATE) for each in (first[far], backward)
        )
        gap = left_divide(np.exp(target.log_std[far])[:, :, None] * late.root, early.root)
        errors[np.arange(len(errors))[rows][far]] = defect(gap)
        turn[far] = late.turn.mT @ nearest_rotation(gap) @ early.turn
        first[far] *= 0.5
        halfway = kernels.transport(0.5 * backward, -0.5 * backward[:, None]).vectors[:, 0]
        second = kernels.push(turn[far].mT, halfway)
    return _Route(rows, outward, outward.expanded(np.ones(len(first)), turn), first, far, second)


class _Sharing:
    """A batch of geodesics, and the vectors that each of them carries."""

    def __init__(self, vectors: Vectors, *ends: Operand) -> None:
        self.vectors, self.shape = vectors, broadcast(vectors, *ends)
        self.batch = Batch.of(*ends, ndim=len(self.shape))
        sizes = zip(self.shape, self.batch.shape, strict=True)
        self._own = tuple(size if geodesics == 1 else 1 for size, geodesics in sizes)
        self.count = math.prod(self._own)
        self.result = allocate((math.prod(self.shape), vectors.array.shape[-1]))

    def _places(self, shape: Index, positions: Array) -> Array:
        """Return where in the result the items of a part of its axes lie."""
        return np.ravel_multi_index(np.unravel_index(positions, shape), self.shape)

    def run(self, work: Callable[[Block], object], weight: int = 1) -> Array:
        """Run blocks of geodesics, and return the result that they fill."""
        if self.count:
            self.batch.run(work, max(weight, math.ceil(self.count / _VECTORS_IN_PAIR)))
        return self.result.reshape(*self.shape, self.result.shape[1])

    def carry(self, block: Block, base: Factored, route: _Route, lost: Array | None = None) -> None:
        """Fill in the vectors of some of a block's geodesics, with inf for those that are lost."""
        (n, d, _), m = route.end_frame.shape, self.count
        inverse = rows_of(base.inverse_root, route.rows)
        inverse = (inverse @ route.geodesics.frame).mT @ inverse
        linear_map = route.linear_map(m, block.kernels)
        owners = block.positions[route.rows]

        def work(some: Block) -> None:
            count, kernels = some.size, some.kernels
            places: Positions = owners
            if self.batch.size == 1:
                places = some.rows
            elif m > 1:
                own = self._places(self._own, some.positions)
                places = (self._places(self.batch.shape, owners)[:, None] + own).ravel()
            elif isinstance(route.rows, slice):
                places = block.rows

            positions = self.vectors.positions_in(self.shape, places)
            bases = base._replace(
                point=_for_each(route.geodesics.base, count), inverse_root=_for_each(inverse, count)
            )
            pulled = self.vectors.pulled_at(positions, bases, kernels)
            if len(pulled) < n * count:
                pulled = pulled.repeat(n * count, axis=0)
            carried = linear_map(pulled.reshape(n, count, -1)).reshape(pulled.shape)
            if lost is not None:
                carried[lost.repeat(count)] = np.inf
            self.result[places] = carried

        if m == 1:
            work(block._replace(rows=slice(0, 1)))
        else:
            run_blocks((m,), d, work, n)


def transport_along(d: int, tangent_vec: Any, base_point: Any, direction: Any) -> Array:
    """Transport vectors along the geodesics with given velocities."""
    vectors, starts = Vectors("tangent_vec", tangent_vec, d), Points("base_point", base_point, d)
    directions = Vectors("direction", direction, d)
    sharing = _Sharing(vectors, starts, directions)

    def work(block: Block) -> None:
        base, kernels = starts.factored(block), block.kernels
        routes = list(_rays(base, directions.pulled(block, base), kernels))
        lost = _lost(base, routes, block)
        for route in routes:
            sharing.carry(block, base, route, lost[route.rows] if lost.any() else None)

    return sharing.run(work)


def transport_to(
    solver: Solver, d: int, tangent_vec: Any, base_point: Any, end_point: Any
) -> Array:
    """Transport vectors along the geodesics to given points."""
    vectors, starts = Vectors("tangent_vec", tangent_vec, d), Points("base_point", base_point, d)
    ends = Points("end_point", end_point, d)
    sharing = _Sharing(vectors, starts, ends)

    def work(block: Block) -> None:
        base, kernels = starts.factored(block), block.kernels
        if solver._exact:
            target, frame, _ = reduce_block(starts, ends, block, Frames.WHOLE)
            groups = between(solver, base.point, frame, target, block, MAX_PARALLEL_RATE)
            errors = np.zeros(len(frame))
            routes: Iterable[_Route] = [_across(spans, errors, kernels) for spans in groups]
            block.doubts.inaccurate(errors)
        else:
            routes = _rays(base, cholesky_velocity(solver, starts, ends, block), kernels)
        for route in routes:
            sharing.carry(block, base, route)

    return sharing.run(work, solver._weight)
