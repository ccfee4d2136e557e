"""Reading the covariates of a regression: numbers, dates, periods and durations."""

import datetime
import sys
from typing import Any, NamedTuple

import numpy as np

from ..._autodiff.backends import to_numpy
from ..._batch.arrays import is_tensor, real_array, rounding_of
from ..._batch.containers import Column, Labels, columns_of, is_a, labels_of
from ..._errors import warn
from ..._geometry.layout import Array
from .._base import no_features

# What a column holds, the day or the period that counts as zero, and whether its dates have a
# zone, which is None where an older pickle does not say.
Unit = tuple[str, int, bool | None]
NUMBERS: Unit = ("numbers", 0, False)
_DAY = np.timedelta64(1, "D")
# Standardised covariates are collinear if some unit combination of them is this small.
_LEAST_SPREAD = 1e-7
_ZONES = (
    "{} holds times {}. Those with a zone are converted to UTC, and the others are read as UTC. "
    "Give them all a zone, as with tz_localize."
)


class Covariates(NamedTuple):
    """Covariates as numbers."""

    values: Array  # [n, p]
    units: list[Unit]
    names: list[Any]
    rounding: Array  # [p], the relative spacing of the numbers as they were stored


def read_covariates(X: Any, units: list[Unit] | None = None) -> Covariates:
    """Read a column [n] or a table [n, p], in the `units` of an earlier one if given."""
    columns = _columns(to_numpy(X))
    if units is not None and len(columns) != len(units):
        raise ValueError(
            f"X has {len(columns)} covariates, but the model has {len(units)}. "
            f"Reshape your data to [n, {len(units)}]."
        )
    values, found, rounding = [], [], []
    for j, column in enumerate(columns):
        where = "X" if len(columns) == 1 else f"Column {column.name!r} of X"
        numbers, unit = _numbers(where, column, units[j][1] if units else None)
        if units and numbers.size:
            _check_unit(where, unit, units[j])
        for k in np.flatnonzero(~np.isfinite(numbers))[:1]:
            value = "NaN" if np.isnan(numbers[k]) else numbers[k]
            raise ValueError(
                f"{where} at index {k} is {value}. Remove that sample, or fill in the value."
            )
        values.append(numbers.astype(float))
        found.append(unit)
        rounding.append(rounding_of(numbers))
    names = [column.name for column in columns]
    return Covariates(np.column_stack(values), found, names, np.array(rounding))


def lone_name(X: Any) -> Labels | None:
    """Return the name of a lone covariate, be it a series or a column of a frame."""
    names = [column.name for column in columns_of(X) or []]
    if is_a(X, "xarray", "DataArray") and X.ndim == 1:
        names = [X.name]
    return names if len(names) == 1 and names[0] not in (None, "") else None


def _check_unit(where: str, unit: Unit, fitted: Unit) -> None:
    if unit[0] != fitted[0]:
        raise ValueError(f"{where} holds {unit[0]}. Pass {fitted[0]}, as in fit.")
    if fitted[2] is not None and unit[2] != fitted[2]:
        given, seen = ("with", "without") if unit[2] else ("without", "with")
        warn(_ZONES.format(where, f"{given} a zone, but fit saw times {seen} one"), UserWarning)


def _columns(X: Any) -> list[Column]:
    if columns := columns_of(X):
        return columns
    table = np.asarray(X) if _holds_times(X) else real_array("X", X)
    if table.shape[1:] == (0,):
        raise ValueError(f"{no_features('X', table)} Pass shape [n] or [n, n_covariates].")
    if table.ndim > 2:
        raise ValueError(f"X has shape {table.shape}. Pass shape [n] or [n, n_covariates].")
    if table.ndim < 2:
        return [Column(0, table.reshape(-1))]
    return list(map(Column, labels_of(X) or range(table.shape[1]), table.T))


def _time_types() -> tuple[type, ...]:
    period = getattr(sys.modules.get("pandas"), "Period", datetime.date)
    return period, datetime.date, np.datetime64, datetime.timedelta, np.timedelta64


