"""The geomstats adapter: signatures, documentation and dispatch, with no numerics.

`MVNFisherMetric` is assembled from one class for each group of methods.
"""

from .metric import MVNFisherMetric

__all__ = ["MVNFisherMetric"]
