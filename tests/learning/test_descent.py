"""How a descent ends where its line searches fail."""

import numpy as np
from numpy.testing import assert_allclose

from geomstats_mvn.learning._descent import Loss, descend
from geomstats_mvn.learning._pose import Centres, Pose


def test_a_descent_stops_at_a_wall_and_does_not_hold_up_another():
    """Both problems minimise (v - 2)² / 4 in one velocity. The first has no value past v = 1."""
    walls = np.array([1.0, np.inf])

    def objective(problems, pose):
        v = pose.velocities[:, 0, 0]
        usable = v <= walls[problems]
        gradient = np.zeros((len(v), 4))
        gradient[usable, 2] = (v[usable] - 2) / 2
        return Loss(np.where(usable, (v - 2) ** 2 / 4, np.inf), gradient)

    start = Pose.at(Centres.from_points(np.array([[0.0, 1.0], [0.0, 1.0]])))
    start = start._replace(velocities=np.zeros((2, 1, 2)))
    pose, loss, n_iter = descend(objective, start, np.eye(2), tol=1e-10, max_iter=100)
    assert_allclose(pose.velocities[:, 0, 0], [1, 2])
    assert_allclose(loss.gradient_norm, [0.5, 0], atol=1e-10)
    # The first step reaches the wall. One search then fails with its history, and one without.
    assert n_iter.tolist() == [3, 2]
