"""The compiled twin of `_lifted.compress`."""

import math

import numpy as np

from ..._geometry.frame import Target
from ..._geometry.layout import Array
from ..._simd.bidiagonal import diagonalise
from ..._simd.elementary import exp
from ..._simd.jit import helper, kernel
from ..._simd.lanes import WIDTH, Grid, Lanes, bits, maximum, minimum, spread, sqrt, where
from ..._simd.linalg import row_dot, subtract_row
from ..._simd.memory import block, dense, load, new, open_arena, scratch, store, table
from ..compress import EXHAUSTED, MAX_SIZE, PROBES, TILT, Compressed, is_offered

_is_offered = helper(is_offered)


def needed_sizes(target: Target, tol: float) -> tuple[Array, Array]:
    """Return the least k that leaves a relative error `tol` in the energy, and that error."""
    n, d = target.mean.shape
    found = np.empty((n, 2))
    sizes_kernel(dense(target.mean), dense(target.log_std), tol, found, scratch(0, 0, 3 * d + 32))
    return found[:, 0].astype(np.int64), found[:, 1]


def compress(target: Target, size: int, with_basis: bool) -> Compressed:
    """Return the quadratures with `size` nodes, of which any spare ones have no mass."""
    n, d = target.mean.shape
    small = Compressed(
        np.empty((n, size)), np.empty((n, size)), np.empty((n, d * with_basis, size))
    )
    space = scratch(size, 0, 2 * (size + 1) * d)
    compress_kernel(dense(target.mean), dense(target.log_std), *small, space)
    return small


@helper
def _measure(scales: Grid, masses: Grid) -> tuple[Lanes, Lanes, Lanes]:
    """Centre a row of log deviations, and turn the mean in masses[0] into unit root masses.

    Returns the middle of the scales, half their range, and the length of the root masses.
    """
    d, least, most, largest = scales.cols, spread(math.inf), spread(-math.inf), spread(0.0)
    for i in range(d):
        least, most = minimum(scales[0, i], least), maximum(scales[0, i], most)
    middle = 0.5 * (most + least)
    for i in range(d):
        scales[0, i] -= middle
        masses[0, i] *= exp(-0.5 * scales[0, i])
        largest = maximum(abs(masses[0, i]), largest)
    for i in range(d):
        masses[0, i] /= where(largest > 0.0, largest, 1.0)
    length = sqrt(maximum(1.0, row_dot(masses, 0, masses, 0, 0, d)))
    scale = 1.0 / length
    for i in range(d):
        masses[0, i] *= scale
    return middle, most - middle, largest * length


@kernel
def sizes_kernel(means: Array, log_stds: Array, tol: float, found: Array, space: Array) -> None:
    """Fill each row of `found` with a size and its error."""
    d, arena = means.shape[1], open_arena(table(space))
    scales, vectors, outcome = new(arena, 1, d), new(arena, 2, d), new(arena, 2, 1)
    # For each pole: the last ratio of monic polynomials, real and imaginary, and the estimate.
    poles = new(arena, len(PROBES), 3)
    for first in range(0, len(means), WIDTH):
        load(scales, table(log_stds), first)
        load(vectors, table(means), first)
        half = _measure(scales, vectors)[1]
        tilt, coupling = exp(TILT * half), spread(0.0)
        for i in range(d):
            vectors[1, i] = 0.0
        for p in range(poles.rows):
            poles[p, 0], poles[p, 1], poles[p, 2] = 0.0, 0.0, tilt
        outcome[0], outcome[1] = d, 0.0
        for size in range(1, min(d, MAX_SIZE + 1)):
            now, following, before = 1 - (size & 1), size & 1, coupling * coupling
            for i in range(d):
                vectors[following, i] = (
                    scales[0, i] * vectors[now, i] - coupling * vectors[following, i]
                )
            centre = row_dot(vectors, following, vectors, now, 0, d)
            subtract_row(vectors, following, centre, vectors, now, 0, d)
            square = row_dot(vectors, following, vectors, following, 0, d)
            coupling, worst = sqrt(square), 0.0 * square
            scale = where(coupling > 0.0, 1.0 / coupling, 0.0)
            for i in range(d):
                vectors[following, i] *= scale
            for p in range(poles.rows):
                real = half * PROBES[p] - centre - before * poles[p, 0]
                imaginary = math.pi - before * poles[p, 1]
                scale = 1.0 / (real * real + imaginary * imaginary)
                poles[p, 0], poles[p, 1] = real * scale, -imaginary * scale
                poles[p, 2] *= square * scale
                worst = maximum(poles[p, 2], worst)
            if _is_offered(size):
                enough = (outcome[0] == d) & ~(worst > (math.inf if size == MAX_SIZE else tol))
                outcome[0], outcome[1] = (
                    where(enough, size, outcome[0]),
                    where(enough, worst, outcome[1]),
                )
                if not bits(outcome[0] == d):
                    break
        store(outcome, table(found), first)


