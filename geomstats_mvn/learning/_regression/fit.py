"""The least-squares fit of a regression: a linear start, then a descent of `misfit.py`.

The model is the geodesic regression of Fletcher (2013), with a slope for each covariate.
The design [n, p] holds the covariates, shifted and whitened to unit covariance.
See "The estimators" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from ..._geometry.exponential import flow, flow_end_velocity
from ..._geometry.frame import push
from ..._geometry.layout import Array, from_coordinates, to_coordinates
from ..._operations.point_set import PointSet, factored
from .._descent import Descent, Loss, descend
from .._logarithms import Logarithms, map_logarithms
from .._mean.members import Members
from .._mean.variance import find_means
from .._pose import Pose
from .misfit import misfit

# Errors grow exponentially along a geodesic, so following one further than this can lose
# more than half of the digits.
_MAX_INTERCEPT_DISTANCE = 15.0
_TOO_FAR = (
    "X is so far from the intercept's time that float64 cannot carry the geodesic there and "
    "back. Use center_X=True, and leave out distant times that have no weight."
)
# The Fréchet mean is only a start, so these choices are looser than a result would need.
_START_TOL = 1e-4
_START_MAX_ITER = 200


class Coefficients(NamedTuple):
    """A fitted model, in the user's variables."""

    intercept: Array  # [d + d²]
    slopes: Array  # [p, d + d²], for each column of the design


def fit_pose(points: PointSet, design: Array, shares: Array, tol: float, max_iter: int) -> Descent:
    """Fit an intercept, and a slope for each column of a design [n, p] of unit covariance."""
    design_mean = shares @ design
    inverse_hessian = _flat_inverse_hessian(design_mean)

    def objective(problems: Array, pose: Pose) -> Loss:  # There is only one problem.
        return misfit(points, design, shares, pose)

    # Start from the linear regression in the tangent space at the Fréchet mean.
    mean_pose = find_means(points, Members.of_one_group(shares), _START_TOL, _START_MAX_ITER).pose
    mean = mean_pose.centres()
    slope_weights = (design - design_mean) * shares[:, None]
    rows = np.flatnonzero(shares)

    def sum_slopes(logs: Logarithms) -> Array:
        return slope_weights[rows[logs.positions]].T @ logs.vectors

    blocks = map_logarithms(sum_slopes, points, rows, mean, np.zeros_like(rows))
    slopes = to_coordinates(np.sum(blocks, axis=0))
    to_intercept = -design_mean[None] @ slopes
    if np.linalg.norm(to_intercept) > _MAX_INTERCEPT_DISTANCE:
        raise ValueError(_TOO_FAR)
    linear_start = Pose.at(mean).moved(to_intercept)._replace(velocities=slopes[None])
    descent = descend(objective, linear_start, inverse_hessian, tol, max_iter)
    if np.isfinite(descent.loss.value[0]):
        return descent

    # Those slopes lead to points that float64 cannot hold, so start again without any.
    # Keep the mean's own frame: a very thin mean may not stay valid if it is factored anew.
    level_start = mean_pose._replace(velocities=np.zeros_like(slopes[None]))
    return descend(objective, level_start, inverse_hessian, tol, max_iter)


def _flat_inverse_hessian(design_mean: Array) -> Array:
    """Return the inverse of the Hessian [[1, mᵀ], [m, I + m mᵀ]] of a linear regression."""
    inverse = np.eye(1 + len(design_mean))
    inverse[0, 0] += design_mean @ design_mean
    inverse[0, 1:] = inverse[1:, 0] = -design_mean
    return inverse


def coefficients_of(pose: Pose) -> Coefficients:
    """Return the model that one pose stands for."""
    intercept = pose.points()
    if np.isnan(factored(intercept).condition[0]):
        raise ValueError(_TOO_FAR)
    slopes = from_coordinates(pose.velocities[0], pose.mean.shape[1])
    return Coefficients(intercept[0], push(pose.frame, slopes))


def slid_along_geodesic(pose: Pose, time: float) -> Pose:
    """Return the same model of one covariate, with its intercept at another time."""
    if time == 0:
        return pose
    if abs(time) * np.linalg.norm(pose.velocities) > _MAX_INTERCEPT_DISTANCE:
        raise ValueError(_TOO_FAR)
    velocity = time * from_coordinates(pose.velocities[0], pose.mean.shape[1])
    geodesic = flow(velocity)
    slope = to_coordinates(flow_end_velocity(geodesic, velocity) / time)
    frame = pose.frame @ geodesic.root
    return pose.translated(geodesic.mean)._replace(frame=frame, velocities=slope[None])
