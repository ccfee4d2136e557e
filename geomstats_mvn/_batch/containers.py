"""The containers that label their axes, and the checks that two lists of labels agree.

docs/input.md lists the containers. Data frames and series of any library are read through Narwhals.
"""

import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._errors import warn

Labels = list[Any]
# The commonest arguments, which are ruled out before the slower question to Narwhals.
_UNLABELLED = (np.ndarray, np.generic, list, tuple, float, int, str, type(None))
# A message shows at most this many characters of a list of labels.
_MAX_SHOWN = 300


class Column(NamedTuple):
    """One column of a data frame, or a series."""

    name: Any
    values: np.ndarray
    zoned: bool = False  # Whether it held times with a zone, which are now in UTC.


def is_a(value: Any, module: str, *names: str) -> bool:
    """Return whether a value is of one of some classes of a library, without importing that.

    A class that this release of the library lacks has no instances.
    """
    library = sys.modules.get(module)
    if library is None:
        return False
    classes = [getattr(library, name, ()) for name in names]
    return isinstance(value, tuple(classes))


def _as_narwhals(value: Any) -> Any:
    """Return a data frame or a series as one of Narwhals, and None for anything else."""
    if isinstance(value, _UNLABELLED) or is_a(value, "torch", "Tensor"):
        return None
    if is_a(value, "xarray", "DataArray", "Dataset"):
        return None
    wrapped = nw.from_native(_readable(value), pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        return wrapped.collect()
    if isinstance(wrapped, nw.DataFrame | nw.Series):
        return wrapped
    if not hasattr(value, "columns"):
        return None
    warn(
        f"A {type(value).__name__} is not among the known containers, so its columns are taken "
        "one by one. Convert it to a data frame of pandas, polars or pyarrow.",
        UserWarning,
    )
    columns = {name: np.asarray(value[name]) for name in value.columns}
    return nw.from_dict(columns, backend="pandas")


def _readable(value: Any) -> Any:
    """Replace what Narwhals would refuse or pass over by its nearest kin."""
    if is_a(value, "pandas", "DataFrame") and not value.columns.is_unique:
        return value.set_axis(range(value.shape[1]), axis=1)
    if is_a(value, "pandas", "Index") and value.nlevels == 1:
        return value.to_series()
    if is_a(value, "pyarrow", "RecordBatch"):
        return sys.modules["pyarrow"].table(value)
    if is_a(value, "pyarrow", "Array"):
        return sys.modules["pyarrow"].chunked_array([value])
    return value


def is_dataframe(value: Any) -> bool:
    """Return whether a value is a data frame."""
    return isinstance(_as_narwhals(value), nw.DataFrame)


def columns_of(value: Any) -> list[Column] | None:
    """Return the columns of a data frame, a series as one column, or None for anything else."""
    wrapped = _as_narwhals(value)
    if wrapped is None:
        return None
    if isinstance(wrapped, nw.Series):
        return [_read_column(wrapped.name, wrapped)]
    # pandas' own names, since repeated ones were replaced by numbers for Narwhals.
    names = value.columns if is_a(value, "pandas", "DataFrame") else wrapped.columns
    return list(map(_read_column, names, wrapped.iter_columns()))


def _read_column(name: Any, series: Any) -> Column:
    zoned = getattr(series.dtype, "time_zone", None) is not None
    return Column(name, series.to_numpy(), zoned)


def labels_of(value: Any, axis: int = -1) -> Labels | None:
    """Return the labels along a negative axis, or None. A list has those of its first item."""
    while isinstance(value, list | tuple) and value:
        value = value[0]
    if is_series_of_arrays(value):
        # Its index labels the items, and so comes before all of their own axes.
        first = value.iloc[0]
        return list(value.index) if -axis == _ndim(first) + 1 else labels_of(first, axis)
    if is_a(value, "xarray", "DataArray"):
        index = value.indexes.get(value.dims[axis]) if value.ndim >= -axis else None
        return None if index is None else list(index)
    if is_a(value, "pandas", "Series", "DataFrame"):
        return list(value.axes[axis]) if value.ndim >= -axis else None
    if axis != -1:
        return None  # Other data frames label only their columns.
    wrapped = _as_narwhals(value)
    return list(wrapped.columns) if isinstance(wrapped, nw.DataFrame) else None


def is_series_of_arrays(value: Any) -> bool:
    """Return whether a value is a pandas series that holds vectors or matrices, not numbers."""
    return is_a(value, "pandas", "Series") and len(value) > 0 and _ndim(value.iloc[0]) > 0


def _ndim(value: Any) -> int:
    """Return the number of axes without making an array, which a ragged list would refuse."""
    if isinstance(value, list | tuple):
        return 1 + (_ndim(value[0]) if value else 0)
    return len(getattr(value, "shape", ()))


def are_equal(labels: Labels, others: Labels) -> bool:
    """Return whether two lists of labels agree, where a missing label equals another."""
    import pandas as pd  # Only here, since it takes long to import.

    return bool(pd.Index(labels).equals(pd.Index(others)))


def check_aligned(labelled: Iterable[tuple[str, Labels | None]]) -> None:
    """Raise if two arguments, each given as (name, labels), share some labels and yet differ."""
    first_with: dict[tuple[Any, ...], str] = {}
    for name, labels in labelled:
        if labels is None or tuple(labels) in first_with:
            continue
        for earlier, other in first_with.items():
            if not set(earlier).isdisjoint(labels):
                raise ValueError(
                    f"{describe_unlike_labels(name, labels, other, earlier)} Put them in one "
                    "order, as with .reindex, .select or .sel."
                )
        first_with[tuple(labels)] = name


def check_same(name: str, labels: Labels | None, other: str, expected: Labels | None) -> None:
    """Do as `check_aligned` for two axes, and warn if they have no label in common."""
    check_aligned([(other, expected), (name, labels)])
    if labels is not None and expected is not None and labels != expected:
        warn_of_positions(name, labels, other, expected)


def warn_of_positions(name: str, labels: Labels, other: str, expected: Labels) -> None:
    """Warn that two axes with unlike labels are matched by position."""
    warn(
        f"{describe_unlike_labels(name, labels, other, expected)} They are matched by position. "
        "If that is right, give them the same labels.",
        UserWarning,
    )


def describe_unlike_labels(
    name: str, labels: Iterable[Any], other: str, expected: Iterable[Any]
) -> str:
    """Return the sentence that shows two lists of labels."""
    return (
        f"The labels of {name} are {_brief(labels)}, but those of {other} are {_brief(expected)}."
    )


def _brief(labels: Iterable[Any]) -> str:
    text = str(list(labels))
    half = _MAX_SHOWN // 2
    return text if len(text) <= _MAX_SHOWN else f"{text[:half]} ... {text[-half:]}"
