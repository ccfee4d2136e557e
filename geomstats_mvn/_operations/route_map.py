"""The linear map that transports vectors along a route.

Two things decide how it is computed. Many vectors on one geodesic are not carried one by one:
unit vectors that span the tangent space are, and a matrix product does the rest. And a compressed
geodesic carries only k of the d variables; see "A whole geodesic in k variables" in
docs/mathematics.md. Any other has k = d, so that its "small" vectors are the full ones.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._geometry.layout import (
    Array,
    coordinate_count,
    from_coordinates,
    join,
    split,
    to_coordinates,
)
from .._geometry.transport import Carried
from .._kernels.interface import Kernels
from .geodesics import CompressedGeodesics
from .routes import Route

# From vectors [n, m, d + d²] in the frames at the starts, which it may overwrite, to the
# transported ones in the caller's variables. Each of the n geodesics has m of them.
RouteMap = Callable[[Array], Array]
# From small vectors [n, m, k + k²] to the transported ones, both in the parallel frames.
_SmallMap = Callable[[Array], Carried]

# The unit vectors are not carried if there are more than this, at k > 43, since their images
# would take over 15 MB for each geodesic. A choice.
_MAX_UNIT_VECTORS = 1000


def route_map(route: Route, n_vectors: int, kernels: Kernels) -> RouteMap:
    """Return the map along a route, each of whose geodesics will carry `n_vectors` in all."""
    n_units = coordinate_count(route.geodesics.small_log_std.shape[-1])
    by_matrix = n_units < n_vectors and n_units <= _MAX_UNIT_VECTORS
    if isinstance(route.geodesics, CompressedGeodesics):
        if by_matrix:
            small_map = _small_map_by_matrix(route, kernels)
        else:
            small_map = partial(_carry_small, route, kernels)
        return _compressed_map(route, route.geodesics.basis, small_map, kernels)
    if by_matrix:
        return _uncompressed_map_by_matrix(route, kernels)
    return _uncompressed_map(route, kernels)


def repeat_rows(array: Array, count: int) -> Array:
    """Repeat each geodesic's row for its `count` vectors, unless one row serves all."""
    if len(array) == 1 or count == 1:
        return array
    return array.repeat(count, axis=0)


def _uncompressed_map(route: Route, kernels: Kernels) -> RouteMap:
    def transport_each(vectors: Array) -> Array:
        carried = _carry_small(route, kernels, vectors)
        return _out_of_end_frame(route, kernels, carried.vectors)

    return transport_each


def _uncompressed_map_by_matrix(route: Route, kernels: Kernels) -> RouteMap:
    d = route.end_frame.shape[-1]
    images = _uncompressed_map(route, kernels)(_unit_vectors(route))
    matrix = to_coordinates(images)

    def multiply(vectors: Array) -> Array:
        return from_coordinates(to_coordinates(vectors) @ matrix, d)

    return multiply


def _small_map_by_matrix(route: Route, kernels: Kernels) -> _SmallMap:
    images = _carry_small(route, kernels, _unit_vectors(route))

    def multiply(vectors: Array) -> Carried:
        return Carried(to_coordinates(vectors) @ images.vectors, images.outside)

    return multiply


def _compressed_map(route: Route, basis: Array, small_map: _SmallMap, kernels: Kernels) -> RouteMap:
    """Return the map for geodesics with the bases V [n, d, k].

    For a vector (a, A), only the columns [a, AV] change. Their part inside the basis, [â, Â],
    is a small vector, which arrives as [â₁, Â₁]. The rest, [a⊥, C], is multiplied by the
    rotation T that the small transport also gives. So with

        [Δa, ΔC] = [a⊥, C] (T - I) + V [â₁ - â, (Â₁ - Â) / 2],

    the vector arrives as a + Δa, and the symmetric part of A + 2 ΔC Vᵀ.
    """
    basis = basis[:, None]  # One for all of a geodesic's vectors.

    def transport_through_basis(vectors: Array) -> Array:
        shift, stretch = split(vectors)
        columns = np.concatenate([shift[..., None], stretch @ basis], axis=-1)
        inside = basis.mT @ columns
        carried = small_map(join(inside[..., 0], inside[..., 1:]))
        end_shift, end_stretch = split(carried.vectors)
        rotation = carried.outside[:, None]

        # [a⊥, C] is `columns - basis @ inside`. Its second term is folded into the one product
        # with the basis, which has d rows and so is the costly one.
        in_basis = -inside @ rotation
        in_basis[..., 0] += end_shift
        in_basis[..., 1:] += 0.5 * (end_stretch + inside[..., 1:])
        change = columns @ (rotation - np.eye(rotation.shape[-1])) + basis @ in_basis

        # These are views of `vectors`. Leaving the frame takes the symmetric part.
        shift += change[..., 0]
        stretch += change[..., 1:] @ np.ascontiguousarray(2 * basis.mT)
        return _out_of_end_frame(route, kernels, vectors)

    return transport_through_basis


def _carry_small(route: Route, kernels: Kernels, vectors: Array) -> Carried:
    """Solve the transport equations for small vectors [n, m, k + k²], over one leg or two."""
    compressed = isinstance(route.geodesics, CompressedGeodesics)
    carried = kernels.transport(route.first_leg, vectors, with_outside=compressed)
    far = route.far
    if far.size > 0:
        further = kernels.transport(route.second_leg, carried.vectors[far], with_outside=compressed)
        carried.vectors[far] = further.vectors
        if compressed:
            carried.outside[far] = carried.outside[far] @ further.outside
    return carried


def _out_of_end_frame(route: Route, kernels: Kernels, vectors: Array) -> Array:
    """Return vectors [n, m, d + d²], given in the end frames, in the caller's variables."""
    n, m, length = vectors.shape
    pushed = kernels.push(repeat_rows(route.end_frame, m), vectors.reshape(n * m, length))
    return pushed.reshape(n, m, length)


def _unit_vectors(route: Route) -> Array:
    """Return orthonormal small vectors [n, n_units, k + k²], the same for each geodesic."""
    n, k = route.geodesics.small_log_std.shape
    units = from_coordinates(np.eye(coordinate_count(k)), k)
    return np.broadcast_to(units, (n, *units.shape))
