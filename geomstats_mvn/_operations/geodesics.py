"""Geodesics that are followed in k variables instead of d.

This is "A whole geodesic in k variables" in docs/mathematics.md. In a frame where the start is
N(0, I), the mean explores only the span of a basis V [d, k]. Within that span the motion is a
small geodesic, in k variables. Outside it the log standard deviations just grow as t l, where l
is `log_std`. With R = diag(exp(t l)), and hats for the small geodesic, the mean and any square
root of Σ are

    μ(t) = R V R̂⁻¹ μ̂(t),        P(t) = R (I + V (R̂⁻¹ P̂(t) - I) Vᵀ).

Each geodesic needs its own k, so a block of them comes in groups that share one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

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
from .._kernels.interface import Kernels
from .._lifted.compress import MAX_SMALL_DIM, is_offered, small_velocity
from .._lifted.goal import VELOCITY, energy_tol_for
from .._lifted.solve import (
    LEAST_COMPRESSED_DIM,
    MAX_SMALL_DIM_SHARE,
    choose_small_dims,
    group_by_small_dim,
)
from .._solvers.lifted import LiftedSolver

# Which of a block's geodesics form a group. ALL_ROWS selects without copying.
Rows = slice | Array
ALL_ROWS = slice(None)

# Compressing a given velocity starts with finding its principal axes. With fewer variables than
# this, that costs more time than compression saves. A choice.
_LEAST_VELOCITY_DIM = 18
# The error that compressing a velocity may leave, in Fisher length for each unit of speed.
# A smaller one needs a larger k. A choice, far below the 1e-8 that the tests allow.
_COMPRESSION_ERROR = 1e-11
# The subtraction in P(t) loses EPS exp(r) where a deviation shrinks by exp(r) against R. So a
# velocity that could pass this r is not compressed. Derived: the loss stays under 3e-10.
_MAX_LOG_SHRINKAGE = 14.0
# Added to a norm, since the squares of smaller entries could have underflowed in it.
_LEAST_SCALE = 1e-100
_OFFERED_SMALL_DIMS = np.array([k for k in range(1, MAX_SMALL_DIM + 1) if is_offered(k)])


def rows_of(array: Array, rows: Rows) -> Array:
    """Return some rows of an array that may have one row for all."""
    return array if len(array) == 1 else array[rows]


@dataclass(slots=True)
class Geodesics:
    """Geodesics over 0 <= t <= 1 that are not compressed: k = d, V = I and l̂ = l.

    R R̂⁻¹ then cancels for any l, so l is the target's log deviations if there is a target, and
    else 0. `base` and `frame` may have one row for all the geodesics.
    """

    base: Array  # [n, d + d²], the flat starts
    frame: Array  # [n, d, d], in which each start is N(0, I)
    velocity: Array  # [n, k + k²], of the small geodesics
    log_std: Array  # [n, d], l
    small_log_std: Array  # [n, k], l̂

    @property
    def size(self) -> int:
        """The number n of geodesics."""
        return len(self.velocity)

    def subset(self, rows: Array) -> Self:
        """Return some of the geodesics."""
        arrays = {name: rows_of(getattr(self, name), rows) for name in self.__dataclass_fields__}
        return type(self)(**arrays)

    def from_ends(self, ends: Array, velocity: Array) -> Self:
        """Return these geodesics to targets, run backwards from their flat end points.

        `velocity` [n, k + k²] is that of the small geodesics as they leave those ends.
        The frame at each end is diag(σ) of its target. Seen from there, the start has the log
        deviations -l, and the same basis V.
        """
        return replace(
            self,
            base=ends,
            frame=self.frame * np.exp(self.log_std)[:, None],
            velocity=velocity,
            log_std=-self.log_std,
            small_log_std=-self.small_log_std,
        )

    def points(self, times: Array, kernels: Kernels) -> Array:
        """Return unchecked points [n, d + d²]. Where nothing has moved, they are exactly `base`.

        There is one time for each geodesic, or any number of times for a single one.
        """
        points = self._computed_points(times, kernels)
        surely_moved = times.all() and self.velocity.all()
        if not surely_moved:
            has_speed = self.velocity.any(axis=-1) | self.log_std.any(axis=-1)
            unmoved = (times == 0) | ~has_speed
            points[unmoved] = np.broadcast_to(self.base, points.shape)[unmoved]
        return points

    def full_frames(self, times: Array, relative: Array) -> Array:
        """Return P(t) [n, d, d] in the caller's variables, from R̂⁻¹ P̂(t) [n, k, k]."""
        return self._grown_frame(times) @ relative

    def full_velocity(self) -> Array:
        """Return the velocities [n, d + d²] in the frames."""
        return self.velocity

    def speed(self) -> Array:
        """Return the Fisher norms [n] of the velocities."""
        return origin_norm(self.velocity)

    def _computed_points(self, times: Array, kernels: Kernels) -> Array:
        return kernels.exponential(self.base, self.frame, self.velocity, times)

    def _grown_frame(self, times: Array) -> Array:
        """Return R in the caller's variables."""
        return self.frame * np.exp(times[:, None] * self.log_std)[:, None]


