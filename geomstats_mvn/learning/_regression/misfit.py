"""The loss of a regression, and its exact gradient.

With the intercept b, the slopes vⱼ and the covariates xᵢⱼ, the model's point for sample i is
pᵢ = exp_b(Σⱼ xᵢⱼ vⱼ), and the loss is ½ Σ wᵢ dist(pᵢ, yᵢ)². Its gradient at pᵢ is minus the
residual, log(yᵢ) at pᵢ. As in Fletcher (2013), the adjoint of the derivative of exp carries
that back to b and to the slopes. See "Derivatives" in docs/mathematics.md.
"""

import numpy as np

from ..._batch.blocks import Block
from ..._batch.operands import Points
from ..._geometry.covectors import covector_of, vector_of
from ..._geometry.jacobi_fields import read_covector
from ..._geometry.layout import Array, apply, from_coordinates, join, to_coordinates
from ..._geometry.reduction import FrameKind
from ..._lifted.goal import VELOCITY
from ..._operations.pairs import reduce_at, solve_block
from ..._operations.point_set import PointSet, factored
from .._descent import Loss
from .._logarithms import relative_points
from .._pose import Pose


def misfit(points: PointSet, design: Array, shares: Array, pose: Pose) -> Loss:
    """Return the loss of one pose: an intercept with a slope for each column of `design` [n, p].

    It is infinite if float64 cannot hold one of the model's points.
    """
    _, p, dim = pose.velocities.shape
    unusable = Loss(np.full(1, np.inf), np.zeros((1, (1 + p) * dim)))
    if np.isnan(factored(pose.points()).condition[0]):
        return unusable

    d = points.d
    rows = np.flatnonzero(shares)
    frame = pose.frame[0]
    slopes = from_coordinates(pose.velocities[0], d)

    def block_loss(block: Block) -> Loss:
        kernels = block.kernels
        own_rows = rows[block.rows]
        n = len(own_rows)
        weights = shares[own_rows]
        covariates = design[own_rows]

        # The model's points and the observed ones, both less the intercept's mean.
        if p == 1:  # They lie on one geodesic, and share its decomposition.
            geodesics = kernels.flow(slopes, covariates[:, 0].copy())
        else:
            geodesics = kernels.flow(covariates @ slopes, np.ones(n))
        end_frames = frame @ geodesics.root
        fitted = kernels.factor(join(geodesics.mean @ frame.T, end_frames @ end_frames.mT))
        if np.isnan(fitted.condition).any():
            return unusable
        observed = relative_points(points, own_rows, pose.mean, pose.remainder)

        # The residuals, as covectors on the axes of each pair.
        starts = Points("fitted", fitted.point, d)
        pairs = reduce_at(starts, slice(0, n), observed, slice(0, n), kernels, FrameKind.ROTATION)
        found = solve_block(points.solver, pairs.target, block, VELOCITY)
        residuals = covector_of(found.velocity)

        # Carry them back along the geodesics. `read_covector` is linear, so it gets only the sums.
        axes_to_end_frames = (fitted.inverse_root @ end_frames).mT @ pairs.frame
        at_ends = kernels.push(axes_to_end_frames, residuals)
        of_velocity, of_intercept = kernels.jacobi_adjoint(geodesics, at_ends)
        intercept_sum = weights @ of_intercept.reshape(n, -1)
        slope_sums = weights * covariates.T @ of_velocity.reshape(n, -1)
        covectors = -read_covector(np.vstack([intercept_sum, slope_sums]).reshape(-1, d + 1, d))

        # The adjoint leaves out the intercept's mean, which moves all the fitted means alike.
        of_means = apply(fitted.inverse_root.mT, apply(pairs.frame, residuals[:, :d]))
        covectors[0, :d] = -weights @ of_means @ frame

        value = 0.5 * weights @ found.distance**2
        return Loss(np.array([value]), to_coordinates(vector_of(covectors)).reshape(1, -1))

    points.forget_doubts()  # Only those of the final model concern the user.
    blocks = points.run(len(rows), lambda problem: rows[problem], block_loss)
    value = np.sum([loss.value for loss in blocks], axis=0)
    gradient = np.sum([loss.gradient for loss in blocks], axis=0)
    if np.isfinite(value).all() and np.isfinite(gradient).all():
        return Loss(value, gradient)
    return unusable
