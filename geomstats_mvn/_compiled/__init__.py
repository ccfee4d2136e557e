"""Numba twins of the hot functions of `_geometry`, with the same signatures."""

from .exponential import exponential
from .factor import factor
from .frame import pull, push, reduce_pairs
from .minimise import minimise
from .single import dist_one, exp_one, log_one
from .transport import transport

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
