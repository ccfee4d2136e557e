"""The stages of the shortcut in order: compress, minimise the pairs of each k, and expand."""

import numpy as np

from ..._geometry.diagonal import Parameters
from ..._geometry.frame import Target
from ..._geometry.layout import Array, dot
from ..._lifted.compiled.minimise import minimise
from ..._lifted.goal import Goal
from ..._lifted.solve import group_by_small_dim
from ..._simd.memory import kernel_array, scratch
from .compress import DECLINED, recurrence_kernel, small_targets_kernel
from .expand import coefficients_kernel, gradients_kernel
from .pairs import Recurrence

# From about this k the general route minimises on NumPy, as `MINIMISE_CROSSOVER` says.
_MAX_SMALL_DIM = 40
# The kernels' grids are at most so many rows of length d, and so many square ones of size k.
_SCRATCH_ROWS = 7
_SCRATCH_SQUARES = 5


def solve_diagonal(
    pairs: Parameters, goal: Goal, max_error: float, squared: Array, gradients: Parameters
) -> Array:
    """Fill the squared distances [n] and their gradients, and return the rows that are declined.

    The parameters must be valid. `max_error` limits the estimated relative error of the
    minimisation; compression is held to the goal's tolerance instead. The results in a declined
    row mean nothing.
    """
    parameters = Parameters(*map(kernel_array, pairs))
    n, d = len(squared), parameters.start_mean.shape[1]
    results = Parameters(*[np.empty((0, d)) if each is None else each for each in gradients])
    max_small_dim = min(d, _MAX_SMALL_DIM)
    space = scratch(max_small_dim, _SCRATCH_SQUARES, cells=_SCRATCH_ROWS * d)

    recurrence = Recurrence(*np.empty((3, n)), *np.empty((2, n, max_small_dim)))
    small_dims = np.empty(n)  # Floats, since lanes hold nothing else.
    wants_arrival = len(results.end_std) > 0
    recurrence_kernel(
        parameters, goal.energy_tol, wants_arrival, recurrence, small_dims, squared, space
    )

    declined = small_dims == DECLINED
    padded_dim = int(small_dims.max()) if goal.wanted.velocity else 0
    coefficients = np.empty((n, 1 + padded_dim, padded_dim))
    for small_dim, rows in group_by_small_dim(small_dims.astype(int), np.flatnonzero(~declined)):
        small = Target(*np.empty((2, len(rows), small_dim)))
        vectors = np.empty((len(rows), small_dim, small_dim))
        small_targets_kernel(recurrence, rows, small.mean, small.log_std, vectors, space)
        found = minimise(small, goal.for_minimise())
        declined[rows] = ~(found.error <= max_error)
        # `squared` has the covariances' part. The mean adds as much as it does to the small target.
        squared[rows] += found.distance**2 - 2 * dot(small.log_std, small.log_std)
        if goal.wanted.velocity:
            middles = recurrence.middle[rows]
            coefficients_kernel(
                middles, small.log_std, vectors, found.velocity, rows, coefficients, space
            )

    if goal.wanted.velocity:
        gradients_kernel(parameters, recurrence, small_dims, coefficients, results, space)
    return np.flatnonzero(declined)
