"""Geodesic shooting: Algorithm S1 of Lawson, Burrage, Mengersen and Weber dos Santos."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._errors import check_integer, check_positive
from .._geometry.divergences import symmetrized_kl
from .._geometry.exponential import Flow, end_velocity
from .._geometry.frame import ACCURACY, LEAST_DISTANCE, Target, push
from .._geometry.jacobi_fields import jacobi_field
from .._geometry.layout import Array, apply, origin_inner, origin_norm, to_coordinates
from .._geometry.linalg import take
from .._kernels.table import Kernels
from .._lifted.bound import upper_bound
from .._lifted.search import LEAST_CONTESTED_DISTANCE, RIVAL_EXCESS, contested
from .._work import checkpoint
from .approximations import APPROXIMATIONS, aim, find_approximation, held_approximation, user_logs
from .registry import OriginLog
from .solver import Recorder, Request, Solution, Solver

# Iterations without a new best residual, after which a pair is given up.
_PATIENCE = 50


class Shot(NamedTuple):
    """The best velocities found."""

    velocity: Array  # [n, d + d²]
    residual: Array  # [n]
    n_iter: Array  # [n]


@dataclass(frozen=True, kw_only=True)
class ShootingSolver(Solver):
    """Geodesic shooting, which is independent of the lifted solver and far slower.

    Each iteration follows the velocity, takes a residual vector from the end to the
    target, transports it back, and scales it by the Jacobi field. The reported residual
    is the symmetrised KL divergence from the end to the target.

    Parameters
    ----------
    residual : str
        The approximate logarithm that gives the residual vector: "euclid", "taylor",
        "eigen", "projection" or a registered one.
    start : str
        "zero", or the approximate logarithm that gives the first velocity. To give the
        velocity itself, see `MVNFisherMetric.connect`.
    tol : float
        Stop at this divergence. Below distance 1 it is scaled by the squared distance.
    max_iter : int
        The most iterations for a pair.
    max_step : float or None
        The cap on a step: a longer residual vector is shortened to this length.
    memory : int
        How many earlier steps join the least-squares choice of each step. With 0 the
        step is the published one, which is slower, and can stall from a distance of about 7.
    """

    residual: str = "projection"
    start: str = "projection"
    tol: float = 1e-16
    max_iter: int = 1000
    max_step: float | None = 0.5
    memory: int = 32
    _user_logs: dict[str, OriginLog] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        find_approximation("residual", self.residual)
        if not (isinstance(self.start, str) and self.start == "zero"):
            find_approximation("start", self.start, ", or 'zero'")
        object.__setattr__(self, "_user_logs", user_logs(self.residual, self.start))
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        check_integer("memory", self.memory, 0)
        if self.max_step is not None:
            check_positive("max_step", self.max_step)

    @property
    def _weight(self) -> int:
        return 2 + self.memory // 4

    def _solve(self, target: Target, request: Request) -> Solution:
        recorder = Recorder(len(target.mean), request.report)
        start = self._first_velocity(target) if request.guess is None else request.guess
        shot = self._shoot(target, start, request.kernels, recorder.add)
        return conclude(target, request, shot, self.tol, "shooting", recorder)

    def _stopping_at(self, tol: float, max_iter: int) -> "ShootingSolver":
        solver = copy.copy(self)
        vars(solver).update(tol=tol, max_iter=max_iter)
        return solver

    def _first_velocity(self, target: Target) -> Array:
        n, d = target.mean.shape
        if self.start == "zero":
            return np.zeros((n, d + d * d))
        return held_approximation(self.start, self._user_logs).velocity(target)

    def _shoot(
        self,
        target: Target,
        start: Array,
        kernels: Kernels,
        record: Callable[..., None] | None = None,
    ) -> Shot:
        n = len(start)
        best = Shot(start.copy(), np.full(n, np.inf), np.zeros(n, dtype=int))
        active, velocity, idle = np.arange(n), start, np.zeros(n, dtype=int)
        toward = held_approximation(self.residual, self._user_logs).velocity
        earlier = np.empty((n, 0, start.shape[-1]))
        for n_iter in range(self.max_iter + 1):
            checkpoint()
            geodesic, remaining, turn = aim(take(target, active), velocity)
            residual = symmetrized_kl(remaining)
            if record is not None:
                record(active, residual, origin_norm(velocity), np.full(active.size, n_iter))
            better = residual < best.residual[active]
            best.velocity[active[better]] = velocity[better]
            best.residual[active[better]], best.n_iter[active] = residual[better], n_iter
            idle = np.where(better, 0, idle + 1)
            going = ~hits(residual, velocity, self.tol) & np.isfinite(residual) & (idle < _PATIENCE)
            if n_iter == self.max_iter or not going.any():
                break
            active, velocity, idle = active[going], velocity[going], idle[going]
            vector = push(turn[going], toward(take(remaining, going)))
            step = self._step(take(geodesic, going), velocity, vector, earlier[going], kernels)
            earlier = np.concatenate([step[:, None], earlier[going]], axis=1)[:, : self.memory]
            velocity = velocity + step
        return best

    def _step(
        self, geodesic: Flow, velocity: Array, vector: Array, earlier: Array, kernels: Kernels
    ) -> Array:
        """Return the change of velocity that moves the end along the residual `vector`."""
        if self.max_step is not None:
            vector = vector * np.minimum(1.0, self.max_step / origin_norm(vector))[:, None]
        back = kernels.transport(-end_velocity(geodesic, velocity), vector[:, None])
        direction = push(geodesic.turn.mT, back.vectors[:, 0])
        changes = np.concatenate([direction[:, None], earlier], axis=1)
        fields = to_coordinates(jacobi_field(geodesic, changes))
        lengths = np.linalg.norm(fields, axis=-1, keepdims=True)
        fields = np.nan_to_num(fields / lengths, posinf=0.0, neginf=0.0)
        weights = apply(np.linalg.pinv(fields.mT, rcond=1e-8), to_coordinates(vector))
        return apply((changes / lengths).mT, weights)


def hits(residual: Array, velocity: Array, tol: float) -> Array:
    """Return whether geodesics end within the tolerance of their targets."""
    return residual <= tol * np.clip(origin_inner(velocity, velocity), LEAST_DISTANCE**2, 1.0)


def conclude(
    target: Target, request: Request, shot: Shot, tol: float, name: str, recorder: Recorder
) -> Solution:
    """Turn the best shots into a solution."""
    # Lengthen each hit by what it lacks along its own direction. That leaves an error
    # in the distance of the order of the residual, not of its square root.
    geodesic, remaining, turn = aim(target, shot.velocity)
    lacking = push(turn, APPROXIMATIONS.built_in["euclid"].velocity(remaining))
    squared = origin_inner(shot.velocity, shot.velocity)
    extra = origin_inner(lacking, end_velocity(geodesic, shot.velocity)) / squared
    hit = hits(shot.residual, shot.velocity, tol)
    velocity = shot.velocity * np.where(hit & (squared > 0), 1 + extra, 1.0)[:, None]
    velocity[~(target.mean.any(axis=-1) | target.log_std.any(axis=-1))] = 0.0

    solution = Solution.from_velocity(target, request, velocity, name)
    values = solution.values
    # A geodesic can hit the target and not be the shortest. That is certain where some
    # other path is shorter, and possible where the pair is contested.
    slack = ACCURACY * np.maximum(values.distance, LEAST_DISTANCE) + np.sqrt(2 * shot.residual)
    doubtful = contested(target)
    doubtful = doubtful[values.distance[doubtful] > LEAST_CONTESTED_DISTANCE]
    values.error[doubtful] = np.maximum(values.error[doubtful], RIVAL_EXCESS)
    values.error[~hit | (values.distance > upper_bound(target) + slack)] = np.inf
    values.n_iter[:] = shot.n_iter
    values.residual[:] = shot.residual
    solution.history = recorder.history()
    return solution
