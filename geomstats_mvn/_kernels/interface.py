"""The list of the functions that have twins, and that list filled in with the NumPy ones."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._geometry import exponential, factor, frame, jacobi_fields, reduction, transport
from .._geometry.layout import Array
from .._lifted import compress, minimise
from .._lifted.solve import Stages


class Kernels(NamedTuple):
    """The version of each function that a call is to use."""

    compiled: bool  # Whether any of them is compiled.
    factor: Callable[..., factor.Factored]
    reduce_pairs: Callable[..., tuple[frame.Target, Array]]
    reduce_whitened: Callable[..., tuple[frame.Target, Array]]
    lifted: Stages
    push: Callable[..., Array]
    pull: Callable[..., Array]
    flow: Callable[..., exponential.Flow]
    exponential: Callable[..., Array]
    jacobi_adjoint: Callable[..., tuple[Array, Array]]
    transport: Callable[..., transport.Carried]
    # Shortcuts, which have no NumPy twin. So each is None on NumPy, or where d is too large for it.
    # Each may also decline a problem, and says how.
    reduce_points: Callable[..., Any] | None = None
    connect_one: Callable[..., Any] | None = None
    exp_one: Callable[..., Any] | None = None
    solve_diagonal: Callable[..., Array] | None = None


NUMPY_KERNELS = Kernels(
    compiled=False,
    factor=factor.factor,
    reduce_pairs=reduction.reduce_pairs,
    reduce_whitened=reduction.reduce_whitened,
    lifted=Stages(compress.needed_small_dims, compress.compress, minimise.minimise),
    push=frame.push,
    pull=frame.pull,
    flow=exponential.flow,
    exponential=exponential.exponential,
    jacobi_adjoint=jacobi_fields.jacobi_adjoint,
    transport=transport.transport,
)
