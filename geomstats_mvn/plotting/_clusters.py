"""From labels to clusters, each with its members, its colour and its entry in the legend."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._autodiff.backends import untraced
from .._errors import Index
from .._geometry.layout import Array
from ._colors import cluster_colors

_NOISE_LABEL = -1  # As DBSCAN and HDBSCAN give it.
_NOISE_COLOR = "0.72"


class Cluster(NamedTuple):
    """The points of one label."""

    members: Array  # A mask.
    color: Any
    name: str


def read_clusters(labels: Any, shape: Index, n_centers: int | None) -> list[Cluster]:
    """Return the clusters in the order of drawing: any noise, and then by their sorted labels."""
    labels = untraced(labels)
    is_array = isinstance(labels, np.ndarray)
    # As objects, a missing label does not become the text "nan", or make floats of integers.
    labels = np.asarray(labels, dtype=None if is_array else object)
    if labels.shape != shape:
        raise ValueError(
            f"labels has shape {labels.shape}. Pass one for each point: shape {shape}."
        )
    missing = np.asarray(pd.isna(labels))
    known = labels[~missing]
    names, known_codes = _sorted_names(known if is_array else np.array(known.tolist()))
    codes = np.full(shape, -1)
    codes[~missing] = known_codes
    members = {name: codes == code for code, name in enumerate(names)}

    clusters = [Cluster(missing, _NOISE_COLOR, "no label")] if missing.any() else []
    if _NOISE_LABEL in members and n_centers != len(members):
        clusters.append(Cluster(members.pop(_NOISE_LABEL), _NOISE_COLOR, "noise (-1)"))
    colors = cluster_colors(len(members) if n_centers is None else n_centers)
    for name, index in zip(members, _center_indices(list(members), n_centers), strict=True):
        clusters.append(Cluster(members[name], colors[index], str(name)))
    return clusters


def _sorted_names(labels: Array) -> tuple[Array, Array]:
    """Return the distinct labels, and each label's position among them."""
    try:
        return np.unique(labels, return_inverse=True)
    except TypeError:
        raise ValueError("labels cannot be sorted. Pass all numbers, or all strings.") from None


def _center_indices(names: list[Any], n_centers: int | None) -> list[int]:
    """Return which centre belongs to each of the sorted, distinct labels."""
    if n_centers is not None and set(names) <= set(range(n_centers)):
        return [int(name) for name in names]
    if n_centers not in (None, len(names)):
        raise ValueError(
            f"centers has {n_centers} points for {len(names)} labels. Pass one for each."
        )
    return list(range(len(names)))
