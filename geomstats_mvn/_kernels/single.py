"""One pair in one compiled call, for estimators that loop over pairs in Python.

These return None unless all is well, and then the batched route says what is wrong.
"""

import math

import numpy as np

from .._geometry.compiled.exponential import exponential_kernel
from .._geometry.compiled.factor import factor_kernel
from .._geometry.compiled.frame import map_vectors_kernel, reduce_kernel
from .._geometry.exponential import MAX_SINGLE_RATE
from .._geometry.factor import DOUBLE
from .._geometry.frame import ACCURACY
from .._geometry.layout import Array
from .._lifted.compiled.minimise import SCRATCH_MATRICES, minimise_kernel
from .._lifted.minimise import Start
from .._lifted.search import LEAST_GAP
from .._lifted.step import max_products
from .._simd.jit import kernel
from .._simd.memory import scratch

_ASYMMETRY, _CONDITION = DOUBLE
_DEFAULT_START = int(Start.DEFAULT)
_NO_VELOCITY = np.empty((0, 1))


def dist_one(start: Array, end: Array, d: int, tol: float, max_iter: int) -> np.float64 | None:
    """Return the distance between two flat points."""
    space = scratch(d, SCRATCH_MATRICES)
    distance = _connect_kernel(start, end, d, tol, max_iter, max_products(d), _NO_VELOCITY, space)
    return None if math.isnan(distance) else np.float64(distance)


def log_one(start: Array, end: Array, d: int, tol: float, max_iter: int) -> Array | None:
    """Return the velocity from one flat point to another."""
    velocity, space = np.empty((1, len(start))), scratch(d, SCRATCH_MATRICES)
    distance = _connect_kernel(start, end, d, tol, max_iter, max_products(d), velocity, space)
    return None if math.isnan(distance) else velocity[0]


def exp_one(vector: Array, base: Array, d: int) -> Array | None:
    """Return the end of one geodesic."""
    end = np.empty((1, len(base)))
    return end[0] if _exp_kernel(vector, base, d, end, scratch(d, SCRATCH_MATRICES)) else None


@kernel
def _connect_kernel(
    start: Array,
    end: Array,
    d: int,
    tol: float,
    max_iter: int,
    products: int,
    velocity: Array,
    space: Array,
) -> float:
    """Return the distance or NaN, and fill `velocity` if it has a row."""
    points, roots, inverses = np.empty((2, d + d * d)), np.empty((2, d, d)), np.empty((2, d, d))
    for k in range(d + d * d):
        points[0, k], points[1, k] = start[k], end[k]
    numbers, target, frame = np.empty(5), np.empty((2, d)), np.empty((1, d, d))
    factor_kernel(points, _ASYMMETRY, _CONDITION, points, roots, inverses, numbers[:2], space)
    if math.isnan(numbers[0] + numbers[1]):
        return math.nan
    mean, log_std, rows = target[:1], target[1:], len(velocity)
    reduce_kernel(
        points[:1],
        roots[:1],
        inverses[:1],
        numbers[:1],
        points[1:],
        roots[1:],
        mean,
        log_std,
        frame,
        space,
    )
    for i in range(d):
        for j in range(d):
            if log_std[0, i] - log_std[0, j] > LEAST_GAP:
                return math.nan  # It may need more than one start.
    distance, error, residual = numbers[2:3], numbers[3:4], numbers[4:]
    n_iter, start_kind = np.empty(1, np.int64), np.int64(_DEFAULT_START)
    minimise_kernel(
        mean,
        log_std,
        roots[:0],
        start_kind,
        tol,
        max_iter,
        products,
        distance,
        error,
        n_iter,
        residual,
        velocity,
        roots[:rows],
        space,
    )
    if rows:
        map_vectors_kernel(frame, velocity, velocity, math.inf, velocity, space)
        for k in range(d + d * d):
            if not math.isfinite(velocity[0, k]):
                return math.nan
    return distance[0] if error[0] <= ACCURACY else math.nan


@kernel
def _exp_kernel(vector: Array, base: Array, d: int, end: Array, space: Array) -> bool:
    """Fill the row of `end`, and return whether that succeeded."""
    points, roots, numbers = np.empty((2, d + d * d)), np.empty((2, d, d)), np.empty(1)
    moves = False
    for k in range(d + d * d):
        points[0, k], points[1, k] = base[k], vector[k]
        moves |= vector[k] != 0
    point, velocity, root, inverse = points[:1], points[1:], roots[:1], roots[1:]
    factor_kernel(point, _ASYMMETRY, _CONDITION, point, root, inverse, numbers, space)
    if math.isnan(numbers[0]) or not moves:
        return False
    map_vectors_kernel(inverse, velocity, point, _ASYMMETRY, velocity, space)
    exponential_kernel(point, root, velocity, end, numbers, space)
    if not numbers[0] <= MAX_SINGLE_RATE:
        return False
    factor_kernel(end, _ASYMMETRY, _CONDITION, point, root, inverse, numbers, space)
    return not math.isnan(numbers[0])
