"""Batched linear algebra in which one bad matrix gives NaN and spares the others.

NumPy raises an error for the whole batch instead. So most functions here put a harmless matrix
in the place of each bad one, and then mark its result.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.linalg

from .layout import Array, apply, dot

ArrayTuple = TypeVar("ArrayTuple", bound=tuple[Array, ...])

# NumPy's SVD is LAPACK's gesdd, which divides and conquers above this dimension. The small
# singular values are then accurate only relative to the largest.
GRADED_SVD_DIM = 25
# `graded_svd` turns to the slower gesvd where the largest singular value passes this.
# It is a choice, which lets the others err by EPS times as much: 2e-11.
GRADED_SVD_VALUE = 1e5
# Triangles up to this dimension are not halved again. Halving saves arithmetic, but costs
# more calls of NumPy. A choice.
_MAX_UNHALVED_DIM = 24


def take(batch: ArrayTuple, index: Any) -> ArrayTuple:
    """Index every array of a named tuple along its first axis."""
    return type(batch)(*[field[index] for field in batch])


def put_rows(batch: tuple[Array, ...], index: Any, part: tuple[Array, ...]) -> None:
    """Overwrite some rows of every array in a named tuple."""
    for field, values in zip(batch, part, strict=True):
        field[index] = values


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return U, s and V (not transposed) of the full decomposition."""
    finite: Any = np.isfinite(matrix).all(axis=(-2, -1))
    if not finite.all():
        matrix = np.where(finite[..., None, None], matrix, 0.0)
    left, values, right_transposed = np.linalg.svd(matrix)
    values[~finite] = np.nan
    return left, values, right_transposed.mT


def graded_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Do as `svd`, but keep the small values accurate where the first column is huge."""
    left, values, right = svd(matrix)
    if matrix.shape[-1] <= GRADED_SVD_DIM:
        return left, values, right
    for row in np.flatnonzero(values[:, 0] > GRADED_SVD_VALUE):
        # Should gesvd fail to converge, the first decomposition stands.
        with contextlib.suppress(np.linalg.LinAlgError):
            left[row], values[row], right_transposed = scipy.linalg.svd(
                matrix[row], lapack_driver="gesvd"
            )
            right[row] = right_transposed.T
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
    """Return the nearest orthogonal matrices, U Vᵀ. They may reflect."""
    left, values, right = svd(matrix)
    return np.where(np.isnan(values[..., None]), np.nan, left @ right.mT)


def cholesky(matrix: Array) -> Array:
    """Return lower Cholesky factors, with NaN where a matrix has none."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return _cholesky_by_columns(matrix)


def _cholesky_by_columns(matrix: Array) -> Array:
    """Factor more slowly than LAPACK, but go on with NaN past a pivot that is not positive."""
    root = np.zeros_like(matrix)
    for k in range(matrix.shape[-1]):
        column = matrix[..., k:, k] - apply(root[..., k:, :k], root[..., k, :k])
        pivot = column[..., :1]
        root[..., k:, k] = column / np.sqrt(np.where(pivot > 0, pivot, np.nan))
    return root


def left_divide(matrix: Array, right: Array) -> Array:
    """Return matrix⁻¹ @ right."""
    _, log_determinant = np.linalg.slogdet(matrix)
    regular = np.isfinite(log_determinant)[..., None, None]
    solution = np.linalg.solve(np.where(regular, matrix, np.eye(matrix.shape[-1])), right)
    return np.where(regular, solution, np.nan)


def invert_upper(upper: Array) -> Array:
    """Invert upper triangular matrices.

    NumPy's LU decomposition never swaps the rows of such a matrix. So this is back substitution,
    whose accuracy does not depend on the scale of the rows and columns.
    """
    return _invert_where_regular(upper, np.linalg.inv)


def invert_lower(lower: Array) -> Array:
    """Invert lower triangular matrices."""
    return np.ascontiguousarray(invert_upper(lower.mT).mT)


def invert_lower_quickly(lower: Array) -> Array:
    """Do as `invert_lower`, but faster for large matrices, and worse for ill-conditioned ones."""
    return np.ascontiguousarray(_invert_where_regular(lower.mT, _invert_by_halves).mT)


def _invert_where_regular(upper: Array, invert: Callable[[Array], Array]) -> Array:
    """Apply `invert` to the upper triangles that have an inverse, and give NaN for the rest."""
    pivots = np.diagonal(upper, axis1=-2, axis2=-1)
    regular = np.isfinite(upper).all(axis=(-2, -1)) & (pivots != 0).all(axis=-1)
    if not regular.all():
        upper = np.where(regular[..., None, None], upper, np.eye(upper.shape[-1]))
    inverse = invert(upper)
    inverse[~regular] = np.nan
    return inverse


def _invert_by_halves(upper: Array) -> Array:
    """Invert each [[A, B], [0, D]] as [[A⁻¹, -A⁻¹ B D⁻¹], [0, D⁻¹]]."""
    d = upper.shape[-1]
    if d <= _MAX_UNHALVED_DIM:
        return np.linalg.inv(upper)
    top, bottom = slice(0, d // 2), slice(d // 2, d)
    inverse = np.zeros_like(upper)
    inverse[:, top, top] = _invert_by_halves(upper[:, top, top])
    inverse[:, bottom, bottom] = _invert_by_halves(upper[:, bottom, bottom])
    coupling = inverse[:, top, top] @ upper[:, top, bottom]
    inverse[:, top, bottom] = -coupling @ inverse[:, bottom, bottom]
    return inverse


def unit(vector: Array) -> Array:
    """Scale vectors to length 1 without overflow; zero stays zero."""
    largest = np.abs(vector).max(axis=-1, keepdims=True)
    scaled = vector / np.where(largest > 0, largest, 1.0)
    # Only a zero vector is now shorter than 1.
    return scaled / np.sqrt(np.maximum(dot(scaled, scaled), 1.0))[..., None]


def over_argument(value: Array, argument: Array) -> Array:
    """Return f(z) / z, given f(z) and z, for a function with f(0) = 0 and f'(0) = 1."""
    return np.divide(value, argument, out=np.ones_like(value), where=argument != 0)
