"""Means and shrunk covariances of a batch of equally long sets."""

from typing import Any

import numpy as np
from sklearn.base import clone

from .._geometry.layout import Array, frobenius


def centre(samples: Array) -> tuple[Array, Array]:
    """Return the means [n, d] and the deviations [n, k, d] of samples that may hold NaN.

    A missing value deviates by zero, and the others are stretched to keep the variance.
    """
    # Subtracting one of its own values makes a constant variable exactly zero.
    anchor = np.nanmax(samples, axis=1, keepdims=True)
    present = ~np.isnan(samples)
    shifted = np.where(present, samples - anchor, 0.0)
    counts = present.sum(axis=1, keepdims=True)
    offset = shifted.sum(axis=1, keepdims=True) / counts
    deviations = np.where(present, shifted - offset, 0.0) * np.sqrt(samples.shape[1] / counts)
    return (anchor + offset)[:, 0], deviations


def covariances(deviations: Array, shrinkage: Any) -> Array:
    """Return the covariances [n, d, d], as scikit-learn's estimators define them."""
    _, k, d = deviations.shape
    cov = deviations.mT @ deviations / k
    if shrinkage is None:
        return cov
    if hasattr(shrinkage, "fit"):
        for row in np.flatnonzero(deviations.any(axis=(1, 2))):
            cov[row] = clone(shrinkage).fit(deviations[row]).covariance_
        return cov

    level = np.trace(cov, axis1=1, axis2=2) / d
    scale = np.where(level > 0, level, 1.0)[:, None, None]
    squares = frobenius(cov / scale, cov / scale)
    if shrinkage == "ledoit_wolf":
        fourth = ((deviations**2 / scale).sum(axis=2) ** 2).mean(axis=1)
        amount = _capped_ratio((fourth - squares) / k, squares - d)
    elif shrinkage == "oas":
        amount = _capped_ratio(squares + d * d, (k + 1) * (squares - d))
    else:
        amount = np.full(len(cov), shrinkage)
    return (1 - amount[:, None, None]) * cov + (amount * level)[:, None, None] * np.eye(d)


def _capped_ratio(top: Array, bottom: Array) -> Array:
    return np.clip(np.divide(top, bottom, out=np.ones_like(top), where=bottom > 0), 0.0, 1.0)
