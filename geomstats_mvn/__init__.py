"""The exact Fisher-Rao geometry of multivariate normal distributions, for geomstats."""

from ._divergences import kl_divergence, symmetrized_kl_divergence, wasserstein_distance
from ._errors import ConvergenceError
from ._logarithm.approximations import register_approximation
from ._logarithm.auto import AutoSolver
from ._logarithm.lifted import LiftedSolver
from ._logarithm.refinement import AdaptiveRefinementSolver, RefinementSolver
from ._logarithm.shooting import ShootingSolver
from ._logarithm.special_cases import register_special_case
from ._metric import MVNFisherMetric
from ._operations.logarithm import ConnectResult
from ._space import MultivariateNormals

__version__ = "0.1.0"

__all__ = [
    "AdaptiveRefinementSolver",
    "AutoSolver",
    "ConnectResult",
    "ConvergenceError",
    "LiftedSolver",
    "MVNFisherMetric",
    "MultivariateNormals",
    "RefinementSolver",
    "ShootingSolver",
    "kl_divergence",
    "register_approximation",
    "register_special_case",
    "symmetrized_kl_divergence",
    "wasserstein_distance",
]

# Pickles name a class by its module, and must outlive moves of the private ones.
for _name in __all__:
    globals()[_name].__module__ = __name__
