"""The Gaussians that an estimator moves about while it fits.

Float64 holds a mean of 5e6, such as a map coordinate, in steps of 1e-9. Against a deviation
of 0.01 that is a Fisher length of 1e-7, so no descent could bring its gradient down to 1e-8.
A moving mean is therefore the sum of two numbers: its rounded value, and the `remainder` that
the rounding lost. Points are compared with it as (x - mean) - remainder, in which the first
subtraction is exact for any x nearby. So a fit does not depend on where zero is, and only its
result is rounded.

Subtracting one vector from all the means would not do: none is near two distant clusters.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.layout import Array, apply, coordinate_count, from_coordinates, join, split
from .._geometry.linalg import eigh, over_argument
from .._operations.point_set import factored


class Centres(NamedTuple):
    """Flat points, with what rounding has taken from their means."""

    points: Array  # [k, d + d²]
    remainder: Array  # [k, d]

    @classmethod
    def from_points(cls, points: Array) -> "Centres":
        """Return centres exactly at a copy of some points."""
        mean, _ = split(points)
        return cls(points.copy(), np.zeros(mean.shape))


class Pose(NamedTuple):
    """Gaussians with frames, whose axes give orthonormal coordinates to their tangent vectors.

    A regression also carries its p slopes, as velocities in that frame. A mean has p = 0.
    """

    mean: Array  # [k, d]
    remainder: Array  # [k, d]
    frame: Array  # [k, d, d], a square root of the covariance
    velocities: Array  # [k, p, dim], with dim = d + d (d + 1) / 2

    @classmethod
    def at(cls, centres: Centres) -> "Pose":
        """Return the poses of some centres, with their Cholesky frames and no velocities."""
        mean, _ = split(centres.points)
        k, d = mean.shape
        frame = factored(centres.points).root
        return cls(mean, centres.remainder, frame, np.empty((k, 0, coordinate_count(d))))

    def points(self) -> Array:
        """Return the flat points. A very thin one may not be valid once it is rounded."""
        return join(self.mean, self.frame @ self.frame.mT)

    def centres(self) -> Centres:
        """Return the flat points with their remainders."""
        return Centres(self.points(), self.remainder)

    def translated(self, displacement: Array) -> "Pose":
        """Add displacements [k, d], given in the frames, to the means."""
        addend = self.remainder + apply(self.frame, displacement)
        mean, remainder = add_with_remainder(self.mean, addend)
        return self._replace(mean=mean, remainder=remainder)

    def moved(self, step: Array) -> "Pose":
        """Take steps [k, (1 + p) dim]: the coordinates for the Gaussian, then for each velocity.

        The shift x and the stretch B of a step generate the affine map

            frame -> frame exp(B / 2),    mean -> mean + frame ∫₀¹ exp(t B / 2) x dt.

        To first order that is the geodesic. It is cheaper, and a step keeps its coordinates
        in the moving frame, so gradients at successive poses compare without transport.
        """
        k, p, dim = self.velocities.shape
        parts = step.reshape(k, 1 + p, dim)
        shift, stretch = split(from_coordinates(parts[:, 0], self.mean.shape[1]))
        exponents, axes = eigh(0.5 * stretch)
        integrals = over_argument(np.expm1(exponents), exponents)
        displacement = apply(axes, integrals * apply(axes.mT, shift))
        frame = self.frame @ (axes * np.exp(exponents)[:, None]) @ axes.mT
        velocities = self.velocities + parts[:, 1:]
        return self.translated(displacement)._replace(frame=frame, velocities=velocities)


def add_with_remainder(mean: Array, addend: Array) -> tuple[Array, Array]:
    """Return the rounded sum, and what it lost. That is exact where `mean` is the larger."""
    total = mean + addend
    return total, addend - (total - mean)
