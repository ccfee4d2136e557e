"""The affine isometry that takes a set's Fréchet mean to N(0, I)."""

from typing import Any, NamedTuple, Self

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
from .._geometry.layout import EPS, Array, split
from .._operations.point_set import factored
from ._base import SpaceEstimator, checked_weights, read_array
from ._mean.inner import inner_mean


class Recenter(OneToOneFeatureMixin, TransformerMixin, SpaceEstimator):
    """Move Gaussians by the affine map that takes their Fréchet mean to N(0, I).

    No distance changes, whatever the units. Of the maps that do this, the one used here moves
    the variables least, so two recordings of the same channels stay comparable when each is
    recentred.

    Parameters
    ----------
    space : GeneralNormalDistributions, optional
        A space equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the
        width of the points gives d, and the solver is the default.

    Attributes
    ----------
    base_point_ : array, shape=[d + d²]
        The `FisherMean` of the training points.
    n_features_in_ : int
        The length d + d² of a point.
    feature_names_in_ : numpy array of str, shape=[d + d²]
        The names of the columns of X in `fit`, if they were all strings.

    See Also
    --------
    FisherMean : The mean itself.
    TangentSpace : Euclidean coordinates around the mean, in place of Gaussians.

    Notes
    -----
    With the Fréchet mean N(m, C), and the symmetric root W = C^(-1/2), each variable vector x
    becomes W (x - m). So::

        N(μ, Σ)  becomes  N(W (μ - m), W Σ W).

    Zanini and others recentre covariances in this way, to compare sessions and subjects.

    References
    ----------
    Zanini, Congedo, Jutten, Said and Berthoumieu (2018), Transfer learning: a Riemannian
    geometry framework with applications to brain-computer interfaces.

    Examples
    --------
    The same two Gaussians, in degrees Celsius and in Fahrenheit, agree once recentred.

    >>> from geomstats_mvn.learning import Recenter
    >>> celsius = [[10.0, 1.0], [12.0, 1.0]]  # [mean, variance]
    >>> fahrenheit = [[50.0, 3.24], [53.6, 3.24]]
    >>> Recenter().fit_transform(celsius).round(3)
    array([[-0.816,  0.667],
           [ 0.816,  0.667]])
    >>> Recenter().fit_transform(fahrenheit).round(3)
    array([[-0.816,  0.667],
           [ 0.816,  0.667]])
    """

    def __init__(self, space: Any = None) -> None:
        self.space = space

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the mean.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like, shape=[n], optional
            The weight of each point, by default 1. None may be negative, and any sum will do.

        Returns
        -------
        self : Recenter
            The fitted estimator.

        Examples
        --------
        >>> from geomstats_mvn.learning import Recenter
        >>> model = Recenter().fit([[10.0, 1.0], [10.0, 16.0]])  # N(10, 1) and N(10, 16)
        >>> model.base_point_.round(3)
        array([10.,  4.])
        """
        points = self._read_points("X", X)
        weights = checked_weights(points.size, sample_weight)
        self.base_point_ = to_backend(inner_mean(points, weights, type(self).__name__).point)
        self._note_features(X, len(self.base_point_))
        return self

    def transform(self, X: Any) -> Any:
        """Return the recentred points.

        Parameters
        ----------
        X : array-like, shape=[..., d + d²]
            Gaussians in the variables of `fit`.

        Returns
        -------
        points : array, shape=[..., d + d²]
            The same Gaussians, in the variables in which `base_point_` is N(0, I).

        Examples
        --------
        >>> from geomstats_mvn.learning import Recenter
        >>> model = Recenter().fit([[10.0, 1.0], [10.0, 16.0]])  # N(10, 1) and N(10, 16)
        >>> model.transform([[12.0, 8.0]]).round(3)
        array([[1., 2.]])
        """
        array = self._read_new_array(X)
        frame = _symmetric_frame(to_numpy(self.base_point_))
        return _affine_image(array, frame.mean, frame.inverse_root, np.zeros_like(frame.mean))

    def inverse_transform(self, X: Any) -> Any:
        """Return recentred points to the original variables.

        Parameters
        ----------
        X : array-like, shape=[..., d + d²]
            Recentred Gaussians.

        Returns
        -------
        points : array, shape=[..., d + d²]
            The same Gaussians, in the variables of `fit`.

        Examples
        --------
        >>> from geomstats_mvn.learning import Recenter
        >>> model = Recenter().fit([[10.0, 1.0], [10.0, 16.0]])  # N(10, 1) and N(10, 16)
        >>> model.inverse_transform([[1.0, 2.0]]).round(3)
        array([[12.,  8.]])
        """
        check_is_fitted(self)
        check_aligned([("X in fit", self._labels), ("X", labels_of(X))])
        frame = _symmetric_frame(to_numpy(self.base_point_))
        return _affine_image(read_array("X", X), np.zeros_like(frame.mean), frame.root, frame.mean)


class _SymmetricFrame(NamedTuple):
    """A Gaussian's mean, the symmetric root of its covariance, and the inverse of that."""

    mean: Array
    root: Array
    inverse_root: Array


def _symmetric_frame(point: Array) -> _SymmetricFrame:
    """Rotate the Cholesky factor L = U S Vᵀ into the symmetric root L V Uᵀ.

    Unlike eigenvalues, that factor and the singular vectors of Jacobi's method keep their
    accuracy when the variables' units differ by many orders.
    """
    base = factored(point[None])
    cholesky = base.root[0]
    # This decomposes Lᵀ = V S Uᵀ. The options are LAPACK's "F", for rows and columns of any
    # scale, and "N", to keep even the smallest singular values.
    _, v, u, *_ = dgejsv(cholesky.T, joba=2, jobr=0)
    rotation = v @ u.T
    mean, _ = split(point)
    return _SymmetricFrame(mean, cholesky @ rotation, rotation.T @ base.inverse_root[0])


def _affine_image(X: Array, old_origin: Array, matrix: Array, new_origin: Array) -> Any:
    """Return the Gaussians of new_origin + matrix (x - old_origin)."""
    d = len(old_origin)
    points = Points("X", X, d)

    def work(block: Block) -> Array:
        before = points.factored(block)
        after = place(new_origin, matrix, before.point[:, :d] - old_origin, before.root)
        unrepresentable = block.doubts.end_points(after, block.kernels)
        # Mixing the variables can turn a thin Gaussian into one that float64 holds only roughly.
        added_rounding = EPS * (block.kernels.factor(after).condition - before.condition)
        block.doubts.inaccurate(np.where(unrepresentable, 0.0, added_rounding))
        return after

    return to_backend(Batch.of(points).collect((d + d * d,), work))
