"""Classification by the nearest class mean."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax
from sklearn.base import ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._autodiff.backends import to_backend, to_numpy
from ..._errors import check_integer, check_positive
from ..._geometry.layout import Array
from .._base import SpaceEstimator, checked_weights
from .._mean.chunks import means_by_chunk
from .._mean.weights import SparseWeights
from .classes import check_comparable, encode_classes, read_class_labels, warn_if_continuous


class FisherNearestCentroid(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, SpaceEstimator
):
    """Give each Gaussian the class whose Fréchet mean is nearest.

    Parameters
    ----------
    space : GeneralNormalDistributions, optional
        A space equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the
        width of the points gives d, and the solver is the default.
    tol : float, default=1e-6
        Stop when the weighted average of each class's logarithms has this Fisher norm.
    max_iter : int, default=200
        The most steps for each class. Stopping short of `tol` gives a ``ConvergenceWarning``.

    Attributes
    ----------
    classes_ : numpy array, shape=[n_classes]
        The labels: sorted, or if they cannot be, in order of appearance. One whose points
        have no weight is never predicted, and has the probability 0.
    centroids_ : array, shape=[n_classes, d + d²]
        The Fréchet mean of each class. That of a class with no weight is unweighted.
    converged_ : bool
        Whether every mean is within `tol`.
    gradient_norm_ : float
        The largest norm that any class's average logarithm was left with.
    n_iter_ : int
        The number of steps taken for the class with that norm.
    n_features_in_ : int
        The length d + d² of a point.
    feature_names_in_ : numpy array of str, shape=[d + d²]
        The names of the columns of X in `fit`, if they were all strings.

    See Also
    --------
    FisherMean : The mean of one class.
    FisherNeighbors : The nearest training points, for classes that no one mean describes.
    TangentSpace : Coordinates for any classifier of scikit-learn.

    Notes
    -----
    This is the "minimum distance to mean" classifier of Barachant and others, for Gaussians
    in place of covariances. With the class means mₖ::

        predict(x) = argminₖ dist(x, mₖ),    predict_proba(x)ₖ ∝ exp(-dist(x, mₖ)²).

    References
    ----------
    Barachant, Bonnet, Congedo and Jutten (2012), Multiclass brain-computer interface
    classification by Riemannian geometry.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from geomstats_mvn.learning import FisherNearestCentroid, Gaussians
    >>> rng = np.random.default_rng(0)
    >>> calm = rng.normal(size=(10, 100, 2))  # 10 recordings of 100 samples in 2 variables
    >>> wild = 3 * rng.normal(size=(10, 100, 2))
    >>> model = make_pipeline(Gaussians(), FisherNearestCentroid())
    >>> model = model.fit([*calm, *wild], 10 * ["calm"] + 10 * ["wild"])
    >>> model.predict([2.5 * rng.normal(size=(80, 2))]).tolist()
    ['wild']
    """

    _possible: Array  # [n_classes], which classes had any weight

    def __init__(self, space: Any = None, *, tol: float = 1e-6, max_iter: int = 200) -> None:
        self.space = space
        self.tol = tol
        self.max_iter = max_iter

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "classes_" in state:  # Older pickles hold only the classes that had weight.
            state = {"_possible": np.ones(len(state["classes_"]), dtype=bool)} | state
        super().__setstate__(state)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the mean of each class.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.
        y : array-like, shape=[n]
            Their labels, of any hashable type.
        sample_weight : array-like, shape=[n], optional
            The weight of each point, by default 1. None may be negative, and any sum will do.

        Returns
        -------
        self : FisherNearestCentroid
            The fitted estimator.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherNearestCentroid
        >>> points = [[5.0, 1.0], [5.0, 4.0], [5.0, 16.0], [5.0, 64.0]]  # [mean, variance]
        >>> model = FisherNearestCentroid().fit(points, ["calm", "calm", "wild", "wild"])
        >>> model.centroids_.round(2)
        array([[ 5.,  2.],
               [ 5., 32.]])
        """
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        points = self._read_points("X", X)
        weights = checked_weights(points.size, sample_weight)
        labels = read_class_labels(y, points.size)
        warn_if_continuous(labels)
        classes, groups = encode_classes(labels)

        # A class without weight still needs a centroid, for its column in `transform`.
        possible = np.bincount(groups, weights > 0) > 0
        weights[~possible[groups]] = 1.0
        by_class = SparseWeights(csr_array((weights, (groups, np.arange(points.size)))))
        centroids, endings = [], []
        for _, descent in means_by_chunk(points, by_class, self.tol, self.max_iter):
            centroids.append(descent.pose.points())
            endings.append(descent.worst_ending())
        points.warn()

        self.classes_ = classes
        self.centroids_ = to_backend(np.concatenate(centroids))
        self._possible = possible
        self._note_features(X, self.centroids_.shape[1])
        self._note_convergence(max(endings), self.tol, self.max_iter)
        return self

    @property
    def _n_features_out(self) -> int:
        return len(self.centroids_)

    def transform(self, X: Any) -> Any:
        """Return the distances to the class means.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.

        Returns
        -------
        distances : array, shape=[n, n_classes]
            The Fisher-Rao distances, in the order of `classes_`.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherNearestCentroid
        >>> points = [[5.0, 1.0], [5.0, 4.0], [5.0, 16.0], [5.0, 64.0]]  # [mean, variance]
        >>> model = FisherNearestCentroid().fit(points, ["calm", "calm", "wild", "wild"])
        >>> model.transform([[5.0, 4.0]]).round(2)
        array([[0.49, 1.47]])
        """
        check_is_fitted(self)
        return to_backend(self._distances_to(self.centroids_, X))

    def predict(self, X: Any) -> Array:
        """Return the class with the nearest mean.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.

        Returns
        -------
        labels : numpy array, shape=[n]
            Entries of `classes_`.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherNearestCentroid
        >>> points = [[5.0, 1.0], [5.0, 4.0], [5.0, 16.0], [5.0, 64.0]]  # [mean, variance]
        >>> model = FisherNearestCentroid().fit(points, ["calm", "calm", "wild", "wild"])
        >>> model.predict([[5.0, 7.0], [5.0, 9.0]]).tolist()
        ['calm', 'wild']
        """
        check_is_fitted(self)
        nearest = self._nearest_among(to_numpy(self.centroids_)[self._possible], X)
        return self.classes_[self._possible][nearest]

    def predict_proba(self, X: Any) -> Array:
        """Return the softmax of minus the squared distances, which is not calibrated.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.

        Returns
        -------
        probabilities : numpy array, shape=[n, n_classes]
            In the order of `classes_`. Each row sums to 1.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherNearestCentroid
        >>> points = [[5.0, 1.0], [5.0, 4.0], [5.0, 16.0], [5.0, 64.0]]  # [mean, variance]
        >>> model = FisherNearestCentroid().fit(points, ["calm", "calm", "wild", "wild"])
        >>> model.predict_proba([[5.0, 4.0], [5.0, 8.0]]).round(2)
        array([[0.87, 0.13],
               [0.5 , 0.5 ]])
        """
        check_is_fitted(self)
        distances = self._distances_to(self.centroids_, X)
        probabilities = np.zeros_like(distances)
        probabilities[:, self._possible] = softmax(-(distances[:, self._possible] ** 2), axis=1)
        return probabilities

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of points that get their own label.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.
        y : array-like, shape=[n]
            Their true labels, of the type that `fit` saw.
        sample_weight : array-like, shape=[n], optional
            The weight of each point, by default 1. None may be negative, and any sum will do.

        Returns
        -------
        accuracy : float
            The weighted share, from 0 to 1.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherNearestCentroid
        >>> points = [[5.0, 1.0], [5.0, 4.0], [5.0, 16.0], [5.0, 64.0]]  # [mean, variance]
        >>> model = FisherNearestCentroid().fit(points, ["calm", "calm", "wild", "wild"])
        >>> model.score([[5.0, 3.0], [5.0, 30.0]], ["calm", "calm"])
        0.5
        """
        predicted = self.predict(X)
        labels = read_class_labels(y, len(predicted))
        check_comparable(labels, self.classes_)
        weights = checked_weights(len(predicted), sample_weight)
        return float(np.average(predicted == labels, weights=weights))
