"""Means and shrunk covariances of a batch of equally long sets."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from ..._geometry.layout import Array, frobenius
from .missing import complete


class Moments(NamedTuple):
    """The estimates for n sets."""

    shift: Array  # [n, d], from the average of each variable's values to the mean
    cov: Array  # [n, d, d]
    unshrunk: Array  # [n, d], the variances before shrinkage
    converged: Array  # [n]


def centre(samples: Array) -> tuple[Array, Array]:
    """Return the averages [n, d] of each variable's values, and the deviations [n, k, d]."""
    # Subtracting one of its own values makes a constant variable exactly zero.
    anchor = np.fmax.reduce(samples, axis=1, keepdims=True)
    shifted = samples - anchor
    offset = average(shifted)[:, None]
    return (anchor + offset)[:, 0], shifted - offset


def average(values: Array) -> Array:
    """Return the average [n, d] of the values that are not NaN."""
    plain = values.mean(axis=1)
    return np.nanmean(values, axis=1) if np.isnan(plain).any() else plain


def moments(deviations: Array, shrinkage: Any) -> Moments:
    """Estimate as scikit-learn does, or by maximum likelihood where values are NaN."""
    n, k, d = deviations.shape
    shift, converged, filled = np.zeros((n, d)), np.ones(n, dtype=bool), deviations
    cov = deviations.mT @ deviations / k
    if (gappy := np.isnan(cov).any(axis=(1, 2))).any():
        filled = deviations.copy()
        shift[gappy], cov[gappy], filled[gappy], converged[gappy] = complete(deviations[gappy])
    unshrunk = np.diagonal(cov, axis1=1, axis2=2).copy()
    if hasattr(shrinkage, "fit"):
        for row in np.flatnonzero(unshrunk.any(axis=1)):
            shift[row], cov[row] = _fitted(shrinkage, deviations[row], filled[row], cov[row])
    elif shrinkage is not None:
        cov = _shrunk(cov, filled - shift[:, None], shrinkage)
    return Moments(shift, cov, unshrunk, converged)


def _fitted(estimator: Any, deviations: Array, filled: Array, cov: Array) -> tuple[Array, Array]:
    """Return an estimator's own location and covariance for one set."""
    whole = deviations[~np.isnan(deviations).any(axis=1)]
    # Filled-in values would carry the outliers' influence past a robust estimator.
    if len(whole) == len(filled) or len(whole) > 2 * len(cov):
        samples, unexplained = whole, 0.0
    else:
        samples, unexplained = filled, cov - np.cov(filled.T, bias=True)
    model = clone(estimator).fit(samples)
    return getattr(model, "location_", samples.mean(axis=0)), model.covariance_ + unexplained


def _shrunk(cov: Array, deviations: Array, shrinkage: Any) -> Array:
    _, k, d = deviations.shape
    level = np.trace(cov, axis1=1, axis2=2) / d
    scale = np.where(level > 0, level, 1.0)[:, None, None]
    squares = frobenius(cov / scale, cov / scale)
    if shrinkage == "ledoit_wolf":
        lengths = (deviations**2 / scale).sum(axis=2)
        # They average d, except that filled-in values lack their own variance.
        fourth = ((lengths + (d - lengths.mean(axis=1, keepdims=True))) ** 2).mean(axis=1)
        amount = _capped_ratio((fourth - squares) / k, squares - d)
    elif shrinkage == "oas":
        amount = _capped_ratio(squares + d * d, (k + 1) * (squares - d))
    else:
        amount = np.full(len(cov), shrinkage)
    return (1 - amount[:, None, None]) * cov + (amount * level)[:, None, None] * np.eye(d)


def _capped_ratio(top: Array, bottom: Array) -> Array:
    return np.clip(np.divide(top, bottom, out=np.ones_like(top), where=bottom > 0), 0.0, 1.0)
