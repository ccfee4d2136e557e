"""From the velocities of small targets to the gradients in the parameters of their pairs.

With w = exp(-offset / 2), and row i of the Lanczos basis K written kᵢ, the velocity (x, B) has

    xᵢ = wᵢ kᵢ · a,    Bᵢᵢ = 2 lᵢ + kᵢᵀ C kᵢ,

where a = U (x̂ / ŵ) and C = U (B̂ - 2 diag l̂) Uᵀ. Call (a, C) the coefficients.
"""

from ..._geometry.diagonal import Parameters
from ..._geometry.layout import Array
from ..._simd.elementary import exp
from ..._simd.jit import helper, kernel
from ..._simd.lanes import N_LANES, Grid, Lanes, any_lane, splat, where
from ..._simd.linalg import multiply
from ..._simd.memory import (
    array_rows,
    load_rows,
    new_grid,
    open_arena,
    square_view,
    store_lane,
    store_rows,
    subgrid,
)
from .pairs import Recurrence, load_pairs, new_pair_grids


@kernel
def coefficients_kernel(
    middles: Array,
    log_stds: Array,
    vectors: Array,
    velocities: Array,
    rows: Array,
    coefficients: Array,
    space: Array,
) -> None:
    """Fill some rows of `coefficients` [n, 1 + p, p] with a above C, padded with zeros.

    The other arrays have an entry for each of those rows, and k ≤ p variables.
    """
    small_dim, padded_dim = log_stds.shape[1], coefficients.shape[2]
    arena = open_arena(array_rows(space))
    middle, log_std = new_grid(arena, 1, 1), new_grid(arena, small_dim, 1)
    eigenvectors, half_turned = (
        new_grid(arena, small_dim, small_dim),
        new_grid(arena, small_dim, small_dim),
    )
    velocity = new_grid(arena, small_dim + small_dim * small_dim, 1)
    shift, stretch = subgrid(velocity, 0, small_dim, 1), square_view(velocity, small_dim, small_dim)
    padded = new_grid(arena, 1 + padded_dim, padded_dim)
    for first in range(0, len(rows), N_LANES):
        load_rows(middle, array_rows(middles), first)
        load_rows(log_std, array_rows(log_stds), first)
        load_rows(eigenvectors, array_rows(vectors), first)
        load_rows(velocity, array_rows(velocities), first)
        for j in range(small_dim):
            shift[j] *= exp(0.5 * (log_std[j] - middle[0]))
            stretch[j, j] -= 2.0 * log_std[j]
        multiply(subgrid(padded, 0, 1, small_dim), shift.T, eigenvectors.T)
        multiply(half_turned, eigenvectors, stretch)
        multiply(subgrid(padded, 1, small_dim, small_dim), half_turned, eigenvectors.T)
        for lane in range(min(N_LANES, len(rows) - first)):
            store_lane(padded, lane, array_rows(coefficients), rows[first + lane])


@kernel
def gradients_kernel(
    parameters: Parameters,
    recurrence: Recurrence,
    small_dims: Array,
    coefficients: Array,
    gradients: Parameters,
    space: Array,
) -> None:
    """Fill the wanted gradients of the squared distances. Those of a declined pair mean nothing."""
    d, max_small_dim = parameters.start_mean.shape[1], recurrence.centres.shape[1]
    padded_dim = coefficients.shape[2]
    arena = open_arena(array_rows(space))
    pairs = new_pair_grids(arena, d)
    middle, norm, small_dim = new_grid(arena, 1, 1), new_grid(arena, 1, 1), new_grid(arena, 1, 1)
    centres, couplings = new_grid(arena, max_small_dim, 1), new_grid(arena, max_small_dim, 1)
    inverse_couplings, basis_row = new_grid(arena, padded_dim, 1), new_grid(arena, padded_dim, 1)
    padded = new_grid(arena, 1 + padded_dim, padded_dim)
    for first in range(0, len(small_dims), N_LANES):
        load_pairs(pairs, parameters, first)
        load_rows(middle, array_rows(recurrence.middle), first)
        load_rows(norm, array_rows(recurrence.norm), first)
        load_rows(centres, array_rows(recurrence.centres), first)
        load_rows(couplings, array_rows(recurrence.couplings), first)
        load_rows(small_dim, array_rows(small_dims), first)
        load_rows(padded, array_rows(coefficients), first)
        n_columns = _end_recurrences(centres, couplings, inverse_couplings, small_dim[0])

        for i in range(d):
            mean, log_std = pairs.mean[0, i], pairs.log_std[0, i]
            offset = log_std - middle[0]
            weight = exp(-0.5 * offset)
            # Make kᵢ again, an entry at a time, and sum kᵢ · a and kᵢᵀ C kᵢ on the way.
            entry = where(norm[0] > 0.0, mean * weight / norm[0], 0.0)
            previous = coupling = from_a = from_c = splat(0.0)
            for j in range(n_columns):
                basis_row[j] = entry
                from_a += padded[0, j] * entry
                crossed = splat(0.0)
                for earlier in range(j):
                    crossed += padded[1 + j, earlier] * basis_row[earlier]
                from_c += (2.0 * crossed + padded[1 + j, j] * entry) * entry
                following = (offset - centres[j]) * entry - coupling * previous
                previous, entry = entry, following * inverse_couplings[j]
                coupling = couplings[j]

            # The gradient is -2 times the velocity on leaving, and 2 times that on arrival. Each
            # overwrites a parameter that is no longer needed.
            shift, stretch = weight * from_a, 2.0 * log_std + from_c
            to_gradient = -2.0 / pairs.start_std[0, i]
            pairs.start_mean[0, i] = to_gradient * shift
            pairs.start_std[0, i] = to_gradient * stretch
            pairs.mean[0, i] = -to_gradient * shift
            pairs.end_std[0, i] = 2.0 * (stretch - shift * mean) / pairs.end_std[0, i]
        store_rows(pairs.start_mean, array_rows(gradients.start_mean), first)
        store_rows(pairs.start_std, array_rows(gradients.start_std), first)
        store_rows(pairs.mean, array_rows(gradients.end_mean), first)
        store_rows(pairs.end_std, array_rows(gradients.end_std), first)


@helper
def _end_recurrences(centres: Grid, couplings: Grid, inverses: Grid, small_dim: Lanes) -> int:
    """Invert the couplings, and make each lane's basis zero beyond its k; return the largest k."""
    largest = 0
    while any_lane(small_dim > largest):
        goes_on = small_dim > largest + 1
        centres[largest] = where(goes_on, centres[largest], 0.0)
        couplings[largest] = where(goes_on, couplings[largest], 0.0)
        inverses[largest] = where(couplings[largest] > 0.0, 1.0 / couplings[largest], 0.0)
        largest += 1
    return largest