def _holds_times(X: Any) -> bool:
    kind = getattr(getattr(X, "dtype", None), "kind", "O")
    if kind != "O" or is_tensor(X):
        return kind in "mM"
    return any(isinstance(item, _time_types()) for item in np.array(X, dtype=object).flat)


def _numbers(where: str, given: Column, zero: int | None) -> tuple[Array, Unit]:
    """Return a column as numbers, counted from `zero` or else from its earliest time."""
    _, column, zoned = given
    if column.dtype == object and _holds_times(column):
        first: Any = next(item for item in column if isinstance(item, _time_types()))
        if hasattr(first, "ordinal"):
            return _periods(where, column, first.freqstr, zero)
        column, zoned = _as_numpy_times(
            where, column, isinstance(first, datetime.timedelta | np.timedelta64)
        )
    if column.dtype.kind == "m":
        return column.astype(
            "m8[s]" if np.datetime_data(column.dtype)[0] in "YM" else column.dtype
        ) / _DAY, ("durations", 0, False)
    if column.dtype.kind == "M":
        if zero is None:
            zero = int(
                np.fmin.reduce(column.astype("M8[D]"), initial=np.datetime64("9999")).astype(int)
            )
        return (column - np.datetime64(zero, "D")) / _DAY, ("dates", zero, zoned)
    return real_array(where, column), NUMBERS


def _periods(where: str, column: Array, frequency: str, zero: int | None) -> tuple[Array, Unit]:
    for k, item in enumerate(column):
        if getattr(item, "freqstr", None) != frequency:
            raise ValueError(f"{where} at index {k} is {item!r}. Pass periods of one frequency.")
    ordinals = np.array([item.ordinal for item in column])
    zero = int(ordinals.min()) if zero is None else zero
    return ordinals - zero, (f"periods of frequency {frequency}", zero, False)


def _as_numpy_times(where: str, column: Array, durations: bool) -> tuple[Array, bool]:
    """Return Python's times as NumPy's, and whether any had a zone."""
    kinds: Any = (
        (datetime.timedelta, np.timedelta64) if durations else (datetime.date, np.datetime64)
    )
    times, zoned = [], 0
    for k, item in enumerate(column):
        if not isinstance(item, kinds) or item != item:
            raise ValueError(
                f"{where} at index {k} is {item!r}. Remove that sample, or fill in a time."
            )
        if getattr(item, "tzinfo", None) is not None:
            item, zoned = item.astimezone(datetime.UTC).replace(tzinfo=None), zoned + 1
        times.append(item)
    if 0 < zoned < len(times):
        warn(_ZONES.format(where, "with a zone and without"), UserWarning)
    return np.array(times, dtype="m8[us]" if durations else "M8[us]"), zoned > 0


def whitening(covariates: Covariates, shares: Array) -> Array:
    """Return the matrix [p, p] that gives the covariates unit covariance under the shares."""
    values, weights = covariates.values[shares > 0], shares[shares > 0]
    for j in np.flatnonzero(np.ptp(values, axis=0) == 0)[:1]:
        if 1 in values.shape:
            raise ValueError(
                "X holds only one time with any weight, as in one sample. Pass two or more, or "
                "use FisherMean."
            )
        raise ValueError(
            f"Column {covariates.names[j]!r} of X is constant, and so collinear with the "
            "intercept. Drop it."
        )
    size = np.abs(values).max(axis=0)
    centred = (values - weights @ values) / size * np.sqrt(weights)[:, None]
    std = np.linalg.norm(centred, axis=0)
    _, spreads, axes = np.linalg.svd(np.linalg.qr(centred / std, mode="r"))
    noise = _LEAST_SPREAD + 10 * np.abs(axes[-1]) @ (covariates.rounding / std)
    if len(size) > 1 and (len(values) <= len(size) or spreads[-1] < noise):
        involved = [covariates.names[j] for j in np.flatnonzero(np.abs(axes[-1]) > 1e-3)]
        raise ValueError(
            f"The columns {involved} of X are collinear over its {len(values)} samples with any "
            "weight, so their effects cannot be told apart. Drop one of them."
        )
    return axes.T / spreads / (size * std)[:, None]
