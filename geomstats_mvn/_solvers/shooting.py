"""Geodesic shooting: Algorithm S1 of Lawson et al. (2023), after Han and Park (2014).

Fire a geodesic, take a vector from its end to the target, transport that back to the origin, and
add it to the velocity, scaled so that the end moves as nearly along the vector as it can.
docs/paper.md lists where this departs from the published algorithm.

"Residual" has two meanings. That vector is the residual vector, and `ShootingSolver.residual` names
the approximation that gives it. Any other `residual` is a number: the miss of `shots.py`.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import check_integer, check_positive
from .._geometry.divergences import symmetrized_kl
from .._geometry.exponential import Flow, flow_end_velocity
from .._geometry.frame import Target, push
from .._geometry.jacobi_fields import jacobi_field
from .._geometry.layout import Array, apply, origin_norm, to_coordinates
from .._geometry.linalg import take
from .._kernels.interface import Kernels
from .._work import checkpoint
from .approximations import Approximation, find_approximation, loaded_approximation, stored_logs
from .shots import Record, Shots, fire, hits, solution_from_shots
from .solver import Request, Solution, Solver

# A pair is given up after this many iterations without a new best shot. It is a choice: the miss
# does not fall at every step, so fewer would abandon pairs that go on to converge.
_PATIENCE = 50
# The least-squares step ignores singular values below this share of the largest. Earlier steps
# can be nearly dependent, and this choice keeps half of the digits.
_LEAST_SINGULAR_VALUE = 1e-8


@dataclass(frozen=True, kw_only=True)
class ShootingSolver(Solver):
    """Geodesic shooting, which is independent of the lifted solver and far slower.

    Each iteration follows the velocity, takes a residual vector from the end to the
    target, transports it back, and scales it by the Jacobi field. The reported residual
    is the symmetrised KL divergence from the end to the target.

    Parameters
    ----------
    residual : str, default="projection"
        The approximate logarithm that gives the residual vector: "euclid", "taylor",
        "eigen", "projection" or a registered one.
    start : str, default="projection"
        "zero", or the approximate logarithm that gives the first velocity. To give the
        velocity itself, see `MVNFisherMetric.connect`.
    tol : float, default=1e-16
        Stop at this divergence. Below distance 1 it is scaled by the squared distance.
        A divergence is a squared length, so a logarithm is right to about its square root.
    max_iter : int, default=1000
        The most iterations for a pair.
    max_step : float or None, default=0.5
        The cap on a step: a longer residual vector is shortened to this length.
    memory : int, default=32
        How many earlier steps join the least-squares choice of each step. With 0 the
        step is the published one, which is slower, and can stall from a distance of about 7.

    See Also
    --------
    LiftedSolver : The fast solver.
    AdaptiveRefinementSolver : For pairs that shooting cannot reach.

    Notes
    -----
    Where there is no warning, the relative error is at most 1e-6. A loose `tol` raises that limit,
    silently, to ``3 * tol`` for a distance and ``3 * sqrt(tol)`` for a logarithm. This is tested,
    not proved, and has the two exceptions for logarithms that `LiftedSolver` names.

    Shooting finds a geodesic, which need not be the shortest. It warns for every pair of the kind
    that several are known to join, and `MVNFisherMetric.connect` reports it as not converged.

    References
    ----------
    Han and Park (2014), DTI segmentation and fiber tracking using metrics on multivariate
    normal distributions.

    Lawson, Burrage, Mengersen and Weber dos Santos (2023), The Fisher geometry and geodesics of
    the multivariate normals, without differential geometry. Algorithm S1.

    Examples
    --------
    >>> from geomstats_mvn import MultivariateNormals, ShootingSolver
    >>> space = MultivariateNormals(2)
    >>> a = space.point([0, 0], [[1, 0], [0, 1]])
    >>> b = space.point([3, 1], [[2, 0.5], [0.5, 1]])
    >>> space.metric.log_method = ShootingSolver(residual="eigen", start="zero")
    >>> found = space.metric.connect(a, b)
    >>> print(found.method, found.converged, found.distance.round(4))
    shooting True 2.3774
    """

    residual: str = "projection"
    start: str = "projection"
    tol: float = 1e-16
    max_iter: int = 1000
    max_step: float | None = 0.5
    memory: int = 32
    # What `residual` and `start` named when the solver was made. "zero" has no entry.
    _approximations: dict[str, Approximation] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        named = [find_approximation("residual", self.residual)]
        if not (isinstance(self.start, str) and self.start == "zero"):
            named.append(find_approximation("start", self.start, ", or 'zero'"))
        object.__setattr__(self, "_approximations", {each.name: each for each in named})
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        check_integer("memory", self.memory, 0)
        if self.max_step is not None:
            check_positive("max_step", self.max_step)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        state["_user_logs"] = stored_logs(*state.pop("_approximations").values())
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        user_logs = vars(self).pop("_user_logs")
        names = {self.residual, self.start} - {"zero"}
        approximations = {name: loaded_approximation(name, user_logs) for name in names}
        object.__setattr__(self, "_approximations", approximations)

    @property
    def _memory_factor(self) -> int:
        # A rough count: every remembered step has a Jacobi field of its own.
        return 2 + self.memory // 4

    def _solve(self, target: Target, request: Request) -> Solution:
        velocity = self._first_velocity(target) if request.guess is None else request.guess
        shots, records = self._shoot(target, velocity, request, self.tol, self.max_iter)
        return solution_from_shots(target, request, shots, records, self.tol, "shooting")

    def _first_velocity(self, target: Target) -> Array:
        n, d = target.mean.shape
        if self.start == "zero":
            return np.zeros((n, d + d * d))
        return self._approximations[self.start].velocity(target)

    def _shoot(
        self, target: Target, velocity: Array, request: Request, tol: float, max_iter: int
    ) -> tuple[Shots, list[Record]]:
        """Improve velocities; return the best shots and, for a report, each iteration's record.

        Refinement shoots with limits of its own, so these are arguments.
        """
        n = len(velocity)
        best = Shots(velocity.copy(), residual=np.full(n, np.inf), n_iter=np.zeros(n, dtype=int))
        records = []
        # These three, and `velocity`, have a row for each target that is still iterating.
        active = np.arange(n)
        since_best = np.zeros(n, dtype=int)
        earlier_steps = np.empty((n, 0, velocity.shape[-1]))  # The latest comes first.

        for n_iter in range(max_iter + 1):
            checkpoint()
            landing = fire(take(target, active), velocity)
            residual = symmetrized_kl(landing.remaining)
            if request.report:
                shots_so_far = np.full(active.size, n_iter)
                records.append(Record(active, residual, origin_norm(velocity), shots_so_far))

            improved = residual < best.residual[active]
            best.velocity[active[improved]] = velocity[improved]
            best.residual[active[improved]] = residual[improved]
            best.n_iter[active] = n_iter
            since_best = np.where(improved, 0, since_best + 1)

            converged = hits(residual, velocity, tol)
            overflowed = ~np.isfinite(residual)
            stalled = since_best >= _PATIENCE
            going = ~(converged | overflowed | stalled)
            if n_iter == max_iter or not going.any():
                break
            active = active[going]
            velocity = velocity[going]
            since_best = since_best[going]
            earlier_steps = earlier_steps[going]

            vector = self._residual_vector(take(landing.remaining, going), landing.turn[going])
            geodesic = take(landing.geodesic, going)
            step = _correction(geodesic, velocity, vector, earlier_steps, request.kernels)
            velocity = velocity + step
            earlier_steps = np.concatenate([step[:, None], earlier_steps], axis=1)[:, : self.memory]
        return best, records

    def _residual_vector(self, remaining: Target, turn: Array) -> Array:
        """Return vectors from the shots' ends toward their targets, no longer than `max_step`."""
        vector = push(turn, self._approximations[self.residual].velocity(remaining))
        if self.max_step is None:
            return vector
        return vector * np.minimum(1.0, self.max_step / origin_norm(vector))[:, None]


