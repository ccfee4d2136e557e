"""The Fisher lengths of batches of paths, and their constant-speed schedules.

A geodesic knows its speed. Any other path is measured by `_geometry/arc_length.py`, which cuts
it into panels of time, and extrapolates from the lengths of chords. This file supplies those
lengths: the distances between the path's points at the nodes of a panel.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._errors import ConvergenceError, Index, at_index, unravel
from .._geometry import arc_length
from .._geometry.factor import Factored
from .._geometry.layout import Array
from .._geometry.linalg import take
from .._geometry.reduction import FrameKind
from .._kernels.choice import kernels_for
from .._lifted.goal import DISTANCE
from .._memory import allocate
from .._solvers.auto import AutoSolver
from .pairs import solve_block
from .paths import ClosedFormPath, GeodesicPath, Path

# More paths at once make larger batches of chords, but hold more panels in memory. A choice.
_PATHS_AT_ONCE = 256
# Within this of t = 1, a time keeps less than half of its digits.
_COARSE_TIMES = 1e-8
_SOLVER = AutoSolver()


class _MeasuredPaths(NamedTuple):
    """Consecutive paths of a batch, cut into panels that give their lengths accurately."""

    rows: slice
    size: int
    chords: arc_length.Chords
    panels: arc_length.Panels


def length(path: Path, rtol: float) -> Array:
    """Return the Fisher lengths over 0 <= t <= 1."""
    if isinstance(path, GeodesicPath):
        return path.speed.reshape(path.shape).copy()[()]
    if isinstance(path, ClosedFormPath):
        first, second = path.halves()
        return length(first, rtol) + length(second, rtol)
    lengths = allocate((math.prod(path.shape),))
    for some in _measure_paths(path, rtol):
        lengths[some.rows], _ = arc_length.totals(some.panels, some.size)
    return lengths.reshape(path.shape)[()]


def schedule(path: Path, n_points: int, rtol: float) -> Array:
    """Return the times [..., n_points] that cut the paths into equal lengths."""
    times = allocate((*path.shape, n_points), "Use fewer points.")
    if isinstance(path, GeodesicPath):
        times[:] = np.linspace(0.0, 1.0, n_points)
        return times
    flat = times.reshape(-1, n_points)
    for some in _measure_paths(path, rtol):
        flat[some.rows] = arc_length.equal_times(
            some.chords, some.panels, some.size, n_points, rtol
        )
    return times


def _measure_paths(path: Path, rtol: float) -> Iterator[_MeasuredPaths]:
    """Yield the paths a few at a time, or raise for one whose length does not converge."""
    n_paths = math.prod(path.shape)
    for first in range(0, n_paths, _PATHS_AT_ONCE):
        size = min(_PATHS_AT_ONCE, n_paths - first)
        chords = _chords_from(path, first)
        panels = arc_length.partition(chords, size, rtol)
        errors = arc_length.relative_errors(panels, size)
        converged = errors <= rtol
        if not converged.all():
            row = int(np.flatnonzero(~converged)[0])
            index = unravel(first + row, path.shape)
            raise ConvergenceError(
                f"The length of the path{at_index(index)} did not converge: its estimated "
                f"relative error is {errors[row]:.3g}. {_remedy(take(panels, panels.path == row))}",
                index,
                float(errors[row]),
            )
        yield _MeasuredPaths(slice(first, first + size), size, chords, panels)


def _remedy(panels: arc_length.Panels) -> str:
    """Return what to do about one path whose length did not converge."""
    if 1 - panels.start[panels.error.argmax()] < _COARSE_TIMES:
        return (
            "It jumps at t = 1, or moves there faster than float64 can resolve the times. Swap "
            "its ends, since times near 0 are finer."
        )
    return "Raise rtol, and check that it is continuous."


def _chords_from(path: Path, first: int) -> arc_length.Chords:
    """Return the function that measures chords, on paths counted from flat position `first`."""
    n_chords = len(arc_length.CHORDS)

    def chords(which_path: Array, times: Array) -> Array:
        def work(block: Block) -> Array:
            return _chord_lengths(path, first + which_path[block.rows], times[block.rows])

        batch_of_panels = Batch(which_path.shape, path.d)
        return batch_of_panels.collect((n_chords,), work, memory_factor=n_chords)

    return chords


def _chord_lengths(path: Path, positions: Array, times: Array) -> Array:
    """Return the lengths [n, n_chords] of the chords of n panels.

    Each panel has its path's flat position, and the times [n, n_nodes] of its nodes.
    """
    n_panels, n_nodes = times.shape
    path_of_node = np.repeat(positions, n_nodes)
    nodes = _checked_nodes(path, path_of_node, times.ravel())
    first_node = n_nodes * np.arange(n_panels)[:, None]
    start_nodes, end_nodes = ((first_node + column).ravel() for column in arc_length.CHORDS.T)

    def locate(chord: int) -> Index:
        return unravel(path_of_node[start_nodes[chord]], path.shape)

    def work(block: Block) -> Array:
        starts = take(nodes, start_nodes[block.rows])
        ends = take(nodes, end_nodes[block.rows])
        target, _ = block.kernels.reduce_pairs(starts, ends, FrameKind.NONE)
        return solve_block(_SOLVER, target, block, DISTANCE).distance

    # The notes are never reported, since a chord's error shows in the estimate for the length.
    batch_of_chords = Batch(start_nodes.shape, path.d, locate, notes=[])
    return batch_of_chords.collect((), work).reshape(n_panels, -1)


def _checked_nodes(path: Path, positions: Array, times: Array) -> Factored:
    """Return the factored point of each position's path at its own time, or raise."""
    nodes = kernels_for(path.d, len(times)).factor(path.curve(positions, times))
    invalid = np.flatnonzero(np.isnan(nodes.condition))
    if invalid.size > 0:
        first = invalid[0]
        raise ValueError(
            f"path{at_index(unravel(positions[first], path.shape))} is not a valid Gaussian at "
            f"t = {times[first]}. Keep its covariance finite, symmetric and positive definite."
        )
    return nodes
