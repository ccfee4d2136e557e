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

    Parameters
    ----------
    message : str
        What failed, and what to do about it.
    index : tuple of int, default=()
        The position of the first such pair in the batch; empty for a single pair. It is kept
        as the attribute ``index``.
    residual : float, default=nan
        The solver's last residual for that pair. It is kept as the attribute ``residual``.

    See Also
    --------
    MVNFisherMetric.connect : Reports on every pair, and does not raise this.

    Examples
    --------
    >>> import numpy as np
    >>> from geomstats_mvn import ConvergenceError, MultivariateNormals, ShootingSolver
    >>> space = MultivariateNormals(2)
    >>> space.metric.log_method = ShootingSolver(max_iter=1)
    >>> points = space.point([[0, 0], [3, 1]], [np.eye(2), np.diag([4, 0.5])])
    >>> try:
    ...     space.metric.dist(points[0], points)
    ... except ConvergenceError as error:
    ...     print(error.index)
    (1,)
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
    if not index:
        return ""
    return f" at index {index[0] if len(index) == 1 else index}"


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the first caller outside this package."""
    caller = inspect.currentframe()
    stacklevel = 1
    while caller is not None and _is_ours(caller.f_globals.get("__name__", "")):
        caller = caller.f_back
        stacklevel += 1
    warnings.warn(message, category, stacklevel=stacklevel)


def _is_ours(module_name: str) -> bool:
    return module_name.partition(".")[0] == __package__


def check_choice(name: str, value: Any, choices: Iterable[str], other: str = "") -> None:
    """Raise unless an argument is one of some strings. `other` ends the message's list of them."""
    choices = list(choices)
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} is {value!r}. Use one of {listed}{other}.")


def check_integer(name: str, value: Any, least: int) -> None:
    """Raise unless an argument is an integer of at least `least`."""
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_integer and value >= least):
        raise ValueError(f"{name} is {value!r}. Use an integer of at least {least}.")


def check_positive(name: str, value: Any, or_zero: bool = False) -> None:
    """Raise unless an argument is a finite positive number or, with `or_zero`, zero."""
    number = float(value) if isinstance(value, numbers.Real) else np.nan
    if not (0 < number < np.inf or (or_zero and number == 0)):
        kind = "number that is not negative" if or_zero else "positive number"
        raise ValueError(f"{name} is {value!r}. Use a finite {kind}.")


def refuse_text(**flags: Any) -> None:
    """Raise for a flag that is text, since even "False" counts as true. Numbers and None pass."""
    for name, value in flags.items():
        if isinstance(value, str | bytes):
            check_flag(name, value)


def check_flag(name: str, value: Any) -> None:
    """Raise unless an argument is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is {value!r}. Use True or False.")
