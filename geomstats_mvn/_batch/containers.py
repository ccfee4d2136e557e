"""The containers that name their axes, and the rule for names that are matched by position.

docs/input.md lists them. Data frames and series of any library come through Narwhals.
"""

import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._errors import warn

Labels = list[Any]
_BARE = (np.ndarray, np.generic, list, tuple, float, int, str, type(None))


class Column(NamedTuple):
    """One column of a data frame, or a series."""

    name: Any
    values: np.ndarray
    zoned: bool = False  # Whether it held times with a zone, which are now in UTC.


def is_a(value: Any, module: str, *names: str) -> bool:
    """Return whether a value is of some classes of a library, without importing that."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, n) for n in names))


def _native(value: Any) -> Any:
    """Return a Narwhals frame or series, whose columns may be renumbered, or else None."""
    if isinstance(value, _BARE) or is_a(value, "torch", "Tensor"):
        return None
    if is_a(value, "xarray", "DataArray", "Dataset"):
        return None
    if is_a(value, "pandas", "DataFrame") and not value.columns.is_unique:
        value = value.set_axis(range(value.shape[1]), axis=1)
    elif is_a(value, "pandas", "Index") and value.nlevels == 1:
        value = value.to_series()
    elif is_a(value, "pyarrow", "RecordBatch"):
        value = sys.modules["pyarrow"].table(value)
    elif is_a(value, "pyarrow", "Array"):
        value = sys.modules["pyarrow"].chunked_array([value])
    found = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(found, nw.DataFrame | nw.LazyFrame | nw.Series):
        return found.collect() if isinstance(found, nw.LazyFrame) else found
    if not hasattr(value, "columns"):
        return None
    warn(
        f"A {type(value).__name__} is not among the known containers, so its columns are taken "
        "one by one. Convert it to a data frame of pandas, polars or pyarrow.",
        UserWarning,
    )
    columns = {name: np.asarray(value[name]) for name in value.columns}
    return nw.from_dict(columns, backend="pandas")


def is_frame(value: Any) -> bool:
    """Return whether a value is a data frame."""
    return isinstance(_native(value), nw.DataFrame)


def columns_of(value: Any) -> list[Column] | None:
    """Return the columns of a data frame, a series as one column, or None for anything else."""
    if (found := _native(value)) is None:
        return None
    if isinstance(found, nw.Series):
        return [_column(found.name, found)]
    return list(map(_column, _names(value, found), found.iter_columns()))


def _names(value: Any, frame: Any) -> Labels:
    return list(value.columns if is_a(value, "pandas", "DataFrame") else frame.columns)


def _column(name: Any, series: Any) -> Column:
    return Column(name, series.to_numpy(), getattr(series.dtype, "time_zone", None) is not None)


def labels_of(value: Any, axis: int = -1) -> Labels | None:
    """Return the labels along an axis counted from the last, or those of a list's first item."""
    while isinstance(value, list | tuple) and value:
        value = value[0]
    if is_a(value, "xarray", "DataArray"):
        index = value.indexes.get(value.dims[axis]) if value.ndim >= -axis else None
        return None if index is None else list(index)
    if is_a(value, "pandas", "Series", "DataFrame"):
        return list(value.axes[axis]) if value.ndim >= -axis else None
    found = _native(value) if axis == -1 else None
    return list(found.columns) if isinstance(found, nw.DataFrame) else None


def check_aligned(labelled: Iterable[tuple[str, Labels | None]]) -> None:
    """Raise if named axes have labels in common, but not in the same places."""
    seen: dict[tuple[Any, ...], str] = {}
    for name, labels in labelled:
        if labels is None or tuple(labels) in seen:
            continue
        for earlier, other in seen.items():
            if not set(earlier).isdisjoint(labels):
                raise ValueError(
                    f"{unlike(name, labels, other, earlier)} Put them in one order, as with "
                    ".reindex, .select or .sel."
                )
        seen[tuple(labels)] = name


def check_same(name: str, labels: Labels | None, other: str, expected: Labels | None) -> None:
    """Do as `check_aligned` for two axes, and warn if they have no label in common."""
    check_aligned([(other, expected), (name, labels)])
    if labels is not None and expected is not None and labels != expected:
        warn_of_positions(name, labels, other, expected)


def warn_of_positions(name: str, labels: Labels, other: str, expected: Labels) -> None:
    """Warn that two axes with unlike labels are matched by position."""
    warn(
        f"{unlike(name, labels, other, expected)} They are matched by position. If that is "
        "right, give them the same labels.",
        UserWarning,
    )


def unlike(name: str, labels: Iterable[Any], other: str, expected: Iterable[Any]) -> str:
    """Return the sentence that shows two lists of labels."""
    return (
        f"The labels of {name} are {_brief(labels)}, but those of {other} are {_brief(expected)}."
    )


def _brief(labels: Iterable[Any]) -> str:
    text = str(list(labels))
    return text if len(text) <= 300 else f"{text[:150]} ... {text[-150:]}"
