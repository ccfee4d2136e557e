"""From sets of samples to points."""

import numbers
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend
from .._errors import check_choice, check_positive
from .._geometry.factor import factor
from .._geometry.layout import EPS, Array, diagonal_matrix, frobenius, join
from .._memory import allocate
from ._covariances import centre, covariances
from ._samples import check_width, read_sets, stacks

# The last resort, as a fraction of each variable's variance.
_FLOOR = 1e-6
_REMEDY = "Set ridge to a small variance, or shrinkage='ledoit_wolf'"


class Gaussians(TransformerMixin, BaseEstimator):
    """Fit one Gaussian to each set of samples.

    The covariance divides by the number of samples, as in scikit-learn. Without
    regularisation, a set with missing values or a singular covariance is an error.

    With regularisation every set gets a usable point. Each variable's mean and variance
    then come from its own values, and a missing value (NaN) adds nothing to the
    covariances between variables. Where a covariance stays singular, as shrinkage leaves
    that of a constant set, 1e-6 of `variances_` is added to its diagonal. Only a variable
    with no value at all in a set is still an error.

    Parameters
    ----------
    shrinkage : None, "ledoit_wolf", "oas", float or estimator
        How to shrink each covariance towards a multiple of the identity: by one of the
        two rules, or by a fixed amount from 0 to 1. Or any covariance estimator of
        scikit-learn, which is fitted to each centred set.
    ridge : float
        A variance to add to the diagonal, after any shrinkage.

    Attributes
    ----------
    n_features_in_ : int
        The number d of variables.
    columns_ : list or None
        The variables' names, in the order of the points, if `fit` saw a data frame.
    variances_ : array, shape=[d]
        Each variable's variance over all the training samples, or 1 if it was constant.
    """

    def __init__(self, *, shrinkage: Any = None, ridge: float = 0.0) -> None:
        self.shrinkage = shrinkage
        self.ridge = ridge

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the variables.

        Parameters
        ----------
        X : array-like, shape=[n_sets, n_samples, d], or list
            A list may hold arrays or data frames of shape [n_samples, d], with differing
            numbers of samples. The columns of data frames are matched by name.
        y : ignored

        Returns
        -------
        self
        """
        self._check_parameters()
        sets, columns = read_sets(X, None)
        if len(sets) == 0:
            raise ValueError("X holds no sets. Pass at least one.")
        d = sets[0].shape[1]
        check_width(sets, d)
        counts, means, variances = np.empty((3, len(sets), d))
        for index, samples in stacks(sets):
            means[index], deviations = centre(self._usable(index, samples, columns))
            counts[index], variances[index] = samples.shape[1], (deviations**2).mean(axis=1)
        shifts = means - means[0]
        shifts -= np.average(shifts, axis=0, weights=counts)
        pooled = np.average(variances + shifts**2, axis=0, weights=counts)
        self.n_features_in_, self.columns_ = d, columns
        self.variances_ = np.where(pooled > 0, pooled, 1.0)
        return self

    def transform(self, X: Any) -> Any:
        """Return the Gaussians of some sets.

        Parameters
        ----------
        X : array-like or list
            As for `fit`.

        Returns
        -------
        points : array, shape=[n_sets, d + d²]
        """
        check_is_fitted(self)
        self._check_parameters()
        sets, columns = read_sets(X, self.columns_)
        d = self.n_features_in_
        check_width(sets, d)
        points = allocate((len(sets), d + d * d))
        for index, samples in stacks(sets):
            mean, deviations = centre(self._usable(index, samples, columns))
            cov = covariances(deviations, self.shrinkage) + self.ridge * np.eye(d)
            singular = _is_singular(mean, cov, samples, self._regularised)
            if singular.any() and self._regularised:
                floor = np.maximum(self.variances_, np.diagonal(cov[singular], axis1=1, axis2=2))
                cov[singular] += diagonal_matrix(_FLOOR * floor)
                singular = _is_singular(mean, cov, samples, True)
            if singular.any():
                row = int(singular.argmax())
                cause = _cause(deviations[row], mean[row], columns)
                raise ValueError(
                    f"Set {index[row]} of X has a singular covariance: {cause}. {_REMEDY}."
                )
            points[index] = join(mean, cov)
        return to_backend(points)

    @property
    def _regularised(self) -> bool:
        return bool(self.ridge > 0 or self.shrinkage not in (None, 0))

    def _check_parameters(self) -> None:
        check_positive("ridge", self.ridge, or_zero=True)
        amount = self.shrinkage
        fixed = (
            isinstance(amount, numbers.Real)
            and not isinstance(amount, bool)
            and 0 <= float(amount) <= 1
        )
        if not (amount is None or fixed or hasattr(amount, "fit")):
            other = ", None, a number from 0 to 1, or a covariance estimator"
            check_choice("shrinkage", amount, ["ledoit_wolf", "oas"], other)

    def _usable(self, index: Array, samples: Array, columns: list[Any] | None) -> Array:
        """Return the samples as float64, or raise for values that cannot be used."""
        missing = np.isnan(samples)
        faults = [
            (np.isinf(samples).any(axis=1), "an infinite value", "Remove that sample"),
            (missing.all(axis=1), "only missing values", "Drop that set or that variable"),
            (
                missing.any(axis=1) & (not self._regularised),
                "missing values (NaN)",
                f"{_REMEDY}, or drop them",
            ),
        ]
        for found, fault, remedy in faults:
            if found.any():
                row, variable = np.argwhere(found)[0]
                raise ValueError(
                    f"Set {index[row]} of X has {fault} in {_named(variable, columns)}. {remedy}."
                )
        return samples.astype(float)


def _is_singular(mean: Array, cov: Array, samples: Array, regularised: bool) -> Array:
    factored = factor(join(mean, cov))
    singular = np.isnan(factored.condition)
    if regularised:
        return singular
    # A direction whose spread is no more than the samples' rounding has none of its own.
    eps = max(float(np.finfo(samples.dtype).eps), EPS) if samples.dtype.kind == "f" else EPS
    with np.errstate(all="ignore"):
        noise = factored.inverse_root * (
            eps * np.abs(samples.astype(float)).max(axis=1, keepdims=True)
        )
    return singular | (frobenius(noise, noise) > 0.01) | (samples.shape[1] <= samples.shape[2])


def _named(variable: int, columns: list[Any] | None) -> str:
    return f"variable {variable}" if columns is None else f"column {columns[variable]!r}"


def _cause(deviations: Array, mean: Array, columns: list[Any] | None) -> str:
    k, d = deviations.shape
    if k <= d:
        return f"it has {k} samples, and {d} variables need at least {d + 1}"
    constant = np.abs(deviations).max(axis=0) <= 100 * EPS * np.abs(mean)
    if constant.any():
        return f"{_named(int(constant.argmax()), columns)} is constant"
    return "its variables are collinear"
