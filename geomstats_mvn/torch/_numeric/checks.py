"""The checks of the parameters' values, and the loss's own words for the solver's doubts."""

import numpy as np

from ..._errors import ConvergenceError, Index, at_index, unravel, warn
from ..._geometry.frame import ACCURACY
from ..._geometry.layout import Array
from ..._lifted.outcome import Outcome
from .._arguments import DIAGONAL, TRIANGULAR

_POSITIVE = "finite and positive, as with softplus plus a small floor"
# In place of an error, this marks a pair at which two geodesics tie for the shortest.
_AT_A_TIE = np.inf
_FLOAT16_MAX = float(np.finfo(np.float16).max)


def check_gaussians(name: str, mean: Array, scale: Array, form: str) -> None:
    """Raise for the first value that no Gaussian has, and name the caller's parameter."""
    _check_finite(f"{name}.loc", mean)
    if form == DIAGONAL:
        _check_scales(f"{name}.scale", scale)
    elif form == TRIANGULAR:
        _check_finite(f"{name}.scale_tril", scale)
        diagonal = np.diagonal(scale, axis1=-2, axis2=-1)
        if not diagonal.all():
            where = f"The diagonal of {name}.scale_tril"
            raise _bad_value(where, diagonal, diagonal != 0, "away from zero")
    else:
        _check_finite(f"{name}.cov_factor", scale[..., 1:])
        _check_scales(f"{name}.cov_diag", scale[..., 0] * np.abs(scale[..., 0]))


def _check_finite(name: str, values: Array) -> None:
    valid = np.isfinite(values)
    if not valid.all():
        raise _bad_value(name, values, valid, "finite")


def _check_scales(name: str, values: Array) -> None:
    valid = (values > 0) & (values < np.inf)
    if not valid.all():
        raise _bad_value(name, values, valid, _POSITIVE)


def _bad_value(name: str, values: Array, valid: Array, remedy: str) -> ValueError:
    index = unravel(int(valid.argmin()), values.shape)
    return ValueError(f"{name}{at_index(index)} is {values[index]:g}. Keep it {remedy}.")


class PairErrors:
    """Stands in for a block's `Doubts`, whose advice is for the users of the metric.

    It writes the estimated relative errors of the pairs at `positions` of a batch to `errors`.
    """

    def __init__(self, errors: Array, positions: Array, batch: Index) -> None:
        self._errors = errors
        self._positions = positions
        self._batch = batch

    def of_rows(self, rows: Array) -> "PairErrors":
        """Return the same for some of the pairs."""
        return PairErrors(self._errors, self._positions[rows], self._batch)

    def note_ties(self, rows: Array) -> None:
        """Mark some of the pairs as having no second derivative."""
        self._errors[self._positions[rows]] = _AT_A_TIE

    def inaccurate(self, error: Array) -> None:
        """Keep each pair's worst error."""
        error = np.where(np.isfinite(error), error, 1.0)
        self._errors[self._positions] = np.maximum(self._errors[self._positions], error)

    def check(self, outcome: Outcome) -> None:
        """Raise for an unconverged pair, and keep each pair's worst error."""
        converged = np.isfinite(outcome.error)
        if not converged.all():
            row = int(converged.argmin())
            index = unravel(int(self._positions[row]), self._batch)
            raise ConvergenceError(
                f"The distance of the pair{at_index(index)} did not converge: the Gaussians are "
                "too far apart for float64. Bound the means, and put a floor under the scales.",
                index,
                float(outcome.residual[row]),
            )
        self.inaccurate(outcome.error)


def warn_if_inaccurate(what: str, errors: Array, batch: Index) -> None:
    """Give one warning for all the pairs whose errors are above the stated accuracy."""
    doubted = np.flatnonzero((errors > ACCURACY) & (errors != _AT_A_TIE))
    if doubted.size:
        first = int(doubted[0])
        warn(
            f"{what}{at_index(unravel(first, batch))} may be inaccurate, by a relative "
            f"{errors[first]:.0e} ({doubted.size} such in all). The Gaussians are too many "
            "standard deviations apart, or too different in shape, for float64. Bound the means, "
            "and put a floor under the scales."
        )


def warn_if_tied(errors: Array, batch: Index) -> None:
    """Warn of the pairs that `PairErrors.note_ties` has marked."""
    tied = np.flatnonzero(errors == _AT_A_TIE)
    if tied.size:
        warn(
            f"The second derivative{at_index(unravel(int(tied[0]), batch))} is meaningless "
            f"({tied.size} such in all): two geodesics about tie for the shortest, so the distance "
            "has a kink there. Leave out such pairs, or put a floor under the scales."
        )


def warn_if_equal(squared: Array) -> None:
    """Warn of the pairs at which `dist` has no second derivative."""
    if not squared.all():
        index = unravel(int(squared.argmin()), squared.shape)
        warn(
            f"p equals q{at_index(index)}, where dist has no second derivative, and 0 stands in "
            "for it. Use squared_dist, which is smooth there, and not the square of dist."
        )


def warn_if_float16_overflows(result: Array) -> None:
    """Warn of finite values that float16 would turn into inf."""
    if (result > _FLOAT16_MAX).any():
        warn("The result overflows float16. Pass float32 parameters, or use autocast.")
