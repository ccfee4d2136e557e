"""The far end of a geodesic from the origin, by the conservation of Σ⁻¹μ' and Σ⁻¹Σ' + x μᵀ."""

import numpy as np

from .frame import Target
from .layout import Array, dot, join, outer, split

# Errors in the first velocity reach the last multiplied by the mean's length and by the
# largest deviation. Up to this factor, the result keeps seven digits.
_MAX_GROWTH = 1e3


def end_velocity(target: Target, velocity: Array) -> Array:
    """Return the flat velocities on arrival, in the frames diag(σ) of the targets."""
    shift, stretch = split(velocity)
    ratio = np.exp(target.log_std[:, :, None] - target.log_std[:, None])
    # The matrix is symmetric, so take each entry from the side that shrinks the error.
    either = ratio * (stretch - outer(shift, target.mean))
    return join(np.exp(target.log_std) * shift, np.where(ratio <= 1, either, either.mT))


def end_rates(target: Target, rates: Array) -> Array:
    """Do as `end_velocity` for x and the diagonal of B side by side."""
    shift, stretch = np.split(rates, 2, axis=1)
    return np.hstack([np.exp(target.log_std) * shift, stretch - shift * target.mean])


def cancels(target: Target) -> Array:
    """Return where `end_velocity` would lose digits, so that the reverse pair must be solved."""
    growth = np.sqrt(dot(target.mean, target.mean)) + np.exp(target.log_std.max(axis=-1))
    return growth > _MAX_GROWTH


def reverse(target: Target, chosen: Array) -> Target:
    """Return the origin as seen from the chosen targets, in their frames diag(σ).

    The other pairs become trivial ones, so that errors keep their indices.
    """
    back = -target.mean * np.exp(-target.log_std), -target.log_std
    return Target(*[np.where(chosen[:, None], each, 0.0) for each in back])
