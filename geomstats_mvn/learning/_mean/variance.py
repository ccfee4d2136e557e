"""The Fréchet means of groups of points, found together.

A group's mean m minimises half its Fréchet variance, whose gradient is given by Karcher (1977):

    f(m) = ½ Σ wᵢ dist(m, xᵢ)²,    grad f(m) = -Σ wᵢ log_m(xᵢ),    with Σ wᵢ = 1.

Each evaluation of f takes a round of logarithms, one for each point. These are nearly all of the
cost, so a round is only as accurate as the remaining gradient needs. Each group judges that for
itself, and so takes the same steps in any batch.
See "The estimators" in docs/mathematics.md.
"""

from typing import Any

import numpy as np

from ..._batch.progress import progress_bar
from ..._geometry.frame import push
from ..._geometry.layout import TINY, Array, coordinate_count, to_coordinates
from ..._geometry.linalg import put_rows, take
from ..._lifted.solve import LEAST_COMPRESSED_DIM
from ..._operations.point_set import PointSet, factored
from .._descent import Descent, Loss, descend
from .._logarithms import sum_logarithms
from .._pose import Centres, Pose
from .members import Members
from .start import mixture_moments

# The defaults of `FisherMean`, which also serve where the user sets none.
DEFAULT_TOL = 1e-8
DEFAULT_MAX_ITER = 200

# These are choices. Larger ones make each round of logarithms cheaper, and the rounds more.
# The logarithms may err by this share of the gradient that is left.
_SHARE_OF_GRADIENT = 0.05
# Until that is known, it is taken to be this share of the one before. Few steps gain more, and
# a round that was too exact wastes less than one that must be repeated.
_EXPECTED_FALL = 0.03
# Within this multiple of the tolerance, a round may be the last, and its gradient is reported.
_NEARLY_CONVERGED = 2.0
# The logarithms may then err by only this share of the tolerance.
_SHARE_OF_TOL = 0.01
# They never err by more than this share of their own length.
_MAX_ALLOWED_ERROR = 0.03
# A round is repeated if its gradient can bear less than this share of the error it was allowed.
_REPEAT_BELOW = 0.1

# In a flat space, the Hessian of half the variance is the identity.
_FLAT_INVERSE_HESSIAN = np.eye(1)


def find_means(
    points: PointSet, members: Members, tol: float, max_iter: int, *, show_progress: bool = False
) -> Descent:
    """Find each group's mean, starting from the moments of its mixture."""
    earlier_doubts = points.mark_doubts()  # They may be those of other means.
    start = mixture_moments(points, members)

    # In few variables, where pairs are not compressed, an inexact logarithm is hardly cheaper.
    # Over a whole descent it would save less than the repeated rounds cost.
    max_error = _MAX_ALLOWED_ERROR if points.d >= LEAST_COMPRESSED_DIM else 0.0
    with progress_bar(show_progress, "log") as bar:
        objective = _HalfVariances(points, members, tol, max_error, bar, expected_norm=1.0)
        descent = descend(objective, start, _FLAT_INVERSE_HESSIAN, tol, max_iter)
        every_group = np.arange(members.n_groups)
        points.recheck_doubts(lambda: objective(every_group, descent.pose), since=earlier_doubts)
    return descent


def refine_means(
    points: PointSet, members: Members, tol: float, max_iter: int, start: Centres
) -> Descent:
    """Do as `find_means`, from centres that may well be within `tol` already.

    The first round is as exact as a last one. Any doubts are left to the caller.
    """
    with progress_bar(shown=False, unit="log") as bar:
        objective = _HalfVariances(points, members, tol, _MAX_ALLOWED_ERROR, bar, expected_norm=0.0)
        return descend(objective, Pose.at(start), _FLAT_INVERSE_HESSIAN, tol, max_iter)


class _HalfVariances:
    """The objective. It remembers each group's latest gradient, to judge the next one's needs."""

    def __init__(
        self,
        points: PointSet,
        members: Members,
        tol: float,
        max_error: float,
        bar: Any,
        *,
        expected_norm: float,
    ) -> None:
        self._points = points
        self._members = members
        self._tol = tol
        self._max_error = max_error
        self._bar = bar
        # Until the first round, these two are guesses.
        self._expected_norms = np.full(members.n_groups, expected_norm)  # Of the next gradients
        self._radii = np.ones(members.n_groups)  # The root mean square of the distances

    def __call__(self, groups: Array, pose: Pose) -> Loss:
        dim = coordinate_count(self._points.d)
        loss = Loss(np.empty(groups.size), np.empty((groups.size, dim)))
        bearable = self._bearable_errors(groups, self._expected_norms[groups])
        allowed_errors = self._shared_levels(bearable)

        # A batch of logarithms has one allowed error, so the groups take turns, loosest first.
        pending = np.ones(groups.size, dtype=bool)
        while pending.any():
            level = allowed_errors[pending].max()
            turn = np.flatnonzero(pending & (allowed_errors == level))
            found = self._evaluate(groups[turn], take(pose, turn), float(level))
            put_rows(loss, turn, found)

            # Where a gradient is far smaller than expected, the errors may have swamped it.
            bearable = self._bearable_errors(groups[turn], found.gradient_norm)
            pending[turn] = np.isfinite(found.value) & (bearable < _REPEAT_BELOW * level)
            allowed_errors[turn] = self._shared_levels(bearable)
        return loss

    def _bearable_errors(self, groups: Array, gradient_norms: Array) -> Array:
        """Return the relative errors of the logarithms that some gradients can bear."""
        far = gradient_norms > _NEARLY_CONVERGED * self._tol
        absolute = np.where(far, _SHARE_OF_GRADIENT * gradient_norms, _SHARE_OF_TOL * self._tol)
        absolute = np.maximum(absolute, TINY)  # A share of a tiny tolerance can underflow.
        return absolute / np.fmax(self._radii[groups], absolute)

    def _shared_levels(self, errors: Array) -> Array:
        """Round errors to powers of ten, so that many groups have the same, and cap them."""
        return np.minimum(self._max_error, 10 ** np.round(np.log10(errors)))

    def _evaluate(self, groups: Array, pose: Pose, allowed_error: float) -> Loss:
        base = factored(pose.points())
        usable = ~np.isnan(base.condition)
        centres = Centres(base.point[usable], pose.remainder[usable])
        usable_groups = groups[usable]

        members = self._members
        centre_of_group = np.full(members.n_groups, -1)
        centre_of_group[usable_groups] = np.arange(usable_groups.size)
        owners = centre_of_group[members.groups]
        wanted = owners >= 0
        rows = members.rows[wanted]
        self._bar.update(rows.size)
        sums = sum_logarithms(
            self._points, rows, centres, owners[wanted], members.shares[wanted], allowed_error
        )

        cholesky_to_pose = (base.inverse_root[usable] @ pose.frame[usable]).mT
        gradient = -to_coordinates(push(cholesky_to_pose, sums.vectors))
        loss = Loss(np.full(groups.size, np.inf), np.zeros((groups.size, gradient.shape[1])))
        loss.value[usable] = 0.5 * sums.squared_distances
        loss.gradient[usable] = gradient

        self._expected_norms[usable_groups] = _EXPECTED_FALL * loss.gradient_norm[usable]
        self._radii[usable_groups] = np.sqrt(sums.squared_distances)
        return loss


def systematic_sample(shares: Array, size: int) -> Array:
    """Return the positions of a sample that steps evenly through shares that sum to 1."""
    return np.searchsorted(np.cumsum(shares), (np.arange(size) + 0.5) / size)
