"""Estimators for Gaussians that follow scikit-learn, and conversions to other libraries."""

from .._public import publish as _publish
from ._conversions import from_mixture, from_scipy, to_scipy
from ._gaussians import Gaussians
from ._mean import FisherMean
from ._regression import FisherRegression
from ._tangent_space import TangentSpace

__all__ = [
    "FisherMean",
    "FisherRegression",
    "Gaussians",
    "TangentSpace",
    "from_mixture",
    "from_scipy",
    "to_scipy",
]

_publish(globals())
