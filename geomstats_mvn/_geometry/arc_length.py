"""Lengths along curves, from chords alone, so that a curve needs no derivative."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from .layout import Array
from .linalg import take

# From path indices [k] and times [k, 9] to the Fisher distances [k, 15] of CHORDS.
Chords = Callable[[Array, Array], Array]

NODES = np.linspace(0.0, 1.0, 9)
# The polygons with 8, 4, 2 and 1 sides on a panel's nodes.
CHORDS = np.array([(k, k + span) for span in (1, 2, 4, 8) for k in range(0, 8, span)])
_FIRST_PANELS = 3
_MAX_DEPTH = 60
_MAX_PANELS = 2000
_LEAST_LENGTH = 1e-12


class Panels(NamedTuple):
    """Intervals of time that cover each path, in order."""

    path: Array
    start: Array
    stop: Array
    length: Array
    error: Array


def _measure(chords: Chords, path: Array, start: Array, stop: Array) -> Panels:
    """Extrapolate the polygons' lengths, whose errors are even in the side."""
    times = start[:, None] + (stop - start)[:, None] * NODES
    times[:, -1] = stop
    sides = chords(path, times)
    estimates = np.add.reduceat(sides, [0, 8, 12, 14], axis=1)
    for power in (4, 16):
        estimates = estimates[:, :-1] + (estimates[:, :-1] - estimates[:, 1:]) / (power - 1)
    change = estimates[:, 0] - estimates[:, 1]
    length = estimates[:, 0] + change / 63
    # Where one side does most of the travelling, the polygons agree without being right.
    even = sides[:, :8].max(axis=1) <= 0.3 * length
    return Panels(path, start, stop, length, np.where(even, np.abs(change) / 4, np.abs(length)))


def partition(chords: Chords, n: int, rtol: float) -> Panels:
    """Split n paths into panels, until each path's error is small or the work runs out."""
    edges = np.linspace(0.0, 1.0, _FIRST_PANELS + 1)
    path = np.repeat(np.arange(n), _FIRST_PANELS)
    panels = _measure(chords, path, np.tile(edges[:-1], n), np.tile(edges[1:], n))
    for _ in range(_MAX_DEPTH):
        length, error = totals(panels, n)
        count = np.bincount(panels.path, minlength=n)
        allowed = rtol * length + _LEAST_LENGTH
        open_paths = (error > allowed) & (count < _MAX_PANELS)
        rough = open_paths[panels.path] & (panels.error > 0.5 * (allowed / count)[panels.path])
        rough &= panels.stop - panels.start > 32 * np.spacing(panels.stop)
        if not rough.any():
            break
        path, start, stop = take(panels, rough)[:3]
        middle = 0.5 * (start + stop)
        halves = _measure(chords, np.tile(path, 2), np.r_[start, middle], np.r_[middle, stop])
        panels = Panels(*map(np.concatenate, zip(take(panels, ~rough), halves, strict=True)))
    return take(panels, np.lexsort((panels.start, panels.path)))


def totals(panels: Panels, n: int) -> tuple[Array, Array]:
    """Return each path's length and its estimated absolute error."""
    return np.bincount(panels.path, panels.length, n), np.bincount(panels.path, panels.error, n)


def relative_errors(panels: Panels, n: int) -> Array:
    """Return each path's estimated relative error."""
    length, error = totals(panels, n)
    return np.maximum(error - _LEAST_LENGTH, 0.0) / (length + _LEAST_LENGTH)


def equal_times(chords: Chords, panels: Panels, n: int, n_points: int, rtol: float) -> Array:
    """Return the times [n, n_points] that cut each path into equal lengths."""
    times = np.tile(np.linspace(0.0, 1.0, n_points), (n, 1))
    length = totals(panels, n)[0]
    moving = np.flatnonzero(length > _LEAST_LENGTH)
    if moving.size == 0 or n_points == 2:
        return times
    panels = take(panels, np.isin(panels.path, moving))
    # Laid end to end, the k-th moving path covers [k, k + 1].
    shares = np.maximum(panels.length, 0.0) / length[panels.path]
    reached = np.cumsum(shares)
    first = np.searchsorted(panels.path, moving)
    marks = ((reached - shares)[first, None] + times[moving, 1:-1]).ravel()
    found = np.minimum(np.searchsorted(reached, marks), len(shares) - 1)
    panel = take(panels, found)
    wanted = np.clip(1 - (reached[found] - marks) / shares[found], 0.0, 1.0)

    def excess(fraction: Array, row: Array) -> Array:
        path, start, stop, whole, _ = take(panel, row.astype(int))
        part = _measure(chords, path, start, start + fraction * (stop - start)).length
        return np.where(fraction < 1, part / whole, 1.0) - wanted[row.astype(int)]

    rows = np.arange(found.size, dtype=float)
    limits = {"xatol": 0.01 * rtol, "fatol": 0.01 * rtol}
    fraction = find_root(excess, (0.0, 1.0), args=(rows,), tolerances=limits).x
    times[moving, 1:-1] = (panel.start + fraction * (panel.stop - panel.start)).reshape(
        moving.size, -1
    )
    return times
