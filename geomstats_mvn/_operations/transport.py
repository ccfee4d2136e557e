"""Parallel transport of batches of vectors.

Each block of geodesics goes through three steps:

1. routes.py finds the geodesics, and their parallel frames at the end.
2. route_map.py gives the linear map along them. `_geometry/transport.py` solves its equations.
3. `_carry` applies that map to the vectors that sharing.py assigns to each geodesic.

The equations are under "Transport" in docs/mathematics.md. Doubts belong to the geodesics, so a
warning counts geodesics and not vectors. Its index is that of the first result affected.
"""

from typing import Any

import numpy as np

from .._batch.blocks import BareBlock, Block
from .._batch.operands import Points, Vectors
from .._geometry.factor import Factored
from .._geometry.layout import Array
from .._geometry.reduction import FrameKind
from .._solvers.solver import Solver
from .geodesics import ALL_ROWS, rows_of
from .pairs import cholesky_velocity, reduce_block
from .route_map import repeat_rows, route_map
from .routes import Route, routes_along, routes_between, unrepresentable_ends
from .sharing import Sharing


def transport_along(d: int, tangent_vec: Any, base_point: Any, direction: Any) -> Array:
    """Transport vectors along the geodesics with given velocities.

    Where float64 cannot hold a geodesic's end, its vectors arrive as inf, with a warning.
    """
    vectors = Vectors("tangent_vec", tangent_vec, d)
    starts = Points("base_point", base_point, d)
    directions = Vectors("direction", direction, d)
    sharing = Sharing(vectors, starts, directions)

    def work(block: Block) -> None:
        base = starts.factored(block)
        _carry_along(sharing, base, directions.pulled(block, base), block)

    return sharing.run_geodesics(work)


def transport_to(
    solver: Solver, d: int, tangent_vec: Any, base_point: Any, end_point: Any
) -> Array:
    """Transport vectors along the geodesics to given points."""
    vectors = Vectors("tangent_vec", tangent_vec, d)
    starts = Points("base_point", base_point, d)
    ends = Points("end_point", end_point, d)
    sharing = Sharing(vectors, starts, ends)

    def work(block: Block) -> None:
        base = starts.factored(block)
        if solver._exact:
            pairs = reduce_block(starts, ends, block, FrameKind.WHOLE)
            routes = routes_between(solver, base, pairs.frame, pairs.target, block)
            block.doubts.overflowed(_carry_all(sharing, routes, base, block))
        else:
            # An approximate logarithm is not meant to arrive, so it is followed from the start.
            _carry_along(sharing, base, cholesky_velocity(solver, starts, ends, block), block)

    return sharing.run_geodesics(work, solver._memory_factor)


def _carry_along(sharing: Sharing, base: Factored, velocity: Array, block: Block) -> None:
    """Fill in the result for a block's geodesics, from their velocities in Cholesky frames."""
    routes, max_rate = routes_along(base, velocity, block.kernels)
    overflowed = _carry_all(sharing, routes, base, block)
    lost = unrepresentable_ends(base, routes, max_rate, block)
    if lost.any():
        all_vectors = slice(0, sharing.n_vectors)
        sharing.result[sharing.result_rows(block.positions[lost], all_vectors)] = np.inf
    block.doubts.overflowed(overflowed & ~lost)


def _carry_all(sharing: Sharing, routes: list[Route], base: Factored, block: Block) -> Array:
    """Do as `_carry` for all the routes of a block."""
    overflowed = np.zeros(block.size, dtype=bool)
    for route in routes:
        overflowed[route.rows] = _carry(sharing, route, base, block)
    return overflowed


def _carry(sharing: Sharing, route: Route, base: Factored, block: Block) -> Array:
    """Fill in the result for a route's vectors, and return on which geodesics any overflowed.

    `base` holds the block's starts.
    """
    n = route.geodesics.size
    overflowed = np.zeros(n, dtype=bool)
    geodesic_positions = block.rows if route.rows is ALL_ROWS else block.positions[route.rows]
    along_route = route_map(route, sharing.n_vectors, block.kernels)
    # The route's frame is L Q, for the Cholesky factor L and a rotation Q. So its inverse is
    # Qᵀ L⁻¹, with no further solve.
    inverse_root = rows_of(base.inverse_root, route.rows)
    rotation = inverse_root @ route.geodesics.frame
    inverse_frame = rotation.mT @ inverse_root

    def work(some_vectors: BareBlock) -> None:
        m = some_vectors.size
        rows = sharing.result_rows(geodesic_positions, some_vectors.rows)
        positions = sharing.vectors.positions_in(sharing.shape, rows)
        # `pulled_at` reads only these two fields, so it pulls into the route's frame.
        starts = base._replace(
            point=repeat_rows(route.geodesics.base, m), inverse_root=repeat_rows(inverse_frame, m)
        )
        pulled = sharing.vectors.pulled_at(positions, starts, some_vectors.kernels, size=n * m)
        arrived = along_route(pulled.reshape(n, m, -1)).reshape(n, -1)
        sharing.result[rows] = arrived.reshape(n * m, -1)
        if not np.isfinite(arrived).all():
            overflowed[~np.isfinite(arrived).all(axis=1)] = True

    sharing.run_vectors(work, block, n_geodesics=n)
    return overflowed
