"""The derivative of the exponential map: the Jacobi fields of a geodesic, at its end.

A change of the velocity changes the generator's block, as in `exponential`. Write that change
in the block's singular bases at the start. The end then moves by a block, in the bases on
arrival, whose entries are those times sinh(δ) / δ. With the rates s,

    δ = (sᵢ - sⱼ) / 2    for the symmetric part of the top d rows,
    δ = (sᵢ + sⱼ) / 2    for their skew part,
    δ = sⱼ / 2           for the last row.

For a change of the start's covariance, the factor is cosh δ.
See "Derivatives" in docs/mathematics.md.
"""

from collections.abc import Callable

import numpy as np

from .exponential import Flow, generator_block
from .layout import SQRT2, TINY, Array, join, split
from .linalg import take


def jacobi_field(geodesic: Flow, changes: Array) -> Array:
    """Return how the end moves, in its frame, for m changes [n, m, d + d²] of each velocity."""
    geodesic = take(geodesic, np.s_[:, None])  # To broadcast over the m changes.
    in_bases = geodesic.left.mT @ generator_block(changes) @ geodesic.right
    grown = _grown(geodesic.rates, in_bases, _sinh_ratio)
    moved = geodesic.end_left @ grown @ geodesic.end_right.mT
    return join(moved[..., -1, :] / SQRT2, -moved[..., :-1, :])


def jacobi_adjoint(geodesic: Flow, covector: Array) -> tuple[Array, Array]:
    """Pull symmetric covectors [n, d + d²], in the ends' frames, back to the origin.

    This is the transpose of `jacobi_field`. It returns two blocks [n, d + 1, d], which
    `read_covector` turns into covectors:

    - That of the velocity.
    - That of the start's covariance, when the velocity keeps its components in the start's
      frame. The last row of this block means nothing.
    """
    of_shift, of_stretch = split(covector)
    block = np.concatenate([-of_stretch, of_shift[:, None] / SQRT2], axis=1)
    in_bases = geodesic.end_left.mT @ block @ geodesic.end_right
    right_transposed = np.ascontiguousarray(geodesic.right.mT)
    of_velocity = geodesic.left @ _grown(geodesic.rates, in_bases, _sinh_ratio) @ right_transposed
    of_base = geodesic.left @ _grown(geodesic.rates, in_bases, np.cosh) @ right_transposed
    return of_velocity, of_base


def read_covector(block: Array) -> Array:
    """Return the flat covectors that the blocks of `jacobi_adjoint`, or sums of them, stand for."""
    return join(SQRT2 * block[..., -1, :], -block[..., :-1, :])


def _grown(rates: Array, block: Array, growth: Callable[[Array], Array]) -> Array:
    """Multiply each part of blocks [..., d + 1, d], in the singular bases, by its growth(δ)."""
    half_i, half_j = 0.5 * rates[..., :, None], 0.5 * rates[..., None, :]
    top = block[..., :-1, :]
    symmetric = 0.5 * (top + top.mT)
    grown = np.empty_like(block)
    grown[..., :-1, :] = growth(half_i - half_j) * symmetric
    grown[..., :-1, :] += growth(half_i + half_j) * (top - symmetric)
    grown[..., -1:, :] = growth(half_j) * block[..., -1:, :]
    return grown


def _sinh_ratio(delta: Array) -> Array:
    """Return sinh(δ) / δ, which is 1 at δ = 0."""
    delta = np.abs(delta) + TINY
    return np.sinh(delta) / delta
