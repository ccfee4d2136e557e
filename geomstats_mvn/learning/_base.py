"""What the estimators share: reading points and weights, the names of features, and pickling."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from geomstats.information_geometry.normal import GeneralNormalDistributions
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._autodiff.backends import to_numpy
from .._batch.arrays import real_array
from .._batch.containers import Labels, check_same, labels_of
from .._batch.lookalikes import infer_sample_dim
from .._errors import Index, at_index
from .._geometry.layout import Array, sample_dim_of
from .._metric import MVNFisherMetric
from .._operations.point_set import PointSet
from .._solvers.auto import AutoSolver
from .._solvers.solver import Solver
from .._space import MultivariateNormals
from ._convergence import warn_of_shortfall
from ._descent import Ending


class Estimator(BaseEstimator):
    """An estimator whose older pickles get the defaults of newer parameters."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = {
            name: parameter.default
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if parameter.default is not parameter.empty
        }
        super().__setstate__(defaults | state)


class SpaceEstimator(Estimator):
    """An estimator of Gaussians, whose optional `space` has the Fisher-Rao metric."""

    space: Any
    # The labels of the columns of X in `fit`, if it had any. Unlike `feature_names_in_`, they
    # need not be strings.
    _labels: Labels | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        space = self.space
        # The space of geomstats cannot be pickled, so our subclass stands in for it.
        if type(space) is GeneralNormalDistributions and _has_fisher_metric(space):
            stand_in = MultivariateNormals(space.sample_dim, equip=False)
            state["space"] = stand_in.equip_with_metric(
                MVNFisherMetric, log_method=space.metric.log_method
            )
        return state

    def _solver(self) -> Solver:
        return exact_solver(self.space, type(self).__name__)

    def _read_points(self, name: str, value: Any, d: int | None = None) -> PointSet:
        """Return one or more points. Without `d`, the space gives it, or else their width."""
        solver = self._solver()
        array = read_array(name, value)
        if array.ndim == 2 and array.shape[1] == 0:
            raise ValueError(
                f"{no_features_message(name, array)} Pass points, in shape [n, d + d²]."
            )
        if array.ndim != 2 or array.size == 0:
            raise ValueError(
                f"{name} has shape {array.shape}. Reshape your data to one or more points, in "
                "shape [n, d + d²]."
            )
        if d is None:
            d = sample_dim_for(self.space, name, array)
        return PointSet(name, array, d, solver)

    def _read_new_points(self, X: Any) -> PointSet:
        """Return points [n, d + d²] for a fitted estimator."""
        array = self._read_new_array(X)
        return self._read_points("X", array, sample_dim_of(self.n_features_in_))

    def _read_new_array(self, X: Any) -> Array:
        """Return data of any batch shape, if its names and its width are those of `fit`."""
        self._check_features(X)
        array = read_array("X", X)
        if array.size and array.shape[-1:] != (self.n_features_in_,):
            width = array.shape[-1] if array.ndim else 1
            # The first sentence is the one that scikit-learn's checks look for.
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Reshape your data so that its last "
                f"axis has length {self.n_features_in_}, as in fit."
            )
        return array

    def _distances_to(self, centres: Any, X: Any) -> Array:
        """Return the distances [n, k] from new points to fitted centres."""
        points = self._read_new_points(X)
        table = points.table(to_numpy(centres))
        points.warn()
        return table

    def _nearest_among(self, centres: Any, X: Any) -> Array:
        """Return the index of each new point's nearest among fitted centres."""
        points = self._read_new_points(X)
        nearest = points.nearest(to_numpy(centres))
        points.warn()
        return nearest

    def _note_features(self, X: Any, n_features: int) -> None:
        """Record the names and the number of the features.

        That makes the estimator count as fitted, so `fit` calls it once it can no longer fail.
        """
        self._labels = feature_labels(X)
        self.n_features_in_ = n_features
        # This sets `feature_names_in_`, or deletes that of an earlier fit.
        validate_data(self, _header(self._labels), skip_check_array=True, ensure_2d=False)

    def _check_features(self, X: Any) -> None:
        """Raise if unfitted, and compare the labels of X with those that `fit` saw."""
        check_is_fitted(self)
        # With several features, a 1-D X is one sample, whose labels are those of the features.
        labels = labels_of(X) if self.n_features_in_ > 1 else feature_labels(X)
        check_same("X", labels, "X in fit", self._labels)
        if (labels is None) != (self._labels is None):
            # Where only one side has names, scikit-learn gives its usual warning.
            header = _header(labels)
            validate_data(self, header, reset=False, skip_check_array=True, ensure_2d=False)

    def _note_convergence(
        self, ending: Ending, tol: float, max_iter: int, remedy: str = ""
    ) -> None:
        """Record how a descent ended. Warn if it fell short, with `remedy` if there is one."""
        self.n_iter_ = ending.n_iter
        self.gradient_norm_ = ending.gradient_norm
        self.converged_ = bool(ending.gradient_norm <= tol)
        if not self.converged_:
            warn_of_shortfall(type(self).__name__, ending, tol, max_iter, remedy=remedy)