@dataclass(slots=True)
class CompressedGeodesics(Geodesics):
    """Geodesics with one k, which is less than d."""

    basis: Array  # [n, d, k], V

    def full_frames(self, times: Array, relative: Array) -> Array:
        """Return P(t) [n, d, d] in the caller's variables, from R̂⁻¹ P̂(t) [n, k, k]."""
        grown = self._grown_frame(times)
        change = relative - np.eye(relative.shape[-1])
        return grown + grown @ self.basis @ change @ self.basis.mT

    def full_velocity(self) -> Array:
        """Return x = V x̂ and B = 2 diag(l) + V (B̂ - 2 diag(l̂)) Vᵀ, as flat vectors."""
        shift, stretch = split(self.velocity)
        change = self.basis @ (stretch - diagonal_matrix(2 * self.small_log_std)) @ self.basis.mT
        return join(apply(self.basis, shift), change + diagonal_matrix(2 * self.log_std))

    def speed(self) -> Array:
        """Return the Fisher norms [n] of the velocities."""
        small = origin_norm(self.velocity)
        outside = dot(self.log_std, self.log_std) - dot(self.small_log_std, self.small_log_std)
        return np.sqrt(small * small + 2 * outside)

    def _computed_points(self, times: Array, kernels: Kernels) -> Array:
        small = advance(self.velocity, times, kernels.flow)
        shrink = np.exp(-times[:, None] * self.small_log_std)  # The diagonal of R̂⁻¹.
        mean = apply(self.basis, shrink * small.mean)
        mean *= np.exp(times[:, None] * self.log_std)
        root = self.full_frames(times, shrink[:, :, None] * small.root)
        start_mean, _ = split(self.base)
        return join(start_mean + apply(self.frame, mean), root @ root.mT)


def geodesics_to_targets(
    base: Array, frame: Array, target: Target, velocity: Array, kernels: Kernels
) -> Iterator[tuple[Rows, Geodesics, Target]]:
    """Yield (rows, geodesics, small targets) for each group of solved targets with one k.

    The targets and their logarithms, `velocity`, lie in frames at the flat points `base`.
    The compression is that of the default solver at its default accuracy.
    """
    n, d = target.mean.shape
    if d < LEAST_COMPRESSED_DIM:
        yield ALL_ROWS, Geodesics(base, frame, velocity, target.log_std, target.log_std), target
        return
    energy_tol = energy_tol_for(VELOCITY, LiftedSolver.tol)
    small_dims, _ = choose_small_dims(kernels.lifted, target, energy_tol)
    for small_dim, rows in group_by_small_dim(small_dims, np.arange(n)):
        own_base = rows_of(base, rows)
        full = take(target, rows)
        if small_dim == d:
            whole = Geodesics(own_base, frame[rows], velocity[rows], full.log_std, full.log_std)
            yield rows, whole, full
        else:
            small = kernels.lifted.compress(full, small_dim, with_basis=True)
            compressed = CompressedGeodesics(
                base=own_base,
                frame=frame[rows],
                velocity=small_velocity(full, small, velocity[rows]),
                log_std=full.log_std,
                small_log_std=small.log_std,
                basis=small.basis,
            )
            yield rows, compressed, small.target


