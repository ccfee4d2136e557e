"""The velocity with which a geodesic from the origin arrives, without following the geodesic.

Along a geodesic that starts with the velocity (x, B), two quantities are conserved:

    Σ⁻¹ μ' = x,    Σ⁻¹ Σ' + x μᵀ = B.

So it arrives at N(m, Σ) with the velocity (Σ x, Σ (B - x mᵀ)).
See "Derivatives" in docs/mathematics.md.
"""

import numpy as np

from .frame import Target
from .layout import Array, dot, join, outer, split

# Errors in the first velocity reach the last multiplied by the mean's norm and by the largest
# standard deviation. Up to this factor, the result keeps seven digits. Beyond it the pair is
# solved in reverse too, at twice the cost. A choice.
MAX_GROWTH = 1e3


def end_velocity(target: Target, velocity: Array) -> Array:
    """Return the flat velocities on arrival, in the frames diag(σ) of the targets."""
    shift, stretch = split(velocity)
    std_ratio = np.exp(target.log_std[:, :, None] - target.log_std[:, None])  # σᵢ / σⱼ
    end_stretch = std_ratio * (stretch - outer(shift, target.mean))
    # That matrix is symmetric, so take each entry from the side where the ratio shrinks the error.
    end_stretch = np.where(std_ratio <= 1, end_stretch, end_stretch.mT)
    return join(np.exp(target.log_std) * shift, end_stretch)


def end_diagonal_velocity(target: Target, velocity: Array) -> Array:
    """Do as `end_velocity`, for rows [n, 2d] that hold only x and then the diagonal of B."""
    shift, diagonal = np.split(velocity, 2, axis=1)
    return np.hstack([np.exp(target.log_std) * shift, diagonal - shift * target.mean])


def loses_digits(target: Target) -> Array:
    """Return where `end_velocity` would lose digits, so that the reverse pair must be solved."""
    growth = np.sqrt(dot(target.mean, target.mean)) + np.exp(target.log_std.max(axis=-1))
    return growth > MAX_GROWTH


def reverse(target: Target) -> Target:
    """Return the origin as seen from the targets, in their frames diag(σ)."""
    return Target(-target.mean * np.exp(-target.log_std), -target.log_std)


def reverse_where(target: Target, chosen: Array) -> Target:
    """Do as `reverse` for the targets in the mask `chosen`.

    The other targets become the origin itself, which is trivial to solve. They are kept so that
    an error message can name a pair by its index.
    """
    mean, log_std = reverse(target)
    return Target(np.where(chosen[:, None], mean, 0.0), np.where(chosen[:, None], log_std, 0.0))
