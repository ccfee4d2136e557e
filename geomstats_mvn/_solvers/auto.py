"""The default policy, and the choice of a solver by name."""

import copy
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from .._errors import check_choice
from .._geometry.frame import ACCURACY, Target
from .._geometry.linalg import take
from .._lifted.outcome import Goal
from .approximations import APPROXIMATIONS, ApproximateSolver, held_approximation
from .lifted import LiftedSolver
from .refinement import AdaptiveRefinementSolver, RefinementSolver
from .registry import OriginLog
from .shooting import ShootingSolver
from .solver import Request, Solution, Solver
from .special_cases import SPECIAL_CASES, SpecialCase, solve_special

_FALLBACK_CELLS = 20_000
_MAX_FALLBACK_LOG_STD = 30.0
# Above this d, diagonal Gaussians are never handed to a method that needs full matrices.
_MAX_FULL_DIM = 256


@dataclass(frozen=True, kw_only=True)
class AutoSolver(Solver):
    """The default: for each pair, the first of four methods that succeeds.

    They are a registered closed form, the lifted solver, shooting and adaptive refinement.

    Parameters
    ----------
    lifted : LiftedSolver
    shooting : ShootingSolver
    refinement : AdaptiveRefinementSolver
    """

    lifted: LiftedSolver = field(default_factory=LiftedSolver)
    shooting: ShootingSolver = field(default_factory=lambda: ShootingSolver(max_iter=100))
    refinement: AdaptiveRefinementSolver = field(default_factory=AdaptiveRefinementSolver)
    _user_cases: ClassVar[dict[str, SpecialCase] | None] = None

    def __post_init__(self) -> None:
        kinds = LiftedSolver, ShootingSolver, AdaptiveRefinementSolver
        for name, kind in zip(("lifted", "shooting", "refinement"), kinds, strict=True):
            if not isinstance(getattr(self, name), kind):
                raise ValueError(f"{name} is {getattr(self, name)!r}. Pass a {kind.__name__}.")

    def _lifted_goal(self, velocity: bool) -> Goal | None:
        return None if SPECIAL_CASES.added else self.lifted._lifted_goal(velocity)

    def _portable(self) -> Solver:
        solver = copy.copy(self)
        vars(solver)["_user_cases"] = SPECIAL_CASES.added
        return solver

    def _solve(self, target: Target, request: Request) -> Solution:
        user_cases = SPECIAL_CASES.added if self._user_cases is None else self._user_cases
        # The kernel solves the built-in cases at its starting point, faster than they can
        # be picked out. They still serve pairs that lie beyond its range.
        kernel_first = request.kernels.compiled and not request.report
        early = user_cases if kernel_first else user_cases | SPECIAL_CASES.built_in
        if request.diagonal or request.area:  # A closed form has a full matrix, and no area.
            kernel_first, early = True, {}
        if early:
            solution = Solution.unsolved(target, request)
            pending = solve_special(early, target, request, solution, np.arange(len(target.mean)))
            if pending.size:
                part = self.lifted._solve(take(target, pending), request.subset(pending))
                solution.update(pending, part)
        else:
            solution = self.lifted._solve(target, request)
        error = solution.values.error
        if error.max() <= ACCURACY:
            return solution

        others = not (request.area or (request.diagonal and target.mean.shape[1] > _MAX_FULL_DIM))
        if kernel_first and others:
            pending = np.flatnonzero(error > ACCURACY)
            solve_special(SPECIAL_CASES.built_in, target, request, solution, pending)
        # No fallback reaches these. The length of the lift so far is an upper bound, and
        # with a warning it lets a line search back off.
        remote = np.abs(target.log_std).max(axis=-1) > _MAX_FALLBACK_LOG_STD
        error[remote & np.isinf(error) & np.isfinite(solution.values.distance)] = 1.0
        for fallback in (self.shooting, self.refinement) if others else ():
            # Without even a finite distance, the pair is outside the floating-point range.
            pending = np.flatnonzero(np.isinf(error) & np.isfinite(solution.values.distance))
            # The block was sized for the lifted solver, which needs less memory.
            size = max(1, _FALLBACK_CELLS // (fallback._weight * target.mean.shape[1] ** 2))
            for first in range(0, pending.size, size):
                some = pending[first : first + size]
                solution.update(some, fallback._solve(take(target, some), request.subset(some)))
        return solution


_BY_NAME: dict[str, type[Solver]] = {
    "auto": AutoSolver,
    "lifted": LiftedSolver,
    "shooting": ShootingSolver,
    "refinement": RefinementSolver,
    "adaptive_refinement": AdaptiveRefinementSolver,
}


def find_solver(log_method: str | Solver, held: dict[str, OriginLog]) -> Solver:
    """Return the solver that a `log_method` stands for, given the user's functions."""
    if isinstance(log_method, Solver):
        return log_method
    approximations = [*APPROXIMATIONS.entries(), *held]
    check_choice("log_method", log_method, [*_BY_NAME, *approximations], ", or a solver object")
    if log_method in approximations:
        return ApproximateSolver(held_approximation(log_method, held))
    return _BY_NAME[log_method]()
