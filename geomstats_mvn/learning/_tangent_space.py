"""Orthonormal coordinates at the mean."""

from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend, to_numpy
from .._batch.arrays import real_array
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.operands import Operand, Points
from .._geometry.factor import factor
from .._geometry.layout import Array, from_coordinates, to_coordinates
from .._operations.motion import follow
from .._operations.pairs import cholesky_velocity
from .._solvers.solver import Solver
from ._base import SpaceEstimator
from ._mean import FisherMean


class TangentSpace(TransformerMixin, SpaceEstimator):
    """Fisher-orthonormal coordinates of Gaussians, in the tangent space at their mean.

    The Euclidean norm of a point's coordinates is its distance from the mean, so any
    scikit-learn model that follows, PCA included, respects the metric. The logarithm is
    whitened with the Cholesky factor of the mean's covariance. Its first d coordinates
    then move the mean, and the rest are the upper triangle of the covariance, by rows.

    Parameters
    ----------
    space : GeneralNormalDistributions
        Equipped with `MVNFisherMetric`, as `MultivariateNormals` is.

    Attributes
    ----------
    base_point_ : array, shape=[d + d²]
        The `FisherMean` of the training points.
    """

    def __init__(self, space: Any) -> None:
        self.space = space

    def fit(self, X: Any, y: Any = None, weights: Any = None) -> Self:
        """Find the base point.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : ignored
        weights : array-like, shape=[n], optional

        Returns
        -------
        self
        """
        self._solver()
        self.base_point_ = FisherMean(self.space).fit(X, weights=weights).estimate_
        self.n_features_in_ = len(self.base_point_)
        return self

    def transform(self, X: Any) -> Any:
        """Return the coordinates of points.

        Parameters
        ----------
        X : array-like, shape=[..., d + d²]

        Returns
        -------
        coordinates : array, shape=[..., d + d (d + 1) / 2]
        """
        check_is_fitted(self)
        points = Points("X", to_numpy(X), self.space.sample_dim)
        return to_backend(coordinates_at(self._solver(), points, to_numpy(self.base_point_)))

    def inverse_transform(self, X: Any) -> Any:
        """Return the points with given coordinates.

        Parameters
        ----------
        X : array-like, shape=[..., d + d (d + 1) / 2]

        Returns
        -------
        points : array, shape=[..., d + d²]
        """
        check_is_fitted(self)
        d, coordinates = self.space.sample_dim, real_array("X", to_numpy(X))
        if coordinates.shape[-1:] != (self.space.dim,):
            raise ValueError(
                f"X has shape {coordinates.shape}. Pass the {self.space.dim} "
                "coordinates of each point."
            )
        vectors = Operand("X", from_coordinates(coordinates, d), d)
        batch, base = Batch(vectors), factor(to_numpy(self.base_point_)[None])

        def work(block: Block) -> Array:
            points = follow(base.point, base.root, vectors.finite_rows(block), block.kernels)
            batch.doubts.end_points(block.rows.start, points, block.kernels)
            return points

        return to_backend(batch.collect((d + d * d,), work))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the coordinates' names: "mean_0", ..., "cov_0_0", "cov_0_1", ...

        Parameters
        ----------
        input_features : ignored

        Returns
        -------
        names : array of str, shape=[d + d (d + 1) / 2]
        """
        d = self.space.sample_dim
        names = [f"mean_{i}" for i in range(d)] + [
            f"cov_{i}_{j}" for i in range(d) for j in range(i, d)
        ]
        return np.array(names, dtype=object)


def coordinates_at(solver: Solver, points: Points, base_point: Array) -> Array:
    """Return the orthonormal coordinates of points, in the Cholesky frame of one base."""
    batch, base, d = Batch(points), factor(base_point[None]), points.d

    def work(block: Block) -> Array:
        return to_coordinates(
            cholesky_velocity(solver, base, points.factored(block), block, batch.doubts)
        )

    return batch.collect((d + d * (d + 1) // 2,), work, solver._weight)
