"""Reading the covariates of a regression from any container, column by column."""

from typing import Any, NamedTuple

import numpy as np

from ..._autodiff.backends import to_numpy
from ..._batch.arrays import real_array, rounding_of
from ..._batch.containers import Column, Labels, columns_of, is_a, labels_of
from ..._geometry.layout import Array
from .._base import no_features_message
from .times import Unit, check_unit, column_as_numbers, holds_times


class Covariates(NamedTuple):
    """Covariates as numbers."""

    values: Array  # [n, p]
    units: list[Unit]
    names: list[Any]
    rounding: Array  # [p], the relative spacing of the numbers as they were stored


def read_covariates(X: Any, fitted_units: list[Unit] | None = None) -> Covariates:
    """Read one covariate [n] or several [n, p], in the units of an earlier fit if given."""
    columns = _covariate_columns(to_numpy(X))
    if fitted_units is not None and len(columns) != len(fitted_units):
        raise ValueError(
            f"X has {len(columns)} covariates, but the model has {len(fitted_units)}. "
            f"Reshape your data to [n, {len(fitted_units)}]."
        )
    values, units, rounding = [], [], []
    for j, column in enumerate(columns):
        where = "X" if len(columns) == 1 else f"Column {column.name!r} of X"
        if fitted_units is None:
            numbers, unit = column_as_numbers(where, column, zero=None)
        else:
            numbers, unit = column_as_numbers(where, column, fitted_units[j].zero)
            if numbers.size:  # An empty list has no kind.
                check_unit(where, unit, fitted_units[j])
        _check_no_gaps(where, numbers)
        values.append(numbers.astype(float))
        units.append(unit)
        rounding.append(rounding_of(numbers))
    names = [column.name for column in columns]
    return Covariates(np.column_stack(values), units, names, np.array(rounding))


def lone_name(X: Any) -> Labels | None:
    """Return [name] if X is one named covariate: a series, or a dataframe of one column."""
    if is_a(X, "xarray", "DataArray") and X.ndim == 1:
        names = [X.name]
    else:
        names = [column.name for column in columns_of(X) or []]
    return names if len(names) == 1 and names[0] not in (None, "") else None


def _covariate_columns(X: Any) -> list[Column]:
    columns = columns_of(X)
    if columns:  # Those of a dataframe keep their own types.
        return columns
    array = np.asarray(X) if holds_times(X) else real_array("X", X)
    if array.ndim < 2:
        return [Column(0, array.reshape(-1))]
    if array.ndim > 2:
        raise ValueError(f"X has shape {array.shape}. Pass shape [n] or [n, n_covariates].")
    if array.shape[1] == 0:
        raise ValueError(f"{no_features_message('X', array)} Pass shape [n] or [n, n_covariates].")
    names = labels_of(X) or range(array.shape[1])
    return [Column(name, values) for name, values in zip(names, array.T, strict=True)]


def _check_no_gaps(where: str, numbers: Array) -> None:
    finite = np.isfinite(numbers)
    if not finite.all():
        first = finite.argmin()
        value = "NaN" if np.isnan(numbers[first]) else numbers[first]
        raise ValueError(
            f"{where} at index {first} is {value}. Remove that sample, or fill in the value."
        )
