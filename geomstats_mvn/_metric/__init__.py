"""The adapter to geomstats' metrics, with no numerics."""

from .metric import MVNFisherMetric

__all__ = ["MVNFisherMetric"]
