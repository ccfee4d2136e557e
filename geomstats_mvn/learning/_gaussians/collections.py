"""The collections of sets that `Gaussians` knows, each taken apart into sets, keys and names.

docs/input.md lists them.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._autodiff.backends import to_numpy
from ..._batch.arrays import real_array
from ..._batch.containers import Labels, is_a, is_frame, labels_of
from ..._errors import warn
from ..._geometry.layout import Array

_PANDAS, _POLARS = "pandas.api.typing", "polars.dataframe.group_by"
_SPECTRA = "mne.time_frequency.spectrum"
_EXPONENTIAL = (
    "X weights its samples exponentially, and Gaussians takes no weights within a set. Use "
    "MultivariateNormals(d).point(X.mean()[d:], X.cov(bias=True).to_numpy().reshape(-1, d, d)[d:])."
)
_TAPERED = (
    "X weights its samples by win_type, and Gaussians takes no weights within a set. Leave out "
    "win_type, or build the points from numpy.average(window, axis=0, weights=w) and "
    "numpy.cov(window.T, aweights=w, bias=True) with MultivariateNormals(d).point."
)
_RESAMPLED_GROUPS = (
    "X resamples the groups of a groupby, which pandas cannot hand out one by one. Group by both "
    "at once, as in frame.groupby(['id', pandas.Grouper(freq='D')])."
)


class Collection(NamedTuple):
    """Sets as they came."""

    items: Any  # A list of sets, or one array of them.
    keys: Any = None  # One for each set, as a pandas index or a list.
    names: Labels | None = None  # Of the variables, if they are the same for all the sets.


class Samples(NamedTuple):
    """One set."""

    values: Array  # [sample, variable]
    names: Labels | None = None
    framed: bool = False  # Whether it was a data frame.


def take_apart(X: Any, channels_first: bool) -> Collection:
    """Return the sets of a collection, or refuse one whose meaning would be lost."""
    if _is_epochs(X):
        return Collection(list(X), None, _channel_names(X, channels_first))
    if is_a(X, "xarray.core.groupby", "GroupBy"):
        return _keyed(X)
    if is_a(X, _POLARS, "GroupBy", "DynamicGroupBy", "RollingGroupBy"):
        return _polars_groups(X)
    if is_a(X, _PANDAS, "DataFrameGroupBy", "SeriesGroupBy", "Resampler"):
        return _pandas_groups(X)
    if is_a(X, _PANDAS, "Rolling", "Expanding", "Window", "ExponentialMovingWindow"):
        return _pandas_windows(X)
    if isinstance(X, Mapping):
        if is_a(X, "xarray", "Dataset"):
            warn(
                "X is an xarray Dataset, so each of its data variables is read as one set. If "
                "they are the variables of the sets, pass "
                "X.to_dataarray().transpose(..., 'variable').",
                UserWarning,
            )
        return _keyed(X.items())
    if getattr(X, "ndim", 0) == 3:
        return Collection(real_array("X", X), labels_of(X, -3), labels_of(X, -1 - channels_first))
    if (
        is_frame(X)
        or not hasattr(X, "__iter__")
        or (isinstance(X, np.ndarray) and X.dtype != object)
    ):
        found = f"has shape {X.shape}" if hasattr(X, "shape") else f"is a {type(X).__name__}"
        raise ValueError(
            f"X {found}. Pass a 3-D array (set, sample, variable), a list of 2-D sets, or a "
            "groupby of pandas, xarray or an eager polars frame; for one set, pass [X]."
        )
    if not (items := list(X)) and isinstance(X, Iterator):
        raise ValueError("X is an iterator with no sets left. Keep the sets in a list.")
    return Collection(items, X.index if is_a(X, "pandas", "Series") else None)


def _keyed(pairs: Iterable[tuple[Any, Any]]) -> Collection:
    pairs = list(pairs)
    return Collection([item for _, item in pairs], [key for key, _ in pairs])


def _is_epochs(value: Any) -> bool:
    return is_a(value, "mne.epochs", "BaseEpochs") or is_a(value, _SPECTRA, "EpochsSpectrum")


def _channel_names(epochs: Any, channels_first: bool) -> Labels | None:
    if channels_first:
        return list(epochs.ch_names)
    warn(
        "X holds MNE data, whose times or frequencies are read as the variables. For Gaussians "
        "of the channels, set channels_first=True.",
        UserWarning,
    )
    return None


def _pandas_groups(groups: Any) -> Collection:
    """Take apart a groupby or a resampler, without the columns that it groups by."""
    if is_a(
        groups,
        _PANDAS,
        "DatetimeIndexResamplerGroupby",
        "PeriodIndexResamplerGroupby",
        "TimedeltaIndexResamplerGroupby",
    ):
        raise ValueError(_RESAMPLED_GROUPS)
    frames, keys, _ = _keyed(groups)
    sizes = groups.size()
    levels = list(sizes.index.names if sizes.ndim == 1 else sizes.columns[:-1])
    if frames and frames[0].ndim == 2:
        # The columns that pandas itself would compute on, less any key selected among them.
        resampled = is_a(groups, _PANDAS, "Resampler")
        by = [] if resampled else groups.keys if isinstance(groups.keys, list) else [groups.keys]
        named = {
            each.key if isinstance(each, pd.Grouper) else each
            for each in by
            if isinstance(each, Hashable)
        }
        names = set(groups.count() if resampled else groups.shift(0)) - (named & set(levels))
        frames = _with_columns(frames, names)
    index = pd.Index(keys)
    if index.nlevels == len(levels):
        index = index.set_names(levels)
        index = index.get_level_values(0) if index.nlevels == 1 else index
    return Collection(_as_frames(frames), index)


def _pandas_windows(windows: Any) -> Collection:
    if is_a(windows, _PANDAS, "ExponentialMovingWindow"):
        raise ValueError(_EXPONENTIAL)
    if windows.win_type not in (None, "boxcar"):
        raise ValueError(_TAPERED)
    frames = list(windows)
    summary = windows.sum() if windows.win_type else windows.count()
    if frames and frames[0].ndim == 2:
        frames = _with_columns(frames, set(summary) - {windows.on})
        if windows.on is not None and pd.__version__.startswith("2."):
            # It sorts the columns by name, and has no public record of their order.
            order = [name for name in windows._selected_obj if name in frames[0]]
            frames = [each[order] for each in frames]
    return Collection(_as_frames(frames), summary.index if len(summary) == len(frames) else None)


def _with_columns(frames: list[Any], names: set[Any]) -> list[Any]:
    kept = np.flatnonzero([name in names for name in frames[0].columns])
    return (
        frames if kept.size == frames[0].shape[1] else [each.take(kept, axis=1) for each in frames]
    )


def _as_frames(pieces: list[Any]) -> list[Any]:
    return [each.to_frame(0) if each.ndim == 1 else each for each in pieces]


def _polars_groups(groups: Any) -> Collection:
    """Take apart a group_by or windows of time, without the columns that make them."""
    pairs, by = list(groups), groups.agg().columns
    timed = not is_a(groups, _POLARS, "GroupBy")
    if timed or not groups.maintain_order:  # Then polars promises no order among the groups.
        pairs.sort(key=lambda pair: [(part is None, part) for part in pair[0]])
    frames, keys, _ = _keyed(pairs)
    # A key that is an expression can bear the name of a column that it only depends on.
    dropped = [
        name
        for k, name in enumerate(by)
        if (timed and name == by[-1])
        or all(name in frame and frame[name].eq_missing(key[k]).all() for key, frame in pairs)
    ]
    return Collection(
        [each.drop(dropped) for each in frames], [key[0] if len(key) == 1 else key for key in keys]
    )


def read_set(k: int, item: Any, channels_first: bool) -> Samples:
    """Read item k of a collection."""
    where = f"Set {k} of X"
    if isinstance(item, tuple) and len(item) == 2 and _is_set(item[1]):
        raise ValueError(
            f"{where} is a pair of a key and a set. Pass [each for _, each in X], with any key "
            "columns dropped. A groupby or a dict can also go in whole, in place of its items."
        )
    if _is_epochs(item):
        if len(epochs := list(item)) != 1:
            raise ValueError(
                f"{where} holds {len(epochs)} epochs. For one Gaussian from each, join them first "
                "with mne.concatenate_epochs."
            )
        item, names = epochs[0], _channel_names(item, channels_first)
    elif is_a(item, "mne.io", "BaseRaw") or is_a(item, "mne.evoked", "Evoked"):
        item, names = item.get_data(), _channel_names(item, channels_first)
    elif is_a(item, _SPECTRA, "Spectrum"):
        item, names = item.get_data("all", exclude=()), _channel_names(item, channels_first)
    elif is_a(item, "xarray", "Dataset"):
        return read_set(k, item.to_dataarray().stack(_sample=item.dims).T.to_pandas(), False)
    elif is_frame(item) and not channels_first:
        return Samples(real_array(f"set {k} of X", item), labels_of(item), True)
    else:
        names = labels_of(item, -1 - channels_first)
    samples = real_array(where, to_numpy(item))
    if samples.ndim != 2:
        raise ValueError(
            f"{where} has shape {samples.shape}. Pass each set in shape (sample, variable); for "
            "one variable, use x[:, None]."
        )
    return Samples(
        samples.T if channels_first else samples, names, is_a(item, "pandas", "DataFrame")
    )


def _is_set(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 2 or is_frame(value) or is_a(value, "xarray", "Dataset")
