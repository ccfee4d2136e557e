"""The Fisher-Rao distance between PyTorch's distributions, as a differentiable loss."""

from .._public import publish as _publish
from ._distance import dist, squared_dist

__all__ = ["dist", "squared_dist"]

_publish(globals())
