"""Covectors at the origin: the derivatives of a scalar with respect to a flat array.

A covector (c, C) is stored flat, like a vector (a, A), and acts on it by the plain dot product
c·a + tr(C A). The metric is a·a + tr(A A) / 2, so a vector and its covector differ only by a
factor of 2 in the matrix part.
"""

import numpy as np

from .layout import Array, join, outer, sample_dim_of, split


def covector_of(vector: Array) -> Array:
    """Return the covector (a, A / 2), whose action is the inner product with the vector (a, A)."""
    return _with_matrix_scaled(vector, 0.5)


def vector_of(covector: Array) -> Array:
    """Return the vector (c, 2 C) of a covector (c, C). This inverts `covector_of`."""
    return _with_matrix_scaled(covector, 2.0)


def base_covector(covector: Array, vector: Array) -> Array:
    """Return the derivative of covector · vector with respect to the base point.

    The vector (a, A) is taken to keep its components in the base's frame. If the base's covariance
    changes from I to I + E, that frame becomes I + E / 2, and so the vector changes by
    (E a / 2, (E A + A E) / 2). The covector (c, C) acts on this as the symmetric part of
    c aᵀ / 2 + C A acts on E. The base's mean has no effect.
    """
    of_shift, of_stretch = split(covector)
    shift, stretch = split(vector)
    return join(np.zeros_like(shift), 0.5 * outer(of_shift, shift) + of_stretch @ stretch)


def _with_matrix_scaled(flat: Array, factor: float) -> Array:
    d = sample_dim_of(flat.shape[-1])
    scaled = factor * flat
    scaled[..., :d] = flat[..., :d]
    return scaled
