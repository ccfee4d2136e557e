"""Reading sets of samples: arrays, lists and data frames."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._autodiff.backends import to_numpy
from .._batch.arrays import real_array
from .._geometry.layout import Array

_CHUNK_VALUES = 2_000_000


def read_sets(X: Any, columns: list[Any] | None) -> tuple[Any, list[Any] | None]:
    """Return a 3-D array or a list of 2-D ones, and the column names in their order.

    Data frames are put in the order of `columns`, or else of the first among them.
    """
    X = to_numpy(X)
    if isinstance(X, np.ndarray) and X.ndim == 3:
        sets: Any = real_array("X", X)
    elif (
        hasattr(X, "columns")
        or (isinstance(X, np.ndarray) and X.dtype != object)
        or not hasattr(X, "__iter__")
    ):
        raise ValueError(
            f"X has shape {np.shape(X)}. Pass a 3-D array (set, sample, variable) or a list of "
            "2-D sets; for one set, pass [X]."
        )
    else:
        sets = []
        for k, item in enumerate(X):
            if hasattr(item, "columns"):
                columns = list(item.columns) if columns is None else columns
                item = _frame_values(k, item, columns)
            sets.append(real_array(f"Set {k} of X", to_numpy(item)))
    for k, samples in enumerate(sets if isinstance(sets, list) else sets[:1]):
        if samples.ndim != 2 or samples.size == 0:
            raise ValueError(
                f"Set {k} of X has shape {samples.shape}. Pass at least one sample of at least "
                "one variable, in shape (sample, variable); for one variable, use x[:, None]."
            )
    return sets, columns


def _frame_values(k: int, frame: Any, columns: list[Any]) -> Array:
    names = list(frame.columns)
    if len(set(names)) < len(names):
        raise ValueError(f"Set {k} of X repeats a column name among {names}. Rename the columns.")
    if set(names) != set(columns):
        missing, extra = (
            [c for c in columns if c not in names],
            [c for c in names if c not in columns],
        )
        raise ValueError(
            f"Set {k} of X lacks the columns {missing} and has the extra columns {extra}. "
            f"Give every set the columns {columns}."
        )
    values = []
    for name in columns:
        column = frame[name]
        if getattr(column.dtype, "kind", "") == "O" and hasattr(column, "isna"):
            column = column.astype(object).where(~column.isna(), np.nan)
        values.append(real_array(f"Column {name!r} in set {k} of X", column))
    return np.column_stack(values)


def check_width(sets: Any, d: int) -> None:
    """Raise unless every set has d variables."""
    for k, samples in enumerate(sets if isinstance(sets, list) else sets[:1]):
        if samples.shape[1] != d:
            raise ValueError(
                f"Set {k} of X has {samples.shape[1]} variables, not {d}. Give every set the same "
                "variables, in shape (sample, variable)."
            )


def stacks(sets: Any) -> Iterator[tuple[Array, Array]]:
    """Yield the indices and the 3-D array of alike sets, in chunks of bounded size."""
    groups: dict[Any, Any] = defaultdict(list)
    if isinstance(sets, list):
        for k, samples in enumerate(sets):
            groups[samples.shape, samples.dtype].append(k)
    elif len(sets):
        groups[None] = range(len(sets))
    for members in groups.values():
        count = max(1, _CHUNK_VALUES // sets[members[0]].size)
        for first in range(0, len(members), count):
            index = np.array(members[first : first + count])
            yield (
                index,
                np.stack([sets[k] for k in index]) if isinstance(sets, list) else sets[index],
            )
