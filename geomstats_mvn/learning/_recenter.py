"""The affine isometry that takes a set's mean to N(0, I)."""

from typing import Any, Self

import numpy as np
from scipy.linalg.lapack import dgejsv
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend, to_numpy
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.containers import check_aligned, labels_of
from .._batch.operands import Points
from .._geometry.frame import place
from .._geometry.layout import EPS, Array, sample_dim_of
from .._operations.point_set import factored
from ._base import SpaceEstimator
from ._mean.estimator import FisherMean


class Recenter(OneToOneFeatureMixin, TransformerMixin, SpaceEstimator):
    """Move Gaussians by the affine map that takes their Fréchet mean to N(0, I).

    With the mean N(μ, Σ), each variable vector x becomes Σ^(-1/2) (x - μ). No distance changes,
    whatever the units. Of the maps that do this, the symmetric root moves the variables least,
    so two recordings of the same channels stay comparable when each is recentred.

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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the mean.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : ignored
        sample_weight : array-like, shape=[n], optional

        Returns
        -------
        self
        """
        mean = FisherMean(self.space).fit(self._array("X", X), sample_weight=sample_weight)
        self.base_point_ = mean.estimate_
        self._note_features(X)
        return self

    def transform(self, X: Any) -> Any:
        """Return the recentred points.

        Parameters
        ----------
        X : array-like, shape=[..., d + d²]

        Returns
        -------
        points : array, shape=[..., d + d²]
        """
        array = self._array("X", self._like_fit(X))
        mean, _, inverse_root = _symmetric_frame(to_numpy(self.base_point_))
        return _mapped(array, mean, inverse_root, 0 * mean)

    def inverse_transform(self, X: Any) -> Any:
        """Return recentred points to the original variables.

        Parameters
        ----------
        X : array-like, shape=[..., d + d²]

        Returns
        -------
        points : array, shape=[..., d + d²]
        """
        check_is_fitted(self)
        check_aligned([("X in fit", self._labels), ("X", labels_of(X))])
        mean, root, _ = _symmetric_frame(to_numpy(self.base_point_))
        return _mapped(self._array("X", X), 0 * mean, root, mean)


def _symmetric_frame(point: Array) -> tuple[Array, Array, Array]:
    """Return a point's mean, the symmetric root of its covariance, and the inverse of that.

    They come from turning the Cholesky factor. Unlike eigenvalues, that factor and Jacobi's
    singular vectors keep their accuracy when the variables' units differ by many orders.
    """
    base = factored(point[None])
    _, right, left, *_ = dgejsv(base.root[0].T, joba=2, jobr=0)
    turn = right @ left.T
    return point[: sample_dim_of(len(point))], base.root[0] @ turn, turn.T @ base.inverse_root[0]


def _mapped(X: Array, centre: Array, matrix: Array, new_centre: Array) -> Any:
    """Return the Gaussians of new_centre + matrix (x - centre)."""
    d = len(centre)
    points = Points("X", X, d)
    batch = Batch.of(points)

    def work(block: Block) -> Array:
        some = points.factored(block)
        moved = place(new_centre, matrix, some.point[:, :d] - centre, some.root)
        lost = block.doubts.end_points(moved, block.kernels)
        # Mixing the variables can turn a thin Gaussian into one that float64 holds only roughly.
        rounding = EPS * (block.kernels.factor(moved).condition - some.condition)
        block.doubts.inaccurate(np.where(lost, 0.0, rounding))
        return moved

    return to_backend(batch.collect((d + d * d,), work))
