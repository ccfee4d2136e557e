"""The flat layout of points and vectors: a d-vector, then a d-square matrix by rows."""

import functools
import math
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]

EPS = float(np.finfo(np.float64).eps)
TINY = float(np.finfo(np.float64).tiny)
SQRT2 = math.sqrt(2.0)


def sample_dim_of(length: int) -> int:
    """Return the largest d with d + d² <= length."""
    return (math.isqrt(1 + 4 * length) - 1) // 2


def split(flat: Array) -> tuple[Array, Array]:
    """Return views of the vector part [..., d] and the matrix part [..., d, d]."""
    d = sample_dim_of(flat.shape[-1])
    return flat[..., :d], flat[..., d:].reshape(*flat.shape[:-1], d, d)


def join(vector: Array, matrix: Array) -> Array:
    """Return the flat array of a vector and the symmetric part of a matrix."""
    d = vector.shape[-1]
    flat = np.empty((*np.broadcast_shapes(vector.shape[:-1], matrix.shape[:-2]), d + d * d))
    flat[..., :d], half = vector, 0.5 * matrix  # Halving first cannot overflow.
    np.add(half, half.mT, out=flat[..., d:].reshape(*flat.shape[:-1], d, d))
    return flat


def symmetric_part(matrix: Array) -> Array:
    """Return (M + Mᵀ) / 2, halving first so that it cannot overflow."""
    half = 0.5 * matrix
    return half + half.mT


def skew(matrix: Array) -> Array:
    """Return M - Mᵀ."""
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
    """Return the Fisher inner product of flat vectors at N(0, I)."""
    d = sample_dim_of(left.shape[-1])
    return dot(left[..., :d], right[..., :d]) + 0.5 * dot(left[..., d:], right[..., d:])


def origin_norm(vector: Array) -> Array:
    """Return the Fisher norm of flat vectors at N(0, I)."""
    return np.sqrt(origin_inner(vector, vector))


@functools.lru_cache(maxsize=8)
def _coordinate_layout(d: int) -> tuple[Array, Array, Array]:
    """Return each coordinate's flat entry, each entry's coordinate, and the coordinates' scales."""
    rows, cols = np.triu_indices(d)
    matrix = np.empty((d, d), dtype=np.intp)
    matrix[rows, cols] = matrix[cols, rows] = d + np.arange(rows.size)
    scales = np.r_[np.ones(d), np.where(rows == cols, SQRT2, 1.0)]
    return np.r_[:d, d + rows * d + cols], np.r_[:d, matrix.ravel()], scales


def to_coordinates(vector: Array) -> Array:
    """Return the d + d(d+1)/2 orthonormal coordinates of flat vectors at N(0, I)."""
    entries, _, scales = _coordinate_layout(sample_dim_of(vector.shape[-1]))
    return vector.take(entries, axis=-1) / scales


def from_coordinates(coordinates: Array, d: int) -> Array:
    """Invert `to_coordinates`."""
    _, owners, scales = _coordinate_layout(d)
    return (coordinates * scales).take(owners, axis=-1)
