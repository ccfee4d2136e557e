"""Logarithms at the origin for targets whose mean moves along an axis of the covariance."""

import numpy as np

from .layout import SQRT2, Array, diagonal_matrix, dot, outer
from .linalg import over_argument, unit


def univariate_log(mean: Array, log_std: Array) -> tuple[Array, Array]:
    """Return the rates of the mean and the variance from N(0, 1), elementwise."""
    weighted = mean * np.exp(-log_std)
    rise = np.sinh(log_std) + 0.25 * mean * weighted
    sinh = np.hypot(rise, weighted / SQRT2)
    scale = over_argument(np.arcsinh(sinh), sinh)
    return scale * weighted, 2 * scale * rise


def axis_of(mean: Array, log_std: Array) -> tuple[Array, Array]:
    """Return the direction of the mean [n, d], and the log deviation along it [n]."""
    axis = unit(mean)
    return axis, dot(axis * axis, log_std)


def aligned_log(mean: Array, log_std: Array) -> tuple[Array, Array]:
    """Return the velocity (x, B) to targets whose mean lies in one eigenspace."""
    axis, along = axis_of(mean, log_std)
    shift, stretch = univariate_log(dot(axis, mean), along)
    bump = outer((stretch - 2 * along)[:, None] * axis, axis)
    return shift[:, None] * axis, diagonal_matrix(2 * log_std) + bump
