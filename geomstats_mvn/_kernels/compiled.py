"""Numba twins of the hot functions of `_geometry`, with the same signatures."""

from .._geometry.compiled.exponential import exponential
from .._geometry.compiled.factor import factor
from .._geometry.compiled.frame import pull, push, reduce_pairs
from .._geometry.compiled.transport import transport
from .._lifted.compiled.minimise import minimise
from .single import dist_one, exp_one, log_one

__all__ = [
    "dist_one",
    "exp_one",
    "exponential",
    "factor",
    "log_one",
    "minimise",
    "pull",
    "push",
    "reduce_pairs",
    "transport",
]
