"""The Lanczos recurrence of `_lifted/compress.py`, and its error estimate, a step at a time.

Lanes have no complex numbers, so the estimate is written in real and imaginary parts.
"""

import math
from typing import NamedTuple

from ..._simd.elementary import exp
from ..._simd.jit import helper
from ..._simd.lanes import Grid, Lanes, maximum, minimum, splat, sqrt, where
from ..._simd.linalg import row_dot, subtract_row
from ..._simd.memory import new_grid
from ..compress import PROBES, TILT, is_offered

is_offered_in_kernel = helper(is_offered)


@helper
def centre_and_normalise(scales: Grid, root_masses: Grid) -> tuple[Lanes, Lanes, Lanes]:
    """Centre the log deviations in scales[0], and turn the mean in root_masses[0] into q / |q|.

    Returns the middle of the scales, half their range, and |q|.
    """
    d = scales.cols
    least, most = splat(math.inf), splat(-math.inf)
    for i in range(d):
        least, most = minimum(scales[0, i], least), maximum(scales[0, i], most)
    middle = 0.5 * (most + least)

    largest = splat(0.0)
    for i in range(d):
        scales[0, i] -= middle
        root_masses[0, i] *= exp(-0.5 * scales[0, i])
        largest = maximum(abs(root_masses[0, i]), largest)
    # Dividing by the largest entry first keeps the squares from overflowing.
    for i in range(d):
        root_masses[0, i] /= where(largest > 0.0, largest, 1.0)
    norm = sqrt(maximum(1.0, row_dot(root_masses, 0, root_masses, 0, 0, d)))
    inverse_norm = 1.0 / norm
    for i in range(d):
        root_masses[0, i] *= inverse_norm
    half_range = maximum(most - middle, middle - least)  # They differ, since `middle` is rounded.
    return middle, half_range, largest * norm


@helper
def lanczos_step(
    previous: Grid, vector: Grid, scales: Grid, coupling: Lanes
) -> tuple[Lanes, Lanes]:
    """Overwrite `previous` with the Lanczos vector that follows `vector`.

    Returns T's new entry on the diagonal, and the square of the new one beside it.
    """
    d = scales.cols
    following = previous
    for i in range(d):
        following[0, i] = scales[0, i] * vector[0, i] - coupling * previous[0, i]
    centre = row_dot(following, 0, vector, 0, 0, d)
    subtract_row(following, 0, centre, vector, 0, 0, d)
    squared_norm = row_dot(following, 0, following, 0, 0, d)
    norm = sqrt(squared_norm)
    inverse_norm = where(norm > 0.0, 1.0 / norm, 0.0)
    for i in range(d):
        following[0, i] *= inverse_norm
    return centre, squared_norm


class Poles(NamedTuple):
    """What the error estimate carries along for each of the probed poles."""

    real: Grid  # The two parts of 1 / `growth`, as the twin calls it.
    imaginary: Grid
    estimate: Grid


@helper
def new_poles(arena: int) -> Poles:
    """Take the poles' grids from an arena."""
    n = len(PROBES)
    return Poles(new_grid(arena, n, 1), new_grid(arena, n, 1), new_grid(arena, n, 1))


@helper
def begin_recurrence(previous: Grid, poles: Poles, half_range: Lanes) -> None:
    """Set the previous Lanczos vector and the error estimate as they are before the first node."""
    for i in range(previous.cols):
        previous[0, i] = 0.0
    allowance = exp(TILT * half_range)
    for p in range(len(PROBES)):
        poles.real[p] = poles.imaginary[p] = 0.0
        poles.estimate[p] = allowance


@helper
def update_error_estimate(
    poles: Poles, half_range: Lanes, centre: Lanes, last_square: Lanes, new_square: Lanes
) -> Lanes:
    """Add a node, given the squares of the last and the new coupling; return the worst error."""
    worst = 0.0 * new_square  # Zero, unless the target is invalid: `maximum` then keeps the NaN.
    for p in range(len(PROBES)):
        real = half_range * PROBES[p] - centre - last_square * poles.real[p]
        imaginary = math.pi - last_square * poles.imaginary[p]
        inverse_square = 1.0 / (real * real + imaginary * imaginary)
        poles.real[p] = real * inverse_square
        poles.imaginary[p] = -imaginary * inverse_square
        poles.estimate[p] *= new_square * inverse_square
        worst = maximum(poles.estimate[p], worst)
    return worst
