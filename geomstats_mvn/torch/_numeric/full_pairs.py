"""Pairs in which either end is not diagonal, and their derivatives, at O(d³) each.

With the start's root L₀ and the end's L₁, take the SVD L₀⁻¹ L₁ = R diag(σ) Tᵀ. The start is white
in the frame P₀ = L₀ R, and the end in P₁ = P₀ diag(σ); see "The metric" in docs/mathematics.md.
The solver gives the gradient in each end's covariance as a symmetric matrix S in that end's frame.
For any factor F of that covariance, the chain rule then gives the gradient

    2 P⁻ᵀ S (P⁻¹ F).

Along a change Ḟ, the covariance changes in the frame by M + Mᵀ, with M = (P⁻¹ Ḟ)(P⁻¹ F)ᵀ. A product
with the Hessian is 2 P⁻ᵀ times the derivative of S P⁻¹ F, with P held still. That is taken by
differences in the frames, which lose no digits to an ill-conditioned root.
"""

from typing import NamedTuple

import numpy as np

from ..._batch.blocks import Block
from ..._batch.items import Items, Positions
from ..._geometry.frame import Target
from ..._geometry.layout import EPS, Array, apply, split
from ..._geometry.linalg import take
from ..._geometry.reduction import FrameKind
from ..._lifted.goal import DISTANCE
from ..._memory import require_memory
from ..._operations.pairs import distance_gradients, solve_block
from ..._solvers.two_way import Accuracy
from .._arguments import Fields, Settings, Shapes
from .differences import Directions, Gradients, Scheme, differentiate, norms, speed_of
from .factors import Factors
from .whitening import Triangles

# Solving one pair keeps at least this many d × d matrices alive: both roots, an inverse, their
# ratio, and LAPACK's copy and vectors.
_LEAST_MATRICES = 6
# The kernels take about this time multiplied by (d + 4)² for a near pair, as measured.
_ENTRY_SECONDS = 6e-8


class _Covectors(NamedTuple):
    """The gradients of squared distances, written in the pairs' frames."""

    of_gap: Array  # [n, d], for the end's mean less the start's, in the frame P₀
    of_start: Array  # [n, d, d], S for the start's covariance, in P₀
    of_end: Array  # [n, d, d], S for the end's covariance, in P₁


class _Change(NamedTuple):
    """How a direction moves pairs, written in their frames."""

    of_mean: Array  # [n, d], of the target's mean
    start_stretch: Array  # [n, d, d], of the start's covariance, in P₀
    end_stretch: Array  # [n, d, d], of the end's covariance, in P₁


class _Reduction(NamedTuple):
    """A block of pairs, reduced to targets."""

    target: Target
    start: Triangles  # L₀
    ratio: Array  # L₀⁻¹ L₁
    axes: Array  # R


class _Frame(NamedTuple):
    """One end of a block of pairs, in its frame P."""

    factors: Factors
    dual: Array  # P⁻ᵀ
    white_factor: Array  # P⁻¹ F

    def white_change(self, direction: Array | None) -> Array:
        """Return P⁻¹ Ḟ for a direction in the scale."""
        if direction is None:
            return np.zeros_like(self.white_factor)
        return self.dual.mT @ self.factors.as_factors(direction)

    def at(self, rows: Array) -> "_Frame":
        """Return the frames of some of the pairs."""
        return _Frame(self.factors, self.dual[rows], self.white_factor[rows])

    def stretch(self, white_change: Array) -> Array:
        """Return the change of the covariance in the frame."""
        half = white_change @ self.white_factor.mT
        return half + half.mT

    def effective(self, white_gradient: Array) -> Array:
        """Drop what `in_scale` would: the part of a gradient for a root's fixed entries."""
        if not self.factors.is_triangular:
            return white_gradient
        in_own_frame = self.white_factor.mT @ white_gradient
        return self.white_factor @ self.factors.as_factors(self.factors.as_scales(in_own_frame))

    def in_scale(self, white_gradient: Array) -> Array:
        """Return 2 P⁻ᵀ white_gradient, as a flat gradient in the scale."""
        return self.factors.as_scales(self.dual @ (2 * white_gradient))


