"""Feature vectors whose Euclidean distance is a lower bound on the Fisher-Rao distance.

Each point is whitened by one reference Gaussian, and embedded as in Calvo and Oller (1990):

    E = [[Σ + μ μᵀ, μ], [μᵀ, 1]],    features = the entries of log(E) / √2.

Neither the embedding nor the matrix logarithm lengthens any distance. The bound is tightest
near the reference. See "The estimators" in docs/mathematics.md.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._batch.blocks import Block
from ..._geometry.frame import SPREAD_ROUNDING
from ..._geometry.layout import Array, apply
from ..._memory import allocate
from ..._operations.point_set import PointSet, factored
from .._mean.members import Members
from .._mean.variance import find_means, systematic_sample

# The reference is a loosely solved mean of a sample. These choices bear on speed alone: a better
# reference costs more in `fit`, and prunes a little more in each search.
_REFERENCE_SAMPLE_SIZE = 256
_REFERENCE_TOL = 0.1
_REFERENCE_MAX_ITER = 10
# scikit-learn computes Euclidean distances from inner products. They err by the root of the
# rounding, 1.5e-8, times the vectors' lengths. This is that factor, with a margin.
_PRODUCT_ROUNDING = 1e-6


class Features(NamedTuple):
    """Two points are at least as far apart as their vectors, less both of their allowances."""

    vectors: Array  # [n, (d + 1) (d + 2) / 2]
    allowances: Array  # [n], for rounding


def reference_for(points: PointSet, shares: Array) -> Array:
    """Return a Gaussian amid the points, to whiten them by."""
    sample = systematic_sample(shares, _REFERENCE_SAMPLE_SIZE)
    times_drawn = np.bincount(sample, minlength=points.size)
    members = Members.of_one_group(times_drawn)
    descent = find_means(points, members, _REFERENCE_TOL, _REFERENCE_MAX_ITER)
    return descent.pose.points()[0]


def features_of(points: PointSet, reference: Array) -> Features:
    """Return the features of points. Those that overflow get an infinite allowance."""
    d = points.d
    base = factored(reference[None])
    # The upper triangle stands for the whole matrix, in which entries off the diagonal count twice.
    upper_rows, upper_cols = np.triu_indices(d + 1)
    scale = np.where(upper_rows == upper_cols, math.sqrt(0.5), 1.0)
    vectors = allocate((points.size, scale.size))
    errors = np.empty(points.size)

    def work(block: Block) -> None:
        some = points.operand.factored_at(block.rows, block.kernels)
        n = len(some.point)
        # With the whitened mean μ and factor L, [[L, μ], [0, 1]] is a square root of E.
        root = np.zeros((n, d + 1, d + 1))
        root[:, :d, :d] = base.inverse_root @ some.root
        root[:, :d, d] = apply(base.inverse_root, some.point[:, :d] - reference[:d])
        root[:, d, d] = 1.0
        # Read as a covariance, E is diagonalised by the reduction of N(0, E).
        target, axes = block.kernels.reduce_whitened(np.zeros((n, d + 1)), root)
        matrix_log = (axes * 2 * target.log_std[:, None]) @ axes.mT
        vectors[block.rows] = scale * matrix_log[:, upper_rows, upper_cols]

        # Rounding grows with the condition of that root, and of the factors that it came from.
        root_condition = np.exp(np.ptp(target.log_std, axis=-1))
        growth = root_condition * np.sqrt(base.condition * some.condition)
        errors[block.rows] = SPREAD_ROUNDING * growth

    points.run(points.size, lambda problem: problem, work)
    overflowed = ~np.isfinite(vectors.sum(axis=-1) + errors)
    vectors[overflowed] = 0.0
    errors[overflowed] = np.inf
    return Features(vectors, errors + _PRODUCT_ROUNDING * np.linalg.norm(vectors, axis=1))
