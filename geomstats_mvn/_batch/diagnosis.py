"""Why a point or a vector is invalid, and what to do about it.

The kernels only mark an invalid row with NaN. These functions look at that one row again, and
return the rest of a sentence that begins with the argument's name.
"""

import numpy as np

from .._geometry.factor import Tolerance
from .._geometry.layout import TINY, Array, entry_scales, split, symmetric_part

_REGULARISE = (
    "Add a small multiple of the identity, or estimate it with a ridge or shrinkage "
    "(geomstats_mvn.learning.Gaussians, with standardize=True if the units differ)."
)
_CHECK_LAYOUT = (
    "Check that the point is the mean followed by the covariance; space.projection mends it."
)
_SINGULAR = "has a singular covariance, not a positive definite one"
_INDEFINITE = "has an indefinite covariance, not a positive definite one"
# A negative eigenvalue within this multiple of the least positive one that is accepted is put
# down to rounding, and the covariance is called singular. A choice, which only picks the wording.
_ROUNDING_MARGIN = 100


def non_finite_fault(row: Array) -> str:
    """Describe a point or a vector with an entry that is not finite."""
    entry = int(np.flatnonzero(~np.isfinite(row))[0])
    kind = "NaN" if np.isnan(row[entry]) else "infinite"
    return (
        f"is not finite: entry {entry} is {kind}. Remove it from the batch, or fill in the value."
    )


def point_fault(point: Array, tolerance: Tolerance) -> str:
    """Describe an invalid point by the first of its faults."""
    if np.isposinf(point).all():
        return (
            "is infinite, as exp returns when its end point is not representable. Take a "
            "shorter step."
        )
    if not np.isfinite(point).all():
        return non_finite_fault(point)

    _, cov = split(point)
    if _is_triangle(cov, tolerance):
        return triangle_fault(cov)

    variances = np.diagonal(cov)
    least = int(variances.argmin())
    if variances[least] < 0:
        return (
            f"{_INDEFINITE}: variable {least} has the negative variance {variances[least]:.3g}. "
            f"{_CHECK_LAYOUT}"
        )
    if variances[least] < TINY:
        return f"{_SINGULAR}: variable {least} has zero variance. {_REGULARISE}"

    # Dividing by this makes correlations of covariances, so that the units do not matter.
    scale = entry_scales(cov)
    asymmetry = np.abs(cov - cov.T) / scale
    if asymmetry.max() > tolerance.asymmetry:
        i, j = divmod(int(asymmetry.argmax()), len(cov))
        return (
            f"has an asymmetric covariance: entry ({i}, {j}) is {cov[i, j]:.9g} and entry "
            f"({j}, {i}) is {cov[j, i]:.9g}. If that is only noise, pass the symmetric "
            "(cov + cov.mT) / 2."
        )

    eigenvalue = np.linalg.eigvalsh(np.nan_to_num(symmetric_part(cov) / scale)).min()
    evidence = f"the least eigenvalue of its correlation matrix is {eigenvalue:.3g}"
    if eigenvalue > -_ROUNDING_MARGIN / tolerance.condition:
        return f"{_SINGULAR}: {evidence}. {_REGULARISE}"
    return f"{_INDEFINITE}: {evidence}. {_CHECK_LAYOUT}"


def _is_triangle(cov: Array, tolerance: Tolerance) -> bool:
    """Return whether a matrix is asymmetric, with only zeros on one side of its diagonal."""
    asymmetric = (np.abs(cov - cov.T) > tolerance.asymmetry * entry_scales(cov)).any()
    return bool(asymmetric and not (np.tril(cov, -1).any() and np.triu(cov, 1).any()))


def triangle_fault(cov: Array) -> str:
    """Describe a triangular matrix, for which the mean of its two triangles would be wrong."""
    if np.tril(cov, -1).any():
        side, product, mirror = "lower", "cov @ cov.mT", "np.tril(cov, -1).mT"
    else:
        side, product, mirror = "upper", "cov.mT @ cov", "np.triu(cov, 1).mT"
    return (
        f"has an asymmetric covariance, which is {side} triangular. If it is a Cholesky factor, "
        f"pass {product}. If it is one stored triangle of the covariance, pass cov + {mirror}."
    )


def vector_fault(vector: Array, whitened: Array) -> str:
    """Describe an invalid tangent vector, given also in a frame of its base point."""
    if not np.isfinite(vector).all():
        return non_finite_fault(vector)
    if not np.isfinite(whitened).all():
        return "is so long at its base point that it overflows. Scale it down."
    return "has an asymmetric matrix part. Make it symmetric with space.to_tangent."