@kernel
def compress_kernel(
    means: Array,
    log_stds: Array,
    small_means: Array,
    small_log_stds: Array,
    bases: Array,
    space: Array,
) -> None:
    """Fill the results, which are the arrays between the inputs and the scratch space."""
    d, size, arena = means.shape[1], small_means.shape[1], open_arena(table(space))
    scales, krylov = new(arena, 1, d), new(arena, size + 1, d)
    bands, turns = new(arena, 2, size), new(arena, 2, size)
    # The first row of the eigenvectors, and then the basis if it is wanted.
    carried = new(arena, 1 + bases.shape[1], size)
    for first in range(0, len(means), WIDTH):
        load(scales, table(log_stds), first)
        load(krylov, table(means), first)
        middle, half, length = _measure(scales, krylov)
        scale = where(half > 0.0, 1.0 / half, 0.0)
        for i in range(d):
            scales[0, i] *= scale
        _lanczos(bands, krylov, scales)
        for j in range(size):
            carried[0, j] = 1.0 if j == 0 else 0.0
            for i in range(carried.rows - 1):
                carried[1 + i, j] = krylov[j, i]
        diagonalise(bands, carried, turns)
        for j in range(size):
            node = half * (bands[0, j] * bands[0, j] - 2.0)
            bands[0, j], carried[0, j] = middle + node, length * carried[0, j] * exp(0.5 * node)
        store(carried, table(small_means), first)
        store(bands, table(small_log_stds), first)
        store(block(carried, 1, carried.rows - 1, size), table(bases), first)


@helper
def _lanczos(bands: Grid, krylov: Grid, scales: Grid) -> None:
    """Extend krylov[0] to a basis, and write the bidiagonal root of its tridiagonal plus 2 I.

    The scales lie in [-1, 1], so that root is well conditioned.
    """
    d, link = krylov.cols, spread(0.0)
    for j in range(bands.cols):
        for i in range(d):
            krylov[j + 1, i] = scales[0, i] * krylov[j, i]
        centre = row_dot(krylov, j + 1, krylov, j, 0, d)
        bands[0, j] = sqrt(2.0 + centre - link * link)
        if j + 1 == bands.cols:
            break
        # The recurrence leaves only rounding along the basis, which one more pass removes.
        subtract_row(krylov, j + 1, centre, krylov, j, 0, d)
        if j > 0:
            subtract_row(krylov, j + 1, link * bands[0, j - 1], krylov, j - 1, 0, d)
        for k in range(j + 1):
            subtract_row(krylov, j + 1, row_dot(krylov, j + 1, krylov, k, 0, d), krylov, k, 0, d)
        length = sqrt(row_dot(krylov, j + 1, krylov, j + 1, 0, d))
        scale = where(length > EXHAUSTED, 1.0 / length, 0.0)
        for i in range(d):
            krylov[j + 1, i] *= scale
        bands[1, j] = link = where(length > EXHAUSTED, length / bands[0, j], 0.0)
