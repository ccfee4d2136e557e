"""What the operators take: four tensors, and the settings that say how to read them.

The start of a pair is the caller's p, and its end is q. Each has a mean and a scale. The axes of
a mean are [*batch, *event], and those of a scale depend on its form:

    DIAGONAL     [*batch, *event]           the standard deviations
    TRIANGULAR   [*batch, *event, m]        a lower triangular root of the covariance
    LOW_RANK     [*batch, *event, 1 + r]    the root of `cov_diag`, and then `cov_factor`

For the last two, m is the length of the last event axis. Any other event axes count independent
groups of m variables, so that the covariance is block diagonal.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._errors import Index

DIAGONAL = "diagonal"
TRIANGULAR = "triangular"
LOW_RANK = "low_rank"


class Fields(NamedTuple):
    """One thing for each of the four tensors: its values, its gradient, a flag, and so on."""

    start_mean: Any
    start_scale: Any
    end_mean: Any
    end_scale: Any


class Settings(NamedTuple):
    """All that an operator must know beside its tensors.

    An operator takes only plain types, so these travel as one string. Programs that users have
    exported hold that string and the operators' schemas, so both must stay readable.
    """

    start_form: str
    start_event_ndim: int
    end_form: str
    end_event_ndim: int
    dtype: str  # The type that the result will be rounded to, such as "torch.float32".
    function: str  # "dist" or "squared_dist"

    def encode(self) -> str:
        """Return the string that `decode_settings` reads."""
        start = f"{self.start_form} {self.start_event_ndim}"
        end = f"{self.end_form} {self.end_event_ndim}"
        return f"{start} {end} {self.dtype} {self.function}"

    def item_ndims(self) -> Fields:
        """Return the number of axes of each field's item: what it holds for one pair."""
        return Fields(
            start_mean=self.start_event_ndim,
            start_scale=_scale_ndim(self.start_form, self.start_event_ndim),
            end_mean=self.end_event_ndim,
            end_scale=_scale_ndim(self.end_form, self.end_event_ndim),
        )


@functools.cache
def decode_settings(text: str) -> Settings:
    """Invert `Settings.encode`."""
    start_form, start_ndim, end_form, end_ndim, dtype, function = text.split()
    return Settings(start_form, int(start_ndim), end_form, int(end_ndim), dtype, function)


def _scale_ndim(form: str, event_ndim: int) -> int:
    return event_ndim if form == DIAGONAL else event_ndim + 1


class Shapes(NamedTuple):
    """The shapes in one call."""

    batch: Index  # Of the pairs.
    items: Fields  # Of what each field holds for one pair.
    d: int  # The number of variables.

    def gradient_bytes(self, wanted: Sequence[bool]) -> int:
        """Return the memory that one pair's gradients in the wanted fields take, in float64."""
        items = [item for item, is_wanted in zip(self.items, wanted, strict=True) if is_wanted]
        return 8 * sum(math.prod(item) for item in items)


def shapes_of(fields: Fields, settings: Settings) -> Shapes:
    """Return the shapes of a call on tensors, or raise if p and q do not fit together."""
    return split_shapes(tuple(tuple(field.shape) for field in fields), settings)


def split_shapes(field_shapes: tuple[Index, ...], settings: Settings) -> Shapes:
    """Do as `shapes_of`, given the shape of each field."""
    batches = []
    items = []
    for shape, item_ndim in zip(field_shapes, settings.item_ndims(), strict=True):
        batches.append(shape[: len(shape) - item_ndim])
        items.append(shape[len(shape) - item_ndim :])
    start_mean, start_scale, end_mean, end_scale = batches
    batch = broadcast_batches(
        broadcast_batches(start_mean, start_scale), broadcast_batches(end_mean, end_scale)
    )
    item_shapes = Fields(*items)
    start_d, end_d = math.prod(item_shapes.start_mean), math.prod(item_shapes.end_mean)
    if start_d != end_d or end_d == 0:
        raise ValueError(
            f"p has {start_d} variables, and q has {end_d}. Give them the same positive number; "
            "a Normal has one, unless wrapped as Independent(normal, 1)."
        )
    return Shapes(batch, item_shapes, start_d)


def broadcast_batches(of_p: Sequence[int], of_q: Sequence[int]) -> Index:
    """Broadcast two batch shapes. NumPy would fix symbolic lengths, and PyTorch is slow."""
    ndim = max(len(of_p), len(of_q))
    padded_p = (1,) * (ndim - len(of_p)) + tuple(of_p)
    padded_q = (1,) * (ndim - len(of_q)) + tuple(of_q)
    lengths = []
    for axis in range(ndim):
        if padded_p[axis] == 1:
            lengths.append(padded_q[axis])
        elif padded_q[axis] == 1 or padded_q[axis] == padded_p[axis]:
            lengths.append(padded_p[axis])
        else:
            raise ValueError(
                f"The batch shapes do not broadcast: p has {tuple(of_p)}, and q has "
                f"{tuple(of_q)}. Give them equal lengths, or add axes of length 1."
            )
    return tuple(lengths)
