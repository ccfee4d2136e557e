"""The derivative of the logarithm, by the implicit function theorem on the lift.

The velocity is read from the generator X = G Mᵀ of `energy.py`, where G = U diag(slope) Vᵀ is the
gradient of Σ asinh² in Q, and M is W less the first d rows of Q. As the target moves, the area Z
moves too, so that the first d rows of X stay symmetric. A covector is pulled back through that
constraint with a skew Lagrange multiplier, which costs one solve with the Hessian. See
"Derivatives" in docs/mathematics.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.embedding import embed
from .._geometry.frame import LEAST_DISTANCE, Target
from .._geometry.layout import SQRT2, Array, apply, join, outer, skew, split
from .._geometry.linalg import put_rows, take
from . import energy as lifting
from .energy import Curvatures, Lift
from .goal import VELOCITY_AND_AREA, Goal
from .outcome import Outcome
from .start import Starts
from .step import build_preconditioner, derivatives, newton_step, pairing, step_as_area

# These four are choices. The first three trade accuracy against time.

# A lift whose residual is under this share of the distance needs no further Newton step.
_SETTLED = 1e-10
# The multiplier is solved until its squared residual has fallen by this factor, close to rounding.
_RESIDUAL_REDUCTION = 1e-26
# Rounding builds up in the conjugate gradients, so they are run up to this often, each time
# from the true residual.
_MAX_SOLVES = 4
# If the multiplier would be this many times the covector, the Hessian counts as singular.
_MAX_AMPLIFICATION = 1e12

# For the lifts that are not settled. Its limit on the steps is the solver's default.
_SETTLING_GOAL = Goal.of(VELOCITY_AND_AREA, _SETTLED, max_iter=500)


class _LiftCovectors(NamedTuple):
    """Covectors of the two matrices that the generator is made from."""

    of_q: Array  # [n, d + 1, d], which includes Q's part in M
    of_w: Array  # [n, d, d], without W's part in Q


class _Generator(NamedTuple):
    """What the derivative of X = G Mᵀ is made of."""

    lift: Lift
    curvatures: Curvatures  # The derivative of G.
    gradient: Array  # G
    remainder: Array  # M V

    @classmethod
    def of(cls, lift: Lift) -> "_Generator":
        d = lift.angle.shape[-1]
        gradient = (lift.left[:, :, :d] * lift.slope[:, None, :]) @ lift.right.mT
        return cls(lift, lifting.curvatures(lift), gradient, lift.remainder)

    def pull_back(self, of_x: Array, multiplier: Array) -> _LiftCovectors:
        """Return the covectors of Q and W, for those [n, d + 1, d] of X and of its skew part.

        That part is also the skew part of G W, in which Q's large terms cancel exactly.
        """
        left, right, d = self.lift.left, self.lift.right, of_x.shape[-1]
        of_gradient = of_x @ self.remainder
        of_gradient[:, :d] += multiplier @ self.lift.scaled_right
        of_q = left @ self.curvatures.times(left.mT @ of_gradient) @ right.mT
        of_m = of_x.mT @ self.gradient
        of_q[:, :d] -= of_m
        return _LiftCovectors(of_q, of_w=of_m + multiplier.mT @ self.gradient[:, :d])


class Adjoint(NamedTuple):
    """Covectors that have been pulled back to the two ends, both in the origin's frame.

    The first is taken with the frame moving as P (I + A / 2) when the origin's covariance changes
    by A.
    """

    at_origin: Array  # [n, d + d²]
    at_target: Array  # [n, d + d²]
    error: Array  # [n], relative: what the iterations leave, without the rounding
    # [n], Q's largest singular value times the ratio of the extreme deviations. The rounding was
    # measured to grow with this.
    growth: Array


def log_adjoint(
    target: Target, found: Outcome, covector: Array, minimise: Callable[..., Outcome]
) -> Adjoint:
    """Pull covectors of the velocity back to the ends of geodesics, solved with their areas."""
    lift, area, lift_error = _settled_lift(target, found, minimise)
    covectors, multiplier_error = _pull_back_at_minimum(target, lift, covector)
    at_origin, at_target = _end_covectors(target, area, covectors)
    growth = lift.sinh[:, 0] * np.exp(np.ptp(target.log_std, axis=-1))
    return Adjoint(at_origin, at_target, lift_error + multiplier_error, growth)


def _settled_lift(
    target: Target, found: Outcome, minimise: Callable[..., Outcome]
) -> tuple[Lift, Array, Array]:
    """Return the lifts at the minima in all the variables, their areas, and their relative errors.

    An area from a compressed solve is nearly always accurate enough as it is.
    """
    lift = lifting.evaluate(target, found.area, lifting.deflating_basis(target))
    scale = np.maximum(found.distance, LEAST_DISTANCE)
    error = np.zeros(len(scale))
    rows = np.flatnonzero(lifting.residual(lift) > _SETTLED * scale)
    if rows.size == 0:
        return lift, found.area, error

    unsettled = take(target, rows)
    settled = minimise(unsettled, _SETTLING_GOAL, Starts.only(found.area[rows]))
    # If the distance has changed, this is no longer the geodesic that the caller was given.
    error[rows] = settled.error + np.abs(settled.distance - found.distance[rows]) / scale[rows]
    area = found.area.copy()
    area[rows] = settled.area
    settled_lift = lifting.evaluate(unsettled, settled.area, lifting.deflating_basis(unsettled))
    put_rows(lift, rows, settled_lift)
    return lift, area, error


def _pull_back_at_minimum(
    target: Target, lift: Lift, covector: Array
) -> tuple[_LiftCovectors, Array]:
    """Pull covectors of the velocity back to Q and W, with the multiplier that cancels Z's part.

    Also returns the relative residual that the solve for the multiplier leaves.
    """
    d = target.mean.shape[-1]
    inverse_std = np.exp(-target.log_std)
    embedded = embed(target)
    basis = embedded.vectors[:, :d]
    preconditioner = build_preconditioner(embedded)
    _, hessian = derivatives(lift, basis)
    generator = _Generator.of(lift)

    def part_of_area(covectors: _LiftCovectors) -> tuple[Array, Array]:
        """Return the covector of Z in the eigenbasis, which must vanish, and its squared norm."""
        of_area = 0.5 * skew(covectors.of_q[:, :d] * inverse_std[:, None, :])
        residual = basis.mT @ of_area @ basis
        return residual, pairing(residual, preconditioner.times(residual))

    of_shift, of_stretch = split(covector)
    of_x = np.concatenate([-of_stretch, of_shift[:, None, :] / SQRT2], axis=1)
    multiplier = np.zeros_like(of_stretch)
    covectors = generator.pull_back(of_x, multiplier)
    residual, squared_residual = part_of_area(covectors)

    scale = np.abs(squared_residual) + (covector**2).sum(axis=-1)
    # Not relative to the covector, since a gradient can be far smaller than that.
    residual_tol = _RESIDUAL_REDUCTION * np.abs(squared_residual)
    radius = _MAX_AMPLIFICATION * np.abs(covector).max(axis=-1)
    for _ in range(_MAX_SOLVES):
        if not (squared_residual > residual_tol).any():
            break
        step = newton_step(residual, hessian, preconditioner, radius, residual_tol).change
        multiplier += step_as_area(step, basis)
        covectors = generator.pull_back(of_x, multiplier)
        residual, squared_residual = part_of_area(covectors)
    return covectors, np.sqrt(np.abs(squared_residual) / np.where(scale > 0, scale, 1.0))


def _end_covectors(target: Target, area: Array, covectors: _LiftCovectors) -> tuple[Array, Array]:
    """Return the flat covectors at the origin and at the target, from those of Q and W."""
    mean, log_std = target
    d = mean.shape[-1]
    inverse_std = np.exp(-log_std)
    top, last_row = covectors.of_q[:, :d], covectors.of_q[:, d]

    # Differentiate the formula of Q in m, and in W as a whole matrix.
    scaled_top = top * inverse_std[:, None, :]
    of_mean = last_row * inverse_std / SQRT2 - 0.25 * apply(scaled_top + scaled_top.mT, mean)
    of_w = (
        covectors.of_w
        + 0.5 * (top + top.mT / outer(inverse_std, inverse_std))
        - 0.5 * (area + 0.5 * outer(mean, mean)) @ top
        + outer(mean, last_row) / SQRT2
    )

    # W is a root of the target's precision. Moving the origin moves the frame, and so m and W.
    at_target = join(of_mean, -0.5 * outer(inverse_std**2, inverse_std) * of_w)
    at_origin = join(-of_mean, 0.5 * (of_w * inverse_std[:, None, :] - outer(of_mean, mean)))
    return at_origin, at_target
