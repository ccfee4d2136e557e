"""The connection and the curvature at the origin, on flat vectors that broadcast.

The vectors are u = (a, A), v = (b, B) and w = (c, C). Skovgaard (1984) studies this geometry.
The curvature is computed here as that of a homogeneous space, by the formula of Nomizu (1954):

    R(u, v) w = ∇ᵤ ∇ᵥ w - ∇ᵥ ∇ᵤ w - ∇_[u, v] w,

for the fields that keep their components in a frame as affine maps move it. The bracket [u, v] of
two such maps is a shift (A b - B a) / 2, and a rotation (A B - B A) / 4 of the frame.
See "Curvature" in docs/mathematics.md.
"""

import numpy as np

from .layout import Array, apply, dot, frobenius, join, outer, skew, split


def christoffel(first: Array, second: Array) -> Array:
    """Return Γ(u, v), so that a geodesic's acceleration is -Γ(v, v)."""
    a, big_a = split(first)
    b, big_b = split(second)
    return join(-0.5 * (apply(big_a, b) + apply(big_b, a)), outer(a, b) - big_a @ big_b)


def _along_shift(shift: Array, vector: Array) -> Array:
    """Return the covariant derivative, along a shift, of a vector fixed in the frame.

    Along a stretch it is zero.
    """
    c, big_c = split(vector)
    return join(-0.5 * apply(big_c, shift), outer(shift, c))


def riemann_at_origin(first: Array, second: Array, third: Array) -> Array:
    """Return R(u, v) w."""
    a, big_a = split(first)
    b, big_b = split(second)
    c, big_c = split(third)
    bracket_shift = 0.5 * (apply(big_a, b) - apply(big_b, a))
    bracket_rotation = 0.25 * skew(big_a @ big_b)
    return (
        _along_shift(a, _along_shift(b, third))
        - _along_shift(b, _along_shift(a, third))
        - _along_shift(bracket_shift, third)
        - join(apply(bracket_rotation, c), 2 * bracket_rotation @ big_c)
    )


def ricci(first: Array, second: Array) -> Array:
    """Return Ric(u, v) = -a·b / 2 - ((d + 1) tr(A B) - tr A tr B) / 4."""
    a, big_a = split(first)
    b, big_b = split(second)
    d = a.shape[-1]
    traces = np.trace(big_a, axis1=-2, axis2=-1) * np.trace(big_b, axis1=-2, axis2=-1)
    return -0.5 * dot(a, b) - 0.25 * ((d + 1) * frobenius(big_a, big_b) - traces)


def scalar_curvature(d: int) -> float:
    """Return the scalar curvature, which is the same everywhere."""
    return -d * (d + 1) ** 2 / 4
