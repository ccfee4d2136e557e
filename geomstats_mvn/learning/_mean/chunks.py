"""The means of a whole batch, in chunks that bound the memory of their descents."""

from collections.abc import Iterator

import numpy as np

from ..._batch.items import as_array, own_positions
from ..._geometry.layout import coordinate_count
from ..._operations.point_set import PointSet
from .._descent import Descent, history_bytes
from .members import Members
from .variance import find_means
from .weights import Weights

# The histories of a chunk's descents take at most this much memory, unless one alone takes more.
# A choice: with less, the chunks would be too small to be efficient in many variables.
_MAX_HISTORY_BYTES = 32e6


def means_by_chunk(
    points: PointSet, weights: Weights, tol: float, max_iter: int
) -> Iterator[tuple[slice, Descent]]:
    """Yield ranges of flat positions, with the descents to the means there.

    The points have the shape [..., n]. Their leading axes broadcast with those of the weights.
    """
    sets_shape = points.shape[:-1]
    shape = np.broadcast_shapes(sets_shape, weights.shape)
    max_means = max(1, int(_MAX_HISTORY_BYTES / history_bytes(coordinate_count(points.d))))
    for chunk, entries in weights.chunks(shape, max_means):
        sets = as_array(own_positions(sets_shape, shape, chunk))
        rows = sets[entries.groups] * weights.n + entries.columns
        members = Members.weighted(rows, entries.groups, entries.weights)
        yield chunk, find_means(points, members, tol, max_iter)
