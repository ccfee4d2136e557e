"""The set of points that the estimators stand on."""

import numpy as np
import pytest
from support import flat

from examples.generators import origin
from geomstats_mvn import AutoSolver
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