class FullPairs:
    """The pairs of a batch in which either end is not diagonal."""

    def __init__(self, fields: Fields, shapes: Shapes, settings: Settings) -> None:
        batch, items = shapes.batch, shapes.items
        self.batch = batch
        self.work_dim = self._d = shapes.d
        self.seconds_per_pair = (self._d + 4) ** 2 * _ENTRY_SECONDS
        require_memory(
            8 * _LEAST_MATRICES * self._d**2,
            f"A pair in {self._d:,} variables",
            "Only between two diagonal Gaussians is no d × d matrix needed.",
        )
        self._start_means = Items(fields.start_mean, len(items.start_mean))
        self._end_means = Items(fields.end_mean, len(items.end_mean))
        self._start = Factors(
            "p", fields.start_scale, settings.start_form, items.start_scale, batch
        )
        self._end = Factors("q", fields.end_scale, settings.end_form, items.end_scale, batch)
        self._start.invert()

    def solve(
        self,
        block: Block,
        positions: Positions,
        accuracy: Accuracy,
        squared: Array,
        gradients: Fields,
    ) -> None:
        """Fill `squared` [n], and those flat `gradients` that are not None."""
        if all(gradient is None for gradient in gradients):
            target = self._reduce(block, positions, FrameKind.NONE).target
            squared[:] = solve_block(accuracy.solver, target, block, DISTANCE).distance ** 2
            return

        reduction = self._reduce(block, positions, FrameKind.ROTATION)
        distance, covectors = _solve_covectors(block, reduction.target, accuracy)
        squared[:] = distance**2
        of_end_mean = _in_end_mean(reduction, covectors.of_gap)
        if gradients.start_mean is not None:
            gradients.start_mean[:] = -of_end_mean
        if gradients.end_mean is not None:
            gradients.end_mean[:] = of_end_mean
        if gradients.start_scale is None and gradients.end_scale is None:
            return

        start, end = self._frames(reduction, positions)
        if gradients.start_scale is not None:
            gradients.start_scale[:] = start.in_scale(covectors.of_start @ start.white_factor)
        if gradients.end_scale is not None:
            gradients.end_scale[:] = end.in_scale(covectors.of_end @ end.white_factor)

    def hessian_products(
        self,
        block: Block,
        positions: Positions,
        directions: Fields,
        scheme: Scheme,
        wanted: Fields,
    ) -> Fields:
        """Return the Hessians times flat directions, in the wanted fields at least."""
        reduction = self._reduce(block, positions, FrameKind.ROTATION)
        start, end = self._frames(reduction, positions)
        gap_change = np.zeros((block.size, self._d))
        if directions.start_mean is not None:
            gap_change -= directions.start_mean
        if directions.end_mean is not None:
            gap_change += directions.end_mean
        start_change = start.white_change(directions.start_scale)
        end_change = end.white_change(directions.end_scale)
        change = _Change(
            apply(start.dual.mT, gap_change), start.stretch(start_change), end.stretch(end_change)
        )
        stretch_norm = 0.5 * (norms(change.start_stretch) + norms(change.end_stretch))
        speed = speed_of(reduction.target, change.of_mean, stretch_norm)
        wants_mean = wanted.start_mean or wanted.end_mean

        def probe(block: Block, rows: Array, step: Array, accuracy: Accuracy) -> Gradients:
            step = step[:, None, None]
            found = _covectors_after(
                block, take(reduction.target, rows), take(change, rows), step, accuracy
            )
            of_start = of_end = unwanted = np.empty((len(rows), 0))
            if wanted.start_scale:
                moved_factor = start.white_factor[rows] + step * start_change[rows]
                of_start = start.at(rows).effective(found.of_start @ moved_factor)
            if wanted.end_scale:
                moved_factor = end.white_factor[rows] + step * end_change[rows]
                of_end = end.at(rows).effective(found.of_end @ moved_factor)
            return Gradients(
                found.of_gap if wants_mean else unwanted,
                of_start.reshape(len(rows), -1),
                of_end.reshape(len(rows), -1),
            )

        # An SVD sees no change below the rounding of its largest value.
        rounding = EPS * np.exp(np.ptp(reduction.target.log_std, axis=1))
        moving = Directions(probe, reduction.target, speed, rounding)
        of_gap, of_start, of_end = differentiate(block, moving, scheme)
        of_start_mean = of_start_scale = of_end_mean = of_end_scale = None
        if wants_mean:
            of_end_mean = _in_end_mean(reduction, of_gap)
            of_start_mean = -of_end_mean
        if wanted.start_scale:
            of_start_scale = start.in_scale(of_start.reshape(start_change.shape))
        if wanted.end_scale:
            of_end_scale = end.in_scale(of_end.reshape(end_change.shape))
        return Fields(of_start_mean, of_start_scale, of_end_mean, of_end_scale)

    def _reduce(self, block: Block, positions: Positions, frames: FrameKind) -> _Reduction:
        start = self._start.triangles(positions)
        end_means = self._end_means.each(self.batch, positions).reshape(-1, self._d, 1)
        start_means = self._start_means.each(self.batch, positions).reshape(-1, self._d, 1)
        shift = start.divide(end_means - start_means)[..., 0]
        ratio = _root_ratio(start, self._end.roots(positions))
        target, axes = block.kernels.reduce_whitened(shift, ratio, frames)
        return _Reduction(target, start, ratio, axes)

    def _frames(self, reduction: _Reduction, positions: Positions) -> tuple[_Frame, _Frame]:
        inverse_std = np.exp(-reduction.target.log_std)[:, None, :]
        start_dual = reduction.start.divide_transposed(reduction.axes)
        end_dual = start_dual * inverse_std
        # Where the factor is the root, its whitening is known, and loses nothing to rounding.
        if self._start.is_triangular:
            start_factor = reduction.axes.mT
        else:
            start_factor = start_dual.mT @ self._start.factors(positions)
        if self._end.is_triangular:
            end_factor = (reduction.axes * inverse_std).mT @ reduction.ratio
        else:
            end_factor = end_dual.mT @ self._end.factors(positions)
        return _Frame(self._start, start_dual, start_factor), _Frame(
            self._end, end_dual, end_factor
        )


