"""Numba twins of the hot functions of `_geometry`, with the same signatures."""

from .exponential import exponential
from .factor import factor
from .frame import pull, push, reduce_pairs
from .minimise import minimise
from .transport import transport

__all__ = ["exponential", "factor", "minimise", "pull", "push", "reduce_pairs", "transport"]
