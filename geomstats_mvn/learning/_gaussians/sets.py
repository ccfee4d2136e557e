"""Reading sets of samples: arrays, lists, dictionaries, and pandas' frames, groups and windows."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._autodiff.backends import to_numpy
from ..._batch.arrays import real_array
from ..._geometry.layout import Array

_CHUNK_VALUES = 2_000_000


class Sets:
    """Sets of samples, each in shape (sample, variable), with the names of the variables.

    Data frames are put in the order of `columns`, or else of the first among them.
    """

    def __init__(self, X: Any, columns: list[Any] | None, channels_first: bool) -> None:
        self.columns, self.channels_first = columns, channels_first
        X = to_numpy(X)
        if getattr(X, "ndim", 0) == 3:
            array = real_array("X", X)
            self._sets: Any = array.mT if channels_first else array
            self.shapes = np.tile(self._sets.shape[1:], (len(array), 1))
        else:
            self._sets = [self._read(k, item) for k, item in enumerate(_items(X))]
            self.shapes = np.array([each.shape for each in self._sets], int).reshape(-1, 2)
            if isinstance(X, Iterator) and not self._sets:
                raise ValueError("X is an iterator with no sets left. Keep the sets in a list.")
        for k in np.flatnonzero(self.shapes.min(axis=1) == 0)[:1]:
            remedy = self.window_advice(k) or "Pass at least one sample of at least one variable."
            raise ValueError(f"Set {k} of X has shape {self._sets[k].shape}. {remedy}")

    def __len__(self) -> int:
        return len(self._sets)

    def _read(self, k: int, item: Any) -> Array:
        if hasattr(item, "columns") and self.channels_first:
            item = item.transpose()
        if hasattr(item, "columns"):
            self.columns = list(item.columns) if self.columns is None else self.columns
            return _frame_values(k, item, self.columns)
        if isinstance(item, tuple) and len(item) == 2 and getattr(item[1], "ndim", 0) == 2:
            raise ValueError(
                f"Set {k} of X is a pair of a key and a set. Pass the groupby or the dict itself."
            )
        samples = real_array(f"Set {k} of X", to_numpy(item))
        if samples.ndim != 2:
            raise ValueError(
                f"Set {k} of X has shape {samples.shape}. Pass each set in shape (sample, "
                "variable); for one variable, use x[:, None]."
            )
        return samples.T if self.channels_first else samples

    def check_width(self, d: int) -> None:
        """Raise unless every set has d variables."""
        for k in np.flatnonzero(self.shapes[:, 1] != d)[:1]:
            turned = np.ptp(self.shapes[:, 0]) == 0 and (len(self) > 1 or self.shapes[0, 0] == d)
            raise ValueError(
                f"Set {k} of X has {self.shapes[k, 1]} variables, not {d}. Give every set the "
                f"same variables. {self.layout_advice if turned else ''}".rstrip()
            )

    @property
    def all_wide(self) -> bool:
        """Whether every set has more variables than samples, as transposed ones would."""
        return bool((self.shapes[:, 1] > self.shapes[:, 0]).all())

    @property
    def layout_advice(self) -> str:
        """What to do if the sets are transposed."""
        axes = "sample, variable" if self.channels_first else "channel, time"
        return f"If each set is laid out as ({axes}), set channels_first={not self.channels_first}."

    def window_advice(self, k: int) -> str:
        """Return what to do if set k is one of the short first windows of a rolling series."""
        lengths = self.shapes[:, 0]
        growing = int(np.argmin(np.r_[np.diff(lengths) > 0, False]))
        if lengths[0] > 1 or growing < 2 or k >= growing:
            return ""
        # Windows that never stop growing are short only until they outnumber the variables.
        short = growing if growing + 1 < len(self) else int((lengths <= self.shapes[k, 1]).sum())
        return f"The first windows are short: drop them, as with list(X)[{max(short, k + 1)}:]."

    def stacks(self) -> Iterator[tuple[Array, Array]]:
        """Yield the indices and the 3-D array of alike sets, without samples that have no value."""
        for index, samples in self._chunks():
            if not (missing := np.isnan(samples)).any():
                yield index, samples
                continue
            # A set with no value at all stays, for the caller to refuse.
            kept = (~missing).sum(axis=2) > 0
            kept[~kept.any(axis=1)] = True
            counts = kept.sum(axis=1)
            for count in np.unique(counts):
                rows = counts == count
                yield index[rows], samples[rows][kept[rows]].reshape(-1, count, samples.shape[2])

    def _chunks(self) -> Iterator[tuple[Array, Array]]:
        sets, groups = self._sets, defaultdict[Any, Any](list)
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


def _items(X: Any) -> Iterator[Any]:
    """Yield the sets of anything but a 3-D array."""
    if isinstance(X, Mapping):
        yield from X.values()
    elif (
        type(X).__module__.startswith("pandas")
        and hasattr(type(X), "aggregate")
        and not hasattr(type(X), "iloc")
    ):
        yield from _pandas_pieces(X)
    elif (
        hasattr(X, "columns")
        or (isinstance(X, np.ndarray) and X.dtype != object)
        or not hasattr(X, "__iter__")
    ):
        raise ValueError(
            f"X has shape {np.shape(X)}. Pass a 3-D array (set, sample, variable), a list of "
            "2-D sets or a groupby; for one set, pass [X]."
        )
    else:
        yield from X


def _pandas_pieces(pieces: Any) -> Iterator[Any]:
    """Yield the frames of a groupby, a resampler or rolling windows, less the grouping columns."""
    settings = vars(pieces)
    keys = settings.get("keys"), settings.get("on"), settings.get("_timegrouper")
    names = {*settings.get("exclusions", ())}
    for key in keys:
        for each in key if isinstance(key, list) else [key]:
            name = getattr(each, "key", each)
            names |= {name} if isinstance(name, str) else set()
    for piece in pieces:
        frame = piece[1] if isinstance(piece, tuple) else piece
        frame = frame.to_frame(0) if frame.ndim == 1 else frame
        yield frame[[name for name in frame.columns if name not in names]] if names else frame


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
    values = [real_array(f"Column {name!r} in set {k} of X", frame[name]) for name in columns]
    return np.column_stack(values) if values else np.empty((len(frame), 0))
