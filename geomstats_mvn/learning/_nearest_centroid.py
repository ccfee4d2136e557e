"""Classification by the nearest class mean."""

import contextlib
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._autodiff.backends import to_backend
from .._errors import check_integer, check_positive
from .._geometry.layout import Array
from ._base import SpaceEstimator, checked_weights
from ._mean.variance import find_means


class FisherNearestCentroid(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, SpaceEstimator
):
    """Give each Gaussian the class whose Fréchet mean is nearest.

    Parameters
    ----------
    space : GeneralNormalDistributions, optional
        Equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the width
        of the points gives d, and the solver is the default.
    tol, max_iter
        For each class's mean, as in `FisherMean`.

    Attributes
    ----------
    classes_ : numpy array, shape=[n_classes]
        The labels with any weight: sorted, or if they cannot be, in order of appearance.
    centroids_ : array, shape=[n_classes, d + d²]
    converged_ : bool
    gradient_norm_ : float
    n_iter_ : int
        These three are for the mean that ended with the largest gradient.
    """

    def __init__(self, space: Any = None, *, tol: float = 1e-6, max_iter: int = 200) -> None:
        self.space = space
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the mean of each class.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : array-like, shape=[n]
            Labels of any hashable type.
        sample_weight : array-like, shape=[n], optional

        Returns
        -------
        self
        """
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        points = self._training_points(X)
        weights, labels = checked_weights(points.size, sample_weight), _labels(y, points.size)
        groups = np.full(points.size, -1)
        self.classes_, groups[weights > 0] = _encoded(labels[weights > 0])
        descent = find_means(points, groups, weights, self.tol, self.max_iter)
        points.warn()
        self.centroids_ = to_backend(descent.pose.points())
        self._report(descent, self.tol, self.max_iter)
        return self

    @property
    def _n_features_out(self) -> int:
        return len(self.centroids_)

    def transform(self, X: Any) -> Any:
        """Return the distances to the class means.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]

        Returns
        -------
        distances : array, shape=[n, n_classes]
        """
        return to_backend(self._distances(X, "centroids_"))

    def predict(self, X: Any) -> Array:
        """Return the class with the nearest mean.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]

        Returns
        -------
        labels : numpy array, shape=[n]
        """
        nearest = self._nearest_of(X, "centroids_")
        return self.classes_[nearest]

    def predict_proba(self, X: Any) -> Array:
        """Return the softmax of minus the squared distances, which is not calibrated.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]

        Returns
        -------
        probabilities : numpy array, shape=[n, n_classes]
        """
        return softmax(-(self._distances(X, "centroids_") ** 2), axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of points that get their own label.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : array-like, shape=[n]
        sample_weight : array-like, shape=[n], optional

        Returns
        -------
        accuracy : float
        """
        predicted = self.predict(X)
        correct = predicted == _labels(y, len(predicted))
        return float(np.average(correct, weights=checked_weights(len(correct), sample_weight)))


def _labels(y: Any, n: int) -> Array:
    """Return checked labels [n], without NumPy's turning tuples into rows or numbers into text."""
    if isinstance(y, list | tuple) and (len(kinds := set(map(type, y))) > 1 or tuple in kinds):
        numeric = all(issubclass(kind, int | float | np.number) for kind in kinds)
        y = y if numeric else np.fromiter(y, dtype=object, count=len(y))
    labels = np.asarray(y)
    if labels.shape not in ((n,), (n, 1)):
        raise ValueError(f"y has shape {labels.shape}. Pass one label for each point: shape [{n}].")
    labels = labels.reshape(n)
    if labels.dtype == object:  # NaN is unequal to itself, and pandas' NA is neither.
        missing = np.array([each is None or str(each == each) != "True" for each in labels])
    else:
        missing = labels != labels
    for k in np.flatnonzero(missing)[:1]:
        raise ValueError(f"y at index {k} is {labels[k]}. Remove that sample, or give it a label.")
    return labels


def _encoded(labels: Array) -> tuple[Array, Array]:
    """Return the classes, and each label's position among them."""
    if labels.dtype != object:
        return np.unique(labels, return_inverse=True)
    classes = list(dict.fromkeys(labels))
    with contextlib.suppress(TypeError):
        classes = sorted(classes)
    positions = {label: k for k, label in enumerate(classes)}
    return np.fromiter(classes, dtype=object), np.array([positions[label] for label in labels])
