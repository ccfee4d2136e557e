"""The compiled twin of `_geometry.reduction`.

It factors the points itself, which costs less than moving stored factors into lanes.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._simd.bidiagonal import bidiagonalise, diagonalise
from ..._simd.elementary import log, log1p
from ..._simd.jacobi import jacobi
from ..._simd.jit import helper, kernel
from ..._simd.lanes import WIDTH, Grid, Lanes, Mask, bits, maximum, minimum, spread, where
from ..._simd.linalg import assign, multiply, multiply_lower, row_dot, set_diagonal
from ..._simd.memory import block, dense, load, new, open_arena, scratch, square, store, table
from .. import reduction as plain
from ..factor import CORRECTION_LIMITS, Factored, Tolerance
from ..frame import Target
from ..layout import TINY, Array, sample_dim_of, split
from ..linalg import take
from ..reduction import CLOSE, Frames
from .factor import factor_lanes
from .frame import paired_length

SCRATCH_MATRICES = 10
# The bidiagonal method errs in a log deviation by EPS times the spread of the scales. Where
# that spread passes this multiple of Σ l², the distance would feel it, and Jacobi takes over.
_MAX_SPREAD = 3e4
# Up to the first size Jacobi is as fast, and above the second it is too slow to take over.
_ONLY_JACOBI_DIM, _MAX_JACOBI_DIM = 2, 64
# From this size, the few pairs that need Jacobi are gathered first, to fill its lanes.
_LEAST_DEFERRED_DIM = 16
NOT_DEFERRED = np.empty((0, 1))
_CHECKED = Tolerance(math.inf, math.inf)
_NO_POINTS = np.empty((0, 1))


def reduce_points(
    starts: Array, start_tolerance: Tolerance, ends: Array, end_tolerance: Tolerance, frames: Frames
) -> tuple[Target, Array] | None:
    """Check flat points and do as `reduce_pairs`, or return None if any is invalid or lost."""
    invalid, target, frame = _reduce(starts, start_tolerance, ends, end_tolerance, frames)
    return None if invalid or not math.isfinite(target.log_std.sum()) else (target, frame)


def reduce_pairs(
    start: Factored, end: Factored, frames: Frames = Frames.WHOLE
) -> tuple[Target, Array]:
    """Return the targets, and frames [n, d, d] in which each start is the origin."""

    def again(lost: Array) -> tuple[Target, Array]:
        first, last = (take(each, np.minimum(lost, len(each.point) - 1)) for each in (start, end))
        return plain.reduce_pairs(first, last, frames)

    return _mended(*_reduce(start.point, _CHECKED, end.point, _CHECKED, frames)[1:], again)


def reduce_whitened(
    shift: Array, ratio: Array, frames: Frames = Frames.ROTATION
) -> tuple[Target, Array]:
    """Return the targets N(shift, ratio ratioᵀ) on their own axes, and those axes."""
    ends = np.empty((len(shift), ratio[0].size + shift.shape[1]))
    split(ends)[0][:], split(ends)[1][:] = shift, ratio
    found = _reduce(_NO_POINTS, _CHECKED, ends, _CHECKED, frames)[1:]
    return _mended(*found, lambda lost: plain.reduce_whitened(shift[lost], ratio[lost], frames))


def _mended(
    target: Target, frame: Array, again: Callable[[Array], tuple[Target, Array]]
) -> tuple[Target, Array]:
    """Leave to LAPACK the pairs with a scale too slight for Jacobi, which takes it for zero."""
    if not math.isfinite(target.log_std.sum()):
        lost = np.flatnonzero(~np.isfinite(target.log_std).all(axis=-1))
        (target.mean[lost], target.log_std[lost]), frame[lost[: len(frame)]] = again(lost)
    return target, frame


def _reduce(
    starts: Array, start_tolerance: Tolerance, ends: Array, end_tolerance: Tolerance, frames: Frames
) -> tuple[bool, Target, Array]:
    n, d = paired_length(starts, ends) if len(starts) else len(ends), sample_dim_of(ends.shape[1])
    mean, log_std, turns = np.empty((n, d)), np.empty((n, d)), np.empty((n if frames else 0, d, d))
    whole, graded = frames == Frames.WHOLE, np.zeros((n * (d >= _LEAST_DEFERRED_DIM), 1))
    arguments = dense(starts), *start_tolerance, dense(ends), *end_tolerance, whole
    invalid = reduce_kernel(*arguments, mean, log_std, turns, graded, scratch(d, SCRATCH_MATRICES))
    if (rows := np.flatnonzero(graded)).size:
        first, last = (each if len(each) < n else each[rows] for each in (starts, ends))
        parts = mean[rows], log_std[rows], turns[rows] if frames else turns
        arguments = dense(first), *start_tolerance, dense(last), *end_tolerance, whole
        reduce_kernel(*arguments, *parts, NOT_DEFERRED, scratch(d, SCRATCH_MATRICES))
        mean[rows], log_std[rows], turns[rows[: len(turns)]] = parts
    return invalid, Target(mean, log_std), turns


@kernel
def reduce_kernel(
    starts: Array,
    start_asymmetry: float,
    start_condition: float,
    ends: Array,
    end_asymmetry: float,
    end_condition: float,
    whole: bool,
    means: Array,
    log_stds: Array,
    frames: Array,
    deferred: Array,
    space: Array,
) -> bool:
    """Fill the results, and return whether any point is invalid.

    Without `starts`, the rows of `ends` are whitened means and square roots. If `deferred` has
    rows, the pairs that need Jacobi's method are only marked there.
    """
    d, arena = means.shape[1], open_arena(table(space))
    start, end = new(arena, d + d * d, 1), new(arena, d + d * d, 1)
    root, inverse = new(arena, d, d), new(arena, d, d)
    end_root, end_inverse = new(arena, d, d), new(arena, d, d)
    stacked, shift = new(arena, 2 * d + 1, d), new(arena, d, 1)
    bands, work, ratio = new(arena, 2, d), new(arena, 2, d), square(end, d, d)
    # The rows that V multiplies: the mean, and then the frame if it is wanted.
    carried = block(stacked, d, d + 1 if len(frames) else 1, d)
    condition = size = spread(0.0)
    close = invalid = condition > 0.0
    for first in range(0, len(means), WIDTH):
        load(end, table(ends), first)
        if len(starts):
            if first == 0 or len(starts) > 1:
                load(start, table(starts), first)
                condition = factor_lanes(
                    root, inverse, start, start_asymmetry, start_condition, shift, stacked
                )
            other = factor_lanes(
                end_root, end_inverse, end, end_asymmetry, end_condition, shift, stacked
            )
            invalid |= ~(condition + other > 0.0)
            close, size = _whiten(end, start, inverse, end_root, condition, stacked)
        for i in range(d):
            shift[i] = end[i]
        frame = root if whole else block(root, 0, 0, 0)
        graded = _principal_axes(
            carried, bands, ratio, shift, frame, close, size, len(deferred) > 0, stacked, work
        )
        if len(deferred) and d <= _MAX_JACOBI_DIM:
            work[0] = where(graded, 1.0, 0.0)
            store(work, table(deferred), first)
        store(bands, table(log_stds), first)
        store(carried, table(means), first)
        if len(frames):
            store(block(carried, 1, d, d), table(frames), first)
    return bits(invalid) > 0


@helper
def _whiten(
    end: Grid, start: Grid, inverse: Grid, end_root: Grid, condition: Lanes, work: Grid
) -> tuple[Mask, Lanes]:
    """Replace `end` by its whitened mean and root; return the close pairs and their sizes."""
    d = inverse.rows
    ratio, product, matrix = block(work, 0, d, d), block(work, d, d, d), square(end, d, d)
    for i in range(d):
        end[i] -= start[i]
    for i in range(d - 1, -1, -1):
        end[i] = row_dot(inverse, i, end.T, 0, 0, i + 1)
    multiply_lower(ratio, inverse, end_root)
    gap = size = spread(0.0)
    for i in range(d):
        gap += row_dot(ratio, i, ratio, i, 0, i) + (ratio[i, i] - 1.0) * (ratio[i, i] - 1.0)
    close = gap < where(condition > CORRECTION_LIMITS[0], 1.0 / condition, CLOSE)
    if bits(close):
        for k in range(d, d + d * d):
            end[k] -= start[k]
        multiply(product, inverse, matrix)
        multiply(matrix, product, inverse.T)
        for k in range(d, d + d * d):
            size += 2.0 * abs(end[k])
        size += TINY
        scale = 1.0 / size
        for i in range(d):
            for j in range(d):
                matrix[i, j] = matrix[i, j] * scale + (i == j) * 1.0
    assign(matrix, ratio, ~close)
    return close, size


@helper
def _principal_axes(
    carried: Grid,
    bands: Grid,
    ratio: Grid,
    shift: Grid,
    frame: Grid,
    close: Mask,
    size: Lanes,
    defer: bool,
    stacked: Grid,
    work: Grid,
) -> Mask:
    """Write the log deviations to bands[0], and the mean and the frame to `carried`.

    A `frame` without rows stands for the identity. This overwrites `ratio`, and returns where
    Jacobi's method is needed.
    """
    d, largest = ratio.rows, spread(0.0)
    for i in range(d):
        row = spread(0.0)
        for j in range(d):
            row = maximum(abs(ratio[i, j]), row)
        largest = maximum(row, largest)
    # Both methods square the entries, so bring them near 1.
    largest = where(close, 1.0, largest)
    scale = 1.0 / largest
    for i in range(d):
        for j in range(d):
            ratio[i, j] *= scale
            stacked[j, i] = ratio[i, j]
    axes, graded = block(carried, 1, carried.rows - 1, d), spread(0.0) == 0.0
    if d > _ONLY_JACOBI_DIM:
        for i in range(d):
            carried[0, i] = shift[i]
        if frame.rows:
            assign(axes, frame, graded)
        else:
            set_diagonal(axes, 1.0)
        bidiagonalise(block(stacked, 0, d + carried.rows, d), bands, work)
        diagonalise(bands, carried, work)
        graded = ~_to_logarithms(bands, largest, close, size)
    if bits(graded) and d <= _MAX_JACOBI_DIM and not defer:
        values, product = block(bands, 1, 1, d), block(stacked, 0, axes.rows, d)
        jacobi(ratio, d, values.T, work.T)
        _to_logarithms(values, largest, close, size)
        assign(block(bands, 0, 1, d), values, graded)
        multiply(values, shift.T, ratio)
        assign(block(carried, 0, 1, d), values, graded)
        if frame.rows:
            multiply(product, frame, ratio)
        assign(axes, product if frame.rows else ratio, graded)
    return graded


@helper
def _to_logarithms(values: Grid, largest: Lanes, close: Mask, size: Lanes) -> Mask:
    """Turn a row of singular values into log deviations; return where their spread is mild."""
    least, most, squares = spread(math.inf), spread(0.0), spread(1.0)
    for i in range(values.cols):
        value = values[0, i]
        log_std = log(value * largest)
        if bits(close):
            log_std = where(close, 0.5 * log1p((value - 1.0) * size), log_std)
        least = minimum(value, least)
        most = maximum(value, most)
        squares = squares + log_std * log_std
        values[0, i] = log_std
    return most < _MAX_SPREAD * least * minimum(1e3, squares)
