"""All the sets of X, handed out in stacks of equally long ones so that NumPy can batch them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._autodiff.backends import to_numpy
from ..._geometry.layout import Array
from .collections import take_apart
from .samples import Samples, read_set
from .variables import Variables

# The most values in a stack of several sets, 16 MB in float64. A choice: more would spend less
# time in Python, and more memory on the copies that estimating makes.
_MAX_STACK_VALUES = 2_000_000


class Stack(NamedTuple):
    """Some sets of one shape and one number type."""

    positions: Array  # [n], in X
    samples: Array  # [n, sample, variable]


class Sets:
    """Sets of samples, each in shape (sample, variable), with their variables in one order.

    Attributes
    ----------
    keys : list, pandas index or None
        What X calls each set.
    variables : Variables
    windows : Windows or None
        If X says that its sets are the windows of a series.
    n_samples, n_variables : array, shape=[n_sets]
    """

    def __init__(self, X: Any, variables: Variables, *, channels_first: bool) -> None:
        collection = take_apart(to_numpy(X), channels_first=channels_first)
        self.keys = collection.keys
        self.windows = collection.windows
        self.variables = variables
        self.channels_first = channels_first
        self._sets: Any  # A list of arrays or, if X was one, a 3-D array.
        if isinstance(collection.sets, list):
            self._sets = []
            for k, item in enumerate(collection.sets):
                samples = read_set(k, item, channels_first=channels_first)
                if collection.labels:
                    samples = samples._replace(labels=collection.labels)
                self._sets.append(variables.in_order(k, samples))
            shapes = np.array([each.shape for each in self._sets], dtype=int).reshape(-1, 2)
        else:
            values = collection.sets.mT if channels_first else collection.sets
            self._sets = variables.in_order(0, Samples(values, collection.labels))
            shapes = np.tile(self._sets.shape[1:], (len(values), 1))
        self.n_samples, self.n_variables = shapes.T

    def __len__(self) -> int:
        return len(self._sets)

    def stacks(self) -> Iterator[Stack]:
        """Yield all the sets, without those of their samples that have no value."""
        for stack in self.stacks_as_given():
            missing = np.isnan(stack.samples)
            if missing.any():
                yield from _without_empty_samples(stack, missing)
            else:
                yield stack

    def stacks_as_given(self) -> Iterator[Stack]:
        """Yield all the sets, with all their samples."""
        for members in self._alike():
            per_stack = max(1, _MAX_STACK_VALUES // self._sets[members[0]].size)
            for first in range(0, len(members), per_stack):
                positions = members[first : first + per_stack]
                if isinstance(self._sets, list):
                    yield Stack(positions, np.stack([self._sets[k] for k in positions]))
                else:
                    yield Stack(positions, self._sets[positions])

    def _alike(self) -> list[Array]:
        """Return the positions of the sets, grouped by their shape and number type."""
        if not isinstance(self._sets, list):
            return [np.arange(len(self))] if len(self) else []
        groups = defaultdict(list)
        for k, samples in enumerate(self._sets):
            groups[samples.shape, samples.dtype].append(k)
        return [np.array(members) for members in groups.values()]


def _without_empty_samples(stack: Stack, missing: Array) -> Iterator[Stack]:
    """Drop the samples that have no value, and yield a stack for each length that remains."""
    d = stack.samples.shape[2]
    kept: Any = ~missing.all(axis=2)
    kept[~kept.any(axis=1)] = True  # A set with no value at all stays, for the caller to refuse.
    lengths = kept.sum(axis=1)
    for length in np.unique(lengths):
        rows = lengths == length
        yield Stack(stack.positions[rows], stack.samples[rows][kept[rows]].reshape(-1, length, d))
