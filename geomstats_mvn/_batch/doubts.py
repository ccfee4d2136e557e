"""Telling the caller about answers that are missing, inaccurate or not representable."""

import math
from collections.abc import Callable

import numpy as np

from .._errors import ConvergenceError, Index, at_index, warn
from .._geometry.frame import ACCURACY
from .._geometry.layout import Array
from .._kernels.table import Kernels
from .._lifted.outcome import Minimum

_INACCURATE = (
    "The result{where} may be inaccurate, by a relative {size:.0e} ({count} such in all). The "
    "Gaussians are too many standard deviations apart, or too different in shape, for float64 "
    "or for this log_method. Use log_method='auto', and regularise nearly singular covariances."
)
_UNREPRESENTABLE = (
    "The end point{where} is not representable in float64, and is returned as inf ({count} such "
    "in all). Take a shorter step."
)


class Doubts:
    """Collects what the blocks of one call find, to warn once from the caller's thread."""

    def __init__(self, locate: Callable[[int], Index]) -> None:
        self._locate = locate
        self.found: list[tuple[str, Index, int, float]] = []

    def check(self, first: int, values: Minimum) -> None:
        """Raise for an unconverged pair among those from flat position `first` on."""
        worst = values.error.max()
        if worst <= ACCURACY:
            return
        if not math.isfinite(worst):
            row = int(np.argmin(np.isfinite(values.error)))
            index, size = self._locate(first + row), float(values.residual[row])
            remedy = (
                "Raise the solver's max_iter, or use log_method='auto'."
                if math.isfinite(values.distance[row])
                else "The pair is too far apart for float64, or for this log_method."
            )
            raise ConvergenceError(
                f"The logarithm of the pair{at_index(index)} did not converge: its residual is "
                f"{size:.3g} after {values.n_iter[row]} iterations. {remedy} connect() reports "
                "on every pair without raising.",
                index,
                size,
            )
        self.inaccurate(first, values.error)

    def inaccurate(self, first: int, error: Array) -> None:
        """Note the relative errors that pass the stated accuracy."""
        self._note(_INACCURATE, first, ~(error <= ACCURACY), error)

    def end_points(self, first: int, points: Array, kernels: Kernels) -> Array:
        """Set computed points to inf where they are not valid Gaussians; return which."""
        lost = np.isnan(kernels.factor(points).condition)
        points[lost] = np.inf
        self._note(_UNREPRESENTABLE, first, lost, lost)
        return lost

    def _note(self, template: str, first: int, flagged: Array, sizes: Array) -> None:
        if count := int(np.count_nonzero(flagged)):
            row = int(flagged.argmax())
            self.found.append((template, self._locate(first + row), count, float(sizes[row])))

    def warn(self) -> None:
        """Give one warning of each kind, which names the first index."""
        if not self.found:
            return
        for template in (_INACCURATE, _UNREPRESENTABLE):
            if notes := [note for note in self.found if note[0] == template]:
                _, index, _, size = min(notes)
                count = sum(note[2] for note in notes)
                warn(template.format(where=at_index(index), size=size, count=count))
