"""Random draws from batches of Gaussians."""

from typing import Any

import numpy as np

from .._batch.operands import Operand
from .._errors import Index, at_index, unravel, warn
from .._geometry.layout import Array, outer, split
from .._memory import require_memory

# An SVD errs by a rounding of the largest variance. So where two deviations differ by more than
# this factor, it is given the correlations. A choice, which keeps 8 digits of the least variance.
_MAX_STD_RATIO = 1e4
# Warn if the draws' correlations miss those asked for by more. A choice, which allows for float32.
_MAX_MISS = 1e-4


def sample(d: int, point: Any, draws_shape: Index) -> Array:
    """Return draws [..., *draws_shape, d] from NumPy's global generator.

    A covariance is factored by its SVD, as in NumPy and so in geomstats. A singular one therefore
    works, and a seed gives the draws that it gives there, if the variables are in like units.
    """
    points = Operand("point", point, d)
    mean, cov = split(points.finite())
    std = np.sqrt(np.abs(np.diagonal(cov, axis1=-2, axis2=-1)))
    varying = std > 0
    least_std = std.min(axis=-1, where=varying, initial=np.inf)
    unlike = std.max(axis=-1) > _MAX_STD_RATIO * least_std
    units = np.where(unlike[:, None] & varying, std, 1.0)
    _, values, axes = np.linalg.svd(cov / outer(units, units))
    # A constant variable gets none of the others' rounding.
    roots = np.sqrt(values)[:, :, None] * axes * (units * varying)[:, None]

    missed = (np.abs(roots.mT @ roots - cov) > _MAX_MISS * outer(std, std)).any(axis=(1, 2))
    if missed.any():
        warn(
            f"point{at_index(unravel(int(missed.argmax()), points.shape))} has a covariance that "
            "is not symmetric and positive semidefinite, so its draws have another. Mend it, as "
            "space.projection does."
        )

    n_draws = int(np.prod(draws_shape))
    require_memory(2 * 8 * points.size * n_draws * d, "The sample", "Draw it in several calls.")
    draws = np.random.standard_normal((points.size, n_draws, d)) @ roots
    draws += mean[:, None]
    return draws.reshape(*points.shape, *draws_shape, d)
