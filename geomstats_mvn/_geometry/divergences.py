"""Divergences between Gaussians, and a lower bound on the Fisher-Rao distance."""

import numpy as np

from .embedding import embed
from .factor import Factored
from .frame import Target
from .layout import Array, dot, frobenius, split
from .linalg import nearest_rotation


def kl_from_target(target: Target) -> Array:
    """Return KL(target ‖ origin)."""
    z = 2 * target.log_std
    # exp(z) - 1 - z cancels for small z.
    series = z * z / 2 * (1 + z / 3 * (1 + z / 4 * (1 + z / 5 * (1 + z / 6))))
    excess = np.where(np.abs(z) < 5e-3, series, np.expm1(z) - z)
    return 0.5 * (excess.sum(axis=-1) + dot(target.mean, target.mean))


def symmetrized_kl(target: Target) -> Array:
    """Return the mean of the two KL divergences between the origin and the target."""
    sinh, weighted = np.sinh(target.log_std), target.mean * np.exp(-target.log_std)
    return dot(sinh, sinh) + 0.25 * (dot(target.mean, target.mean) + dot(weighted, weighted))


def aligned_root(start: Factored, end: Factored) -> Array:
    """Return the square root of the end's covariance that is nearest to the start's."""
    turned = end.root @ nearest_rotation(end.root.mT @ start.root)
    equal = (start.root == end.root).all(axis=(1, 2))
    return np.where(equal[:, None, None], end.root, turned)


def wasserstein(start: Factored, end: Factored) -> Array:
    """Return the 2-Wasserstein distance, as a sum of squares that cannot cancel."""
    shift = split(end.point)[0] - split(start.point)[0]
    change = aligned_root(start, end) - start.root
    return np.sqrt(dot(shift, shift) + frobenius(change, change))


def lower_bound(target: Target) -> Array:
    """Return Calvo and Oller's bound: the distance between the embedded points."""
    log_values = embed(target).log_values
    return np.sqrt(0.5 * dot(log_values, log_values))
