"""Batched linear algebra in which one bad matrix gives NaN and spares the others."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.linalg

from .layout import Array, apply, dot

Batch = TypeVar("Batch", bound=tuple[Array, ...])

# Above this size NumPy's SVD is accurate only relative to the largest singular value, ...
GRADED_SVD_SIZE = 25
# ... which matters once that is this large.
GRADED_SVD_VALUE = 1e5
# Above this size, products of halves invert a triangle faster than LU does.
_HALVING_SIZE = 24


def take(batch: Batch, index: Any) -> Batch:
    """Index every array of a named tuple along its first axis."""
    return type(batch)(*[field[index] for field in batch])


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, s and V (not transposed) of the full decomposition."""
    finite: Any = np.isfinite(matrix).all(axis=(-2, -1))
    if not finite.all():
        matrix = np.where(finite[..., None, None], matrix, 0.0)
    left, values, right = np.linalg.svd(matrix)
    values[~finite] = np.nan
    return left, values, right.mT


def graded_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Do as `svd`, but keep the small values accurate where the first column is huge."""
    left, values, right = svd(matrix)
    if matrix.shape[-1] > GRADED_SVD_SIZE:
        for row in np.flatnonzero(values[:, 0] > GRADED_SVD_VALUE):
            with contextlib.suppress(np.linalg.LinAlgError):
                left[row], values[row], right[row].T[:] = scipy.linalg.svd(
                    matrix[row], lapack_driver="gesvd"
                )
    return left, values, right


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Return the ascending eigenvalues and the eigenvectors of symmetric matrices."""
    finite: Any = np.isfinite(matrix).all(axis=(-2, -1))
    if not finite.all():
        matrix = np.where(finite[..., None, None], matrix, 0.0)
    values, vectors = np.linalg.eigh(matrix)
    values[~finite] = np.nan
    return values, vectors


def nearest_rotation(matrix: Array) -> Array:
    """Return the nearest orthogonal matrices."""
    left, values, right = svd(matrix)
    return np.where(np.isnan(values[..., None]), np.nan, left @ right.mT)


def cholesky(matrix: Array) -> Array:
    """Return lower Cholesky factors, with NaN where a matrix has none."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        root = np.zeros_like(matrix)
        for k in range(matrix.shape[-1]):
            column = matrix[..., k:, k] - apply(root[..., k:, :k], root[..., k, :k])
            pivot = column[..., :1]
            root[..., k:, k] = column / np.sqrt(np.where(pivot > 0, pivot, np.nan))
        return root


def invert_upper(upper: Array, invert: Callable[[Array], Array] = np.linalg.inv) -> Array:
    """Invert upper triangular matrices.

    LU never swaps the rows of such a matrix, so by default this is back substitution,
    whose accuracy does not depend on the scale of the rows and columns.
    """
    pivots = np.diagonal(upper, axis1=-2, axis2=-1)
    regular = np.isfinite(upper).all(axis=(-2, -1)) & (pivots != 0).all(axis=-1)
    if not regular.all():
        upper = np.where(regular[..., None, None], upper, np.eye(upper.shape[-1]))
    inverse = invert(upper)
    inverse[~regular] = np.nan
    return inverse


def left_divide(matrix: Array, right: Array) -> Array:
    """Return matrix⁻¹ @ right."""
    regular = np.isfinite(np.linalg.slogdet(matrix)[1])[..., None, None]
    solution = np.linalg.solve(np.where(regular, matrix, np.eye(matrix.shape[-1])), right)
    return np.where(regular, solution, np.nan)


def invert_lower(lower: Array, invert: Callable[[Array], Array] = np.linalg.inv) -> Array:
    """Invert lower triangular matrices; `invert` is applied to their transposes."""
    return np.ascontiguousarray(invert_upper(lower.mT, invert).mT)


def by_halves(upper: Array) -> Array:
    """Invert regular upper triangles quickly, but less accurately if they are ill-conditioned."""
    d = upper.shape[-1]
    if d <= _HALVING_SIZE:
        return np.linalg.inv(upper)
    top, bottom, inverse = slice(d // 2), slice(d // 2, d), np.zeros_like(upper)
    inverse[:, top, top] = by_halves(upper[:, top, top])
    inverse[:, bottom, bottom] = by_halves(upper[:, bottom, bottom])
    coupling = inverse[:, top, top] @ upper[:, top, bottom]
    inverse[:, top, bottom] = -coupling @ inverse[:, bottom, bottom]
    return inverse


def unit(vector: Array) -> Array:
    """Scale vectors to length 1 without overflow; zero stays zero."""
    largest = np.abs(vector).max(axis=-1, keepdims=True)
    scaled = vector / np.where(largest > 0, largest, 1.0)
    return scaled / np.sqrt(np.maximum(dot(scaled, scaled), 1.0))[..., None]


def over_argument(value: Array, argument: Array) -> Array:
    """Return f(z) / z for a function with f(0) = 0 and f'(0) = 1."""
    return np.divide(value, argument, out=np.ones_like(value), where=argument != 0)
