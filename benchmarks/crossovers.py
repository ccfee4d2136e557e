"""The dimensions at which NumPy overtakes each kernel, beside those in `_kernels/compiled.py`.

Each pair of twins is timed side by side on typical Gaussians, at dimensions that climb from a
quarter of the one in use to twice it. Name some functions on the command line to time only those.
"""

import functools
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from examples.generators import random_gaussians
from geomstats_mvn import LiftedSolver, MultivariateNormals, compile_kernels
from geomstats_mvn._geometry.factor import FLOAT64_TOLERANCE, Tolerance
from geomstats_mvn._geometry.layout import Array, join, split
from geomstats_mvn._geometry.reduction import FrameKind
from geomstats_mvn._kernels.compiled import CROSSOVERS, MINIMISE_CROSSOVER, SMALL_CROSSOVERS
from geomstats_mvn._kernels.interface import NUMPY_KERNELS
from geomstats_mvn._lifted.goal import DISTANCE, Goal

from .timing import compiled, print_machine, print_table, side_by_side

ALL_CROSSOVERS = CROSSOVERS | SMALL_CROSSOVERS | {"minimise": MINIMISE_CROSSOVER}
# These have no twin, and serve only a single pair. They are timed against the batched route.
SHORTCUTS = ("connect_one", "exp_one")
# A batch fills the lanes, and a few problems leave most of them idle.
N_BATCH, N_FEW = 32, 2
# The dimensions that are tried, over the one in use. They are 26% apart.
_LADDER = 2 ** (np.arange(-6, 4) / 3)
# The climb ends once a kernel takes this multiple of NumPy's time, which noise cannot explain.
_CLEAR_LOSS = 1.3
_DEFAULT_SOLVER = LiftedSolver()
_GOAL = Goal.of(DISTANCE, _DEFAULT_SOLVER.tol, _DEFAULT_SOLVER.max_iter)


class Calls(NamedTuple):
    """Two calls that do the same work."""

    kernel: Callable[[], Any]
    alternative: Callable[[], Any]


class Problems:
    """Typical pairs of Gaussians, and a vector at the origin for each."""

    def __init__(self, n: int, d: int) -> None:
        rng = np.random.default_rng(0)
        self.starts, self.ends = random_gaussians(rng, 2 * n, d).reshape(2, n, -1)
        self.start, self.end = NUMPY_KERNELS.factor(self.starts), NUMPY_KERNELS.factor(self.ends)
        # Scaled so that the geodesics' rates are near 2 in every dimension.
        self.vectors = join(rng.normal(size=(n, d)), rng.normal(size=(n, d, d))) / np.sqrt(d)
        self.times = np.ones(n)


def arguments_of(name: str, problems: Problems) -> tuple[Any, ...]:
    """Return the arguments that both twins of a function take."""
    start, end, vectors, times = problems.start, problems.end, problems.vectors, problems.times
    match name:
        case "factor":
            return (problems.starts,)
        case "reduce_pairs":
            return start, end
        case "reduce_whitened":
            shift, _ = split(vectors)
            return shift, start.inverse_root @ end.root
        case "reduce_points":
            tolerance = FLOAT64_TOLERANCE
            return problems.starts, tolerance, problems.ends, tolerance, FrameKind.WHOLE
        case "push":
            return start.root, vectors
        case "pull":
            return start, vectors, FLOAT64_TOLERANCE.asymmetry
        case "exponential":
            return start.point, start.root, vectors, times
        case "flow":
            return vectors, times
        case "jacobi_adjoint":
            return NUMPY_KERNELS.flow(vectors, times), vectors
        case "transport":
            return vectors, vectors[::-1, None].copy()
        case "minimise":
            target, _ = NUMPY_KERNELS.reduce_pairs(start, end)
            return target, _GOAL
    raise KeyError(f"{name} has a crossover, but no arguments here to time it with")


