"""Parallel transport along geodesics from the origin, by Taylor series.

In the parallel frame, with the velocity (y, Y), a transported vector (a, A) obeys

    a' = A y / 2,    A' = -(a yᵀ + y aᵀ) / 2.

So A is an integral of products of a and y, and only those two need series. With a = Σ aₖ tᵏ,

    (2k + 2) aₖ₊₁ = A(0) yₖ - Σₚ (cₖₚ(y) aₚ + cₖₚ(a) yₚ) / 2,    for p < k, where
    cₖₚ(a) = Σᵢ (aᵢ · yⱼ) / (p + i + 1),    for i + j = k - 1 - p.

The numbers c are called the memory, since they stand for the integral over the past. A geodesic
transports its own velocity, so y is found like any other a. See "Transport" in
docs/mathematics.md, and "A whole geodesic in k variables" for the variables outside.
"""

from typing import NamedTuple

import numpy as np

from .._work import checkpoint
from .exponential import MAX_RATE
from .layout import Array, join, origin_norm, sample_dim_of, split

# The highest power in the series. More allow longer steps, but the memory costs ORDER³. A choice.
ORDER = 16
# A step is as long as keeps the last terms of y below this share of the first. It is a choice,
# and a cheap one: a tenth of it would shorten the steps by only 13%.
TRUNCATION = 1e-13
# A floor on the length of a step, so that the loop ends whatever the series does. A choice,
# shorter than any series that converges asks for.
LEAST_STEP = 0.01
# A ceiling on the length of a step times the eigenvalues of Y. A longer step would misjudge a
# part of y that is too slight to show in the last terms, but grows exponentially. A choice.
MAX_STEP = 2.0

_POWERS = np.arange(ORDER + 1)
# The Hilbert matrix: [p, i] is 1 / (p + i + 1), the integral of tᵖ tⁱ over [0, 1].
_HILBERT = 1 / (_POWERS[:, None] + _POWERS + 1)


class Carried(NamedTuple):
    """What arrives at the end of a geodesic, in its parallel frame."""

    vectors: Array  # [n, m, d + d²]
    # [n, d + 1, d + 1]. A compressed geodesic leaves out some variables. For any such variable i,
    # a vector has a row [a[i], *A[i, :d]], which transport multiplies on the right by this.
    # Unless it was asked for, an array [n, 0, d + 1] holds the place.
    outside: Array


class _Step(NamedTuple):
    """One step along each of n geodesics: all that is needed to move a vector over it."""

    length: Array  # [n]
    powers: Array  # [n, 1, ORDER + 1], of the length
    moments: Array  # [n, ORDER + 1, d], the integrals of tᵖ y over the step


def transport(velocity: Array, vectors: Array, with_outside: bool = False) -> Carried:
    """Carry m vectors [n, m, d + d²] along each geodesic [n, d + d²], for unit time."""
    d = sample_dim_of(velocity.shape[-1])
    speed = origin_norm(velocity)
    # Go at unit speed, for a time that is the geodesic's length.
    heading = velocity / np.where(speed > 0, speed, 1.0)[:, None]
    state = np.concatenate([heading[:, None], vectors], axis=1)
    outside = np.tile(np.eye(outside_rows(d, with_outside), d + 1), (len(speed), 1, 1))
    in_range = speed <= MAX_RATE
    state[~in_range] = np.nan
    remaining = np.where(in_range, speed, 0.0)

    while (remaining > 0).any():
        checkpoint()
        active = np.flatnonzero(remaining > 0)
        shifts, stretches = split(state[active])
        series, velocity_memory = _shift_series(shifts, stretches)
        y = series[:, 0]
        step = _choose_step(y, stretches[:, 0], remaining[active])
        state[active] = _moved_vectors(series, stretches, step)
        if with_outside:
            outside[active] = _moved_outside(outside[active], y, velocity_memory, step)
        remaining[active] -= step.length
    return Carried(state[:, 1:], outside)


