"""What a solve is asked for, and what it returns."""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from .._geometry.layout import Array, split


class Goal(NamedTuple):
    """When a minimisation stops, and what it keeps."""

    tol: float  # Stop when a step would lower the energy by less than this fraction.
    max_iter: int
    velocity: bool = False
    area: bool = False

    @classmethod
    def of(cls, accuracy: float, max_iter: int, velocity: bool, area: bool = False) -> "Goal":
        """Return the goal for a relative accuracy of the distance, or of the velocity."""
        # The energy is flat at its minimum: it converges as the square of the velocity.
        tol = 0.1 * accuracy * accuracy if velocity else accuracy
        return cls(float(tol), int(max_iter), velocity, area)


class Minimum(NamedTuple):
    """The outcome for a batch of targets. The last two have no rows unless asked for."""

    distance: Array  # [n]
    error: Array  # [n], estimated and relative; infinite if it did not converge
    n_iter: Array  # [n]
    residual: Array  # [n]; without velocities, only where it did not converge
    velocity: Array  # [n, d + d²]
    area: Array  # [n, d, d]

    @classmethod
    def empty(cls, n: int, d: int, velocity: bool, area: bool = False) -> "Minimum":
        """Allocate the outcome."""
        return cls(
            np.empty(n),
            np.empty(n),
            np.empty(n, dtype=np.int64),
            np.zeros(n),
            np.empty((n * velocity, d + d * d)),
            np.empty((n * area, d, d)),
        )

    def rows(self, index: Array) -> "Minimum":
        """Return some of the rows."""
        return Minimum(*[field[index] if len(field) else field for field in self])

    def update(self, index: Any, part: "Minimum") -> None:
        """Overwrite some rows with those of `part`."""
        for field, values in zip(self, part, strict=True):
            if len(field):
                field[index] = values


class Detail(Enum):
    """What a solve returns beside the distances."""

    NONE = auto()
    RATES = auto()  # In place of the velocity, its `diagonal_rates`.
    VELOCITY = auto()
    AREA = auto()  # The velocity and the area.

    def empty(self, n: int, d: int) -> Minimum:
        """Allocate such an outcome."""
        found = Minimum.empty(n, d, self in (Detail.VELOCITY, Detail.AREA), self is Detail.AREA)
        return found._replace(velocity=np.empty((n, 2 * d))) if self is Detail.RATES else found


def diagonal_rates(velocity: Array) -> Array:
    """Return x and the diagonal of B side by side, [n, 2d]."""
    shift, stretch = split(velocity)
    return np.hstack([shift, np.einsum("nii->ni", stretch)])
