"""The compiled twin of `_lifted/compress.py`.

Lanes have no eigensolver. So the tridiagonal matrix T is scaled into [-1, 1], and its eigenvalues
come from the singular values of the bidiagonal Cholesky factor of T + 2 I.
"""

import math

import numpy as np

from ..._geometry.frame import Target
from ..._geometry.layout import Array
from ..._simd.bidiagonal import diagonalise
from ..._simd.elementary import exp
from ..._simd.jit import helper, kernel
from ..._simd.lanes import N_LANES, Grid, Lanes, any_lane, splat, sqrt, where
from ..._simd.linalg import row_dot, set_scaled_identity, subtract_row
from ..._simd.memory import (
    array_rows,
    kernel_array,
    load_rows,
    new_grid,
    open_arena,
    scratch,
    store_rows,
    subgrid,
)
from ..compress import EXHAUSTED, MAX_SMALL_DIM, PROBES, Compressed
from .recurrence import (
    begin_recurrence,
    centre_and_normalise,
    is_offered_in_kernel,
    lanczos_step,
    new_poles,
    update_error_estimate,
)


def needed_small_dims(target: Target, tol: float) -> tuple[Array, Array]:
    """Return the least k that leaves a relative error `tol` in the energy, and that error."""
    n, d = target.mean.shape
    found = np.empty((n, 2))
    space = scratch(0, matrices=0, cells=3 * d + 3 * len(PROBES))
    small_dims_kernel(kernel_array(target.mean), kernel_array(target.log_std), tol, found, space)
    small_dims, errors = found.T
    return small_dims.astype(np.int64), errors


def compress(target: Target, small_dim: int, with_basis: bool) -> Compressed:
    """Return the quadratures with `small_dim` nodes, of which any spare ones have no mass."""
    n, d = target.mean.shape
    mean = np.empty((n, small_dim))
    log_std = np.empty((n, small_dim))
    basis = np.empty((n, d if with_basis else 0, small_dim))
    space = scratch(small_dim, matrices=0, cells=2 * (small_dim + 1) * d)
    compress_kernel(
        kernel_array(target.mean), kernel_array(target.log_std), mean, log_std, basis, space
    )
    return Compressed(mean, log_std, basis)


@kernel
def small_dims_kernel(
    means: Array, log_stds: Array, tol: float, found: Array, space: Array
) -> None:
    """Fill each row of `found` [n, 2] with a target's k and the error that it leaves."""
    d = means.shape[1]
    arena = open_arena(array_rows(space))
    scales = new_grid(arena, 1, d)
    vector, previous = new_grid(arena, 1, d), new_grid(arena, 1, d)
    poles = new_poles(arena)
    row = new_grid(arena, 2, 1)
    for first in range(0, len(means), N_LANES):
        load_rows(scales, array_rows(log_stds), first)
        load_rows(vector, array_rows(means), first)
        _, half_range, _ = centre_and_normalise(scales, vector)
        begin_recurrence(previous, poles, half_range)
        coupling = splat(0.0)
        needed, error = splat(d), splat(0.0)
        for small_dim in range(1, min(d, MAX_SMALL_DIM + 1)):
            centre, squared_coupling = lanczos_step(previous, vector, scales, coupling)
            vector, previous = previous, vector
            worst = update_error_estimate(
                poles, half_range, centre, coupling * coupling, squared_coupling
            )
            coupling = sqrt(squared_coupling)
            if is_offered_in_kernel(small_dim):
                allowed = math.inf if small_dim == MAX_SMALL_DIM else tol
                enough = (needed == d) & ~(worst > allowed)
                needed = where(enough, small_dim, needed)
                error = where(enough, worst, error)
                if not any_lane(needed == d):  # Every lane has its k.
                    break
        row[0], row[1] = needed, error
        store_rows(row, array_rows(found), first)


