"""The metric's distances between many points."""

import sys
from typing import Any

import numpy as np
from geomstats.geometry.scalar_product_metric import ScalarProductMetric

from .._autodiff.backends import is_traced, stacked, to_backend, to_numpy, untraced
from .._batch.operands import Points
from .._operations import logarithm, tables
from .base import MetricBase


class _ScaledInPlace:
    """Stands for `out` while a scaled metric multiplies the result by its factor."""

    __array_ufunc__ = None

    def __init__(self, out: Any) -> None:
        self._out = out

    def __rmul__(self, factor: Any) -> Any:
        self._out *= float(factor)
        return to_backend(self._out)


def _returned(result: Any, out: Any) -> Any:
    """Return a method's result, which for a scaled metric must reach `out` scaled too."""
    # That metric wraps our methods and has no hook, so only the caller's frame reveals it.
    if (
        out is not None
        and sys._getframe(2).f_globals.get("__name__") == ScalarProductMetric.__module__
    ):
        return _ScaledInPlace(out)
    return to_backend(result)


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
        return _returned(table, out)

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
            return _returned(distances if out is None else out, out)

        result = tables.checked_out(out, shape)
        table = result.reshape(left.size, right.size)
        if table.size and not np.may_share_memory(table, result):
            raise ValueError("out cannot be viewed as a table. Pass a contiguous array.")
        tables.distance_table(
            self._solver, left, right, table, progress, n_jobs=n_jobs, **joblib_kwargs
        )
        return _returned(result, out)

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
