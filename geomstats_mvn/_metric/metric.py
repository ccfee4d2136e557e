"""The metric class: signatures, documentation and dispatch."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.information_geometry.normal import GeneralNormalDistributions

from .._autodiff import rules
from .._autodiff.backends import (
    backend_array,
    call,
    call_traced,
    call_with_rule,
    is_traced,
    stacked,
    to_backend,
    to_numpy,
    untraced,
)
from .._batch.operands import Points, Vectors
from .._errors import check_choice, check_integer, check_positive
from .._geometry.curves import MAKERS
from .._geometry.frame import push
from .._geometry.layout import from_coordinates
from .._memory import require_memory
from .._operations import comparisons, lengths, logarithm, motion, paths, tables, tensors, transport
from .._operations.logarithm import ConnectResult
from .._solvers.approximations import ApproximateSolver, find_approximation, user_logs
from .._solvers.auto import find_solver
from .._solvers.shooting import ShootingSolver
from .._solvers.solver import Solver
from .path import _Path
from .scaled import multiple, returned

PathFunction = Callable[[Any], Any]


class MVNFisherMetric(RiemannianMetric):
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

    def __init__(
        self, space: GeneralNormalDistributions, log_method: str | Solver = "auto"
    ) -> None:
        if not isinstance(space, GeneralNormalDistributions):
            raise ValueError(
                f"space is a {type(space).__name__}, whose points do not have the layout of a "
                "mean followed by a full covariance. Use MultivariateNormals(d) or "
                "GeneralNormalDistributions(d), also for d = 1: geomstats' NormalDistributions(1) "
                "holds a standard deviation."
            )
        super().__init__(space)
        self._d = int(space.support_shape[0])  # sample_dim is not set yet.
        self.log_method = log_method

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

    def inner_product(self, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any = None) -> Any:
        """Return the Fisher inner product.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        inner_product : array, shape=[...]
        """
        arrays = tangent_vec_a, tangent_vec_b, base_point
        return call_with_rule(tensors.inner_product, rules.inner_product, (self._d,), *arrays)

    def squared_norm(self, vector: Any, base_point: Any = None) -> Any:
        """Return the squared Fisher norm.

        Parameters
        ----------
        vector, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        squared_norm : array, shape=[...]
        """
        return call_with_rule(
            tensors.squared_norm, rules.squared_norm, (self._d,), vector, base_point
        )

    def norm(self, vector: Any, base_point: Any = None) -> Any:
        """Return the Fisher norm, whose gradient at the zero vector is 0.

        Parameters
        ----------
        vector, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        norm : array, shape=[...]
        """
        return call_with_rule(tensors.norm, rules.norm, (self._d,), vector, base_point)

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
            linearise = functools.partial(rules.distance_and_gradients, *settings, squared)
            return call_traced(linearise, rules.distance, *points)
        return call(logarithm.squared_dist if squared else logarithm.dist, settings, *points)

    def geodesic(
        self, initial_point: Any, end_point: Any = None, initial_tangent_vec: Any = None
    ) -> PathFunction:
        """Return the geodesic to an end point, or with an initial velocity.

        Parameters
        ----------
        initial_point : array-like, shape=[..., d + d²]
        end_point : array-like, shape=[..., d + d²], optional
            The point at t = 1. The geodesic meets both of its ends exactly.
        initial_tangent_vec : array-like, shape=[..., d + d²], optional
            The velocity at t = 0, in place of `end_point`.

        Returns
        -------
        path : callable
            From any times, shape=[n_times], to points, shape=[..., n_times, d + d²].
            One time counts as n_times = 1.
        """
        if (end_point is None) == (initial_tangent_vec is None):
            raise ValueError("Pass exactly one of end_point and initial_tangent_vec.")
        if any(map(is_traced, (initial_point, end_point, initial_tangent_vec))):
            base = backend_array("initial_point", initial_point)
            if end_point is None:
                velocity = backend_array("initial_tangent_vec", initial_tangent_vec)
            else:
                velocity = self.log(end_point, initial_point)
            return lambda t: self.exp(
                gs.reshape(backend_array("t", t), (-1, 1)) * velocity[..., None, :],
                base[..., None, :],
            )
        start = Points("initial_point", to_numpy(initial_point), self._d)
        if end_point is None:
            vectors = Vectors("initial_tangent_vec", to_numpy(initial_tangent_vec), self._d)
            return _Path(self, paths.geodesic_from(start, vectors), start, vectors)
        end = Points("end_point", to_numpy(end_point), self._d)
        return _Path(self, paths.geodesic_between(self._solver, start, end), start, end)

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

    def inner_coproduct(
        self, cotangent_vec_a: Any, cotangent_vec_b: Any, base_point: Any = None
    ) -> Any:
        """Return the inner product of covectors, of which only the symmetric parts act.

        Parameters
        ----------
        cotangent_vec_a, cotangent_vec_b, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        inner_coproduct : array, shape=[...]
        """
        return call(
            tensors.inner_coproduct, (self._d,), cotangent_vec_a, cotangent_vec_b, base_point
        )

    def metric_matrix(self, base_point: Any = None) -> Any:
        """Return diag(Σ⁻¹, Σ⁻¹ ⊗ Σ⁻¹ / 2), the metric on flat tangent vectors.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        matrix : array, shape=[..., d + d², d + d²]
        """
        return call(tensors.metric_matrix, (self._d,), base_point)

    def cometric_matrix(self, base_point: Any = None) -> Any:
        """Return diag(Σ, 2 Σ ⊗ Σ), the inverse of `metric_matrix`.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        matrix : array, shape=[..., d + d², d + d²]
        """
        return call(tensors.cometric_matrix, (self._d,), base_point)

    def inner_product_derivative_matrix(self, base_point: Any = None) -> Any:
        """Return the derivative of `metric_matrix`, with the direction on the last axis.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        derivative : array, shape=[..., d + d², d + d², d + d²]
        """
        return call(tensors.metric_derivative, (self._d,), base_point)

    def christoffels(self, base_point: Any = None) -> Any:
        """Return the Christoffel symbols, with the upper index first.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        symbols : array, shape=[..., d + d², d + d², d + d²]
        """
        return call(tensors.christoffels, (self._d,), base_point)

    def curvature(
        self, tangent_vec_a: Any, tangent_vec_b: Any, tangent_vec_c: Any, base_point: Any = None
    ) -> Any:
        """Return R(a, b) c, with the sign that makes ⟨R(a, b) b, a⟩ positive on a sphere.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b, tangent_vec_c, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        curvature : array, shape=[..., d + d²]
        """
        return call(
            tensors.riemann, (self._d,), tangent_vec_a, tangent_vec_b, tangent_vec_c, base_point
        )

    def riemann_tensor(self, base_point: Any = None) -> Any:
        """Return component l of R(eⱼ, eₖ) eᵢ at [i, j, k, l]. Prefer `curvature` unless d is small.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        tensor : array, shape=[..., d + d², d + d², d + d², d + d²]
        """
        return call(tensors.riemann_tensor, (self._d,), base_point)

    def sectional_curvature(
        self, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any = None
    ) -> Any:
        """Return the curvature of the plane of two independent vectors.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b, base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        curvature : array, shape=[...]
        """
        return call(tensors.sectional, (self._d,), tangent_vec_a, tangent_vec_b, base_point)

    def ricci_tensor(self, base_point: Any = None) -> Any:
        """Return the Ricci curvature as a bilinear form on flat tangent vectors.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        tensor : array, shape=[..., d + d², d + d²]
        """
        return call(tensors.ricci_tensor, (self._d,), base_point)

    def scalar_curvature(self, base_point: Any = None) -> Any:
        """Return the scalar curvature, -d (d + 1)² / 4.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]

        Returns
        -------
        curvature : array, shape=[...]
        """
        return call(tensors.scalar, (self._d,), base_point)

    def normal_basis(self, basis: Any, base_point: Any = None) -> Any:
        """Scale each vector of a basis to unit length.

        Parameters
        ----------
        basis : array-like, shape=[n, d + d²]
        base_point : array-like, shape=[d + d²]

        Returns
        -------
        basis : array, shape=[n, d + d²]
        """
        return self.normalize(basis, base_point)

    def random_unit_tangent_vec(self, base_point: Any = None, n_vectors: int = 1) -> Any:
        """Draw unit vectors, uniform in direction under the metric.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]
        n_vectors : int
            How many, at a single base point. A batch of points gets one vector each.

        Returns
        -------
        tangent_vec : array, shape=[..., d + d²] or [n_vectors, d + d²]
        """
        check_integer("n_vectors", n_vectors, 1)
        bases = Points("base_point", to_numpy(base_point), self._d)
        if n_vectors > 1 and bases.shape:
            raise ValueError(
                "n_vectors is above 1 for a batch of base points. Pass a single base_point."
            )
        shape = (n_vectors,) if n_vectors > 1 else bases.shape
        size = 40 * math.prod((*shape, *self._space.shape))  # Five arrays of that shape.
        require_memory(size, "Drawing these vectors", lambda share: "Draw fewer at a time.")
        draws = untraced(gs.random.normal(size=(*shape, self._space.dim)))
        draws = draws / np.linalg.norm(draws, axis=-1, keepdims=True)
        return to_backend(
            push(
                bases.whole().root.reshape(*bases.shape, self._d, self._d),
                from_coordinates(draws, self._d),
            )
        )

    def path(
        self, point_a: Any, point_b: Any, kind: str = "geodesic", *, moment_factor: float = 1.0
    ) -> PathFunction:
        """Return a path from a to b.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]
        kind : str
            "geodesic"; "euclidean", "annealing" or "moment", which average the parameters,
            the log-densities or the moments; "hybrid", the average of the last two paths;
            "wasserstein", the optimal transport; or "projection", from Calvo and Oller's
            embedding.
        moment_factor : float
            Multiplies the term t (1 - t) Δμ Δμᵀ in the moment and hybrid paths.

        Returns
        -------
        path : callable
            As `geodesic` returns. Only a geodesic takes times outside [0, 1].
        """
        check_choice("kind", kind, ["geodesic", *MAKERS])
        check_positive("moment_factor", moment_factor, or_zero=True)
        options = {"moment_factor": moment_factor} if kind in ("moment", "hybrid") else {}
        if moment_factor != 1 and not options:
            raise ValueError(
                f"moment_factor has no part in a {kind} path. Use kind='moment' or 'hybrid'."
            )
        start = Points("point_a", to_numpy(point_a), self._d)
        end = Points("point_b", to_numpy(point_b), self._d)
        if kind == "geodesic":
            path = paths.geodesic_between(self._solver, start, end)
        else:
            path = paths.closed_form_path(kind, start, end, **options)
        return _Path(self, path, start, end, kind=kind, **options)

    def path_length(self, path: PathFunction, *, rtol: float = 1e-8) -> Any:
        """Return the Fisher length of a path over 0 <= t <= 1.

        Parameters
        ----------
        path : callable
            From `path` or `geodesic`, or any piecewise smooth function of that form.
        rtol : float
            The relative accuracy. Lengths below 1e-12 count as zero.

        Returns
        -------
        length : array, shape=[...]

        Raises
        ------
        ConvergenceError
            If the estimated error stays above `rtol`.
        """
        check_positive("rtol", rtol)
        return to_backend(lengths.length(self._unwrap(path), rtol))

    def constant_speed_schedule(
        self, path: PathFunction, n_points: int, *, rtol: float = 1e-8
    ) -> Any:
        """Return the times that cut a path into equal Fisher lengths.

        Parameters
        ----------
        path : callable
            As for `path_length`.
        n_points : int
            The number of times, with 0 and 1 among them.
        rtol : float
            The accuracy of each cut, relative to the path's length.

        Returns
        -------
        times : array, shape=[..., n_points]
        """
        check_integer("n_points", n_points, 2)
        check_positive("rtol", rtol)
        return to_backend(lengths.schedule(self._unwrap(path), n_points, rtol))

    def _unwrap(self, path: PathFunction) -> paths.Path:
        if isinstance(path, _Path):
            return path.path
        if not callable(path):
            raise ValueError("path is not a function of time. Pass what metric.path returns.")
        return paths.adopt(lambda times: to_numpy(path(to_backend(times))), self._d)

    def dist_pairwise(
        self,
        points: Any,
        n_jobs: int | None = None,
        *,
        out: Any = None,
        progress: bool = False,
        **joblib_kwargs: Any,
    ) -> Any:
        """Return the distances between all pairs of points.

        Parameters
        ----------
        points : array-like, shape=[n, d + d²]
        n_jobs : int, optional
            The number of joblib workers. One worker already uses threads on all the
            permitted cores, so more are of use mainly on a cluster.
        out : numpy array, shape=[n, n], optional
            Where to write the result; it may be memory-mapped.
        progress : bool
            Whether to show a progress bar.
        **joblib_kwargs
            Passed to ``joblib.Parallel``, except ``return_as``: the result is always a table.

        Returns
        -------
        distances : array, shape=[n, n]
            Exactly symmetric, with a zero diagonal.

        Raises
        ------
        MemoryError
            At once, if there is no `out` and the result cannot fit.
        """
        if is_traced(points := stacked(points)) and out is None:
            return self.dist(points[:, None], points[None, :])
        operand = self._set("points", points)
        table = tables.checked_out(out, (operand.size, operand.size))
        tables.distance_table(
            self._solver, operand, None, table, progress, n_jobs=n_jobs, **joblib_kwargs
        )
        return returned(table, out)

    def dist_broadcast(
        self,
        point_a: Any,
        point_b: Any,
        *,
        outer: bool = False,
        n_jobs: int | None = None,
        out: Any = None,
        progress: bool = False,
        **joblib_kwargs: Any,
    ) -> Any:
        """Return the distances between two sets of points.

        Parameters
        ----------
        point_a : array-like, shape=[n_a, d + d²] or [d + d²]
        point_b : array-like, shape=[n_b, d + d²] or [d + d²]
        outer : bool
            Whether to return the whole table whatever the sizes. By default the shape
            follows geomstats: sets of equal size are compared row by row, and axes of
            length 1 are dropped. A 2-D `out` implies it.
        n_jobs, out, progress, **joblib_kwargs
            As for `dist_pairwise`. A row-by-row comparison uses only `out`.

        Returns
        -------
        distances : array, shape=[n_a, n_b], or fewer axes without `outer`
        """
        outer, point_a, point_b = outer or np.ndim(out) == 2, stacked(point_a), stacked(point_b)
        traced = is_traced(point_a) or is_traced(point_b)
        read = untraced if out is None else to_numpy
        left = Points("point_a", read(point_a), self._d, allow_infinite=True)
        right = Points("point_b", read(point_b), self._d, allow_infinite=True)
        shape, by_rows = left.shape + right.shape, left.shape == right.shape and not outer
        if not outer and left.shape and right.shape:
            shape = left.shape if by_rows else tuple(size for size in shape if size != 1)
        if traced:
            if not by_rows:
                point_a = point_a if is_traced(point_a) else left.array
                point_a = point_a.reshape((*left.shape, *[1] * len(right.shape), -1))
            return self.dist(point_a, point_b).reshape(shape)
        if by_rows:
            distances = logarithm.operand_distances(self._solver, left, right)
            if out is not None:
                tables.checked_out(out, shape)[...] = distances
            return returned(distances if out is None else out, out)

        result = tables.checked_out(out, shape)
        table = result.reshape(left.size, right.size)
        if table.size and not np.may_share_memory(table, result):
            raise ValueError("out cannot be viewed as a table. Pass a contiguous array.")
        tables.distance_table(
            self._solver, left, right, table, progress, n_jobs=n_jobs, **joblib_kwargs
        )
        return returned(result, out)

    def closest_neighbor_index(self, point: Any, neighbors: Any) -> Any:
        """Return the index of the nearest neighbour.

        Parameters
        ----------
        point : array-like, shape=[n, d + d²] or [d + d²]
        neighbors : array-like, shape=[n_neighbors, d + d²]

        Returns
        -------
        index : array of int, shape=[n]
            A scalar for one point, as in geomstats.
        """
        points = Points("point", untraced(point), self._d)
        candidates = self._set("neighbors", untraced(neighbors))
        index = tables.nearest(self._solver, points, candidates)
        return to_backend(index.reshape(() if points.size == 1 else points.shape)[()])

    def _set(self, name: str, points: Any) -> Points:
        operand = Points(name, to_numpy(points), self._d, allow_infinite=True)
        if len(operand.shape) != 1:
            raise ValueError(
                f"{name} has shape {operand.array.shape}. Pass one set of points, of shape "
                f"[n, {operand.array.shape[-1]}]."
            )
        return operand

    @property
    def log_method(self) -> str | Solver:
        """The name or the solver object that computes logarithms. It can be set."""
        return self._log_method

    @log_method.setter
    def log_method(self, log_method: str | Solver) -> None:
        held = user_logs(log_method)
        self._solver = find_solver(log_method, held)
        self._log_method, self._user_logs = log_method, held

    def __mul__(self, scalar: Any) -> Any:
        return multiple(super().__mul__(scalar), scalar)

    def __getstate__(self) -> dict[str, Any]:
        # Leaving the solver out keeps private class names out of stored pickles.
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._solver = find_solver(self._log_method, self._user_logs)
