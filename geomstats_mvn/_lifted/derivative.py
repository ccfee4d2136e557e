"""The derivative of the logarithm, from the implicit function theorem on the lift."""

import numpy as np

from .._geometry.embedding import embed
from .._geometry.frame import Target
from .._geometry.layout import SQRT2, Array, apply, join, outer, skew, split
from . import energy as lifting
from .step import derivatives, newton_step, pairing, preconditioner

_REDUCTION = 1e-26
_RESTARTS = 4


def log_adjoint(target: Target, area: Array, covector: Array) -> tuple[Array, Array, Array]:
    """Pull covectors of the velocity back to the two ends of solved geodesics.

    Returns flat covectors at the origin and at the target, both in the origin's frame,
    and the relative residual of the linear solve. The first is taken with the frame
    moving as P (I + A / 2) when the origin's covariance changes by A.
    """
    mean, log_std = target
    d = mean.shape[-1]
    weight = np.exp(-log_std)
    embedded = embed(target)
    lift = lifting.evaluate(target, area, lifting.deflating_basis(target))
    curvatures = lifting.curvatures(lift)
    columns = lift.left[:, :, :d]
    # The generator is X = N Mᵀ, with N the gradient in Q, and M = W - Q[:d].
    gradient = (columns * lift.slope[:, None, :]) @ lift.right.mT
    remainder = lift.weighted - columns[:, :d] * lift.sinh[:, None, :]  # M V

    def back(generator: Array) -> tuple[Array, Array]:
        """Return the covectors of Q and M for a covector of X."""
        of_remainder = generator.mT @ gradient
        of_block = (
            lift.left @ curvatures.times(lift.left.mT @ generator @ remainder) @ lift.right.mT
        )
        of_block[:, :d] -= of_remainder
        return of_block, of_remainder

    # Z moves so that X[:d] stays symmetric: a skew multiplier cancels Z's covector.
    shift, stretch = split(covector)
    generator = np.concatenate([-stretch, shift[:, None, :] / SQRT2], axis=1)
    basis, inverse = embedded.vectors[:, :d], preconditioner(embedded)
    hessian = derivatives(lift, basis)[1]
    # Beyond this radius the Hessian counts as singular.
    radius = 1e12 * np.abs(covector).max(axis=-1)
    for restart in range(_RESTARTS + 1):
        of_block, of_remainder = back(generator)
        force = basis.mT @ (0.5 * skew(of_block[:, :d] * weight[:, None, :])) @ basis
        size = pairing(force, inverse.times(force))
        if restart == 0:
            scale = np.abs(size) + (covector**2).sum(axis=-1)
        if not (size > _REDUCTION * scale).any():
            break
        step = newton_step(force, hessian, inverse, radius, _REDUCTION * scale)
        generator[:, :d] += 0.5 * skew(basis @ step.change @ basis.mT)

    top, last = of_block[:, :d], of_block[:, d]
    scaled = top * weight[:, None, :]
    of_mean = last * weight / SQRT2 - 0.25 * apply(scaled + scaled.mT, mean)
    of_weight = (
        of_remainder
        + 0.5 * (top + top.mT / outer(weight, weight))
        - 0.5 * (area + 0.5 * outer(mean, mean)) @ top
        + outer(mean, last) / SQRT2
    )
    at_target = join(of_mean, -0.5 * outer(weight**2, weight) * of_weight)
    at_origin = join(-of_mean, 0.5 * (of_weight * weight[:, None, :] - outer(of_mean, mean)))
    return at_origin, at_target, np.sqrt(np.abs(size) / np.where(scale > 0, scale, 1.0))
