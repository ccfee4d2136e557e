"""What the estimators share: the space, the points, their labels, and pickling."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from geomstats.information_geometry.normal import GeneralNormalDistributions
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from .._autodiff.backends import to_numpy
from .._batch.arrays import real_array
from .._batch.containers import Labels, check_same, labels_of
from .._errors import warn
from .._geometry.layout import Array, sample_dim_of
from .._metric import MVNFisherMetric
from .._operations.point_set import PointSet
from .._solvers.auto import AutoSolver
from .._solvers.solver import Solver
from .._space import MultivariateNormals
from ._descent import Descent


class Estimator(BaseEstimator):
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
    _labels: Labels | None = None  # Of the columns of X in `fit`, whatever their type.

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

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

    def _array(self, name: str, value: Any) -> Array:
        """Return an argument that holds points."""
        return real_array(name, to_numpy(value))

    def _points(self, name: str, value: Any, d: int | None = None) -> PointSet:
        """Return one or more points, in as many variables as `d`, the space or their width says."""
        solver, array = self._solver(), self._array(name, value)
        if array.ndim == 2 and array.shape[1] == 0:
            raise ValueError(f"{no_features(name, array)} Pass points, in shape [n, d + d²].")
        if array.ndim != 2 or array.size == 0:
            raise ValueError(
                f"{name} has shape {array.shape}. Reshape your data to one or more points, in "
                "shape [n, d + d²]."
            )
        if d is None:
            d = (
                max(sample_dim_of(array.shape[1]), 1)
                if self.space is None
                else self.space.sample_dim
            )
        return PointSet(name, array, d, solver)

    def _new_points(self, X: Any, like: str) -> PointSet:
        """Return points like those in the fitted attribute of that name."""
        array = self._like_fit(X)
        return self._points("X", array, sample_dim_of(getattr(self, like).shape[-1]))

    def _like_fit(self, X: Any) -> Array:
        """Return new data as an array, if its names and its width are those of `fit`."""
        self._check_features(X)
        array = real_array("X", to_numpy(X))
        if array.size and array.shape[-1:] != (self.n_features_in_,):
            raise ValueError(
                f"{other_width(self, array.shape[-1] if array.ndim else 1)} Reshape your data so "
                f"that its last axis has length {self.n_features_in_}, as in fit."
            )
        return array

    def _distances(self, X: Any, centres: str) -> Array:
        """Return the distances [n, k] from new points to the fitted attribute of that name."""
        points = self._new_points(X, centres)
        table = points.table(to_numpy(getattr(self, centres)))
        points.warn()
        return table

    def _nearest_of(self, X: Any, centres: str, among: Any = slice(None)) -> Array:
        """Return where among some rows of that fitted attribute each new point's nearest is."""
        points = self._new_points(X, centres)
        nearest = points.nearest(to_numpy(getattr(self, centres))[among])
        points.warn()
        return nearest

    def _note_features(self, X: Any, count: int | None = None) -> None:
        """Record the names and the number of the features. `fit` does so once it cannot fail."""
        self._labels = feature_labels(X)
        self.n_features_in_ = real_array("X", to_numpy(X)).shape[1] if count is None else count
        validate_data(self, _named(self._labels), skip_check_array=True, ensure_2d=False)

    def _check_features(self, X: Any) -> None:
        check_is_fitted(self)
        labels = labels_of(X) if self.n_features_in_ > 1 else feature_labels(X)
        check_same("X", labels, "X in fit", self._labels)
        if (labels is None) != (self._labels is None):  # scikit-learn warns of one-sided names.
            validate_data(self, _named(labels), reset=False, skip_check_array=True, ensure_2d=False)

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


def other_width(model: Any, width: int) -> str:
    """Return scikit-learn's sentence for a table that is not as wide as that of `fit`."""
    return (
        f"X has {width} features, but {type(model).__name__} is expecting "
        f"{model.n_features_in_} features as input."
    )


def no_features(name: str, table: Array) -> str:
    """Return scikit-learn's sentence for a table without columns."""
    return f"{name} has 0 feature(s) (shape={table.shape}) while a minimum of 1 is required."


def feature_labels(X: Any) -> Labels | None:
    """Return the labels of a table's columns; those of a lone column are not names of features."""
    return None if getattr(X, "ndim", 2) == 1 else labels_of(X)


def _named(labels: Labels | None) -> Any:
    """Return a table without rows, whose names every version of scikit-learn can read, or None."""
    names = [str(each) for each in labels or () if isinstance(each, str)]
    return pd.DataFrame(columns=names) if labels and len(set(names)) == len(labels) else None


def checked_weights(n: int, sample_weight: Any, weights: Any = None) -> Array:
    """Return the weights [n] that came under either name, in an array of their own."""
    if weights is not None and sample_weight is not None:
        raise ValueError("weights is another name for sample_weight. Pass only one of them.")
    name, value = ("sample_weight", sample_weight) if weights is None else ("weights", weights)
    if value is None:
        return np.ones(n)
    array = real_array(name, to_numpy(value)).astype(float)
    if array.shape not in ((), (n,), (n, 1)):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass one number for each point: shape [{n}]."
        )
    vector = np.resize(array, n)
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
