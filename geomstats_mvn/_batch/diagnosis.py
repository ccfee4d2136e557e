"""Why a point or a vector is invalid, and what to do about it."""

import numpy as np

from .._geometry.factor import Tolerance
from .._geometry.layout import TINY, Array, outer, split, symmetric_part

_REGULARISE = (
    "Add a small multiple of the identity, or estimate it with a ridge or shrinkage "
    "(geomstats_mvn.learning.Gaussians, with standardize=True if the units differ)."
)
_LAYOUT = "Check that the point is the mean followed by the covariance; space.projection mends it."


def _non_finite(row: Array) -> str | None:
    if np.isfinite(row).all():
        return None
    entry = int(np.argmin(np.isfinite(row)))
    kind = "NaN" if np.isnan(row[entry]) else "infinite"
    return (
        f"is not finite: entry {entry} is {kind}. Remove it from the batch, or fill in the value."
    )


def point_fault(point: Array, tolerance: Tolerance) -> str:
    """Describe an invalid point, as the rest of a sentence."""
    if np.isposinf(point).all():
        return (
            "is infinite, as exp returns when its end point is not representable. Take a "
            "shorter step."
        )
    if fault := _non_finite(point):
        return fault
    cov = split(point)[1]
    variances = np.diagonal(cov)
    k = int(variances.argmin())
    if variances[k] < 0:
        return (
            f"has an indefinite covariance, not a positive definite one: variable {k} has the "
            f"negative variance {variances[k]:.3g}. {_LAYOUT}"
        )
    if variances[k] < TINY:
        return (
            f"has a singular covariance, not a positive definite one: variable {k} has zero "
            f"variance. {_REGULARISE}"
        )
    scale = outer(np.sqrt(variances), np.sqrt(variances))
    asymmetry = np.abs(cov - cov.T) / scale
    if asymmetry.max() > tolerance.asymmetry:
        i, j = (int(axis) for axis in np.unravel_index(asymmetry.argmax(), cov.shape))
        return (
            f"has an asymmetric covariance: entry ({i}, {j}) is {cov[i, j]:.9g} and entry "
            f"({j}, {i}) is {cov[j, i]:.9g}. If that is only noise, pass the symmetric "
            "(cov + cov.mT) / 2."
        )
    least = np.linalg.eigvalsh(np.nan_to_num(symmetric_part(cov) / scale))[0]
    singular = least > -100 / tolerance.condition
    return (
        f"has {'a singular' if singular else 'an indefinite'} covariance, not a positive "
        f"definite one: the least eigenvalue of its correlation matrix is {least:.3g}. "
        f"{_REGULARISE if singular else _LAYOUT}"
    )


def vector_fault(vector: Array, pulled_is_finite: bool) -> str:
    """Describe an invalid tangent vector, as the rest of a sentence."""
    if fault := _non_finite(vector):
        return fault
    if not pulled_is_finite:
        return "is so long at its base point that it overflows. Scale it down."
    return "has an asymmetric matrix part. Make it symmetric with space.to_tangent."
