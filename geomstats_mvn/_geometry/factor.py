"""Cholesky factors of points, and the test of whether a point is a Gaussian."""

from typing import NamedTuple

import numpy as np

from .layout import EPS, TINY, Array, frobenius, join, outer, split
from .linalg import by_halves, cholesky, invert_lower

# A plain factor is off by EPS * condition. Each limit passed costs one correction.
CORRECTION_LIMITS = (1e5, 3e10, 1e13)
# Adding this multiple of a row's length rounds the row to 24 bits.
SPLITTER = 2.0**29


class Factored(NamedTuple):
    """Points with the factors of their covariances."""

    point: Array  # [n, d + d²], exactly symmetric
    root: Array  # [n, d, d], lower triangular
    inverse_root: Array  # [n, d, d]
    condition: Array  # [n], the trace of the inverse correlation matrix; NaN if invalid


class Tolerance(NamedTuple):
    """What the rounding of the caller's number type can and cannot explain."""

    asymmetry: float
    condition: float


def tolerance_for(eps: float) -> Tolerance:
    """Return the limits for input that was rounded with this machine epsilon."""
    return Tolerance(asymmetry=max(1e-8, 200 * eps), condition=min(1e14, 1 / eps))


DOUBLE = tolerance_for(EPS)


def factor(points: Array, tolerance: Tolerance = DOUBLE) -> Factored:
    """Factor points [n, d + d²]; `condition` is NaN where one is not a valid Gaussian."""
    with np.errstate(all="ignore"):
        mean, raw = split(points)
        variances = np.diagonal(raw, axis1=-2, axis2=-1)
        std = np.sqrt(variances)
        valid = np.isfinite(points).all(axis=-1) & (variances >= TINY).all(axis=-1)
        valid &= (np.abs(raw - raw.mT) <= tolerance.asymmetry * outer(std, std)).all(axis=(1, 2))
        symmetric = join(mean, raw)
        cov = split(symmetric)[1]
        root = cholesky(cov)
        inverse = invert_lower(root, by_halves)
        scaled = inverse * std[:, None, :]
        condition = frobenius(scaled, scaled)
        condition[~(valid & (condition <= tolerance.condition))] = np.nan
        for limit in CORRECTION_LIMITS:
            rough = np.flatnonzero(condition > limit)
            if rough.size == 0:
                break
            root[rough] = _corrected(cov[rough], std[rough], root[rough], inverse[rough])
            inverse[rough] = invert_lower(root[rough])
    return Factored(symmetric, root, inverse, condition)


def _corrected(cov: Array, std: Array, root: Array, inverse: Array) -> Array:
    """Take a Newton step on L Lᵀ = Σ, with the residual in extended precision."""
    offset = SPLITTER * std[:, :, None]
    high = (root + offset) - offset
    low = root - high
    # The first product is exact, so the subtraction loses nothing.
    residual = (cov - high @ high.mT) - high @ low.mT - low @ root.mT
    d = cov.shape[-1]
    lower_half = np.tri(d) - 0.5 * np.eye(d)
    return root + root @ (lower_half * (inverse @ residual @ inverse.mT))
