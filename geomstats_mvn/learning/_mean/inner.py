"""The mean that an estimator needs for its own ends, and whose settings its user cannot reach."""

from typing import NamedTuple

from sklearn.exceptions import ConvergenceWarning

from ..._errors import warn
from ..._geometry.layout import Array
from ..._operations.point_set import PointSet
from .members import Members
from .variance import DEFAULT_MAX_ITER, DEFAULT_TOL, find_means


class InnerMean(NamedTuple):
    """A Fréchet mean, and the weighted mean of the squared distances to it."""

    point: Array  # [d + d²]
    variance: float


def inner_mean(points: PointSet, weights: Array, needed_by: str) -> InnerMean:
    """Find what `FisherMean` does by default. A warning advises on the data, and on no setting."""
    descent = find_means(points, Members.of_one_group(weights), DEFAULT_TOL, DEFAULT_MAX_ITER)
    points.warn()
    gradient_norm = descent.worst_ending().gradient_norm
    if gradient_norm > DEFAULT_TOL:
        warn(
            f"{needed_by} uses an inexact Fréchet mean of {points.operand.name}: its descent "
            f"stopped at a gradient norm of {gradient_norm:.2g}, above {DEFAULT_TOL:g}. The "
            "Gaussians are too near to singular, or too many standard deviations apart. Add a "
            "ridge to their covariances, or leave out the distant ones.",
            ConvergenceWarning,
        )
    return InnerMean(descent.pose.points()[0], 2 * float(descent.loss.value[0]))
