"""The compiled twin of `_geometry.reduction`. It differs in three ways.

- It factors the points itself, which costs less than moving stored factors into lanes.
- It forms the singular vectors R only if a frame is wanted. The row (μ₁ - μ₀)ᵀ L₀⁻ᵀ is carried
  through the decomposition, and comes out multiplied by R. So do the rows of L₀, or of I.
- It has two decompositions: the fast `bidiagonal`, and `jacobi` for widely spread scales. Jacobi's
  method takes a scale under 1e-17 of the largest for zero. Such a pair is lost, and left to NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._simd.bidiagonal import bidiagonalise, diagonalise
from ..._simd.elementary import log, log1p
from ..._simd.jacobi import jacobi
from ..._simd.jit import helper, kernel
from ..._simd.lanes import (
    N_LANES,
    Grid,
    Lanes,
    Mask,
    any_lane,
    every_lane,
    maximum,
    minimum,
    no_lane,
    splat,
    where,
)
from ..._simd.linalg import (
    copy_grid,
    copy_where,
    multiply,
    multiply_lower,
    row_dot,
    set_scaled_identity,
)
from ..._simd.memory import (
    array_rows,
    kernel_array,
    load_rows,
    new_grid,
    open_arena,
    scratch,
    square_view,
    store_rows,
    subgrid,
)
from .. import reduction as numpy_twin
from ..factor import Factored, Tolerance
from ..frame import Target
from ..layout import TINY, Array, broadcast_rows, sample_dim_of, split
from ..linalg import put_rows
from ..reduction import CLOSE, ILL_CONDITIONED, FrameKind
from .factor import factor_lanes
from .frame import NO_ROWS, paired_length

SCRATCH_MATRICES = 10
# The bidiagonal method errs in log σ by EPS times the spread, max σ / min σ. The distance grows
# with Σ log² σ, and hides more of that error. So Jacobi's method takes over where the spread passes
# _MAX_SPREAD * min(1 + Σ log² σ, _MAX_SQUARES). Both are choices, between accuracy and time.
_MAX_SPREAD = 3e4
_MAX_SQUARES = 1e3
# The next three are choices for speed.
# Up to this dimension Jacobi's method is as fast as the other, and serves every pair.
_ONLY_JACOBI_DIM = 2
# Above this one it is too slow to serve any.
_MAX_JACOBI_DIM = 64
# From this one on, the few pairs that need it are deferred to a second call of the kernel. There
# they fill all the lanes, where otherwise each might hold up seven pairs that had finished.
_LEAST_DEFERRED_DIM = 16

# The kernel's `deferred`, for a call that must finish every pair.
NOT_DEFERRED = NO_ROWS
_NO_LIMITS = Tolerance(asymmetry=math.inf, condition=math.inf)


class _PairSide(NamedTuple):
    """The starts or the ends of the pairs."""

    points: Array  # [n or 1, d + d²]
    tolerance: Tolerance = _NO_LIMITS  # By default, they have been checked already.

    def of_pairs(self, rows: Array) -> "_PairSide":
        """Return this side of some pairs. A point that they all share stays single."""
        return _PairSide(self.points[rows], self.tolerance) if len(self.points) > 1 else self


# The starts for `reduce_whitened`. They are all the origin, so none is stored.
_AT_ORIGIN = _PairSide(NO_ROWS)


class _KernelResult(NamedTuple):
    target: Target
    frame: Array
    any_invalid: bool


def reduce_points(
    starts: Array,
    start_tolerance: Tolerance,
    ends: Array,
    end_tolerance: Tolerance,
    frames: FrameKind,
) -> tuple[Target, Array] | None:
    """Check flat points and do as `reduce_pairs`, or return None if any is invalid or lost."""
    found = _reduce_sides(
        _PairSide(starts, start_tolerance), _PairSide(ends, end_tolerance), frames
    )
    if found.any_invalid or _any_lost(found.target):
        return None
    return found.target, found.frame


def reduce_pairs(
    start: Factored, end: Factored, frames: FrameKind = FrameKind.WHOLE
) -> tuple[Target, Array]:
    """Return the targets, and the matrices [n, d, d] that `frames` asks for."""
    found = _reduce_sides(_PairSide(start.point), _PairSide(end.point), frames)
    if _any_lost(found.target):
        lost = _lost_rows(found.target)
        lost_start = Factored(*[broadcast_rows(field, lost) for field in start])
        lost_end = Factored(*[broadcast_rows(field, lost) for field in end])
        target, frame = numpy_twin.reduce_pairs(lost_start, lost_end, frames)
        _overwrite_rows(found, lost, target, frame, frames)
    return found.target, found.frame


def reduce_whitened(
    shift: Array, ratio: Array, frames: FrameKind = FrameKind.ROTATION
) -> tuple[Target, Array]:
    """Reduce the pairs from the origin to N(shift, ratio ratioᵀ).

    `frames` is NONE or ROTATION.
    """
    n, d = shift.shape
    ends = np.empty((n, d + d * d))
    end_shift, end_ratio = split(ends)
    end_shift[:], end_ratio[:] = shift, ratio
    found = _reduce_sides(_AT_ORIGIN, _PairSide(ends), frames)
    if _any_lost(found.target):
        lost = _lost_rows(found.target)
        target, frame = numpy_twin.reduce_whitened(shift[lost], ratio[lost], frames)
        _overwrite_rows(found, lost, target, frame, frames)
    return found.target, found.frame


def _any_lost(target: Target) -> bool:
    return not math.isfinite(target.log_std.sum())


def _lost_rows(target: Target) -> Array:
    return np.flatnonzero(~np.isfinite(target.log_std).all(axis=-1))


def _overwrite_rows(
    found: _KernelResult, rows: Array, target: Target, frame: Array, frames: FrameKind
) -> None:
    put_rows(found.target, rows, target)
    if frames != FrameKind.NONE:
        found.frame[rows] = frame


def _reduce_sides(starts: _PairSide, ends: _PairSide, frames: FrameKind) -> _KernelResult:
    """Run the kernel on all the pairs, and again on any that it defers."""
    d = sample_dim_of(ends.points.shape[1])
    if not _LEAST_DEFERRED_DIM <= d <= _MAX_JACOBI_DIM:
        return _run_reduce_kernel(starts, ends, frames, NOT_DEFERRED)
    deferred = np.empty((_count_pairs(starts, ends), 1))
    found = _run_reduce_kernel(starts, ends, frames, deferred)
    rows = np.flatnonzero(deferred)
    if rows.size:
        again = _run_reduce_kernel(starts.of_pairs(rows), ends.of_pairs(rows), frames, NOT_DEFERRED)
        _overwrite_rows(found, rows, again.target, again.frame, frames)
    return found


def _count_pairs(starts: _PairSide, ends: _PairSide) -> int:
    return len(ends.points) if starts is _AT_ORIGIN else paired_length(starts.points, ends.points)


def _run_reduce_kernel(
    starts: _PairSide, ends: _PairSide, frames: FrameKind, deferred: Array
) -> _KernelResult:
    n, d = _count_pairs(starts, ends), sample_dim_of(ends.points.shape[1])
    target = Target(np.empty((n, d)), np.empty((n, d)))
    frame = np.empty((0 if frames == FrameKind.NONE else n, d, d))
    whole = frames == FrameKind.WHOLE
    any_invalid = reduce_kernel(
        kernel_array(starts.points),
        starts.tolerance.asymmetry,
        starts.tolerance.condition,
        kernel_array(ends.points),
        ends.tolerance.asymmetry,
        ends.tolerance.condition,
        whole,
        target.mean,
        target.log_std,
        frame,
        deferred,
        scratch(d, SCRATCH_MATRICES),
    )
    return _KernelResult(target, frame, any_invalid)


class _Whitened(NamedTuple):
    """Eight pairs in the Cholesky frames of their starts, ready to be decomposed."""

    shift: Grid  # [d, 1]
    ratio: Grid  # [d, d]: L₀⁻¹ L₁ / ratio_scale, or I + C / change_scale in the close lanes
    ratio_scale: Lanes
    close: Mask
    change_scale: Lanes
    root: Grid  # [d, d]: L₀
    whole: bool  # Whether the frame that is wanted is L₀ R, and not R.


class _Decomposition(NamedTuple):
    """Where eight pairs are decomposed. The results are views of the other grids."""

    stacked: Grid  # [2d + 1, d]: the transposed ratio, above `mean` and `frame`
    bands: Grid  # [2, d]: `log_std`, above a spare row
    work: Grid  # [2, d]
    mean: Grid  # [1, d]
    log_std: Grid  # [1, d]
    frame: Grid  # [d, d], or [0, d] if none is wanted


@kernel
def reduce_kernel(
    starts: Array,
    start_asymmetry: float,
    start_max_condition: float,
    ends: Array,
    end_asymmetry: float,
    end_max_condition: float,
    whole: bool,
    means: Array,
    log_stds: Array,
    frames: Array,
    deferred: Array,
    space: Array,
) -> bool:
    """Fill `means`, `log_stds` and `frames`, and return whether any point is invalid.

    Three of the arrays may be without rows:

    - `starts`. The rows of `ends` are then whitened shifts and ratios, and `whole` must be false.
    - `frames`, if none are wanted. Otherwise they are L₀ R if `whole`, and else R.
    - `deferred`, if every pair is to be finished. Otherwise it gets 1 for the pairs that still
      need Jacobi's method, and 0 for the rest.
    """
    has_starts = len(starts) > 0
    one_start = len(starts) == 1
    wants_frames = len(frames) > 0
    defers = len(deferred) > 0

    d = means.shape[1]
    arena = open_arena(array_rows(space))
    start, end = new_grid(arena, d + d * d, 1), new_grid(arena, d + d * d, 1)
    root, inverse = new_grid(arena, d, d), new_grid(arena, d, d)
    end_root, end_inverse = new_grid(arena, d, d), new_grid(arena, d, d)
    std, flag = new_grid(arena, d, 1), new_grid(arena, 1, 1)
    found = _new_decomposition(arena, d, d if wants_frames else 0)
    work = found.stacked  # It is free until the decomposition begins.
    shift, ratio = subgrid(end, 0, d, 1), square_view(end, d, d)  # They take the end's place.

    start_condition = change_scale = splat(0.0)
    close = invalid = no_lane()
    for first in range(0, len(means), N_LANES):
        load_rows(end, array_rows(ends), first)
        if has_starts:
            if first == 0 or not one_start:
                load_rows(start, array_rows(starts), first)
                start_condition = factor_lanes(
                    root, inverse, start, start_asymmetry, start_max_condition, std, work
                )
            end_condition = factor_lanes(
                end_root, end_inverse, end, end_asymmetry, end_max_condition, std, work
            )
            invalid |= ~(start_condition + end_condition > 0.0)  # Where either is NaN.
            close, change_scale = _whiten_end(end, start, inverse, end_root, start_condition, work)
        ratio_scale = _scale_ratio(ratio, close)
        pairs = _Whitened(shift, ratio, ratio_scale, close, change_scale, root, whole)

        needs_jacobi = every_lane()
        if d > _ONLY_JACOBI_DIM:
            needs_jacobi = ~_decompose_by_bidiagonal(found, pairs)
        if defers:
            flag[0] = where(needs_jacobi, 1.0, 0.0)
            store_rows(flag, array_rows(deferred), first)
        elif d <= _MAX_JACOBI_DIM and any_lane(needs_jacobi):
            _decompose_by_jacobi(found, pairs, needs_jacobi)

        store_rows(found.mean, array_rows(means), first)
        store_rows(found.log_std, array_rows(log_stds), first)
        if wants_frames:
            store_rows(found.frame, array_rows(frames), first)
    return any_lane(invalid)


@helper
def _new_decomposition(arena: int, d: int, frame_rows: int) -> _Decomposition:
    stacked, bands, work = (
        new_grid(arena, 2 * d + 1, d),
        new_grid(arena, 2, d),
        new_grid(arena, 2, d),
    )
    mean = subgrid(stacked, d, 1, d)
    log_std = subgrid(bands, 0, 1, d)
    frame = subgrid(stacked, d + 1, frame_rows, d)
    return _Decomposition(stacked, bands, work, mean, log_std, frame)


@helper
def _whiten_end(
    end: Grid, start: Grid, inverse: Grid, end_root: Grid, start_condition: Lanes, work: Grid
) -> tuple[Mask, Lanes]:
    """Replace the flat `end` by its whitened shift and ratio. `work` [2d, d] is scratch.

    Returns the lanes of the close pairs, which get I + C / c in place of the ratio, and their c.
    """
    d = inverse.rows
    for i in range(d):
        end[i] -= start[i]
    for i in range(d - 1, -1, -1):  # From the bottom up, since entry i needs those above it.
        end[i] = row_dot(inverse, i, end.T, 0, 0, i + 1)

    ratio = subgrid(work, 0, d, d)
    multiply_lower(ratio, inverse, end_root)
    gap = splat(0.0)
    for i in range(d):
        gap += row_dot(ratio, i, ratio, i, 0, i) + (ratio[i, i] - 1.0) * (ratio[i, i] - 1.0)
    close = gap < where(start_condition > ILL_CONDITIONED, 1.0 / start_condition, CLOSE)

    matrix = square_view(end, d, d)
    change_scale = splat(0.0)
    if any_lane(close):
        change_scale = _whiten_change(
            matrix, square_view(start, d, d), inverse, subgrid(work, d, d, d)
        )
    copy_where(matrix, ratio, ~close)
    return close, change_scale


@helper
def _whiten_change(matrix: Grid, start_cov: Grid, inverse: Grid, work: Grid) -> Lanes:
    """Replace the end's covariance in `matrix` by I + C / c, and return c."""
    d = matrix.rows
    for i in range(d):
        for j in range(d):
            matrix[i, j] -= start_cov[i, j]
    multiply(work, inverse, matrix)
    multiply(matrix, work, inverse.T)

    change_scale = splat(0.0)
    for i in range(d):
        for j in range(d):
            change_scale += 2.0 * abs(matrix[i, j])
    change_scale += TINY
    inverse_scale = 1.0 / change_scale
    for i in range(d):
        for j in range(d):
            identity = 1.0 if i == j else 0.0
            matrix[i, j] = matrix[i, j] * inverse_scale + identity
    return change_scale


