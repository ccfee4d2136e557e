"""The package's exception, and the wording shared by its errors and warnings."""

import inspect
import numbers
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

Index = tuple[int, ...]


class ConvergenceError(RuntimeError):
    """A solver reached its bound on work without an answer.

    Attributes
    ----------
    index : tuple of int
        The position of the first such pair in the batch; empty for a single pair.
    residual : float
        The solver's last residual for that pair.
    """

    def __init__(self, message: str, index: Index = (), residual: float = np.nan) -> None:
        super().__init__(message)
        self.index = index
        self.residual = residual


def unravel(position: int, shape: Index) -> Index:
    """Return the index of a flat position, as plain integers."""
    return tuple(int(axis) for axis in np.unravel_index(position, shape))


def at_index(index: Index) -> str:
    """Return " at index 3", " at index (1, 2)", or nothing for an unbatched argument."""
    return f" at index {index[0] if len(index) == 1 else index}" if index else ""


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def check_choice(name: str, value: Any, choices: Iterable[str], other: str = "") -> None:
    """Raise unless an argument is one of some strings."""
    choices = list(choices)
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} is {value!r}. Use one of {listed}{other}.")


def check_integer(name: str, value: Any, least: int) -> None:
    """Raise unless an argument is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Use an integer of at least {least}.")


def check_positive(name: str, value: Any, or_zero: bool = False) -> None:
    """Raise unless an argument is a finite positive number."""
    number = float(value) if isinstance(value, numbers.Real) else np.nan
    if not (0 < number < np.inf or (or_zero and number == 0)):
        kind = "number that is not negative" if or_zero else "positive number"
        raise ValueError(f"{name} is {value!r}. Use a finite {kind}.")


def check_flag(name: str, value: Any) -> None:
    """Raise unless an argument is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is {value!r}. Use True or False.")
