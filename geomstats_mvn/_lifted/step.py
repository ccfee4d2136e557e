"""The Newton step of the lifted problem, by the truncated conjugate gradients of Steihaug (1983).

With the gradient g, the Hessian H and the preconditioner P, it minimises the model

    gᵀp + pᵀH p / 2   over the steps p with   pᵀP⁻¹p ≤ radius².

"Newton's method" in docs/mathematics.md derives H and P. Steps and gradients are skew matrices.
Here they are (d+1)-square, in the eigenbasis of the embedded target, where P costs O(d²) and
stays the same for the whole solve.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.embedding import Embedded
from .._geometry.layout import TINY, Array, apply, diagonal_matrix, frobenius, outer, skew
from .._geometry.linalg import cholesky, invert_lower, over_argument, take, unit
from .._work import checkpoint
from .energy import Curvatures, Lift, curvatures

# Added to a unit diagonal, it keeps the preconditioner positive definite under rounding. It is
# chosen to be far above EPS, and too small to blunt the preconditioner.
RIDGE = 1e-10


class Preconditioner(NamedTuple):
    """An approximate inverse of the Hessian.

    The gradient is a skew momentum of the path. This gives the area that such a momentum would
    add along the embedded geodesic, if a force on the mean kept the end in place.
    """

    mobility: Array  # [n, d + 1, d + 1], the area for a unit of momentum, entry by entry
    last_row: Array  # [n, d + 1], of the eigenvectors: the axis that the embedding adds
    balance_root: Array  # [n, d + 1, d + 1], R such that RᵀR turns a drift into that force

    def times(self, residual: Array) -> Array:
        """Apply it to skew matrices."""
        drift = apply(self.mobility * residual, self.last_row)  # Of the end's mean, if left free.
        force = apply(self.balance_root.mT, apply(self.balance_root, drift))
        return self.mobility * (residual + skew(outer(self.last_row, force)))


def build_preconditioner(embedded: Embedded) -> Preconditioner:
    """Return the preconditioner of embedded targets."""
    vectors, log_values = embedded
    identity = np.eye(log_values.shape[-1])
    last_row = vectors[:, -1, :]
    # The integral of (λᵢ λⱼ)ᵗ over 0 ≤ t ≤ 1. A skew matrix has no diagonal.
    on_diagonal = identity == 1
    exponent = np.where(on_diagonal, 0.0, log_values[:, :, None] + log_values[:, None, :])
    mobility = np.where(on_diagonal, 0.0, over_argument(np.expm1(exponent), exponent))

    # The matrix that takes a force to its drift is a graph Laplacian. Scale it to a unit diagonal,
    # and fill its null space: a force along `last_row` has no effect. The tiny term keeps the
    # scaling finite where a degree is zero.
    root_degree = np.sqrt(apply(mobility, last_row**2) + TINY**0.5)
    null = unit(root_degree * last_row)
    balance = (1 + RIDGE) * identity + outer(null, null)
    balance -= mobility * outer(last_row / root_degree, last_row / root_degree)
    balance_root = invert_lower(cholesky(balance)) @ diagonal_matrix(1 / root_degree)
    return Preconditioner(mobility, last_row, balance_root)


class Hessian(NamedTuple):
    """The second derivative of the energy in the area."""

    left: Array  # [n, d + 1, d + 1], the first d rows of U, taken into the eigenbasis
    right: Array  # [n, d + 1, d], W V likewise
    direct: Array  # The two parts of `Curvatures`.
    crossed: Array

    def times(self, step: Array) -> Array:
        """Apply it to skew matrices."""
        change = Curvatures(self.direct, self.crossed).times(self.left.mT @ step @ self.right)
        return 0.5 * skew(self.left @ change @ self.right.mT)


def derivatives(lift: Lift, basis: Array) -> tuple[Array, Hessian]:
    """Return the gradient and the Hessian. `basis` is the first d rows of the eigenvectors."""
    d = basis.shape[1]
    left = basis.mT @ lift.left[:, :d]
    right = basis.mT @ lift.scaled_right
    gradient = skew((left[:, :, :d] * lift.slope[:, None, :]) @ right.mT)
    direct, crossed = curvatures(lift)
    return gradient, Hessian(left, right, direct, crossed)


def step_as_area(change: Array, basis: Array) -> Array:
    """Return steps as skew matrices [n, d, d], out of the eigenbasis."""
    return 0.5 * skew(basis @ change @ basis.mT)


def pairing(left: Array, right: Array) -> Array:
    """Return the inner product of skew matrices: the sum of products over one triangle."""
    return 0.5 * frobenius(left, right)


class NewtonStep(NamedTuple):
    """An approximate minimiser of the model within a trust region."""

    change: Array  # [n, d + 1, d + 1]
    gain: Array  # [n], the fall in energy that the model predicts
    length: Array  # [n], in the norm of P⁻¹, which makes it roughly a Fisher length
    interior: Array  # [n], whether the iteration met its tolerance inside the region


class _Conjugation(NamedTuple):
    """The state of the conjugate gradients, for the problems that have not stopped."""

    row: Array  # In the batch.
    residual: Array  # r = -g - H p
    direction: Array
    squared_residual: Array  # rᵀP r
    # Inner products in P⁻¹. They follow by recurrence, since only P itself can be applied.
    step_step: Array
    step_direction: Array
    direction_direction: Array


def max_products(d: int) -> int:
    """Return the most products with the Hessian in one step.

    Without rounding, d (d - 1) / 2 would do. This allows twice that, up to a chosen cap on
    the time of a step. A step that is cut short still descends.
    """
    return min(10 + d * d, 400)


def newton_step(
    gradient: Array,
    hessian: Hessian,
    preconditioner: Preconditioner,
    radius: Array,
    residual_tol: Array,
) -> NewtonStep:
    """Iterate until the squared residual is below `residual_tol`, or the step meets the edge."""
    n, d = len(gradient), hessian.right.shape[-1]
    residual = -gradient
    direction = preconditioner.times(residual)
    squared_residual = pairing(residual, direction)
    state = _Conjugation(
        np.arange(n),
        residual,
        direction,
        squared_residual,
        step_step=np.zeros(n),
        step_direction=np.zeros(n),
        direction_direction=squared_residual,
    )
    solved = np.abs(squared_residual) <= residual_tol
    step = NewtonStep(
        np.zeros_like(gradient), gain=np.zeros(n), length=np.zeros(n), interior=solved
    )
    going = squared_residual > residual_tol

    for _ in range(max_products(d)):
        if not going.any():
            break
        if not going.all():
            state = take(state, going)
            hessian, preconditioner = take(hessian, going), take(preconditioner, going)
            radius, residual_tol = radius[going], residual_tol[going]
        checkpoint()

        # Go to the minimum along the direction. If that lies beyond the edge of the region, or
        # the curvature is negative and there is none, go to the edge.
        product = hessian.times(state.direction)
        curvature = pairing(state.direction, product)
        to_edge = _multiple_to_edge(state, radius)
        inside = curvature * to_edge > state.squared_residual
        alpha = np.where(inside, state.squared_residual / curvature, to_edge)
        step.change[state.row] += alpha[:, None, None] * state.direction
        step.gain[state.row] += alpha * (state.squared_residual - 0.5 * alpha * curvature)
        state = _next_conjugation(state, alpha, product, preconditioner)
        step.length[state.row] = np.sqrt(state.step_step)

        # A problem stops at the edge, or once it is solved. It also stops, unsolved, if rounding
        # has made its squared residual negative or NaN.
        step.interior[state.row] = inside & (np.abs(state.squared_residual) <= residual_tol)
        going = inside & (state.squared_residual > residual_tol)
    return step


def _multiple_to_edge(state: _Conjugation, radius: Array) -> Array:
    """Return the α > 0 for which |step + α direction| = radius, in a form that does not cancel."""
    room = np.maximum(radius**2 - state.step_step, 0.0)
    root = np.sqrt(state.step_direction**2 + state.direction_direction * room)
    return room / (state.step_direction + root)


def _next_conjugation(
    state: _Conjugation, alpha: Array, product: Array, preconditioner: Preconditioner
) -> _Conjugation:
    """Return the state after a move of α times the direction, whose `product` with H is given."""
    residual = state.residual - alpha[:, None, None] * product
    preconditioned = preconditioner.times(residual)
    squared_residual = pairing(residual, preconditioned)
    beta = squared_residual / state.squared_residual
    move_direction = alpha * state.direction_direction
    return _Conjugation(
        state.row,
        residual,
        direction=preconditioned + beta[:, None, None] * state.direction,
        squared_residual=squared_residual,
        step_step=state.step_step + alpha * (2 * state.step_direction + move_direction),
        step_direction=beta * (state.step_direction + move_direction),
        direction_direction=squared_residual + beta**2 * state.direction_direction,
    )
