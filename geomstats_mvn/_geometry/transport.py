"""Parallel transport in a moving frame, by Taylor series.

With the velocity (y, Y), the vector (a, A) and the frame P of docs/mathematics.md, the
equations are quadratic, so each Taylor coefficient is a convolution of earlier ones.
"""

from typing import NamedTuple

import numpy as np

from .._work import checkpoint
from .exponential import MAX_RATE
from .layout import Array, apply, join, origin_norm, split

ORDER = 16
TRUNCATION = 1e-13
# Any series that converges allows a longer step; this bounds the number of steps.
LEAST_STEP = 0.01


class Carried(NamedTuple):
    """The state at the end of a geodesic. Vectors are flat, and given in `frame`."""

    frame: Array  # [n, d, d]
    velocity: Array  # [n, d + d²]
    vector: Array  # [n, d + d²]


def transport(frame: Array, velocity: Array, vector: Array) -> Carried:
    """Carry frames and vectors along the geodesics with these velocities, for unit time."""
    speed = origin_norm(velocity)
    feasible = speed <= MAX_RATE
    state = Carried(
        np.where(feasible[:, None, None], frame, np.nan),
        velocity / np.where(speed > 0, speed, 1.0)[:, None],
        vector.copy(),
    )
    remaining = np.where(feasible, speed, 0.0)
    while (active := np.flatnonzero(remaining > 0)).size:
        checkpoint()
        step, taken = _step(state.velocity[active], state.vector[active], remaining[active])
        state.frame[active] = state.frame[active] @ step.frame
        state.velocity[active], state.vector[active] = step.velocity, step.vector
        remaining[active] -= taken
    return state._replace(velocity=state.velocity * speed[:, None])


def _step(velocity: Array, vector: Array, remaining: Array) -> tuple[Carried, Array]:
    """Take one step at unit speed from the identity frame."""
    shift, stretch = split(velocity)
    n, d = shift.shape
    frames, matrices = np.empty((2, n, ORDER + 1, d, d))  # Pᵀ and A
    means, vectors, reversed_shifts = np.zeros((3, n, ORDER + 1, d))  # μ, a, and y backwards
    frames[:, 0], reversed_shifts[:, ORDER] = np.eye(d), shift
    vectors[:, 0], matrices[:, 0] = split(vector)
    for k in range(1, ORDER + 1):
        shifts = reversed_shifts[:, ORDER + 1 - k :]
        stacked = shifts.reshape(n, 1, k * d)
        frames[:, k] = (frames[:, k - 1] @ stretch - shifts.mT @ means[:, :k]) / (2 * k)
        means[:, k] = (stacked @ frames[:, :k].reshape(n, k * d, d))[:, 0] / k
        mixed = shifts.mT @ vectors[:, :k]
        matrices[:, k] = (mixed + mixed.mT) / (-2 * k)
        vectors[:, k] = (stacked @ matrices[:, :k].reshape(n, k * d, d))[:, 0] / (2 * k)
        reversed_shifts[:, ORDER - k] = apply(frames[:, k], shift)

    tail = np.abs(frames[:, -2:]).max(axis=(1, 2, 3)) + np.abs(means[:, -2:]).max(axis=(1, 2))
    taken = np.minimum(np.fmax((TRUNCATION / tail) ** (1 / ORDER), LEAST_STEP), remaining)
    orders = np.arange(ORDER + 1)
    powers = taken[:, None] ** orders

    def total(series: Array) -> Array:
        return np.einsum("nk,nk...->n...", powers, series)

    terms = reversed_shifts[:, ::-1] * powers[:, :, None]
    swept = taken[:, None, None] * (terms.mT @ (1 / (orders[:, None] + orders + 1)) @ terms)
    velocity = join(terms.sum(axis=1), stretch - swept)
    return Carried(total(frames).mT, velocity, join(total(vectors), total(matrices))), taken