@kernel
def compress_kernel(
    means: Array,
    log_stds: Array,
    small_means: Array,
    small_log_stds: Array,
    bases: Array,
    space: Array,
) -> None:
    """Fill the small targets, and `bases` [n, d, k]. Pass [n, 0, k] to do without those."""
    d, small_dim = means.shape[1], small_means.shape[1]
    arena = open_arena(array_rows(space))
    scales = new_grid(arena, 1, d)
    krylov = new_grid(arena, small_dim + 1, d)
    bands, turns = new_grid(arena, 2, small_dim), new_grid(arena, 2, small_dim)
    small_mean, small_log_std = new_grid(arena, small_dim, 1), new_grid(arena, small_dim, 1)
    # `diagonalise` multiplies these rows by the eigenvectors U. They go in as the first row of
    # the identity and as K, and so come out as the first row of U and as the basis K U.
    carried = new_grid(arena, 1 + bases.shape[1], small_dim)
    first_row = subgrid(carried, 0, 1, small_dim)
    basis = subgrid(carried, 1, bases.shape[1], small_dim)
    for first in range(0, len(means), N_LANES):
        load_rows(scales, array_rows(log_stds), first)
        load_rows(krylov, array_rows(means), first)
        middle, half_range, norm = centre_and_normalise(scales, krylov)
        shrink = where(half_range > 0.0, 1.0 / half_range, 0.0)
        for i in range(d):
            scales[0, i] *= shrink
        _lanczos(bands, krylov, scales)

        set_scaled_identity(first_row, 1.0)
        for j in range(small_dim):
            for i in range(basis.rows):
                basis[i, j] = krylov[j, i]
        diagonalise(bands, carried, turns)

        write_small_target(small_mean, small_log_std, bands, first_row, middle, half_range, norm)
        store_rows(small_mean, array_rows(small_means), first)
        store_rows(small_log_std, array_rows(small_log_stds), first)
        store_rows(basis, array_rows(bases), first)


@helper
def write_small_target(
    mean: Grid,
    log_std: Grid,
    bands: Grid,
    eigenvectors: Grid,
    middle: Lanes,
    half_range: Lanes,
    norm: Lanes,
) -> None:
    """Write the quadrature as a target, from the singular values in row 0 of `bands`."""
    for j in range(bands.cols):
        singular_value = bands[0, j]
        node = half_range * (singular_value * singular_value - 2.0)
        log_std[j] = middle + node
        mean[j] = norm * eigenvectors[0, j] * exp(0.5 * node)


@helper
def _lanczos(bands: Grid, krylov: Grid, scales: Grid) -> None:
    """Extend krylov[0] to a basis, and write the Cholesky factor of T + 2 I to `bands`.

    Row 0 of `bands` gets its diagonal, and row 1 the entries beside that. The scales lie
    in [-1, 1], so the factor is well conditioned. `krylov` has one spare row.
    """
    d, small_dim = krylov.cols, bands.cols
    beside = splat(0.0)
    for j in range(small_dim):
        for i in range(d):
            krylov[j + 1, i] = scales[0, i] * krylov[j, i]
        centre = row_dot(krylov, j + 1, krylov, j, 0, d)
        bands[0, j] = sqrt(2.0 + centre - beside * beside)
        if j + 1 == small_dim:
            break

        subtract_row(krylov, j + 1, centre, krylov, j, 0, d)
        if j > 0:
            coupling = beside * bands[0, j - 1]
            subtract_row(krylov, j + 1, coupling, krylov, j - 1, 0, d)
        # That recurrence leaves only rounding along the basis, which one more pass removes.
        for k in range(j + 1):
            overlap = row_dot(krylov, j + 1, krylov, k, 0, d)
            subtract_row(krylov, j + 1, overlap, krylov, k, 0, d)

        norm = sqrt(row_dot(krylov, j + 1, krylov, j + 1, 0, d))
        inverse_norm = where(norm > EXHAUSTED, 1.0 / norm, 0.0)
        for i in range(d):
            krylov[j + 1, i] *= inverse_norm
        beside = where(norm > EXHAUSTED, norm / bands[0, j], 0.0)
        bands[1, j] = beside
