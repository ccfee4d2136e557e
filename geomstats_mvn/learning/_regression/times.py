"""One covariate as numbers, whether it holds numbers, dates, durations or pandas' periods.

In each function, `where` names the covariate for an error message.
"""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._batch.arrays import is_tensor, real_array
from ..._batch.containers import Column
from ..._errors import warn
from ..._geometry.layout import Array

_DATE_TYPES = (datetime.date, np.datetime64)
_DURATION_TYPES = (datetime.timedelta, np.timedelta64)
_TIME_TYPES = (pd.Period, *_DATE_TYPES, *_DURATION_TYPES)
_DAY = np.timedelta64(1, "D")
_MIXED_ZONES = (
    "{} holds times {}. Those with a zone are converted to UTC, and the others are read as UTC. "
    "Give them all a zone, as with tz_localize."
)


class Unit(NamedTuple):
    """How a covariate was turned into numbers. Pickles hold these fields as a plain tuple."""

    kind: str  # What it holds, in the words of an error message
    zero: int  # The day or the period that counts as 0
    zoned: bool | None = None  # Whether its dates had a zone. Older pickles do not say.


NUMBERS = Unit("numbers", 0, zoned=False)
_DURATIONS = Unit("durations", 0, zoned=False)


def holds_times(X: Any) -> bool:
    """Return whether an array or a nested list holds any date, duration or period."""
    dtype_kind = getattr(getattr(X, "dtype", None), "kind", "O")
    if dtype_kind != "O" or is_tensor(X):
        return dtype_kind in "mM"
    return any(isinstance(item, _TIME_TYPES) for item in np.array(X, dtype=object).flat)


def column_as_numbers(where: str, column: Column, zero: int | None) -> tuple[Array, Unit]:
    """Return a column as numbers. Dates and periods count from `zero`, or from the earliest."""
    values = column.values
    if values.dtype.kind == "M":
        return _count_days(values, zero, zoned=column.zoned)
    if values.dtype.kind == "m":
        return _duration_in_days(values), _DURATIONS
    if values.dtype != object or not holds_times(values):
        return real_array(where, values), NUMBERS

    # These are Python's objects. The first time among them says what the others must be.
    first = next(item for item in values if isinstance(item, _TIME_TYPES))
    if isinstance(first, pd.Period):
        return _count_periods(where, values, first.freqstr, zero)
    if isinstance(first, _DURATION_TYPES):
        _check_times(where, values, _DURATION_TYPES)
        return _duration_in_days(np.array(list(values), dtype="m8[us]")), _DURATIONS
    _check_times(where, values, _DATE_TYPES)
    dates, zoned = _in_utc(where, values)
    return _count_days(dates, zero, zoned=zoned)


def check_unit(where: str, unit: Unit, fitted: Unit) -> None:
    """Raise if a covariate is of another kind than in `fit`, and warn if only one had a zone."""
    if unit.kind != fitted.kind:
        raise ValueError(f"{where} holds {unit.kind}. Pass {fitted.kind}, as in fit.")
    if fitted.zoned is None or unit.zoned == fitted.zoned:
        return
    if unit.zoned:
        mismatch = "with a zone, but fit saw times without one"
    else:
        mismatch = "without a zone, but fit saw times with one"
    warn(_MIXED_ZONES.format(where, mismatch), UserWarning)


def _count_days(dates: Array, zero: int | None, *, zoned: bool) -> tuple[Array, Unit]:
    if zero is None:
        # Missing dates are passed over here, and reported by the caller.
        earliest = np.fmin.reduce(dates.astype("M8[D]"), initial=np.datetime64("9999"))
        zero = int(earliest.astype(int))
    return (dates - np.datetime64(zero, "D")) / _DAY, Unit("dates", zero, zoned)


def _duration_in_days(durations: Array) -> Array:
    numpy_unit, _ = np.datetime_data(durations.dtype)
    if numpy_unit in ("Y", "M"):  # NumPy does not divide these by days. Take their average length.
        durations = durations.astype("m8[s]")
    return durations / _DAY


def _count_periods(
    where: str, periods: Array, frequency: str, zero: int | None
) -> tuple[Array, Unit]:
    for index, item in enumerate(periods):
        if getattr(item, "freqstr", None) != frequency:
            raise ValueError(
                f"{where} at index {index} is {item!r}. Pass periods of one frequency."
            )
    ordinals = np.array([item.ordinal for item in periods])
    if zero is None:
        zero = int(ordinals.min())
    return ordinals - zero, Unit(f"periods of frequency {frequency}", zero, zoned=False)


def _check_times(where: str, values: Array, types: tuple[type, ...]) -> None:
    for index, item in enumerate(values):
        if not isinstance(item, types) or item != item:  # NaT is unequal to itself.
            raise ValueError(
                f"{where} at index {index} is {item!r}. Remove that sample, or fill in a time."
            )


def _in_utc(where: str, values: Array) -> tuple[Array, bool]:
    """Return Python's dates as NumPy's, and whether any had a zone."""
    dates = []
    n_zoned = 0
    for item in values:
        if getattr(item, "tzinfo", None) is None:
            dates.append(item)
        else:
            dates.append(item.astimezone(datetime.UTC).replace(tzinfo=None))
            n_zoned += 1
    if 0 < n_zoned < len(dates):
        warn(_MIXED_ZONES.format(where, "with a zone and without"), UserWarning)
    return np.array(dates, dtype="M8[us]"), n_zoned > 0
