"""Geodesic regression."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils.validation import check_is_fitted

from ..._autodiff.backends import to_backend, to_numpy
from ..._batch.containers import Labels, check_same
from ..._errors import check_integer, check_positive, warn
from ..._geometry.exponential import end_velocity, flow
from ..._geometry.frame import push
from ..._geometry.layout import Array, apply, from_coordinates, sample_dim_of, to_coordinates
from ..._operations.motion import exp
from ..._operations.point_set import PointSet, factored
from .._base import SpaceEstimator, checked_weights, feature_labels, shares_of
from .._descent import Descent, Pose, Slope, descend
from .._mean.estimator import FisherMean
from .._mean.variance import find_means
from .covariates import NUMBERS, Unit, lone_name, read_covariates, whitening
from .misfit import misfit

# Following a geodesic for longer than this can lose more than half of the digits.
_MAX_INTERCEPT_DISTANCE = 15.0
_TOO_FAR = (
    "X is so far from the intercept's time that float64 cannot carry the geodesic there and "
    "back. Use center_X=True, and leave out distant times that have no weight."
)
# The mean is only a start.
_START_TOL, _START_ITER = 1e-4, 200


class FisherRegression(RegressorMixin, SpaceEstimator):
    """The model exp(intercept, Σ (xⱼ - meanⱼ) coefⱼ) with the least sum of squared distances.

    With one covariate, such as time, this is a geodesic, and the interface is that of
    geomstats' ``GeodesicRegression``. The fit starts from a linear one in the tangent space
    at the mean, and follows exact gradients in an orthonormal frame, so the units of the
    covariates and of the variables do not matter.

    Dates count in days, from the midnight before the earliest in `fit`, and durations in
    days too. Times with a zone are converted to UTC. Periods count in their own frequency,
    from the earliest.

    Parameters
    ----------
    space : GeneralNormalDistributions, optional
        Equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the width
        of the points gives d, and the solver is the default.
    center_X : bool
        Whether the intercept belongs to the mean of the covariates, or to zero. With several
        covariates that changes the model, which holds only the geodesics through its intercept.
    tol : float
        Stop at this norm of the gradient of half the mean squared distance, with the
        covariates whitened.
    max_iter : int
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
    gradient_norm_ : float
    n_iter_ : int
    """

    _units: list[Unit]
    # The name of a lone covariate, which may have been a series, and the labels of y's columns.
    _lone_name: Labels | None = None
    _target_labels: Labels | None = None

    def __init__(
        self, space: Any = None, *, center_X: bool = True, tol: float = 1e-8, max_iter: int = 1000
    ) -> None:
        self.space = space
        self.center_X = center_X
        self.tol = tol
        self.max_iter = max_iter

    def __setstate__(self, state: dict[str, Any]) -> None:
        one_covariate = {"n_features_in_": 1, "_units": [NUMBERS]} if "coef_" in state else {}
        super().__setstate__(one_covariate | state)
        if "_units" in state:
            self._units = [(*unit, None)[:3] for unit in self._units]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags

    def fit(self, X: Any, y: Any, weights: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like, shape=[n] or [n, p]
            The covariates: numbers, dates, durations or pandas periods.
        y : array-like, shape=[n, d + d²]
        weights, sample_weight : array-like, shape=[n], optional
            Two names for one argument.

        Returns
        -------
        self
        """
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        if y is None:
            raise ValueError("FisherRegression requires y to be passed, but the target y is None.")
        points, covariates = self._points("y", y), read_covariates(X)
        values = _matching(covariates.values, points)
        shares = shares_of(checked_weights(points.size, sample_weight, weights))
        whiten = whitening(covariates, shares)
        centre = shares @ values
        several = values.shape[1] > 1
        origin = (centre if several else values.mean(axis=0)) if self.center_X else 0 * centre
        # One geodesic can be fitted about any of its points, and the centre suits best.
        anchor = origin if several else centre
        design = np.where(shares[:, None] > 0, values - anchor, 0.0) @ whiten
        descent = _fit_model(points, design, shares, self.tol, self.max_iter)
        points.warn()
        pose = descent.pose
        slopes = from_coordinates(descent.pose.velocity.reshape(len(centre), -1), points.d)
        if time := float((origin - anchor) @ whiten[:, 0]):
            pose, slopes = _advanced(pose, slopes, time)
        intercept = pose.points()[0]
        if np.isnan(factored(intercept[None]).condition[0]):
            raise ValueError(_TOO_FAR)
        coef = whiten @ push(pose.frame, slopes)
        self.intercept_ = to_backend(intercept)
        self.coef_ = to_backend(coef if several else coef[0])
        self.mean_, self._units = origin if several else float(origin[0]), covariates.units
        self._note_features(X, len(centre))
        self._lone_name, self._target_labels = lone_name(X), feature_labels(y)
        self._report(descent, self.tol, self.max_iter)
        return self

    def predict(self, X: Any) -> Any:
        """Return the model's points.

        Parameters
        ----------
        X : array-like, shape=[n] or [n, p]
            Covariates of the kinds that `fit` saw.

        Returns
        -------
        points : array, shape=[n, d + d²]
        """
        return to_backend(self._predict(self._covariates(X)))

    def _covariates(self, X: Any) -> Array:
        """Return new covariates [n, p] as numbers."""
        check_is_fitted(self)
        name, fitted = lone_name(X), self._lone_name or self._labels
        if name and fitted and self.n_features_in_ == 1:
            check_same("X", name, "X in fit", fitted)
        else:
            self._check_features(X)
        return read_covariates(X, self._units).values

    def _predict(self, values: Array) -> Array:
        intercept, coef = to_numpy(self.intercept_), np.atleast_2d(to_numpy(self.coef_))
        return exp(sample_dim_of(len(intercept)), (values - self.mean_) @ coef, intercept)

    def score(self, X: Any, y: Any, weights: Any = None, sample_weight: Any = None) -> float:
        """Return R²: one less the ratio of the squared residuals to the Fréchet variance.

        Parameters
        ----------
        X : array-like, shape=[n] or [n, p]
        y : array-like, shape=[n, d + d²]
        weights, sample_weight : array-like, shape=[n], optional
            Two names for one argument.

        Returns
        -------
        score : float
            As in geomstats, it is 0 where the points do not vary. As in scikit-learn, it is NaN
            for one sample, with an ``UndefinedMetricWarning``.
        """
        predicted = self._predict(self._covariates(X))
        check_same("y", feature_labels(y), "y in fit", self._target_labels)
        points = self._points("y", y, sample_dim_of(predicted.shape[1]))
        shares = shares_of(checked_weights(points.size, sample_weight, weights))
        rows, predicted = np.flatnonzero(shares), _matching(predicted, points)
        if len(rows) < 2:
            warn(
                "R² is not defined for one sample. Use larger folds, or score the distances "
                "from cross_val_predict.",
                UndefinedMetricWarning,
            )
            return np.nan
        counted = points[rows]
        if (counted == counted[0]).all():
            return 0.0
        if np.isinf(predicted[rows]).any():
            return -np.inf
        squares = points.distances(rows, predicted[rows], np.arange(len(rows))) ** 2
        points.warn()
        variance = FisherMean(self.space).fit(counted, sample_weight=shares[rows]).variance_
        return float(1 - shares[rows] @ squares / variance)


