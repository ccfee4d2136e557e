"""The space of multivariate normal distributions, equipped with the Fisher-Rao metric."""

from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.information_geometry.normal import GeneralNormalDistributions

from ._autodiff.backends import (
    backend_array,
    call_with_rule,
    is_traced,
    stacked,
    to_backend,
    untraced,
)
from ._batch.arrays import real_array
from ._batch.operands import Operand
from ._errors import check_integer
from ._memory import require_memory
from ._metric import MVNFisherMetric
from ._operations import points

# One distance keeps about this many d-square matrices alive.
_WORKING_MATRICES = 16


class MultivariateNormals(GeneralNormalDistributions):
    """The Gaussians in `sample_dim` variables, equipped with `MVNFisherMetric`.

    Unlike the space of geomstats that it extends, it can be pickled, its tests of
    membership do not depend on the variables' units, its `projection` suits geodesic
    regression, and it can be a factor of a ``ProductManifold``.

    Parameters
    ----------
    sample_dim : int
        The number d of variables.
    equip : bool
        Whether to equip the space with its metric.

    Attributes
    ----------
    metric : MVNFisherMetric
    dim : int
        The dimension d + d (d + 1) / 2 of the manifold. A point has d + d² entries.
    """

    def __init__(self, sample_dim: int, equip: bool = True) -> None:
        check_integer("sample_dim", sample_dim, 1)
        require_memory(
            8 * _WORKING_MATRICES * int(sample_dim) ** 2,
            f"One distance with sample_dim = {sample_dim:,}",
            lambda share: f"Use at most {int(sample_dim * share**0.5):,} variables.",
        )
        self._set_up(int(sample_dim))
        if equip:
            self.equip_with_metric()

    def _set_up(self, sample_dim: int) -> None:
        super().__init__(sample_dim, equip=False)
        # A point has more entries than `dim`, and a product of spaces splits points by these.
        self.intrinsic = False
        self.embedding_space = Euclidean(self.shape[0], equip=False)

    @staticmethod
    def default_metric() -> type[MVNFisherMetric]:
        """Return the class of the metric that the space starts with."""
        return MVNFisherMetric

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.sample_dim})"

    def __getstate__(self) -> dict[str, Any]:
        # The base class holds lambdas, so all that it sets up is made anew on loading.
        rebuilt = vars(MultivariateNormals(1, equip=False)).keys() - {"sample_dim"} | {"connection"}
        return {name: value for name, value in vars(self).items() if name not in rebuilt}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_up(state["sample_dim"])
        self.__dict__.pop("connection", None)
        self.__dict__.update(state)

    def __getattr__(self, name: str) -> Any:
        # After 2.8, geomstats derives a connection from the metric. It is made on demand,
        # since the metric may still be empty while the space is being loaded.
        if name == "connection" and "metric" in vars(self):
            self.equip_with_metric(self.metric)
        return object.__getattribute__(self, name)

    def point(self, mean: Any, cov: Any) -> Any:
        """Build checked points from means and covariances.

        Parameters
        ----------
        mean : array-like, shape=[..., d]
        cov : array-like, shape=[..., d, d]
            The leading axes broadcast with those of `mean`. If both have labels, these
            must come in one order.

        Returns
        -------
        point : array, shape=[..., d + d²]
        """
        d = self.sample_dim
        checked = to_backend(points.from_mean_cov(d, untraced(mean), untraced(cov)))
        if not (is_traced(mean) or is_traced(cov)):
            return checked
        mean, cov = backend_array("mean", mean), backend_array("cov", cov)
        zero = gs.zeros((*checked.shape[:-1], 1))
        flat = gs.reshape(cov, (*cov.shape[:-2], d * d))
        return self.to_tangent(gs.concatenate([mean + zero, flat + zero], axis=-1))

    def mean_cov(self, point: Any) -> tuple[Any, Any]:
        """Split points, or tangent vectors, into their two parts.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]

        Returns
        -------
        mean : array, shape=[..., d]
        cov : array, shape=[..., d, d]
        """
        point, d = self._own_array("point", point), self.sample_dim
        return point[..., :d], point[..., d:].reshape((*point.shape[:-1], d, d))

    def belongs(self, point: Any, atol: float = 1e-12) -> Any:
        """Return whether points are Gaussians that the metric accepts.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]
        atol : float
            Not used: no tolerance is absolute in the variables' units.

        Returns
        -------
        belongs : array of bool, shape=[...]
        """
        array = real_array("point", untraced(point))
        if array.shape[-1:] != self.shape:
            return to_backend(np.zeros(array.shape[:-1], dtype=bool)[()])
        return to_backend(points.are_valid(Operand("point", array, self.sample_dim))[()])

    def is_tangent(self, vector: Any, base_point: Any = None, atol: float = 1e-12) -> Any:
        """Return whether vectors are finite, with a symmetric matrix part.

        Parameters
        ----------
        vector : array-like, shape=[..., d + d²]
        base_point : array-like, shape=[..., d + d²], optional
            Gives the variables' scales; without it the vector's largest entry does.
        atol : float
            The asymmetry to allow, in those scales, if above that of rounding.

        Returns
        -------
        is_tangent : array of bool, shape=[...]
        """
        arrays = untraced(vector), untraced(base_point)
        return to_backend(points.are_tangent(self.sample_dim, *arrays, atol)[()])

    def to_tangent(self, vector: Any, base_point: Any = None) -> Any:
        """Make the matrix part of vectors symmetric.

        Parameters
        ----------
        vector : array-like, shape=[..., d + d²]
        base_point : array-like, shape=[..., d + d²], optional
            Only its batch shape matters.

        Returns
        -------
        tangent_vec : array, shape=[..., d + d²]
        """
        vector, d = self._own_array("vector", vector), self.sample_dim
        mirror = np.r_[:d, d + np.arange(d * d).reshape(d, d).T.ravel()]
        tangent_vec = 0.5 * vector + 0.5 * vector[..., mirror]
        if base_point is None:
            return tangent_vec
        return tangent_vec + gs.zeros((*np.shape(untraced(base_point))[:-1], 1))

    def projection(self, point: Any) -> Any:
        """Make Gaussians of any finite vectors.

        A valid point stays as it is, in any units. Otherwise the covariance is made
        symmetric, its negative eigenvalues are reflected, and tiny ones are raised.
        It is differentiable in both cases.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]

        Returns
        -------
        point : array, shape=[..., d + d²]
        """
        symmetric = self.to_tangent(self._own_array("point", point))
        return call_with_rule(points.project, points.project_adjoint, (self.sample_dim,), symmetric)

    def _own_array(self, name: str, value: Any) -> Any:
        """Return a float64 copy of the backend's type, or a traced value as it is."""
        array = Operand(name, untraced(value), self.sample_dim).array
        return stacked(value) if is_traced(value) else to_backend(array.astype(float))
