"""From whatever the caller holds to NumPy arrays of real numbers."""

from typing import Any

import numpy as np

from .._errors import at_index, unravel
from .._geometry.factor import DOUBLE, Tolerance, tolerance_for
from .._geometry.layout import Array

_FLOAT64 = np.dtype(np.float64)


def real_array(name: str, value: Any) -> Array:
    """Return an argument as an array of real numbers, in its own number type."""
    if type(value) is np.ndarray and value.dtype == _FLOAT64:
        return value
    if value is None:
        raise ValueError(f"{name} is None. Pass an array: there is no default.")
    try:
        if np.ma.is_masked(value):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} is not an array of real numbers ({error}). Pass numbers, in rows "
            "of one length."
        ) from None
    if array.dtype.kind == "c":
        where = unravel(int(np.argmax(array.imag != 0)), array.shape)[:-1] if array.size else ()
        raise ValueError(
            f"{name}{at_index(where)} is complex. Pass real numbers: its .real, if the "
            "rest is noise."
        )
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} has the type {array.dtype}. Pass real numbers.")
    return array


def is_plain_point(value: Any, d: int) -> bool:
    """Return whether an argument is one flat array that a kernel can take as it is."""
    return (
        type(value) is np.ndarray
        and value.dtype == _FLOAT64
        and value.shape == (d + d * d,)
        and value.flags.carray
    )


def tolerance_of(array: Array) -> Tolerance:
    """Return the limits that suit the rounding of an array's number type."""
    coarse = array.itemsize < 8 and array.dtype.kind == "f"
    return tolerance_for(float(np.finfo(array.dtype).eps)) if coarse else DOUBLE