@helper
def _scale_ratio(ratio: Grid, close: Mask) -> Lanes:
    """Divide the ratio by its largest entry, and return that, so that no square can overflow."""
    largest = splat(0.0)
    for i in range(ratio.rows):
        in_row = splat(0.0)
        for j in range(ratio.cols):
            in_row = maximum(abs(ratio[i, j]), in_row)
        largest = maximum(in_row, largest)
    ratio_scale = where(close, 1.0, largest)  # The close lanes are near I, and must stay so.
    inverse_scale = 1.0 / ratio_scale
    for i in range(ratio.rows):
        for j in range(ratio.cols):
            ratio[i, j] *= inverse_scale
    return ratio_scale


@helper
def _decompose_by_bidiagonal(found: _Decomposition, pairs: _Whitened) -> Mask:
    """Write the results in every lane, and return where they are accurate enough."""
    d = pairs.ratio.rows
    # R is the V of the transposed ratio.
    copy_grid(subgrid(found.stacked, 0, d, d), pairs.ratio.T)
    copy_grid(found.mean, pairs.shift.T)
    if pairs.whole:
        copy_grid(found.frame, pairs.root)
    else:
        set_scaled_identity(found.frame, 1.0)
    n_carried = 1 + found.frame.rows
    bidiagonalise(subgrid(found.stacked, 0, d + n_carried, d), found.bands, found.work)
    diagonalise(found.bands, subgrid(found.stacked, d, n_carried, d), found.work)
    return _to_log_std(found.log_std, pairs)


