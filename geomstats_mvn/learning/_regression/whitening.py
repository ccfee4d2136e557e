"""The linear map that gives a regression's covariates unit covariance, or why none does."""

import numpy as np

from ..._geometry.layout import Array
from .covariates import Covariates

# These constants are choices. Standardised covariates count as collinear if a unit combination
# of them has a smaller deviation than this. Their slopes would magnify the fit's error as much.
_LEAST_SPREAD = 1e-7
# That limit is raised by this many roundings of the numbers as they were stored.
_ROUNDING_MARGIN = 10
# The error names the columns that have more than this part in that combination.
_LEAST_PART = 1e-3


def whitening_matrix(covariates: Covariates, shares: Array) -> Array:
    """Return W [p, p] such that `covariates.values @ W` has unit covariance under the shares."""
    values = covariates.values[shares > 0]
    weights = shares[shares > 0]
    n, p = values.shape
    _check_not_constant(values, covariates)

    # Dividing by the largest value first keeps the squares from overflowing.
    largest = np.abs(values).max(axis=0)
    centred = (values - weights @ values) / largest * np.sqrt(weights)[:, None]
    std = np.linalg.norm(centred, axis=0)
    _, spreads, axes = np.linalg.svd(np.linalg.qr(centred / std, mode="r"))

    thinnest = np.abs(axes[-1])  # Each column's part in the combination that varies least
    needed_spread = _LEAST_SPREAD + _ROUNDING_MARGIN * thinnest @ (covariates.rounding / std)
    if p > 1 and (n <= p or spreads[-1] < needed_spread):
        involved = [covariates.names[j] for j in np.flatnonzero(thinnest > _LEAST_PART)]
        raise ValueError(
            f"The columns {involved} of X are collinear over its {n} samples with any "
            "weight, so their effects cannot be told apart. Drop one of them."
        )
    return axes.T / spreads / (largest * std)[:, None]


def _check_not_constant(values: Array, covariates: Covariates) -> None:
    constant = np.ptp(values, axis=0) == 0
    if not constant.any():
        return
    n, p = values.shape
    if n == 1 or p == 1:
        raise ValueError(
            "X holds only one time with any weight, as in one sample. Pass two or more, or "
            "use FisherMean."
        )
    raise ValueError(
        f"Column {covariates.names[constant.argmax()]!r} of X is constant, and so collinear with "
        "the intercept. Drop it."
    )
