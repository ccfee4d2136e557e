"""The choice between the NumPy functions and their compiled twins."""

import functools
import importlib.util
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from .._errors import warn
from .._geometry import exponential, factor, frame, transport
from .._geometry.layout import Array
from .._lifted import minimise

SWITCH = "GEOMSTATS_MVN_COMPILED"
# A kernel always pays for eight problems, and LAPACK catches up as d grows.
_MAX_DIM_ALONE = 36
_MAX_DIM = 64
_LEAST_BATCH = 5


def _decline(*arguments: Any) -> None:
    return None


class Kernels(NamedTuple):
    """The functions that exist on both paths."""

    compiled: bool
    factor: Callable[..., factor.Factored]
    reduce_pairs: Callable[..., tuple[frame.Target, Array]]
    minimise: Callable[..., minimise.Minimum]
    push: Callable[..., Array]
    pull: Callable[..., Array]
    exponential: Callable[..., Array]
    transport: Callable[..., transport.Carried]
    # Shortcuts for one pair, which may decline with None.
    dist_one: Callable[..., Any] = _decline
    log_one: Callable[..., Any] = _decline
    exp_one: Callable[..., Any] = _decline


PLAIN = Kernels(
    False,
    factor.factor,
    frame.reduce_pairs,
    minimise.minimise,
    frame.push,
    frame.pull,
    exponential.exponential,
    transport.transport,
)


@functools.cache
def _compiled_or_plain() -> Kernels:
    if importlib.util.find_spec("numba") is None:
        return PLAIN
    try:
        import numba

        from . import compiled as _compiled
    except ImportError as error:
        warn(f"Numba is installed but does not import ({error}), so the NumPy path is used.")
        return PLAIN
    if getattr(numba.config, "DISABLE_JIT", False):
        return PLAIN
    return Kernels(True, *[getattr(_compiled, name) for name in Kernels._fields[1:]])


def kernels_for(d: int, n: int) -> Kernels:
    """Return the fastest permitted functions for n problems in d variables."""
    if d > (_MAX_DIM if n >= _LEAST_BATCH else _MAX_DIM_ALONE) or os.environ.get(SWITCH) == "0":
        return PLAIN
    return _compiled_or_plain()
