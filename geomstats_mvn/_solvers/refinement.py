"""Path refinement, plain and adaptive: Algorithms S2 and S3 of Lawson et al. (2023).

A sweep relaxes every segment of a polygon (see `polygon.py`), which shortens it toward the
geodesic. After each sweep the first segment, extended to the whole path, is fired at the target.
The plain method is that of Han and Park (2014). docs/paper.md lists where this departs from the
published algorithms.
"""

from dataclasses import dataclass, field

import numpy as np

from .._errors import check_choice, check_integer, check_positive
from .._geometry.curves import CURVE_MAKERS
from .._geometry.frame import Target
from .._geometry.layout import Array
from .._geometry.linalg import put_rows, take
from .._memory import require_memory
from .polygon import PathMaker, initial_polygon, relax
from .shooting import ShootingSolver
from .shots import Record, Shots, hits, miss_of, solution_from_shots
from .solver import Request, Solution, Solver

# Adaptive refinement leaves its last polygon for plain shooting once the miss is this small. It is
# a choice: a larger one saves sweeps, but shooting can fail from a poor start.
_NEAR_ENOUGH = 1e-2
# Extending the first segment magnifies its error, and plain refinement has no final shooting to
# mend that. So it solves the segments to this share of `tol`. It is a choice, and since `tol` is a
# squared length, it makes them 1e4 times as accurate.
_SEGMENT_TOL_FACTOR = 1e-8
# The memory guard allows each node 100 float64 matrices of (d + 1)² entries, a generous guess.
_BYTES_PER_NODE_ENTRY = 800


@dataclass(frozen=True, kw_only=True)
class _PolygonSolver(Solver):
    """The settings that both kinds of refinement have."""

    n_points: int
    initial_path: str | PathMaker = "shortest"
    tol: float = 1e-16
    max_iter: int = 200
    shooting: ShootingSolver = field(default_factory=ShootingSolver)

    def __post_init__(self) -> None:
        check_integer("n_points", self.n_points, 3)
        if not callable(self.initial_path):
            kinds = ["shortest", *CURVE_MAKERS]
            check_choice("initial_path", self.initial_path, kinds, ", or a function")
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 1)
        if not isinstance(self.shooting, ShootingSolver):
            raise ValueError(f"shooting is {self.shooting!r}. Pass a ShootingSolver.")
        self._check_polygon_fits(d=1)  # The true d comes only with the first pair.

    def _check_polygon_fits(self, d: int) -> None:
        require_memory(
            _BYTES_PER_NODE_ENTRY * (d + 1) ** 2 * int(self.n_points),
            f"Refinement with n_points = {self.n_points:,}",
            lambda share: f"Use fewer than {int(share * self.n_points):,} points; 129 are plenty.",
        )

    @property
    def _memory_factor(self) -> int:
        # Half of the segments are shot at once.
        return self.n_points * self.shooting._memory_factor // 2


