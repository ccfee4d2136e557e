"""Lengths along paths, from chords alone, so that a path needs no derivative.

The time [0, 1] of each path is cut into panels. On a panel, the inscribed polygons with 8, 4, 2 and
1 sides fall short of the arc by a series in the even powers of a side's duration. Richardson
extrapolation removes its first three terms, as in Romberg's rule for an integral. The panels with
the largest estimated errors are then halved, until the errors of a path add up to little enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root

from .layout import Array
from .linalg import take

# Given m indices of paths, and the times [m, 9] of a panel's nodes on each, it returns the Fisher
# distances [m, 15] between the pairs of nodes in CHORDS.
Chords = Callable[[Array, Array], Array]

_FINEST_SIDES = 8
NODES = np.linspace(0.0, 1.0, _FINEST_SIDES + 1)
# The sides of the four polygons, finest first, as pairs of nodes.
CHORDS = np.array([(k, k + span) for span in (1, 2, 4, 8) for k in range(0, _FINEST_SIDES, span)])
_POLYGON_STARTS = np.flatnonzero(CHORDS[:, 0] == 0)

# These constants are all choices.
# More panels at first would miss fewer brief detours, but cost more on a smooth path.
_FIRST_PANELS = 3
# Limits on the work for one path. One that meets them keeps a large error, for the caller to see.
# The halvings reach times of 1e-150, the ratio of variances up to which distances are exact.
_MAX_HALVINGS = 520
_MAX_PANELS = 2000
# A panel that spans no more floats than this is not halved, since its nodes would run together.
_LEAST_FLOATS = 32
# Lengths and errors below this are taken for rounding.
_LEAST_LENGTH = 1e-12
# At an even pace, each of the finest sides is 1/8 of a panel's length. Where one passes this share,
# the polygons may agree without being right, so the panel's whole length counts as its error.
_MAX_SIDE_SHARE = 0.3
# The tolerance in placing a point within its panel, as a share of that on the lengths.
_PLACING_SHARE = 0.01


class Panels(NamedTuple):
    """Intervals of time on the paths, with one entry for each interval."""

    path: Array  # The index of the path that it lies on.
    start: Array
    stop: Array
    length: Array
    error: Array  # Estimated, and absolute.


def partition(chords: Chords, n: int, rtol: float) -> Panels:
    """Cover n paths with panels, until each path's error is small or its work runs out.

    They are returned in the order of the paths, and then of time.
    """
    edges = np.linspace(0.0, 1.0, _FIRST_PANELS + 1)
    path = np.repeat(np.arange(n), _FIRST_PANELS)
    panels = _measure_panels(chords, path, np.tile(edges[:-1], n), np.tile(edges[1:], n))
    for _ in range(_MAX_HALVINGS):
        coarse = _too_coarse(panels, n, rtol)
        if not coarse.any():
            break  # Every path is accurate enough, or can be cut no finer.
        kept = take(panels, ~coarse)
        halves = _halve_panels(chords, take(panels, coarse))
        panels = Panels(*[np.concatenate(fields) for fields in zip(kept, halves, strict=True)])
    return take(panels, np.lexsort((panels.start, panels.path)))


def totals(panels: Panels, n: int) -> tuple[Array, Array]:
    """Return each path's length and its estimated absolute error."""
    return np.bincount(panels.path, panels.length, n), np.bincount(panels.path, panels.error, n)


def relative_errors(panels: Panels, n: int) -> Array:
    """Return each path's estimated relative error."""
    length, error = totals(panels, n)
    return np.maximum(error - _LEAST_LENGTH, 0.0) / (length + _LEAST_LENGTH)


def equal_times(chords: Chords, panels: Panels, n: int, n_points: int, rtol: float) -> Array:
    """Return the times [n, n_points] that cut each path into equal lengths.

    A path that stands still gets evenly spaced times.
    """
    shares = np.linspace(0.0, 1.0, n_points)
    times = np.tile(shares, (n, 1))
    length, _ = totals(panels, n)
    moving = np.flatnonzero(length > _LEAST_LENGTH)
    if moving.size == 0 or n_points == 2:
        return times
    holders, panel_shares = _locate_shares(panels, length, moving, shares[1:-1])
    inner_times = _times_within(chords, holders, panel_shares, rtol)
    times[moving, 1:-1] = inner_times.reshape(moving.size, n_points - 2)
    return times


