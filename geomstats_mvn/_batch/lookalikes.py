"""Noticing covariance matrices that were passed as something else of the same shape."""

from typing import Any

import numpy as np

from .._errors import warn
from .._geometry.layout import Array, entry_scales, sample_dim_of
from .arrays import real_array

# A matrix looks like a covariance if its correlations are this symmetric. A choice, which allows
# for covariances that were computed in float32.
_MAX_ASYMMETRY = 1e-5


def are_symmetric(matrices: Array) -> bool:
    """Return whether all the matrices [..., d, d] are finite, and symmetric to within rounding."""
    matrices = matrices.astype(float, copy=False)
    if not np.isfinite(matrices).all():
        return False
    # Asymmetry is judged against the diagonal, since an entry near zero is all rounding.
    return bool((np.abs(matrices - matrices.mT) <= _MAX_ASYMMETRY * entry_scales(matrices)).all())


def infer_sample_dim(**arguments: Any) -> int:
    """Return the number of variables that the first of some arguments implies by its width.

    For a width that fits no d this is only a guess, and `Points` then words the error.
    The rows of a bare 2 × 2 covariance have the width of univariate points, so that gets a warning.
    """
    (first_name, first), *others = arguments.items()
    first = real_array(first_name, first)
    d = max(sample_dim_of(first.shape[-1] if first.ndim else 0), 1)
    if d > 1:
        return d
    for name, value in [(first_name, first), *others]:
        if _rows_pair_up_into_covariances(real_array(name, value)):
            warn(
                f"Each row of {name} is read as the mean and the variance of a Gaussian in one "
                "variable, but the rows pair up into symmetric 2 × 2 matrices. If those are "
                "covariances, first make points of them: MultivariateNormals(2).point(mean, cov).",
                UserWarning,
            )
            break
    return d


def _rows_pair_up_into_covariances(array: Array) -> bool:
    if array.ndim < 2 or array.shape[-1] != 2 or array.shape[-2] % 2 == 1:
        return False
    matrices = array.reshape(-1, 2, 2)
    matrices = matrices[~np.isnan(matrices).any(axis=(1, 2))]  # As pandas gives for short windows.
    # A first entry of 0 or less can only be a mean, as in the rows N(0, 1) and N(1, 4).
    return len(matrices) > 0 and bool((matrices[:, 0, 0] > 0).all()) and are_symmetric(matrices)
