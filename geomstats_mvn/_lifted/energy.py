"""The energy of a lift, whose minimum over the skew matrices Z is the squared distance.

For the target N(m, diag σ²), with W = diag(1/σ) and the "area" Z,

    Q(Z) = [ (W - W⁻¹ + (Z - m mᵀ / 2) W) / 2 ]  =  U diag(sinh θ) Vᵀ,
           [             mᵀ W / √2            ]

and the energy is f(Z) = 2 Σ θ². This rests on the matrix exponential of Eriksen (1987). The
derivation is under "The lifted logarithm" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.frame import Target
from .._geometry.layout import EPS, SQRT2, Array, apply, dot, frobenius, join, outer, skew
from .._geometry.linalg import GRADED_SVD_DIM, GRADED_SVD_VALUE, graded_svd, unit

# Between singular values this close, relatively, a divided difference gives way to the derivative.
# The one errs by EPS / gap and the other by gap², which balance near the cube root of EPS.
EQUAL_VALUES = 1e-5
# This floor keeps the ratios of vanishing singular values defined. Its square cannot underflow.
LEAST_VALUE = 1e-150
# The share of the largest singular value that `deflating_basis` leaves in the other columns:
# its own rounding, with a chosen margin.
LEAKAGE = 10 * EPS


class Lift(NamedTuple):
    """The singular value decomposition Q(Z) = U diag(sinh θ) Vᵀ, with the largest value first."""

    left: Array  # U, [n, d + 1, d + 1]
    right: Array  # V, [n, d, d]
    scaled_right: Array  # W V, [n, d, d]
    sinh: Array  # [n, d]
    cosh: Array  # [n, d]
    angle: Array  # θ, [n, d]

    @property
    def energy(self) -> Array:
        """The squared length f(Z) of the lifted geodesic."""
        return 2 * dot(self.angle, self.angle)

    @property
    def slope(self) -> Array:
        """The derivative of asinh² at each singular value."""
        return 2 * self.angle / self.cosh

    @property
    def remainder(self) -> Array:
        """M V, where M is W less the first d rows of Q."""
        d = self.angle.shape[-1]
        return self.scaled_right - self.left[:, :d, :d] * self.sinh[:, None, :]


def deflating_basis(target: Target) -> Array:
    """Return a first guess of V: the Householder reflections with a first column along W m."""
    normal = unit(target.mean * np.exp(-target.log_std))
    normal[:, 0] += np.where(normal[:, 0] < 0, -1.0, 1.0)
    scale = 2 / dot(normal, normal)
    return np.eye(normal.shape[-1]) - outer(scale[:, None] * normal, normal)


def evaluate(target: Target, area: Array, basis: Array) -> Lift:
    """Decompose Q(Z), starting from an orthogonal guess `basis` of V.

    For distant means, the rounding of the huge term m mᵀ W would drown the small singular
    values. Multiplying each term by the basis before adding them confines that one to one column.
    """
    mean, log_std = target
    n, d = mean.shape
    inverse_std = np.exp(-log_std)[:, :, None]
    scaled_basis = inverse_std * basis
    along_mean = apply(scaled_basis.mT, mean)
    product = np.empty((n, d + 1, d))  # Q times the basis
    product[:, :d] = (
        0.5 * (area @ scaled_basis)
        - np.sinh(log_std)[:, :, None] * basis
        - outer(0.25 * mean, along_mean)
    )
    product[:, d] = along_mean / SQRT2

    left, sinh, turn = graded_svd(product)
    right = basis @ turn
    # Between equal Gaussians all the values are zero, and stay so for a distance of exactly zero.
    sinh = np.maximum(sinh, np.where(sinh[:, :1] > 0, LEAST_VALUE, 0.0))
    return Lift(left, right, inverse_std * right, sinh, np.hypot(1.0, sinh), np.arcsinh(sinh))


def rounding_error(target: Target, area: Array, lift: Lift) -> Array:
    """Estimate the absolute error that rounding leaves in the angles.

    A singular value errs by EPS times the terms that were added in its column of Q V, and its
    angle by that over cosh θ.
    """
    largest_sinh, least_cosh = lift.sinh[:, 0], lift.cosh[:, -1]
    terms = np.sinh(np.abs(target.log_std).max(axis=-1)) + np.abs(target.mean).max(axis=-1)
    terms += LEAKAGE * largest_sinh
    if area.shape[-1] > GRADED_SVD_DIM:  # Then the SVD itself errs relative to the largest value.
        terms += np.minimum(largest_sinh, GRADED_SVD_VALUE)
    from_area = apply(np.abs(lift.scaled_right).mT, np.abs(area).max(axis=-1)) / lift.cosh
    return EPS * (terms / least_cosh + from_area.max(axis=-1))


def velocity(target: Target, area: Array, lift: Lift) -> tuple[Array, Array]:
    """Return the flat initial velocity, whose stretch is the generator's, and the `residual`."""
    top = _generator_top(lift)
    return join(_shift(target, area, lift), -top), _skew_norm(top)


