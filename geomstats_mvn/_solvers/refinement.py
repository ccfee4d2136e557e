"""Path refinement, plain and adaptive: Algorithms S2 and S3 of Lawson et al."""

from dataclasses import dataclass, field

import numpy as np

from .._errors import check_choice, check_integer, check_positive
from .._geometry.curves import MAKERS
from .._geometry.frame import Target
from .._geometry.layout import Array
from .._geometry.linalg import take
from .._kernels.table import Kernels
from .._memory import require_memory
from .approximations import miss
from .polygon import PathMaker, Polygon, initial_polygon, relax
from .shooting import ShootingSolver, Shot, conclude, hits
from .solver import Recorder, Request, Solution, Solver

# The last cull leaves plain shooting, so it waits until the shot lands this near.
_NEAR_ENOUGH = 1e-2
_SEGMENT_ITERATIONS = 100
# The bytes that each point of a polygon takes, over (d + 1)².
_POINT_BYTES = 800


class _Refinement:
    """The progress of a batch of targets through sweeps over their polygons."""

    def __init__(self, target: Target, kernels: Kernels, report: bool) -> None:
        n, d = target.mean.shape
        self.target, self.kernels = target, kernels
        self.shot = Shot(np.zeros((n, d + d * d)), np.full(n, np.inf), np.zeros(n, dtype=int))
        self.length, self.shots = np.full(n, np.inf), np.zeros(n, dtype=int)
        self.recorder = Recorder(n, report)

    def sweep(self, polygon: Polygon, active: Array, shooting: ShootingSolver) -> None:
        """Relax the odd and then the even segments of some polygons, and fire at the targets."""
        part = take(polygon, active)
        for first in (1, 0) if polygon.mean.shape[1] > 3 else (0,):
            self.length[active], iterations = relax(part, first, shooting, self.kernels)
            self.shots[active] += iterations
        for whole, values in zip(polygon, part, strict=True):
            whole[active] = values
        velocity = part.whole_velocity()
        residual = miss(take(self.target, active), velocity)
        self.shot.velocity[active], self.shot.residual[active] = velocity, residual
        self.shot.n_iter[active] += 1
        self.recorder.add(active, residual, self.length[active], self.shots[active])

    def unfinished(self, active: Array, tol: float, max_iter: int) -> Array:
        """Return those of `active` that neither hit, nor broke down, nor ran out of sweeps."""
        velocity, residual, n_iter = take(self.shot, active)
        alive = np.isfinite(velocity).all(axis=-1) & (n_iter < max_iter)
        return active[alive & ~hits(residual, velocity, tol)]


@dataclass(frozen=True, kw_only=True)
class _PolygonSolver(Solver):
    n_points: int
    initial_path: str | PathMaker = "shortest"
    tol: float = 1e-16
    max_iter: int = 200
    shooting: ShootingSolver = field(default_factory=ShootingSolver)

    def __post_init__(self) -> None:
        check_integer("n_points", self.n_points, 3)
        if not callable(self.initial_path):
            check_choice(
                "initial_path", self.initial_path, ["shortest", *MAKERS], ", or a function"
            )
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 1)
        if not isinstance(self.shooting, ShootingSolver):
            raise ValueError(f"shooting is {self.shooting!r}. Pass a ShootingSolver.")
        self._require_memory(1)

    def _require_memory(self, d: int) -> None:
        require_memory(
            _POINT_BYTES * (d + 1) ** 2 * int(self.n_points),
            f"Refinement with n_points = {self.n_points:,}",
            lambda share: f"Use fewer than {int(share * self.n_points):,} points; 129 are plenty.",
        )

    @property
    def _weight(self) -> int:
        return self.n_points * self.shooting._weight // 2

    def _for_segments(self, tol: float) -> ShootingSolver:
        max_iter = min(self.shooting.max_iter, _SEGMENT_ITERATIONS)
        return self.shooting._stopping_at(tol, max_iter)