class _Refinement:
    """The polygons of a batch of targets, and their progress."""

    def __init__(self, solver: _PolygonSolver, target: Target, request: Request) -> None:
        n, d = target.mean.shape
        solver._check_polygon_fits(d)
        self.solver = solver
        self.target = target
        self.request = request
        self.polygon = initial_polygon(target, solver.initial_path, solver.n_points)
        self.length = np.full(n, np.inf)  # Of each polygon, after its last sweep.
        # The extended first segments. Their `n_iter` counts sweeps.
        self.shots = Shots(
            velocity=np.zeros((n, d + d * d)),
            residual=np.full(n, np.inf),
            n_iter=np.zeros(n, dtype=int),
        )
        self.segment_iterations = np.zeros(n, dtype=int)
        self.records: list[Record] = []

    def sweep(self, active: Array, segment_tol: float) -> None:
        """Relax the odd and then the even segments of some polygons, and fire at the targets."""
        polygon = take(self.polygon, active)
        shooting = self.solver.shooting
        has_odd_segments = polygon.mean.shape[1] > 3
        if has_odd_segments:
            _, iterations = relax(polygon, 1, shooting, segment_tol, self.request)
            self.segment_iterations[active] += iterations
        # The even segments run from end to end, so they give the length.
        length, iterations = relax(polygon, 0, shooting, segment_tol, self.request)
        self.segment_iterations[active] += iterations
        self.length[active] = length
        put_rows(self.polygon, active, polygon)

        velocity = polygon.whole_velocity()
        residual = miss_of(take(self.target, active), velocity)
        self.shots.velocity[active] = velocity
        self.shots.residual[active] = residual
        self.shots.n_iter[active] += 1
        if self.request.report:
            self.records.append(Record(active, residual, length, self.segment_iterations[active]))

    def unfinished(self, active: Array) -> Array:
        """Return those of `active` that need another sweep, and are allowed one."""
        shots = take(self.shots, active)
        converged = hits(shots.residual, shots.velocity, self.solver.tol)
        overflowed = ~np.isfinite(shots.velocity).all(axis=-1)
        out_of_sweeps = shots.n_iter >= self.solver.max_iter
        return active[~(converged | overflowed | out_of_sweeps)]

    def finish_by_shooting(self) -> None:
        """Shoot at every target, from its extended first segment."""
        shooting = self.solver.shooting
        final, records = shooting._shoot(
            self.target, self.shots.velocity, self.request, self.solver.tol, shooting.max_iter
        )
        self.shots = final._replace(n_iter=self.shots.n_iter + final.n_iter)
        for record in records[1:]:  # The first shot repeats that of the last sweep.
            shots_so_far = self.segment_iterations[record.rows] + record.shots
            self.records.append(record._replace(shots=shots_so_far))

    def solution(self, method: str) -> Solution:
        """Return the answer as it stands."""
        return solution_from_shots(
            self.target, self.request, self.shots, self.records, self.solver.tol, method
        )


@dataclass(frozen=True, kw_only=True)
class RefinementSolver(_PolygonSolver):
    """Path refinement with a fixed number of points.

    Each sweep moves every other point, and then the rest, to the midpoints of the
    geodesics between their neighbours. It slows down badly as points are added.

    Parameters
    ----------
    n_points : int, default=5
        An odd number of points, the two ends included.
    initial_path : str or callable, default="shortest"
        A closed-form ``kind`` of `MVNFisherMetric.path`, or "shortest" for the shortest
        of them. Or ``initial_path(point_a, point_b)``, which takes points of shape
        [n, d + d²] and returns a path as that method does. It sees each pair in variables
        where the start is N(0, I). The points are spaced evenly in length along the path.
    tol : float, default=1e-16
        Stop when the first segment, extended, ends within this symmetrised KL divergence of
        the target. That divergence is the reported residual.
    max_iter : int, default=200
        The most sweeps for a pair.
    shooting : ShootingSolver, default=ShootingSolver()
        Solves the segments. Their tolerance follows from ``tol``, not from its own.

    See Also
    --------
    AdaptiveRefinementSolver : The better choice, which drops points as it goes.

    Notes
    -----
    Its accuracy and its warnings are those of `ShootingSolver` with the same `tol`.

    References
    ----------
    Han and Park (2014), DTI segmentation and fiber tracking using metrics on multivariate
    normal distributions.

    Lawson, Burrage, Mengersen and Weber dos Santos (2023), The Fisher geometry and geodesics of
    the multivariate normals, without differential geometry. Algorithm S2.

    Examples
    --------
    >>> from geomstats_mvn import MultivariateNormals, RefinementSolver
    >>> space = MultivariateNormals(2)
    >>> a = space.point([0, 0], [[1, 0], [0, 1]])
    >>> b = space.point([3, 1], [[2, 0.5], [0.5, 1]])
    >>> space.metric.log_method = RefinementSolver(initial_path="euclidean")
    >>> found = space.metric.connect(a, b)
    >>> print(found.method, found.converged, found.distance.round(4))
    refinement True 2.3774
    >>> found.history["distance"][:3].round(3)  # The path's length after each sweep.
    array([2.457, 2.392, 2.38 ])
    """

    n_points: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n_points % 2 == 0:
            raise ValueError(f"n_points is {self.n_points}. Use an odd number.")

    def _solve(self, target: Target, request: Request) -> Solution:
        run = _Refinement(self, target, request)
        active = np.arange(len(target.mean))
        while active.size:
            run.sweep(active, _SEGMENT_TOL_FACTOR * self.tol)
            active = run.unfinished(active)
        return run.solution("refinement")


