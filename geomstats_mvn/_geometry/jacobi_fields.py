"""The derivative of the exponential, which is diagonal in the generator's singular bases."""

from collections.abc import Callable

import numpy as np

from .exponential import Flow, generator_block
from .layout import SQRT2, TINY, Array, join, split


def _spread(rates: Array, block: Array, growth: Callable[[Array], Array]) -> Array:
    """Multiply changes [..., d + 1, d] in the singular bases by the growth of Jacobi fields."""
    first, second, top = 0.5 * rates[..., :, None], 0.5 * rates[..., None, :], block[..., :-1, :]
    grown = np.empty_like(block)
    grown[..., -1:, :] = growth(second) * block[..., -1:, :]
    symmetric = 0.5 * (top + top.mT)
    grown[..., :-1, :] = growth(first - second) * symmetric
    grown[..., :-1, :] += growth(first + second) * (top - symmetric)
    return grown


def _sinh_ratio(gap: Array) -> Array:
    gap = np.abs(gap) + TINY
    return np.sinh(gap) / gap


def jacobi_field(geodesic: Flow, changes: Array) -> Array:
    """Return how the end moves, in its frame, for changes [n, k, d + d²] of the velocity."""
    rates, _, _, _, left, right, end_left, end_right = (each[:, None] for each in geodesic)
    grown = _spread(rates, left.mT @ generator_block(changes) @ right, _sinh_ratio)
    block = end_left @ grown @ end_right.mT
    return join(block[..., -1, :] / SQRT2, -block[..., :-1, :])


def jacobi_adjoint(geodesic: Flow, covector: Array) -> tuple[Array, Array]:
    """Pull symmetric covectors [n, d + d²], in the ends' frames, back to the origin.

    Returns blocks [n, d + 1, d] for `read_covector`: those of the velocity, and those of the
    origin's covariance with the velocity held in the frame, whose last rows mean nothing.
    Rounding leaves a relative error of EPS exp(rate).
    """
    shift, stretch = split(covector)
    block = np.concatenate([-stretch, shift[:, None] / SQRT2], axis=1)
    block = geodesic.end_left.mT @ block @ geodesic.end_right
    left, right = geodesic.left, np.ascontiguousarray(geodesic.right.mT)
    return (
        left @ _spread(geodesic.rates, block, _sinh_ratio) @ right,
        left @ _spread(geodesic.rates, block, np.cosh) @ right,
    )


def read_covector(block: Array) -> Array:
    """Return the flat covectors that the blocks of `jacobi_adjoint`, or sums of them, stand for."""
    return join(SQRT2 * block[..., -1, :], -block[..., :-1, :])
