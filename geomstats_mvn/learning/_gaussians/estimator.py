"""From sets of samples to points."""

import numbers
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from ..._autodiff.backends import to_backend
from ..._errors import check_choice, check_flag, check_positive, warn
from ..._geometry.factor import factor
from ..._geometry.layout import Array, diagonal_matrix, join, outer
from ..._memory import allocate
from .._base import Estimator, checked_weights, shares_of
from . import faults
from .covariances import average_of_known, centred, estimate_moments
from .sets import Sets, Stack
from .variables import Variables
from .windows import warn_of_short_windows

# This share of each variable's variance is added where regularisation leaves a covariance singular.
# A choice: less would put such sets further from the others, and more would blur them.
_FLOOR = 1e-6
# Regularisation that adds this many times a variable's whole variance gets a warning. A choice:
# less would also warn of shrinkage among variables in like units.
_SWAMPING = 30.0


class _Output(TransformerMixin):
    """Puts points in the container that `set_output` asks for.

    scikit-learn does that by wrapping `transform`. Calling this wrapped one from within `Gaussians`
    lets it then give the data frame an index.
    """

    def transform(self, X: Any) -> Any:
        return X


class Gaussians(_Output, Estimator):
    """Fit one Gaussian to each set of samples.

    This is the usual first step of a pipeline: it turns trials, groups or windows of data
    into points. A point is the mean, followed by the covariance row by row.

    Parameters
    ----------
    shrinkage : None, "ledoit_wolf", "oas", float or estimator, default=None
        How to shrink each covariance towards a multiple of the identity: by one of the
        two rules, or by a fixed amount from 0 to 1. Or any covariance estimator of
        scikit-learn, such as ``MinCovDet()``, which then gives the mean too. It is fitted to
        each centred set, or to its complete samples if these number more than 2d.
    ridge : float, default=0.0
        A variance to add to the diagonal, after any shrinkage.
    standardize : bool, default=False
        Whether `shrinkage` and `ridge` act in each variable's own scale, `variances_`. The
        points stay in your units, and no distance between them depends on those. Without
        it, regularisation that swamps a variable gives a warning.
    channels_first : bool, default=False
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

    See Also
    --------
    geomstats_mvn.MultivariateNormals.point : Points from means and covariances that you have.
    from_mixture : Points from the components of a Gaussian mixture.
    TangentSpace : Features of points, for any estimator of scikit-learn.

    Notes
    -----
    For a set of n samples x, and the amount of shrinkage s::

        mean = sum(x) / n
        S    = sum((x - mean) (x - mean)ᵀ) / n
        cov  = (1 - s) S + (s trace(S) / d + ridge) I

    Samples with no value at all are dropped. Without `shrinkage` or `ridge`, a set with other
    missing values or with a singular covariance is an error.

    With either, every set gets a usable point. One with missing values (NaN) gets the
    maximum-likelihood estimate, by expectation maximisation, which is then regularised. That
    needs more than d complete samples; with fewer, the gaps are predicted as if each variance
    were larger by one sample's share. Where a covariance stays singular, as shrinkage leaves
    that of a constant set, 1e-6 of `variances_` is added to its diagonal. Only an infinite
    value, or a variable with no value at all in a set, is still an error.

    References
    ----------
    Ledoit and Wolf (2004), A well-conditioned estimator for large-dimensional covariance matrices.

    Chen, Wiesel, Eldar and Hero (2010), Shrinkage algorithms for MMSE covariance estimation.

    Dempster, Laird and Rubin (1977), Maximum likelihood from incomplete data via the EM algorithm.

    Examples
    --------
    One Gaussian for each species of iris, in the length and the width of its petals:

    >>> from sklearn.datasets import load_iris
    >>> from geomstats_mvn.learning import Gaussians
    >>> iris = load_iris(as_frame=True).frame
    >>> iris.columns = ["sepal_length", "sepal_width", "length", "width", "species"]
    >>> groups = iris.groupby("species")[["length", "width"]]
    >>> points = Gaussians().set_output(transform="pandas").fit_transform(groups)
    >>> points.shape
    (3, 6)
    >>> points[["mean_length", "mean_width", "cov_length_width"]].round(3)
             mean_length  mean_width  cov_length_width
    species
    0              1.462       0.246             0.006
    1              4.260       1.326             0.072
    2              5.552       2.026             0.048

    A set with a constant variable needs a ridge:

    >>> samples = [[1.0, 5.0], [3.0, 5.0]]
    >>> Gaussians(ridge=0.5).fit_transform([samples]).tolist()
    [[2.0, 5.0, 1.5, 0.0, 0.0, 0.5]]
    """

    # `fit` sets these. The values here serve the pickles that were stored without them.
    _varying: Any = True  # For each variable, whether it was not constant.
    _names_from_dataframe = True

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"_framed": "_names_from_dataframe"}
        super().__setstate__({renamed.get(name, name): value for name, value in state.items()})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.shrinkage not in (None, 0) or self.ridge != 0
        return tags

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Learn the variables' names and overall variances.

        Parameters
        ----------
        X : array-like, shape=[n_sets, n_samples, d], or a collection of sets
            A list, an iterator or a dict may hold arrays or data frames of shape
            [n_samples, d], with differing numbers of samples. A groupby of pandas, polars
            or xarray gives its groups, without the grouping columns, ``dataframe.rolling(n)``
            its windows, and MNE's ``Epochs`` its epochs. Named variables are matched by name.
        y : array-like, shape=[n_sets], optional
            Not used, except to warn if its index has the keys of the sets in another order.
        sample_weight : array-like, shape=[n_sets], optional
            The weight of each set's samples in `variances_`.

        Returns
        -------
        self
        """
        return self._fit(self._read(X, Variables()), y, sample_weight)

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Learn the variables and return the Gaussians, reading X once.

        Parameters
        ----------
        X : array-like, shape=[n_sets, n_samples, d], or a collection of sets
            As for `fit`.
        y : array-like, shape=[n_sets], optional
            As for `fit`.
        **fit_params
            The `sample_weight` of `fit`.

        Returns
        -------
        points : array, shape=[n_sets, d + d²]
        """
        sets = self._read(X, Variables())
        return self._fit(sets, y, **fit_params)._transform(sets)

    def transform(self, X: Any) -> Any:
        """Return the Gaussians of some sets.

        Parameters
        ----------
        X : array-like, shape=[n_sets, n_samples, d], or a collection of sets
            As for `fit`.

        Returns
        -------
        points : array, shape=[n_sets, d + d²]
            Under ``set_output(transform="pandas")``, the keys of the sets are the index.

        Warns
        -----
        UserWarning
            For windows of pandas with fewer values than their ``min_periods``. Each still
            gets a point, where pandas gives NaN.
        """
        check_is_fitted(self)
        variables = Variables(self.columns_, from_dataframe=self._names_from_dataframe)
        return self._transform(self._read(X, variables))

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
            given = list(input_features)
            must_match = self.columns_ is not None and self._names_from_dataframe
            if len(given) != len(names) or (must_match and given != names):
                raise ValueError(
                    f"input_features is {input_features!r}. Name the variables {names}."
                )
            names = given
        entries = [f"mean_{i}" for i in names] + [f"cov_{i}_{j}" for i in names for j in names]
        return np.array(entries, dtype=object)

    @property
    def _regularised(self) -> bool:
        return bool(self.ridge > 0 or self.shrinkage not in (None, 0))

    def _read(self, X: Any, variables: Variables) -> Sets:
        """Check the parameters, and return the sets of X."""
        check_positive("ridge", self.ridge, or_zero=True)
        check_flag("standardize", self.standardize)
        check_flag("channels_first", self.channels_first)
        _check_shrinkage(self.shrinkage)
        sets = Sets(X, variables, channels_first=self.channels_first)
        faults.check_not_empty(sets)
        faults.warn_if_covariances(sets)
        return sets

    def _fit(self, sets: Sets, y: Any, sample_weight: Any = None) -> Self:
        if len(sets) == 0:
            raise ValueError("X holds no sets. Pass at least one.")
        d = int(sets.n_variables[0])
        shares = shares_of(checked_weights(len(sets), sample_weight))
        faults.check_variable_count(sets, d)
        faults.warn_if_misaligned(sets, "y", y)
        faults.warn_if_misaligned(sets, "sample_weight", sample_weight)

        counts, means, variances = np.empty((3, len(sets), d))
        for stack in sets.stacks():
            faults.check_values(sets, stack, allow_missing=self._regularised)
            means[stack.positions], deviations = centred(stack.samples.astype(float))
            counts[stack.positions] = (~np.isnan(stack.samples)).sum(axis=1)
            variances[stack.positions] = average_of_known(deviations**2)
        if self._regularised:  # Otherwise `transform` refuses such sets.
            faults.warn_if_transposed(sets)
            faults.warn_of_key_variables(sets, np.flatnonzero(~variances.any(axis=0)))

        # The variance within the sets plus that between them. Measuring from the mean of one set
        # makes it exactly zero for a constant variable.
        weights = counts * shares[:, None]
        reference = means[shares.argmax()]
        offsets = means - reference
        offsets -= np.average(offsets, axis=0, weights=weights)
        pooled = np.average(variances + offsets**2, axis=0, weights=weights)

        self.n_features_in_ = d
        self.columns_ = sets.variables.labels
        self._names_from_dataframe = sets.variables.from_dataframe
        self._varying = pooled > 0
        self.variances_ = self._without_zeros(pooled, reference)
        return self

    def _without_zeros(self, variances: Array, values: Array) -> Array:
        """Give each constant variable a scale: the square of its value, or that of the others."""
        if self.standardize or not variances.any():
            variances = np.where(variances > 0, variances, values**2)
        positive = variances > 0
        typical = np.exp(np.log(variances[positive]).mean()) if positive.any() else 1.0
        return np.where(positive, variances, typical)

    def _transform(self, sets: Sets) -> Any:
        d = self.n_features_in_
        faults.check_variable_count(sets, d)
        if len(sets) > 0 and faults.look_transposed(sets) and not self._regularised:
            # Say so now, or else the error would be that the points do not fit in memory.
            faults.check_length(sets, next(sets.stacks()))

        points = allocate((len(sets), d + d * d))
        converged = np.empty(len(sets), dtype=bool)
        added_variances = np.zeros(d)  # By regularisation, on average over the sets.
        scale = np.sqrt(self.variances_) if self.standardize else np.ones(d)
        for stack in sets.stacks():
            faults.check_values(sets, stack, allow_missing=self._regularised)
            if not self._regularised:
                faults.check_length(sets, stack)

            averages, deviations = centred(stack.samples.astype(float))
            moments = estimate_moments(deviations / scale, self.shrinkage)
            cov = moments.cov
            cov += self.ridge * np.eye(d)
            added = np.diagonal(cov, axis1=1, axis2=2) - moments.unshrunk_variances
            added_variances += added.sum(axis=0) / len(sets)
            cov *= outer(scale, scale)

            if self._regularised:
                self._add_floor(sets, stack, averages, cov)
            else:
                faults.check_spread(sets, stack, cov, regularised=False)
            points[stack.positions] = join(averages + scale * moments.mean, cov)
            converged[stack.positions] = moments.converged

        warn_of_short_windows(sets)
        _warn_if_unconverged(converged)
        self._warn_if_swamped(sets, added_variances)
        result = super().transform(to_backend(points))
        if sets.keys is not None and isinstance(result, pd.DataFrame):
            result.index = pd.Index(sets.keys) if isinstance(sets.keys, list) else sets.keys
        return result

    def _add_floor(self, sets: Sets, stack: Stack, mean: Array, cov: Array) -> None:
        """Add a little variance, in place, to the covariances that are still singular."""
        singular = np.isnan(factor(join(mean, cov)).condition)
        variances = np.maximum(self.variances_, np.diagonal(cov[singular], axis1=1, axis2=2))
        cov[singular] += diagonal_matrix(_FLOOR * variances)
        floored = Stack(stack.positions[singular], stack.samples[singular])
        faults.check_spread(sets, floored, cov[singular], regularised=True)

    def _warn_if_swamped(self, sets: Sets, added_variances: Array) -> None:
        if self.standardize:
            return
        ratios = np.where(self._varying, added_variances / self.variances_, 0.0)
        worst = int(ratios.argmax())
        if ratios[worst] > _SWAMPING:
            warn(
                f"The regularisation swamps {sets.variables.name_of(worst)}: it adds "
                f"{ratios[worst]:.2g} times its variance. Set standardize=True, which regularises "
                "each variable in its own scale.",
                UserWarning,
            )


def _check_shrinkage(shrinkage: Any) -> None:
    if shrinkage is None or hasattr(shrinkage, "fit"):
        return
    is_number = isinstance(shrinkage, numbers.Real) and not isinstance(shrinkage, bool)
    if is_number and 0 <= float(shrinkage) <= 1:
        return
    other = ", None, a number from 0 to 1, or a covariance estimator"
    check_choice("shrinkage", shrinkage, ["ledoit_wolf", "oas"], other)


def _warn_if_unconverged(converged: Array) -> None:
    unconverged = np.flatnonzero(~converged)
    if unconverged.size:
        warn(
            f"The estimate of set {unconverged[0]} of X did not converge ({unconverged.size} such "
            "in all), since so many of its values are missing. Drop the sparsest variables.",
            ConvergenceWarning,
        )
