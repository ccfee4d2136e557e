"""Compression: a target in d variables as a small one in k, by Gauss quadrature.

The squared distance is 2 Σ l² plus a smooth function of the measure that puts the mass m² at
each log deviation l. A quadrature of that measure with k nodes is itself a target. It is found as
by Golub and Welsch (1969): k steps of the recurrence of Lanczos (1950) give a tridiagonal matrix
T, whose eigenvalues are the nodes, and whose eigenvectors begin with the roots of the masses.

The formulas and their symbols are under "Compression" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.frame import Target
from .._geometry.layout import EPS, Array, apply, diagonal_matrix, dot, join, outer, skew, split
from .._geometry.linalg import eigh, unit

# The integrand has poles at a distance π from the real line. The error estimate takes the worst
# of a pole above each of these points, given in half-ranges from the middle of the scales.
# Their number is a choice: more would find the worst more surely, and take longer.
PROBES = tuple(np.linspace(-1.0, 1.0, 9).tolist())
# A slight mass far from the others causes more error than that estimate says. The excess was
# measured to stay below exp(TILT × half-range). A larger value would spend nodes in vain.
TILT = 1.5
# This bounds the work. It is chosen to suffice for a logarithm at any range of the scales that
# float64 resolves. If it does not, the error that is left is reported.
MAX_SMALL_DIM = 192
# A Lanczos vector this short, relative to the half-range, is the rounding of a few operations.
# The measure then has no further atom.
EXHAUSTED = 4 * EPS


class Compressed(NamedTuple):
    """Small targets, with the way back to d variables."""

    mean: Array  # [n, k]
    log_std: Array  # [n, k]
    basis: Array  # V, [n, d, k], orthonormal or zero columns; [n, 0, k] unless `with_basis`

    @property
    def target(self) -> Target:
        """The small targets alone."""
        return Target(self.mean, self.log_std)


def is_offered(small_dim: int) -> bool:
    """Return whether a target may be compressed to this k.

    Pairs are solved in groups of one k. So the large k are thinned out, by a chosen rule that
    spends a few spare nodes to get fewer and larger groups.
    """
    if small_dim <= 12:
        return True
    if small_dim <= 24:
        return small_dim % 2 == 0
    return small_dim % 4 == 0


def _measure(target: Target) -> tuple[Array, Array, Array]:
    """Return the middle of the log deviations [n, 1], their offsets from it, and q.

    The offsets are the "scales". The vector q = m exp(-scale / 2) holds the roots of the masses.
    """
    mean, log_std = target
    middle = 0.5 * (log_std.max(axis=-1, keepdims=True) + log_std.min(axis=-1, keepdims=True))
    scales = log_std - middle
    return middle, scales, mean * np.exp(-0.5 * scales)


def needed_small_dims(target: Target, tol: float) -> tuple[Array, Array]:
    """Return the least k that leaves a relative error `tol` in the energy, and that error.

    Gauss's rule errs on a pole at z by about 1 / |p(z)|², with p the measure's orthonormal
    polynomial of degree k. The Lanczos recurrence is that of these polynomials too. It is run
    without reorthogonalisation, which can only overstate the error. Where no k will do, it is d.
    """
    n, d = target.mean.shape
    _, scales, root_masses = _measure(target)
    half_range = scales.max(axis=-1, keepdims=True)
    poles = half_range * np.array(PROBES) + 1j * np.pi

    vector, previous = unit(root_masses), np.zeros((n, d))
    coupling = np.zeros((n, 1))  # T's latest entry beside the diagonal.
    growth = np.ones_like(poles)  # The ratio of the last two monic polynomials at each pole.
    estimate = np.exp(TILT * half_range)
    small_dims, errors = np.full(n, d), np.zeros(n)  # d stands until a smaller k is enough.
    for small_dim in range(1, min(d, MAX_SMALL_DIM + 1)):
        following = scales * vector - coupling * previous
        centre = dot(following, vector)[:, None]  # T's entry on the diagonal.
        following -= centre * vector
        growth = poles - centre - coupling**2 / growth
        coupling = np.sqrt(dot(following, following))[:, None]
        estimate = estimate * (coupling**2 / (growth.real**2 + growth.imag**2))
        previous, vector = vector, following / np.where(coupling > 0, coupling, 1.0)

        if is_offered(small_dim):
            worst = estimate.max(axis=-1)
            allowed = np.inf if small_dim == MAX_SMALL_DIM else tol
            enough = (small_dims == d) & ~(worst > allowed)  # A NaN stops here too.
            small_dims[enough] = small_dim
            errors[enough] = worst[enough]
            if small_dims.max() < d:  # Every target has its k.
                break
    return small_dims, errors


def compress(target: Target, small_dim: int, with_basis: bool) -> Compressed:
    """Return the quadratures with `small_dim` nodes, of which any spare ones have no mass."""
    middle, scales, root_masses = _measure(target)
    krylov = _lanczos(scales, root_masses, small_dim)
    centres = np.einsum("nkd,nd,nkd->nk", krylov, scales, krylov)
    couplings = np.einsum("nkd,nd,nkd->nk", krylov[:, 1:], scales, krylov[:, :-1])
    tridiagonal = diagonal_matrix(centres)
    below = np.arange(1, small_dim)
    tridiagonal[:, below, below - 1] = tridiagonal[:, below - 1, below] = couplings
    nodes, vectors = eigh(tridiagonal)

    norm = dot(krylov[:, 0], root_masses)[:, None]
    mean = norm * vectors[:, 0] * np.exp(0.5 * nodes)
    basis = krylov.mT @ vectors if with_basis else np.empty((len(mean), 0, small_dim))
    return Compressed(mean, middle + nodes, basis)


def _lanczos(scales: Array, root_masses: Array, small_dim: int) -> Array:
    """Return the Lanczos vectors of diag(scales) from q, as rows [n, k, d]; spare ones are zero."""
    n, d = scales.shape
    least_norm = EXHAUSTED * scales.max(axis=-1, keepdims=True)
    krylov = np.zeros((n, small_dim, d))
    krylov[:, 0] = unit(root_masses)
    for j in range(1, small_dim):
        vector = scales * krylov[:, j - 1]
        earlier = krylov[:, :j]
        for _ in range(2):  # The second pass removes the rounding of the first.
            vector -= (apply(earlier, vector)[:, None] @ earlier)[:, 0]
        norm = np.sqrt(dot(vector, vector))[:, None]
        np.divide(vector, norm, out=krylov[:, j], where=norm > least_norm)
    return krylov


def uncompressed(target: Target) -> Compressed:
    """Return targets as their own quadratures."""
    n, d = target.mean.shape
    return Compressed(target.mean, target.log_std, np.broadcast_to(np.eye(d), (n, d, d)))


def full_distance(target: Target, small: Target, distance: Array) -> Array:
    """Return the distances to targets, from those to their quadratures."""
    rest = dot(target.log_std, target.log_std) - dot(small.log_std, small.log_std)
    return np.sqrt(distance * distance + 2 * rest)


def _root_stds(log_std: Array, small: Compressed) -> Array:
    """Return √σ, the formulas' 1 / w. Only its ratios matter, so it is taken relative to a node.

    That keeps it from overflowing.
    """
    return np.exp(0.5 * (log_std - small.log_std[:, :1]))


def _inverse_root_stds(log_std: Array, small: Compressed) -> Array:
    """Return the formulas' w, likewise."""
    return np.exp(0.5 * (small.log_std[:, :1] - log_std))