def _measure_panels(chords: Chords, path: Array, start: Array, stop: Array) -> Panels:
    """Return the panels from `start` to `stop`, with their extrapolated lengths."""
    times = start[:, None] + (stop - start)[:, None] * NODES
    times[:, -1] = stop  # Rounding must not carry it past the end of the path.
    sides = chords(path, times)
    polygons = np.add.reduceat(sides, _POLYGON_STARTS, axis=1)

    fine, coarse = _extrapolate(_extrapolate(polygons, power=2), power=4).T
    length = fine + (fine - coarse) / (2**6 - 1)
    # For a smooth path, this overstates even the error of `fine` 16 times over.
    error = np.abs(fine - coarse) / 4
    evenly_paced = sides[:, :_FINEST_SIDES].max(axis=1) <= _MAX_SIDE_SHARE * length
    return Panels(path, start, stop, length, np.where(evenly_paced, error, np.abs(length)))


def _extrapolate(lengths: Array, power: int) -> Array:
    """Remove the error of this power of the side, from columns whose sides double each time."""
    fine, coarse = lengths[:, :-1], lengths[:, 1:]
    return fine + (fine - coarse) / (2**power - 1)


def _too_coarse(panels: Panels, n: int, rtol: float) -> Array:
    """Return a mask of the panels to halve: the worst of each path that needs more work."""
    length, error = totals(panels, n)
    n_panels = np.bincount(panels.path, minlength=n)
    allowed_error = rtol * length + _LEAST_LENGTH
    unfinished = (error > allowed_error) & (n_panels < _MAX_PANELS)
    fair_share = allowed_error / n_panels
    inaccurate = panels.error > 0.5 * fair_share[panels.path]
    divisible = panels.stop - panels.start > _LEAST_FLOATS * np.spacing(panels.stop)
    return unfinished[panels.path] & inaccurate & divisible


def _halve_panels(chords: Chords, panels: Panels) -> Panels:
    middle = 0.5 * (panels.start + panels.stop)
    start = np.concatenate([panels.start, middle])
    stop = np.concatenate([middle, panels.stop])
    return _measure_panels(chords, np.tile(panels.path, 2), start, stop)


def _locate_shares(
    panels: Panels, length: Array, paths: Array, shares: Array
) -> tuple[Panels, Array]:
    """Find the panel in which each of some paths reaches each share of its `length`.

    Returns those panels, path by path, and the share of each one's own length that is needed.
    """
    panels = take(panels, np.isin(panels.path, paths))
    # Scale the paths to length 1 and lay them end to end, so that one search serves them all.
    extents = np.maximum(panels.length, 0.0) / length[panels.path]
    panel_ends = np.cumsum(extents)
    path_starts = (panel_ends - extents)[np.searchsorted(panels.path, paths)]
    marks = (path_starts[:, None] + shares).ravel()
    holder = np.minimum(np.searchsorted(panel_ends, marks), len(extents) - 1)
    panel_shares = 1 - (panel_ends[holder] - marks) / extents[holder]
    return take(panels, holder), np.clip(panel_shares, 0.0, 1.0)


def _times_within(chords: Chords, panels: Panels, shares: Array, rtol: float) -> Array:
    """Return the time at which each panel has covered its share of its length."""

    def excess(fraction: Array, rows: Array) -> Array:
        """Return by how much this fraction of a panel's time overshoots its share."""
        rows = rows.astype(int)  # SciPy passes those of the unfinished searches, as floats.
        some = take(panels, rows)
        stop = some.start + fraction * (some.stop - some.start)
        covered = _measure_panels(chords, some.path, some.start, stop).length / some.length
        # The whole panel must cover exactly 1, so that [0, 1] brackets the root.
        return np.where(fraction < 1, covered, 1.0) - shares[rows]

    every_row = np.arange(shares.size, dtype=float)
    tolerances = {"xatol": _PLACING_SHARE * rtol, "fatol": _PLACING_SHARE * rtol}
    fraction = find_root(excess, (0.0, 1.0), args=(every_row,), tolerances=tolerances).x
    return panels.start + fraction * (panels.stop - panels.start)
