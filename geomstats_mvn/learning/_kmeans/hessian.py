"""A model of the Hessian of half the Fréchet variance, from a sample of logarithms.

The true Hessian has no closed form. But Calvo and Oller (1990) embed the Gaussians, without
changing any length, among the positive matrices of d + 1 rows, and there it has one. At the
identity, write the logarithm of a point as U diag(λ) Uᵀ. The Hessian of half the squared
distance to that point maps a tangent matrix V to

    U (F ∘ (Uᵀ V U)) Uᵀ,    with Fᵢⱼ = δ coth δ for δ = (λᵢ - λⱼ) / 2,

where ∘ multiplies entry by entry. The model averages this over the sample, and keeps the part
that is tangent to the Gaussians.
"""

import numpy as np

from ..._geometry.layout import (
    Array,
    coordinate_count,
    frobenius,
    from_coordinates,
    join,
    split,
    to_coordinates,
)
from ..._geometry.linalg import eigh, over_argument

# These constants are choices. Up to this d the Hessian is inverted once, which takes about
# d² / 2 products with it. Above it, each step takes a few products, by conjugate gradients.
_MAX_INVERTED_DIM = 8
# Those stop once the squared residual has fallen by this factor, or after this many products.
# A finer solve would be lost in the error of the model.
_SQUARED_REDUCTION = 1e-6
_MAX_PRODUCTS = 20


class HessianModel:
    """The model for equally weighted logarithms [n, d + d²], in a frame of their base point."""

    def __init__(self, logarithms: Array) -> None:
        eigenvalues, self._eigenvectors = eigh(_tangent_matrix(logarithms))
        half_gaps = 0.5 * (eigenvalues[:, :, None] - eigenvalues[:, None])
        # Each point's F, over n, so that a sum over the sample is its average.
        self._factors = 1 / (len(logarithms) * over_argument(np.tanh(half_gaps), half_gaps))
        self._d = eigenvalues.shape[1] - 1
        if self._d <= _MAX_INVERTED_DIM:
            self._inverse = self._inverted()

    def step_to_mean(self, average_log: Array) -> Array:
        """Return the orthonormal coordinates of Newton's step, for an average log [d + d²]."""
        if self._d <= _MAX_INVERTED_DIM:
            return self._inverse @ to_coordinates(average_log)
        return _matrix_coordinates(self._solve_iteratively(_tangent_matrix(average_log)))

    def _times(self, matrix: Array) -> Array:
        """Return the Hessian times a tangent matrix, or times a batch [m, 1, d + 1, d + 1]."""
        axes = self._eigenvectors
        product = (axes @ (self._factors * (axes.mT @ matrix @ axes)) @ axes.mT).sum(axis=-3)
        product[..., -1, -1] = 0.0  # This direction leads away from the Gaussians.
        return product

    def _inverted(self) -> Array:
        dim = coordinate_count(self._d)
        basis = _tangent_matrix(from_coordinates(np.eye(dim), self._d))
        return np.linalg.inv(_matrix_coordinates(self._times(basis[:, None])))

    def _solve_iteratively(self, right_side: Array) -> Array:
        """Return the inverse Hessian times a tangent matrix, by conjugate gradients."""
        solution = np.zeros_like(right_side)
        residual = direction = right_side
        squared_norm = frobenius(residual, residual)
        small_enough = _SQUARED_REDUCTION * squared_norm
        for _ in range(_MAX_PRODUCTS):
            if squared_norm <= small_enough:
                break
            product = self._times(direction)
            step_length = squared_norm / frobenius(direction, product)
            solution = solution + step_length * direction
            residual = residual - step_length * product
            old_squared_norm = squared_norm
            squared_norm = frobenius(residual, residual)
            direction = residual + squared_norm / old_squared_norm * direction
        return solution


def _tangent_matrix(vector: Array) -> Array:
    """Return [[B, x], [xᵀ, 0]], the embedding of flat vectors (x, B) at the origin."""
    shift, stretch = split(vector)
    d = shift.shape[-1]
    matrix = np.zeros((*shift.shape[:-1], d + 1, d + 1))
    matrix[..., :d, :d] = stretch
    matrix[..., :d, d] = matrix[..., d, :d] = shift
    return matrix


def _matrix_coordinates(matrix: Array) -> Array:
    """Return the orthonormal coordinates of the vectors that tangent matrices embed."""
    return to_coordinates(join(matrix[..., :-1, -1], matrix[..., :-1, :-1]))
