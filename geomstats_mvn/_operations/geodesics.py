"""Whole geodesics in k variables: the compression of the logarithm, applied to all that moves.

The formulas are in docs/mathematics.md.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from .._geometry.exponential import advance
from .._geometry.frame import Target
from .._geometry.layout import (
    TINY,
    Array,
    apply,
    diagonal_matrix,
    dot,
    frobenius,
    join,
    origin_norm,
    split,
)
from .._geometry.linalg import take
from .._kernels.table import Kernels
from .._lifted import compress as compression
from .._lifted.compress import Compressed
from .._lifted.outcome import Goal
from .._lifted.solve import LEAST_COMPRESSED_DIM, MAX_SIZE_SHARE, by_size, sizes_for
from .._solvers.lifted import LiftedSolver

Rows = slice | Array

# With fewer variables, finding the axes of a velocity costs more than compressing saves.
_LEAST_VELOCITY_DIM = 18
# The error that compressing a velocity may leave, in Fisher length for each unit of speed.
_TOL = 1e-11
# Expanding loses EPS exp(rate) where the mean's travel shrinks a variance.
_MAX_SHRINKING_RATE = 14.0
_LEAST_SCALE = 1e-100  # Squares of less than this could have underflowed.
_SIZES = np.array([k for k in range(1, compression.MAX_SIZE + 1) if compression.is_offered(k)])


class Geodesics(NamedTuple):
    """Geodesics of one size k. The first two fields may have one row for all."""

    base: Array  # [n, d + d²], the flat starts
    frame: Array  # [n, d, d], in which each start is the origin
    velocity: Array  # [n, k + k²], of the small geodesics
    rates: Array  # [n, d], at which the log deviations grow outside the basis
    small_rates: Array  # [n, k]
    basis: Array  # [n, d, k], or [n, 0, k] where k = d

    @classmethod
    def whole(cls, base: Array, frame: Array, velocity: Array, rates: Array) -> "Geodesics":
        """Return geodesics that are not compressed."""
        n, d = rates.shape
        return cls(base, frame, velocity, rates, rates, np.empty((n, 0, d)))

    @property
    def compressed(self) -> bool:
        """Whether k is less than d."""
        return self.basis.shape[1] > 0

    def expanded(self, times: Array, relative: Array) -> Array:
        """Return frames [n, d, d] from small ones, whose rows are relative to their own growth."""
        frame = self.frame * np.exp(times[:, None] * self.rates)[:, None]
        if not self.compressed:
            return frame @ relative
        change = relative - np.eye(relative.shape[-1])
        return frame + frame @ self.basis @ change @ self.basis.mT

    def points(self, times: Array, kernels: Kernels) -> Array:
        """Return unchecked points [n, d + d²]. Where nothing moves, they are the starts exactly.

        Times lie between 0 and 1. One geodesic serves any number of them.
        """
        if self.compressed:
            small = advance(self.velocity, times, kernels.flow)
            shrink = np.exp(-times[:, None] * self.small_rates)
            mean = apply(self.basis, shrink * small.mean)
            mean *= np.exp(times[:, None] * self.rates)
            root = self.expanded(times, shrink[:, :, None] * small.root)
            points = join(split(self.base)[0] + apply(self.frame, mean), root @ root.mT)
        else:
            points = kernels.exponential(self.base, self.frame, self.velocity, times)
        if not (times.all() and self.velocity.all()):
            still = (times == 0) | ~(self.velocity.any(axis=-1) | self.rates.any(axis=-1))
            points[still] = np.broadcast_to(self.base, points.shape)[still]
        return points

    def speed(self) -> Array:
        """Return the lengths [n] of the velocities."""
        small = origin_norm(self.velocity)
        if not self.compressed:
            return small
        rest = dot(self.rates, self.rates) - dot(self.small_rates, self.small_rates)
        return np.sqrt(small * small + 2 * rest)

    def full_velocity(self) -> Array:
        """Return the velocities [n, d + d²] in the frames."""
        if not self.compressed:
            return self.velocity
        shift, stretch = split(self.velocity)
        bump = self.basis @ (stretch - diagonal_matrix(2 * self.small_rates)) @ self.basis.mT
        return join(apply(self.basis, shift), bump + diagonal_matrix(2 * self.rates))


def rows_of(array: Array, rows: Rows) -> Array:
    """Return some rows of an array that may have one row for all."""
    return array if len(array) == 1 else array[rows]


def toward(
    base: Array, frame: Array, target: Target, velocity: Array, kernels: Kernels
) -> Iterator[tuple[Rows, Geodesics, Compressed]]:
    """Do as `along` for the logarithms of targets, and yield the small targets too."""
    n, d = target.mean.shape
    if d < LEAST_COMPRESSED_DIM:
        whole = Geodesics.whole(base, frame, velocity, target.log_std)
        yield slice(None), whole, Compressed(*target, whole.basis)
        return
    sizes = sizes_for(kernels.lifted, target, Goal.of(LiftedSolver.tol, 0, True).tol)[0]
    for size, rows in by_size(sizes, np.arange(n)):
        some, part = take(target, rows), velocity[rows]
        small = Compressed(*some, np.empty((len(rows), 0, d)))
        if size < d:
            small = kernels.lifted.compress(some, size, True)
            part = compression.small_velocity(some, small, part)
        start = rows_of(base, rows), frame[rows]
        yield rows, Geodesics(*start, part, some.log_std, small.log_std, small.basis), small


def along(
    base: Array, frame: Array, velocity: Array, kernels: Kernels
) -> Iterator[tuple[Rows, Geodesics]]:
    """Yield the geodesics with velocities given in frames, by size, and the rows of each size."""
    n, d = len(velocity), frame.shape[-1]
    if d < _LEAST_VELOCITY_DIM:
        yield slice(None), Geodesics.whole(base, frame, velocity, np.zeros((n, d)))
        return
    # Shifted to be positive, the matrix has its eigenvectors for singular vectors.
    shift, stretch = split(velocity)
    scale = 2 * np.sqrt(frobenius(stretch, stretch))[:, None] + _LEAST_SCALE
    shifted = stretch / scale[:, None]
    np.einsum("nii->ni", shifted)[:] += 1.0
    (shift, logs), axes = kernels.reduce_whitened(shift, shifted)
    rates = 0.5 * scale * np.expm1(logs)
    sizes = _needed_sizes(shift, rates)
    for size, rows in by_size(np.where(sizes > MAX_SIZE_SHARE * d, d, sizes), np.arange(n)):
        start, some = rows_of(base, rows), rates[rows]
        if size == d:
            yield rows, Geodesics.whole(start, rows_of(frame, rows), velocity[rows], 0 * some)
            continue
        # This target's measure has the masses x² at the rates.
        small = kernels.lifted.compress(Target(shift[rows] * np.exp(0.5 * some), some), size, True)
        small_shift = small.mean * np.exp(-0.5 * small.log_std)
        small_velocity = join(small_shift, diagonal_matrix(2 * small.log_std))
        turned = rows_of(frame, rows) @ axes[rows]
        yield rows, Geodesics(start, turned, small_velocity, some, small.log_std, small.basis)


def _needed_sizes(shift: Array, rates: Array) -> Array:
    """Return how many steps of Lanczos each velocity needs, or a vast number if none will do.

    The mean moves as exp(tB) x does. After k steps, that errs by less than Chebyshev's
    expansion of the exponential, whatever x is.
    """
    half = 0.5 * np.ptp(rates, axis=-1, keepdims=True)
    fastest = np.sqrt((rates * rates).max(axis=-1) + 0.5 * dot(shift, shift))
    shrinking = (fastest + rates.max(axis=-1))[:, None]
    log_error = 2 * half + _SIZES * np.log(0.5 * half + TINY) - gammaln(_SIZES + 1)
    enough = (log_error < math.log(_TOL)) & (shrinking < _MAX_SHRINKING_RATE)
    return np.where(enough.any(axis=-1), _SIZES[enough.argmax(axis=-1)], np.iinfo(int).max)


def follow(base: Array, frame: Array, velocity: Array, kernels: Kernels) -> Array:
    """Return the unchecked end points of velocities given in frames."""
    groups = list(along(base, frame, velocity, kernels))
    if len(groups) == 1:
        return groups[0][1].points(np.ones(len(velocity)), kernels)
    points = np.empty(velocity.shape)
    for rows, geodesics in groups:
        points[rows] = geodesics.points(np.ones(len(geodesics.velocity)), kernels)
    return points
