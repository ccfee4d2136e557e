"""Covectors in a frame, and how the exponential pulls them back."""

import numpy as np

from .exponential import MAX_SINGLE_RATE, flow, jacobi_adjoint
from .frame import push
from .layout import EPS, Array, join, outer, split


def lower(vector: Array) -> Array:
    """Return the covector of a vector at the origin."""
    shift, stretch = split(vector)
    return join(shift, 0.5 * stretch)


def gradient_of(covector: Array) -> Array:
    """Return the vector of a covector at the origin."""
    shift, stretch = split(covector)
    return join(shift, 2 * stretch)


def frame_torque(covector: Array, vector: Array) -> Array:
    """Return the covector of A in ⟨covector, vector pushed by I + A / 2⟩."""
    (of_shift, of_stretch), (shift, stretch) = split(covector), split(vector)
    return join(np.zeros_like(shift), 0.5 * outer(of_shift, shift) + of_stretch @ stretch)


def exp_adjoint(velocity: Array, covector: Array) -> tuple[Array, Array, Array]:
    """Pull a covector at the end of a geodesic from the origin back to its velocity.

    Also returns the covector of the frame's stretch with the velocity held in the frame,
    and an estimate of their relative error.
    """
    geodesic = flow(velocity)
    of_velocity = jacobi_adjoint(geodesic, push(geodesic.root.mT, covector))
    end = join(geodesic.mean, geodesic.root @ geodesic.root.mT)
    rate = geodesic.exponents[:, 0]
    error = np.where(rate > MAX_SINGLE_RATE, (EPS * np.exp(rate)) ** 2, 0.0)
    return of_velocity, frame_torque(covector, end), error
