"""The default policy: closed forms, then the lifted solver, then the paper's solvers."""

from dataclasses import dataclass, field

import numpy as np

from .._geometry.frame import ACCURACY, Target
from .._geometry.linalg import take
from .._lifted.goal import Goal, Wanted
from .lifted import LiftedSolver
from .refinement import AdaptiveRefinementSolver
from .shooting import ShootingSolver
from .solver import Request, Solution, Solver
from .special_cases import SPECIAL_CASES, SpecialCases, solve_special

# The limits below are choices, not measurements.
# Blocks are sized for the lifted solver. A fallback (shooting or refinement) needs far more memory,
# so it takes n pairs at a time, where n d² times its memory factor is at most this.
_FALLBACK_ENTRIES = 20_000
# Where a target's |log_std| passes this, a fallback would spend its whole budget and fail.
_MAX_FALLBACK_LOG_STD = 30.0
# So it would where the mean moves by this many of the target's own deviations. Rounding that mean
# is then a larger miss than a fallback's tolerance allows.
_MAX_FALLBACK_DEVIATIONS = 1e9
# Above this d, a method that builds d × d matrices costs diagonal Gaussians too much memory.
_MAX_FULL_DIM = 256

# The error that marks an unconverged distance which is accepted as an upper bound.
UPPER_BOUND_ERROR = 1.0


@dataclass(frozen=True, kw_only=True)
class AutoSolver(Solver):
    """The default solver: for each pair, the first of four methods that succeeds.

    They are a closed form, the lifted solver, shooting and adaptive refinement.

    Parameters
    ----------
    lifted : LiftedSolver, default=LiftedSolver()
        Solves the pairs that have no closed form, which are nearly all.
    shooting : ShootingSolver, default=ShootingSolver(max_iter=100)
        Takes the pairs on which that did not converge.
    refinement : AdaptiveRefinementSolver, default=AdaptiveRefinementSolver()
        Takes the pairs on which shooting did not converge either.

    See Also
    --------
    register_special_case : Add a closed form.
    MVNFisherMetric.connect : Tells which method answered.

    Notes
    -----
    The built-in closed forms are for one variable, equal means, equal covariances, and a change
    of mean along one common axis of the two covariances.

    Each answer has the accuracy of the solver that gave it. With the defaults, the relative error
    is at most 1e-6 where there is no warning, with the exceptions that `LiftedSolver` names.

    Examples
    --------
    >>> import numpy as np
    >>> from geomstats_mvn import AutoSolver, LiftedSolver, MultivariateNormals
    >>> space = MultivariateNormals(2)
    >>> space.metric.log_method = AutoSolver(lifted=LiftedSolver(tol=1e-6))
    >>> start = space.point([0, 0], np.eye(2))
    >>> ends = space.point([[0, 0], [3, 0], [3, 1]], np.diag([4, 0.5]))
    >>> space.metric.connect(start, ends).method.tolist()
    ['equal_means', 'axis_aligned', 'lifted']
    """

    lifted: LiftedSolver = field(default_factory=LiftedSolver)
    shooting: ShootingSolver = field(default_factory=lambda: ShootingSolver(max_iter=100))
    refinement: AdaptiveRefinementSolver = field(default_factory=AdaptiveRefinementSolver)

    def __post_init__(self) -> None:
        _check_solver("lifted", self.lifted, LiftedSolver)
        _check_solver("shooting", self.shooting, ShootingSolver)
        _check_solver("refinement", self.refinement, AdaptiveRefinementSolver)

    @property
    def _skips_search(self) -> bool:
        return self.lifted._skips_search

    @property
    def _is_default(self) -> bool:
        return self == AutoSolver()

    def _lifted_goal(self, wanted: Wanted) -> Goal | None:
        return None if SPECIAL_CASES.added else self.lifted._lifted_goal(wanted)

    def _solve(self, target: Target, request: Request) -> Solution:
        # This process's registry. For a worker to get the caller's, see `AutoWithUserCases`.
        return self._solve_with(SPECIAL_CASES.added, target, request)

    def _solve_with(self, user_cases: SpecialCases, target: Target, request: Request) -> Solution:
        early_cases, late_cases = _cases_before_and_after_lifted(user_cases, request)
        solution = self._cases_then_lifted(early_cases, target, request)
        values = solution.values
        if values.error.max() <= ACCURACY:
            return solution  # The usual exit: every answer is accurate.

        if _only_lifted_can_answer(target, request.wanted):
            _settle_for_upper_bounds(target, solution)
            return solution

        inaccurate = np.flatnonzero(values.error > ACCURACY)
        solve_special(late_cases, target, request, solution, inaccurate)
        _settle_for_upper_bounds(target, solution)
        _retry_failures(self.shooting, target, request, solution)
        _retry_failures(self.refinement, target, request, solution)
        return solution

    def _cases_then_lifted(self, cases: SpecialCases, target: Target, request: Request) -> Solution:
        if not cases:
            return self.lifted._solve(target, request)
        solution = Solution.unsolved(target, request)
        rest = solve_special(cases, target, request, solution, np.arange(len(target.mean)))
        if rest.size:
            solution.update(rest, self.lifted._solve(take(target, rest), request))
        return solution


