"""Sets of samples with their variables in one order, in chunks of alike ones."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._autodiff.backends import to_numpy
from ..._batch.containers import Labels, unlike, warn_of_positions
from ..._geometry.layout import Array, outer
from .collections import Samples, read_set, take_apart

_CHUNK_VALUES = 2_000_000
_NOT_EMPTY = "Pass at least one sample of at least one variable."
_NO_EMPTY_GROUPS = (
    " pandas makes no empty groups with observed=True, or with groupby(frame.index.floor('D')) in "
    "place of resample('D')."
)


class Sets:
    """Sets of samples, each in shape (sample, variable), with their keys and names.

    Named variables are put in the order of `columns`, or else of the first set that has names.
    `framed` says whether those names came from a data frame.
    """

    def __init__(self, X: Any, columns: Labels | None, framed: bool, channels_first: bool) -> None:
        self.columns, self.framed, self.channels_first = columns, framed, channels_first
        self._warned = False
        items, self.keys, names = take_apart(to_numpy(X), channels_first)
        if isinstance(items, list):
            sets = (read_set(k, item, channels_first) for k, item in enumerate(items))
            self._sets: Any = [
                self._ordered(k, each._replace(names=names or each.names))
                for k, each in enumerate(sets)
            ]
            self.shapes = np.array([each.shape for each in self._sets], int).reshape(-1, 2)
        else:
            self._sets = self._ordered(0, Samples(items.mT if channels_first else items, names))
            self.shapes = np.tile(self._sets.shape[1:], (len(items), 1))
        for k in np.flatnonzero(self.shapes.min(axis=1) == 0)[:1]:
            grouped = isinstance(self.keys, pd.Index) and self.shapes[k, 1] > 0
            remedy = self.window_advice(k) or _NOT_EMPTY + (_NO_EMPTY_GROUPS if grouped else "")
            raise ValueError(f"Set {k} of X has shape {self._sets[k].shape}. {remedy}")

    def __len__(self) -> int:
        return len(self._sets)

    def _ordered(self, k: int, samples: Samples) -> Array:
        """Return the values with their last axis in the order of `columns`."""
        values, names, framed = samples
        if names is None:
            return values
        repeats = len(set(names)) < len(names)
        if framed and repeats:
            raise ValueError(
                f"Set {k} of X repeats a column name among {names}. Rename the columns."
            )
        if self.columns is None:
            self.columns, self.framed = names, framed
        if names == self.columns:
            return values
        if set(names) == set(self.columns) and not repeats and len(names) == len(self.columns):
            places = {name: j for j, name in enumerate(names)}
            return values[..., [places[name] for name in self.columns]]
        if framed and self.framed:
            raise ValueError(
                f"Set {k} of X lacks the columns {[c for c in self.columns if c not in names]} "
                f"and has the extra columns {[c for c in names if c not in self.columns]}. Give "
                f"every set the columns {self.columns}."
            )
        # Other containers may carry labels that mean little, such as numbers that count from
        # elsewhere. So only a name in the wrong place is an error.
        sides = f"set {k} of X", names, "the variables", self.columns
        moved = (a for a, b in zip(names, self.columns, strict=False) if a != b)
        if any(isinstance(name, str) and name in self.columns for name in moved):
            raise ValueError(f"{unlike(*sides)} Give every set the same variables.")
        if not self._warned and len(names) == len(self.columns):
            self._warned = True
            warn_of_positions(*sides)
        return values

    @property
    def look_like_covariances(self) -> bool:
        """Whether every set is a symmetric matrix."""
        if not len(self) or (self.shapes[:, 0] != self.shapes[:, 1]).any() or self.shapes.max() < 2:
            return False
        return all(_symmetric(each) for _, each in self._chunks())

    def is_key(self, variable: int) -> bool:
        """Return whether a variable is constant within every set, but differs between sets."""
        values = [samples[:, :, variable] for _, samples in self._chunks()]
        constant = all((each == each[:, :1]).all() for each in values)
        return constant and np.ptp(np.concatenate([1.0 * each[:, 0] for each in values])) > 0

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


def _symmetric(matrices: Array) -> bool:
    """Judge asymmetry against the diagonal, since a covariance near zero is all rounding."""
    if not np.isfinite(matrices := matrices.astype(float)).all():
        return False
    scales = np.sqrt(np.abs(np.einsum("nii->ni", matrices)))
    return bool((np.abs(matrices - matrices.mT) <= 1e-5 * outer(scales, scales)).all())