def _factor_and_reduce(
    starts: Array,
    start_tolerance: Tolerance,
    ends: Array,
    end_tolerance: Tolerance,
    frames: FrameKind,
) -> Any:
    """Do on NumPy what `reduce_points` does in one kernel."""
    start = NUMPY_KERNELS.factor(starts, start_tolerance)
    end = NUMPY_KERNELS.factor(ends, end_tolerance)
    return NUMPY_KERNELS.reduce_pairs(start, end, frames)


def twin_calls(name: str, n: int, d: int) -> Calls:
    """Return calls of the two twins of a function, on n problems in d variables."""
    numpy_twins = NUMPY_KERNELS._asdict()
    numpy_twins["minimise"] = NUMPY_KERNELS.lifted.minimise
    numpy_twins["reduce_points"] = _factor_and_reduce
    arguments = arguments_of(name, Problems(n, d))
    return Calls(
        partial(ALL_CROSSOVERS[name].function, *arguments), partial(numpy_twins[name], *arguments)
    )


def shortcut_calls(name: str, d: int) -> Calls:
    """Return a call of a shortcut, and the metric's call on a batch that holds the same pair."""
    problems, metric = Problems(1, d), MultivariateNormals(d).metric
    shortcut, starts, ends = ALL_CROSSOVERS[name].function, problems.starts, problems.ends
    if name == "connect_one":
        return Calls(
            partial(shortcut, starts[0], ends[0], d, _GOAL), partial(metric.dist, starts, ends)
        )
    vectors = NUMPY_KERNELS.push(problems.start.root, problems.vectors)
    return Calls(partial(shortcut, vectors[0], starts[0], d), partial(metric.exp, vectors, starts))


def time_ratio(calls: Calls) -> float:
    """Return the kernel's time over that of the alternative."""
    assert calls.kernel() is not None, "the kernel declined the work, so its time means nothing"
    times = side_by_side(calls._asdict(), rounds=3)
    return times["kernel"] / times["alternative"]


def crossover_cells(calls_at: Callable[[int], Calls], dim_in_use: int) -> list[str]:
    """Return the dimension in use, the largest at which the kernel won, and the ratio in use."""
    ratio_at = functools.cache(lambda d: time_ratio(calls_at(d)))
    dims = np.rint(dim_in_use * _LADDER).astype(int).tolist()
    wins = []
    for d in dims:
        if ratio_at(d) <= 1:
            wins.append(d)
        elif ratio_at(d) > _CLEAR_LOSS:
            break

    if not wins:
        measured = f"under {dims[0]}"
    elif wins[-1] == dims[-1]:
        measured = f"{dims[-1]} or more"
    else:
        measured = str(wins[-1])
    return [str(dim_in_use), measured, f"{ratio_at(dim_in_use):.2f}"]


def print_crossovers(names: list[str]) -> None:
    """Print a table for a batch, one for a few problems, and one for the shortcuts."""
    header = ["Function", "in use", "measured", "kernel's relative time, where in use"]
    twins = [name for name in names if name not in SHORTCUTS]
    for title, n, few_problems in (("A batch", N_BATCH, False), ("A few", N_FEW, True)):
        rows = []
        for name in twins:
            dim_in_use = ALL_CROSSOVERS[name].max_dim(few_problems)
            rows.append([name, *crossover_cells(partial(twin_calls, name, n), dim_in_use)])
        if rows:
            print_table(f"{title}: {n} problems, against NumPy, on one thread", header, rows)

    rows = [
        [name, *crossover_cells(partial(shortcut_calls, name), ALL_CROSSOVERS[name].few_dim)]
        for name in names
        if name in SHORTCUTS
    ]
    if rows:
        print_table("One pair, against the batched route", header, rows)


if __name__ == "__main__":
    if not compile_kernels():
        sys.exit("There are no kernels to time. Install the `fast` extra.")
    print_machine()
    # The package, too, calls these functions with NumPy's warnings off.
    with compiled(enabled=True), threadpool_limits(1), np.errstate(all="ignore"):
        print_crossovers(sys.argv[1:] or list(ALL_CROSSOVERS))
