"""Compression: a target in d variables as one in k, by Gauss quadrature.

The squared distance is 2 Σ l² plus a smooth function of the measure that puts the mass m²
at each log deviation l. A quadrature of that measure with k nodes is itself a target.
The derivation is in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.frame import Target
from .._geometry.layout import EPS, Array, apply, diagonal_matrix, dot, join, outer, skew, split
from .._geometry.linalg import eigh, unit

# The integrand is analytic within π of the real line. These points, in half-ranges from
# the middle of the scales, are where the error estimate looks for the worst pole.
PROBES = tuple(np.linspace(-1.0, 1.0, 9).tolist())
# A slight mass far from the others counts for more than its weight. The error was found
# to grow by less than exp(TILT × half-range) for that reason.
TILT = 1.5
# Enough for a logarithm at any spread of the scales that float64 resolves.
MAX_SIZE = 192
# A Lanczos vector this short is rounding alone: the measure has no further atom.
EXHAUSTED = 4 * EPS


class Compressed(NamedTuple):
    """Targets in k variables, with the way back to d."""

    mean: Array  # [n, k]
    log_std: Array  # [n, k]
    basis: Array  # [n, d, k], orthonormal or zero columns; [n, 0, k] unless asked for

    @property
    def target(self) -> Target:
        """The small targets."""
        return Target(self.mean, self.log_std)


def is_offered(size: int) -> bool:
    """Return whether a size is used. Large ones are thinned out, so that more pairs share one."""
    return size % (1 if size <= 12 else 2 if size <= 24 else 4) == 0


def _measure(target: Target) -> tuple[Array, Array, Array]:
    """Return the middle of the scales [n, 1], the scales about it, and the roots of the masses."""
    mean, log_std = target
    middle = 0.5 * (log_std.max(axis=-1, keepdims=True) + log_std.min(axis=-1, keepdims=True))
    scales = log_std - middle
    return middle, scales, mean * np.exp(-0.5 * scales)


def needed_sizes(target: Target, tol: float) -> tuple[Array, Array]:
    """Return the least k that leaves a relative error `tol` in the energy, and that error.

    Gauss's rule errs on a pole at z by about 1 / |p(z)|², with p the next orthonormal
    polynomial. Without reorthogonalisation the recurrence can only overstate that.
    """
    n, d = target.mean.shape
    _, scales, masses = _measure(target)
    half = scales.max(axis=-1, keepdims=True)
    poles = half * np.array(PROBES) + 1j * np.pi
    sizes, errors = np.full(n, d), np.zeros(n)
    vector, previous, coupling = unit(masses), np.zeros((n, d)), np.zeros((n, 1))
    growth, estimate = np.ones_like(poles), np.exp(TILT * half)
    for size in range(1, min(d, MAX_SIZE + 1)):
        following = scales * vector - coupling * previous
        centre = dot(following, vector)[:, None]
        following -= centre * vector
        growth = poles - centre - coupling**2 / growth
        coupling = np.sqrt(dot(following, following))[:, None]
        estimate = estimate * (coupling**2 / (growth.real**2 + growth.imag**2))
        previous, vector = vector, following / np.where(coupling > 0, coupling, 1.0)
        if is_offered(size):
            worst = estimate.max(axis=-1)
            enough = (sizes == d) & (~(worst > tol) | (size == MAX_SIZE))
            sizes[enough], errors[enough] = size, worst[enough]
            if sizes.max() < d:
                break
    return sizes, errors


def compress(target: Target, size: int, with_basis: bool) -> Compressed:
    """Return the quadratures with `size` nodes, of which any spare ones have no mass."""
    n, d = target.mean.shape
    middle, scales, masses = _measure(target)
    floor = EXHAUSTED * scales.max(axis=-1, keepdims=True)
    krylov = np.zeros((n, size, d))
    krylov[:, 0] = unit(masses)
    for j in range(1, size):
        vector, earlier = scales * krylov[:, j - 1], krylov[:, :j]
        for _ in range(2):
            vector -= (apply(earlier, vector)[:, None] @ earlier)[:, 0]
        length = np.sqrt(dot(vector, vector))[:, None]
        np.divide(vector, length, out=krylov[:, j], where=length > floor)
    band = np.abs(np.subtract.outer(np.arange(size), np.arange(size))) <= 1
    nodes, vectors = eigh(band * ((krylov * scales[:, None]) @ krylov.mT))
    mean = dot(krylov[:, 0], masses)[:, None] * vectors[:, 0] * np.exp(0.5 * nodes)
    basis = krylov.mT @ vectors if with_basis else np.empty((n, 0, size))
    return Compressed(mean, middle + nodes, basis)


def uncompressed(target: Target) -> Compressed:
    """Return targets as their own quadratures."""
    n, d = target.mean.shape
    return Compressed(*target, np.broadcast_to(np.eye(d), (n, d, d)))


def full_distance(target: Target, small: Target, distance: Array) -> Array:
    """Return the distances to targets, from those to their quadratures."""
    rest = dot(target.log_std, target.log_std) - dot(small.log_std, small.log_std)
    return np.sqrt(distance * distance + 2 * rest)


def _full_shift(target: Target, small: Compressed, shift: Array) -> Array:
    middle = small.log_std[:, :1]
    weighted = shift * np.exp(0.5 * (small.log_std - middle))
    return (small.basis @ weighted[:, :, None])[:, :, 0] * np.exp(0.5 * (middle - target.log_std))


def full_velocity(target: Target, small: Compressed, velocity: Array) -> Array:
    """Return the flat velocities to targets, from those to their quadratures."""
    shift, stretch = split(velocity)
    bump = small.basis @ (stretch - diagonal_matrix(2 * small.log_std)) @ small.basis.mT
    np.einsum("nii->ni", bump)[:] += 2 * target.log_std
    return join(_full_shift(target, small, shift), bump)


def small_velocity(target: Target, small: Compressed, velocity: Array) -> Array:
    """Invert `full_velocity`."""
    (shift, stretch), middle = split(velocity), small.log_std[:, :1]
    weighted = apply(small.basis.mT, shift * np.exp(0.5 * (target.log_std - middle)))
    bump = small.basis.mT @ (stretch @ small.basis - 2 * target.log_std[:, :, None] * small.basis)
    shift = weighted * np.exp(0.5 * (middle - small.log_std))
    return join(shift, bump + diagonal_matrix(2 * small.log_std))


def full_rates(target: Target, small: Compressed, velocity: Array) -> Array:
    """Return x and the diagonal of B side by side, [n, 2d], with no d-square matrix."""
    shift, stretch = split(velocity)
    terms = small.basis @ (stretch - diagonal_matrix(2 * small.log_std))
    terms *= small.basis
    bump = terms @ np.ones(terms.shape[2])  # Faster than a sum over so short an axis.
    return np.concatenate([_full_shift(target, small, shift), bump + 2 * target.log_std], axis=1)


def carried_area(coarse: Compressed, fine: Compressed, area: Array) -> Array:
    """Return the areas of one quadrature as starts for a larger one of the same targets."""
    middle = coarse.log_std[:, :1]
    weights = outer(np.exp(0.5 * (fine.log_std - middle)), np.exp(0.5 * (middle - coarse.log_std)))
    carry = weights * (fine.basis.mT @ coarse.basis)
    return 0.5 * skew(carry @ area @ carry.mT)
