"""Lengths from chords, on arcs of the unit circle; and the sampling of a user's paths."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from geomstats_mvn._geometry import arc_length
from geomstats_mvn._geometry.curves import curve_of

# Path k has turned through ANGLES[k] * t ** POWERS[k] at the time t.
ANGLES, POWERS = np.array([3.0, 0.0, 5.0]), np.array([1, 1, 12])


def circle_chords(index, times):
    angles = ANGLES[index, None] * times ** POWERS[index, None]
    first, second = arc_length.CHORDS.T
    return 2 * np.abs(np.sin((angles[:, second] - angles[:, first]) / 2))


def test_arcs_are_measured_and_cut_evenly_at_any_pace():
    panels = arc_length.partition(circle_chords, 3, rtol=1e-9)
    length, error = arc_length.totals(panels, 3)
    assert_allclose(length, ANGLES, rtol=1e-9)
    assert np.all(np.abs(length - ANGLES) <= error)
    times = arc_length.equal_times(circle_chords, panels, 3, n_points=5, rtol=1e-9)
    assert_allclose(times, np.linspace(0, 1, 5) ** (1 / POWERS[:, None]), rtol=1e-8)


def test_the_ends_alone_need_no_search():
    panels = arc_length.partition(circle_chords, 3, rtol=1e-3)
    assert_array_equal(arc_length.equal_times(None, panels, 3, n_points=2, rtol=1e-3), [[0, 1]] * 3)


def test_a_jump_ends_the_work_with_a_large_error():
    def jump_chords(index, times):
        first, second = arc_length.CHORDS.T
        return 1.0 * ((times[:, first] < 0.4) != (times[:, second] < 0.4))

    panels = arc_length.partition(jump_chords, 1, rtol=1e-6)
    assert arc_length.relative_errors(panels, 1) > 0.5


def test_many_paths_are_asked_for_a_few_times_at_once(rng):
    n, asked = 30_000, []

    def paths(times):
        asked.append(len(times))
        return np.stack(np.broadcast_arrays(np.arange(n)[:, None], times), axis=-1)

    index, times = rng.integers(n, size=40), rng.permutation(np.arange(40) % 5) / 4
    assert_array_equal(curve_of(paths, n)(index, times), np.column_stack([index, times]))
    assert sum(asked) == 5 and max(asked) < 5