def residual(lift: Lift) -> Array:
    """Return the norm of the generator's skew part, which vanishes at a minimum."""
    return _skew_norm(_generator_top(lift))


def _skew_norm(matrix: Array) -> Array:
    skew_part = 0.5 * skew(matrix)
    return np.sqrt(frobenius(skew_part, skew_part))


def _generator_top(lift: Lift) -> Array:
    """Return the first d rows of the generator X = U diag(slope) Vᵀ Mᵀ."""
    d = lift.angle.shape[-1]
    return (lift.left[:, :d, :d] * lift.slope[:, None, :]) @ lift.remainder.mT


def _shift(target: Target, area: Array, lift: Lift) -> Array:
    """Return the velocity's shift x, as half the derivative of the energy in the mean.

    The generator's last row has x too, but there an error in the area is magnified by |m|².
    See "The shift" in docs/mathematics.md, for the numbers c.
    """
    mean, log_std = target
    d = mean.shape[-1]
    top, last_row = lift.left[:, :d, :d], lift.left[:, d, :d]
    c_from_mean = last_row / SQRT2 - 0.25 * apply(top.mT, mean)

    # That cancels for distant means. Then take c from Qᵀ U = V diag(sinh), projected on W m. `rest`
    # is the part of Q without m, times that axis. Where m = 0 this gives NaN, and is not chosen.
    inverse_std = np.exp(-log_std)
    axis = unit(inverse_std * mean)
    length = dot(axis, inverse_std * mean)[:, None]
    rest = 0.5 * apply(area, inverse_std * axis) - np.sinh(log_std) * axis
    c_from_rest = (lift.sinh * apply(lift.right.mT, axis) - apply(top.mT, rest)) / length
    largest_term = (lift.sinh + np.abs(rest).max(axis=-1, keepdims=True)) / length
    rounds_less = largest_term < 0.25 * np.abs(mean).max(axis=-1, keepdims=True)
    c = np.where(rounds_less, c_from_rest, c_from_mean)

    along_top = 0.25 * SQRT2 * last_row * lift.sinh
    return apply(lift.scaled_right, lift.slope * c) - apply(top, lift.slope * along_top)


class Curvatures(NamedTuple):
    """The second derivative of Σ asinh²(s) in Q, as factors on the entries of E = Uᵀ dQ V."""

    direct: Array  # [n, d + 1, d], multiplies E
    crossed: Array  # [n, d, d], multiplies the transpose of E's first d rows

    def times(self, change: Array) -> Array:
        """Apply the derivative to changes E."""
        d = change.shape[-1]
        product = self.direct * change
        product[:, :d] += self.crossed * change[:, :d].mT
        return product


def curvatures(lift: Lift) -> Curvatures:
    """Return the divided differences under "Newton's method" in docs/mathematics.md."""
    # These floors give slope / sinh its limit of 2 where a singular value is zero.
    sinh = np.maximum(lift.sinh, LEAST_VALUE)
    slope = np.maximum(lift.slope, np.where(lift.sinh < 1, 2 * LEAST_VALUE, 0.0))
    bend = (2 - slope * sinh) / lift.cosh / lift.cosh  # The second derivative of asinh².

    # The factors on the symmetric and the skew part of E's first d rows, and on its last row.
    gap = sinh[:, :, None] - sinh[:, None, :]
    distinct = np.abs(gap) > 0.5 * EQUAL_VALUES * _pair_sums(lift.cosh)
    symmetric = 0.5 * _pair_sums(bend)
    np.divide(slope[:, :, None] - slope[:, None, :], gap, out=symmetric, where=distinct)
    antisymmetric = _pair_sums(slope) / _pair_sums(sinh)
    last_row = slope / sinh

    direct = np.concatenate([0.5 * (symmetric + antisymmetric), last_row[:, None]], axis=1)
    return Curvatures(direct, crossed=0.5 * (symmetric - antisymmetric))


def _pair_sums(values: Array) -> Array:
    return values[:, :, None] + values[:, None, :]
