"""Reading the covariates of a regression: numbers, dates, periods and durations."""

import datetime
import sys
from typing import Any, NamedTuple

import numpy as np

from ..._autodiff.backends import to_numpy
from ..._batch.arrays import is_tensor, real_array, rounding_of
from ..._geometry.layout import Array

# What a column holds, and the day or the period that counts as zero.
Unit = tuple[str, int]
NUMBERS: Unit = ("numbers", 0)
_DAY = np.timedelta64(1, "D")
# Standardised covariates are collinear if some unit combination of them is this small.
_LEAST_SPREAD = 1e-7


class Covariates(NamedTuple):
    """Covariates as numbers."""

    values: Array  # [n, p]
    units: list[Unit]
    names: list[Any]
    rounding: Array  # [p], the relative spacing of the numbers as they were stored


def read_covariates(X: Any, units: list[Unit] | None = None) -> Covariates:
    """Read a column [n] or a table [n, p], in the `units` of an earlier one if given."""
    names, columns = _columns(to_numpy(X))
    if units is not None and len(columns) != len(units):
        raise ValueError(
            f"X has {len(columns)} covariates, but the model has {len(units)}. "
            f"Pass shape [n, {len(units)}]."
        )
    values, found, rounding = [], [], []
    for j, (name, column) in enumerate(zip(names, columns, strict=True)):
        where = "X" if len(columns) == 1 else f"Column {name!r} of X"
        numbers, unit = _numbers(where, column, units[j][1] if units else None)
        if units and unit[0] != units[j][0] and numbers.size:
            raise ValueError(f"{where} holds {unit[0]}. Pass {units[j][0]}, as in fit.")
        for k in np.flatnonzero(~np.isfinite(numbers))[:1]:
            raise ValueError(
                f"{where} at index {k} is {numbers[k]}. Remove that sample, or fill in the value."
            )
        values.append(numbers.astype(float))
        found.append(unit)
        rounding.append(rounding_of(numbers))
    return Covariates(np.column_stack(values), found, names, np.array(rounding))


def _columns(X: Any) -> tuple[list[Any], list[Array]]:
    if hasattr(X, "columns") and len(X.columns):
        names = list(X.columns)
        return names, [
            np.asarray(X.iloc[:, j] if hasattr(X, "iloc") else X[name])
            for j, name in enumerate(names)
        ]
    table = np.asarray(X) if _holds_times(X) else real_array("X", X)
    if table.ndim > 2 or table.shape[1:] == (0,):
        raise ValueError(f"X has shape {table.shape}. Pass shape [n] or [n, n_covariates].")
    columns = list(table.T) if table.ndim == 2 else [table.reshape(-1)]
    return list(range(len(columns))), columns


def _time_types() -> tuple[type, ...]:
    period = getattr(sys.modules.get("pandas"), "Period", datetime.date)
    return period, datetime.date, np.datetime64, datetime.timedelta, np.timedelta64


def _holds_times(X: Any) -> bool:
    kind = getattr(getattr(X, "dtype", None), "kind", "O")
    if kind != "O" or is_tensor(X):
        return kind in "mM"
    return any(isinstance(item, _time_types()) for item in np.array(X, dtype=object).flat)


def _numbers(where: str, column: Array, zero: int | None) -> tuple[Array, Unit]:
    """Return a column as numbers, counted from `zero` or else from its earliest time."""
    if column.dtype == object and _holds_times(column):
        first: Any = next(item for item in column if isinstance(item, _time_types()))
        if hasattr(first, "ordinal"):
            return _periods(where, column, first.freqstr, zero)
        column = _as_numpy_times(
            where, column, isinstance(first, datetime.timedelta | np.timedelta64)
        )
    if column.dtype.kind == "m":
        return column.astype(
            "m8[s]" if np.datetime_data(column.dtype)[0] in "YM" else column.dtype
        ) / _DAY, ("durations", 0)
    if column.dtype.kind == "M":
        if zero is None:
            zero = int(
                np.fmin.reduce(column.astype("M8[D]"), initial=np.datetime64("9999")).astype(int)
            )
        return (column - np.datetime64(zero, "D")) / _DAY, ("dates", zero)
    return real_array(where, column), NUMBERS


def _periods(where: str, column: Array, frequency: str, zero: int | None) -> tuple[Array, Unit]:
    for k, item in enumerate(column):
        if getattr(item, "freqstr", None) != frequency:
            raise ValueError(f"{where} at index {k} is {item!r}. Pass periods of one frequency.")
    ordinals = np.array([item.ordinal for item in column])
    zero = int(ordinals.min()) if zero is None else zero
    return ordinals - zero, (f"periods of frequency {frequency}", zero)


def _as_numpy_times(where: str, column: Array, durations: bool) -> Array:
    kinds: Any = (
        (datetime.timedelta, np.timedelta64) if durations else (datetime.date, np.datetime64)
    )
    times = []
    for k, item in enumerate(column):
        if not isinstance(item, kinds) or item != item:
            raise ValueError(
                f"{where} at index {k} is {item!r}. Remove that sample, or fill in a time."
            )
        if getattr(item, "tzinfo", None) is not None:
            item = item.astimezone(datetime.UTC).replace(tzinfo=None)
        times.append(item)
    return np.array(times, dtype="m8[us]" if durations else "M8[us]")


def whitening(covariates: Covariates, shares: Array) -> Array:
    """Return the matrix [p, p] that gives the covariates unit covariance under the shares."""
    values, weights = covariates.values[shares > 0], shares[shares > 0]
    for j in np.flatnonzero(np.ptp(values, axis=0) == 0)[:1]:
        if values.shape[1] == 1:
            raise ValueError(
                "X holds only one time with any weight. Pass two or more, or use FisherMean."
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