def _has_fisher_metric(space: Any) -> bool:
    return isinstance(getattr(space, "metric", None), MVNFisherMetric)


def exact_solver(space: Any, needed_by: str) -> Solver:
    """Return the solver of a space, or the default without one. Refuse an approximation."""
    if space is None:
        return AutoSolver()
    if not _has_fisher_metric(space):
        raise ValueError(
            "space does not have the Fisher-Rao metric. Leave it out, pass "
            "MultivariateNormals(d), or call space.equip_with_metric(MVNFisherMetric)."
        )
    solver = space.metric._solver
    if not solver._exact:
        raise ValueError(
            f"space has an approximate log_method, with which {needed_by} cannot "
            "converge. Use log_method='auto', or an estimator of geomstats."
        )
    return solver


def sample_dim_for(space: Any, name: str, points: Array) -> int:
    """Return the d of a space, or without one, that which the width of some points suggests."""
    return infer_sample_dim(**{name: points}) if space is None else space.sample_dim


def read_array(name: str, value: Any) -> Array:
    """Return an argument of any backend or container as a NumPy array of real numbers."""
    return real_array(name, to_numpy(value))


def no_features_message(name: str, array: Array) -> str:
    """Return the sentence that scikit-learn's checks expect for an array without columns."""
    return f"{name} has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required."


def feature_labels(X: Any) -> Labels | None:
    """Return the labels of the columns of X. Those of a 1-D X name samples, and do not count."""
    return None if getattr(X, "ndim", 2) == 1 else labels_of(X)


def _header(labels: Labels | None) -> pd.DataFrame | None:
    """Return a dataframe without rows, from which any scikit-learn can read the names.

    It is None unless the labels are distinct strings, since scikit-learn takes no others.
    """
    if not labels or not all(isinstance(label, str) for label in labels):
        return None
    if len(set(labels)) < len(labels):
        return None
    return pd.DataFrame(columns=[str(label) for label in labels])


def checked_weights(n: int, sample_weight: Any, weights: Any = None) -> Array:
    """Return the weights [n] that came under either name, in an array of their own."""
    if weights is not None and sample_weight is not None:
        raise ValueError("weights is another name for sample_weight. Pass only one of them.")
    if weights is not None:
        return _read_weights("weights", weights, n)
    if sample_weight is not None:
        return _read_weights("sample_weight", sample_weight, n)
    return np.ones(n)


def _read_weights(name: str, value: Any, n: int) -> Array:
    array = read_array(name, value).astype(float)
    if array.shape not in ((), (n,), (n, 1)):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass one number for each point: shape [{n}]."
        )
    weights = np.resize(array, n)
    valid = (weights >= 0) & (weights < np.inf)
    if not valid.all():
        first = valid.argmin()
        raise invalid_weight(name, (int(first),), weights[first])
    if not weights.any():
        raise no_weight(name)
    return weights


def invalid_weight(name: str, index: Index, weight: float) -> ValueError:
    """Return the error for a weight that is negative or not finite."""
    return ValueError(
        f"{name}{at_index(index)} is {weight}. Use finite weights that are not negative."
    )


def no_weight(name: str, index: Index = ()) -> ValueError:
    """Return the error for a set of points of which none has any weight."""
    return ValueError(
        f"{name}{at_index(index)} holds all zero weights. Give some point a positive weight."
    )


def shares_of(weights: Array) -> Array:
    """Return weights scaled to sum to 1, without overflow."""
    scaled = weights / weights.max()
    return scaled / scaled.sum()
