"""The compiled twins of `_geometry.frame`."""

import math

import numpy as np

from ..._simd.jit import helper, kernel
from ..._simd.lanes import WIDTH, Grid, bits, log, log1p, maximum, spread, sqrt, where
from ..._simd.linalg import jacobi, multiply, symmetrize
from ..._simd.memory import block, load, new, open_arena, scratch, square, store, table
from ..factor import CORRECTION_LIMITS, Factored
from ..frame import CLOSE, Target
from ..layout import TINY, Array


def paired_length(first: Array, second: Array) -> int:
    """Return the length of two batches together, of which either may have length 1."""
    return len(second) if len(first) == 1 else len(first)


def reduce_pairs(start: Factored, end: Factored) -> tuple[Target, Array]:
    """Return the targets, and frames [n, d, d] in which each start is the origin."""
    n, d = paired_length(start.point, end.point), start.root.shape[-1]
    target, frames = Target(np.empty((n, d)), np.empty((n, d))), np.empty((n, d, d))
    reduce_kernel(*start, end.point, end.root, *target, frames, scratch(d, 8))
    return target, frames


def push(frame: Array, vector: Array) -> Array:
    """Return (P x, P B Pᵀ) for frames P and flat vectors (x, B)."""
    return _mapped(frame, vector, vector, math.inf)


def pull(base: Factored, vector: Array, asymmetry: float) -> Array:
    """Return vectors in the Cholesky frame of their base, and NaN for invalid ones."""
    return _mapped(base.inverse_root, vector, base.point, asymmetry)


def _mapped(frame: Array, vector: Array, base: Array, asymmetry: float) -> Array:
    result = np.empty((paired_length(frame, vector), vector.shape[1]))
    arrays = map(np.ascontiguousarray, (frame, vector, base))
    map_vectors_kernel(*arrays, asymmetry, result, scratch(frame.shape[-1], 5))
    return result


@kernel
def reduce_kernel(
    start_points: Array,
    start_roots: Array,
    start_inverses: Array,
    start_conditions: Array,
    end_points: Array,
    end_roots: Array,
    means: Array,
    log_stds: Array,
    frames: Array,
    space: Array,
) -> None:
    """Fill the results, which are the arrays between the inputs and the scratch space."""
    d, arena = means.shape[1], open_arena(table(space))
    start, end = new(arena, d + d * d, 1), new(arena, d + d * d, 1)
    root, inverse, ratio, work = (
        new(arena, d, d),
        new(arena, d, d),
        new(arena, d, d),
        new(arena, d, d),
    )
    std, shift, turns = new(arena, d, 1), new(arena, d, 1), new(arena, d, 2)
    change = square(end, d, d)
    for first in range(0, len(means), WIDTH):
        load(start, table(start_points), first)
        load(end, table(end_points), first)
        load(inverse, table(start_inverses), first)
        load(root, table(end_roots), first)
        load(std, table(start_conditions), first)
        for k in range(d + d * d):
            end[k] -= start[k]
        multiply(ratio, inverse, root)
        gap = largest = size = spread(0.0)
        for i in range(d):
            for j in range(i + 1):
                entry = ratio[i, j] - (i == j) * 1.0
                gap, largest = gap + entry * entry, maximum(abs(ratio[i, j]), largest)
        close = gap < where(std[0] > CORRECTION_LIMITS[0], 1.0 / std[0], CLOSE)
        if bits(close):
            multiply(work, inverse, change)
            multiply(change, work, inverse.T)
            for k in range(d, d + d * d):
                size += 2.0 * abs(end[k])
        size += TINY
        # Jacobi squares the entries, so bring them near 1.
        scale = 1.0 / where(close, size, largest)
        for i in range(d):
            for j in range(d):
                shifted = change[i, j] * scale + (i == j) * 1.0
                ratio[i, j] = where(close, shifted, ratio[i, j] * scale)
        jacobi(ratio, d, std, turns)
        for i in range(d):
            log_std = log(std[i] * largest)
            if bits(close):
                log_std = where(close, 0.5 * log1p((std[i] - 1.0) * size), log_std)
            std[i] = log_std
        store(std, table(log_stds), first)
        multiply(shift, inverse, end)
        multiply(std, ratio.T, shift)
        store(std, table(means), first)
        load(root, table(start_roots), first)
        multiply(work, root, ratio)
        store(work, table(frames), first)


@helper
def _map_vector(out: Grid, frame: Grid, vector: Grid, work: Grid) -> None:
    """Set the flat vector `out` to (P x, P B Pᵀ)."""
    d = frame.rows
    multiply(block(out, 0, d, 1), frame, vector)
    multiply(work, frame, square(vector, d, d))
    multiply(square(out, d, d), work, frame.T)
    symmetrize(square(out, d, d))


@kernel
def map_vectors_kernel(
    frames: Array, vectors: Array, bases: Array, asymmetry: float, results: Array, space: Array
) -> None:
    """Fill the results, which are the arrays between the inputs and the scratch space."""
    d, arena = frames.shape[1], open_arena(table(space))
    vector, result = new(arena, d + d * d, 1), new(arena, d + d * d, 1)
    frame, work, scale = new(arena, d, d), new(arena, d, d), new(arena, d, 1)
    base, stretch = new(arena, d + d * d, 1), square(vector, d, d)
    for first in range(0, len(results), WIDTH):
        load(frame, table(frames), first)
        load(vector, table(vectors), first)
        _map_vector(result, frame, vector, work)
        if asymmetry < math.inf:
            load(base, table(bases), first)
            lopsided, size = spread(0.0), spread(1.0)
            for i in range(d):
                scale[i] = 1.0 / sqrt(base[d + i * d + i])
                for j in range(i + 1):
                    unit = scale[i] * scale[j]
                    size = maximum(abs(stretch[i, j]) * unit, size)
                    lopsided = maximum(abs(stretch[i, j] - stretch[j, i]) * unit, lopsided)
            valid = lopsided <= asymmetry * size
            for k in range(d + d * d):
                valid &= abs(result[k]) < math.inf
            for k in range(d + d * d):
                result[k] = where(valid, result[k], math.nan)
        store(result, table(results), first)
