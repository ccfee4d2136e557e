"""The metric class, with its distances, logarithms and exponentials."""

import contextlib
import dataclasses
import functools
from typing import Any

from geomstats.geometry.scalar_product_metric import register_scaled_method

from .._autodiff import rules
from .._autodiff.backends import call, call_traced, call_with_rule, is_traced, to_backend, to_numpy
from .._operations import comparisons, logarithm, motion, transport
from .._operations.logarithm import ConnectResult
from .._solvers.approximations import ApproximateSolver, find_approximation
from .._solvers.shooting import ShootingSolver
from .path_methods import PathMethods
from .table_methods import TableMethods
from .tensor_methods import TensorMethods


class MVNFisherMetric(PathMethods, TableMethods, TensorMethods):
    r"""The exact Fisher-Rao metric on multivariate normal distributions.

    .. math::
        ds^2 = d\mu^T \Sigma^{-1} d\mu + \tfrac12 \mathrm{tr}[(\Sigma^{-1} d\Sigma)^2]

    A point is a flat vector of length d + d²: the mean, then the covariance row by row.
    A tangent vector has the same layout, with a symmetric matrix part. Arguments
    broadcast over their leading axes, and results are float64.

    Parameters
    ----------
    space : GeneralNormalDistributions
        The space of geomstats, or its subclass `MultivariateNormals`.
    log_method : str or solver object
        "auto", "lifted", "shooting", "refinement" or "adaptive_refinement", or a
        configured solver. The name of an approximation, such as "projection", makes
        ``log``, ``dist`` and all that rests on them approximate, without further warning.
    """

    def dist(self, point_a: Any, point_b: Any) -> Any:
        """Return the Fisher-Rao distance.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]

        Returns
        -------
        dist : array, shape=[...]
            It is ``inf`` to a point of all ``inf``; see `exp`.

        Raises
        ------
        ConvergenceError
            If the solver finds no answer for some pair.

        Warns
        -----
        RuntimeWarning
            If rounding may leave a relative error above 1e-6.
        """
        return self._distance(False, point_a, point_b)

    def squared_dist(self, point_a: Any, point_b: Any) -> Any:
        """Return the square of `dist`, which is smooth between equal points too.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]

        Returns
        -------
        squared_dist : array, shape=[...]
        """
        return self._distance(True, point_a, point_b)

    def _distance(self, squared: bool, *points: Any) -> Any:
        settings = self._solver, self._d
        if is_traced(points):
            return call_traced(
                functools.partial(rules.distance_and_rule, *settings, squared), *points
            )
        return call(logarithm.squared_dist if squared else logarithm.dist, settings, *points)

    def log(self, point: Any, base_point: Any) -> Any:
        """Return the initial velocity of the geodesic from `base_point` to `point`.

        It raises and warns as `dist` does.

        Parameters
        ----------
        point, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        tangent_vec : array, shape=[..., d + d²]
        """
        return call_with_rule(logarithm.log, rules.log, (self._solver, self._d), point, base_point)

    def exp(self, tangent_vec: Any, base_point: Any) -> Any:
        """Follow the geodesic with an initial velocity for unit time.

        Parameters
        ----------
        tangent_vec, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        point : array, shape=[..., d + d²]
            Where float64 cannot hold the end point, it is all ``inf``, with a
            ``RuntimeWarning``. The distance to it is ``inf``, so a line search backs off.
        """
        return call_with_rule(motion.exp, rules.exp, (self._d,), tangent_vec, base_point)

    def parallel_transport(
        self, tangent_vec: Any, base_point: Any, direction: Any = None, end_point: Any = None
    ) -> Any:
        """Transport a vector along a geodesic.

        Parameters
        ----------
        tangent_vec, base_point : array-like, shape=[..., d + d²]
        direction : array-like, shape=[..., d + d²], optional
            The geodesic's initial velocity.
        end_point : array-like, shape=[..., d + d²], optional
            Its end, in place of `direction`. This is the more accurate over long distances.

        Returns
        -------
        transported : array, shape=[..., d + d²]
            The vector at the geodesic's end.
        """
        if (direction is None) == (end_point is None):
            raise ValueError("Pass exactly one of direction and end_point.")
        if end_point is None:
            return call(transport.transport_along, (self._d,), tangent_vec, base_point, direction)
        return call(
            transport.transport_to, (self._solver, self._d), tangent_vec, base_point, end_point
        )

    def connect(
        self, point_a: Any, point_b: Any, *, initial_tangent_vec: Any = None
    ) -> ConnectResult:
        """Solve for the geodesic from a to b, and report on it without raising.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]
        initial_tangent_vec : array-like, shape=[..., d + d²], optional
            The velocity at `point_a` to start from, where ``log_method`` is shooting.

        Returns
        -------
        result : ConnectResult
        """
        if initial_tangent_vec is not None and not isinstance(self._solver, ShootingSolver):
            raise ValueError(
                "initial_tangent_vec is a start for shooting. Use log_method='shooting'."
            )
        arrays = map(to_numpy, (point_a, point_b, initial_tangent_vec))
        found = logarithm.connect(self._solver, self._d, *arrays)
        changes = {
            name: to_backend(getattr(found, name))
            for name in ("velocity", "distance", "converged", "n_iter", "residual", "searched")
        }
        history = {name: to_backend(values) for name, values in found.history.items()}
        return dataclasses.replace(found, history=history, **changes)

    def approximate_log(self, point: Any, base_point: Any, method: str = "projection") -> Any:
        """Return a closed-form approximation of `log`.

        Parameters
        ----------
        point, base_point : array-like, shape=[..., d + d²]
        method : str
            "euclid", the difference of the points; "taylor", for a small change of mean;
            "eigen", one univariate geodesic in each eigenspace; "projection", from Calvo
            and Oller's embedding; or a name from `register_approximation`.

        Returns
        -------
        tangent_vec : array, shape=[..., d + d²]
        """
        solver = ApproximateSolver(find_approximation("method", method))
        return call(logarithm.log, (solver, self._d), point, base_point)

    def dist_bounds(self, point_a: Any, point_b: Any) -> tuple[Any, Any]:
        """Return bounds on the distance that need no iteration.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]

        Returns
        -------
        lower : array, shape=[...]
            Calvo and Oller's bound, with its factor 1/√2.
        upper : array, shape=[...]
            The least of: the lifted geodesics with zero area and with the projection
            path's area; the path that keeps the principal axes; and the square root of
            the sum of the two KL divergences.
        """
        lower, upper = comparisons.bounds(self._d, to_numpy(point_a), to_numpy(point_b))
        return to_backend(lower), to_backend(upper)


# Without a rule, a scaled metric such as 2.0 * metric would pass these on unscaled. With
# one, it scales `path_length`, and the other two, whose results have no product, raise.
for _name in ("dist_bounds", "path_length", "connect"):
    with contextlib.suppress(ValueError):
        register_scaled_method(_name, "sqrt")