def _full_shift(target: Target, small: Compressed, shift: Array) -> Array:
    """Return x = w V (x̂ / ŵ)."""
    scaled = shift * _root_stds(small.log_std, small)
    return (small.basis @ scaled[:, :, None])[:, :, 0] * _inverse_root_stds(target.log_std, small)


def full_velocity(target: Target, small: Compressed, velocity: Array) -> Array:
    """Return the flat velocities to targets, from those to their quadratures."""
    small_shift, small_stretch = split(velocity)
    # Without a mean the stretch would be 2 diag(l). What the mean adds lies within the basis.
    from_mean = small_stretch - diagonal_matrix(2 * small.log_std)
    stretch = small.basis @ from_mean @ small.basis.mT
    np.einsum("nii->ni", stretch)[:] += 2 * target.log_std
    return join(_full_shift(target, small, small_shift), stretch)


def full_diagonal_velocity(target: Target, small: Compressed, velocity: Array) -> Array:
    """Return the `diagonal_velocity` of `full_velocity`, [n, 2d], with no d-square matrix."""
    small_shift, small_stretch = split(velocity)
    terms = small.basis @ (small_stretch - diagonal_matrix(2 * small.log_std))
    terms *= small.basis
    from_mean = terms @ np.ones(terms.shape[2])  # Faster than a sum over so short an axis.
    shift = _full_shift(target, small, small_shift)
    return np.concatenate([shift, from_mean + 2 * target.log_std], axis=1)


def small_velocity(target: Target, small: Compressed, velocity: Array) -> Array:
    """Invert `full_velocity`."""
    shift, stretch = split(velocity)
    scaled = apply(small.basis.mT, shift * _root_stds(target.log_std, small))
    small_shift = scaled * _inverse_root_stds(small.log_std, small)
    without_mean = 2 * target.log_std[:, :, None] * small.basis
    from_mean = small.basis.mT @ (stretch @ small.basis - without_mean)
    return join(small_shift, from_mean + diagonal_matrix(2 * small.log_std))


def carried_area(coarse: Compressed, fine: Compressed, area: Array) -> Array:
    """Return the areas of one quadrature as starts for a larger one of the same targets.

    Both stand for the same w Z w = V ŵ Ẑ ŵ Vᵀ in d variables.
    """
    scaling = outer(_root_stds(fine.log_std, coarse), _inverse_root_stds(coarse.log_std, coarse))
    carry = scaling * (fine.basis.mT @ coarse.basis)
    return 0.5 * skew(carry @ area @ carry.mT)
