"""The reduction of a pair of Gaussians to a target at the origin."""

from enum import IntEnum

import numpy as np

from .factor import CORRECTION_LIMITS, Factored
from .frame import Target
from .layout import TINY, Array, apply, frobenius, split
from .linalg import eigh, svd

# The squared size of L₀⁻¹L₁ - I below which two covariances count as close.
CLOSE = 0.02
# Eigenvalues cost half as much as singular values, but square the spread of the scales.
# Up to this spread their error stays within the estimate above.
_SQUARING_SPREAD = 100.0


class Frames(IntEnum):
    """What a reduction returns beside the targets."""

    NONE = 0  # An array without rows.
    ROTATION = 1  # From each target's axes to the Cholesky frame of its start.
    WHOLE = 2  # From each target's axes to the caller's variables.


def reduce_pairs(
    start: Factored, end: Factored, frames: Frames = Frames.WHOLE
) -> tuple[Target, Array]:
    """Return the targets, and frames [n, d, d] in which each start is the origin.

    Either batch may have length 1.
    """
    start_mean, start_cov = split(start.point)
    end_mean, end_cov = split(end.point)
    identity = np.eye(start_mean.shape[-1])
    ratio = start.inverse_root @ end.root

    # For close covariances, subtract before whitening: the difference is exact. The
    # shifted matrix has its eigenvectors, and lets one SVD serve both kinds of pair.
    limit = np.where(start.condition > CORRECTION_LIMITS[0], 1 / start.condition, CLOSE)
    gap = ratio - identity
    close = np.flatnonzero(frobenius(gap, gap) < limit)
    if close.size:
        whiten = np.broadcast_to(start.inverse_root, ratio.shape)[close]
        change = whiten @ (end_cov - start_cov)[close] @ whiten.mT
        size = 2 * np.abs(change).sum(axis=(1, 2))[:, None] + TINY
        ratio[close] = identity + change / size[:, :, None]

    rotation, std = _principal_axes(ratio)
    log_std = np.log(std)
    if close.size:
        log_std[close] = 0.5 * np.log1p((std[close] - 1) * size)
    mean = apply(rotation.mT, apply(start.inverse_root, end_mean - start_mean))
    if frames == Frames.WHOLE:
        return Target(mean, log_std), start.root @ rotation
    return Target(mean, log_std), rotation if frames == Frames.ROTATION else rotation[:0]


def reduce_whitened(
    shift: Array, ratio: Array, frames: Frames = Frames.ROTATION
) -> tuple[Target, Array]:
    """Return the targets N(shift, ratio ratioᵀ) on their own axes, and those axes."""
    rotation, std = _principal_axes(ratio)
    return Target(apply(rotation.mT, shift), np.log(std)), rotation if frames else rotation[:0]


def _principal_axes(ratio: Array) -> tuple[Array, Array]:
    """Return the left singular vectors and the singular values, largest first."""
    # The diagonal of a triangle lies within the range of its singular values.
    pivots = np.abs(np.diagonal(ratio, axis1=-2, axis2=-1))
    largest = pivots.max(axis=-1, keepdims=True)
    mild = np.flatnonzero(largest[:, 0] < _SQUARING_SPREAD**0.5 * pivots.min(axis=-1))
    rotation, std = np.empty(ratio.shape), np.full(pivots.shape, np.nan)
    scaled = ratio[mild] / largest[mild, None]
    squares, vectors = eigh(scaled @ scaled.mT)
    squares = np.maximum(squares, 0.0)  # Rounding can make one negative, in a wide spread.
    rotation[mild], std[mild] = vectors[:, :, ::-1], largest[mild] * np.sqrt(squares[:, ::-1])
    wide = np.flatnonzero(~(std[:, 0] < _SQUARING_SPREAD * std[:, -1]))
    if wide.size:
        rotation[wide], std[wide], _ = svd(ratio[wide])
    return rotation, std


def reduce_between(
    start_mean: Array, start_inverse: Array, end_mean: Array, end_root: Array
) -> tuple[Target, Array]:
    """Reduce Gaussians given by any square roots; return the targets and the rotations."""
    rotation, std, _ = svd(start_inverse @ end_root)
    mean = apply(rotation.mT, apply(start_inverse, end_mean - start_mean))
    return Target(mean, np.log(std)), rotation
