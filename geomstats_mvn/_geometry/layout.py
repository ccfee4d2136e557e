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
    flat[..., :d] = vector
    flat[..., d:] = symmetric_part(matrix).reshape(*matrix.shape[:-2], d * d)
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


_upper_triangle = functools.lru_cache(maxsize=8)(np.triu_indices)


def to_coordinates(vector: Array) -> Array:
    """Return the d + d(d+1)/2 orthonormal coordinates of flat vectors at N(0, I)."""
    shift, stretch = split(vector)
    rows, cols = _upper_triangle(shift.shape[-1])
    upper = stretch[..., rows, cols] / np.where(rows == cols, SQRT2, 1.0)
    return np.concatenate([shift, upper], axis=-1)


def from_coordinates(coordinates: Array, d: int) -> Array:
    """Invert `to_coordinates`."""
    rows, cols = _upper_triangle(d)
    stretch = np.empty((*coordinates.shape[:-1], d, d))
    upper = coordinates[..., d:] * np.where(rows == cols, SQRT2, 1.0)
    stretch[..., rows, cols] = stretch[..., cols, rows] = upper
    return join(coordinates[..., :d], stretch)
