"""The labels of pandas and its like, which must agree wherever positions are matched."""

from collections.abc import Iterable
from typing import Any

Labels = list[Any]


def labels_of(value: Any) -> Labels | None:
    """Return the labels of the last axis of a frame or a series, or of the first in a list."""
    while isinstance(value, list | tuple) and value:
        value = value[0]
    if hasattr(value, "columns"):
        return list(value.columns)
    return list(value.index) if hasattr(value, "to_frame") and hasattr(value, "index") else None


def check_aligned(labelled: Iterable[tuple[str, Labels | None]]) -> None:
    """Raise if named axes have labels in common, but not in the same places."""
    seen: dict[tuple[Any, ...], str] = {}
    for name, labels in labelled:
        if labels is None or tuple(labels) in seen:
            continue
        for earlier, other in seen.items():
            if not set(earlier).isdisjoint(labels):
                raise ValueError(
                    f"The labels of {name} are {_brief(labels)}, but those of {other} are "
                    f"{_brief(earlier)}. Put them in one order, as with .reindex or .loc."
                )
        seen[tuple(labels)] = name


def _brief(labels: Iterable[Any]) -> str:
    text = str(list(labels))
    return text if len(text) <= 300 else f"{text[:150]} ... {text[-150:]}"
