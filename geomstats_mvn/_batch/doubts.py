"""Telling the caller about answers that are missing, inaccurate or not representable."""

import math
from collections.abc import Callable, Iterator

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


# The wording, the first index, the count and the size of the first.
Note = tuple[str, Index, int, float]


class Doubts:
    """What one block finds. Arrays have a row for each position, from `first` on."""

    def __init__(self, first: int, locate: Callable[[int], Index]) -> None:
        self._first, self._locate, self._sizes = first, locate, dict[str, Array]()

    def check(self, values: Minimum) -> None:
        """Raise for an unconverged pair, and note the inaccurate ones."""
        worst = values.error.max()
        if worst <= ACCURACY:
            return
        if not math.isfinite(worst):
            row = int(np.argmin(np.isfinite(values.error)))
            index, size = self._locate(self._first + row), float(values.residual[row])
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
        self.inaccurate(values.error)

    def inaccurate(self, error: Array) -> None:
        """Note the relative errors that pass the stated accuracy."""
        self._note(_INACCURATE, np.where(error <= ACCURACY, 0.0, error))

    def end_points(self, points: Array, kernels: Kernels) -> Array:
        """Set computed points to inf where they are not valid Gaussians; return which."""
        lost = np.isnan(kernels.factor(points).condition)
        points[lost] = np.inf
        self._note(_UNREPRESENTABLE, lost)
        return lost

    def _note(self, template: str, sizes: Array) -> None:
        if sizes.any():  # A pair may be doubted at several stages, and counts once.
            self._sizes[template] = np.maximum(self._sizes.get(template, 0.0), sizes)

    def notes(self) -> Iterator[Note]:
        """Yield one note of each kind that was found."""
        for template, sizes in self._sizes.items():
            rows = np.flatnonzero(sizes).tolist()
            yield template, self._locate(self._first + rows[0]), len(rows), float(sizes[rows[0]])


def report(notes: list[Note]) -> None:
    """Give one warning of each kind, which names the first index. Call it on the user's thread."""
    for template in sorted({note[0] for note in notes}, reverse=True):
        _, index, _, size = min(note for note in notes if note[0] == template)
        count = sum(note[2] for note in notes if note[0] == template)
        warn(template.format(where=at_index(index), size=size, count=count))
