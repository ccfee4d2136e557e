"""The Fisher-Rao distance between PyTorch's distributions, as a differentiable loss."""

# A call passes through three layers:
#
# - `_distance.py` has the public functions. `_distributions.py` reads their arguments as four
#   tensors, the `Fields`.
# - `_operators.py` defines three operators of PyTorch on those. `_rules.py` gives them their
#   derivatives, and `_batching.py` their behaviour under vmap.
# - `_numeric/` is what the operators compute, in NumPy.

from .._public import publish as _publish
from ._distance import dist, squared_dist

__all__ = ["dist", "squared_dist"]

_publish(globals())
