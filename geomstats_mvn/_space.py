"""The space of multivariate normal distributions, equipped with the Fisher-Rao metric."""

import contextlib
from collections.abc import Callable
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.information_geometry.normal import GeneralNormalDistributions

from ._autodiff.backends import backend_array, is_traced, stacked, to_backend, to_numpy, untraced
from ._autodiff.traced import symmetrised, traced_projection
from ._batch.arrays import real_array
from ._batch.operands import Operand
from ._errors import check_integer, refuse_text
from ._geometry.layout import split
from ._memory import require_memory
from ._metric import MVNFisherMetric
from ._metric.scaled import as_scaled_metric
from ._operations import points, sampling
from ._operations.projection import project

# The memory guard allows one distance this many d × d matrices, a rough count.
_WORKING_MATRICES = 16


class MultivariateNormals(GeneralNormalDistributions):
    """The Gaussians in `sample_dim` variables, equipped with `MVNFisherMetric`.

    A point is a flat vector of length d + d²: the mean, then the covariance row by row. `point`
    builds one, and `mean_cov` takes it apart.

    Unlike the space of geomstats that it extends, it can be pickled, its tests of
    membership do not depend on the variables' units, its `projection` suits geodesic
    regression, and it can be a factor of a ``ProductManifold``.

    Parameters
    ----------
    sample_dim : int
        The number d of variables.
    equip : bool, default=True
        Whether to equip the space with its metric.

    Attributes
    ----------
    metric : MVNFisherMetric
        The distances, geodesics and the rest of the geometry.
    dim : int
        The dimension d + d (d + 1) / 2 of the manifold. A point has d + d² entries.

    See Also
    --------
    geomstats_mvn.learning.Gaussians : Points from sets of samples.

    Examples
    --------
    >>> from geomstats_mvn import MultivariateNormals
    >>> space = MultivariateNormals(2)
    >>> a = space.point([0, 0], [[1, 0], [0, 1]])
    >>> b = space.point([3, 1], [[2, 0.5], [0.5, 1]])
    >>> b
    array([3. , 1. , 2. , 0.5, 0.5, 1. ])
    >>> print(space.metric.dist(a, b).round(4))
    2.3774
    >>> mean, cov = space.mean_cov(space.metric.geodesic(a, b)(0.5))
    >>> mean.round(3)
    array([[1.216, 0.381]])
    """

    def __init__(self, sample_dim: int, equip: bool = True) -> None:
        check_integer("sample_dim", sample_dim, 1)
        refuse_text(equip=equip)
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
        # A point has more entries than `dim`. From these two attributes, a `ProductManifold`
        # learns how many of its own entries belong to this factor.
        self.intrinsic = False
        self.embedding_space = Euclidean(self.shape[0], equip=False)

    @staticmethod
    def default_metric() -> type[MVNFisherMetric]:
        """Return the class of the metric that the space starts with."""
        return MVNFisherMetric

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.sample_dim})"

    def __getstate__(self) -> dict[str, Any]:
        # The base class holds lambdas, so all that it sets up is left out, and made anew on
        # loading. A throwaway space gives those names. For the connection, see `__getattr__`.
        rebuilt = {*vars(MultivariateNormals(1, equip=False)), "connection"}
        state = {name: value for name, value in vars(self).items() if name not in rebuilt}
        state["sample_dim"] = self.sample_dim
        metric: Any = state.get("metric")
        # geomstats' own class of scaled metrics cannot be pickled.
        if type(metric) is ScalarProductMetric and isinstance(
            metric.underlying_metric, MVNFisherMetric
        ):
            state["metric"] = as_scaled_metric(metric)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_up(state["sample_dim"])
        self.__dict__.pop("connection", None)
        self.__dict__.update(state)

    def __getattr__(self, name: str) -> Any:
        # After version 2.8, geomstats derives a `connection` from the metric when it equips a
        # space. A loaded space gets its own on first use, since its metric may load after it.
        if name == "connection" and "metric" in vars(self):
            self.equip_with_metric(self.metric)
        return object.__getattribute__(self, name)

    def point(self, mean: Any, cov: Any) -> Any:
        """Build checked points from means and covariances.

        Parameters
        ----------
        mean : array-like, shape=[..., d]
            The means.
        cov : array-like, shape=[..., d, d]
            The covariances, which must be positive definite. The leading axes broadcast with
            those of `mean`. If both have labels, these must come in one order. It may also be
            the stacked frame that ``cov()`` returns for pandas' groupby, rolling and ewm.

        Returns
        -------
        point : array, shape=[..., d + d²]

        Warns
        -----
        UserWarning
            If a spare axis of length 1 makes n means and n covariances into n × n points, as
            with means of shape [n, 1, d]. To ask for that, pass ``cov[None]``. Also if the
            means and the covariances have unlike keys, and are paired by position.
        """
        d = self.sample_dim
        checked = points.from_mean_cov(d, untraced(mean), untraced(cov))
        if not is_traced(mean, cov):
            return to_backend(checked)

        # Build the same points again with the backend's operations, which it can differentiate.
        _, checked_cov = split(checked)
        mean = backend_array("mean", mean)
        cov = backend_array("cov", cov if is_traced(cov) else checked_cov)
        flat_cov = gs.reshape(cov, (*cov.shape[:-2], d * d))
        zeros = gs.zeros((*checked.shape[:-1], 1))  # Adding these broadcasts, on every backend.
        return symmetrised(d, gs.concatenate([mean + zeros, flat_cov + zeros], axis=-1))

    def mean_cov(self, point: Any) -> tuple[Any, Any]:
        """Split points, or tangent vectors, into their two parts.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]
            The points or vectors. The parts are copies.

        Returns
        -------
        mean : array, shape=[..., d]
        cov : array, shape=[..., d, d]
        """
        d = self.sample_dim
        point = self._own_array("point", point)
        return point[..., :d], point[..., d:].reshape((*point.shape[:-1], d, d))

    def belongs(self, point: Any, atol: float = 1e-12) -> Any:
        """Return whether points are Gaussians that the metric accepts.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]
            The candidates. Any of another length do not belong.
        atol : float, default=1e-12
            Not used: no tolerance is absolute in the variables' units.

        Returns
        -------
        belongs : array of bool, shape=[...]
        """
        array = real_array("point", untraced(point))
        if array.shape[-1:] != self.shape:
            valid = np.zeros(array.shape[:-1], dtype=bool)
        else:
            valid = points.are_valid(Operand("point", array, self.sample_dim))
        return to_backend(valid[()])  # For one point, that index gives a scalar.

    def is_tangent(self, vector: Any, base_point: Any = None, atol: float = 1e-12) -> Any:
        """Return whether vectors are finite, with a symmetric matrix part.

        Parameters
        ----------
        vector : array-like, shape=[..., d + d²]
            The candidates.
        base_point : array-like, shape=[..., d + d²], optional
            Gives the variables' scales; without it the vector's largest entry does.
        atol : float, default=1e-12
            The asymmetry to allow, in those scales, if above that of rounding.

        Returns
        -------
        is_tangent : array of bool, shape=[...]
        """
        tangent = points.are_tangent(self.sample_dim, untraced(vector), untraced(base_point), atol)
        return to_backend(tangent[()])

    def to_tangent(self, vector: Any, base_point: Any = None) -> Any:
        """Make the matrix part of vectors symmetric.

        Parameters
        ----------
        vector : array-like, shape=[..., d + d²]
            Any vectors of that length.
        base_point : array-like, shape=[..., d + d²], optional
            Only its batch shape matters.

        Returns
        -------
        tangent_vec : array, shape=[..., d + d²]
        """
        tangent_vec = symmetrised(self.sample_dim, self._own_array("vector", vector))
        if base_point is None:
            return tangent_vec
        batch_shape = np.shape(untraced(base_point))[:-1]
        return backend_array("vector", tangent_vec) + gs.zeros((*batch_shape, 1))

    def projection(self, point: Any) -> Any:
        """Make Gaussians of any finite vectors.

        A valid point stays as it is. Otherwise the covariance is made symmetric, and its
        correlation matrix is mended: an entry r beyond ±1 becomes 1 / r, negative eigenvalues are
        reflected, and tiny ones are raised. The variances are kept, without their signs, so the
        result does not depend on the variables' units. Only a variance of zero shows no unit: it
        becomes 1e-10 of the largest. It is differentiable in both cases.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]
            Any finite vectors of that length.

        Returns
        -------
        point : array, shape=[..., d + d²]
        """
        symmetric = symmetrised(self.sample_dim, self._own_array("point", point))
        if is_traced(symmetric):
            return traced_projection(self.sample_dim, symmetric)
        return to_backend(project(self.sample_dim, to_numpy(symmetric)))

    def sample(self, point: Any, n_samples: int = 1) -> Any:
        """Draw samples from Gaussians, with NumPy's global random generator.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]
            The Gaussians. Their covariances may be singular.
        n_samples : int, default=1
            How many to draw from each.

        Returns
        -------
        samples : array, shape=[..., n_samples, d]

        Examples
        --------
        >>> from geomstats_mvn import MultivariateNormals
        >>> MultivariateNormals(1).sample([[0, 1], [5, 1], [5, 4]], 10).shape
        (3, 10, 1)
        """
        # As in NumPy, the count may also be a shape, or None for one.
        counts = np.atleast_1d(1 if n_samples is None else n_samples).tolist()
        for count in counts:
            check_integer("n_samples", count, 0)
        return to_backend(sampling.sample(self.sample_dim, to_numpy(point), tuple(counts)))

    def point_to_pdf(self, point: Any) -> Callable[[Any], Any]:
        """Return the probability density function of Gaussians.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]
            The Gaussians.

        Returns
        -------
        pdf : callable
            From samples, shape=[n_samples, d], to densities, shape=[..., n_samples].

        Warns
        -----
        RuntimeWarning
            For a point that is not a Gaussian, whose density means nothing.

        See Also
        --------
        geomstats_mvn.learning.to_scipy : For log-densities, which do not overflow.

        Examples
        --------
        >>> from geomstats_mvn import MultivariateNormals
        >>> MultivariateNormals(1).point_to_pdf([0, 1])([[0], [1]]).round(3)
        array([0.399, 0.242])
        """
        d = self.sample_dim
        # The backend's own arrays stay as they are, so that torch.func can follow them.
        point = point if gs.is_array(point) else self._own_array("point", point)
        with contextlib.suppress(NotImplementedError):  # torch.func hides the values.
            points.warn_if_invalid(d, untraced(point))
        stock_pdf = super().point_to_pdf(point)

        def pdf(x: Any) -> Any:
            x = x if gs.is_array(x) else backend_array("x", x)
            if x.ndim > 2 or (tuple(x.shape[-1:]) != (d,) and not (d == 1 and x.ndim < 2)):
                raise ValueError(
                    f"x has shape {tuple(x.shape)}. Pass samples, in shape [n_samples, {d}]."
                )
            return stock_pdf(x.reshape((-1, d)))

        return pdf

    def _own_array(self, name: str, value: Any) -> Any:
        """Return a float64 copy of the backend's type, or a traced value as it is."""
        array = Operand(name, untraced(value), self.sample_dim).array
        if is_traced(value):
            return stacked(value).reshape(array.shape)
        return to_backend(array.astype(float))
