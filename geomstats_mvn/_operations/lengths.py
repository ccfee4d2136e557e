"""The Fisher lengths of batches of paths, and their constant-speed schedules."""

import math
from collections.abc import Callable

import numpy as np

from .._batch.blocks import Block, run_blocks
from .._batch.doubts import Doubts
from .._errors import ConvergenceError, Index, at_index, unravel
from .._geometry import arc_length
from .._geometry.layout import Array
from .._geometry.linalg import take
from .._geometry.reduction import Frames
from .._kernels.choice import kernels_for
from .._memory import allocate
from .._solvers.auto import AutoSolver
from .pairs import Reduced, distances
from .paths import Path

_PATHS_AT_ONCE = 256


def _chords(path: Path, first: int) -> arc_length.Chords:
    """Return the chords' lengths on the paths from flat position `first` on."""
    solver, n_nodes = AutoSolver(), arc_length.NODES.size

    def chords(index: Array, times: Array) -> Array:
        sides = np.empty((len(index), len(arc_length.CHORDS)))

        def work(block: Block) -> None:
            owner, moments = (
                np.repeat(first + index[block.rows], n_nodes),
                times[block.rows].ravel(),
            )
            kernels = kernels_for(path.d, owner.size)
            nodes = kernels.factor(path.curve(owner, moments))
            if np.isnan(nodes.condition).any():
                row = int(np.isnan(nodes.condition).argmax())
                raise ValueError(
                    f"path{at_index(unravel(owner[row], path.shape))} is not a valid Gaussian at "
                    f"t = {moments[row]}. Keep its covariance finite, symmetric and "
                    "positive definite."
                )
            ends = (np.arange(0, owner.size, n_nodes)[:, None, None] + arc_length.CHORDS).reshape(
                -1, 2
            )
            doubts = Doubts(lambda row: unravel(owner[ends[row, 0]], path.shape))
            inner = Block((len(ends),), slice(0, len(ends)), kernels)
            reduced = kernels.reduce_pairs(
                take(nodes, ends[:, 0]), take(nodes, ends[:, 1]), Frames.NONE
            )
            lengths = distances(solver, Reduced(*reduced), inner, doubts)
            sides[block.rows] = lengths.reshape(-1, sides.shape[1])

        run_blocks(index.shape, path.d, work, weight=sides.shape[1])
        return sides

    return chords


def _measured(
    path: Path,
    rtol: float,
    item: Index,
    read: Callable[[arc_length.Chords, arc_length.Panels, int], Array],
) -> Array:
    result = allocate((math.prod(path.shape), *item))
    for first in range(0, len(result), _PATHS_AT_ONCE):
        chords, n = _chords(path, first), min(_PATHS_AT_ONCE, len(result) - first)
        panels = arc_length.partition(chords, n, rtol)
        errors = arc_length.relative_errors(panels, n)
        if not errors.max() <= rtol:
            row = int(np.argmin(errors <= rtol))
            index = unravel(first + row, path.shape)
            raise ConvergenceError(
                f"The length of the path{at_index(index)} did not converge: its estimated "
                f"relative error is {errors[row]:.3g}. Raise rtol, and check that it "
                "is continuous.",
                index,
                float(errors[row]),
            )
        result[first : first + n] = read(chords, panels, n)
    return result.reshape((*path.shape, *item))[()]


def length(path: Path, rtol: float) -> Array:
    """Return the Fisher lengths over 0 <= t <= 1."""
    if path.speed is not None:
        return path.speed.reshape(path.shape).copy()[()]
    return _measured(path, rtol, (), lambda chords, panels, n: arc_length.totals(panels, n)[0])


def schedule(path: Path, n_points: int, rtol: float) -> Array:
    """Return the times [..., n_points] that cut the paths into equal lengths."""
    if path.speed is not None:
        times = allocate((*path.shape, n_points), "Use fewer points.")
        times[:] = np.linspace(0.0, 1.0, n_points)
        return times

    def read(chords: arc_length.Chords, panels: arc_length.Panels, n: int) -> Array:
        return arc_length.equal_times(chords, panels, n, n_points, rtol)

    return _measured(path, rtol, (n_points,), read)
