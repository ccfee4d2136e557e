"""One easy pair with the least overhead, for estimators that loop over pairs in Python.

These return None unless all is well, and then the batched route says what is wrong.
"""

import functools
import math
import threading
from typing import Any

import numpy as np

from .._geometry.compiled.exponential import NO_FLOW, flow_kernel
from .._geometry.compiled.factor import factor_kernel
from .._geometry.compiled.frame import map_vectors_kernel
from .._geometry.compiled.reduction import NOT_DEFERRED, reduce_kernel
from .._geometry.exponential import MAX_SINGLE_RATE
from .._geometry.factor import DOUBLE
from .._geometry.frame import ACCURACY, Target
from .._geometry.layout import Array
from .._lifted.compiled.compress import compress_kernel, sizes_kernel
from .._lifted.compiled.minimise import FINISHED, NO_AREAS, SCRATCH_MATRICES, minimise_kernel
from .._lifted.compress import full_distance
from .._lifted.outcome import Goal, Minimum
from .._lifted.search import LEAST_GAP, contested
from .._lifted.solve import LEAST_COMPRESSED_DIM, MAX_SIZE_SHARE, compression_tol
from .._lifted.step import max_products
from .._simd.memory import scratch

# Up to this size, a lone logarithm costs less than the batched route's overhead.
_MAX_UNCOMPRESSED_DIM = 12
# Up to this range of log deviations, the reduction's rounding needs no estimate.
_MAX_GAP = 15.0
_NO_BASIS, _UNIT_TIME = np.empty((1, 0, 1)), np.ones(1)


class _Workspace:
    """The arrays for one pair in d variables, which each thread allocates once."""

    def __init__(self, d: int) -> None:
        self.target = Target(*np.empty((2, 1, d)))
        self.frame, self.inverse = np.empty((2, 1, d, d))
        self.point, self.vector = np.empty((2, 1, d + d * d))
        self.number, self.space = np.empty(1), scratch(d, SCRATCH_MATRICES)
        self.found = Minimum.empty(1, d, False), Minimum.empty(1, d, True)
        self.size = np.empty((1, 2))
        self.products = max_products(d)


@functools.lru_cache(maxsize=8)
def _workspace_of(thread: int, d: int) -> _Workspace:
    return _Workspace(d)


def _workspace(d: int) -> _Workspace:
    return _workspace_of(threading.get_ident(), d)


def connect_one(start: Array, end: Array, d: int, goal: Goal) -> Any:
    """Return the distance between two flat points or, if the goal asks, the velocity."""
    if goal.velocity and d > _MAX_UNCOMPRESSED_DIM:
        return None
    own = _workspace(d)
    frame = own.frame if goal.velocity else NO_AREAS
    results = *own.target, frame, NOT_DEFERRED, own.space
    if reduce_kernel(start[None], *DOUBLE, end[None], *DOUBLE, True, *results):
        return None
    scales = own.target.log_std.tolist()[0]
    if (gap := max(scales) - min(scales)) > LEAST_GAP:
        with np.errstate(all="ignore"):
            if gap > _MAX_GAP or contested(own.target).size:
                return None
    if not goal.velocity:
        return _distance(own, d, goal)
    if (found := _minimise(own, goal)) is None:
        return None
    map_vectors_kernel(frame, found.velocity, found.velocity, math.inf, own.vector, own.space)
    return own.vector[0].copy() if math.isfinite(sum(own.vector.tolist()[0])) else None


def _minimise(own: _Workspace, goal: Goal) -> Minimum | None:
    found = own.found[goal.velocity]
    status = minimise_kernel(
        *own.target, 1, NO_AREAS, goal.tol, goal.max_iter, own.products, *found, own.space, False
    )
    return found if status == FINISHED and found.error[0] <= ACCURACY else None


def _distance(own: _Workspace, d: int, goal: Goal) -> np.float64 | None:
    """Compress, if that helps, and solve."""
    size, error = float(d), 0.0
    if d >= LEAST_COMPRESSED_DIM:
        sizes_kernel(*own.target, compression_tol(goal), own.size, own.space)
        if own.size[0, 0] <= MAX_SIZE_SHARE * d:
            size, error = own.size.tolist()[0]
    small = _workspace(int(size))
    if size < d:
        compress_kernel(*own.target, *small.target, _NO_BASIS, own.space)
    if (found := _minimise(small, goal)) is None or not error + found.error[0] <= ACCURACY:
        return None
    if size == d:
        return found.distance[0]
    return full_distance(own.target, small.target, found.distance)[0]


def exp_one(vector: Array, base: Array, d: int) -> Array | None:
    """Return the end of one geodesic."""
    own, end = _workspace(d), np.empty((1, len(base)))
    factored = own.point, own.frame, own.inverse, own.number, own.space
    factor_kernel(base[None], *DOUBLE, *factored)
    if math.isnan(own.number[0]) or not np.count_nonzero(vector):
        return None
    map_vectors_kernel(
        own.inverse, vector[None], own.point, DOUBLE.asymmetry, own.vector, own.space
    )
    rates = own.target.mean
    flow_kernel(own.vector, _UNIT_TIME, own.point, own.frame, end, rates, *NO_FLOW, own.space)
    if not max(rates.tolist()[0]) <= MAX_SINGLE_RATE:
        return None
    factor_kernel(end, *DOUBLE, *factored)
    return None if math.isnan(own.number[0]) else end[0]