def _matching(rows: Array, points: PointSet) -> Array:
    if len(rows) != points.size:
        raise ValueError(
            f"X has {len(rows)} samples, and y has {points.size}. Pass one for each point."
        )
    return rows


def _fit_model(
    points: PointSet, design: Array, shares: Array, tol: float, max_iter: int
) -> Descent:
    """Fit an intercept, and a slope for each column of a design with unit covariance."""
    p, offset, rows = design.shape[1], shares @ design, np.flatnonzero(shares)
    # The inverse of the Hessian for a flat space, where the intercept and the slopes interact.
    link = np.c_[-offset, np.eye(p)]
    inverse = link.T @ link + np.diag(np.eye(p + 1)[0])

    def half_squares(index: Array, pose: Pose) -> Slope:
        base = factored(pose.points())
        found = np.full(1 + pose.velocity.size // p * (p + 1), np.inf)
        if not np.isnan(base.condition[0]):
            points.forget_doubts()
            found = misfit(
                points, base.point[0], pose.frame[0], design, pose.velocity.reshape(p, -1), shares
            )
        if not np.isfinite(found).all():
            found[0], found[1:] = np.inf, 0.0
        return Slope(found[:1], found[None, 1:])

    def soften(gradient: Array) -> Array:
        return (inverse @ gradient.reshape(p + 1, -1)).reshape(1, -1)

    groups = np.zeros(points.size, int)
    mean = find_means(points, groups, shares, _START_TOL, _START_ITER).pose.points()
    weighted = ((design - offset) * shares[:, None])[rows]
    parts = points.logarithms(rows, mean, groups[rows], lambda at, logs, _: weighted[at].T @ logs)
    slopes = to_coordinates(np.sum(parts, axis=0))
    if np.linalg.norm(offset @ slopes) > _MAX_INTERCEPT_DISTANCE:
        raise ValueError(_TOO_FAR)
    start = Pose.at(mean).moved(-offset[None] @ slopes)._replace(velocity=slopes.reshape(1, -1))
    descent = descend(half_squares, start, tol, max_iter, soften)
    if np.isfinite(descent.slope.loss[0]):
        return descent
    start = Pose.at(mean)._replace(velocity=np.zeros((1, slopes.size)))
    return descend(half_squares, start, tol, max_iter, soften)


def _advanced(pose: Pose, velocity: Array, time: float) -> tuple[Pose, Array]:
    """Return the pose further along one geodesic, and the velocity [1, d + d²] in its frame."""
    if abs(time) * np.linalg.norm(pose.velocity) > _MAX_INTERCEPT_DISTANCE:
        raise ValueError(_TOO_FAR)
    geodesic = flow(time * velocity)
    moved = pose._replace(
        mean=pose.mean + apply(pose.frame, geodesic.mean), frame=pose.frame @ geodesic.root
    )
    return moved, end_velocity(geodesic, time * velocity) / time
