"""Orthonormal coordinates at the mean."""

from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend, to_numpy
from .._batch.arrays import real_array
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.containers import check_aligned, labels_of
from .._batch.operands import Operand
from .._geometry.layout import Array, from_coordinates, sample_dim_of, to_coordinates
from .._memory import allocate
from .._operations.geodesics import follow
from .._operations.point_set import PointSet, factored
from ._base import SpaceEstimator
from ._mean.estimator import FisherMean


class TangentSpace(TransformerMixin, SpaceEstimator):
    """Fisher-orthonormal coordinates of Gaussians, in the tangent space at their mean.

    The Euclidean norm of a point's coordinates is its distance from the mean, so any
    scikit-learn model that follows, PCA included, respects the metric. The logarithm is
    whitened with the Cholesky factor of the mean's covariance. Its first d coordinates
    then move the mean, and the rest are the upper triangle of the covariance, by rows.

    Parameters
    ----------
    space : GeneralNormalDistributions, optional
        Equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the width
        of the points gives d, and the solver is the default.

    Attributes
    ----------
    base_point_ : array, shape=[d + d²]
        The `FisherMean` of the training points.
    """

    def __init__(self, space: Any = None) -> None:
        self.space = space

    def fit(self, X: Any, y: Any = None, weights: Any = None, sample_weight: Any = None) -> Self:
        """Find the base point.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : ignored
        weights, sample_weight : array-like, shape=[n], optional
            Two names for one argument.

        Returns
        -------
        self
        """
        mean = FisherMean(self.space).fit(self._array("X", X), None, weights, sample_weight)
        self.base_point_ = mean.estimate_
        self._note_features(X)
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
        array = self._array("X", self._like_fit(X))
        points = PointSet("X", array, self._sample_dim(), self._solver())
        coordinates = _coordinates(points, to_numpy(self.base_point_))
        points.warn()
        return to_backend(coordinates.reshape(*points.shape, coordinates.shape[1]))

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
        names, coordinates = list(self.get_feature_names_out()), real_array("X", to_numpy(X))
        if coordinates.shape[-1:] != (len(names),):
            raise ValueError(
                f"X has shape {coordinates.shape}. Pass the {len(names)} coordinates of each point."
            )
        check_aligned([("the coordinates", names), ("X", labels_of(X))])
        return to_backend(_points_at(to_numpy(self.base_point_), coordinates))

    def _sample_dim(self) -> int:
        if self.space is not None:
            return int(self.space.sample_dim)
        check_is_fitted(self)
        return sample_dim_of(len(self.base_point_))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the coordinates' names: "mean_0", ..., "cov_0_0", "cov_0_1", ...

        Parameters
        ----------
        input_features : ignored

        Returns
        -------
        names : array of str, shape=[d + d (d + 1) / 2]
        """
        d = self._sample_dim()
        names = [f"mean_{i}" for i in range(d)] + [
            f"cov_{i}_{j}" for i in range(d) for j in range(i, d)
        ]
        return np.array(names, dtype=object)


def _coordinates(points: PointSet, base: Array) -> Array:
    """Return the orthonormal coordinates [n, dim] of the logarithms at one point."""
    result = allocate((points.size, points.d * (points.d + 3) // 2))

    def keep(positions: slice, logarithms: Array, lengths: Array) -> None:
        result[positions] = to_coordinates(logarithms)

    points.logarithms(np.arange(points.size), base[None], np.zeros(points.size, int), keep)
    return result


def _points_at(base: Array, coordinates: Array) -> Array:
    """Return the points whose logarithms at one base have given coordinates [..., dim]."""
    start = factored(base[None])
    d = start.root.shape[-1]
    vectors = Operand("X", from_coordinates(coordinates, d), d)
    batch = Batch.of(vectors)

    def work(block: Block) -> Array:
        points = follow(start.point, start.root, vectors.finite_rows(block), block.kernels)
        block.doubts.end_points(points, block.kernels)
        return points

    return batch.collect((d + d * d,), work)
