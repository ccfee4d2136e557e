"""Geodesic regression."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend, to_numpy
from .._batch.blocks import Block, run_blocks
from .._batch.call import Batch
from .._batch.operands import Points
from .._errors import check_integer, check_positive
from .._geometry.covectors import exp_adjoint, gradient_of, lower
from .._geometry.exponential import end_velocity, flow
from .._geometry.frame import push
from .._geometry.layout import Array, from_coordinates, origin_inner, to_coordinates
from .._operations import logarithm, motion
from .._operations.pairs import cholesky_velocity
from .._solvers.solver import Solver
from ._base import SpaceEstimator, finite_vector, normalised_weights
from ._descent import Pose, descend
from ._mean import FisherMean
from ._tangent_space import coordinates_at

# Following a geodesic for longer than this can lose more than half of the digits.
_MAX_INTERCEPT_DISTANCE = 15.0


class FisherRegression(RegressorMixin, SpaceEstimator):
    """The geodesic with the least weighted sum of squared distances to timed Gaussians.

    It has the interface of geomstats' ``GeodesicRegression``. It starts from a linear
    fit in the tangent space at the mean, and follows exact gradients in an orthonormal
    frame, so the units of the times and of the variables do not matter.

    Parameters
    ----------
    space : GeneralNormalDistributions
        Equipped with `MVNFisherMetric`, as `MultivariateNormals` is.
    center_X : bool
        Whether the intercept belongs to the mean time, or to time 0.
    tol : float
        Stop at this norm of the gradient of half the mean squared distance, with the
        times standardised.
    max_iter : int
        The most steps. Stopping short of `tol` gives a ``ConvergenceWarning``.

    Attributes
    ----------
    intercept_ : array, shape=[d + d²]
        The point at time `mean_`.
    coef_ : array, shape=[d + d²]
        The velocity there, in the units of the times.
    mean_ : float
        The mean of the times, or 0 without `center_X`.
    converged_ : bool
    gradient_norm_ : float
    n_iter_ : int
    """

    def __init__(
        self, space: Any, *, center_X: bool = True, tol: float = 1e-8, max_iter: int = 1000
    ) -> None:
        self.space = space
        self.center_X = center_X
        self.tol = tol
        self.max_iter = max_iter

    def fit(self, X: Any, y: Any, weights: Any = None) -> Self:
        """Fit the geodesic.

        Parameters
        ----------
        X : array-like, shape=[n] or [n, 1]
            The times.
        y : array-like, shape=[n, d + d²]
        weights : array-like, shape=[n], optional

        Returns
        -------
        self
        """
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        points = self._points("y", y)
        times, shares = (
            finite_vector("X", X, points.size),
            normalised_weights(weights, points.size, "weights"),
        )
        if np.ptp(times[shares > 0]) == 0:
            raise ValueError(
                "X holds only one time with any weight. Pass two or more, or use FisherMean."
            )
        origin = float(times.mean()) if self.center_X else 0.0
        centre = shares @ times
        scale = np.sqrt(shares @ (times - centre) ** 2)
        # A point without weight must not decide whether a geodesic is representable.
        standard = np.where(shares > 0, (times - centre) / scale, 0.0)

        loss = _Loss(self._solver(), points, standard, shares)
        descent = descend(
            loss, self._start(loss, points, standard, shares), self.tol, self.max_iter
        )
        loss.batch.doubts.warn()
        self.intercept_, self.coef_ = map(
            to_backend, _state_at(descent.pose, (origin - centre) / scale, scale)
        )
        self.mean_ = origin
        self._report(descent, self.tol, self.max_iter)
        return self

    def _start(self, loss: "_Loss", points: Points, times: Array, shares: Array) -> Pose:
        mean = (
            FisherMean(self.space, tol=max(self.tol, 1e-6))
            .fit(points.array, weights=shares)
            .estimate_
        )
        slope = (shares * times) @ coordinates_at(self._solver(), points, to_numpy(mean))
        pose = Pose.at(to_numpy(mean), slope)
        return pose if np.isfinite(loss(pose)[0]) else pose._replace(velocity=np.zeros_like(slope))

    def predict(self, X: Any) -> Any:
        """Return the points of the geodesic.

        Parameters
        ----------
        X : array-like, shape=[n] or [n, 1]
            The times.

        Returns
        -------
        points : array, shape=[n, d + d²]
        """
        check_is_fitted(self)
        steps = (finite_vector("X", X, None) - self.mean_)[:, None] * to_numpy(self.coef_)
        return to_backend(motion.exp(self.space.sample_dim, steps, to_numpy(self.intercept_)))

    def score(self, X: Any, y: Any, weights: Any = None) -> float:
        """Return R²: one less the ratio of the squared residuals to the Fréchet variance.

        Parameters
        ----------
        X : array-like, shape=[n] or [n, 1]
        y : array-like, shape=[n, d + d²]
        weights : array-like, shape=[n], optional

        Returns
        -------
        score : float
            As in geomstats, it is 0 where the points do not vary.
        """
        points = self._points("y", y)
        predicted = to_numpy(self.predict(finite_vector("X", X, points.size)))
        shares = normalised_weights(weights, points.size, "weights")
        counted = points.array[shares > 0]
        if (counted == counted[0]).all():
            return 0.0
        squares = logarithm.squared_dist(self._solver(), points.d, predicted[shares > 0], counted)
        variance = FisherMean(self.space).fit(points.array, weights=shares).variance_
        return float(1 - shares[shares > 0] @ squares / variance)


def _state_at(pose: Pose, time: float, scale: float) -> tuple[Array, Array]:
    """Return the point at a standardised time, and the velocity there in the user's units."""
    d = pose.mean.size
    velocity, frame = from_coordinates(pose.velocity, d)[None], pose.frame[None]
    with np.errstate(all="ignore"):
        if time != 0:
            geodesic = flow(time * velocity)
            pose = pose._replace(
                mean=pose.mean + pose.frame @ geodesic.mean[0], frame=pose.frame @ geodesic.root[0]
            )
            velocity, frame = end_velocity(geodesic, time * velocity) / time, pose.frame[None]
        point = pose.factored()
    if (
        np.isnan(point.condition[0])
        or abs(time) * np.linalg.norm(pose.velocity) > _MAX_INTERCEPT_DISTANCE
    ):
        raise ValueError(
            "X is so far from the intercept's time that float64 cannot carry the geodesic there "
            "and back. Use center_X=True, and leave out distant times that have no weight."
        )
    return point.point[0], push(frame, velocity)[0] / scale


