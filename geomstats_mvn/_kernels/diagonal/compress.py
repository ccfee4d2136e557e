"""From the parameters of pairs to their recurrences, and from those to small targets."""

import math

from ..._geometry.conserved import MAX_GROWTH
from ..._geometry.diagonal import Parameters
from ..._geometry.layout import Array
from ..._lifted.compiled.compress import write_small_target
from ..._lifted.compiled.recurrence import (
    begin_recurrence,
    centre_and_normalise,
    is_offered_in_kernel,
    lanczos_step,
    new_poles,
    update_error_estimate,
)
from ..._lifted.search import LEAST_GAP, LEAST_LEGS
from ..._simd.bidiagonal import diagonalise
from ..._simd.elementary import exp
from ..._simd.jit import helper, kernel
from ..._simd.lanes import N_LANES, Grid, Lanes, Mask, any_lane, splat, sqrt, where
from ..._simd.linalg import copy_grid, row_dot, set_scaled_identity
from ..._simd.memory import ArrayRows, array_rows, load_lane, new_grid, open_arena, store_rows
from .pairs import PairGrids, Recurrence, load_pairs, new_pair_grids

# What stands in place of k for a pair that is declined.
DECLINED = 0
# Up to this range of log deviations, the tests compare the shortcut with the general route.
# A wider pair is declined.
_MAX_LOG_RANGE = 12.0


@kernel
def recurrence_kernel(
    parameters: Parameters,
    energy_tol: float,
    wants_arrival: bool,
    recurrence: Recurrence,
    small_dims: Array,
    covariance_energies: Array,
    space: Array,
) -> None:
    """Fill the recurrences, each pair's k, and the squared distances 2 |l|² of the covariances."""
    d, max_small_dim = parameters.start_mean.shape[1], recurrence.centres.shape[1]
    arena = open_arena(array_rows(space))
    pairs = new_pair_grids(arena, d)
    vector, previous = new_grid(arena, 1, d), new_grid(arena, 1, d)
    centres, couplings = new_grid(arena, max_small_dim, 1), new_grid(arena, max_small_dim, 1)
    poles = new_poles(arena)
    cell = new_grid(arena, 1, 1)
    for first in range(0, len(small_dims), N_LANES):
        load_pairs(pairs, parameters, first)
        energy = 2.0 * row_dot(pairs.log_std, 0, pairs.log_std, 0, 0, d)
        copy_grid(vector, pairs.mean)
        offsets = pairs.log_std  # `centre_and_normalise` centres them in place.
        middle, half_range, norm = centre_and_normalise(offsets, vector)
        # A lane is pending until it has its k. One that never gets a k is declined.
        pending = (half_range < 0.5 * _MAX_LOG_RANGE) & (norm < math.inf)
        pending &= ~_may_be_contested(pairs.mean, offsets, middle, half_range)
        if wants_arrival:
            pending &= ~_arrival_cancels(pairs, middle + half_range)

        begin_recurrence(previous, poles, half_range)
        coupling = splat(0.0)
        needed = splat(DECLINED)
        for j in range(max_small_dim):
            if not any_lane(pending):
                break
            centre, squared_coupling = lanczos_step(previous, vector, offsets, coupling)
            vector, previous = previous, vector
            worst = update_error_estimate(
                poles, half_range, centre, coupling * coupling, squared_coupling
            )
            coupling = sqrt(squared_coupling)
            centres[j], couplings[j] = centre, coupling
            if is_offered_in_kernel(j + 1) or j + 1 == max_small_dim:
                enough = pending & (worst <= energy_tol)
                needed = where(enough, j + 1, needed)
                pending &= ~enough

        store_rows(centres, array_rows(recurrence.centres), first)
        store_rows(couplings, array_rows(recurrence.couplings), first)
        _store_number(middle, cell, array_rows(recurrence.middle), first)
        _store_number(half_range, cell, array_rows(recurrence.half_range), first)
        _store_number(norm, cell, array_rows(recurrence.norm), first)
        _store_number(needed, cell, array_rows(small_dims), first)
        _store_number(energy, cell, array_rows(covariance_energies), first)


@helper
def _store_number(number: Lanes, cell: Grid, destination: ArrayRows, first: int) -> None:
    cell[0] = number
    store_rows(cell, destination, first)


@helper
def _may_be_contested(mean: Grid, offsets: Grid, middle: Lanes, half_range: Lanes) -> Mask:
    """Do as `search.contested`, but without its test of the reach, and so decline a few more."""
    first_leg = second_leg = splat(0.0)
    if any_lane(2.0 * half_range > LEAST_GAP):
        for i in range(mean.cols):
            offset = offsets[0, i]
            at_start = where(offset < half_range - LEAST_GAP, mean[0, i], 0.0)
            at_end = where(offset > LEAST_GAP - half_range, mean[0, i] * exp(-middle - offset), 0.0)
            first_leg += at_start * at_start
            second_leg += at_end * at_end
    return first_leg * second_leg > LEAST_LEGS**2


@helper
def _arrival_cancels(pairs: PairGrids, largest_log_std: Lanes) -> Mask:
    """Do as `conserved.loses_digits`."""
    mean_norm = sqrt(row_dot(pairs.mean, 0, pairs.mean, 0, 0, pairs.mean.cols))
    return mean_norm + exp(largest_log_std) > MAX_GROWTH


@kernel
def small_targets_kernel(
    recurrence: Recurrence, rows: Array, means: Array, log_stds: Array, vectors: Array, space: Array
) -> None:
    """Fill the small targets [m, k] of some rows, and the eigenvectors U [m, k, k] of their T.

    As in `compress_kernel`, they come from the Cholesky factor of T / half_range + 2 I.
    """
    small_dim, max_small_dim = means.shape[1], recurrence.centres.shape[1]
    arena = open_arena(array_rows(space))
    centres, couplings = new_grid(arena, max_small_dim, 1), new_grid(arena, max_small_dim, 1)
    middle, half_range, norm = new_grid(arena, 1, 1), new_grid(arena, 1, 1), new_grid(arena, 1, 1)
    bands, turns = new_grid(arena, 2, small_dim), new_grid(arena, 2, small_dim)
    mean, log_std = new_grid(arena, small_dim, 1), new_grid(arena, small_dim, 1)
    eigenvectors = new_grid(arena, small_dim, small_dim)
    for first in range(0, len(rows), N_LANES):
        for lane in range(N_LANES):
            row = rows[min(first + lane, len(rows) - 1)]
            load_lane(centres, lane, array_rows(recurrence.centres), row)
            load_lane(couplings, lane, array_rows(recurrence.couplings), row)
            load_lane(middle, lane, array_rows(recurrence.middle), row)
            load_lane(half_range, lane, array_rows(recurrence.half_range), row)
            load_lane(norm, lane, array_rows(recurrence.norm), row)

        shrink = where(half_range[0] > 0.0, 1.0 / half_range[0], 0.0)
        beside = splat(0.0)
        for j in range(small_dim):
            bands[0, j] = sqrt(2.0 + shrink * centres[j] - beside * beside)
            beside = shrink * couplings[j] / bands[0, j]
            bands[1, j] = beside
        set_scaled_identity(eigenvectors, 1.0)
        diagonalise(bands, eigenvectors, turns)

        write_small_target(mean, log_std, bands, eigenvectors, middle[0], half_range[0], norm[0])
        store_rows(mean, array_rows(means), first)
        store_rows(log_std, array_rows(log_stds), first)
        store_rows(eigenvectors, array_rows(vectors), first)
