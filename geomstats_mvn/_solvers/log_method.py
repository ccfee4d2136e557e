"""From a metric's `log_method` to the solver that does the work."""

from .._errors import check_choice
from .approximations import APPROXIMATIONS, ApproximateSolver, loaded_approximation, stored_logs
from .auto import AutoSolver, AutoWithUserCases
from .lifted import LiftedSolver
from .refinement import AdaptiveRefinementSolver, RefinementSolver
from .registry import OriginLog
from .shooting import ShootingSolver
from .solver import Solver
from .special_cases import SPECIAL_CASES

_BY_NAME: dict[str, type[Solver]] = {
    "auto": AutoSolver,
    "lifted": LiftedSolver,
    "shooting": ShootingSolver,
    "refinement": RefinementSolver,
    "adaptive_refinement": AdaptiveRefinementSolver,
}


def find_solver(log_method: str | Solver) -> Solver:
    """Return the solver that a `log_method` stands for."""
    if isinstance(log_method, Solver):
        return log_method
    approximations = APPROXIMATIONS.entries()
    check_choice("log_method", log_method, [*_BY_NAME, *approximations], ", or a solver object")
    if log_method in approximations:
        return ApproximateSolver(approximations[log_method])
    return _BY_NAME[log_method]()


def with_user_cases(solver: Solver) -> Solver:
    """Return a solver that holds the closed forms which are registered now, if it uses them."""
    if SPECIAL_CASES.added and isinstance(solver, AutoSolver):
        return AutoWithUserCases(solver, SPECIAL_CASES.added)
    return solver


def logs_to_store(solver: Solver) -> dict[str, OriginLog]:
    """Return what a metric's pickle needs, beside its `log_method`, to make this solver again."""
    return stored_logs(solver.approximation) if isinstance(solver, ApproximateSolver) else {}


def loaded_solver(log_method: str | Solver, user_logs: dict[str, OriginLog]) -> Solver:
    """Return the solver of a pickled metric, whose approximation need not be registered here."""
    if isinstance(log_method, str) and log_method in user_logs:
        return ApproximateSolver(loaded_approximation(log_method, user_logs))
    return find_solver(log_method)
