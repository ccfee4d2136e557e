"""The compiled twin of `push` and `pull` in `_geometry.frame`. One kernel serves both."""

import math

import numpy as np

from ..._simd.jit import helper, kernel
from ..._simd.lanes import N_LANES, Grid, Mask, maximum, splat, sqrt, where
from ..._simd.linalg import multiply, symmetrize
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
from ..factor import Factored
from ..layout import Array

SCRATCH_MATRICES = 5
# With this tolerance for asymmetry, the kernel checks nothing, and does not read the base points.
UNCHECKED = math.inf
# What a kernel is passed in the place of an array that the call has no use for.
NO_ROWS = np.empty((0, 1))
NO_MATRICES = np.empty((0, 1, 1))


def paired_length(first: Array, second: Array) -> int:
    """Return the length of two batches together, of which either may have length 1."""
    return len(second) if len(first) == 1 else len(first)


def push(frame: Array, vector: Array) -> Array:
    """Return (P x, P B Pᵀ) for frames P and flat vectors (x, B)."""
    return _map_vectors(frame, vector, base=NO_ROWS, asymmetry=UNCHECKED)


def pull(base: Factored, vector: Array, asymmetry: float) -> Array:
    """Return vectors in the Cholesky frame of their base, and NaN for invalid ones."""
    return _map_vectors(base.inverse_root, vector, base.point, asymmetry)


def _map_vectors(frame: Array, vector: Array, base: Array, asymmetry: float) -> Array:
    result = np.empty((paired_length(frame, vector), vector.shape[1]))
    space = scratch(frame.shape[-1], SCRATCH_MATRICES)
    map_vectors_kernel(
        kernel_array(frame), kernel_array(vector), kernel_array(base), asymmetry, result, space
    )
    return result


@kernel
def map_vectors_kernel(
    frames: Array, vectors: Array, bases: Array, asymmetry: float, results: Array, space: Array
) -> None:
    """Fill `results` with (P x, P B Pᵀ), and with NaN for vectors not valid at their `bases`."""
    d = frames.shape[1]
    arena = open_arena(array_rows(space))
    vector, result = new_grid(arena, d + d * d, 1), new_grid(arena, d + d * d, 1)
    frame, work = new_grid(arena, d, d), new_grid(arena, d, d)
    base, inverse_std = new_grid(arena, d + d * d, 1), new_grid(arena, d, 1)
    stretch, result_stretch = square_view(vector, d, d), square_view(result, d, d)
    for first in range(0, len(results), N_LANES):
        load_rows(frame, array_rows(frames), first)
        load_rows(vector, array_rows(vectors), first)
        multiply(subgrid(result, 0, d, 1), frame, vector)
        multiply(work, frame, stretch)
        multiply(result_stretch, work, frame.T)
        symmetrize(result_stretch)
        if asymmetry < UNCHECKED:
            load_rows(base, array_rows(bases), first)
            valid = _is_symmetric(stretch, square_view(base, d, d), asymmetry, inverse_std)
            for k in range(d + d * d):
                valid &= abs(result[k]) < math.inf
            for k in range(d + d * d):
                result[k] = where(valid, result[k], math.nan)
        store_rows(result, array_rows(results), first)


@helper
def _is_symmetric(stretch: Grid, cov: Grid, asymmetry: float, inverse_std: Grid) -> Mask:
    """Judge a stretch in units of the standard deviations of `cov`. `inverse_std` is scratch."""
    largest = splat(1.0)
    largest_difference = splat(0.0)
    for i in range(cov.rows):
        inverse_std[i] = 1.0 / sqrt(cov[i, i])
        for j in range(i + 1):
            scale = inverse_std[i] * inverse_std[j]
            largest = maximum(abs(stretch[i, j]) * scale, largest)
            difference = abs(stretch[i, j] - stretch[j, i]) * scale
            largest_difference = maximum(difference, largest_difference)
    return largest_difference <= asymmetry * largest
