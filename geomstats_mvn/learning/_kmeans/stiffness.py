"""A model of the Hessian of half the Fréchet variance, from a sample of logarithms.

Among Calvo and Oller's matrices, that Hessian multiplies by δ coth δ in each logarithm's
eigenbasis, with δ half the gap between two eigenvalues.
"""

import numpy as np

from ..._geometry.layout import Array, frobenius, from_coordinates, join, split, to_coordinates
from ..._geometry.linalg import eigh, over_argument

# Up to this d the Hessian is inverted once; above it, conjugate gradients apply the inverse.
_MAX_INVERTED_DIM = 8
# The model is rough, so its equations need not be solved finely.
_SQUARED_REDUCTION = 1e-6
_MAX_PRODUCTS = 20


def _embedded(vector: Array) -> Array:
    shift, stretch = split(vector)
    d = shift.shape[-1]
    matrix = np.zeros((*shift.shape[:-1], d + 1, d + 1))
    matrix[..., :d, :d], matrix[..., :d, d], matrix[..., d, :d] = stretch, shift, shift
    return matrix


def _coordinates(matrix: Array) -> Array:
    return to_coordinates(join(matrix[..., :-1, -1], matrix[..., :-1, :-1]))


class Stiffness:
    """The model for equally weighted flat logarithms at the origin."""

    def __init__(self, logarithms: Array) -> None:
        values, self._vectors = eigh(_embedded(logarithms))
        gap = 0.5 * (values[:, :, None] - values[:, None])
        self._factors = 1 / (len(values) * over_argument(np.tanh(gap), gap))
        self._d = d = values.shape[1] - 1
        if d <= _MAX_INVERTED_DIM:
            axes = _embedded(from_coordinates(np.eye(d * (d + 3) // 2), d))
            self._inverse = np.linalg.inv(_coordinates(self._times(axes[:, None])))

    def _times(self, matrix: Array) -> Array:
        turned = self._factors * (self._vectors.mT @ matrix @ self._vectors)
        product = (self._vectors @ turned @ self._vectors.mT).sum(axis=-3)
        product[..., -1, -1] = 0.0
        return product

    def newton_step(self, average: Array) -> Array:
        """Return the coordinates of the step that cancels a flat average logarithm."""
        if self._d <= _MAX_INVERTED_DIM:
            return self._inverse @ to_coordinates(average)
        residual = direction = _embedded(average)
        step, size = np.zeros_like(residual), frobenius(residual, residual)
        goal = _SQUARED_REDUCTION * size
        for _ in range(_MAX_PRODUCTS):
            if not size > goal:
                break
            product = self._times(direction)
            scale = size / frobenius(direction, product)
            step, residual = step + scale * direction, residual - scale * product
            previous, size = size, frobenius(residual, residual)
            direction = residual + size / previous * direction
        return _coordinates(step)
