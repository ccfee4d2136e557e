"""The compiled twins, each used up to the dimension at which its NumPy twin overtakes it.

A kernel works on eight problems at once, with plain loops. That beats NumPy's overhead on
small matrices, and loses to the blocked algorithms of BLAS and LAPACK on large ones.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._geometry.compiled import exponential, factor, frame, jacobi_fields, reduction, transport
from .._geometry.diagonal import Parameters
from .._geometry.frame import Target
from .._geometry.layout import Array, sample_dim_of
from .._geometry.reduction import FrameKind
from .._lifted.compiled import compress, minimise
from .._lifted.goal import DISTANCE, VELOCITY, Goal
from .._lifted.outcome import Outcome
from .._lifted.solve import Stages
from . import single
from .diagonal.solve import solve_diagonal
from .interface import NUMPY_KERNELS, Kernels


class Crossover(NamedTuple):
    """A compiled function, and the largest dimensions at which it is used."""

    function: Callable[..., Any]
    batch_dim: int
    few_dim: int  # Lower, since a kernel takes as long for one problem as for eight.

    def max_dim(self, few_problems: bool) -> int:
        """Return the one of the two dimensions that applies."""
        return self.few_dim if few_problems else self.batch_dim


# All measured, as benchmarks/crossovers.py does. These go by the number d of variables.
CROSSOVERS = {
    "factor": Crossover(factor.factor, batch_dim=256, few_dim=56),
    "reduce_pairs": Crossover(reduction.reduce_pairs, batch_dim=256, few_dim=80),
    "reduce_points": Crossover(reduction.reduce_points, batch_dim=256, few_dim=80),
    "reduce_whitened": Crossover(reduction.reduce_whitened, batch_dim=256, few_dim=80),
    "push": Crossover(frame.push, batch_dim=48, few_dim=36),
    "pull": Crossover(frame.pull, batch_dim=64, few_dim=36),
    "exponential": Crossover(exponential.exponential, batch_dim=56, few_dim=24),
    "jacobi_adjoint": Crossover(jacobi_fields.jacobi_adjoint, batch_dim=56, few_dim=24),
    "connect_one": Crossover(single.connect_one, batch_dim=80, few_dim=80),
    "exp_one": Crossover(single.exp_one, batch_dim=24, few_dim=24),
}
# These get compressed problems, so they go by the small dimension k, which each call shows.
SMALL_CROSSOVERS = {
    "flow": Crossover(exponential.flow, batch_dim=56, few_dim=24),
    "transport": Crossover(transport.transport, batch_dim=100, few_dim=100),
}
MINIMISE_CROSSOVER = Crossover(minimise.minimise, batch_dim=40, few_dim=40)


@functools.cache
def fastest_kernels(d: int, few_problems: bool) -> Kernels:
    """Return the faster twin of each function, for problems in d variables."""
    faster = {
        name: crossover.function
        for name, crossover in CROSSOVERS.items()
        if d <= crossover.max_dim(few_problems)
    }
    for name, crossover in SMALL_CROSSOVERS.items():
        numpy_twin = getattr(NUMPY_KERNELS, name)
        faster[name] = _twin_by_velocity(crossover, numpy_twin, few_problems)
    stages = Stages(compress.needed_small_dims, compress.compress, _minimise)
    return NUMPY_KERNELS._replace(
        compiled=True, lifted=stages, solve_diagonal=solve_diagonal, **faster
    )


def _twin_by_velocity(
    crossover: Crossover, numpy_twin: Callable[..., Any], few_problems: bool
) -> Callable[..., Any]:
    """Return a function of flat velocities that picks a twin by their number of variables."""
    max_dim = crossover.max_dim(few_problems)

    def faster_twin(velocity: Array, *arguments: Any, **options: Any) -> Any:
        compiled_wins = sample_dim_of(velocity.shape[1]) <= max_dim
        twin = crossover.function if compiled_wins else numpy_twin
        return twin(velocity, *arguments, **options)

    return faster_twin


def _minimise(target: Target, *arguments: Any, **options: Any) -> Outcome:
    compiled_wins = target.mean.shape[1] <= MINIMISE_CROSSOVER.batch_dim
    twin = MINIMISE_CROSSOVER.function if compiled_wins else NUMPY_KERNELS.lifted.minimise
    return twin(target, *arguments, **options)


def exercise() -> None:
    """Call every kernel once, which compiles it."""
    kernels = fastest_kernels(1, few_problems=False)
    flat = np.ones((1, 2))  # N(1, 1), which serves as a point and as a vector.
    base = kernels.factor(flat)
    target, _ = kernels.reduce_pairs(base, base, FrameKind.NONE)
    kernels.lifted.needed_small_dims(target, tol=1.0)
    kernels.lifted.compress(target, small_dim=1, with_basis=False)
    kernels.lifted.minimise(target, Goal(DISTANCE, energy_tol=1.0, max_iter=1))
    kernels.push(base.root, flat)
    kernels.jacobi_adjoint(kernels.flow(flat, np.ones(1)), flat)
    kernels.transport(flat, flat[None])
    goal = Goal(VELOCITY, energy_tol=1.0, max_iter=1)
    pairs, gradients = Parameters(*np.ones((4, 1, 1))), Parameters(*np.empty((4, 1, 1)))
    solve_diagonal(pairs, goal, max_error=1.0, squared=np.empty(1), gradients=gradients)
