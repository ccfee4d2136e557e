"""The metric's distances between many points."""

from typing import Any

import numpy as np

from .._autodiff.backends import is_traced, to_backend, to_numpy, untraced
from .._batch.operands import Points
from .._operations import tables
from .base import MetricBase


class TableMethods(MetricBase):
    """The methods that compare sets of points."""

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
            Passed to ``joblib.Parallel``.

        Returns
        -------
        distances : array, shape=[n, n]
            Exactly symmetric, with a zero diagonal.

        Raises
        ------
        MemoryError
            At once, if there is no `out` and the result cannot fit.
        """
        if is_traced(points) and out is None:
            return self.dist(points[:, None], points[None, :])
        operand = self._set("points", points)
        table = tables.checked_out(out, (operand.size, operand.size))
        tables.distance_table(
            self._solver, operand, None, table, progress, n_jobs=n_jobs, **joblib_kwargs
        )
        return to_backend(table)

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
        outer = outer or np.ndim(out) == 2
        shape_a, shape_b = (
            Points(name, untraced(value), self._d).shape
            for name, value in (("point_a", point_a), ("point_b", point_b))
        )
        shape = shape_a + shape_b
        if not outer and shape_a and shape_b:
            shape = shape_a if shape_a == shape_b else tuple(size for size in shape if size != 1)
        if shape_a == shape_b and not outer:
            distances = self.dist(point_a, point_b)
            if out is None:
                return distances
            tables.checked_out(out, shape)[...] = to_numpy(distances)
            return to_backend(out)
        if (is_traced(point_a) or is_traced(point_b)) and out is None:
            columns = point_a.reshape((*shape_a, *[1] * len(shape_b), -1))
            return self.dist(columns, point_b).reshape(shape)

        left = Points("point_a", to_numpy(point_a), self._d, allow_infinite=True)
        right = Points("point_b", to_numpy(point_b), self._d, allow_infinite=True)
        result = tables.checked_out(out, shape)
        table = result.reshape(left.size, right.size)
        if table.size and not np.may_share_memory(table, result):
            raise ValueError("out cannot be viewed as a table. Pass a contiguous array.")
        tables.distance_table(
            self._solver, left, right, table, progress, n_jobs=n_jobs, **joblib_kwargs
        )
        return to_backend(result)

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
