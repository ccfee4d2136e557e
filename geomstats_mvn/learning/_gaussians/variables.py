"""Putting the variables of every set in one order, by their labels.

The section "Names" of docs/input.md gives the rule.
"""

from ..._batch.containers import Labels, describe_unlike_labels, warn_of_positions
from ..._geometry.layout import Array
from .samples import Samples


class Variables:
    """The labels of the variables, in the order of the points.

    If none are given, those of the first set that has any are taken. Labels that come from a data
    frame are binding. Those of other containers may mean little, such as numbers that count from
    elsewhere.
    """

    def __init__(self, labels: Labels | None = None, *, from_dataframe: bool = False) -> None:
        self.labels = labels
        self.from_dataframe = from_dataframe
        self._has_warned = False

    def name_of(self, variable: int) -> str:
        """Return what to call a variable in a message."""
        if self.labels is None:
            return f"variable {variable}"
        return f"column {self.labels[variable]!r}"

    def in_order(self, k: int, samples: Samples) -> Array:
        """Return the values of set k, with their last axis in the order of `labels`."""
        given = samples.labels
        if given is None:
            return samples.values
        repeats = len(set(given)) < len(given)
        if repeats and samples.from_dataframe:
            raise ValueError(
                f"Set {k} of X repeats a column name among {given}. Rename the columns."
            )
        if self.labels is None:
            self.labels = given
            self.from_dataframe = samples.from_dataframe
        expected = self.labels

        if given == expected:
            return samples.values
        if not repeats and len(given) == len(expected) and set(given) == set(expected):
            positions = {label: position for position, label in enumerate(given)}
            return samples.values[..., [positions[label] for label in expected]]
        if samples.from_dataframe and self.from_dataframe:
            lacking = [label for label in expected if label not in given]
            extra = [label for label in given if label not in expected]
            raise ValueError(
                f"Set {k} of X lacks the columns {lacking} and has the extra columns {extra}. "
                f"Give every set the columns {expected}."
            )
        self._match_by_position(k, given, expected)
        return samples.values

    def _match_by_position(self, k: int, given: Labels, expected: Labels) -> None:
        """Raise if a known name stands in the wrong place, and otherwise warn once."""
        for label, due in zip(given, expected, strict=False):
            if label != due and isinstance(label, str) and label in expected:
                difference = describe_unlike_labels(
                    f"set {k} of X", given, "the variables", expected
                )
                raise ValueError(f"{difference} Give every set the same variables.")
        # A wrong number of variables gets an error of its own.
        if not self._has_warned and len(given) == len(expected):
            self._has_warned = True
            warn_of_positions(f"set {k} of X", given, "the variables", expected)
