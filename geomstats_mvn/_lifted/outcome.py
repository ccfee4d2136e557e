"""What a solve returns."""

from typing import NamedTuple

import numpy as np

from .._geometry.layout import Array, split
from .goal import Wanted


class Outcome(NamedTuple):
    """The answers for a batch of targets, one in each row of every field.

    The rows of a field that was not `Wanted` have no entries. So outcomes are indexed and
    joined alike, and the kernels get arrays of one type, whatever was wanted.
    """

    distance: Array  # [n]
    error: Array  # [n], estimated and relative; infinite if it did not converge
    n_iter: Array  # [n], the steps that were tried, failed ones included
    # [n], the `energy.residual`, which vanishes at a minimum. Unless
    # velocities are wanted, it is sure to be measured only where it did not converge.
    residual: Array
    velocity: Array  # [n, d + d²], or `diagonal_velocity` [n, 2d]
    area: Array  # [n, d, d]

    @classmethod
    def empty(cls, n: int, d: int, wanted: Wanted) -> "Outcome":
        """Allocate an outcome to fill in."""
        velocity_length = 2 * d if wanted.diagonal else d + d * d
        return cls(
            distance=np.empty(n),
            error=np.empty(n),
            n_iter=np.empty(n, dtype=np.int64),
            residual=np.zeros(n),
            velocity=np.empty((n, velocity_length if wanted.velocity else 0)),
            area=np.empty((n, d, d) if wanted.area else (n, 0, 0)),
        )

    def without_area(self) -> "Outcome":
        """Return the outcome as if the areas had not been wanted."""
        return self._replace(area=np.empty((len(self.area), 0, 0)))


def diagonal_velocity(velocity: Array) -> Array:
    """Return the shift and the diagonal of the stretch side by side, [n, 2d]."""
    shift, stretch = split(velocity)
    return np.hstack([shift, np.einsum("nii->ni", stretch)])
