"""From sets of samples to points."""

import numbers
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._autodiff.backends import to_backend
from ..._batch.containers import warn_of_positions
from ..._errors import check_choice, check_flag, check_positive, warn
from ..._geometry.factor import factor
from ..._geometry.layout import Array, diagonal_matrix, join, outer
from ..._memory import allocate
from .._base import Estimator, checked_weights, shares_of
from .covariances import average, centre, moments
from .faults import check_length, check_spread, check_values, key_fault, named
from .sets import Sets

# The last resort, as a fraction of each variable's variance.
_FLOOR = 1e-6
# Regularisation swamps a variable if it adds this many times its whole variance.
_SWAMPING = 30.0


class _Output(TransformerMixin):
    """Lets scikit-learn put points in the container that `set_output` asks for."""

    def transform(self, X: Any) -> Any:
        return X


class Gaussians(_Output, Estimator):
    """Fit one Gaussian to each set of samples.

    The covariance divides by the number of samples, as in scikit-learn. Samples with no
    value at all are dropped. Without regularisation, a set with other missing values or
    with a singular covariance is an error.

    With regularisation every set gets a usable point. One with missing values (NaN) gets
    the maximum-likelihood estimate, which is then regularised. That needs more than d
    complete samples; with fewer, the gaps are predicted as if each variance were larger
    by one sample's share. Where a covariance stays singular, as shrinkage leaves that of a
    constant set, 1e-6 of `variances_` is added to its diagonal. Only a variable with no
    value at all in a set is still an error.

    Parameters
    ----------
    shrinkage : None, "ledoit_wolf", "oas", float or estimator
        How to shrink each covariance towards a multiple of the identity: by one of the
        two rules, or by a fixed amount from 0 to 1. Or any covariance estimator of
        scikit-learn, such as ``MinCovDet()``, which then gives the mean too. It is fitted to
        each centred set, or to its complete samples if these number more than 2d.
    ridge : float
        A variance to add to the diagonal, after any shrinkage.
    standardize : bool
        Whether `shrinkage` and `ridge` act in each variable's own scale, `variances_`. The
        points stay in your units, and no distance between them depends on those. Without
        it, regularisation that swamps a variable gives a warning.
    channels_first : bool
        Whether each set is laid out as (variable, sample), as in MNE, pyRiemann and aeon.

    Attributes
    ----------
    n_features_in_ : int
        The number d of variables.
    columns_ : list or None
        The variables' names, in the order of the points, if `fit` saw any.
    feature_names_in_ : numpy array of str, shape=[d]
        The same, where all are strings.
    variances_ : array, shape=[d]
        Each variable's variance over all the training samples. A constant one takes the
        geometric mean of the others' or, with `standardize`, its own square if not zero.
    """

    _varying: Any = True  # Which variables were not constant; older pickles do not say.
    _framed = True  # Whether the names came from a data frame, as they did in older pickles.

    def __init__(
        self,
        *,
        shrinkage: Any = None,
        ridge: float = 0.0,
        standardize: bool = False,
        channels_first: bool = False,
    ) -> None:
        self.shrinkage = shrinkage
        self.ridge = ridge
        self.standardize = standardize
        self.channels_first = channels_first

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.input_tags.allow_nan = self.shrinkage not in (None, 0) or self.ridge != 0
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the variables.

        Parameters
        ----------
        X : array-like, shape=[n_sets, n_samples, d], or a collection of sets
            A list, an iterator or a dict may hold arrays or data frames of shape
            [n_samples, d], with differing numbers of samples. A groupby of pandas, polars
            or xarray gives its groups, without the grouping columns, ``frame.rolling(n)``
            its windows, and MNE's ``Epochs`` its epochs. Named variables are matched by name.
        y : ignored
        sample_weight : array-like, shape=[n_sets], optional
            The weight of each set's samples in `variances_`.

        Returns
        -------
        self
        """
        return self._fit(self._read(X), y, sample_weight)

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Learn the variables and return the Gaussians, reading X once.

        Parameters
        ----------
        X, y, **fit_params
            As for `fit`.

        Returns
        -------
        points : array, shape=[n_sets, d + d²]
        """
        sets = self._read(X)
        return self._fit(sets, y, **fit_params)._transform(sets)

    def transform(self, X: Any) -> Any:
        """Return the Gaussians of some sets.

        Parameters
        ----------
        X : array-like, or a collection of sets
            As for `fit`.

        Returns
        -------
        points : array, shape=[n_sets, d + d²]
            Under ``set_output(transform="pandas")``, the keys of the sets are the index.
        """
        check_is_fitted(self)
        return self._transform(self._read(X, self.columns_, self._framed))

    @property
    def feature_names_in_(self) -> Array:
        """The variables' names, where all are strings."""
        if not (self.columns_ and all(isinstance(name, str) for name in self.columns_)):
            raise AttributeError("fit saw no variables named by strings.")
        return np.array(self.columns_, dtype=object)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of a point's entries: "mean_x", ..., "cov_x_x", "cov_x_y", ...

        Parameters
        ----------
        input_features : array-like of str, shape=[d], optional
            The variables' names. By default they are `columns_`, or else their numbers.

        Returns
        -------
        names : array of str, shape=[d + d²]
        """
        check_is_fitted(self)
        names = list(self.columns_ or range(self.n_features_in_))
        if input_features is not None:
            binding = self.columns_ is not None and self._framed
            if len(input_features) != len(names) or (binding and list(input_features) != names):
                raise ValueError(
                    f"input_features is {input_features!r}. Name the variables {names}."
                )
            names = list(input_features)
        entries = [f"mean_{i}" for i in names] + [f"cov_{i}_{j}" for i in names for j in names]
        return np.array(entries, dtype=object)

    @property
    def _regularised(self) -> bool:
        return bool(self.ridge > 0 or self.shrinkage not in (None, 0))

    def _read(self, X: Any, columns: list[Any] | None = None, framed: bool = False) -> Sets:
        check_positive("ridge", self.ridge, or_zero=True)
        check_flag("standardize", self.standardize)
        check_flag("channels_first", self.channels_first)
        amount = self.shrinkage
        number = isinstance(amount, numbers.Real) and not isinstance(amount, bool)
        if not (amount is None or (number and 0 <= float(amount) <= 1) or hasattr(amount, "fit")):
            other = ", None, a number from 0 to 1, or a covariance estimator"
            check_choice("shrinkage", amount, ["ledoit_wolf", "oas"], other)
        sets = Sets(X, columns, framed, self.channels_first)
        if sets.look_like_covariances:
            warn(
                "Every set of X is a symmetric matrix, but is read as samples. If these are "
                "covariances, use MultivariateNormals(d).point(numpy.zeros(d), X) instead.",
                UserWarning,
            )
        return sets

    def _fit(self, sets: Sets, y: Any, sample_weight: Any = None) -> Self:
        if len(sets) == 0:
            raise ValueError("X holds no sets. Pass at least one.")
        d, shares = int(sets.shapes[0, 1]), shares_of(checked_weights(len(sets), sample_weight))
        sets.check_width(d)
        for name, value in (("y", y), ("sample_weight", sample_weight)):
            _check_keys(name, value, sets)
        counts, means, variances = np.empty((3, len(sets), d))
        for index, samples in sets.stacks():
            check_values(sets, index, samples, self._regularised)
            means[index], deviations = centre(samples.astype(float))
            counts[index] = (~np.isnan(samples)).sum(axis=1)
            variances[index] = average(deviations**2)
        if self._regularised and sets.all_wide and not self.channels_first:
            warn(
                f"Every set of X has more variables ({d}) than samples. {sets.layout_advice}",
                UserWarning,
            )
        if self._regularised and sets.shapes[:, 0].max() > 1:
            for variable in filter(sets.is_key, np.flatnonzero(~variances.any(axis=0))):
                warn("In X, {}. {}".format(*key_fault(sets, variable)), UserWarning)
        counts, anchor = counts * shares[:, None], means[shares.argmax()]
        shifts = means - anchor
        shifts -= np.average(shifts, axis=0, weights=counts)
        pooled = np.average(variances + shifts**2, axis=0, weights=counts)
        self.n_features_in_, self.columns_, self._varying = d, sets.columns, pooled > 0
        self._framed = sets.framed
        if self.standardize or not pooled.any():
            pooled = np.where(pooled > 0, pooled, anchor**2)
        typical = np.exp(np.log(pooled[pooled > 0]).mean()) if pooled.any() else 1.0
        self.variances_ = np.where(pooled > 0, pooled, typical)
        return self

    def _transform(self, sets: Sets) -> Any:
        d, regularised = self.n_features_in_, self._regularised
        sets.check_width(d)
        if len(sets) and sets.all_wide and not regularised:
            check_length(sets, *next(sets.stacks()))  # Before the size of the result is judged.
        points, added = allocate((len(sets), d + d * d)), np.zeros(d)
        scale = np.sqrt(self.variances_) if self.standardize else np.ones(d)
        converged = np.empty(len(sets), dtype=bool)
        for index, samples in sets.stacks():
            check_values(sets, index, samples, regularised)
            if not regularised:
                check_length(sets, index, samples)
            mean, deviations = centre(samples.astype(float))
            shift, cov, unshrunk, converged[index] = moments(deviations / scale, self.shrinkage)
            cov += self.ridge * np.eye(d)
            added += (np.diagonal(cov, axis1=1, axis2=2) - unshrunk).sum(axis=0) / len(sets)
            cov *= outer(scale, scale)
            if regularised:
                singular = np.isnan(factor(join(mean, cov)).condition)
                floor = np.maximum(self.variances_, np.diagonal(cov[singular], axis1=1, axis2=2))
                cov[singular] += diagonal_matrix(_FLOOR * floor)
                check_spread(sets, index[singular], samples, cov[singular], True)
            else:
                check_spread(sets, index, samples, cov, False)
            points[index] = join(mean + scale * shift, cov)
        self._warn(sets, added, converged)
        result = super().transform(to_backend(points))
        if sets.keys is not None and isinstance(result, pd.DataFrame):
            result.index = pd.Index(sets.keys) if isinstance(sets.keys, list) else sets.keys
        return result

    def _warn(self, sets: Sets, added: Array, converged: Array) -> None:
        for k in np.flatnonzero(~converged)[:1]:
            warn(
                f"The estimate of set {k} of X did not converge ({(~converged).sum()} such in "
                "all), since so many of its values are missing. Drop the sparsest variables.",
                ConvergenceWarning,
            )
        ratio = added / self.variances_ * self._varying
        if not self.standardize and ratio.max() > _SWAMPING:
            warn(
                f"The regularisation swamps {named(int(ratio.argmax()), sets.columns)}: it adds "
                f"{ratio.max():.2g} times its variance. Set standardize=True, which regularises "
                "each variable in its own scale.",
                UserWarning,
            )


def _check_keys(name: str, value: Any, sets: Sets) -> None:
    """Warn if a series has the keys of the sets for its index, but in another order."""
    if sets.keys is not None and isinstance(value, pd.Series | pd.DataFrame):
        labels, keys = list(value.index), list(sets.keys)
        if labels != keys and set(labels) == set(keys):
            warn_of_positions(name, labels, "the sets of X", keys)