@dataclass(frozen=True, kw_only=True)
class AdaptiveRefinementSolver(_PolygonSolver):
    """Path refinement that halves its points as it stalls, and ends by shooting.

    It reaches pairs that are too far apart for shooting alone.

    Parameters
    ----------
    n_points : int, default=17
        The first number of points: a power of two, plus one.
    initial_path : str or callable, default="shortest"
        The path on which the points start, as for `RefinementSolver`.
    tol : float, default=1e-16
        Stop at this symmetrised KL divergence from the target.
    max_iter : int, default=200
        The most sweeps for a pair. The final shooting has its own bound.
    shooting : ShootingSolver, default=ShootingSolver()
        Solves the segments and fires the final shots, with tolerances from ``tol``.
    min_improvement : float, default=0.01
        Drop every other point when a sweep shortens the path by less than this fraction.

    See Also
    --------
    RefinementSolver : The same sweeps, with a fixed number of points.

    Notes
    -----
    Its accuracy and its warnings are those of `ShootingSolver` with the same `tol`.

    References
    ----------
    Lawson, Burrage, Mengersen and Weber dos Santos (2023), The Fisher geometry and geodesics of
    the multivariate normals, without differential geometry. Algorithm S3.

    Examples
    --------
    The distant pair of that paper:

    >>> from geomstats_mvn import AdaptiveRefinementSolver, MultivariateNormals
    >>> space = MultivariateNormals(2)
    >>> a = space.point([1, 2], [[1, 0.1], [0.1, 10]])
    >>> b = space.point([70, 35], [[10, -0.8], [-0.8, 1]])
    >>> space.metric.log_method = AdaptiveRefinementSolver(initial_path="moment")
    >>> found = space.metric.connect(a, b)
    >>> print(found.method, found.converged, found.distance.round(4))
    adaptive_refinement True 10.4172
    """

    n_points: int = 17
    min_improvement: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("min_improvement", self.min_improvement)
        is_power_of_two = int(self.n_points - 1).bit_count() == 1
        if not is_power_of_two:
            raise ValueError(
                f"n_points is {self.n_points}. Use a power of two plus one, as 17 or 129."
            )

    def _solve(self, target: Target, request: Request) -> Solution:
        run = _Refinement(self, target, request)
        pending = np.arange(len(target.mean))
        # With five points one more cull would leave a single segment, which is plain shooting.
        while run.polygon.mean.shape[1] > 5:
            self._sweep_until_stalled(run, pending)
            pending = run.unfinished(pending)
            run.polygon = run.polygon.culled()
        self._sweep_until_near(run, pending)
        run.finish_by_shooting()
        return run.solution("adaptive_refinement")

    def _sweep_until_stalled(self, run: _Refinement, active: Array) -> None:
        while active.size:
            length_before = run.length[active]
            run.sweep(active, self.tol)
            shortened = run.length[active] < (1 - self.min_improvement) * length_before
            active = run.unfinished(active[shortened])

    def _sweep_until_near(self, run: _Refinement, active: Array) -> None:
        while active.size:
            run.sweep(active, self.tol)
            still_far = run.shots.residual[active] > _NEAR_ENOUGH
            active = run.unfinished(active[still_far])
