"""Making Gaussians of vectors that are not."""

from typing import Any, NamedTuple

import numpy as np

from .._batch.operands import Operand
from .._geometry.factor import factor
from .._geometry.layout import Array, join, split

# The floor on a mended covariance's eigenvalues, as a share of the largest. It is a choice: a
# higher one would move the point further, and a lower one leave it nearer to singular.
_LEAST_EIGENVALUE = 1e-10
# A matrix whose eigenvalues are all smaller counts as zero, since its floor could underflow.
_LEAST_SCALE = 1e-290


class _Mending(NamedTuple):
    """The map V diag(λ) Vᵀ → V diag(f(λ)) Vᵀ of symmetric matrices, with f(λ) = max(|λ|, floor)."""

    vectors: Array  # [n, d, d], V
    values: Array  # [n, d], λ
    mended: Array  # [n, d], f(λ)
    slopes: Array  # [n, d], f'(λ): 1 or -1, or 0 on the floor

    @classmethod
    def of(cls, cov: Array) -> "_Mending":
        values, vectors = np.linalg.eigh(cov)
        magnitudes = np.abs(values)
        largest = magnitudes.max(axis=-1, keepdims=True)
        floor = _LEAST_EIGENVALUE * np.where(largest > _LEAST_SCALE, largest, 1.0)
        slopes = np.where(magnitudes > floor, np.sign(values), 0.0)
        return cls(vectors, values, np.maximum(magnitudes, floor), slopes)

    def divided_differences(self) -> Array:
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
    """Mend the eigenvalues of those symmetric vectors that are not Gaussians."""
    rows, invalid = _rows_and_invalid(d, point)
    if invalid.size:
        mean, cov = split(rows[invalid])
        mending = _Mending.of(cov)
        rows[invalid] = join(mean, (mending.vectors * mending.mended[:, None]) @ mending.vectors.mT)
    return rows.reshape(point.shape)


def project_vjp(d: int, covector: Array, point: Array) -> tuple[Array]:
    """Differentiate `project`: in the eigenbasis, it multiplies by the divided differences."""
    rows, invalid = _rows_and_invalid(d, point)
    _, cov = split(rows[invalid])
    mending = _Mending.of(cov)
    gradient = join(*split(np.reshape(covector, rows.shape)))  # A symmetric copy.
    of_mean, of_mended = split(gradient[invalid])
    of_mended = mending.vectors.mT @ of_mended @ mending.vectors
    of_cov = of_mended * mending.divided_differences()

    # The eigenvalues on the floor move with the largest one.
    diagonal = np.diagonal(of_mended, axis1=-2, axis2=-1)
    of_floor = np.where(mending.slopes == 0, diagonal, 0.0).sum(axis=-1)
    every = np.arange(invalid.size)
    largest = np.abs(mending.values).argmax(axis=-1)
    of_cov[every, largest, largest] += _LEAST_EIGENVALUE * mending.slopes[every, largest] * of_floor

    gradient[invalid] = join(of_mean, mending.vectors @ of_cov @ mending.vectors.mT)
    return (gradient.reshape(point.shape),)
