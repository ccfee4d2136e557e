"""Affine frames, which carry every problem to the origin N(0, I) and back."""

from typing import NamedTuple

import numpy as np

from .factor import Factored
from .layout import EPS, Array, apply, join, outer, split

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
