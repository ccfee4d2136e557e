"""What a solver is asked, and what it answers."""

import abc
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._geometry.frame import Target, reduction_error, relative_error
from .._geometry.layout import Array, origin_norm
from .._kernels.table import Kernels
from .._lifted.outcome import Detail, Goal, Minimum, diagonal_rates

HISTORY_FIELDS = ("residual", "distance", "shots")


class Request(NamedTuple):
    """What the caller needs, and what it already knows."""

    kernels: Kernels
    velocity: bool = True  # False lets a solver stop once it has the distance.
    report: bool = False  # Whether to record the method and the history.
    rough: float = 0.0  # A relative error that the caller accepts, and needs no warning of.
    guess: Array | None = None  # [n, d + d²], a start for shooting
    diagonal: bool = False  # Whether to avoid d-square matrices, and give only B's diagonal.
    area: bool = False  # Whether to keep the lifts' areas, which only the lifted solver has.

    @property
    def detail(self) -> Detail:
        """What the lifted solver is to return."""
        if not self.velocity:
            return Detail.NONE
        return Detail.AREA if self.area else Detail.RATES if self.diagonal else Detail.VELOCITY

    def subset(self, index: Array) -> "Request":
        """Return the request for some of the targets."""
        return self._replace(guess=None if self.guess is None else self.guess[index])


@dataclass(slots=True)
class Solution:
    """A solver's answers, with the method and history of each if a report was asked for."""

    values: Minimum
    method: Array | None = None  # [n] of str
    searched: Array | None = None  # [n], whether rival geodesics were sought
    history: Array | None = None  # [n, records, len(HISTORY_FIELDS)], padded with NaN

    @classmethod
    def unsolved(cls, target: Target, request: Request) -> "Solution":
        """Return a solution to fill in."""
        n, d = target.mean.shape
        values = request.detail.empty(n, d)
        for field, blank in zip(values, (np.nan, np.inf, 0, np.nan, np.nan, 0.0), strict=True):
            field[:] = blank
        return cls(values, labels("none", n, request), np.zeros(n, dtype=bool))

    @classmethod
    def from_velocity(
        cls, target: Target, request: Request, velocity: Array, name: str
    ) -> "Solution":
        """Return the solution that takes these velocities to be exact."""
        solution = cls.unsolved(target, request)
        values = solution.values
        values.distance[:], values.residual[:] = origin_norm(velocity), 0.0
        values.error[:] = relative_error(reduction_error(target), values.distance)
        if request.velocity:
            values.velocity[:] = diagonal_rates(velocity) if request.diagonal else velocity
        solution.method = labels(name, len(velocity), request)
        return solution

    def update(self, index: Array, part: "Solution") -> None:
        """Take over the answers for some of the targets."""
        self.values.update(index, part.values)
        if self.method is not None and self.searched is not None:
            self.method[index], self.searched[index] = part.method, part.searched
        if part.history is not None:
            self.history = widened(self.history, len(self.values.error), part.history.shape[1])
            self.history[index] = widened(part.history, len(index), self.history.shape[1])


def labels(name: str, n: int, request: Request) -> Array | None:
    """Return the method's name for n targets, if a report was asked for."""
    return np.full(n, name, dtype=object) if request.report else None


def widened(history: Array | None, n: int, records: int) -> Array:
    """Return the histories of n targets, padded to at least so many records."""
    if history is None:
        history = np.empty((n, 0, len(HISTORY_FIELDS)))
    missing = max(records - history.shape[1], 0)
    return np.pad(history, ((0, 0), (0, missing), (0, 0)), constant_values=np.nan)


class Recorder:
    """Collects the histories of targets that iterate for different lengths of time."""

    def __init__(self, n: int, enabled: bool) -> None:
        self._counts = np.zeros(n, dtype=int)
        self._records: list[tuple[Array, Array, Array]] | None = [] if enabled else None

    def add(self, index: Array, residual: Array, distance: Array, shots: Array) -> None:
        """Append one record to the history of each target in `index`."""
        if self._records is not None:
            values = np.stack([residual, distance, shots], axis=-1)
            self._records.append((index, self._counts[index], values))
            self._counts[index] += 1

    def history(self) -> Array | None:
        """Return the padded histories."""
        if self._records is None:
            return None
        history = widened(None, len(self._counts), self._counts.max(initial=0))
        for index, position, values in self._records:
            history[index, position] = values
        return history


class Solver(abc.ABC):
    """A way to compute logarithms at the origin."""

    _exact = True

    @property
    def _weight(self) -> int:
        """The memory that one pair needs, as a multiple of the lifted solver's."""
        return 1

    @abc.abstractmethod
    def _solve(self, target: Target, request: Request) -> Solution:
        """Solve a batch, with bounded work. A failure is an infinite `error`, not a raise."""

    def _lifted_goal(self, velocity: bool) -> Goal | None:
        """Return the goal of the lifted solver, if it has the first say on every pair."""
        return None

    def _portable(self) -> "Solver":
        """Return the solver with everything that it needs in another process."""
        return self
