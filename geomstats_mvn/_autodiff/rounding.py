"""Measuring what rounding costs a derivative rule, by running the rule again.

For distant or ill-conditioned Gaussians the terms of a rule cancel, by an amount that depends on
the covector too, and that no formula was found to bound. So such a problem is nudged: its arguments
move so slightly that the true gradients hardly do, but all the rounding changes. What the computed
gradients then change by is their error.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._batch.blocks import Block
from .._geometry.factor import Factored, Tolerance
from .._geometry.frame import ACCURACY, push
from .._geometry.layout import Array, join, outer, split
from .._operations.geodesics import rows_of

# These three are choices, which benchmarks/derivatives tries against high precision.
_NUDGES = (1e-15, -1.5e-15, 2e-15)
# Two results can agree by chance. So the largest change is multiplied by this.
_MARGIN = 5.0
# A change this slight is no chance, and spares the other nudges.
_SURELY_ACCURATE = 1e-3 * ACCURACY

_ANY_POSITIVE = Tolerance(asymmetry=math.inf, condition=math.inf)


class PulledBack(NamedTuple):
    """What a rule finds for n problems."""

    gradients: Array  # [n, n_arguments, d + d²], in the caller's variables
    roots: Sequence[Array]  # For each argument, the Cholesky factors [n or 1, d, d] of its points.
    hard: Array  # [n], where rounding may matter


# From a block, a nudge, and the arrays [n or 1, ...] of the problems.
BlockRule = Callable[..., PulledBack]


def nudged(block: Block, points: Array, nudge: float) -> Factored:
    """Factor points that are known to be valid, after nudging their covariances."""
    factored = block.kernels.factor(points, _ANY_POSITIVE)
    if nudge == 0:
        return factored
    mean, cov = split(factored.point)
    # A mere scaling would keep each direction, and so the rounding that follows from it. So also
    # stretch along a unit vector that is oblique to every axis of the point's frame.
    oblique = factored.root.sum(axis=-1) / math.sqrt(mean.shape[-1])
    moved = join(mean, cov + nudge * (cov + outer(oblique, oblique)))
    return block.kernels.factor(moved, _ANY_POSITIVE)


def measured_gradients(rule: BlockRule, block: Block, *arrays: Array) -> Array:
    """Return the gradients of a block, and note those that rounding has made inaccurate."""
    gradients, roots, hard = rule(block, 0.0, *arrays)
    change = np.zeros(block.size)
    rows = np.flatnonzero(hard)
    for nudge in _NUDGES:
        if rows.size == 0:
            break
        again = rule(block.part(rows), nudge, *[rows_of(each, rows) for each in arrays])
        for k, root in enumerate(roots):
            moved = _change(rows_of(root, rows), gradients[rows, k], again.gradients[:, k])
            change[rows] = np.maximum(change[rows], moved)
        rows = rows[change[rows] > _SURELY_ACCURATE]
    block.doubts.inaccurate(_MARGIN * change)
    return gradients


def _change(root: Array, gradient: Array, other: Array) -> Array:
    """Return how far two gradients differ, relatively, in the frames of their points."""
    size = np.linalg.norm(push(root.mT, gradient), axis=-1)
    gap = np.linalg.norm(push(root.mT, gradient - other), axis=-1)
    return np.where(gap == 0, 0.0, gap / size)
