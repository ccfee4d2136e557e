"""Checks of arrays of parameters, entry by entry, which copy nothing unless they fail."""

import numpy as np

from .._errors import at_index, unravel
from .._geometry.layout import Array


def check_finite(name: str, values: Array) -> None:
    """Raise for the first entry that is not finite."""
    if not _all_between(-np.inf, values):
        raise bad_entry(name, values, np.isfinite(values), "finite")


def check_scales(name: str, values: Array) -> None:
    """Raise for the first entry that is not a positive number."""
    if not _all_between(0.0, values):
        valid = (values > 0) & (values < np.inf)
        raise bad_entry(name, values, valid, "finite and positive, as by adding a small floor")


def bad_entry(name: str, values: Array, valid: Array, remedy: str) -> ValueError:
    """Return the error for the first entry that is not `valid`."""
    index = unravel(int(valid.argmin()), values.shape)
    return ValueError(f"{name}{at_index(index)} is {values[index]:g}. Keep it {remedy}.")


def _all_between(floor: float, values: Array) -> bool:
    """Return whether all the entries are finite, and above a floor. A NaN fails both tests."""
    return values.size == 0 or bool(values.min() > floor and values.max() < np.inf)
