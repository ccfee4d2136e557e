"""The Newton step of the lifted problem, by preconditioned conjugate gradients.

Skew matrices here are (d+1)-square, in the eigenbasis of the embedded target. There the
preconditioner costs O(d²) and stays the same for the whole solve.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.embedding import Embedded
from .._geometry.layout import TINY, Array, apply, diagonal_matrix, frobenius, outer, skew
from .._geometry.linalg import cholesky, invert_lower, over_argument, take, unit
from .._work import checkpoint
from .energy import Curvatures, Lift, curvatures

# Keeps the preconditioner positive definite under rounding.
RIDGE = 1e-10


class Preconditioner(NamedTuple):
    """The area that a unit of skew momentum adds along the embedded geodesic."""

    mobility: Array  # [n, d + 1, d + 1], zero on the diagonal
    corner: Array  # [n, d + 1], the last row of the eigenvectors
    balance_root: Array  # [n, d + 1, d + 1], the inverse root of the constraint's matrix

    def times(self, residual: Array) -> Array:
        """Apply it, adding the force on the mean that keeps the target's mean in place."""
        drift = apply(self.mobility * residual, self.corner)
        force = apply(self.balance_root.mT, apply(self.balance_root, drift))
        return self.mobility * (residual + skew(outer(self.corner, force)))


def preconditioner(embedded: Embedded) -> Preconditioner:
    """Build the preconditioner from the embedded targets."""
    vectors, log_values = embedded
    identity = np.eye(log_values.shape[-1])
    exponent = (log_values[:, :, None] + log_values[:, None, :]) * (1 - identity)
    mobility = over_argument(np.expm1(exponent), exponent) * (1 - identity)
    corner = vectors[:, -1, :]
    # The constraint's matrix is a graph Laplacian. Scale it, and fill its null space.
    degree = np.sqrt(apply(mobility, corner**2) + TINY**0.5)
    null = unit(degree * corner)
    balance = (1 + RIDGE) * identity + outer(null, null)
    balance -= mobility * outer(corner / degree, corner / degree)
    return Preconditioner(
        mobility, corner, invert_lower(cholesky(balance)) @ diagonal_matrix(1 / degree)
    )


class Hessian(NamedTuple):
    """The second derivative of the energy in the area."""

    left: Array  # [n, d + 1, d + 1]
    right: Array  # [n, d + 1, d]
    direct: Array
    crossed: Array

    def times(self, step: Array) -> Array:
        """Apply it to skew matrices."""
        change = Curvatures(self.direct, self.crossed).times(self.left.mT @ step @ self.right)
        return 0.5 * skew(self.left @ change @ self.right.mT)


def derivatives(lift: Lift, basis: Array) -> tuple[Array, Hessian]:
    """Return the gradient and the Hessian in `basis` [n, d, d + 1]."""
    d = basis.shape[1]
    left, right = basis.mT @ lift.left[:, :d], basis.mT @ lift.weighted
    gradient = skew((left[:, :, :d] * lift.slope[:, None, :]) @ right.mT)
    return gradient, Hessian(left, right, *curvatures(lift))


def pairing(left: Array, right: Array) -> Array:
    """Return the sum of products over the upper triangle of skew matrices."""
    return 0.5 * frobenius(left, right)


class Step(NamedTuple):
    """An approximate minimiser of the quadratic model within a trust region."""

    change: Array  # [n, d + 1, d + 1]
    gain: Array  # [n], the fall in energy that the model predicts
    length: Array  # [n], in the preconditioner's norm, roughly a Fisher length
    interior: Array  # [n], whether the iteration met its tolerance inside the region


def max_products(d: int) -> int:
    """Return the bound on Hessian products in one step."""
    return min(10 + d * d, 400)


def newton_step(
    gradient: Array, hessian: Hessian, inverse: Preconditioner, radius: Array, goal: Array
) -> Step:
    """Run Steihaug's iteration until the squared residual is below `goal`."""
    n = len(gradient)
    step = Step(np.zeros_like(gradient), np.zeros(n), np.zeros(n), np.zeros(n, dtype=bool))
    active = np.arange(n)
    residual = -gradient
    direction = inverse.times(residual)
    size = pairing(residual, direction)
    # The squared norms of the step and the direction, and their inner product.
    step_step, step_direction, direction_direction = np.zeros(n), np.zeros(n), size
    going = size > goal
    step.interior[:] = np.abs(size) <= goal
    for _ in range(max_products(hessian.right.shape[-1])):
        if not going.all():
            active, residual, direction = active[going], residual[going], direction[going]
            size, goal, radius = size[going], goal[going], radius[going]
            step_step, step_direction = step_step[going], step_direction[going]
            direction_direction = direction_direction[going]
            hessian, inverse = take(hessian, going), take(inverse, going)
        if active.size == 0:
            break
        checkpoint()
        product = hessian.times(direction)
        curvature = pairing(direction, product)
        room = np.maximum(radius**2 - step_step, 0.0)
        to_edge = room / (step_direction + np.sqrt(step_direction**2 + direction_direction * room))
        inside = curvature * to_edge > size
        scale = np.where(inside, size / curvature, to_edge)

        step_step = step_step + scale * (2 * step_direction + scale * direction_direction)
        step.change[active] += scale[:, None, None] * direction
        step.gain[active] += scale * (size - 0.5 * scale * curvature)
        step.length[active] = np.sqrt(step_step)

        residual = residual - scale[:, None, None] * product
        smoothed = inverse.times(residual)
        previous, size = size, pairing(residual, smoothed)
        step.interior[active] = inside & (np.abs(size) <= goal)
        going = inside & (size > goal)
        carry = size / previous
        step_direction = carry * (step_direction + scale * direction_direction)
        direction_direction = size + carry**2 * direction_direction
        direction = smoothed + carry[:, None, None] * direction
    return step
