"""The reduction of a pair of Gaussians to a target at the origin.

With the Cholesky factors L₀ and L₁, decompose their ratio as L₀⁻¹ L₁ = R diag(σ) Sᵀ. In the frame
P = L₀ R the start is N(0, I), and the end is the target N(P⁻¹(μ₁ - μ₀), diag σ²).
See "The metric" in docs/mathematics.md.

Where the covariances are close, σ is near 1, and its rounding would swamp log σ. But the
difference Σ₁ - Σ₀ is then exact, and the whitened change

    C = L₀⁻¹ (Σ₁ - Σ₀) L₀⁻ᵀ = R diag(σ² - 1) Rᵀ

gives log σ in full. With the `change_scale` c = 2 sum |Cᵢⱼ|, the matrix I + C / c is positive
definite, so its singular vectors are R too. It takes the ratio's place, and one decomposition
serves both kinds of pair.
"""

from enum import IntEnum

import numpy as np

from .factor import CORRECTION_LIMITS, Factored
from .frame import Target
from .layout import TINY, Array, apply, frobenius, split
from .linalg import eigh, svd

# Covariances count as close where |L₀⁻¹ L₁ - I|² is below this. It is a choice: the ratio
# loses one digit of log σ here, and C costs two more matrix products.
CLOSE = 0.02
# Where the start's condition passes this, 1 / condition takes the place of CLOSE. C has a relative
# error of EPS * condition, which the ratio is spared, since such a start's factor is corrected.
ILL_CONDITIONED = min(CORRECTION_LIMITS)
# The eigenvalues of a matrix's square cost half as much as its singular values. But they err in
# log σ by EPS * spread², where the spread is max σ / min σ. The limit is derived: up to it, that
# is within the 100 * EPS * spread which `frame.reduction_error` allows for.
_SQUARING_SPREAD = 100.0


class FrameKind(IntEnum):
    """Which matrices [n, d, d] a reduction returns beside the targets."""

    NONE = 0  # For a caller that needs only distances. An array [0, d, d] holds the place.
    ROTATION = 1  # R, from each target's axes to the Cholesky frame of its start.
    WHOLE = 2  # P = L₀ R, from each target's axes to the caller's variables.


def reduce_pairs(
    start: Factored, end: Factored, frames: FrameKind = FrameKind.WHOLE
) -> tuple[Target, Array]:
    """Return the targets, and the matrices [n, d, d] that `frames` asks for.

    Either batch may have length 1.
    """
    start_mean, start_cov = split(start.point)
    end_mean, end_cov = split(end.point)
    ratio = start.inverse_root @ end.root

    close = _close_pairs(ratio, start.condition)
    if close.size:
        whiten = np.broadcast_to(start.inverse_root, ratio.shape)[close]
        change = whiten @ (end_cov - start_cov)[close] @ whiten.mT
        change_scale = 2 * np.abs(change).sum(axis=(1, 2))[:, None] + TINY
        ratio[close] = np.eye(ratio.shape[-1]) + change / change_scale[:, :, None]

    rotation, values = _principal_axes(ratio)
    log_std = np.log(values)
    if close.size:
        log_std[close] = 0.5 * np.log1p((values[close] - 1) * change_scale)
    mean = apply(rotation.mT, apply(start.inverse_root, end_mean - start_mean))
    target = Target(mean, log_std)

    if frames == FrameKind.WHOLE:
        return target, start.root @ rotation
    return target, _rotation_if_wanted(rotation, frames)


def reduce_whitened(
    shift: Array, ratio: Array, frames: FrameKind = FrameKind.ROTATION
) -> tuple[Target, Array]:
    """Reduce the pairs from the origin to N(shift, ratio ratioᵀ).

    `frames` is NONE or ROTATION.
    """
    rotation, std = _principal_axes(ratio)
    target = Target(apply(rotation.mT, shift), np.log(std))
    return target, _rotation_if_wanted(rotation, frames)


def reduce_between(
    start_mean: Array, start_inverse: Array, end_mean: Array, end_root: Array
) -> tuple[Target, Array]:
    """Reduce Gaussians given by any square roots; return the targets and the rotations."""
    rotation, std, _ = svd(start_inverse @ end_root)
    mean = apply(rotation.mT, apply(start_inverse, end_mean - start_mean))
    return Target(mean, np.log(std)), rotation


def _close_pairs(ratio: Array, start_condition: Array) -> Array:
    """Return the indices of the pairs whose covariances are better subtracted."""
    limit = np.where(start_condition > ILL_CONDITIONED, 1 / start_condition, CLOSE)
    gap = ratio - np.eye(ratio.shape[-1])
    return np.flatnonzero(frobenius(gap, gap) < limit)


def _rotation_if_wanted(rotation: Array, frames: FrameKind) -> Array:
    return rotation[:0] if frames == FrameKind.NONE else rotation


def _principal_axes(ratio: Array) -> tuple[Array, Array]:
    """Return the left singular vectors and the singular values, largest first."""
    n, d, _ = ratio.shape
    rotation = np.empty((n, d, d))
    values = np.full((n, d), np.nan)

    # Try the eigenvalues of the square where the spread promises to be mild. A triangle's diagonal
    # lies within the range of its singular values, so it understates the spread: hence the ** 0.5.
    pivots = np.abs(np.diagonal(ratio, axis1=-2, axis2=-1))
    largest = pivots.max(axis=-1)
    mild = np.flatnonzero(largest < _SQUARING_SPREAD**0.5 * pivots.min(axis=-1))
    scaled = ratio[mild] / largest[mild, None, None]  # Its square cannot overflow.
    squares, vectors = eigh(scaled @ scaled.mT)
    squares = np.maximum(squares, 0.0)  # Rounding can make one negative, in a wide spread.
    rotation[mild] = vectors[:, :, ::-1]
    values[mild] = largest[mild, None] * np.sqrt(squares[:, ::-1])

    # The rest were not tried, and are still NaN, or turned out to be widely spread.
    settled = values[:, 0] < _SQUARING_SPREAD * values[:, -1]
    rest = np.flatnonzero(~settled)
    if rest.size:
        rotation[rest], values[rest], _ = svd(ratio[rest])
    return rotation, values
