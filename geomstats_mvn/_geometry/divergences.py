"""Divergences between Gaussians, and a lower bound on the Fisher-Rao distance.

Each is written as a sum of terms that cannot be negative, so that close pairs keep their digits.
Those that affine maps preserve take the pair as a target N(m, diag σ²) at the origin.
"""

import numpy as np

from .embedding import embed
from .factor import Factored
from .frame import Target
from .layout import Array, dot, frobenius, split
from .linalg import nearest_rotation

# Below this |z|, eᶻ - 1 - z comes from its series up to z⁶. It is a choice: at the limit the
# series is off by z⁵ / 2520 = 1e-15 of the result, and the subtraction by 2 EPS / z = 1e-13.
_SERIES_LIMIT = 5e-3


def kl_from_target(target: Target) -> Array:
    """Return KL(target ‖ origin) = (sum(eᶻ - 1 - z) + |m|²) / 2, where z = log σ²."""
    z = 2 * target.log_std
    series = z * z / 2 * (1 + z / 3 * (1 + z / 4 * (1 + z / 5 * (1 + z / 6))))
    excess = np.where(np.abs(z) < _SERIES_LIMIT, series, np.expm1(z) - z)
    return 0.5 * (excess.sum(axis=-1) + dot(target.mean, target.mean))


def symmetrized_kl(target: Target) -> Array:
    """Return the mean of the two KL divergences, |sinh(log σ)|² + (|m|² + |m / σ|²) / 4."""
    sinh = np.sinh(target.log_std)
    mean_over_std = target.mean * np.exp(-target.log_std)
    from_means = dot(target.mean, target.mean) + dot(mean_over_std, mean_over_std)
    return dot(sinh, sinh) + 0.25 * from_means


def aligned_root(start: Factored, end: Factored) -> Array:
    """Return the square root L₁ U of the end's covariance that is nearest to the start's, L₀."""
    turned = end.root @ nearest_rotation(end.root.mT @ start.root)
    # Rounding in U must not put a distance between equal covariances.
    equal = (start.root == end.root).all(axis=(1, 2))
    return np.where(equal[:, None, None], end.root, turned)


def wasserstein(start: Factored, end: Factored) -> Array:
    """Return the 2-Wasserstein distance, whose square is |μ₁ - μ₀|² + min |L₁ U - L₀|².

    The minimum is over orthogonal U, as in Bhatia, Jain and Lim (2019).
    """
    start_mean, _ = split(start.point)
    end_mean, _ = split(end.point)
    shift = end_mean - start_mean
    change = aligned_root(start, end) - start.root
    return np.sqrt(dot(shift, shift) + frobenius(change, change))


def lower_bound(target: Target) -> Array:
    """Return the bound of Calvo and Oller (1990): the distance between the embedded points."""
    log_values = embed(target).log_values
    return np.sqrt(0.5 * dot(log_values, log_values))
