"""What the estimators on a space share: its checks, and pickling."""

import inspect
from typing import Any

import numpy as np
from geomstats.information_geometry.normal import GeneralNormalDistributions
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from .._autodiff.backends import to_numpy
from .._batch.arrays import real_array
from .._batch.operands import Points
from .._errors import warn
from .._geometry.layout import Array
from .._metric import MVNFisherMetric
from .._public import PublicClass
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
    """An estimator whose first parameter is a space with the Fisher-Rao metric."""

    space: Any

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
        if not _has_fisher_metric(self.space):
            raise ValueError(
                "space does not have the Fisher-Rao metric. Pass MultivariateNormals(d), or call "
                "space.equip_with_metric(MVNFisherMetric)."
            )
        solver = self.space.metric._solver
        if not solver._exact:
            raise ValueError(
                f"space has an approximate log_method, with which {type(self).__name__} cannot "
                "converge. Use log_method='auto', or an estimator of geomstats."
            )
        return solver

    def _points(self, name: str, value: Any) -> Points:
        self._solver()
        points = Points(name, to_numpy(value), self.space.sample_dim)
        if len(points.shape) != 1 or points.size == 0:
            raise ValueError(
                f"{name} has shape {points.array.shape}. Pass one or more points, in shape "
                f"[n, {points.array.shape[-1]}]."
            )
        points.check()
        return points

    def _report(self, descent: Descent, tol: float, max_iter: int) -> None:
        """Record how a descent ended, and warn if it fell short."""
        self.n_iter_, self.gradient_norm_ = descent.n_iter, descent.gradient_norm
        self.converged_ = bool(descent.gradient_norm <= tol)
        if not self.converged_:
            remedy = (
                "Raise max_iter."
                if descent.n_iter >= max_iter
                else "Rounding allows no less: raise tol."
            )
            warn(
                f"{type(self).__name__} stopped at a gradient norm of {descent.gradient_norm:.2g}, "
                f"above tol = {tol:g}, after {descent.n_iter} iterations. {remedy}",
                ConvergenceWarning,
            )


def _has_fisher_metric(space: Any) -> bool:
    return isinstance(getattr(space, "metric", None), MVNFisherMetric)


def finite_vector(name: str, value: Any, n: int | None) -> Array:
    """Return an argument of shape [n] or [n, 1] as a float vector of its own."""
    array = real_array(name, to_numpy(value)).astype(float)
    vector = array.reshape(-1)
    if array.shape not in ((), (vector.size,), (vector.size, 1)) or n not in (None, vector.size):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass one number for each point: shape [{n or 'n'}]."
        )
    if not np.isfinite(vector).all():
        k = int(np.isfinite(vector).argmin())
        raise ValueError(
            f"{name} at index {k} is {vector[k]}. Remove that sample, or fill in the value."
        )
    return vector


def normalised_weights(weights: Any, n: int, name: str = "sample_weight") -> Array:
    """Return checked weights that sum to 1."""
    if weights is None:
        return np.full(n, 1 / n)
    vector = finite_vector(name, weights, n)
    if vector.min() < 0:
        raise ValueError(
            f"{name} at index {vector.argmin()} is negative. Use weights of 0 or more."
        )
    if vector.max() == 0:
        raise ValueError(f"{name} holds all zero weights. Give some point a positive weight.")
    vector /= vector.max()
    return vector / vector.sum()
