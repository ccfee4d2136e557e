"""Cholesky factors Σ = L Lᵀ of points, and the test of whether a point is a Gaussian.

The `condition` of a point is the trace of its inverse correlation matrix. That is within a
factor d of the correlation matrix's condition number, and does not depend on the variables' units.

A plain factor has a relative error of EPS * condition. Where that matters, Newton's method
corrects it: L ← L + L Φ(L⁻¹ (Σ - L Lᵀ) L⁻ᵀ), where Φ keeps the lower triangle and halves
the diagonal.
"""

from typing import NamedTuple

import numpy as np

from .layout import EPS, TINY, Array, frobenius, join, outer, split
from .linalg import cholesky, invert_lower, invert_lower_quickly

# A factor gets one correction for each of these limits that its condition passes. They are
# derived: a correction squares the error, and each limit is where 2e-11 to 5e-11 is left.
CORRECTION_LIMITS = (1e5, 3e10, 1e13)
# Adding this multiple of a row's norm, and taking it away, rounds the row to 53 - 29 = 24 bits.
# The dot product of two such rows then fits in the 53 bits of a float.
SPLITTER = 2.0**29


class Factored(NamedTuple):
    """Points with the factors of their covariances."""

    point: Array  # [n, d + d²], exactly symmetric
    root: Array  # [n, d, d], lower triangular
    inverse_root: Array  # [n, d, d]
    condition: Array  # [n], NaN where the point is not a valid Gaussian


class Tolerance(NamedTuple):
    """The limits on a valid covariance, which depend on the caller's number type."""

    asymmetry: float  # The most that Σᵢⱼ and Σⱼᵢ may differ by, in units of σᵢ σⱼ.
    condition: float  # Above this, rounding may be all that made the matrix positive definite.


def tolerance_for(eps: float) -> Tolerance:
    """Return the limits for input that was rounded with this machine epsilon."""
    # These are choices. The asymmetry lets through the rounding of a few matrix products.
    # At a condition of 1e14, a plain factor has just two digits for the corrections to build on.
    return Tolerance(asymmetry=max(1e-8, 200 * eps), condition=min(1e14, 1 / eps))


FLOAT64_TOLERANCE = tolerance_for(EPS)


def factor(points: Array, tolerance: Tolerance = FLOAT64_TOLERANCE) -> Factored:
    """Factor points [n, d + d²]; `condition` is NaN where one is not a valid Gaussian."""
    with np.errstate(all="ignore"):
        mean, given_cov = split(points)
        variances = np.diagonal(given_cov, axis1=-2, axis2=-1)
        std = np.sqrt(variances)
        valid = np.isfinite(points).all(axis=-1) & (variances >= TINY).all(axis=-1)
        asymmetry = np.abs(given_cov - given_cov.mT)
        valid &= (asymmetry <= tolerance.asymmetry * outer(std, std)).all(axis=(1, 2))

        symmetric = join(mean, given_cov)
        _, cov = split(symmetric)
        root = cholesky(cov)
        inverse = invert_lower_quickly(root)

        unitless_inverse = inverse * std[:, None, :]
        condition = frobenius(unitless_inverse, unitless_inverse)
        valid &= condition <= tolerance.condition
        condition[~valid] = np.nan

        for limit in CORRECTION_LIMITS:
            rows = np.flatnonzero(condition > limit)
            if rows.size == 0:
                break
            root[rows] = _corrected_root(cov[rows], std[rows], root[rows], inverse[rows])
            inverse[rows] = invert_lower(root[rows])
    return Factored(symmetric, root, inverse, condition)


def _corrected_root(cov: Array, std: Array, root: Array, inverse: Array) -> Array:
    """Take a Newton step on L Lᵀ = Σ, with the residual in extended precision."""
    offset = SPLITTER * std[:, :, None]  # Row i of L has the norm σᵢ.
    high = (root + offset) - offset
    low = root - high
    # The first product is exact, so the subtraction loses nothing.
    residual = (cov - high @ high.mT) - high @ low.mT - low @ root.mT
    d = cov.shape[-1]
    lower_half = np.tri(d) - 0.5 * np.eye(d)
    return root + root @ (lower_half * (inverse @ residual @ inverse.mT))
