"""Estimators for Gaussians that follow scikit-learn, and conversions to other libraries."""

from .._public import publish as _publish
from ._gaussians.estimator import Gaussians
from ._kmeans.estimator import FisherKMeans
from ._mean.estimator import FisherMean
from ._mean.function import fisher_mean
from ._mixtures import from_mixture, to_mixture
from ._nearest_centroid.estimator import FisherNearestCentroid
from ._neighbors.estimator import FisherNeighbors
from ._recenter import Recenter
from ._regression.estimator import FisherRegression
from ._scipy import from_scipy, to_scipy
from ._tangent_space import TangentSpace

__all__ = [
    "FisherKMeans",
    "FisherMean",
    "FisherNearestCentroid",
    "FisherNeighbors",
    "FisherRegression",
    "Gaussians",
    "Recenter",
    "TangentSpace",
    "fisher_mean",
    "from_mixture",
    "from_scipy",
    "to_mixture",
    "to_scipy",
]

_publish(globals())