def _correction(
    geodesic: Flow, velocity: Array, vector: Array, earlier_steps: Array, kernels: Kernels
) -> Array:
    """Return the change of velocity that moves each shot's end most nearly by `vector`.

    It combines the vector, transported back, with the earlier steps [n, n_steps, d + d²]. A change
    u moves the end by the Jacobi field J(u), so the coefficients c minimise |Σ cᵢ J(uᵢ) - vector|.
    With no earlier step, that is the published step length.
    """
    backward = -flow_end_velocity(geodesic, velocity)  # From the shot's end to the origin.
    transported = kernels.transport(backward, vector[:, None]).vectors[:, 0]
    at_origin = push(geodesic.turn.mT, transported)
    changes = np.concatenate([at_origin[:, None], earlier_steps], axis=1)

    # Steps shrink as shooting converges. Unit fields keep `pinv` from dropping the late ones.
    fields = to_coordinates(jacobi_field(geodesic, changes))
    norms = np.linalg.norm(fields, axis=-1, keepdims=True)
    unit_fields = np.nan_to_num(fields / norms, posinf=0.0, neginf=0.0)
    inverse = np.linalg.pinv(unit_fields.mT, rcond=_LEAST_SINGULAR_VALUE)
    coefficients = apply(inverse, to_coordinates(vector))
    return apply((changes / norms).mT, coefficients)
