"""The embedding of Gaussians among the (d+1)-square positive matrices, by Calvo and Oller (1990).

The origin becomes I, and a target N(m, Σ) becomes E = [[Σ + m mᵀ, m], [mᵀ, 1]]. The geodesic
between the two matrices is Eᵗ. It leaves the Gaussians, so its length |log E| / √2 is a lower
bound on their distance. Projected back, as by Nielsen (2023), it is a good path: its mean is the
last column of Eᵗ, over that column's last entry.
"""

from typing import NamedTuple

import numpy as np

from .frame import Target
from .layout import Array, diagonal_matrix, dot, outer, skew
from .linalg import svd

# The sides of the polygon in `projected_area`. More give the solver a better start, and each
# costs a product with the eigenvectors. A choice.
AREA_SEGMENTS = 16
# Below this |log E|², the eigenvalues come from E - I, at the cost of a second decomposition.
# It is a choice: at the limit, those of E itself have lost two digits of their logarithms.
_NEAR_IDENTITY = 1e-4


class Embedded(NamedTuple):
    """The eigendecomposition of embedded targets."""

    vectors: Array  # [n, d + 1, d + 1]
    log_values: Array  # [n, d + 1]


def embed(target: Target) -> Embedded:
    """Decompose the embedded targets."""
    vectors, log_values = _decompose_by_root(target.mean, target.log_std)
    close = np.flatnonzero(dot(log_values, log_values) < _NEAR_IDENTITY)
    if close.size:
        vectors[close], log_values[close] = _decompose_near_identity(
            target.mean[close], target.log_std[close]
        )
    return Embedded(vectors, log_values)


def _decompose_by_root(mean: Array, log_std: Array) -> Embedded:
    """Decompose E by the SVD of its root [[diag σ, m], [0, 1]], which is better conditioned."""
    n, d = mean.shape
    root = np.zeros((n, d + 1, d + 1))
    root[:, :d, :d] = diagonal_matrix(np.exp(log_std))
    root[:, :d, d] = mean
    root[:, d, d] = 1.0
    vectors, values, _ = svd(root)
    log_values = 2 * np.log(values)
    # Distant means make the least value tiny; the determinant gives it accurately.
    log_values[:, d] = 2 * log_std.sum(axis=-1) - log_values[:, :d].sum(axis=-1)
    return Embedded(vectors, log_values)


def _decompose_near_identity(mean: Array, log_std: Array) -> Embedded:
    """Decompose E by way of E - I, which keeps the digits of small logarithms."""
    n, d = mean.shape
    change = np.zeros((n, d + 1, d + 1))
    change[:, :d, :d] = diagonal_matrix(np.expm1(2 * log_std)) + outer(mean, mean)
    change[:, :d, d] = change[:, d, :d] = mean
    values, vectors = np.linalg.eigh(change)
    return Embedded(vectors, np.log1p(values))


def projected_area(target: Target, embedded: Embedded) -> Array:
    """Return the skew matrix [n, d, d] of the areas that the projected path's mean sweeps.

    The area of any path from the origin to the target gives a lift no longer than that
    path. So the exact area of a polygon is a safer start than an estimate of the curve's.
    """
    vectors, log_values = embedded
    times = np.arange(1, AREA_SEGMENTS + 1)[:, None] / AREA_SEGMENTS
    last_columns = (np.exp(times * log_values[:, None, :]) * vectors[:, -1:, :]) @ vectors.mT
    corners = last_columns[..., :-1] / last_columns[..., -1:]  # [n, AREA_SEGMENTS, d]
    corners[:, -1] = target.mean
    # The shoelace formula, in every coordinate plane. The corner at the origin adds nothing.
    return 0.5 * skew(corners[:, 1:].mT @ corners[:, :-1])
