"""Geodesic regression."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils.validation import check_is_fitted

from ..._autodiff.backends import to_backend, to_numpy
from ..._batch.containers import Labels, check_same
from ..._errors import check_integer, check_positive, refuse_text, warn
from ..._geometry.layout import Array, sample_dim_of
from ..._operations.motion import exp
from ..._operations.point_set import PointSet
from .._base import SpaceEstimator, checked_weights, feature_labels, shares_of
from .._mean.inner import inner_mean
from .covariates import lone_name, read_covariates
from .fit import coefficients_of, fit_pose, slid_along_geodesic
from .times import NUMBERS, Unit
from .whitening import whitening_matrix

# An intercept this many standard deviations from the covariates is blamed for a slow fit. A choice,
# which only picks the advice.
_FAR_OFFSET = 3.0


class FisherRegression(RegressorMixin, SpaceEstimator):
    """Least-squares regression of Gaussians on covariates, along geodesics.

    With one covariate, such as time, the model is a geodesic, and the interface is that of
    geomstats' ``GeodesicRegression``. The units of the covariates and of the variables do not
    matter, nor does a shift of all the means.

    Dates count in days, from the midnight before the earliest in `fit`, and durations in
    days too. Times with a zone are converted to UTC. Periods count in their own frequency,
    from the earliest.

    Parameters
    ----------
    space : GeneralNormalDistributions, optional
        A space equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the
        width of the points gives d, and the solver is the default.
    center_X : bool, default=True
        Whether the intercept belongs to the mean of the covariates, or to zero. With several
        covariates that changes the model, which holds only the geodesics through its intercept.
        The fit then slows down, and can fail, where zero lies far outside the covariates.
    tol : float, default=1e-8
        Stop at this norm of the gradient of half the mean squared distance, with the
        covariates whitened.
    max_iter : int, default=1000
        The most steps. Stopping short of `tol` gives a ``ConvergenceWarning``.

    Attributes
    ----------
    intercept_ : array, shape=[d + d²]
        The point at `mean_`.
    coef_ : array, shape=[d + d²], or [p, d + d²] for p > 1 covariates
        The velocities there, in the units of the covariates.
    mean_ : float, or array of shape=[p]
        The mean of the covariates, weighted if there are several, or 0 without `center_X`.
    converged_ : bool
        Whether `gradient_norm_` is within `tol`.
    gradient_norm_ : float
        The norm of the gradient where the descent ended, before the model was rounded.
    n_iter_ : int
        The number of steps taken.
    n_features_in_ : int
        The number p of covariates.
    feature_names_in_ : numpy array of str, shape=[p]
        The names of the columns of X in `fit`, if they were all strings.

    See Also
    --------
    FisherMean : The model without covariates.
    geomstats_mvn.plotting.plot_regression : A picture of a fit on one covariate.

    Notes
    -----
    For covariates x, with the metric's exponential::

        predict(x) = exp(Σⱼ (xⱼ - mean_ⱼ) coef_ⱼ, intercept_).

    The fit finds a local minimum of Σ wᵢ dist(predict(xᵢ), yᵢ)². It starts from the linear
    regression in the tangent space at the Fréchet mean, and takes quasi-Newton steps (L-BFGS)
    with exact gradients.

    References
    ----------
    Fletcher (2013), Geodesic regression and the theory of least squares on Riemannian
    manifolds.

    Examples
    --------
    A variance that halves each week goes on halving, and never becomes negative.

    >>> import numpy as np
    >>> from geomstats_mvn.learning import FisherRegression
    >>> days = np.array(["2024-03-01", "2024-03-08", "2024-03-15"], dtype="datetime64[D]")
    >>> points = [[5.0, 8.0], [5.0, 4.0], [5.0, 2.0]]  # [mean, variance]
    >>> model = FisherRegression().fit(days, points)
    >>> model.predict([np.datetime64("2024-03-29")]).round(3)
    array([[5. , 0.5]])
    """

    # The fields of each covariate's `Unit`, as plain tuples, so that pickles name no private class.
    _units: list[tuple[Any, ...]]
    # The name of a lone covariate. It may have been that of a series, which has no columns.
    _lone_name: Labels | None = None
    # The labels of the columns of y.
    _target_labels: Labels | None = None

    def __init__(
        self, space: Any = None, *, center_X: bool = True, tol: float = 1e-8, max_iter: int = 1000
    ) -> None:
        self.space = space
        self.center_X = center_X
        self.tol = tol
        self.max_iter = max_iter

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "coef_" in state:  # The oldest pickles always had one covariate, of numbers.
            state = {"n_features_in_": 1, "_units": [tuple(NUMBERS)]} | state
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags

    def fit(self, X: Any, y: Any, weights: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, shape=[n] or [n, p]
            The covariates: numbers, dates, durations or pandas periods.
        y : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.
        weights : array-like, shape=[n], optional
            geomstats' name for `sample_weight`. Pass only one of the two.
        sample_weight : array-like, shape=[n], optional
            The weight of each point, by default 1. None may be negative, and any sum will do.

        Returns
        -------
        self : FisherRegression
            The fitted estimator.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherRegression
        >>> points = [[5.0, 1.0], [5.0, 2.0], [5.0, 4.0]]  # [mean, variance]
        >>> model = FisherRegression().fit([2020, 2021, 2022], points)
        >>> model.mean_, model.intercept_.round(3)
        (2021.0, array([5., 2.]))
        """
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        refuse_text(center_X=self.center_X)
        if y is None:
            raise ValueError("FisherRegression requires y to be passed, but the target y is None.")
        points = self._read_points("y", y)
        covariates = read_covariates(X)
        values = covariates.values
        n, p = values.shape
        _check_sample_counts(n, points)
        shares = shares_of(checked_weights(n, sample_weight, weights))
        whitening = whitening_matrix(covariates, shares)

        # One geodesic can be fitted about any of its points, and the weighted mean of the times
        # suits best. With several covariates, the intercept's place is a part of the model.
        intercept_at = self._intercept_covariates(values, shares)
        fitted_at = shares @ values if p == 1 else intercept_at
        design = np.where(shares[:, None] > 0, values - fitted_at, 0.0) @ whitening
        descent = fit_pose(points, design, shares, self.tol, self.max_iter)
        points.warn()
        pose = descent.pose
        if p == 1:
            pose = slid_along_geodesic(pose, ((intercept_at - fitted_at) @ whitening).item())
        intercept, whitened_slopes = coefficients_of(pose)
        slopes = whitening @ whitened_slopes

        self.intercept_ = to_backend(intercept)
        self.coef_ = to_backend(slopes[0] if p == 1 else slopes)
        self.mean_ = intercept_at.item() if p == 1 else intercept_at
        self._units = [tuple(unit) for unit in covariates.units]
        self._lone_name = lone_name(X)
        self._target_labels = feature_labels(y)
        self._note_features(X, p)
        remedy = _far_intercept_advice(shares @ design)
        self._note_convergence(descent.worst_ending(), self.tol, self.max_iter, remedy)
        return self

    def _intercept_covariates(self, values: Array, shares: Array) -> Array:
        """Return the covariates [p] to which the intercept belongs."""
        p = values.shape[1]
        if not self.center_X:
            return np.zeros(p)
        if p == 1:
            return values.mean(axis=0)  # Unweighted, as in geomstats
        return shares @ values

    def predict(self, X: Any) -> Any:
        """Return the model's points.

        Parameters
        ----------
        X : array-like, shape=[n] or [n, p]
            Covariates of the kinds that `fit` saw.

        Returns
        -------
        points : array, shape=[n, d + d²]
            The Gaussian that the model gives for each sample.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherRegression
        >>> points = [[5.0, 1.0], [5.0, 2.0], [5.0, 4.0]]  # [mean, variance]
        >>> model = FisherRegression().fit([2020, 2021, 2022], points)
        >>> model.predict([2019, 2023]).round(3)
        array([[5. , 0.5],
               [5. , 8. ]])
        """
        return to_backend(self._predict(self._covariates(X)))

    def _covariates(self, X: Any) -> Array:
        """Return new covariates [n, p] as numbers."""
        check_is_fitted(self)
        name = lone_name(X)
        fitted_name = self._lone_name or self._labels  # Older pickles have only the labels.
        if name and fitted_name and self.n_features_in_ == 1:
            # A series and a dataframe of one column may stand for each other.
            check_same("X", name, "X in fit", fitted_name)
        else:
            self._check_features(X)
        return read_covariates(X, [Unit(*fields) for fields in self._units]).values

    def _predict(self, values: Array) -> Array:
        intercept = to_numpy(self.intercept_)
        slopes = np.atleast_2d(to_numpy(self.coef_))
        return exp(sample_dim_of(len(intercept)), (values - self.mean_) @ slopes, intercept)

    def score(self, X: Any, y: Any, weights: Any = None, sample_weight: Any = None) -> float:
        """Return R²: one less the ratio of the squared residuals to the Fréchet variance.

        Parameters
        ----------
        X : array-like, shape=[n] or [n, p]
            Covariates of the kinds that `fit` saw.
        y : array-like, shape=[n, d + d²]
            The observed Gaussians.
        weights : array-like, shape=[n], optional
            geomstats' name for `sample_weight`. Pass only one of the two.
        sample_weight : array-like, shape=[n], optional
            The weight of each point, by default 1. None may be negative, and any sum will do.

        Returns
        -------
        score : float
            It is 1 for a perfect fit, and 0 for one no better than the Fréchet mean of y.
            As in geomstats, it is 0 where the points do not vary. As in scikit-learn, it is NaN
            for one sample, with an ``UndefinedMetricWarning``.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherRegression
        >>> points = [[5.0, 1.0], [5.0, 2.0], [5.0, 4.0]]  # [mean, variance]
        >>> model = FisherRegression().fit([2020, 2021, 2022], points)
        >>> round(model.score([2023, 2024], [[5.0, 8.0], [5.0, 32.0]]), 3)
        0.5
        """
        predicted = self._predict(self._covariates(X))
        check_same("y", feature_labels(y), "y in fit", self._target_labels)
        points = self._read_points("y", y, sample_dim_of(predicted.shape[1]))
        shares = shares_of(checked_weights(points.size, sample_weight, weights))
        _check_sample_counts(len(predicted), points)

        rows = np.flatnonzero(shares)
        if len(rows) < 2:
            warn(
                "R² is not defined for one sample. Use larger folds, or score the distances "
                "from cross_val_predict.",
                UndefinedMetricWarning,
            )
            return np.nan
        observed = points[rows]
        if (observed == observed[0]).all():
            return 0.0
        if np.isinf(predicted[rows]).any():  # Float64 could not hold a prediction.
            return -np.inf
        residuals = points.distances(rows, predicted[rows], np.arange(len(rows)))
        points.warn()
        variance = inner_mean(points, shares, f"{type(self).__name__}.score").variance
        return float(1 - shares[rows] @ residuals**2 / variance)


def _far_intercept_advice(design_mean: Array) -> str:
    """Return what to do if a fit falls short with its intercept outside the data, or else ""."""
    offset = float(np.linalg.norm(design_mean))
    if offset <= _FAR_OFFSET:
        return ""
    return (
        f"The intercept lies at X = 0, {offset:.3g} standard deviations from the mean of X, and "
        "a geodesic magnifies errors exponentially. Use center_X=True, or subtract a typical "
        "value from each column of X."
    )


def _check_sample_counts(n_samples: int, points: PointSet) -> None:
    if n_samples != points.size:
        raise ValueError(
            f"X has {n_samples} samples, and y has {points.size}. Pass one for each point."
        )