def geodesics_along(
    base: Array, frame: Array, velocity: Array, kernels: Kernels
) -> Iterator[tuple[Rows, Geodesics]]:
    """Yield (rows, geodesics) for each group of velocities with one k.

    The velocities lie in frames at the flat points `base`.
    """
    d = frame.shape[-1]
    if d < _LEAST_VELOCITY_DIM:
        yield ALL_ROWS, _uncompressed_along(base, frame, velocity)
        return
    axes, shift, log_std = _diagonalised(velocity, kernels)
    small_dims = _small_dims_for_velocities(shift, log_std)
    for small_dim, rows in group_by_small_dim(small_dims, np.arange(len(velocity))):
        own_base, own_frame = rows_of(base, rows), rows_of(frame, rows)
        if small_dim == d:
            geodesics = _uncompressed_along(own_base, own_frame, velocity[rows])
        else:
            geodesics = _compressed_along(
                own_base, own_frame @ axes[rows], shift[rows], log_std[rows], small_dim, kernels
            )
        yield rows, geodesics


def follow(base: Array, frame: Array, velocity: Array, kernels: Kernels) -> Array:
    """Return the unchecked end points of velocities that lie in frames at flat points."""
    groups = list(geodesics_along(base, frame, velocity, kernels))
    if len(groups) == 1:  # Its points are then all of them, in order, and need no copy.
        _, geodesics = groups[0]
        return geodesics.points(np.ones(geodesics.size), kernels)
    points = np.empty(velocity.shape)
    for rows, geodesics in groups:
        points[rows] = geodesics.points(np.ones(geodesics.size), kernels)
    return points


def _uncompressed_along(base: Array, frame: Array, velocity: Array) -> Geodesics:
    log_std = np.zeros((len(velocity), frame.shape[-1]))
    return Geodesics(base, frame, velocity, log_std, log_std)


def _compressed_along(
    base: Array, frame: Array, shift: Array, log_std: Array, small_dim: int, kernels: Kernels
) -> CompressedGeodesics:
    """Return the geodesics with the velocities (x, 2 diag(l)), by Lanczos' method from x."""
    # `compress` starts from a target's mean times exp(-l / 2). Cancel that, and undo it after.
    as_target = Target(shift * np.exp(0.5 * log_std), log_std)
    small = kernels.lifted.compress(as_target, small_dim, with_basis=True)
    small_shift = small.mean * np.exp(-0.5 * small.log_std)
    velocity = join(small_shift, diagonal_matrix(2 * small.log_std))
    return CompressedGeodesics(base, frame, velocity, log_std, small.log_std, small.basis)


def _diagonalised(velocity: Array, kernels: Kernels) -> tuple[Array, Array, Array]:
    """Return the eigenvectors of each velocity's B, x on those axes, and half the eigenvalues.

    The kernels have an SVD but no eigensolver. I + B / scale is positive definite, so its
    singular vectors are B's eigenvectors, and its singular values are 1 + eigenvalue / scale.
    """
    shift, stretch = split(velocity)
    scale = 2 * np.sqrt(frobenius(stretch, stretch))[:, None] + _LEAST_SCALE
    positive = stretch / scale[:, None]
    diagonals = np.einsum("nii->ni", positive)
    diagonals += 1.0
    reduced, axes = kernels.reduce_whitened(shift, positive)
    return axes, reduced.mean, 0.5 * scale * np.expm1(reduced.log_std)


def _small_dims_for_velocities(shift: Array, log_std: Array) -> Array:
    """Return k for each velocity (x, 2 diag(l)), or d where it is better left whole.

    The mean moves as exp(tB) x does. After k steps of Lanczos, that errs by less than
    Chebyshev's bound exp(2h) (h / 2)^k / k!, where h is half the range of l, whatever x is.
    """
    d, k = shift.shape[-1], _OFFERED_SMALL_DIMS
    h = 0.5 * np.ptp(log_std, axis=-1, keepdims=True)
    log_error = 2 * h + k * np.log(0.5 * h + TINY) - gammaln(k + 1)
    suffices = log_error < math.log(_COMPRESSION_ERROR)
    small_dims = k[suffices.argmax(axis=-1)]
    pays = suffices.any(axis=-1) & (small_dims <= MAX_SMALL_DIM_SHARE * d)

    # No log deviation can fall by more than this, while R grows by up to the largest l.
    max_fall = np.sqrt((log_std * log_std).max(axis=-1) + 0.5 * dot(shift, shift))
    keeps_digits = max_fall + log_std.max(axis=-1) < _MAX_LOG_SHRINKAGE
    return np.where(pays & keeps_digits, small_dims, d)
