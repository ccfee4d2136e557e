"""How descents go where their line searches fail."""

import numpy as np
from numpy.testing import assert_allclose

from geomstats_mvn.learning import _descent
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


def test_a_descent_takes_the_same_steps_beside_one_that_keeps_being_refused(monkeypatch):
    """Both minimise a bowl in four velocities. The second soon has a wall in its way."""
    monkeypatch.setattr(_descent, "_HISTORY_LENGTH", 3)
    stiffness, walls = np.array([1.0, 7.0, 30.0, 100.0]), np.array([np.inf, 0.5])

    def descend_on(chosen):
        def objective(problems, pose):
            offset = pose.velocities.reshape(-1, 4) - 1
            usable = offset[:, 3] + 1 <= walls[chosen][problems]
            gradient = np.c_[np.zeros((len(offset), 2)), stiffness * offset] * usable[:, None]
            return Loss(np.where(usable, offset**2 @ stiffness / 2, np.inf), gradient)

        start = Pose.at(Centres.from_points(np.tile([0.0, 1.0], (len(chosen), 1))))
        start = start._replace(velocities=np.zeros((len(chosen), 2, 2)))
        return descend(objective, start, np.eye(3), tol=1e-12, max_iter=12).pose.velocities

    assert_allclose(descend_on([0, 1]), [descend_on([0])[0], descend_on([1])[0]], rtol=1e-12)
