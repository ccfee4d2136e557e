"""Telling the caller about answers that are missing, inaccurate or not representable.

A missing answer raises at once. The others are doubts: each block keeps its own, and sums them
up in notes. `report` then gives one warning of each kind for the whole call.
"""

import copy
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._errors import ConvergenceError, Index, at_index, warn
from .._geometry.frame import ACCURACY
from .._geometry.layout import Array
from .._kernels.interface import Kernels
from .._lifted.outcome import Outcome
from .._solvers.solver import Solver


class Wording(NamedTuple):
    """How to tell of a solver's trouble, with advice that the caller can follow."""

    inaccurate: str  # A template, as `Doubts.add` takes it.
    unconverged: str  # One with some of the fields `where`, `residual`, `n_iter` and `remedy`.
    use_default: str = ""  # Ends either, for a caller who has set another solver.


_INACCURATE = (
    "{where} may be inaccurate, by a relative {error:.0e} ({count} such in all). The Gaussians "
    "are too many standard deviations apart, or too different in shape, for float64"
)
METRIC_WORDING = Wording(
    inaccurate=f"The result{_INACCURATE}. Check that they have the same units, and regularise "
    "covariances that are nearly singular.",
    unconverged="The logarithm of the pair{where} did not converge: its residual is "
    "{residual:.3g} after {n_iter} iterations. {remedy} connect() reports on every pair without "
    "raising.",
    use_default=" The cause may also be this log_method: try log_method='auto'.",
)


def wording_without_metric(subject: str) -> Wording:
    """Return the words for a caller who has no metric to set, about a subject: "The result"."""
    advice = "Bound the means, and put a floor under the scales."
    return Wording(
        inaccurate=f"{subject}{_INACCURATE}. {advice}",
        unconverged="The distance of the pair{where} did not converge: the Gaussians are too far "
        f"apart for float64. {advice}",
    )


_UNREPRESENTABLE = (
    "The end point{where} is not representable in float64, and is returned as inf ({count} such "
    "in all). Take a shorter step."
)


class Note(NamedTuple):
    """One block's doubts of one kind."""

    template: str  # Of the warning. It also tells the kinds apart.
    first_index: Index
    n_doubted: int
    first_error: float


class Doubts:
    """What one block finds. Every array passed in has a row for each of its positions.

    `positions` are the block's flat positions, and `locate` is as in `Batch`.
    """

    def __init__(self, positions: slice, locate: Callable[[int], Index], wording: Wording) -> None:
        self._first = positions.start
        self._size = positions.stop - positions.start
        self._locate = locate
        self._wording = wording
        self._rows: slice | Array = slice(None)  # Those that the arrays passed in stand for.
        # For each template, the rows' relative errors, which are 0 where there is no doubt.
        self._errors: dict[str, Array] = {}

    def of_rows(self, rows: Array) -> "Doubts":
        """Return a view of these doubts, which takes arrays for just some of the rows."""
        view = copy.copy(self)
        view._rows = self._rows_in_block()[rows]
        return view

    def check(self, outcome: Outcome, solver: Solver) -> None:
        """Raise for an unconverged pair, and note the inaccurate ones."""
        worst = outcome.error.max()
        if worst <= ACCURACY:
            return
        advice = "" if solver._is_default else self._wording.use_default
        if not math.isfinite(worst):
            raise self._convergence_error(outcome, advice)
        self.inaccurate(outcome.error, advice)

    def inaccurate(self, error: Array, advice: str = "") -> None:
        """Note the relative errors that are above the stated accuracy, or NaN."""
        accurate = error <= ACCURACY
        if not accurate.all():
            self.add(self._wording.inaccurate + advice, np.where(accurate, 0.0, error))

    def overflowed(self, mask: Array) -> None:
        """Note the results in a mask as infinitely inaccurate."""
        if mask.any():
            self.add(self._wording.inaccurate, np.where(mask, np.inf, 0.0))

    def end_points(self, points: Array, kernels: Kernels) -> Array:
        """Overwrite with inf the computed points that are not valid Gaussians; return which."""
        lost = np.isnan(kernels.factor(points).condition)
        if lost.any():
            points[lost] = np.inf
            self.add(_UNREPRESENTABLE, np.where(lost, np.inf, 0.0))
        return lost

    def add(self, template: str, errors: Array) -> None:
        """Note the rows whose `errors` are not 0, of which there must be at least one.

        The template is that of their warning, with some of the fields `where`, `error` and `count`.
        """
        # A pair may be doubted at several stages. It counts once, with its worst error.
        worst = self._errors.setdefault(template, np.zeros(self._size))
        worst[self._rows] = np.maximum(worst[self._rows], errors)

    def notes(self) -> Iterator[Note]:
        """Yield one note of each kind that was found."""
        for template, errors in self._errors.items():
            rows = np.flatnonzero(errors)
            first_index = self._locate(self._first + int(rows[0]))
            yield Note(template, first_index, len(rows), float(errors[rows[0]]))

    def _rows_in_block(self) -> Array:
        return np.arange(self._size)[self._rows]

    def _convergence_error(self, outcome: Outcome, advice: str) -> ConvergenceError:
        row = int(np.flatnonzero(~np.isfinite(outcome.error))[0])
        index = self._locate(self._first + int(self._rows_in_block()[row]))
        residual = float(outcome.residual[row])
        if math.isfinite(outcome.distance[row]):
            remedy = "Raise the solver's max_iter."
        else:
            remedy = "The pair is too far apart for float64."
        message = self._wording.unconverged.format(
            where=at_index(index), residual=residual, n_iter=outcome.n_iter[row], remedy=remedy
        )
        return ConvergenceError(message + advice, index, residual)


def report(notes: list[Note]) -> None:
    """Give one warning of each kind, which names the first index. Call it on the user's thread."""
    # Sorted, so that the order of the warnings does not depend on the threads' timing.
    for template in sorted({note.template for note in notes}, reverse=True):
        alike = [note for note in notes if note.template == template]
        first = min(alike)  # The template is the same, so this compares the indices.
        count = sum(note.n_doubted for note in alike)
        where = at_index(first.first_index)
        warn(template.format(where=where, error=first.first_error, count=count))
