"""The lifted Newton solver's settings."""

from dataclasses import dataclass

import numpy as np

from .._errors import check_integer, check_positive
from .._geometry.frame import Target
from .._geometry.layout import Array
from .._lifted.minimise import Minimum, Start
from .._lifted.search import contested, keep_shortest
from .solver import Request, Solution, Solver, labels


@dataclass(frozen=True, kw_only=True)
class LiftedSolver(Solver):
    """Newton's method on Eriksen's lift: the fast solver for general pairs.

    Where several geodesics may join a pair, it tries several starts and keeps the
    shortest. Its residual is the norm of the skew part of the lifted velocity.

    Parameters
    ----------
    tol : float
        The relative accuracy at which to stop. It stops sooner at the rounding floor.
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

    def _lifted_limits(self, velocity: bool) -> tuple[float, int]:
        # The energy is flat at its minimum: it converges as the square of the velocity.
        return 0.1 * float(self.tol) ** 2 if velocity else float(self.tol), int(self.max_iter)

    def _solve(self, target: Target, request: Request) -> Solution:
        limits = self._lifted_limits(request.velocity)

        def minimise(some: Target, offset: Array | None, start: Start) -> Minimum:
            return request.kernels.minimise(some, *limits, request.velocity, offset, start)

        offset = request.offset
        doubtful = contested(target) if self.restarts else np.empty(0, dtype=int)
        if offset is not None and doubtful.size:
            # A warm start would only lead back to the geodesic that was shortest before.
            offset = offset.copy()
            offset[doubtful] = 0.0
        values = minimise(target, offset, Start.DEFAULT)
        if doubtful.size:
            keep_shortest(minimise, target, values, doubtful)
        return Solution(values, labels("lifted", len(values.error), request))
