"""Reading a classifier's labels, which may be of any hashable type."""

import contextlib
import numbers
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ..._errors import warn
from ..._geometry.layout import Array


def read_class_labels(y: Any, n: int) -> Array:
    """Return checked labels [n]."""
    if y is None:
        raise ValueError("This classifier requires y to be passed, but the target y is None.")
    labels = np.fromiter(y, dtype=object, count=len(y)) if _numpy_would_alter(y) else np.asarray(y)
    if labels.shape not in ((n,), (n, 1)):
        raise ValueError(f"y has shape {labels.shape}. Pass one label for each point: shape [{n}].")
    if labels.ndim == 2:
        labels = column_or_1d(labels, warn=True)
    missing = _missing_labels(labels)
    if missing.any():
        first = missing.argmax()
        raise ValueError(
            f"y at index {first} is {labels[first]}. Remove that sample, or give it a label."
        )
    return labels


def _numpy_would_alter(y: Any) -> bool:
    """Return whether y holds tuples, which would become rows, or a mix that would become text."""
    if not isinstance(y, list | tuple):
        return False
    types = set(map(type, y))
    if all(issubclass(each, int | float | np.number) for each in types):
        return False
    return len(types) > 1 or tuple in types


def _missing_labels(labels: Array) -> Array:
    if labels.dtype != object:
        return labels != labels  # NaN and NaT are unequal to themselves.
    # pandas' NA compares to itself as NA, which raises when it is taken for a boolean.
    return np.array([label is None or str(label == label) != "True" for label in labels])


def encode_classes(labels: Array) -> tuple[Array, Array]:
    """Return the classes, and each label's position among them."""
    if labels.dtype != object:
        return np.unique(labels, return_inverse=True)
    classes = list(dict.fromkeys(labels))
    with contextlib.suppress(TypeError):  # Those without an order stay in that of appearance.
        classes = sorted(classes)
    positions = {label: position for position, label in enumerate(classes)}
    return np.fromiter(classes, dtype=object), np.array([positions[label] for label in labels])


def warn_if_continuous(labels: Array) -> None:
    """Warn if the labels look like the target of a regression."""
    if labels.dtype == object and all(isinstance(label, float) for label in labels):
        labels = labels.astype(float)
    if labels.dtype.kind not in "fiu":
        return
    try:
        check_classification_targets(labels)
    except ValueError:
        warn(
            "y is continuous, so each of its values becomes a class. Bin it, or to model the "
            "points as a function of it, use FisherRegression.",
            UserWarning,
        )


def check_comparable(labels: Array, classes: Array) -> None:
    """Raise if no label could equal a class, as with 1 and "1". They would score 0 silently."""
    if _families(labels).isdisjoint(_families(classes)):
        raise ValueError(
            f"y holds labels such as {labels.item(0)!r}, but fit saw labels such as "
            f"{classes.item(0)!r}. Convert them to one type."
        )


def _families(labels: Array) -> set[str]:
    """Return the families of the labels' types. Labels of different families are never equal."""
    types = set(map(type, labels)) if labels.dtype == object else {labels.dtype.type}
    return {_family_of(label_type) for label_type in types}


def _family_of(label_type: type) -> str:
    if issubclass(label_type, numbers.Number | np.bool_):
        return "number"
    if issubclass(label_type, str):
        return "text"
    if issubclass(label_type, bytes):
        return "bytes"
    return "other"
