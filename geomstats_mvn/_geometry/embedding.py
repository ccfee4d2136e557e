"""Calvo and Oller's embedding of Gaussians among the (d+1)-square positive matrices.

A target becomes [[Σ + m mᵀ, m], [mᵀ, 1]], and the geodesic to it there is its t-th power.
"""

from typing import NamedTuple

import numpy as np

from .frame import Target
from .layout import Array, diagonal_matrix, dot, outer, skew
from .linalg import svd

AREA_SEGMENTS = 16


class Embedded(NamedTuple):
    """The eigendecomposition of embedded targets."""

    vectors: Array  # [n, d + 1, d + 1]
    log_values: Array  # [n, d + 1]


def embed(target: Target) -> Embedded:
    """Decompose the embedded targets, without forming them."""
    mean, log_std = target
    n, d = mean.shape
    root = np.zeros((n, d + 1, d + 1))
    root[:, :d, :d] = diagonal_matrix(np.exp(log_std))
    root[:, :d, d] = mean
    root[:, d, d] = 1.0
    vectors, values, _ = svd(root)
    log_values = 2 * np.log(values)
    # Distant means make the least value tiny; the determinant gives it accurately.
    log_values[:, d] = 2 * log_std.sum(axis=-1) - log_values[:, :d].sum(axis=-1)

    close = np.flatnonzero(dot(log_values, log_values) < 1e-4)
    if close.size:
        change = np.zeros((close.size, d + 1, d + 1))
        change[:, :d, :d] = diagonal_matrix(np.expm1(2 * log_std[close]))
        change[:, :d, :d] += outer(mean[close], mean[close])
        change[:, :d, d] = change[:, d, :d] = mean[close]
        values, vectors[close] = np.linalg.eigh(change)
        log_values[close] = np.log1p(values)
    return Embedded(vectors, log_values)


def projected_area(target: Target, embedded: Embedded) -> Array:
    """Return the skew matrix [n, d, d] of the areas that the projected path's mean sweeps.

    The area of any path from the origin to the target gives a lift no longer than that
    path. So the exact area of a polygon is a safer start than an estimate of the curve's.
    """
    vectors, log_values = embedded
    times = np.arange(1, AREA_SEGMENTS + 1)[:, None] / AREA_SEGMENTS
    column = (np.exp(times * log_values[:, None, :]) * vectors[:, -1:, :]) @ vectors.mT
    corners = column[..., :-1] / column[..., -1:]
    corners[:, -1] = target.mean
    return 0.5 * skew(corners[:, 1:].mT @ corners[:, :-1])
