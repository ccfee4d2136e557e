"""The metric's geodesics, other paths and their lengths."""

import copy
import operator
from collections.abc import Callable
from typing import Any

import geomstats.backend as gs

from .._autodiff.backends import backend_array, is_traced, to_backend, to_numpy
from .._batch.operands import Operand, Points, Vectors
from .._errors import check_choice, check_integer, check_positive
from .._geometry.curves import MAKERS
from .._operations import lengths, paths
from .base import MetricBase

PathFunction = Callable[[Any], Any]


class _Path:
    """A batch of paths as a function of time. It pickles as the public call that made it."""

    def __init__(
        self, metric: MetricBase, path: paths.Path, method: str, *operands: Operand, **options: Any
    ) -> None:
        self.path, self._metric = path, copy.copy(metric)
        arrays = {operand.name: operand.array.copy() for operand in operands}
        self._remake = operator.methodcaller(method, **arrays, **options)

    def __call__(self, t: Any) -> Any:
        return to_backend(self.path(to_numpy(t)))

    def __reduce__(self) -> tuple[Any, ...]:
        # The stock space cannot be pickled, and a path needs nothing of its space.
        self._metric._space = None
        return self._remake, (self._metric,)


class PathMethods(MetricBase):
    """The methods that return or measure functions of time."""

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
            return _Path(self, paths.geodesic_from(start, vectors), "geodesic", start, vectors)
        end = Points("end_point", to_numpy(end_point), self._d)
        return _Path(self, paths.geodesic_between(self._solver, start, end), "geodesic", start, end)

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
        return _Path(self, path, "path", start, end, kind=kind, **options)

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
