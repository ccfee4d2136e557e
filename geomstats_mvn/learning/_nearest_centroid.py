"""Classification by the nearest class mean."""

import contextlib
import numbers
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from .._autodiff.backends import to_backend
from .._errors import check_integer, check_positive, warn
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
        The labels: sorted, or if they cannot be, in order of appearance. One whose points
        have no weight is never predicted, and has the probability 0.
    centroids_ : array, shape=[n_classes, d + d²]
        That of a class with no weight is the plain mean of its points.
    converged_ : bool
    gradient_norm_ : float
    n_iter_ : int
        These three are for the mean that ended with the largest gradient.
    """

    _possible: Any = slice(None)  # The classes with any weight; older pickles have no others.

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
        points = self._points("X", X)
        weights, labels = checked_weights(points.size, sample_weight), _labels(y, points.size)
        _warn_if_continuous(labels)
        classes, groups = _encoded(labels)
        possible = np.bincount(groups, weights > 0) > 0
        weights[~possible[groups]] = weights.max()
        descent = find_means(points, groups, weights, self.tol, self.max_iter)
        points.warn()
        self.classes_, self.centroids_ = classes, to_backend(descent.pose.points())
        self._possible = possible
        self._note_features(X)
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
        nearest = self._nearest_of(X, "centroids_", self._possible)
        return self.classes_[self._possible][nearest]

    def predict_proba(self, X: Any) -> Array:
        """Return the softmax of minus the squared distances, which is not calibrated.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]

        Returns
        -------
        probabilities : numpy array, shape=[n, n_classes]
        """
        squares = self._distances(X, "centroids_") ** 2
        probabilities = np.zeros_like(squares)
        probabilities[:, self._possible] = softmax(-squares[:, self._possible], axis=1)
        return probabilities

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
        labels = _labels(y, len(predicted))
        if _kinds(labels).isdisjoint(_kinds(self.classes_)):
            raise ValueError(
                f"y holds labels such as {labels[:1].tolist()[0]!r}, but fit saw labels such as "
                f"{self.classes_[:1].tolist()[0]!r}. Convert them to one type."
            )
        correct = predicted == labels
        return float(np.average(correct, weights=checked_weights(len(correct), sample_weight)))


def _labels(y: Any, n: int) -> Array:
    """Return checked labels [n], without NumPy's turning tuples into rows or numbers into text."""
    if isinstance(y, list | tuple) and (len(kinds := set(map(type, y))) > 1 or tuple in kinds):
        numeric = all(issubclass(kind, int | float | np.number) for kind in kinds)
        y = y if numeric else np.fromiter(y, dtype=object, count=len(y))
    if y is None:
        raise ValueError("This classifier requires y to be passed, but the target y is None.")
    labels = np.asarray(y)
    if labels.shape not in ((n,), (n, 1)):
        raise ValueError(f"y has shape {labels.shape}. Pass one label for each point: shape [{n}].")
    labels = column_or_1d(labels, warn=True) if labels.ndim == 2 else labels
    if labels.dtype == object:  # NaN is unequal to itself, and pandas' NA is neither.
        missing = np.array([each is None or str(each == each) != "True" for each in labels])
    else:
        missing = labels != labels
    for k in np.flatnonzero(missing)[:1]:
        raise ValueError(f"y at index {k} is {labels[k]}. Remove that sample, or give it a label.")
    return labels


def _kinds(labels: Array) -> set[str]:
    """Return which sorts of label there are, of those that never equal each other."""
    sorts = {"number": numbers.Number | np.bool_, "text": str, "bytes": bytes}
    return {
        next((name for name, sort in sorts.items() if issubclass(kind, sort)), "other")
        for kind in set(map(type, labels if labels.dtype == object else labels[:1]))
    }


def _warn_if_continuous(labels: Array) -> None:
    if labels.dtype == object and all(isinstance(each, float) for each in labels):
        labels = labels.astype(float)
    if labels.dtype.kind not in "fiu":
        return
    try:
        check_classification_targets(labels)
    except ValueError:
        warn(
            "y is continuous, so each of its values becomes a class. Bin it, or to model the "
            "points as a function of it, use FisherRegression.",
            UserWarning,
        )


def _encoded(labels: Array) -> tuple[Array, Array]:
    """Return the classes, and each label's position among them."""
    if labels.dtype != object:
        return np.unique(labels, return_inverse=True)
    classes = list(dict.fromkeys(labels))
    with contextlib.suppress(TypeError):
        classes = sorted(classes)
    positions = {label: k for k, label in enumerate(classes)}
    return np.fromiter(classes, dtype=object), np.array([positions[label] for label in labels])
