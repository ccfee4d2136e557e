"""The registry of approximate logarithms, and the solver that settles for one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import check_choice
from .._geometry.closed_forms import univariate_log
from .._geometry.divergences import symmetrized_kl
from .._geometry.embedding import embed
from .._geometry.exponential import Flow, flow
from .._geometry.frame import Target
from .._geometry.layout import Array, apply, diagonal_matrix, outer
from .._geometry.linalg import invert_upper, over_argument
from .._geometry.reduction import reduce_between
from .registry import OriginLog, Registry, call_log
from .solver import Request, Solution, Solver

# Log deviations this close share an eigenspace.
_REPEATED = 1e-9


def _euclid(mean: Array, log_std: Array) -> tuple[Array, Array]:
    return mean, diagonal_matrix(np.expm1(2 * log_std))


def _taylor(mean: Array, log_std: Array) -> tuple[Array, Array]:
    log_variance = 2 * log_std
    return mean / over_argument(np.expm1(log_variance), log_variance), diagonal_matrix(log_variance)


def _eigen(mean: Array, log_std: Array) -> tuple[Array, Array]:
    """Solve one univariate problem in each eigenspace, along the mean's part in it."""
    order = np.argsort(log_std, axis=-1)
    ranked = np.take_along_axis(log_std, order, axis=-1)
    group = np.empty_like(order)
    steps = np.diff(ranked, axis=-1, prepend=ranked[:, :1]) > _REPEATED
    np.put_along_axis(group, order, steps.cumsum(axis=-1), axis=-1)
    together = group[:, :, None] == group[:, None, :]
    reach = np.sqrt(apply(together, mean * mean))
    axis = mean / np.where(reach > 0, reach, 1.0)
    shift, stretch = univariate_log(reach, log_std)
    bump = together * outer((stretch - 2 * log_std) * axis, axis)
    return shift * axis, diagonal_matrix(2 * log_std) + bump


def _projection(mean: Array, log_std: Array) -> tuple[Array, Array]:
    vectors, log_values = embed(Target(mean, log_std))
    logarithm = (vectors * log_values[:, None, :]) @ vectors.mT
    return logarithm[:, :-1, -1], logarithm[:, :-1, :-1]


class Approximation(NamedTuple):
    """A named approximate logarithm."""

    name: str
    log: OriginLog

    def velocity(self, target: Target) -> Array:
        """Return the flat approximate velocities."""
        return call_log(self.name, self.log, target)


APPROXIMATIONS = Registry(
    {
        name: Approximation(name, log)
        for name, log in [
            ("euclid", _euclid),
            ("taylor", _taylor),
            ("eigen", _eigen),
            ("projection", _projection),
        ]
    }
)


def register_approximation(name: str, log: OriginLog) -> Callable[[], None]:
    """Add an approximate logarithm.

    Its name then works in `MVNFisherMetric.approximate_log`, as the ``residual`` or the
    ``start`` of a `ShootingSolver`, and as the ``log_method`` of an approximate metric.

    Parameters
    ----------
    name : str
        It replaces an earlier entry of yours with that name.
    log : callable
        ``log(mean, log_std)`` takes two arrays of shape [n, d]: the pairs from N(0, I) to
        N(``mean``, diag(exp(2 ``log_std``))). It returns the initial rates of the mean,
        shape [n, d], and of the covariance, shape [n, d, d].

    Returns
    -------
    remove : callable
        Call it, without arguments, to take the entry out again.
    """
    return APPROXIMATIONS.add(name, Approximation(name, log), log=log)


def find_approximation(argument: str, name: str, other: str = "") -> Approximation:
    """Look an approximation up, or raise an error that names the caller's argument."""
    entries = APPROXIMATIONS.entries()
    check_choice(argument, name, entries, other)
    return entries[name]


def user_logs(*names: object) -> dict[str, OriginLog]:
    """Return the user's functions among these names, to travel with a pickled object."""
    return {name: entry.log for name, entry in APPROXIMATIONS.added.items() if name in names}


def held_approximation(name: str, held: dict[str, OriginLog]) -> Approximation:
    """Return a built-in approximation, or one from `user_logs`."""
    return Approximation(name, held[name]) if name in held else APPROXIMATIONS.built_in[name]


def aim(target: Target, velocity: Array) -> tuple[Flow, Target, Array]:
    """Follow velocities; return the flows, the targets as seen from their ends, and the turns."""
    geodesic = flow(velocity)
    end_root = diagonal_matrix(np.exp(target.log_std))
    return geodesic, *reduce_between(
        geodesic.mean, invert_upper(geodesic.root), target.mean, end_root
    )


def miss(target: Target, velocity: Array) -> Array:
    """Return the symmetrised KL divergence from the geodesics' ends to the targets."""
    return np.nan_to_num(symmetrized_kl(aim(target, velocity)[1]), nan=np.inf, posinf=np.inf)


@dataclass(frozen=True)
class ApproximateSolver(Solver):
    """Answers with an approximation, and reports how far it misses."""

    approximation: Approximation
    _exact = False

    @property
    def _weight(self) -> int:
        return 2

    def _solve(self, target: Target, request: Request) -> Solution:
        velocity = self.approximation.velocity(target)
        solution = Solution.from_velocity(target, request, velocity, self.approximation.name)
        if request.report:
            solution.values.residual[:] = miss(target, velocity)
        return solution
