"""The exact Fisher-Rao geometry of multivariate normal distributions, for geomstats."""

from . import _geomstats  # noqa: F401  # It must run before any other import of geomstats.
from ._diagonal import diagonal_dist
from ._divergences import kl_divergence, symmetrized_kl_divergence, wasserstein_distance
from ._errors import ConvergenceError
from ._kernels.choice import compile_kernels
from ._metric import MVNFisherMetric
from ._metric.path import _Path  # noqa: F401  # Pickles name it here.
from ._metric.scaled import _ScaledMetric  # noqa: F401  # Pickles name it here.
from ._operations.logarithm import ConnectResult
from ._public import publish as _publish
from ._solvers.approximations import register_approximation
from ._solvers.auto import AutoSolver
from ._solvers.lifted import LiftedSolver
from ._solvers.refinement import AdaptiveRefinementSolver, RefinementSolver
from ._solvers.shooting import ShootingSolver
from ._solvers.special_cases import register_special_case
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
    "compile_kernels",
    "diagonal_dist",
    "kl_divergence",
    "register_approximation",
    "register_special_case",
    "symmetrized_kl_divergence",
    "wasserstein_distance",
]

_publish(globals())
