"""Named functions that users can add and remove, and the guarded way to call them."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from .._geometry.frame import Target
from .._geometry.layout import Array, join

Entry = TypeVar("Entry")
# From a target's mean and log_std [n, d], to a velocity's shift [n, d] and stretch [n, d, d].
OriginLog = Callable[[Array, Array], tuple[Array, Array]]

# These already mean something as a `log_method`, as a `start`, or as the method in a report.
RESERVED_NAMES = ("auto", "lifted", "shooting", "refinement", "adaptive_refinement", "zero", "none")


class Registry(Generic[Entry]):
    """The built-in entries and the user's."""

    def __init__(self, built_in: dict[str, Entry]) -> None:
        self.built_in = built_in
        # Replaced and never changed, so that a running solve keeps the entries that it began with.
        self.added: dict[str, Entry] = {}

    def entries(self) -> dict[str, Entry]:
        """Return all the entries, the user's first."""
        return self.added | self.built_in

    def add(self, name: str, entry: Entry) -> Callable[[], None]:
        """Add or replace a user's entry; return the function that removes it."""
        if not isinstance(name, str) or name in self.built_in or name in RESERVED_NAMES:
            raise ValueError(
                f"name is {name!r}. Use a string that the package does not use itself."
            )
        self.added = self.added | {name: entry}

        def remove() -> None:
            # By identity, so as to spare a later entry that has taken over the name.
            self.added = {key: other for key, other in self.added.items() if other is not entry}

        return remove


def check_function(argument: str, function: Any) -> None:
    """Raise unless an argument can be registered."""
    if not callable(function):
        raise ValueError(f"{argument} is {function!r}. Pass a function of (mean, log_std).")


def call_entry(function: Callable[[Array, Array], Any], target: Target) -> Any:
    """Call a registered function on views that it cannot change."""
    mean, log_std = target.mean.view(), target.log_std.view()
    mean.flags.writeable = log_std.flags.writeable = False
    return function(mean, log_std)


def call_log(name: str, function: OriginLog, target: Target) -> Array:
    """Return the flat velocities that a registered logarithm gives."""
    n, d = target.mean.shape
    answer = call_entry(function, target)
    is_sequence = isinstance(answer, tuple | list)
    shapes = [np.shape(part) for part in answer] if is_sequence else np.shape(answer)
    if shapes != [(n, d), (n, d, d)]:
        raise ValueError(
            f"The log registered as {name!r} returned shapes {shapes}. "
            f"Return two arrays, of shapes {(n, d)} and {(n, d, d)}."
        )
    shift, stretch = answer
    return join(np.asarray(shift, dtype=float), np.asarray(stretch, dtype=float))
