"""The groups and windows of pandas, polars and xarray, taken apart into sets and keys.

The sets come in the order in which pandas or xarray yields them. That of polars can change from
run to run, so its sets are sorted by their keys, unless a group_by has maintain_order=True.
The columns that make the groups are left out.
"""

import copy
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._batch.arrays import real_array
from ..._batch.containers import Labels, is_a
from ..._geometry.layout import Array

PANDAS = "pandas.api.typing"
_POSITION = "geomstats_mvn_position"  # A column name that no user's key has.
_EXPONENTIAL = (
    "X weights its samples exponentially, and Gaussians takes no weights within a set. Give ewm a "
    "min_periods above the number d of variables, and use "
    "MultivariateNormals(d).point(X.mean().dropna(), X.cov(bias=True).dropna())."
)
_TAPERED = (
    "X weights its samples by win_type, and Gaussians takes no weights within a set. Leave out "
    "win_type, or build the points from numpy.average(window, axis=0, weights=w) and "
    "numpy.cov(window.T, aweights=w, bias=True) with MultivariateNormals(d).point."
)
_RESAMPLED_GROUPS = (
    "X resamples the groups of a groupby, which pandas cannot hand out one by one. Group by both "
    "at once, as in dataframe.groupby(['id', pandas.Grouper(freq='D')])."
)
_OTHER_GROUPS = (
    "polars iterates over other groups of X than it aggregates, as it can where a selector picks "
    "the keys. Group by the columns' names."
)


class Windows(NamedTuple):
    """What the advice about short windows needs to know."""

    min_periods: int = 0  # pandas gives NaN for a variable with fewer values in a window.
    code: str = "X"  # With which the user can iterate over the windows, as sets.


class Collection(NamedTuple):
    """Sets as they came."""

    sets: Any  # A list of sets, or one 3-D array of them.
    keys: Any = None  # One for each set, as a pandas index or a list, if the sets have any.
    labels: Labels | None = None  # Of the variables, if the collection names them for all its sets.
    windows: Windows | None = None  # If the sets are the windows of a series.


def pandas_groups(groups: Any) -> Collection:
    """Take apart a groupby or a resampler."""
    # These have a class for each type of index, whose spelling varies with the release.
    if "resamplergroupby" in type(groups).__name__.lower():
        raise ValueError(_RESAMPLED_GROUPS)
    resampler = is_a(groups, PANDAS, "Resampler")
    if not resampler:
        groups = _plain_groupby(groups)
    # Without `iter`, `list` asks for the length, on which pandas 2 fails if a key is missing.
    pairs = list(iter(groups))
    keys = [key for key, _ in pairs]
    sets = [group for _, group in pairs]
    key_names = list(groups.size().index.names)
    if sets and sets[0].ndim == 2:
        # These results have just the columns that pandas itself computes on.
        result = groups.count() if resampler else groups.shift(0)
        # A name that several columns bear is refused later.
        sources = [name for name in key_names if list(result.columns).count(name) == 1]
        grouping = _grouping_columns(sources, sets, keys)
        sets = _with_columns(sets, set(result.columns) - set(grouping))
    return Collection(_as_dataframes(sets), _named_index(keys, key_names))


def _plain_groupby(groups: Any) -> Any:
    """Return a copy with the same groups, whose summaries have the keys as their index."""
    plain = copy.copy(groups)
    plain.as_index = True
    # pandas 2 warns when it iterates over the groups of a list of one level.
    if pd.api.types.is_list_like(plain.level) and len(plain.level) == 1:
        (plain.level,) = plain.level
    return plain


def _named_index(keys: list[Any], names: Labels) -> pd.Index:
    index = pd.Index(keys)
    if index.nlevels != len(names):
        return index
    index = index.set_names(names)
    # Grouping by a list of one column gives keys that are tuples of one value.
    return index.get_level_values(0) if index.nlevels == 1 else index


def pandas_windows(windows: Any) -> Collection:
    """Take apart rolling or expanding windows."""
    if is_a(windows, PANDAS, "ExponentialMovingWindow"):
        raise ValueError(_EXPONENTIAL)
    if windows.win_type not in (None, "boxcar"):
        raise ValueError(_TAPERED)
    # method="table" gives the same windows, but pandas can then summarise them only with Numba.
    windows = copy.copy(windows)
    windows.method = "single"
    sets = list(windows)
    # Any summary shows the windows' labels, and the columns that pandas itself computes on.
    # Windows with a win_type have no `count`.
    summary = windows.sum() if windows.win_type else windows.count()
    if sets and sets[0].ndim == 2:
        sets = _with_columns(sets, set(summary.columns) - {windows.on})
        if windows.on is not None and pd.__version__.startswith("2."):
            # pandas 2 then sorts the columns by name, and has no public record of their order.
            order = [name for name in windows._selected_obj if name in sets[0]]
            sets = [each[order] for each in sets]
    keys = summary.index if len(summary) == len(sets) else None
    code = "X" if summary.ndim == 2 else "(w.to_frame() for w in X)"
    return Collection(_as_dataframes(sets), keys, windows=Windows(_min_periods(windows), code))


def _min_periods(windows: Any) -> int:
    """Return the setting or, where that is None, pandas' default: the size of a whole window."""
    if windows.min_periods is not None:
        return int(windows.min_periods)
    return int(getattr(windows.window, "window_size", windows.window))


