"""One easy pair with the least overhead, for estimators that loop over pairs in Python.

These shortcuts call the kernels directly, on arrays that are allocated once. They do what
`_lifted/solve.py` and `_geometry/exponential.py` do, but only where all is well. At any doubt they
decline by returning None, and the batched route then finds the answer or says what is wrong.
"""

import functools
import math
import threading

import numpy as np

from .._geometry.compiled.exponential import NO_FLOW, flow_kernel
from .._geometry.compiled.factor import factor_kernel
from .._geometry.compiled.frame import UNCHECKED, map_vectors_kernel
from .._geometry.compiled.reduction import NOT_DEFERRED, reduce_kernel
from .._geometry.exponential import MAX_SINGLE_RATE
from .._geometry.factor import FLOAT64_TOLERANCE
from .._geometry.frame import ACCURACY, Target
from .._geometry.layout import Array
from .._lifted.compiled.compress import compress_kernel, small_dims_kernel
from .._lifted.compiled.minimise import FINISHED, NO_AREAS, SCRATCH_MATRICES, run_minimiser
from .._lifted.compress import full_distance
from .._lifted.goal import DISTANCE, VELOCITY, Goal
from .._lifted.outcome import Outcome
from .._lifted.search import LEAST_GAP, contested
from .._lifted.solve import LEAST_COMPRESSED_DIM, MAX_SMALL_DIM_SHARE, compression_tol
from .._lifted.start import LIKELIER_START
from .._simd.memory import scratch

# A logarithm is solved here in all its variables. Above this d, chosen for speed, the batched
# route saves more by compressing than its overhead costs.
_MAX_UNCOMPRESSED_DIM = 12
# The error of the reduction is not estimated for a compressed pair here. Up to this range of log
# deviations it is at most 100 EPS e¹⁵ = 7e-8, which is too small to need a warning.
_MAX_LOG_RANGE = 15.0
# The workspaces that are kept, over all threads and dimensions. More would hold more memory.
_MAX_WORKSPACES = 8

_MAX_ASYMMETRY, _MAX_CONDITION = FLOAT64_TOLERANCE
_UNIT_TIME = np.ones(1)
# What tells a kernel to leave these results out.
_NO_FRAME = np.empty((0, 1, 1))
_NO_BASIS = np.empty((1, 0, 1))


class _Workspace:
    """The arrays for one pair in d variables, each with a batch axis of length 1."""

    def __init__(self, d: int) -> None:
        self.space = scratch(d, SCRATCH_MATRICES)
        self.frame = np.empty((1, d, d))
        self.vector = np.empty((1, d + d * d))
        # For `connect_one`.
        self.target = Target(np.empty((1, d)), np.empty((1, d)))
        self.small_dim_and_error = np.empty((1, 2))
        self.found = {wanted: Outcome.empty(1, d, wanted) for wanted in (DISTANCE, VELOCITY)}
        # For `exp_one`.
        self.point = np.empty((1, d + d * d))
        self.inverse_frame = np.empty((1, d, d))
        self.condition = np.empty(1)
        self.rates = np.empty((1, d))


@functools.lru_cache(maxsize=_MAX_WORKSPACES)
def _workspace(thread: int, d: int) -> _Workspace:
    """Return a thread's own workspace, since the kernels run without the GIL."""
    return _Workspace(d)


def connect_one(start: Array, end: Array, d: int, goal: Goal) -> np.float64 | Array | None:
    """Return the distance between two flat points or, if the goal wants it, the velocity."""
    if goal.wanted.velocity:
        return _log_one(start, end, d, goal)
    return _dist_one(start, end, d, goal)


def _dist_one(start: Array, end: Array, d: int, goal: Goal) -> np.float64 | None:
    own = _workspace(threading.get_ident(), d)
    if not _reduce_easy_pair(own, start, end, _NO_FRAME):
        return None
    if d >= LEAST_COMPRESSED_DIM:
        mean, log_std = own.target
        small_dims_kernel(mean, log_std, compression_tol(goal), own.small_dim_and_error, own.space)
        small_dim, error = own.small_dim_and_error.tolist()[0]
        if small_dim <= MAX_SMALL_DIM_SHARE * d:
            return _compressed_dist_one(own, int(small_dim), error, goal)
    found = _minimise_one(own, goal)
    return None if found is None else found.distance[0]


