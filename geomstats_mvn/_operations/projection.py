"""Making Gaussians of vectors that are not, by mending their correlation matrices.

The variances lose their signs, and are otherwise kept, so the result does not depend on the
variables' units. A correlation r beyond ±1 becomes 1 / r, so that it cannot swamp the others. The
matrix then gets positive eigenvalues, and a unit diagonal again.
"""

from typing import Any, NamedTuple

import numpy as np

from .._batch.operands import Operand
from .._geometry.factor import factor
from .._geometry.layout import Array, diagonal_matrix, join, outer, split

# The floor on the eigenvalues of the correlations, as a share of the largest. It is a choice: a
# higher one would move the point further, and a lower one leave it nearer to singular.
# A variance of zero shows no unit, so it becomes this share of the largest variance.
_FLOOR = 1e-10
# A smaller variance counts as zero, since its floor could underflow.
_LEAST_VARIANCE = 1e-290


class _Standardised(NamedTuple):
    """Symmetric matrices, as deviations and correlations."""

    variances: Array  # [n, d], as given, but 0 for any that counts as zero
    std: Array  # [n, d], of the result
    scaling: Array  # [n, d, d], 1 / (σᵢ σⱼ), but 0 beside a variance of zero
    correlations: Array  # [n, d, d], the matrices times that scaling, within ±1
    inverted: Array  # [n, d, d], whether the entry was beyond ±1

    @classmethod
    def of(cls, cov: Array) -> "_Standardised":
        variances = np.diagonal(cov, axis1=-2, axis2=-1)
        variances = np.where(np.abs(variances) > _LEAST_VARIANCE, variances, 0.0)
        largest = np.abs(variances).max(axis=-1, keepdims=True)
        floor = _FLOOR * np.where(largest > 0, largest, 1.0)
        std = np.sqrt(np.where(variances == 0, floor, np.abs(variances)))
        inverse_std = np.where(variances == 0, 0.0, 1 / std)
        scaling = outer(inverse_std, inverse_std)
        with np.errstate(over="ignore"):
            correlations = cov * scaling
        inverted = np.abs(correlations) > 1
        correlations[inverted] = 1 / correlations[inverted]
        return cls(variances, std, scaling, correlations, inverted)


class _Reflection(NamedTuple):
    """The map V diag(λ) Vᵀ → V diag(f(λ)) Vᵀ of symmetric matrices, with f(λ) = max(|λ|, floor)."""

    vectors: Array  # [n, d, d], V
    values: Array  # [n, d], λ
    mended: Array  # [n, d], f(λ)
    slopes: Array  # [n, d], f'(λ): 1 or -1, or 0 on the floor

    @classmethod
    def of(cls, given: _Standardised) -> "_Reflection":
        # A variable without variance is left uncorrelated with the others.
        unit_diagonal = given.correlations + diagonal_matrix(1.0 * (given.variances == 0))
        values, vectors = np.linalg.eigh(unit_diagonal)
        magnitudes = np.abs(values)
        floor = _FLOOR * magnitudes.max(axis=-1, keepdims=True)
        slopes = np.where(magnitudes > floor, np.sign(values), 0.0)
        return cls(vectors, values, np.maximum(magnitudes, floor), slopes)

    def result(self) -> tuple[Array, Array]:
        """Return the new matrices, as their correlations [n, d, d] and their diagonals [n, d]."""
        matrices = (self.vectors * self.mended[:, None]) @ self.vectors.mT
        diagonals = np.diagonal(matrices, axis1=-2, axis2=-1)
        return matrices / np.sqrt(outer(diagonals, diagonals)), diagonals

    def vjp(self, of_matrices: Array) -> Array:
        """Differentiate the map: in the eigenbasis, it multiplies by the divided differences."""
        of_mended = self.vectors.mT @ of_matrices @ self.vectors
        gradient = of_mended * self._divided_differences()

        # The eigenvalues on the floor move with the largest one.
        diagonal = np.diagonal(of_mended, axis1=-2, axis2=-1)
        of_floor = np.where(self.slopes == 0, diagonal, 0.0).sum(axis=-1)
        every, largest = np.arange(len(gradient)), np.abs(self.values).argmax(axis=-1)
        gradient[every, largest, largest] += _FLOOR * self.slopes[every, largest] * of_floor
        return self.vectors @ gradient @ self.vectors.mT

    def _divided_differences(self) -> Array:
        """Return (f(λᵢ) - f(λⱼ)) / (λᵢ - λⱼ), [n, d, d]."""
        rise = self.mended[:, :, None] - self.mended[:, None]
        run = self.values[:, :, None] - self.values[:, None]
        # f is linear in three pieces. Within one the ratio is its slope, for equal eigenvalues too.
        same_piece = self.slopes[:, :, None] == self.slopes[:, None]
        return np.where(same_piece, self.slopes[:, None], rise / np.where(same_piece, 1.0, run))


def _rows_and_invalid(d: int, point: Any) -> tuple[Array, Array]:
    """Return a flat copy of finite vectors, and the positions of those that are not Gaussians."""
    rows = Operand("point", point, d).finite()
    return rows, np.flatnonzero(np.isnan(factor(rows).condition))


def project(d: int, point: Array) -> Array:
    """Mend those symmetric vectors that are not Gaussians."""
    rows, invalid = _rows_and_invalid(d, point)
    if invalid.size:
        mean, cov = split(rows[invalid])
        given = _Standardised.of(cov)
        correlations, _ = _Reflection.of(given).result()
        rows[invalid] = join(mean, correlations * outer(given.std, given.std))
    return rows.reshape(point.shape)


def project_vjp(d: int, covector: Array, point: Array) -> tuple[Array]:
    """Differentiate `project`, from its last step to its first. `of_x` is the gradient in x."""
    rows, invalid = _rows_and_invalid(d, point)
    given = _Standardised.of(split(rows[invalid])[1])
    reflection = _Reflection.of(given)
    correlations, diagonals = reflection.result()
    gradient = join(*split(np.reshape(covector, rows.shape)))  # A symmetric copy.
    of_mean, of_result = split(gradient[invalid])

    # Row and column i of the reflected matrix were multiplied by √(varianceᵢ / diagonalᵢ).
    of_correlations = of_result * outer(given.std, given.std)
    of_log_variances = (of_correlations * correlations).sum(axis=-1)
    of_reflected = of_correlations / np.sqrt(outer(diagonals, diagonals))
    of_reflected -= diagonal_matrix(of_log_variances / diagonals)

    # Before the reflection, they were divided by √varianceᵢ, and some entries were inverted.
    of_given = reflection.vjp(of_reflected) * np.where(given.inverted, -1.0, 1.0)
    of_log_variances -= (of_given * given.correlations).sum(axis=-1)
    of_cov = of_given * np.where(given.inverted, given.correlations**2, 1.0) * given.scaling
    of_cov += diagonal_matrix(_variances_vjp(of_log_variances, given.variances))

    gradient[invalid] = join(of_mean, of_cov)
    return (gradient.reshape(point.shape),)


def _variances_vjp(of_log_variances: Array, variances: Array) -> Array:
    """Return the gradient in the given variances, of which the zeros move with the largest."""
    zero = variances == 0
    is_largest = np.arange(zero.shape[-1]) == np.abs(variances).argmax(axis=-1, keepdims=True)
    of_floor = (of_log_variances * zero).sum(axis=-1, keepdims=True)
    total = of_log_variances + is_largest * of_floor
    return np.divide(total, variances, out=np.zeros_like(total), where=~zero)
