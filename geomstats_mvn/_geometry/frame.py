"""Affine frames, which carry every problem to the origin N(0, I) and back.

A frame at N(μ, Σ) is a matrix P with P Pᵀ = Σ. The change of variables z ↦ μ + P z preserves
the metric. It takes the origin to N(μ, Σ), and a vector (x, B) there to (P x, P B Pᵀ).
See "The metric" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from .factor import Factored
from .layout import EPS, Array, apply, join, outer, split

# An SVD errs in each σ by about EPS times the largest, and so in log σ by up to EPS times
# max σ / min σ, which is called the spread. The factor 100 is a chosen margin.
SPREAD_ROUNDING = 100 * EPS
# An answer whose estimated relative error passes this comes with a warning. A choice.
ACCURACY = 1e-6
# Errors are relative to the distance, or to this if it is larger. It is a choice, without which
# the rounding of two nearly equal points would count as a large error.
LEAST_DISTANCE = 1e-4


class Target(NamedTuple):
    """The end point N(mean, diag(exp(2 log_std))) of a geodesic from the origin."""

    mean: Array  # [n, d]
    log_std: Array  # [n, d]; logarithms keep the digits of close pairs


def reduction_error(target: Target) -> Array:
    """Estimate the rounding error that `reduction` leaves in `log_std`, from the spread."""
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
    """Return vectors in the Cholesky frame of their base, and NaN for invalid ones.

    A valid vector is finite, and its stretch is symmetric to the relative tolerance `asymmetry`.
    """
    with np.errstate(all="ignore"):
        lopsided = _is_lopsided(base, vector, asymmetry)
        pulled = push(base.inverse_root, vector)
    pulled[lopsided | ~np.isfinite(pulled).all(axis=-1)] = np.nan
    return pulled


def _is_lopsided(base: Factored, vector: Array, asymmetry: float) -> Array:
    """Return where a stretch is not symmetric, in units of its base's standard deviations."""
    _, cov = split(base.point)
    _, stretch = split(vector)
    std = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    unitless = stretch / outer(std, std)
    # A sum of vectors may cancel to noise. So the asymmetry is judged against the larger of the
    # stretch and the base's covariance, which is 1 in these units.
    largest = np.maximum(np.abs(unitless).max(axis=(1, 2)), 1.0)
    return np.abs(unitless - unitless.mT).max(axis=(1, 2)) > asymmetry * largest


def place(base_mean: Array, frame: Array, mean: Array, root: Array) -> Array:
    """Return the flat points that are N(mean, root rootᵀ) in frames at `base_mean`."""
    placed_root = frame @ root
    return join(base_mean + apply(frame, mean), placed_root @ placed_root.mT)
