"""The compiled twin of `_geometry.frame`."""

import math

import numpy as np

from ..._simd.jit import helper, kernel
from ..._simd.lanes import WIDTH, Grid, maximum, spread, sqrt, where
from ..._simd.linalg import multiply, symmetrize
from ..._simd.memory import block, dense, load, new, open_arena, scratch, square, store, table
from ..factor import Factored
from ..layout import Array


def paired_length(first: Array, second: Array) -> int:
    """Return the length of two batches together, of which either may have length 1."""
    return len(second) if len(first) == 1 else len(first)


def push(frame: Array, vector: Array) -> Array:
    """Return (P x, P B Pᵀ) for frames P and flat vectors (x, B)."""
    return _mapped(frame, vector, vector, math.inf)


def pull(base: Factored, vector: Array, asymmetry: float) -> Array:
    """Return vectors in the Cholesky frame of their base, and NaN for invalid ones."""
    return _mapped(base.inverse_root, vector, base.point, asymmetry)


def _mapped(frame: Array, vector: Array, base: Array, asymmetry: float) -> Array:
    result = np.empty((paired_length(frame, vector), vector.shape[1]))
    arrays = map(dense, (frame, vector, base))
    map_vectors_kernel(*arrays, asymmetry, result, scratch(frame.shape[-1], 5))
    return result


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