@dataclass(frozen=True)
class AutoWithUserCases(Solver):
    """An `AutoSolver` together with the user's closed forms, as a metric hands it out.

    It carries them to worker processes, whose registries lack them. The public class cannot hold
    them itself: they come and go after it is made, and stay out of its pickles.
    """

    auto: AutoSolver
    user_cases: SpecialCases

    @property
    def _skips_search(self) -> bool:
        return self.auto._skips_search

    @property
    def _is_default(self) -> bool:
        return self.auto._is_default

    def _solve(self, target: Target, request: Request) -> Solution:
        return self.auto._solve_with(self.user_cases, target, request)


def _check_solver(name: str, value: object, kind: type[Solver]) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} is {value!r}. Pass a {kind.__name__}.")


def _cases_before_and_after_lifted(
    user_cases: SpecialCases, request: Request
) -> tuple[SpecialCases, SpecialCases]:
    """Return the closed forms to try first, and those to keep for the pairs left inaccurate."""
    built_in = SPECIAL_CASES.built_in
    if request.wanted.diagonal or request.wanted.area:
        # A closed form builds a full matrix, and has no area. The user's are never tried here.
        return {}, built_in
    if request.kernels.compiled and not request.report:
        # The kernel's starting point solves the built-in cases faster than they can be picked
        # out. They still serve pairs that lie beyond its range.
        return user_cases, built_in
    return user_cases | built_in, {}


def _only_lifted_can_answer(target: Target, wanted: Wanted) -> bool:
    d = target.mean.shape[1]
    return wanted.area or (wanted.diagonal and d > _MAX_FULL_DIM)


def _settle_for_upper_bounds(target: Target, solution: Solution) -> None:
    """Accept the unconverged distances of pairs that no fallback can reach, as 100% inaccurate.

    The lifted solver's last distance is an upper bound. A finite `error` makes the call warn and
    not raise, so that a line search can back off.
    """
    values = solution.values
    out_of_reach = np.abs(target.log_std).max(axis=-1) > _MAX_FALLBACK_LOG_STD
    deviations = np.abs(target.mean) * np.exp(-target.log_std)
    out_of_reach |= deviations.max(axis=-1) > _MAX_FALLBACK_DEVIATIONS
    unconverged = np.isinf(values.error) & np.isfinite(values.distance)
    values.error[out_of_reach & unconverged] = UPPER_BOUND_ERROR


def _retry_failures(fallback: Solver, target: Target, request: Request, solution: Solution) -> None:
    """Give another solver the pairs that have no answer, a few at a time."""
    values = solution.values
    # Without even a finite distance, a pair is outside the range of float64.
    failed = np.flatnonzero(np.isinf(values.error) & np.isfinite(values.distance))
    d = target.mean.shape[1]
    chunk_size = max(1, _FALLBACK_ENTRIES // (fallback._memory_factor * d**2))
    for first in range(0, failed.size, chunk_size):
        rows = failed[first : first + chunk_size]
        solution.update(rows, fallback._solve(take(target, rows), request))
