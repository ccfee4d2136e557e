"""How points and vectors are stored, and the simplest algebra on batches of them.

A flat array [..., d + d²] holds a d-vector, and then a symmetric d-square matrix by rows.
For a point these are the mean and the covariance. For a tangent vector they are the rates of
change of those two, which are called the shift and the stretch, and written (x, B) or (a, A).
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
SQRT2 = math.sqrt(2.0)


def sample_dim_of(length: int) -> int:
    """Return the largest d with d + d² <= length."""
    return (math.isqrt(1 + 4 * length) - 1) // 2


def coordinate_count(d: int) -> int:
    """Return the dimension of the space: d for the mean, and d (d + 1) / 2 for the covariance."""
    return d * (d + 3) // 2


def split(flat: Array) -> tuple[Array, Array]:
    """Return views of the vector part [..., d] and the matrix part [..., d, d]."""
    d = sample_dim_of(flat.shape[-1])
    return flat[..., :d], flat[..., d:].reshape(*flat.shape[:-1], d, d)


def join(vector: Array, matrix: Array) -> Array:
    """Return the flat array of a vector and the symmetric part of a matrix."""
    d = vector.shape[-1]
    flat = np.empty((*np.broadcast_shapes(vector.shape[:-1], matrix.shape[:-2]), d + d * d))
    flat[..., :d] = vector
    half = 0.5 * matrix  # Halving first cannot overflow.
    np.add(half, half.mT, out=flat[..., d:].reshape(*flat.shape[:-1], d, d))
    return flat


def broadcast_rows(batch: Array, rows: Array) -> Array:
    """Return batch[rows], where a batch of length 1 stands for any number of copies."""
    return batch[np.zeros_like(rows) if len(batch) == 1 else rows]


def entry_scales(matrix: Array) -> Array:
    """Return σᵢ σⱼ, the unit of each entry of covariances, which need not be valid ones."""
    std = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    return outer(std, std)


def mirrored_lower(matrix: Array) -> Array:
    """Return the symmetric matrices that have these lower triangles."""
    return np.tril(matrix) + np.tril(matrix, -1).mT


def symmetric_part(matrix: Array) -> Array:
    """Return (M + Mᵀ) / 2, halving first so that it cannot overflow."""
    half = 0.5 * matrix
    return half + half.mT


def skew(matrix: Array) -> Array:
    """Return M - Mᵀ, which is twice the skew part."""
    return matrix - matrix.mT


def outer(left: Array, right: Array) -> Array:
    """Return the outer products of two batches of vectors."""
    return left[..., :, None] * right[..., None, :]


def apply(matrix: Array, vector: Array) -> Array:
    """Return the products of a batch of matrices with a batch of vectors."""
    return np.einsum("...ij,...j->...i", matrix, vector)


def dot(left: Array, right: Array) -> Array:
    """Return the dot products of two batches of vectors."""
    return np.einsum("...i,...i->...", left, right)


def frobenius(left: Array, right: Array) -> Array:
    """Return the sums of the entrywise products of two batches of matrices."""
    return np.einsum("...ij,...ij->...", left, right)


def diagonal_matrix(entries: Array) -> Array:
    """Return the diagonal matrices with the given entries."""
    d = entries.shape[-1]
    matrix = np.zeros((*entries.shape, d))
    matrix[..., range(d), range(d)] = entries
    return matrix


def origin_inner(left: Array, right: Array) -> Array:
    """Return the Fisher inner product a·b + tr(A B) / 2 of flat vectors at N(0, I)."""
    d = sample_dim_of(left.shape[-1])
    return dot(left[..., :d], right[..., :d]) + 0.5 * dot(left[..., d:], right[..., d:])


def origin_norm(vector: Array) -> Array:
    """Return the Fisher norm of flat vectors at N(0, I)."""
    return np.sqrt(origin_inner(vector, vector))


class _CoordinateLayout(NamedTuple):
    """How a flat vector relates to its coordinates: its shift, and its stretch's upper triangle."""

    entry_of_coordinate: Array  # [d + d(d+1)/2]
    coordinate_of_entry: Array  # [d + d²]
    # An entry over its coordinate. The metric halves the squares of the stretch, and those off
    # the diagonal occur twice. So this is √2 on the diagonal, and 1 elsewhere.
    scales: Array


@functools.lru_cache(maxsize=8)
def _coordinate_layout(d: int) -> _CoordinateLayout:
    rows, cols = np.triu_indices(d)
    of_shift = np.arange(d)
    of_stretch = np.empty((d, d), dtype=np.intp)
    of_stretch[rows, cols] = of_stretch[cols, rows] = d + np.arange(rows.size)
    return _CoordinateLayout(
        entry_of_coordinate=np.concatenate([of_shift, d + rows * d + cols]),
        coordinate_of_entry=np.concatenate([of_shift, of_stretch.ravel()]),
        scales=np.concatenate([np.ones(d), np.where(rows == cols, SQRT2, 1.0)]),
    )


def to_coordinates(vector: Array) -> Array:
    """Return the d + d(d+1)/2 orthonormal coordinates of flat vectors at N(0, I)."""
    layout = _coordinate_layout(sample_dim_of(vector.shape[-1]))
    return vector.take(layout.entry_of_coordinate, axis=-1) / layout.scales


def from_coordinates(coordinates: Array, d: int) -> Array:
    """Invert `to_coordinates`."""
    layout = _coordinate_layout(d)
    return (coordinates * layout.scales).take(layout.coordinate_of_entry, axis=-1)
