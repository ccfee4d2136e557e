"""The functions that exist on both paths, and their NumPy versions."""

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
    # Shortcuts, which only the compiled path has. Each may decline with None.
    reduce_points: Callable[..., Any] | None = None
    connect_one: Callable[..., Any] | None = None
    exp_one: Callable[..., Any] | None = None


PLAIN = Kernels(
    False,
    factor.factor,
    reduction.reduce_pairs,
    reduction.reduce_whitened,
    Stages(compress.needed_sizes, compress.compress, minimise.minimise),
    frame.push,
    frame.pull,
    exponential.flow,
    exponential.exponential,
    jacobi_fields.jacobi_adjoint,
    transport.transport,
)