class _Loss:
    """Half the mean squared distance from a geodesic to timed points."""

    def __init__(self, solver: Solver, points: Points, times: Array, shares: Array) -> None:
        self._solver, self._points, self._times, self._shares = solver, points, times, shares
        self.batch = Batch(points)

    def __call__(self, pose: Pose) -> tuple[float, Array]:
        d, base = self.batch.d, pose.factored()
        velocity = from_coordinates(pose.velocity, d)
        terms = np.full((self.batch.size, 1 + 2 * pose.velocity.size), np.inf)

        def work(block: Block) -> None:
            times, kernels = self._times[block.rows, None], block.kernels
            fitted = kernels.factor(
                kernels.exponential(base.point, pose.frame[None], times * velocity)
            )
            if np.isnan(fitted.condition).any():
                return
            residual = cholesky_velocity(
                self._solver, fitted, self._points.factored(block), block, self.batch.doubts
            )
            force = push((fitted.inverse_root @ pose.frame).mT, -lower(residual))
            of_velocity, of_pose, _ = exp_adjoint(times * velocity, force)
            of_pose[:, :d] = force[:, :d]
            terms[block.rows] = np.column_stack(
                [
                    0.5 * origin_inner(residual, residual),
                    to_coordinates(gradient_of(of_pose)),
                    to_coordinates(gradient_of(times * of_velocity)),
                ]
            )

        self.batch.doubts.found.clear()
        if not np.isnan(base.condition[0]):
            run_blocks(self.batch.shape, d, work, 2 * self._solver._weight)
        if not np.isfinite(terms).all():
            return np.inf, np.empty(0)
        total = self._shares @ terms
        return float(total[0]), total[1:]
