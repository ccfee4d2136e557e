"""Means and shrunk covariances of n sets, each with k samples of d variables.

Shrinkage by the amount s turns the sample covariance S into (1 - s) S + s tr(S)/d I. The two rules
for s are those of Ledoit and Wolf (2004) and of Chen, Wiesel, Eldar and Hero (2010), in the forms
that scikit-learn uses. They are computed here for all the sets at once.
"""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from ..._geometry.layout import Array, frobenius
from .missing import fit_with_gaps


class Moments(NamedTuple):
    """The estimates for n centred sets."""

    mean: Array  # [n, d], which is zero unless values are missing or an estimator is given
    cov: Array  # [n, d, d]
    unshrunk_variances: Array  # [n, d]
    converged: Array  # [n]


def centred(samples: Array) -> tuple[Array, Array]:
    """Return the averages [n, d] of each variable's values, and the deviations [n, k, d]."""
    # Subtracting one of its own values first makes a constant variable exactly zero.
    largest = np.fmax.reduce(samples, axis=1, keepdims=True)
    relative = samples - largest
    offset = average_of_known(relative)[:, None]
    return (largest + offset)[:, 0], relative - offset


def average_of_known(values: Array) -> Array:
    """Return the average [n, d] of the values [n, k, d] that are not NaN."""
    average = values.mean(axis=1)  # Tried first, since `nanmean` copies the values.
    return np.nanmean(values, axis=1) if np.isnan(average).any() else average


def estimate_moments(deviations: Array, shrinkage: Any) -> Moments:
    """Estimate as scikit-learn does, or by maximum likelihood where values are NaN."""
    n, k, d = deviations.shape
    mean = np.zeros((n, d))
    cov = deviations.mT @ deviations / k
    converged = np.ones(n, dtype=bool)

    filled = deviations
    has_gaps = np.isnan(cov).any(axis=(1, 2))
    if has_gaps.any():
        fit = fit_with_gaps(deviations[has_gaps])
        mean[has_gaps] = fit.mean
        cov[has_gaps] = fit.cov
        converged[has_gaps] = fit.converged
        filled = deviations.copy()
        filled[has_gaps] = fit.filled

    variances = np.diagonal(cov, axis1=1, axis2=2).copy()
    if hasattr(shrinkage, "fit"):
        # A constant set is skipped: it leaves an estimator nothing to fit.
        for row in np.flatnonzero(variances.any(axis=1)):
            mean[row], cov[row] = _by_estimator(shrinkage, deviations[row], filled[row], cov[row])
    elif shrinkage is not None:
        cov = _shrunk(cov, filled - mean[:, None], shrinkage)
    return Moments(mean, cov, variances, converged)


def _by_estimator(
    estimator: Any, deviations: Array, filled: Array, cov: Array
) -> tuple[Array, Array]:
    """Return the location and the covariance that an estimator of scikit-learn gives one set."""
    k, d = deviations.shape
    complete = deviations[~np.isnan(deviations).any(axis=1)]
    # Filled-in values would carry the outliers' influence past a robust estimator. So it gets only
    # the complete samples, where there are enough. That 2d are enough is a choice.
    if len(complete) == k or len(complete) > 2 * d:
        samples = complete
        variance_of_gaps = 0.0
    else:
        samples = filled
        variance_of_gaps = cov - np.cov(filled.T, bias=True)
    model = clone(estimator).fit(samples)
    location = getattr(model, "location_", samples.mean(axis=0))
    return location, model.covariance_ + variance_of_gaps


def _shrunk(cov: Array, deviations: Array, shrinkage: Any) -> Array:
    n, k, d = deviations.shape
    mean_variance = np.trace(cov, axis1=1, axis2=2) / d
    # The rules work in this unit, in which tr S = d and fourth powers cannot overflow.
    unit = np.where(mean_variance > 0, mean_variance, 1.0)[:, None, None]
    squared_norm = frobenius(cov / unit, cov / unit)
    if shrinkage == "ledoit_wolf":
        # s = (mean |x|⁴ - ‖S‖²) / (k (‖S‖² - d))
        squares = (deviations**2 / unit).sum(axis=2)
        # These |x|² average d, except that filled-in values lack their own variance.
        squares += d - squares.mean(axis=1, keepdims=True)
        amount = _capped_ratio(((squares**2).mean(axis=1) - squared_norm) / k, squared_norm - d)
    elif shrinkage == "oas":
        # s = (‖S‖² + d²) / ((k + 1) (‖S‖² - d))
        amount = _capped_ratio(squared_norm + d * d, (k + 1) * (squared_norm - d))
    else:
        amount = np.full(n, shrinkage)
    return (1 - amount[:, None, None]) * cov + (amount * mean_variance)[:, None, None] * np.eye(d)


def _capped_ratio(top: Array, bottom: Array) -> Array:
    """Return top / bottom within [0, 1], and 1 where the bottom is not positive."""
    return np.clip(np.divide(top, bottom, out=np.ones_like(top), where=bottom > 0), 0.0, 1.0)
