"""The Fisher lengths of batches of paths, and their constant-speed schedules."""

import math
from collections.abc import Callable

import numpy as np

from .._batch.blocks import Block
from .._batch.call import Batch
from .._errors import ConvergenceError, Index, at_index, unravel
from .._geometry import arc_length
from .._geometry.layout import Array
from .._geometry.linalg import take
from .._geometry.reduction import Frames
from .._kernels.choice import kernels_for
from .._memory import allocate
from .._solvers.auto import AutoSolver
from .pairs import solve
from .paths import Path

_PATHS_AT_ONCE = 256


def _chords(path: Path, first: int) -> arc_length.Chords:
    """Return the chords' lengths on the paths from flat position `first` on."""
    solver, n_nodes, n_chords = AutoSolver(), arc_length.NODES.size, len(arc_length.CHORDS)

    def chords(index: Array, times: Array) -> Array:
        def work(block: Block) -> Array:
            owner = np.repeat(first + index[block.rows], n_nodes)
            moments = times[block.rows].ravel()
            nodes = kernels_for(path.d, owner.size).factor(path.curve(owner, moments))
            for row in np.flatnonzero(np.isnan(nodes.condition))[:1]:
                raise ValueError(
                    f"path{at_index(unravel(owner[row], path.shape))} is not a valid Gaussian at "
                    f"t = {moments[row]}. Keep its covariance finite, symmetric and "
                    "positive definite."
                )
            ends = np.arange(0, owner.size, n_nodes)[:, None, None] + arc_length.CHORDS
            starts, ends = ends.reshape(-1, 2).T

            def measure(some: Block) -> Array:
                pairs = take(nodes, starts[some.rows]), take(nodes, ends[some.rows])
                target = some.kernels.reduce_pairs(*pairs, Frames.NONE)[0]
                return solve(solver, target, some, velocity=False).distance

            # The chords' own errors show in the estimate of the length's, so their doubts go.
            batch = Batch(starts.shape, path.d, lambda k: unravel(owner[starts[k]], path.shape), [])
            return batch.collect((), measure).reshape(-1, n_chords)

        return Batch(index.shape, path.d).collect((n_chords,), work, n_chords)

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