@dataclass(frozen=True, kw_only=True)
class RefinementSolver(_PolygonSolver):
    """Path refinement with a fixed number of points.

    Each sweep moves the odd points, and then the even ones, to the midpoints of the
    geodesics between their neighbours. It slows down badly as points are added; prefer
    `AdaptiveRefinementSolver`. The residual is that of `ShootingSolver`.

    Parameters
    ----------
    n_points : int
        An odd number of points, the two ends included.
    initial_path : str or callable
        A closed-form ``kind`` of `MVNFisherMetric.path`, or "shortest" for the shortest
        of them. Or ``initial_path(point_a, point_b)``, which takes points of shape
        [n, d + d²] and returns a path as that method does. The pairs are in their
        canonical frame. The points are spaced evenly in length along the path.
    tol : float
        Stop when the first segment, extended, ends this near to the target.
    max_iter : int
        The most sweeps for a pair.
    shooting : ShootingSolver
        Solves the segments. Their tolerance follows from ``tol``, not from its own.
    """

    n_points: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_points % 2 == 0:
            raise ValueError(f"n_points is {self.n_points}. Use an odd number.")

    def _solve(self, target: Target, request: Request) -> Solution:
        self._require_memory(target.mean.shape[1])
        run = _Refinement(target, request.kernels, request.report)
        polygon = initial_polygon(target, self.initial_path, self.n_points)
        # Extending the first segment magnifies its error.
        segments = self._for_segments(1e-8 * self.tol)
        active = np.arange(len(target.mean))
        while active.size:
            run.sweep(polygon, active, segments)
            active = run.unfinished(active, self.tol, self.max_iter)
        return conclude(target, request, run.shot, self.tol, "refinement", run.recorder)


@dataclass(frozen=True, kw_only=True)
class AdaptiveRefinementSolver(_PolygonSolver):
    """Path refinement that halves its points as it stalls, and ends by shooting.

    Parameters
    ----------
    n_points : int
        The first number of points: a power of two, plus one.
    initial_path : str or callable
        As for `RefinementSolver`.
    tol : float
        Stop at this symmetrised KL divergence from the target.
    max_iter : int
        The most sweeps for a pair. The final shooting has its own bound.
    shooting : ShootingSolver
        Solves the segments and fires the final shots, with tolerances from ``tol``.
    min_improvement : float
        Cull when a sweep shortens the path by less than this fraction.
    """

    n_points: int = 17
    min_improvement: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("min_improvement", self.min_improvement)
        if (self.n_points - 1) & (self.n_points - 2):
            raise ValueError(
                f"n_points is {self.n_points}. Use a power of two plus one, as 17 or 129."
            )

    def _solve(self, target: Target, request: Request) -> Solution:
        self._require_memory(target.mean.shape[1])
        run = _Refinement(target, request.kernels, request.report)
        polygon = initial_polygon(target, self.initial_path, self.n_points)
        segments = self._for_segments(self.tol)
        pending = np.arange(len(target.mean))
        for level in range(max(int(self.n_points - 1).bit_length() - 2, 1), 0, -1):
            active = pending
            while active.size:
                before = run.length[active]
                run.sweep(polygon, active, segments)
                going = run.length[active] < (1 - self.min_improvement) * before
                if level == 1:
                    going = run.shot.residual[active] > _NEAR_ENOUGH
                active = run.unfinished(active[going], self.tol, self.max_iter)
            pending = run.unfinished(pending, self.tol, self.max_iter)
            polygon = polygon.culled()
        self._finish(run)
        return conclude(target, request, run.shot, self.tol, "adaptive_refinement", run.recorder)

    def _finish(self, run: _Refinement) -> None:
        def record(index: Array, residual: Array, distance: Array, shots: Array) -> None:
            if shots.any():
                run.recorder.add(index, residual, distance, run.shots[index] + shots)

        final = self.shooting._stopping_at(self.tol, self.shooting.max_iter)
        shot = final._shoot(run.target, run.shot.velocity, run.kernels, record)
        run.shot = shot._replace(n_iter=run.shot.n_iter + shot.n_iter)