def _compressed_dist_one(
    own: _Workspace, small_dim: int, compression_error: float, goal: Goal
) -> np.float64 | None:
    small = _workspace(threading.get_ident(), small_dim)
    mean, log_std = own.target
    compress_kernel(mean, log_std, small.target.mean, small.target.log_std, _NO_BASIS, own.space)
    found = _minimise_one(small, goal)
    if found is None or not compression_error + found.error[0] <= ACCURACY:
        return None
    return full_distance(own.target, small.target, found.distance)[0]


def _log_one(start: Array, end: Array, d: int, goal: Goal) -> Array | None:
    if d > _MAX_UNCOMPRESSED_DIM:
        return None
    own = _workspace(threading.get_ident(), d)
    if not _reduce_easy_pair(own, start, end, own.frame):
        return None
    found = _minimise_one(own, goal)
    if found is None:
        return None
    # With no check of symmetry, the kernel reads no base point: `own.point` only fills its place.
    map_vectors_kernel(own.frame, found.velocity, own.point, UNCHECKED, own.vector, own.space)
    # On so few numbers, Python's lists are faster than NumPy.
    overflowed = not math.isfinite(sum(own.vector.tolist()[0]))
    return None if overflowed else own.vector[0].copy()


def _reduce_easy_pair(own: _Workspace, start: Array, end: Array, frame: Array) -> bool:
    """Fill `own.target` and `frame`; return whether the pair is valid, and needs no more care."""
    whole_frame = True  # And not just its rotation.
    invalid = reduce_kernel(
        start[None],
        _MAX_ASYMMETRY,
        _MAX_CONDITION,
        end[None],
        _MAX_ASYMMETRY,
        _MAX_CONDITION,
        whole_frame,
        own.target.mean,
        own.target.log_std,
        frame,
        NOT_DEFERRED,
        own.space,
    )
    if invalid:
        return False
    log_stds = own.target.log_std.tolist()[0]
    gap = max(log_stds) - min(log_stds)
    if gap <= LEAST_GAP:
        return True
    with np.errstate(all="ignore"):
        return gap <= _MAX_LOG_RANGE and contested(own.target).size == 0


def _minimise_one(own: _Workspace, goal: Goal) -> Outcome | None:
    """Minimise for `own.target`, and decline unless one call of the kernel is accurate."""
    found = own.found[goal.wanted]
    status = run_minimiser(
        own.target, goal, LIKELIER_START.n_usual, NO_AREAS, found, own.space, resumed=False
    )
    return found if status == FINISHED and found.error[0] <= ACCURACY else None


def exp_one(vector: Array, base: Array, d: int) -> Array | None:
    """Return the end of one geodesic, as a flat point."""
    own = _workspace(threading.get_ident(), d)
    if not _factor_one(own, base[None]):
        return None
    if np.count_nonzero(vector) == 0:  # The batched route returns the base exactly.
        return None

    # An invalid vector becomes NaN here, and so do its rates.
    map_vectors_kernel(
        own.inverse_frame, vector[None], own.point, _MAX_ASYMMETRY, own.vector, own.space
    )
    end = np.empty((1, len(base)))
    flow_kernel(own.vector, _UNIT_TIME, own.point, own.frame, end, own.rates, *NO_FLOW, own.space)
    if not max(own.rates.tolist()[0]) <= MAX_SINGLE_RATE:  # It must be followed in pieces.
        return None
    return end[0] if _factor_one(own, end) else None


def _factor_one(own: _Workspace, point: Array) -> bool:
    """Fill `own.point` and its frame and inverse; return whether the point is a valid Gaussian."""
    factor_kernel(
        point,
        _MAX_ASYMMETRY,
        _MAX_CONDITION,
        own.point,
        own.frame,
        own.inverse_frame,
        own.condition,
        own.space,
    )
    return not math.isnan(own.condition[0])
