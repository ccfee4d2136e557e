"""Logarithms at the origin for targets whose mean moves along an axis of the covariance.

That axis is then a problem in one variable, whose geometry is the hyperbolic plane's. Along every
other axis, only the variance changes. These are the "axis-aligned targets" of Lawson et al.

From N(0, 1) to N(m, σ²), put u = m / σ and v = sinh(log σ) + m u / 4. The velocity is

    (x, B) = (u, 2 v) asinh(s) / s,    where s² = v² + u² / 2.

This is "The lifted logarithm" of docs/mathematics.md for d = 1, where there is no area to find.
"""

import numpy as np

from .layout import SQRT2, Array, diagonal_matrix, dot, outer
from .linalg import over_argument, unit


def univariate_log(mean: Array, log_std: Array) -> tuple[Array, Array]:
    """Return the shift x and the stretch B that lead from N(0, 1) to each target, elementwise."""
    u = mean * np.exp(-log_std)
    v = np.sinh(log_std) + 0.25 * mean * u
    s = np.hypot(v, u / SQRT2)
    scale = over_argument(np.arcsinh(s), s)
    return scale * u, 2 * scale * v


def axis_of(mean: Array, log_std: Array) -> tuple[Array, Array]:
    """Return the direction of the mean [n, d], and log σ along it [n]."""
    axis = unit(mean)
    return axis, dot(axis * axis, log_std)


def aligned_log(mean: Array, log_std: Array) -> tuple[Array, Array]:
    """Return the velocity (x, B) to targets whose mean lies in one eigenspace."""
    axis, axis_log_std = axis_of(mean, log_std)
    shift, stretch = univariate_log(dot(axis, mean), axis_log_std)
    # If the mean stood still, B would be 2 diag(log σ). Its motion adds to that along the axis.
    added = outer((stretch - 2 * axis_log_std)[:, None] * axis, axis)
    return shift[:, None] * axis, diagonal_matrix(2 * log_std) + added
