"""The collections of sets that `Gaussians` knows, each taken apart into sets, keys and labels.

docs/input.md lists them.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._batch.arrays import real_array
from ..._batch.containers import is_a, is_dataframe, labels_of
from ..._errors import warn
from .groups import (
    PANDAS,
    Collection,
    pandas_groups,
    pandas_windows,
    polars_groups,
    polars_windows,
    xarray_groups,
)
from .samples import channel_labels, is_epochs, variable_labels

_POLARS = "polars.dataframe.group_by"


def take_apart(X: Any, *, channels_first: bool) -> Collection:
    """Return the sets of a collection, or refuse one whose meaning would be lost."""
    if is_epochs(X):
        return Collection(list(X), labels=channel_labels(X, channels_first))
    if is_a(X, "xarray.core.groupby", "GroupBy"):
        return xarray_groups(X)
    if is_a(X, _POLARS, "GroupBy"):
        return polars_groups(X)
    if is_a(X, _POLARS, "DynamicGroupBy", "RollingGroupBy"):
        return polars_windows(X)
    if is_a(X, PANDAS, "DataFrameGroupBy", "SeriesGroupBy", "Resampler"):
        return pandas_groups(X)
    if is_a(X, PANDAS, "Rolling", "Expanding", "Window", "ExponentialMovingWindow"):
        return pandas_windows(X)
    if isinstance(X, Mapping):
        return _mapping(X)
    if getattr(X, "ndim", 0) == 3:
        keys = labels_of(X, axis=-3)
        return Collection(real_array("X", X), keys, variable_labels(X, channels_first))
    return _iterable(X)


def _mapping(X: Mapping[Any, Any]) -> Collection:
    if is_a(X, "xarray", "Dataset"):
        warn(
            "X is an xarray Dataset, so each of its data variables is read as one set. If "
            "they are the variables of the sets, pass "
            "X.to_dataarray().transpose(..., 'variable').",
            UserWarning,
        )
    return Collection(list(X.values()), list(X.keys()))


def _iterable(X: Any) -> Collection:
    array_of_numbers = isinstance(X, np.ndarray) and X.dtype != object
    if is_dataframe(X) or array_of_numbers or not hasattr(X, "__iter__"):
        found = f"has shape {X.shape}" if hasattr(X, "shape") else f"is a {type(X).__name__}"
        raise ValueError(
            f"X {found}. Pass a 3-D array (set, sample, variable), a list of 2-D sets, or a "
            "groupby of pandas, xarray or an eager polars data frame; for one set, pass [X]."
        )
    sets = list(X)
    if not sets and isinstance(X, Iterator):
        raise ValueError("X is an iterator with no sets left. Keep the sets in a list.")
    return Collection(sets, X.index if is_a(X, "pandas", "Series") else None)
