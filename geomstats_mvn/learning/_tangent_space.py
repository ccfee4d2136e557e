"""Orthonormal coordinates of the logarithms at the Fréchet mean."""

from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend, to_numpy
from .._batch.blocks import Block
from .._batch.call import Batch
from .._batch.containers import check_aligned, labels_of
from .._batch.operands import Operand
from .._geometry.layout import (
    Array,
    coordinate_count,
    from_coordinates,
    sample_dim_of,
    to_coordinates,
)
from .._memory import allocate
from .._operations.geodesics import follow
from .._operations.point_set import PointSet, factored
from ._base import SpaceEstimator, checked_weights, read_array
from ._logarithms import Logarithms, map_logarithms
from ._mean.inner import inner_mean
from ._pose import Centres


class TangentSpace(TransformerMixin, SpaceEstimator):
    """Fisher-orthonormal coordinates of Gaussians, in the tangent space at their mean.

    The Euclidean norm of a point's coordinates is its distance from the mean, so any
    scikit-learn model that follows, PCA included, respects the metric.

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
    Recenter : A map that keeps every distance, and gives Gaussians again.

    Notes
    -----
    Let (x, B) be the logarithm of a point at the mean, whose covariance has the Cholesky
    factor L. The coordinates are::

        L⁻¹ x,    and then the upper triangle of  L⁻¹ B L⁻ᵀ  by rows, its diagonal over √2.

    Distances between two other points are only approximated, the better the nearer these are
    to the mean. Barachant and others use the same map for covariances.

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012), Multiclass brain-computer interface
    classification by Riemannian geometry.

    Examples
    --------
    The first variable changes ten times as much as the second, but by far less of its own
    deviation. So the main component is the mean of the second.

    >>> import numpy as np
    >>> from sklearn.decomposition import PCA
    >>> from geomstats_mvn import MultivariateNormals
    >>> from geomstats_mvn.learning import TangentSpace
    >>> means = [[1.0, 0.0], [-1.0, 0.0], [0.0, 0.1], [0.0, -0.1]]
    >>> points = MultivariateNormals(2).point(means, np.diag([100.0, 0.01]))
    >>> coordinates = TangentSpace().fit_transform(points)
    >>> abs(PCA(1).fit(coordinates).components_).round(2)
    array([[0., 1., 0., 0., 0.]])
    """

    def __init__(self, space: Any = None) -> None:
        self.space = space

    def fit(self, X: Any, y: Any = None, weights: Any = None, sample_weight: Any = None) -> Self:
        """Find the base point.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        weights : array-like, shape=[n], optional
            geomstats' name for `sample_weight`. Pass only one of the two.
        sample_weight : array-like, shape=[n], optional
            The weight of each point, by default 1. None may be negative, and any sum will do.

        Returns
        -------
        self : TangentSpace
            The fitted estimator.

        Examples
        --------
        >>> from geomstats_mvn.learning import TangentSpace
        >>> model = TangentSpace().fit([[10.0, 1.0], [10.0, 16.0]])  # N(10, 1) and N(10, 16)
        >>> model.base_point_.round(3)
        array([10.,  4.])
        """
        points = self._read_points("X", X)
        weights = checked_weights(points.size, sample_weight, weights)
        self.base_point_ = to_backend(inner_mean(points, weights, type(self).__name__).point)
        self._note_features(X, len(self.base_point_))
        return self

    def transform(self, X: Any) -> Any:
        """Return the coordinates of points.

        Parameters
        ----------
        X : array-like, shape=[..., d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.

        Returns
        -------
        coordinates : array, shape=[..., d + d (d + 1) / 2]
            The first d move the mean, and the rest the covariance.

        Examples
        --------
        >>> from geomstats_mvn.learning import TangentSpace
        >>> model = TangentSpace().fit([[10.0, 1.0], [10.0, 16.0]])  # N(10, 1) and N(10, 16)
        >>> model.transform([[12.0, 4.0]]).round(3)
        array([[0.924, 0.327]])
        """
        array = self._read_new_array(X)
        points = PointSet("X", array, self._sample_dim(), self._solver())
        coordinates = _log_coordinates(points, to_numpy(self.base_point_))
        points.warn()
        return to_backend(coordinates.reshape(*points.shape, coordinates.shape[1]))

    def inverse_transform(self, X: Any) -> Any:
        """Return the points with given coordinates.

        Parameters
        ----------
        X : array-like, shape=[..., d + d (d + 1) / 2]
            Coordinates, as `transform` returns them.

        Returns
        -------
        points : array, shape=[..., d + d²]
            The Gaussians. Any coordinates give a valid one, if float64 can hold it.

        Examples
        --------
        >>> from geomstats_mvn.learning import TangentSpace
        >>> model = TangentSpace().fit([[10.0, 1.0], [10.0, 16.0]])  # N(10, 1) and N(10, 16)
        >>> model.inverse_transform([[0.0, 0.0], [0.0, 1.0]]).round(2)
        array([[10.  ,  4.  ],
               [10.  , 16.45]])
        """
        check_is_fitted(self)
        names = list(self.get_feature_names_out())
        coordinates = read_array("X", X)
        if coordinates.shape[-1:] != (len(names),):
            raise ValueError(
                f"X has shape {coordinates.shape}. Pass the {len(names)} coordinates of each point."
            )
        check_aligned([("the coordinates", names), ("X", labels_of(X))])
        return to_backend(_exp_of_coordinates(coordinates, to_numpy(self.base_point_)))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the coordinates.

        Parameters
        ----------
        input_features : None
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        names : numpy array of str, shape=[d + d (d + 1) / 2]
            The names, with the variables counted from 0.

        Examples
        --------
        >>> from geomstats_mvn import MultivariateNormals
        >>> from geomstats_mvn.learning import TangentSpace
        >>> TangentSpace(MultivariateNormals(2)).get_feature_names_out().tolist()
        ['mean_0', 'mean_1', 'cov_0_0', 'cov_0_1', 'cov_1_1']
        """
        d = self._sample_dim()
        mean_names = [f"mean_{i}" for i in range(d)]
        cov_names = [f"cov_{i}_{j}" for i in range(d) for j in range(i, d)]
        return np.array(mean_names + cov_names, dtype=object)

    def _sample_dim(self) -> int:
        """Return d, which a space gives even before `fit`."""
        if self.space is not None:
            return int(self.space.sample_dim)
        check_is_fitted(self)
        return sample_dim_of(len(self.base_point_))


def _log_coordinates(points: PointSet, base: Array) -> Array:
    """Return the orthonormal coordinates [n, dim] of the logarithms at one point."""
    coordinates = allocate((points.size, coordinate_count(points.d)))

    def store(logs: Logarithms) -> None:
        coordinates[logs.positions] = to_coordinates(logs.vectors)

    rows = np.arange(points.size)
    map_logarithms(store, points, rows, Centres.from_points(base[None]), np.zeros_like(rows))
    return coordinates


def _exp_of_coordinates(coordinates: Array, base: Array) -> Array:
    """Return the points whose logarithms at one base have given coordinates [..., dim]."""
    start = factored(base[None])
    d = sample_dim_of(len(base))
    vectors = Operand("X", from_coordinates(coordinates, d), d)

    def work(block: Block) -> Array:
        points = follow(start.point, start.root, vectors.finite_rows(block), block.kernels)
        block.doubts.end_points(points, block.kernels)
        return points

    return Batch.of(vectors).collect((d + d * d,), work)
