"""Covectors in a frame."""

import numpy as np

from .layout import Array, join, outer, sample_dim_of, split


def _with_matrix_scaled(flat: Array, factor: float) -> Array:
    scaled, d = factor * flat, sample_dim_of(flat.shape[-1])
    scaled[..., :d] = flat[..., :d]
    return scaled


def lower(vector: Array) -> Array:
    """Return the covector of a vector at the origin."""
    return _with_matrix_scaled(vector, 0.5)


def gradient_of(covector: Array) -> Array:
    """Return the vector of a covector at the origin."""
    return _with_matrix_scaled(covector, 2.0)


def frame_torque(covector: Array, vector: Array) -> Array:
    """Return the covector of A in ⟨covector, vector pushed by I + A / 2⟩."""
    (of_shift, of_stretch), (shift, stretch) = split(covector), split(vector)
    return join(np.zeros_like(shift), 0.5 * outer(of_shift, shift) + of_stretch @ stretch)
