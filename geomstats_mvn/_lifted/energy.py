"""Eriksen's lift: the squared distance as a minimum over skew matrices Z, the "area".

The derivation and the symbols are in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.frame import Target
from .._geometry.layout import EPS, SQRT2, Array, apply, dot, frobenius, join, outer, skew
from .._geometry.linalg import GRADED_SVD_SIZE, GRADED_SVD_VALUE, graded_svd, unit

# Singular values closer than this, relatively, count as equal in a divided difference.
EQUAL_VALUES = 1e-5
# Keeps the ratios of vanishing singular values defined.
LEAST_VALUE = 1e-150
# The share of the largest singular value that the deflation leaves among the others.
LEAKAGE = 10 * EPS


class Lift(NamedTuple):
    """The singular value decomposition Q(Z) = U diag(sinh θ) Vᵀ."""

    left: Array  # U, [n, d + 1, d + 1]
    right: Array  # V, [n, d, d]
    weighted: Array  # W V, [n, d, d]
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


def deflating_basis(target: Target) -> Array:
    """Return reflections whose first column is parallel to W m."""
    normal = unit(target.mean * np.exp(-target.log_std))
    normal[:, 0] += np.where(normal[:, 0] < 0, -1.0, 1.0)
    scale = 2 / dot(normal, normal)
    return np.eye(normal.shape[-1]) - outer(scale[:, None] * normal, normal)


def evaluate(target: Target, area: Array, basis: Array) -> Lift:
    """Decompose Q(Z), starting from an orthogonal guess `basis` of V.

    Multiplying by the basis term by term confines the huge m mᵀ W to one column, where
    it cannot drown the small singular values.
    """
    mean, log_std = target
    n, d = mean.shape
    weight = np.exp(-log_std)[:, :, None]
    weighted = weight * basis
    along_mean = apply(weighted.mT, mean)
    block = np.empty((n, d + 1, d))
    block[:, :d] = (
        0.5 * (area @ weighted)
        - np.sinh(log_std)[:, :, None] * basis
        - outer(0.25 * mean, along_mean)
    )
    block[:, d] = along_mean / SQRT2
    left, sinh, turn = graded_svd(block)
    right = basis @ turn
    sinh = np.maximum(sinh, LEAST_VALUE * (sinh[:, :1] > 0))
    return Lift(left, right, weight * right, sinh, np.hypot(1.0, sinh), np.arcsinh(sinh))


def rounding_error(target: Target, area: Array, lift: Lift) -> Array:
    """Estimate the absolute error that rounding leaves in the angles."""
    scale = np.sinh(np.abs(target.log_std).max(axis=-1)) + np.abs(target.mean).max(axis=-1)
    # What the deflation leaves of the largest singular value is rounded in its turn.
    scale = scale + LEAKAGE * lift.sinh[:, 0]
    if area.shape[-1] > GRADED_SVD_SIZE:
        scale += np.minimum(lift.sinh[:, 0], GRADED_SVD_VALUE)
    from_area = apply(np.abs(lift.weighted).mT, np.abs(area).max(axis=-1)) / lift.cosh
    return EPS * (scale / lift.cosh[:, -1] + from_area.max(axis=-1))


def velocity(lift: Lift) -> tuple[Array, Array]:
    """Return the flat initial velocity, and the norm of the skew part that it leaves out."""
    d = lift.angle.shape[-1]
    columns = lift.left[:, :, :d]
    at_origin = lift.weighted - columns[:, :d] * lift.sinh[:, None, :]
    generator = (columns * lift.slope[:, None, :]) @ at_origin.mT
    twist = 0.5 * skew(generator[:, :d])
    return join(generator[:, d] / SQRT2, -generator[:, :d]), np.sqrt(frobenius(twist, twist))


class Curvatures(NamedTuple):
    """The second derivative of Σ asinh²(s), as weights in the singular bases."""

    direct: Array  # [n, d + 1, d], multiplies E
    crossed: Array  # [n, d, d], multiplies the transpose of E's top block

    def times(self, change: Array) -> Array:
        """Apply the derivative to changes E = Uᵀ dQ V."""
        d = change.shape[-1]
        product = self.direct * change
        product[:, :d] += self.crossed * change[:, :d].mT
        return product


def curvatures(lift: Lift) -> Curvatures:
    """Return the divided differences that make up the second derivative."""
    sinh = np.maximum(lift.sinh, LEAST_VALUE)
    slope = np.maximum(lift.slope, 2 * LEAST_VALUE * (lift.sinh < 1))
    bend = (2 - slope * sinh) / lift.cosh / lift.cosh
    gap = sinh[:, :, None] - sinh[:, None, :]
    symmetric = 0.5 * (bend[:, :, None] + bend[:, None, :])
    distinct = np.abs(gap) > 0.5 * EQUAL_VALUES * (lift.cosh[:, :, None] + lift.cosh[:, None, :])
    np.divide(slope[:, :, None] - slope[:, None, :], gap, out=symmetric, where=distinct)
    antisymmetric = (slope[:, :, None] + slope[:, None, :]) / (sinh[:, :, None] + sinh[:, None, :])
    direct = np.concatenate([0.5 * (symmetric + antisymmetric), (slope / sinh)[:, None]], axis=1)
    return Curvatures(direct, 0.5 * (symmetric - antisymmetric))
