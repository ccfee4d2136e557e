"""Batched linear algebra in which one bad matrix gives NaN and spares the others."""

from typing import Any, TypeVar

import numpy as np

from .layout import Array, apply, dot

Batch = TypeVar("Batch", bound=tuple[Array, ...])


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


def invert_upper(upper: Array) -> Array:
    """Invert upper triangular matrices.

    LU never swaps the rows of such a matrix, so this is back substitution, whose
    accuracy does not depend on the scale of the rows and columns.
    """
    pivots = np.diagonal(upper, axis1=-2, axis2=-1)
    regular = np.isfinite(upper).all(axis=(-2, -1)) & (pivots != 0).all(axis=-1)
    if not regular.all():
        upper = np.where(regular[..., None, None], upper, np.eye(upper.shape[-1]))
    inverse = np.linalg.inv(upper)
    inverse[~regular] = np.nan
    return inverse


def left_divide(matrix: Array, right: Array) -> Array:
    """Return matrix⁻¹ @ right."""
    regular = np.isfinite(np.linalg.slogdet(matrix)[1])[..., None, None]
    solution = np.linalg.solve(np.where(regular, matrix, np.eye(matrix.shape[-1])), right)
    return np.where(regular, solution, np.nan)


def invert_lower(lower: Array) -> Array:
    """Invert lower triangular matrices."""
    return np.ascontiguousarray(invert_upper(lower.mT).mT)


def unit(vector: Array) -> Array:
    """Scale vectors to length 1 without overflow; zero stays zero."""
    largest = np.abs(vector).max(axis=-1, keepdims=True)
    scaled = vector / np.where(largest > 0, largest, 1.0)
    return scaled / np.sqrt(np.maximum(dot(scaled, scaled), 1.0))[..., None]


def over_argument(value: Array, argument: Array) -> Array:
    """Return f(z) / z for a function with f(0) = 0 and f'(0) = 1."""
    return np.divide(value, argument, out=np.ones_like(value), where=argument != 0)