def outside_rows(d: int, with_outside: bool) -> int:
    """Return the number of rows in each matrix of `Carried.outside`."""
    return d + 1 if with_outside else 0


def _shift_series(shifts: Array, stretches: Array) -> tuple[Array, list[Array]]:
    """Return the coefficients [n, m, ORDER + 1, d] of the shifts, and cₖₚ(y) [n, 1, k] for each k.

    The first of each geodesic's m vectors is its velocity.
    """
    n, m, d = shifts.shape
    series = np.empty((n, m, ORDER + 1, d))
    series[:, :, 0] = shifts
    y = series[:, 0]
    stacked_stretches = stretches.reshape(n, m * d, d)
    # aᵢ · yⱼ stands at [ORDER - 1 - (i + j), i]. So the last k rows are those for p = 0 … k - 1.
    overlaps = np.zeros((n, m, ORDER, ORDER))
    velocity_memory = []
    for k in range(ORDER):
        memory = np.einsum("nmpi,pi->nmp", overlaps[:, :, ORDER - k :, :k], _HILBERT[:k, :k])
        of_velocity = memory[:, :1]
        velocity_memory.append(of_velocity)

        driven = (stacked_stretches @ y[:, k, :, None]).reshape(n, m, d)
        remembered = (of_velocity[:, None] @ series[:, :, :k])[:, :, 0] + memory @ y[:, :k]
        series[:, :, k + 1] = (driven - 0.5 * remembered) / (2 * k + 2)
        overlaps[:, :, ORDER - 1 - k, : k + 1] = np.einsum(
            "nmix,nix->nmi", series[:, :, : k + 1], y[:, k::-1]
        )
    return series, velocity_memory


def _choose_step(y: Array, stretch: Array, remaining: Array) -> _Step:
    """Choose the step, from the velocity's series y [n, ORDER + 1, d] and its stretch Y."""
    first_term = np.abs(y[:, 0]).max(axis=-1)
    last_terms = np.abs(y[:, -2:]).max(axis=(1, 2))  # Two, since every other one may vanish.
    accurate = (TRUNCATION * first_term / last_terms) ** (1 / ORDER)
    eigenvalue_bound = np.abs(stretch).sum(axis=-1).max(axis=-1)
    # Where y = 0, `accurate` is NaN, which fmin and fmax pass over.
    allowed = np.fmax(np.fmin(accurate, MAX_STEP / eigenvalue_bound), LEAST_STEP)
    length = np.minimum(allowed, remaining)

    powers = length[:, None, None] ** _POWERS
    moments = length[:, None, None] * powers.mT * (_HILBERT @ (powers.mT * y))
    return _Step(length, powers, moments)


def _moved_vectors(series: Array, stretches: Array, step: _Step) -> Array:
    """Return the flat vectors [n, m, d + d²] at the end of the step."""
    shifts = (step.powers[:, None] @ series)[:, :, 0]
    # This takes away the integral of a yᵀ, of which `join` keeps the symmetric part.
    return join(shifts, stretches - series.mT @ step.moments[:, None])


def _moved_outside(outside: Array, y: Array, velocity_memory: list[Array], step: _Step) -> Array:
    """Return the rows [a, C] at the end of the step, where a' = C y / 2 and C' = -a yᵀ / 2."""
    n, n_rows, _ = outside.shape
    coupling = outside[:, :, 1:]
    series = np.empty((n, ORDER + 1, n_rows))
    series[:, 0] = outside[:, :, 0]
    for k in range(ORDER):
        driven = (coupling @ y[:, k, :, None])[:, :, 0]
        remembered = (velocity_memory[k] @ series[:, :k])[:, 0]
        series[:, k + 1] = (driven - 0.5 * remembered) / (2 * k + 2)
    shift = (step.powers @ series).mT
    return np.concatenate([shift, coupling - 0.5 * series.mT @ step.moments], axis=2)
