"""The loss of a regression, and its exact gradient."""

import numpy as np

from ..._batch.blocks import Block
from ..._batch.operands import Points
from ..._geometry.covectors import gradient_of, lower
from ..._geometry.jacobi_fields import read_covector
from ..._geometry.layout import Array, apply, from_coordinates, join, to_coordinates
from ..._geometry.reduction import Frames
from ..._operations.pairs import reduce_at, solve
from ..._operations.point_set import PointSet


def misfit(
    points: PointSet, base: Array, frame: Array, design: Array, slopes: Array, shares: Array
) -> Array:
    """Return half the mean squared distance to exp(base, design @ slopes), then its gradient.

    The slopes [p, dim] are coordinates in `frame`. The gradient is in those of the base, and
    then in the slopes. All is infinite where the model's points are not representable.
    """
    d, rows, velocities = points.d, np.flatnonzero(shares), from_coordinates(slopes, points.d)

    def work(block: Block) -> Array:
        kernels, here = block.kernels, rows[block.rows]
        weights, lever = shares[here], design[here]
        if len(velocities) == 1:  # The points of one geodesic share its decomposition.
            geodesic = kernels.flow(velocities, lever[:, 0].copy())
        else:
            geodesic = kernels.flow(lever @ velocities, np.ones(len(here)))
        root = frame @ geodesic.root
        fitted = kernels.factor(join(base[:d] + geodesic.mean @ frame.T, root @ root.mT))
        if np.isnan(fitted.condition).any():
            return np.full(1 + slopes.size + slopes.shape[1], np.inf)
        starts, every = Points("fitted", fitted.point, d), slice(0, len(here))
        target, axes, _ = reduce_at(starts, every, points.operand, here, kernels, Frames.ROTATION)
        found = solve(points.solver, target, block)
        force = lower(found.velocity)
        at_ends = kernels.push((fitted.inverse_root @ root).mT @ axes, force)
        of_step, of_base = kernels.jacobi_adjoint(geodesic, at_ends)
        sums = [
            weights @ of_base.reshape(len(here), -1),
            weights * lever.T @ of_step.reshape(len(here), -1),
        ]
        covectors = -read_covector(np.vstack(sums).reshape(-1, d + 1, d))
        covectors[0, :d] = (
            -weights @ apply(fitted.inverse_root.mT, apply(axes, force[:, :d])) @ frame
        )
        loss = 0.5 * weights @ found.distance**2
        return np.concatenate([[loss], to_coordinates(gradient_of(covectors)).ravel()])

    return np.sum(points.run(len(rows), rows.__getitem__, work), axis=0)
