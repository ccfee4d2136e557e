"""The connection and the curvature at the origin, on flat vectors that broadcast."""

import numpy as np

from .layout import Array, apply, dot, frobenius, join, outer, skew, split


def christoffel(first: Array, second: Array) -> Array:
    """Return Γ(u, v), so that a geodesic's acceleration is -Γ(v, v)."""
    (a, big_a), (b, big_b) = split(first), split(second)
    return join(-0.5 * (apply(big_a, b) + apply(big_b, a)), outer(a, b) - big_a @ big_b)


def _turn(shift: Array, vector: Array) -> Array:
    """Return the covariant derivative, along a shift, of a vector fixed in the frame."""
    a, big_a = split(vector)
    return join(-0.5 * apply(big_a, shift), outer(shift, a))


def riemann(first: Array, second: Array, third: Array) -> Array:
    """Return R(u, v) w, by Nomizu's formula for a homogeneous space."""
    (a, big_a), (b, big_b), (c, big_c) = split(first), split(second), split(third)
    bracket = 0.5 * (apply(big_a, b) - apply(big_b, a))
    spin = 0.25 * skew(big_a @ big_b)
    return (
        _turn(a, _turn(b, third))
        - _turn(b, _turn(a, third))
        - _turn(bracket, third)
        - join(apply(spin, c), 2 * spin @ big_c)
    )


def ricci(first: Array, second: Array) -> Array:
    """Return Ric(u, v)."""
    (a, big_a), (b, big_b) = split(first), split(second)
    traces = np.trace(big_a, axis1=-2, axis2=-1) * np.trace(big_b, axis1=-2, axis2=-1)
    return -0.5 * dot(a, b) - 0.25 * ((a.shape[-1] + 1) * frobenius(big_a, big_b) - traces)


def scalar(d: int) -> float:
    """Return the scalar curvature, which is the same everywhere."""
    return -d * (d + 1) ** 2 / 4