def _root_ratio(start: Triangles, end_roots: Array) -> Array:
    """Return L₀⁻¹ L₁."""
    # L₀⁻¹ (L₁ - L₀) + I keeps the digits of a small distance. But it would lose those of a column
    # that has shrunk, so such a column is left alone. One whose sign has flipped is added instead,
    # since a column and its negative give the same covariance.
    growth = np.einsum("nii->ni", end_roots) / np.einsum("nii->ni", start.roots)
    subtracted = np.where(np.abs(growth) > 0.5, np.sign(growth), 0.0)
    ratio = start.divide(end_roots - subtracted[:, None, :] * start.roots)
    np.einsum("nii->ni", ratio)[:] += subtracted
    return ratio


def _solve_covectors(block: Block, target: Target, accuracy: Accuracy) -> tuple[Array, _Covectors]:
    distance, at_start, at_end = distance_gradients(
        accuracy.solver, target, block, accuracy.allowed_error
    )
    of_start_mean, of_start = split(at_start)
    _, of_end = split(at_end)
    return distance, _Covectors(-of_start_mean, of_start, of_end)


def _in_end_mean(reduction: _Reduction, of_gap: Array) -> Array:
    """Return P₀⁻ᵀ of_gap."""
    return reduction.start.divide_transposed(reduction.axes @ of_gap[..., None])[..., 0]


def _covectors_after(
    block: Block, target: Target, change: _Change, step: Array, accuracy: Accuracy
) -> _Covectors:
    """Return the covectors after steps [n, 1, 1] along changes, in the unmoved frames."""
    std = np.exp(target.log_std)[:, :, None]
    identity = np.eye(target.mean.shape[1])
    # This inverts the start's moved root only to first order, which leaves the direction of the
    # move as it is.
    whitener = identity - step * _triangular_half(change.start_stretch)
    shift = apply(whitener, target.mean + step[:, 0] * change.of_mean)
    ratio = whitener @ (std * (identity + step * _triangular_half(change.end_stretch)))
    moved, axes = block.kernels.reduce_whitened(shift, ratio, FrameKind.ROTATION)
    _, found = _solve_covectors(block, moved, accuracy)
    start_dual = whitener.mT @ axes
    end_dual = std * start_dual * np.exp(-moved.log_std)[:, None, :]
    return _Covectors(
        of_gap=apply(start_dual, found.of_gap),
        of_start=start_dual @ found.of_start @ start_dual.mT,
        of_end=end_dual @ found.of_end @ end_dual.mT,
    )


def _triangular_half(symmetric: Array) -> Array:
    """Return the lower triangles C with C + Cᵀ = symmetric."""
    half = np.tril(symmetric)
    np.einsum("nii->ni", half)[:] *= 0.5
    return half