@helper
def _decompose_by_jacobi(found: _Decomposition, pairs: _Whitened, lanes: Mask) -> None:
    """Write the results in some lanes. This overwrites the ratio."""
    d = pairs.ratio.rows
    spare_row = subgrid(found.bands, 1, 1, d)
    jacobi(pairs.ratio, d, spare_row.T, found.work.T)
    rotation = pairs.ratio
    _to_log_std(spare_row, pairs)
    copy_where(found.log_std, spare_row, lanes)

    multiply(spare_row, pairs.shift.T, rotation)
    copy_where(found.mean, spare_row, lanes)
    if pairs.whole:
        whole_frame = subgrid(found.stacked, 0, found.frame.rows, d)
        multiply(whole_frame, pairs.root, rotation)
        copy_where(found.frame, whole_frame, lanes)
    else:
        copy_where(found.frame, rotation, lanes)


@helper
def _to_log_std(values: Grid, pairs: _Whitened) -> Mask:
    """Turn a row of the ratio's singular values into log σ; return where their spread is mild."""
    least, most = splat(math.inf), splat(0.0)
    squares = splat(1.0)  # 1 + Σ log² σ
    for i in range(values.cols):
        value = values[0, i]
        log_std = log(value * pairs.ratio_scale)
        if any_lane(pairs.close):
            if_close = 0.5 * log1p((value - 1.0) * pairs.change_scale)
            log_std = where(pairs.close, if_close, log_std)
        values[0, i] = log_std
        least, most = minimum(value, least), maximum(value, most)
        squares += log_std * log_std
    return most < _MAX_SPREAD * least * minimum(_MAX_SQUARES, squares)
