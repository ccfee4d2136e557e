"""The lifted Newton solver's settings."""

from dataclasses import dataclass

import numpy as np

from .._errors import check_integer, check_positive
from .._geometry.frame import Target
from .._lifted.outcome import Goal
from .._lifted.search import contested
from .._lifted.solve import solve
from .solver import Request, Solution, Solver, labels


@dataclass(frozen=True, kw_only=True)
class LiftedSolver(Solver):
    """Newton's method on Eriksen's lift: the fast solver for general pairs.

    It compresses each pair to as few variables as `tol` allows. Where several geodesics may
    join a pair, it tries several starts and keeps the
    shortest. Its residual is the norm of the skew part of the lifted velocity.

    Parameters
    ----------
    tol : float
        The relative accuracy of the compression and of the iteration, which stops sooner at
        the rounding floor.
    max_iter : int
        The most Newton steps from one start, failed ones included.
    restarts : bool
        Without them, pairs of very unlike shape are several times faster, but a few get
        a geodesic that is not the shortest, with no warning. Nothing changes for a pair
        whose variance ratios lie within a factor of 2900 of each other.
    """

    tol: float = 1e-10
    max_iter: int = 500
    restarts: bool = True

    def __post_init__(self) -> None:
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)

    def _lifted_goal(self, velocity: bool) -> Goal:
        return Goal.of(self.tol, self.max_iter, velocity)

    def _solve(self, target: Target, request: Request) -> Solution:
        n, doubtful = len(target.mean), contested(target) if self.restarts else np.empty(0, int)
        limits = self.tol, self.max_iter, request.detail
        values = solve(request.kernels.lifted, target, *limits, doubtful, request.rough)
        if not request.report:
            return Solution(values)
        return Solution(values, labels("lifted", n, request), np.isin(np.arange(n), doubtful))
