"""Parallel transport in the parallel frame, by Taylor series.

With the velocity (y, Y) and the vector (a, A) of docs/mathematics.md, the matrices are
integrals of products of the vectors. So only y and a need series, and the velocity is
carried like any other vector.
"""

from typing import NamedTuple

import numpy as np

from .._work import checkpoint
from .exponential import MAX_RATE
from .layout import Array, join, origin_norm, split

ORDER = 16
TRUNCATION = 1e-13
# Any series that converges allows a longer step; this bounds the number of steps.
LEAST_STEP = 0.01
# In rate times time. Longer steps would misjudge a part of y that is slight now, but grows.
MAX_STEP = 2.0
_ORDERS = np.arange(ORDER + 1)
_HILBERT = 1 / (_ORDERS[:, None] + _ORDERS + 1)


class Carried(NamedTuple):
    """What arrives at the end of a geodesic, in its parallel frame."""

    vectors: Array  # [n, m, d + d²]
    # [n, d + 1, d + 1] if asked for. It turns [aᵢ, Aᵢ] for any variable i outside the geodesic.
    outside: Array


def transport(velocity: Array, vectors: Array, with_outside: bool = False) -> Carried:
    """Carry m vectors [n, m, d + d²] along each geodesic [n, d + d²], for unit time."""
    speed, d = origin_norm(velocity), split(velocity)[0].shape[-1]
    heading = velocity / np.where(speed > 0, speed, 1.0)[:, None]
    state = np.concatenate([heading[:, None], vectors], axis=1)
    outside = np.tile(np.eye((d + 1) * with_outside, d + 1), (len(speed), 1, 1))
    state[~(speed <= MAX_RATE)] = np.nan
    remaining = np.where(speed <= MAX_RATE, speed, 0.0)
    while (active := np.flatnonzero(remaining > 0)).size:
        checkpoint()
        state[active], outside[active], taken = _step(
            state[active], outside[active], remaining[active]
        )
        remaining[active] -= taken
    return Carried(state[:, 1:], outside)


def _step(state: Array, outside: Array, remaining: Array) -> tuple[Array, Array, Array]:
    """Take one step at unit speed. The first of each geodesic's vectors is its velocity."""
    shifts, stretches = split(state)
    n, m, d = shifts.shape
    series, lateral = np.empty((n, m, ORDER + 1, d)), np.empty((n, ORDER + 1, outside.shape[1]))
    overlaps = np.zeros((n, m, ORDER + 1, ORDER))  # aₚ·yᵣ at [ORDER - 1 - p - r, p]
    series[:, :, 0], lateral[:, 0], y = shifts, outside[:, :, 0], series[:, 0]
    for k in range(ORDER):
        memory = np.einsum("nmpq,pq->nmp", overlaps[:, :, ORDER - k : ORDER, :k], _HILBERT[:k, :k])
        own, latest = memory[:, :1], y[:, k, :, None]
        pushed = (stretches.reshape(n, m * d, d) @ latest).reshape(n, m, d)
        held = (own[:, None] @ series[:, :, :k])[:, :, 0] + memory @ y[:, :k]
        series[:, :, k + 1] = (pushed - 0.5 * held) / (2 * k + 2)
        if outside.size:
            pushed, held = (outside[:, :, 1:] @ latest)[:, :, 0], (own @ lateral[:, :k])[:, 0]
            lateral[:, k + 1] = (pushed - 0.5 * held) / (2 * k + 2)
        overlaps[:, :, ORDER - 1 - k, : k + 1] = np.einsum(
            "nmpi,npi->nmp", series[:, :, : k + 1], y[:, k::-1]
        )

    allowed = TRUNCATION * np.abs(y[:, 0]).max(axis=-1) / np.abs(y[:, -2:]).max(axis=(1, 2))
    longest = MAX_STEP / np.abs(stretches[:, 0]).sum(axis=-1).max(axis=-1)
    taken = np.minimum(np.fmax(np.fmin(allowed ** (1 / ORDER), longest), LEAST_STEP), remaining)
    powers = taken[:, None, None] ** _ORDERS
    swept = taken[:, None, None] * powers.mT * (_HILBERT @ (powers.mT * y))  # ∫ tᵖ y dt
    moved = join((powers[:, None] @ series)[:, :, 0], stretches - series.mT @ swept[:, None])
    turned = [(powers @ lateral).mT, outside[:, :, 1:] - 0.5 * lateral.mT @ swept]
    return moved, np.concatenate(turned, axis=2), taken
