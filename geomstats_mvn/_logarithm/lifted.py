"""The lifted Newton solver's settings."""

from dataclasses import dataclass

from .._errors import check_integer, check_positive
from .._geometry.frame import Target
from .solver import Request, Solution, Solver, labels


@dataclass(frozen=True, kw_only=True)
class LiftedSolver(Solver):
    """Newton's method on Eriksen's lift: the fast solver for general pairs.

    Its residual is the norm of the skew part of the lifted velocity.

    Parameters
    ----------
    tol : float
        The relative accuracy at which to stop. It stops sooner at the rounding floor.
    max_iter : int
        The most Newton steps for a pair, failed ones included.
    """

    tol: float = 1e-10
    max_iter: int = 500

    def __post_init__(self) -> None:
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)

    def _lifted_limits(self, velocity: bool) -> tuple[float, int]:
        # The energy is flat at its minimum: it converges as the square of the velocity.
        return 0.1 * float(self.tol) ** 2 if velocity else float(self.tol), int(self.max_iter)

    def _solve(self, target: Target, request: Request) -> Solution:
        limits = self._lifted_limits(request.velocity)
        values = request.kernels.minimise(target, *limits, request.velocity, request.offset)
        return Solution(values, labels("lifted", len(values.error), request))
