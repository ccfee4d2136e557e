"""Estimators for Gaussians that follow scikit-learn, and conversions to other libraries."""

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

# Pickles name a class by its module, and must outlive moves of the private ones.
for _name in __all__:
    globals()[_name].__module__ = __name__
