"""The public settings of the lifted solver, whose algorithm is in `_lifted/`."""

import functools
from dataclasses import dataclass

import numpy as np

from .._errors import check_integer, check_positive, refuse_text
from .._geometry.frame import ACCURACY, Target
from .._lifted.goal import Goal, Wanted
from .._lifted.search import contested
from .._lifted.solve import solve
from .solver import Request, Solution, Solver

# Building a goal anew would be a noticeable part of the time for a single pair.
_cached_goal = functools.lru_cache(Goal.of)


@dataclass(frozen=True, kw_only=True)
class LiftedSolver(Solver):
    """The fast solver for general pairs: Newton's method on Eriksen's form of the geodesics.

    It first compresses each pair to as few variables as `tol` allows. Where several geodesics
    may join a pair, it tries several starts and keeps the shortest.

    Parameters
    ----------
    tol : float, default=1e-10
        The relative error to aim for in a distance or a logarithm. The iteration stops sooner
        where rounding leaves nothing to gain.
    max_iter : int, default=500
        The most Newton steps from one start, failed ones included.
    restarts : bool, default=True
        Whether to search for the shortest geodesic. Without that, pairs of very unlike shape
        are several times faster, but a few get a geodesic up to about 10% too long, with no
        warning. Nothing changes for a pair whose variance ratios lie within a factor of 2900 of
        each other.

    See Also
    --------
    AutoSolver : The default, which adds closed forms and fallbacks to this solver.
    ShootingSolver : An independent check.

    Notes
    -----
    Each Gaussian is lifted to a family of positive definite matrices of size 2d + 1, between
    which distances have a closed form. The Fisher-Rao distance is the least of these, and
    Newton's method finds it. The reported residual is, up to a factor, the norm of the gradient.

    Where there is no warning, the relative error of a distance or a logarithm is at most 1e-6. A
    loose `tol` raises that limit, silently, to ``3 * tol``. This is tested, not proved. It holds
    for the geodesic that was found: if the search missed a shorter one, nothing would warn.

    A logarithm, unlike a distance, can be further off without a warning in two cases. One is where
    the variables are nearly collinear, so that float64 cannot hold it. The other is very near a
    pair at which the shortest geodesic splits into two, or ties with another.

    References
    ----------
    Eriksen (1987), Geodesics connected with the Fisher metric on the multivariate normal
    manifold.

    Examples
    --------
    Two geodesics join this pair, and only the search finds the shorter.

    >>> import numpy as np
    >>> from geomstats_mvn import LiftedSolver, MultivariateNormals
    >>> space = MultivariateNormals(2)
    >>> a = space.point([0, 0], np.eye(2))
    >>> b = space.point([770, 33], np.diag([4800, 3.3e-4]))
    >>> space.metric.log_method = LiftedSolver(tol=1e-6)
    >>> print(space.metric.dist(a, b).round(1))
    18.8
    >>> space.metric.log_method = LiftedSolver(restarts=False)
    >>> print(space.metric.dist(a, b).round(1))
    19.0
    """

    tol: float = 1e-10
    max_iter: int = 500
    restarts: bool = True

    def __post_init__(self) -> None:
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        refuse_text(restarts=self.restarts)

    @property
    def _skips_search(self) -> bool:
        return not self.restarts

    def _lifted_goal(self, wanted: Wanted) -> Goal:
        return _cached_goal(wanted, self.tol, self.max_iter)

    def _solve(self, target: Target, request: Request) -> Solution:
        rows_to_search = contested(target) if self.restarts else np.empty(0, dtype=int)
        values = solve(
            request.kernels.lifted,
            target,
            self.tol,
            self.max_iter,
            request.wanted,
            rows_to_search,
            request.allowed_error,
        )
        solution = Solution.of(values, request, "lifted", max(ACCURACY, 3 * self.tol))
        if solution.searched is not None:
            solution.searched[rows_to_search] = True
        return solution
