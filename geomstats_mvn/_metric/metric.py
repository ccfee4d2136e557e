"""The metric class: signatures, documentation and dispatch.

A method converts its arguments to NumPy, calls a function of `_operations/`, and converts the
result back. On the NumPy backend those conversions do nothing. A differentiable method first asks
whether a gradient is being recorded, and if so takes the route through `_autodiff/traced.py`.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import geomstats.backend as gs
import numpy as np
from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.information_geometry.normal import GeneralNormalDistributions

from .._autodiff.backends import is_traced, to_backend, to_numpy, untraced
from .._autodiff.traced import (
    traced_dist,
    traced_exp,
    traced_geodesic_between,
    traced_geodesic_from,
    traced_inner_product,
    traced_log,
    traced_norm,
    traced_squared_norm,
    traced_table,
)
from .._batch.operands import Points, Vectors
from .._errors import Index, check_choice, check_integer, check_positive, refuse_text
from .._geometry.curves import CURVE_MAKERS
from .._geometry.frame import push
from .._geometry.layout import from_coordinates
from .._memory import require_memory
from .._operations import comparisons, lengths, logarithm, motion, paths, tables, tensors, transport
from .._operations.logarithm import ConnectResult
from .._solvers.approximations import ApproximateSolver, find_approximation
from .._solvers.log_method import find_solver, loaded_solver, logs_to_store, with_user_cases
from .._solvers.shooting import ShootingSolver
from .._solvers.solver import Solver
from .path import _Path
from .scaled import as_scaled_metric, filled_out

PathFunction = Callable[[Any], Any]

# Drawing tangent vectors keeps this many arrays of the result's size alive.
_ARRAYS_FOR_DRAWS = 5


class MVNFisherMetric(RiemannianMetric):
    """The exact Fisher-Rao metric on multivariate normal distributions.

    A point is a flat vector of length d + d²: the mean, then the covariance row by row.
    A tangent vector has the same layout, with a symmetric matrix part. Arguments
    broadcast over their leading axes, and results are float64.

    Parameters
    ----------
    space : GeneralNormalDistributions
        The space of geomstats, or its subclass `MultivariateNormals`.
    log_method : str or solver object, default="auto"
        "auto", "lifted", "shooting", "refinement" or "adaptive_refinement", or a
        configured solver. The name of an approximation, such as "projection", makes
        ``log``, ``dist`` and all that rests on them approximate, without further warning.

    See Also
    --------
    MultivariateNormals : The space, which comes equipped with this metric.
    AutoSolver : How geodesics between two points are found, and how accurately.

    Notes
    -----
    The squared length of a small change of N(μ, Σ) is its Fisher information::

        ds² = dμᵀ Σ⁻¹ dμ + ½ tr[(Σ⁻¹ dΣ)²]

    No invertible affine map of the variables changes it, so it does not depend on their units.

    References
    ----------
    Skovgaard (1984), A Riemannian geometry of the multivariate normal model.

    Lawson, Burrage, Mengersen and Weber dos Santos (2023), The Fisher geometry and geodesics of
    the multivariate normals, without differential geometry.

    Examples
    --------
    Equip geomstats' own space, and compare N(0, I) with N((3, 1), diag(4, 1)).

    >>> from geomstats.information_geometry.normal import GeneralNormalDistributions
    >>> from geomstats_mvn import MVNFisherMetric
    >>> space = GeneralNormalDistributions(2, equip=False).equip_with_metric(MVNFisherMetric)
    >>> print(space.metric.dist([0, 0, 1, 0, 0, 1], [3, 1, 4, 0, 0, 1]).round(4))
    2.3051
    """

    # A default for unpickling: a scaled metric reads `log_method` as it loads, which can be before
    # this one has its state.
    _log_method: str | Solver = "auto"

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
        # A space that equips itself does so before it has set its `sample_dim`.
        self._d = int(space.support_shape[0])
        self.log_method = log_method

    @property
    def log_method(self) -> str | Solver:
        """The name or the solver object that computes logarithms. It can be set."""
        return self._log_method

    @log_method.setter
    def log_method(self, log_method: str | Solver) -> None:
        self._chosen_solver = find_solver(log_method)
        self._log_method = log_method

    @property
    def _solver(self) -> Solver:
        """The solver for a call that starts now, with the closed forms registered by now."""
        return with_user_cases(self._chosen_solver)

    def exp(self, tangent_vec: Any, base_point: Any) -> Any:
        """Follow the geodesic with an initial velocity for unit time.

        Parameters
        ----------
        tangent_vec : array-like, shape=[..., d + d²]
            The initial velocity: the rate of the mean, then the symmetric rate of the covariance.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian to start from.

        Returns
        -------
        point : array, shape=[..., d + d²]
            Where float64 cannot hold the end point, it is all ``inf``, with a
            ``RuntimeWarning``. The distance to it is ``inf``, so a line search backs off.

        See Also
        --------
        log : The inverse.
        geodesic : The points at any times.

        References
        ----------
        Eriksen (1987), Geodesics connected with the Fisher metric on the multivariate normal
        manifold.

        Examples
        --------
        Push the mean of N(0, 1). The geodesic bends, and the variance shrinks.

        >>> from geomstats_mvn import MultivariateNormals
        >>> space = MultivariateNormals(1)
        >>> space.metric.exp([1, 0], space.point([0], [[1]])).round(3)
        array([0.861, 0.629])
        """
        if is_traced(tangent_vec, base_point):
            return traced_exp(self._d, tangent_vec, base_point)
        return to_backend(motion.exp(self._d, to_numpy(tangent_vec), to_numpy(base_point)))

    def log(self, point: Any, base_point: Any) -> Any:
        """Return the initial velocity of the geodesic from `base_point` to `point`.

        It raises and warns as `dist` does.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]
            The Gaussian to reach at time 1.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian to start from.

        Returns
        -------
        tangent_vec : array, shape=[..., d + d²]
            The rate of the mean, then that of the covariance. Its norm is the distance.

        See Also
        --------
        exp : The inverse.
        connect : The same, with a report on the solver.

        Examples
        --------
        On the shortest way between two equally wide Gaussians, the variance first grows.

        >>> from geomstats_mvn import MultivariateNormals
        >>> space = MultivariateNormals(1)
        >>> a, b = space.point([[1], [4]], [[1]])
        >>> velocity = space.metric.log(b, a)
        >>> velocity.round(3)
        array([1.792, 2.688])
        >>> space.metric.exp(velocity, a).round(3)
        array([4., 1.])
        """
        solver, d = self._solver, self._d
        if is_traced(point, base_point):
            return traced_log(solver, d, point, base_point)
        return to_backend(logarithm.log(solver, d, to_numpy(point), to_numpy(base_point)))

    def dist(self, point_a: Any, point_b: Any) -> Any:
        """Return the Fisher-Rao distance, the length of the shortest geodesic.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]
            The Gaussians to compare.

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
            If the solver estimates a relative error above 1e-6, apart from what a loose ``tol``
            of its own allows. See `LiftedSolver`.

        See Also
        --------
        dist_pairwise : A table of distances.
        dist_bounds : Bounds that need no iteration.

        Notes
        -----
        In general there is no closed form. With one variable, it is::

            √8 asinh √[((μ₁ - μ₀)² / 2 + (σ₁ - σ₀)²) / (4 σ₀ σ₁)]

        Examples
        --------
        The same change of mean counts for less between wider Gaussians.

        >>> import numpy as np
        >>> from geomstats_mvn import MultivariateNormals
        >>> space = MultivariateNormals(2)
        >>> covs = [np.eye(2), 100 * np.eye(2)]
        >>> space.metric.dist(space.point([0, 0], covs), space.point([3, 4], covs)).round(3)
        array([3.775, 0.497])
        """
        solver, d = self._solver, self._d
        if is_traced(point_a, point_b):
            return traced_dist(solver, d, point_a, point_b, squared=False)
        return to_backend(logarithm.dist(solver, d, to_numpy(point_a), to_numpy(point_b)))

    def squared_dist(self, point_a: Any, point_b: Any) -> Any:
        """Return the square of `dist`, which is smooth between equal points too.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]
            The Gaussians to compare.

        Returns
        -------
        squared_dist : array, shape=[...]
        """
        solver, d = self._solver, self._d
        if is_traced(point_a, point_b):
            return traced_dist(solver, d, point_a, point_b, squared=True)
        return to_backend(logarithm.squared_dist(solver, d, to_numpy(point_a), to_numpy(point_b)))

    def parallel_transport(
        self, tangent_vec: Any, base_point: Any, direction: Any = None, end_point: Any = None
    ) -> Any:
        """Transport a vector along a geodesic, which keeps lengths and angles.

        Parameters
        ----------
        tangent_vec : array-like, shape=[..., d + d²]
            The vector to transport.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which the vector lies, and the geodesic starts.
        direction : array-like, shape=[..., d + d²], optional
            The geodesic's initial velocity.
        end_point : array-like, shape=[..., d + d²], optional
            Its end, in place of `direction`. This is the more accurate over long distances.

        Returns
        -------
        transported : array, shape=[..., d + d²]
            The vector at the geodesic's end.

        Examples
        --------
        A step of the mean by one standard deviation stays one, as the Gaussian widens.

        >>> from geomstats_mvn import MultivariateNormals
        >>> space = MultivariateNormals(1)
        >>> narrow, wide = space.point([0], [[1]]), space.point([0], [[9]])
        >>> moved = space.metric.parallel_transport([1, 0], narrow, end_point=wide)
        >>> print(moved[0].round(3), space.metric.norm(moved, wide).round(3))
        3.0 1.0
        """
        if (direction is None) == (end_point is None):
            raise ValueError("Pass exactly one of direction and end_point.")
        vector, base = to_numpy(tangent_vec), to_numpy(base_point)
        if end_point is None:
            moved = transport.transport_along(self._d, vector, base, to_numpy(direction))
        else:
            moved = transport.transport_to(self._solver, self._d, vector, base, to_numpy(end_point))
        return to_backend(moved)

    def inner_product(self, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any = None) -> Any:
        """Return the Fisher inner product.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b : array-like, shape=[..., d + d²]
            The two vectors.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which they lie. It must be given.

        Returns
        -------
        inner_product : array, shape=[...]

        Notes
        -----
        For the vectors (a, A) and (b, B) at N(μ, Σ), it is::

            aᵀ Σ⁻¹ b + ½ tr(Σ⁻¹ A Σ⁻¹ B)

        Examples
        --------
        The Fisher information of N(0, 4), for the mean and the variance:

        >>> import numpy as np
        >>> from geomstats_mvn import MultivariateNormals
        >>> space = MultivariateNormals(1)
        >>> basis = np.eye(2)
        >>> space.metric.inner_product(basis[:, None], basis, space.point([0], [[4]])).round(5)
        array([[0.25   , 0.     ],
               [0.     , 0.03125]])
        """
        if is_traced(tangent_vec_a, tangent_vec_b, base_point):
            return traced_inner_product(self._d, tangent_vec_a, tangent_vec_b, base_point)
        a, b = to_numpy(tangent_vec_a), to_numpy(tangent_vec_b)
        return to_backend(tensors.inner_product(self._d, a, b, to_numpy(base_point)))

    def squared_norm(self, vector: Any, base_point: Any = None) -> Any:
        """Return the squared Fisher norm.

        Parameters
        ----------
        vector : array-like, shape=[..., d + d²]
            A tangent vector.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which it lies. It must be given.

        Returns
        -------
        squared_norm : array, shape=[...]
        """
        if is_traced(vector, base_point):
            return traced_squared_norm(self._d, vector, base_point)
        return to_backend(tensors.squared_norm(self._d, to_numpy(vector), to_numpy(base_point)))

    def norm(self, vector: Any, base_point: Any = None) -> Any:
        """Return the Fisher norm, whose gradient at the zero vector is 0.

        Parameters
        ----------
        vector : array-like, shape=[..., d + d²]
            A tangent vector.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which it lies. It must be given.

        Returns
        -------
        norm : array, shape=[...]
        """
        if is_traced(vector, base_point):
            return traced_norm(self._d, vector, base_point)
        return to_backend(tensors.norm(self._d, to_numpy(vector), to_numpy(base_point)))

    def geodesic(
        self, initial_point: Any, end_point: Any = None, initial_tangent_vec: Any = None
    ) -> PathFunction:
        """Return the geodesic to an end point, or with an initial velocity.

        Parameters
        ----------
        initial_point : array-like, shape=[..., d + d²]
            The point at t = 0.
        end_point : array-like, shape=[..., d + d²], optional
            The point at t = 1. The geodesic meets both of its ends exactly.
        initial_tangent_vec : array-like, shape=[..., d + d²], optional
            The velocity at t = 0, in place of `end_point`.

        Returns
        -------
        path : callable
            From any times, shape=[n_times], to points, shape=[..., n_times, d + d²].
            One time counts as n_times = 1.

        See Also
        --------
        path : Other paths between two Gaussians.

        Examples
        --------
        The Gaussian widens while its mean travels.

        >>> from geomstats_mvn import MultivariateNormals
        >>> space = MultivariateNormals(1)
        >>> a, b = space.point([[0], [4]], [[1]])
        >>> space.metric.geodesic(a, b)([0, 0.5, 1]).round(3)
        array([[0., 1.],
               [2., 3.],
               [4., 1.]])
        """
        if (end_point is None) == (initial_tangent_vec is None):
            raise ValueError("Pass exactly one of end_point and initial_tangent_vec.")
        start = Points("initial_point", untraced(initial_point), self._d)
        if end_point is None:
            vectors = Vectors("initial_tangent_vec", untraced(initial_tangent_vec), self._d)
            path = paths.geodesic_from(start, vectors)
            if is_traced(initial_point, initial_tangent_vec):
                return traced_geodesic_from(path, initial_point, initial_tangent_vec)
            return _Path(self, path, start, vectors)
        end = Points("end_point", untraced(end_point), self._d)
        path = paths.geodesic_between(self._solver, start, end)
        if is_traced(initial_point, end_point):
            return traced_geodesic_between(self._solver, path, initial_point, end_point)
        return _Path(self, path, start, end)

    def connect(
        self, point_a: Any, point_b: Any, *, initial_tangent_vec: Any = None
    ) -> ConnectResult:
        """Solve for the geodesic from a to b, and report on each pair in place of raising.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]
            The start and the end.
        initial_tangent_vec : array-like, shape=[..., d + d²], optional
            The velocity at `point_a` to start from, where ``log_method`` is shooting.

        Returns
        -------
        result : ConnectResult
            The velocities and the distances, with how each was found, whether it converged, and
            whether it is proved to be the shortest.

        See Also
        --------
        log, dist : The answers alone. These raise or warn where a pair has not converged.

        Examples
        --------
        >>> import numpy as np
        >>> from geomstats_mvn import MultivariateNormals
        >>> space = MultivariateNormals(2)
        >>> start = space.point([0, 0], np.eye(2))
        >>> ends = space.point([[0, 0], [3, 1]], [[2, 0.5], [0.5, 1]])
        >>> found = space.metric.connect(start, ends)
        >>> found.distance.round(3)
        array([0.583, 2.377])
        >>> found.method.tolist(), found.converged.tolist()
        (['equal_means', 'lifted'], [True, True])
        """
        solver = self._solver
        if initial_tangent_vec is not None and not isinstance(solver, ShootingSolver):
            raise ValueError(
                "initial_tangent_vec is a start for shooting. Use log_method='shooting'."
            )
        found = logarithm.connect(
            solver, self._d, to_numpy(point_a), to_numpy(point_b), to_numpy(initial_tangent_vec)
        )
        # `method` holds strings, so it stays a NumPy array.
        return dataclasses.replace(
            found,
            velocity=to_backend(found.velocity),
            distance=to_backend(found.distance),
            converged=to_backend(found.converged),
            n_iter=to_backend(found.n_iter),
            residual=to_backend(found.residual),
            history={name: to_backend(values) for name, values in found.history.items()},
            searched=to_backend(found.searched),
            proved_shortest=to_backend(found.proved_shortest),
        )

    def approximate_log(self, point: Any, base_point: Any, method: str = "projection") -> Any:
        """Return a closed-form approximation of `log`.

        Parameters
        ----------
        point : array-like, shape=[..., d + d²]
            The Gaussian to aim at.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian to start from.
        method : str, default="projection"
            "euclid", the difference of the points; "taylor", for a small change of mean;
            "eigen", one univariate geodesic in each eigenspace; "projection", from Calvo
            and Oller's embedding; or a name from `register_approximation`.

        Returns
        -------
        tangent_vec : array, shape=[..., d + d²]
        """
        solver = ApproximateSolver(find_approximation("method", method))
        return to_backend(logarithm.log(solver, self._d, to_numpy(point), to_numpy(base_point)))

    def dist_bounds(self, point_a: Any, point_b: Any) -> tuple[Any, Any]:
        """Return bounds on the distance that need no iteration.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]
            The Gaussians to compare.

        Returns
        -------
        lower : array, shape=[...]
            Calvo and Oller's bound, with its factor 1/√2.
        upper : array, shape=[...]
            The least of: the lengths at the two starts of `LiftedSolver`; that of the path
            that keeps the principal axes; and the square root of the sum of the two KL
            divergences.
        """
        lower, upper = comparisons.bounds(self._d, to_numpy(point_a), to_numpy(point_b))
        return to_backend(lower), to_backend(upper)

    def inner_coproduct(
        self, cotangent_vec_a: Any, cotangent_vec_b: Any, base_point: Any = None
    ) -> Any:
        """Return the inner product of covectors.

        Parameters
        ----------
        cotangent_vec_a, cotangent_vec_b : array-like, shape=[..., d + d²]
            The two covectors, such as gradients. Only the symmetric parts of their matrices act.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which they lie. It must be given.

        Returns
        -------
        inner_coproduct : array, shape=[...]
        """
        a, b = to_numpy(cotangent_vec_a), to_numpy(cotangent_vec_b)
        return to_backend(tensors.inner_coproduct(self._d, a, b, to_numpy(base_point)))

    def metric_matrix(self, base_point: Any = None) -> Any:
        """Return diag(Σ⁻¹, Σ⁻¹ ⊗ Σ⁻¹ / 2), the metric on flat tangent vectors.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which to evaluate it. It must be given.

        Returns
        -------
        matrix : array, shape=[..., d + d², d + d²]
        """
        return to_backend(tensors.metric_matrix(self._d, to_numpy(base_point)))

    def cometric_matrix(self, base_point: Any = None) -> Any:
        """Return diag(Σ, 2 Σ ⊗ Σ), the inverse of `metric_matrix`.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which to evaluate it. It must be given.

        Returns
        -------
        matrix : array, shape=[..., d + d², d + d²]
        """
        return to_backend(tensors.cometric_matrix(self._d, to_numpy(base_point)))

    def inner_product_derivative_matrix(self, base_point: Any = None) -> Any:
        """Return the derivative of `metric_matrix`, with the direction on the last axis.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which to evaluate it. It must be given.

        Returns
        -------
        derivative : array, shape=[..., d + d², d + d², d + d²]
        """
        return to_backend(tensors.metric_derivative(self._d, to_numpy(base_point)))

    def christoffels(self, base_point: Any = None) -> Any:
        """Return the Christoffel symbols, with the upper index first.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which to evaluate it. It must be given.

        Returns
        -------
        symbols : array, shape=[..., d + d², d + d², d + d²]
        """
        return to_backend(tensors.christoffels(self._d, to_numpy(base_point)))

    def curvature(
        self, tangent_vec_a: Any, tangent_vec_b: Any, tangent_vec_c: Any, base_point: Any = None
    ) -> Any:
        """Return R(a, b) c, with the sign that makes ⟨R(a, b) b, a⟩ positive on a sphere.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b, tangent_vec_c : array-like, shape=[..., d + d²]
            The vectors a, b and c.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which they lie. It must be given.

        Returns
        -------
        curvature : array, shape=[..., d + d²]
        """
        a, b, c = to_numpy(tangent_vec_a), to_numpy(tangent_vec_b), to_numpy(tangent_vec_c)
        return to_backend(tensors.curvature_vectors(self._d, a, b, c, to_numpy(base_point)))

    def riemann_tensor(self, base_point: Any = None) -> Any:
        """Return component l of R(eⱼ, eₖ) eᵢ at [i, j, k, l]. Prefer `curvature` unless d is small.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which to evaluate it. It must be given.

        Returns
        -------
        tensor : array, shape=[..., d + d², d + d², d + d², d + d²]
        """
        return to_backend(tensors.riemann_tensor(self._d, to_numpy(base_point)))

    def sectional_curvature(
        self, tangent_vec_a: Any, tangent_vec_b: Any, base_point: Any = None
    ) -> Any:
        """Return the curvature of the plane of two vectors.

        Parameters
        ----------
        tangent_vec_a, tangent_vec_b : array-like, shape=[..., d + d²]
            Two independent vectors, which span the plane.
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which they lie. It must be given.

        Returns
        -------
        curvature : array, shape=[...]
        """
        a, b = to_numpy(tangent_vec_a), to_numpy(tangent_vec_b)
        return to_backend(tensors.sectional(self._d, a, b, to_numpy(base_point)))

    def ricci_tensor(self, base_point: Any = None) -> Any:
        """Return the Ricci curvature as a bilinear form on flat tangent vectors.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which to evaluate it. It must be given.

        Returns
        -------
        tensor : array, shape=[..., d + d², d + d²]
        """
        return to_backend(tensors.ricci_tensor(self._d, to_numpy(base_point)))

    def scalar_curvature(self, base_point: Any = None) -> Any:
        """Return the scalar curvature, -d (d + 1)² / 4.

        Parameters
        ----------
        base_point : array-like, shape=[..., d + d²]
            The Gaussian at which to evaluate it. It must be given.

        Returns
        -------
        curvature : array, shape=[...]
        """
        return to_backend(tensors.scalar_curvatures(self._d, to_numpy(base_point)))

    def normal_basis(self, basis: Any, base_point: Any = None) -> Any:
        """Scale each vector of a basis to unit length.

        Parameters
        ----------
        basis : array-like, shape=[n, d + d²]
            The tangent vectors. They are not made orthogonal.
        base_point : array-like, shape=[d + d²]
            The Gaussian at which they lie. It must be given.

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
            The Gaussian at which to draw. It must be given.
        n_vectors : int, default=1
            How many, at a single base point. A batch of points gets one vector each.

        Returns
        -------
        tangent_vec : array, shape=[..., d + d²] or [n_vectors, d + d²]
        """
        check_integer("n_vectors", n_vectors, 1)
        d = self._d
        bases = Points("base_point", to_numpy(base_point), d)
        if n_vectors > 1 and bases.shape:
            raise ValueError(
                "n_vectors is above 1 for a batch of base points. Pass a single base_point."
            )
        shape = (n_vectors,) if n_vectors > 1 else bases.shape
        n_bytes = 8 * _ARRAYS_FOR_DRAWS * math.prod(shape) * (d + d * d)
        require_memory(n_bytes, "Drawing these vectors", "Draw fewer at a time.")
        # Uniform on the sphere of orthonormal coordinates at N(0, I), then mapped to each base.
        draws = untraced(gs.random.normal(size=(*shape, self._space.dim)))
        at_origin = from_coordinates(draws / np.linalg.norm(draws, axis=-1, keepdims=True), d)
        frames = bases.whole().root.reshape(*bases.shape, d, d)
        return to_backend(push(frames, at_origin))

    def path(
        self, point_a: Any, point_b: Any, kind: str = "geodesic", *, moment_factor: float = 1.0
    ) -> PathFunction:
        """Return a path from a to b.

        Parameters
        ----------
        point_a, point_b : array-like, shape=[..., d + d²]
            The points at t = 0 and t = 1.
        kind : str, default="geodesic"
            "geodesic"; "euclidean", "annealing" or "moment", which average the parameters,
            the log-densities or the moments; "hybrid", the average of the last two paths;
            "wasserstein", the optimal transport; or "projection", from Calvo and Oller's
            embedding.
        moment_factor : float, default=1.0
            Multiplies the term t (1 - t) Δμ Δμᵀ in the moment and hybrid paths.

        Returns
        -------
        path : callable
            As `geodesic` returns. Only a geodesic takes times outside [0, 1].
        """
        check_choice("kind", kind, ["geodesic", *CURVE_MAKERS])
        check_positive("moment_factor", moment_factor, or_zero=True)
        has_moment_term = kind in ("moment", "hybrid")
        if moment_factor != 1 and not has_moment_term:
            raise ValueError(
                f"moment_factor has no part in a {kind} path. Use kind='moment' or 'hybrid'."
            )
        options = {"moment_factor": moment_factor} if has_moment_term else {}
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
        rtol : float, default=1e-8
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
        return to_backend(lengths.length(self._numpy_path(path), rtol))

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
        rtol : float, default=1e-8
            The accuracy of each cut, relative to the path's length.

        Returns
        -------
        times : array, shape=[..., n_points]
        """
        check_integer("n_points", n_points, 2)
        check_positive("rtol", rtol)
        return to_backend(lengths.schedule(self._numpy_path(path), n_points, rtol))

    def _numpy_path(self, path: PathFunction) -> paths.Path:
        """Return one of our paths, or the user's function of time, as the operations take it."""
        if isinstance(path, _Path):
            return path.path
        paths.check_is_function(path)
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
            The Gaussians to compare.
        n_jobs : int, optional
            The number of joblib workers. One worker already uses threads on all the
            permitted cores, so more are of use mainly on a cluster.
        out : numpy array, shape=[n, n], optional
            Where to write the result; it may be memory-mapped.
        progress : bool, default=False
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

        See Also
        --------
        dist_broadcast : The distances between two sets.
        """
        refuse_text(progress=progress)
        values_of = untraced if out is None else to_numpy  # `out` cannot carry a gradient.
        operand = self._one_set("points", values_of(points))
        table = tables.checked_out(out, (operand.size, operand.size))
        joblib_kwargs["n_jobs"] = n_jobs
        tables.fill_symmetric_table(table, self._solver, operand, progress, joblib_kwargs)
        if is_traced(points):
            return traced_table(self._solver, self._d, table, points, points)
        return to_backend(table) if out is None else filled_out(out)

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
            The Gaussians of the table's rows.
        point_b : array-like, shape=[n_b, d + d²] or [d + d²]
            Those of its columns.
        outer : bool, default=False
            Whether to return the whole table whatever the sizes. By default the shape
            follows geomstats: sets of equal size are compared row by row, and axes of
            length 1 are dropped. A 2-D `out` implies it.
        n_jobs : int, optional
            The number of joblib workers for a table, as in `dist_pairwise`.
        out : numpy array, optional
            Where to write the result, whose shape it must have; it may be memory-mapped.
        progress : bool, default=False
            Whether to show a progress bar for a table.
        **joblib_kwargs
            Passed to ``joblib.Parallel`` for a table, as in `dist_pairwise`.

        Returns
        -------
        distances : array, shape=[n_a, n_b], or fewer axes without `outer`
        """
        refuse_text(outer=outer, progress=progress)
        outer = outer or np.ndim(out) == 2
        values_of = untraced if out is None else to_numpy  # `out` cannot carry a gradient.
        left = Points("point_a", values_of(point_a), self._d, allow_infinite=True)
        right = Points("point_b", values_of(point_b), self._d, allow_infinite=True)
        if left.shape == right.shape and not outer:
            if is_traced(point_a, point_b):
                return self.dist(point_a, point_b)
            result = logarithm.operand_distances(self._solver, left, right)
            if out is not None:
                tables.checked_out(out, left.shape)[...] = result
        else:
            result = tables.checked_out(out, _table_shape(left, right, outer=outer))
            joblib_kwargs["n_jobs"] = n_jobs
            tables.fill_table(result, self._solver, left, right, progress, joblib_kwargs)
            if is_traced(point_a, point_b):
                return traced_table(self._solver, self._d, result, point_a, point_b)
        return to_backend(result) if out is None else filled_out(out)

    def closest_neighbor_index(self, point: Any, neighbors: Any) -> Any:
        """Return the index of the nearest neighbour.

        Parameters
        ----------
        point : array-like, shape=[n, d + d²] or [d + d²]
            The Gaussians for which to find a neighbour.
        neighbors : array-like, shape=[n_neighbors, d + d²]
            The candidates.

        Returns
        -------
        index : array of int, shape=[n]
            A scalar for one point, as in geomstats.
        """
        points = Points("point", untraced(point), self._d)
        candidates = self._one_set("neighbors", untraced(neighbors))
        index = tables.nearest_indices(self._solver, points, candidates)
        return to_backend(index[0] if points.size == 1 else index.reshape(points.shape))

    def _one_set(self, name: str, points: Any) -> Points:
        """Return an argument that must have exactly one batch axis."""
        operand = Points(name, points, self._d, allow_infinite=True)
        if len(operand.shape) != 1:
            raise ValueError(
                f"{name} has shape {operand.array.shape}. Pass one set of points, of shape "
                f"[n, {operand.array.shape[-1]}]."
            )
        return operand

    def __mul__(self, scalar: Any) -> Any:
        return as_scaled_metric(super().__mul__(scalar))

    def __getstate__(self) -> dict[str, Any]:
        # The solver may be of a private class, so it is made again from `_log_method` on loading.
        state = dict(vars(self))
        state["_user_logs"] = logs_to_store(state.pop("_chosen_solver"))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._chosen_solver = loaded_solver(self._log_method, self.__dict__.pop("_user_logs"))


def _table_shape(left: Points, right: Points, *, outer: bool) -> Index:
    """Return the shape of a table. Between two sets, geomstats drops its axes of length 1."""
    shape = left.shape + right.shape
    if outer or not (left.shape and right.shape):
        return shape
    return tuple(length for length in shape if length != 1)
