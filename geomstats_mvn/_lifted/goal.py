"""What the caller of a solve wants, and when the minimisation may stop."""

from typing import NamedTuple


class Wanted(NamedTuple):
    """What a solve returns beside the distances."""

    velocity: bool = False
    area: bool = False  # Only the lifted solver has one.
    # For diagonal Gaussians: build no d × d matrix, and keep just the diagonal of the velocity's.
    diagonal: bool = False
    # For gradients, each part of which must be accurate by itself: however loose the tolerance,
    # only compression may use it up, and the minimisation goes on to `_FINE_ACCURACY`.
    fine: bool = False


DISTANCE = Wanted()
VELOCITY = Wanted(velocity=True)
VELOCITY_AND_AREA = Wanted(velocity=True, area=True)

# Relative to the shift alone, what a minimisation leaves was measured at up to 55 times its
# tolerance. This keeps that well under `ACCURACY`.
_FINE_ACCURACY = 1e-9


class Goal(NamedTuple):
    """What a solve returns, and the limits on it. `minimise.py` lists every reason to stop."""

    wanted: Wanted
    energy_tol: float  # Stop when a step would lower the energy by less than this fraction.
    max_iter: int

    @classmethod
    def of(cls, wanted: Wanted, accuracy: float, max_iter: int) -> "Goal":
        """Return the goal that gives what is wanted to a relative accuracy."""
        return cls(wanted, energy_tol_for(wanted, accuracy), int(max_iter))

    def for_minimise(self) -> "Goal":
        """Return the goal as `minimise` takes it, which always gives a velocity's whole matrix."""
        energy_tol = self.energy_tol
        if self.wanted.fine:
            energy_tol = min(energy_tol, energy_tol_for(self.wanted, _FINE_ACCURACY))
        return Goal(Wanted(self.wanted.velocity, self.wanted.area), energy_tol, self.max_iter)


def energy_tol_for(wanted: Wanted, accuracy: float) -> float:
    """Return the relative error in the energy that leaves what is wanted this accurate."""
    if wanted.velocity:
        # The energy is flat at its minimum: its error is the square of the velocity's. The
        # tenth is a chosen margin.
        return float(0.1 * accuracy * accuracy)
    return float(accuracy)