def _with_columns(dataframes: list[Any], names: set[Any]) -> list[Any]:
    kept = np.flatnonzero([name in names for name in dataframes[0].columns])
    if kept.size == dataframes[0].shape[1]:
        return dataframes
    return [each.take(kept, axis=1) for each in dataframes]


def _as_dataframes(sets: list[Any]) -> list[Any]:
    return [each.to_frame(name=0) if each.ndim == 1 else each for each in sets]


def polars_groups(groups: Any) -> Collection:
    """Take apart a group_by, sorted by its keys, or with maintain_order=True as it comes."""
    steady = copy.copy(groups)
    steady.maintain_order = True  # So that the groups and their keys come in one order.
    pairs = list(steady)
    keys = steady.agg()  # With nothing to aggregate, this is a data frame of the keys alone.
    if len(pairs) != len(keys):
        raise ValueError(_OTHER_GROUPS)
    if not groups.maintain_order:
        pairs = _in_polars_order(pairs, keys)
    return _polars_collection(pairs, by=[keys.columns, groups.by, groups.named_by])


def polars_windows(windows: Any) -> Collection:
    """Take apart the windows of group_by_dynamic or rolling, in the order of their keys."""
    keys = windows.agg()
    time = keys.columns[-1]
    pairs = [(key, window.drop(time)) for key, window in windows]
    if len(pairs) != len(keys):
        raise ValueError(_OTHER_GROUPS)
    groups = _polars_collection(_in_polars_order(pairs, keys), by=[keys.columns, windows.group_by])
    variables = groups.sets[0].columns if groups.sets else []
    return groups._replace(windows=Windows(code=f"(w.select({variables}) for _, w in X)"))


def _in_polars_order(pairs: list[Any], keys: Any) -> list[Any]:
    """Order pairs of a key and a set as polars sorts the data frame of the keys."""
    # Keys are looked up as text, since a NaN does not equal itself and a struct cannot be hashed.
    # Times within one microsecond have the same text, and are matched in their order of coming.
    waiting: dict[str, deque[Any]] = defaultdict(deque)
    for key, group in pairs:
        waiting[repr(key)].append((key, group))
    texts = [repr(key) for key in keys.iter_rows()]
    if set(texts) != set(waiting):
        raise ValueError(_OTHER_GROUPS)
    matched = [waiting[text].popleft() for text in texts]
    order = keys.with_row_index(_POSITION).sort(keys.columns)[_POSITION]
    return [matched[position] for position in order]


def _polars_collection(pairs: list[Any], by: list[Any]) -> Collection:
    """Return the sets without their grouping columns, which `by` names or has in expressions."""
    keys = [tuple(_flattened(key)) for key, _ in pairs]
    sets = [group for _, group in pairs]
    sources = set()
    for each in _flattened(by):
        if isinstance(each, str):
            sources.add(each)
        elif is_a(each, "polars", "Expr"):
            sources.update(each.meta.root_names())
    grouping = _grouping_columns(sources & set(sets[0].columns), sets, keys) if sets else []
    return Collection(
        [each.drop(grouping) for each in sets], [key[0] if len(key) == 1 else key for key in keys]
    )


def xarray_groups(groups: Any) -> Collection:
    """Take apart a groupby or a resampler."""
    pairs = list(groups)
    keys = [key for key, _ in pairs]
    sets = [group for _, group in pairs]
    if sets and is_a(sets[0], "xarray", "Dataset"):
        sources = {grouper.group.name for grouper in groups.groupers} & set(sets[0].data_vars)
        flat = [{name: each[name].to_numpy().ravel() for name in sources} for each in sets]
        grouping = _grouping_columns(sources, flat, keys)
        sets = [each.drop_vars(grouping) for each in sets]
    return Collection(sets, keys)


def _grouping_columns(sources: Iterable[Any], sets: list[Any], keys: list[Any]) -> Labels:
    """Return which of `sources`, the columns that the keys were made from, to leave out.

    Such a column repeats a key, or holds no numbers. So in grouping by t // 10, t stays a variable.
    """
    key_parts = list(zip(*map(_flattened, keys), strict=False))
    grouping = []
    for name in sources:
        columns = [_real_vector(np.asarray(each[name])) for each in sets]
        numeric = all(column is not None for column in columns)
        if not numeric or any(_repeats(columns, part) for part in key_parts):
            grouping.append(name)
    return grouping


def _repeats(columns: list[Any], key_part: tuple[Any, ...]) -> bool:
    """Return whether each set's column holds nothing but this part of the set's key."""
    values = _real_vector(key_part)
    if values is None:
        return False
    repeated = np.repeat(values, [len(column) for column in columns])
    return np.array_equal(np.concatenate(columns), repeated, equal_nan=True)


def _real_vector(values: Any) -> Array | None:
    """Return values as a vector of real numbers, or None if they are not that."""
    try:
        array = real_array("X", values)
    except ValueError:
        return None
    return array if array.ndim == 1 else None


def _flattened(value: Any) -> Iterator[Any]:
    """Yield what nested tuples, lists and dicts hold. A struct of polars comes as a dict."""
    if isinstance(value, dict):
        yield from _flattened(list(value.values()))
    elif isinstance(value, tuple | list):
        for part in value:
            yield from _flattened(part)
    else:
        yield value
