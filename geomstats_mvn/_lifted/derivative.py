"""The derivative of the logarithm, from the implicit function theorem on the lift."""

from collections.abc import Callable

import numpy as np

from .._geometry.embedding import embed
from .._geometry.frame import LEAST_DISTANCE, Target
from .._geometry.layout import SQRT2, Array, apply, join, outer, skew, split
from .._geometry.linalg import take
from . import energy as lifting
from .energy import Lift
from .outcome import Goal, Minimum
from .step import derivatives, newton_step, pairing, preconditioner

_REDUCTION = 1e-26
_RESTARTS = 4
# The residual of a lift, relative to the distance, that needs no further step.
_SETTLED = 1e-10
_MENDING = Goal.of(_SETTLED, 500, velocity=True, area=True)


def _whole_lift(
    target: Target, found: Minimum, minimise: Callable[..., Minimum]
) -> tuple[Lift, Array]:
    """Return the lifts in all the variables and their errors, and mend `found.area` to match.

    An area from a compressed solve is nearly always accurate enough as it is.
    """
    lift = lifting.evaluate(target, found.area, lifting.deflating_basis(target))
    error, scale = np.zeros(len(found.area)), np.maximum(found.distance, LEAST_DISTANCE)
    rough = np.flatnonzero(lifting.velocity(lift)[1] > _SETTLED * scale)
    if rough.size:
        some = take(target, rough)
        again = minimise(some, _MENDING, 0, found.area[rough, None])
        found.area[rough] = again.area
        error[rough] = again.error + np.abs(again.distance - found.distance[rough]) / scale[rough]
        mended = lifting.evaluate(some, again.area, lifting.deflating_basis(some))
        for field, values in zip(lift, mended, strict=True):
            field[rough] = values
    return lift, error


def log_adjoint(
    target: Target, found: Minimum, covector: Array, minimise: Callable[..., Minimum]
) -> tuple[Array, Array, Array]:
    """Pull covectors of the velocity back to the two ends of geodesics, solved with their areas.

    Returns flat covectors at the origin and at the target, both in the origin's frame,
    and an estimate of their relative error. The first is taken with the frame
    moving as P (I + A / 2) when the origin's covariance changes by A.
    """
    mean, log_std = target
    d = mean.shape[-1]
    weight = np.exp(-log_std)
    embedded = embed(target)
    (lift, error), area = _whole_lift(target, found, minimise), found.area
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
    return at_origin, at_target, error + np.sqrt(np.abs(size) / np.where(scale > 0, scale, 1.0))
