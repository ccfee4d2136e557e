"""Affine frames, which carry every problem to the origin N(0, I) and back."""

from typing import NamedTuple

import numpy as np

from .factor import CORRECTION_LIMITS, Factored
from .layout import EPS, TINY, Array, apply, frobenius, join, outer, split
from .linalg import svd

# The squared size of L₀⁻¹L₁ - I below which two covariances count as close.
CLOSE = 0.02
# The error in a log deviation for each unit of the ratio of the extreme ones, with a margin.
SPREAD_ROUNDING = 100 * EPS
# An answer whose estimated relative error passes this comes with a warning.
ACCURACY = 1e-6
# Errors are relative to the distance, or to this if it is larger.
LEAST_DISTANCE = 1e-4


class Target(NamedTuple):
    """The end point N(mean, diag(exp(2 log_std))) of a geodesic from the origin."""

    mean: Array  # [n, d]
    log_std: Array  # [n, d]; logarithms keep the digits of close pairs


def reduce_pairs(start: Factored, end: Factored) -> tuple[Target, Array]:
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

    rotation, std, _ = svd(ratio)
    log_std = np.log(std)
    if close.size:
        log_std[close] = 0.5 * np.log1p((std[close] - 1) * size)
    mean = apply(rotation.mT, apply(start.inverse_root, end_mean - start_mean))
    return Target(mean, log_std), start.root @ rotation


def reduce_between(
    start_mean: Array, start_inverse: Array, end_mean: Array, end_root: Array
) -> tuple[Target, Array]:
    """Reduce Gaussians given by any square roots; return the targets and the rotations."""
    rotation, std, _ = svd(start_inverse @ end_root)
    mean = apply(rotation.mT, apply(start_inverse, end_mean - start_mean))
    return Target(mean, np.log(std)), rotation


def reduction_error(target: Target) -> Array:
    """Estimate the rounding error of `log_std`, which grows with its spread."""
    return SPREAD_ROUNDING * np.expm1(np.ptp(target.log_std, axis=-1))


def relative_error(error: Array, distance: Array) -> Array:
    """Return errors relative to distances, and infinity where either is not finite."""
    relative = error / np.maximum(distance, LEAST_DISTANCE)
    return np.where(np.isfinite(relative + distance), relative, np.inf)


def push(frame: Array, vector: Array) -> Array:
    """Return (P x, P B Pᵀ) for frames P and flat vectors (x, B)."""
    shift, stretch = split(vector)
    return join(apply(frame, shift), frame @ stretch @ frame.mT)


def pull(base: Factored, vector: Array, asymmetry: float) -> Array:
    """Return vectors in the Cholesky frame of their base, and NaN for invalid ones."""
    with np.errstate(all="ignore"):
        std = np.sqrt(np.diagonal(split(base.point)[1], axis1=-2, axis2=-1))
        stretch = split(vector)[1] / outer(std, std)
        # A sum of vectors may cancel to noise, so small ones are judged by the base.
        size = np.maximum(np.abs(stretch).max(axis=(1, 2)), 1.0)
        lopsided = np.abs(stretch - stretch.mT).max(axis=(1, 2)) > asymmetry * size
        pulled = push(base.inverse_root, vector)
    pulled[lopsided | ~np.isfinite(pulled).all(axis=-1)] = np.nan
    return pulled


def place(origin: Array, frame: Array, mean: Array, root: Array) -> Array:
    """Return the flat points that are N(mean, root rootᵀ) in frames at `origin` [n, d]."""
    outer_root = frame @ root
    return join(origin + apply(frame, mean), outer_root @ outer_root.mT)
