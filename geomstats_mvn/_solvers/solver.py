"""What a solver is asked, and what it answers."""

import abc
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._geometry.frame import Target, reduction_error, relative_error
from .._geometry.layout import Array, origin_norm
from .._geometry.linalg import put_rows
from .._kernels.interface import Kernels
from .._lifted.goal import Goal, Wanted
from .._lifted.outcome import Outcome, diagonal_velocity

HISTORY_FIELDS = ("residual", "distance", "shots")


class Request(NamedTuple):
    """What the caller needs, and what it already knows."""

    kernels: Kernels
    wanted: Wanted
    allowed_error: float = 0.0  # A relative error that the caller accepts without a warning.
    report: bool = False  # Whether to record how each pair was solved, as `connect` shows it.
    guess: Array | None = None  # [n, d + d²], where shooting starts. No other solver is given one.


@dataclass(slots=True)
class Solution:
    """A solver's answers. The fields after `values` are there only if a report was asked for."""

    values: Outcome
    method: Array | None = None  # [n], the name of the method that answered
    searched: Array | None = None  # [n], whether rival geodesics were sought
    # [n], the relative error that a converged answer may have, as "What no warning means" in
    # docs/solvers.md promises. It is infinite for an approximation, and for a user's closed form.
    promised_error: Array | None = None
    # [n, n_records, len(HISTORY_FIELDS)], padded with NaN. Only shooting and refinement keep one.
    history: Array | None = None

    @classmethod
    def of(
        cls, values: Outcome, request: Request, method: str, promised_error: float
    ) -> "Solution":
        """Return the solution in which one method gave all the values, without a search."""
        if not request.report:
            return cls(values)
        n = len(values.distance)
        return cls(
            values,
            method=np.full(n, method, dtype=object),
            searched=np.zeros(n, dtype=bool),
            promised_error=np.full(n, promised_error),
        )

    @classmethod
    def unsolved(cls, target: Target, request: Request) -> "Solution":
        """Return a solution in which every target counts as failed, until `update` enters it."""
        n, d = target.mean.shape
        values = Outcome.empty(n, d, request.wanted)
        values.distance[:] = np.nan
        values.error[:] = np.inf
        values.n_iter[:] = 0
        values.residual[:] = np.nan
        values.velocity[:] = np.nan
        values.area[:] = 0.0
        return cls.of(values, request, "none", promised_error=np.inf)

    @classmethod
    def from_velocity(
        cls, target: Target, request: Request, velocity: Array, method: str, promised_error: float
    ) -> "Solution":
        """Return the solution that trusts these velocities: its only error is the target's own."""
        values = cls.unsolved(target, request).values
        values.distance[:] = origin_norm(velocity)
        values.error[:] = relative_error(reduction_error(target), values.distance)
        values.residual[:] = 0.0
        if request.wanted.velocity:
            values.velocity[:] = (
                diagonal_velocity(velocity) if request.wanted.diagonal else velocity
            )
        return cls.of(values, request, method, promised_error)

    def update(self, index: Array, part: "Solution") -> None:
        """Take over the answers for some of the targets."""
        put_rows(self.values, index, part.values)
        if (
            self.method is not None
            and self.searched is not None
            and self.promised_error is not None
        ):
            self.method[index] = part.method
            self.searched[index] = part.searched
            self.promised_error[index] = part.promised_error
        if part.history is None:
            return
        if self.history is None:
            self.history = np.empty((len(self.values.error), 0, len(HISTORY_FIELDS)))
        n_records = max(self.history.shape[1], part.history.shape[1])
        self.history = _padded_history(self.history, n_records)
        self.history[index] = _padded_history(part.history, n_records)


def _padded_history(history: Array, n_records: int) -> Array:
    missing = n_records - history.shape[1]
    return np.pad(history, ((0, 0), (0, missing), (0, 0)), constant_values=np.nan)


class Solver(abc.ABC):
    """A way to compute logarithms at the origin.

    The solver that a metric hands out holds every registered function that it will call: closed
    forms in `AutoWithUserCases`, and approximations in `ApproximateSolver` and `ShootingSolver`.
    So these reach a worker process in the solver's pickle, and need no registry there.
    """

    _exact = True  # False for one that settles for an approximation.

    @property
    def _memory_factor(self) -> int:
        """The memory that one pair needs, as a multiple of the lifted solver's."""
        return 1

    @property
    def _skips_search(self) -> bool:
        """Whether the user has turned off the search among rival geodesics."""
        return False

    @property
    def _is_default(self) -> bool:
        """Whether this is what log_method="auto" gives."""
        return False

    @abc.abstractmethod
    def _solve(self, target: Target, request: Request) -> Solution:
        """Solve a batch, with bounded work. A failure is an infinite `error`, not a raise."""

    def _lifted_goal(self, wanted: Wanted) -> Goal | None:
        """Return the goal with which a single pair may go straight to the lifted solver's kernel.

        None means that it may not, since this solver would try something else first.
        """
        return None
