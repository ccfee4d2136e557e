"""The set of points that the estimators stand on."""

import numpy as np
import pytest
from support import flat, metric_of

from examples.generators import origin, random_gaussians
from geomstats_mvn import AutoSolver
from geomstats_mvn._operations import point_set
from geomstats_mvn._operations.point_set import PointSet


def test_doubts_wait_to_be_asked_for_and_name_the_callers_point():
    values = np.tile(origin(2), (2, 3, 1))
    values[1, 1] = flat([1e13, 1e13], np.diag([9, 0.1]))
    points, centres = PointSet("X", values, 2, AutoSolver()), np.tile(origin(2), (2, 1))

    points.table(centres)
    with pytest.warns(RuntimeWarning, match=r"index \(1, 1\) may be inaccurate.*\(2 such"):
        points.warn()

    points.table(centres)
    points.forget_doubts()
    points.distances(np.array([5, 4]), centres, owners=np.array([0, 1]))
    with pytest.warns(RuntimeWarning, match=r"index \(1, 1\) may be inaccurate.*\(1 such"):
        points.warn()


def test_nearest_centres_are_found_a_few_points_at_a_time(monkeypatch, rng):
    values, centres = random_gaussians(rng, 50, 2), random_gaussians(rng, 3, 2)
    centres = np.r_[centres, centres * (1 + 1e-5)]  # Every call is close.
    expected = metric_of(2).dist(values[:, None], centres).argmin(axis=1)

    sizes, allocate = [], point_set.allocate
    monkeypatch.setattr(point_set, "allocate", lambda shape: sizes.append(shape) or allocate(shape))
    monkeypatch.setattr(point_set, "_MAX_HELD_DISTANCES", 45)
    np.testing.assert_array_equal(PointSet("X", values, 2, AutoSolver()).nearest(centres), expected)
    assert max(sizes) == (42,)

    values[37] = flat([1e13, 1e13], np.diag([9, 0.1]))
    points = PointSet("X", values, 2, AutoSolver())
    points.nearest(centres)
    with pytest.warns(RuntimeWarning, match="index 37 may be inaccurate"):
        points.warn()
