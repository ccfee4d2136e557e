"""What the estimators share: the space, the points, their labels, and pickling."""

import inspect
from typing import Any

import numpy as np
from geomstats.information_geometry.normal import GeneralNormalDistributions
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_numpy
from .._batch.arrays import real_array
from .._batch.labels import check_aligned, labels_of
from .._errors import warn
from .._geometry.layout import Array, sample_dim_of
from .._metric import MVNFisherMetric
from .._operations.point_set import PointSet
from .._public import PublicClass
from .._solvers.auto import AutoSolver
from .._solvers.solver import Solver
from .._space import MultivariateNormals
from ._descent import Descent


class Estimator(BaseEstimator, metaclass=PublicClass):
    """An estimator whose older pickles get the defaults of newer parameters."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {
            each.name: each.default for each in parameters if each.default is not each.empty
        }
        super().__setstate__(defaults | state)


class SpaceEstimator(Estimator):
    """An estimator of Gaussians, whose optional `space` has the Fisher-Rao metric."""

    space: Any
    _labels: list[Any] | None = None  # The columns of X in `fit`, if it was a data frame.

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        space = self.space
        # The stock space cannot be pickled; its subclass stands in for it.
        if type(space) is GeneralNormalDistributions and _has_fisher_metric(space):
            stand_in = MultivariateNormals(space.sample_dim, equip=False)
            state["space"] = stand_in.equip_with_metric(
                MVNFisherMetric, log_method=space.metric.log_method
            )
        return state

    def _solver(self) -> Solver:
        if self.space is None:
            return AutoSolver()
        if not _has_fisher_metric(self.space):
            raise ValueError(
                "space does not have the Fisher-Rao metric. Leave it out, pass "
                "MultivariateNormals(d), or call space.equip_with_metric(MVNFisherMetric)."
            )
        solver = self.space.metric._solver
        if not solver._exact:
            raise ValueError(
                f"space has an approximate log_method, with which {type(self).__name__} cannot "
                "converge. Use log_method='auto', or an estimator of geomstats."
            )
        return solver

    def _points(self, name: str, value: Any, d: int | None = None) -> PointSet:
        """Return one or more points, in as many variables as `d`, the space or their width says."""
        solver, array = self._solver(), real_array(name, to_numpy(value))
        if array.ndim != 2 or array.size == 0:
            raise ValueError(
                f"{name} has shape {array.shape}. Pass one or more points, in shape [n, d + d²]."
            )
        if d is None:
            d = (
                max(sample_dim_of(array.shape[1]), 1)
                if self.space is None
                else self.space.sample_dim
            )
        return PointSet(name, array, d, solver)

    def _training_points(self, X: Any) -> PointSet:
        points = self._points("X", X)
        self._note_features(X, points.d * (points.d + 1))
        return points

    def _new_points(self, X: Any) -> PointSet:
        """Return points like those of `fit`."""
        self._check_features(X)
        return self._points("X", X, sample_dim_of(self.n_features_in_))

    def _distances(self, X: Any, centres: str) -> Array:
        """Return the distances [n, k] from new points to the fitted attribute of that name."""
        points = self._new_points(X)
        table = points.table(to_numpy(getattr(self, centres)))
        points.warn()
        return table

    def _nearest_of(self, X: Any, centres: str) -> Array:
        """Return where in the fitted attribute of that name each new point's nearest is."""
        points = self._new_points(X)
        nearest = points.nearest(to_numpy(getattr(self, centres)))
        points.warn()
        return nearest

    def _note_features(self, X: Any, count: int) -> None:
        self.n_features_in_, self._labels = count, _columns(X)
        self.__dict__.pop("feature_names_in_", None)
        if self._labels and all(isinstance(label, str) for label in self._labels):
            self.feature_names_in_ = np.array(self._labels, dtype=object)

    def _check_features(self, X: Any) -> None:
        check_is_fitted(self)
        labels = labels_of(X) if self.n_features_in_ > 1 else _columns(X)
        check_aligned([("X in fit", self._labels), ("X", labels)])

    def _report(self, descent: Descent, tol: float, max_iter: int) -> None:
        """Record how the worst of some descents ended, and warn if it fell short."""
        norms = descent.slope.gradient_norm
        self.n_iter_, self.gradient_norm_ = int(descent.n_iter[norms.argmax()]), float(norms.max())
        self.converged_ = bool(self.gradient_norm_ <= tol)
        if not self.converged_:
            remedy = (
                "Raise max_iter."
                if self.n_iter_ >= max_iter
                else "Rounding allows no less: raise tol."
            )
            warn(
                f"{type(self).__name__} stopped at a gradient norm of {self.gradient_norm_:.2g}, "
                f"above tol = {tol:g}, after {self.n_iter_} iterations. {remedy}",
                ConvergenceWarning,
            )


def _has_fisher_metric(space: Any) -> bool:
    return isinstance(getattr(space, "metric", None), MVNFisherMetric)


def _columns(X: Any) -> list[Any] | None:
    return None if hasattr(X, "to_frame") else labels_of(X)


def checked_weights(n: int, sample_weight: Any, weights: Any = None) -> Array:
    """Return the weights [n] that came under either name, in an array of their own."""
    if weights is not None and sample_weight is not None:
        raise ValueError("weights is another name for sample_weight. Pass only one of them.")
    name, value = ("sample_weight", sample_weight) if weights is None else ("weights", weights)
    if value is None:
        return np.ones(n)
    array = real_array(name, to_numpy(value)).astype(float)
    if array.shape not in ((), (n,), (n, 1)) or array.size != n:
        raise ValueError(
            f"{name} has shape {array.shape}. Pass one number for each point: shape [{n}]."
        )
    vector = array.reshape(n)
    for k in np.flatnonzero(~((vector >= 0) & (vector < np.inf)))[:1]:
        raise ValueError(
            f"{name} at index {k} is {vector[k]}. Use finite weights that are not negative."
        )
    if not vector.any():
        raise ValueError(f"{name} holds all zero weights. Give some point a positive weight.")
    return vector


def shares_of(weights: Array) -> Array:
    """Return weights scaled to sum to 1, without overflow."""
    scaled = weights / weights.max()
    return scaled / scaled.sum()
