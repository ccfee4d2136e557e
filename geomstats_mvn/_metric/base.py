"""The state that the groups of methods share."""

from typing import Any

from geomstats.geometry.riemannian_metric import RiemannianMetric
from geomstats.information_geometry.normal import GeneralNormalDistributions

from .._public import PublicClass
from .._solvers.approximations import user_logs
from .._solvers.auto import find_solver
from .._solvers.solver import Solver


class MetricBase(RiemannianMetric, metaclass=PublicClass):
    """Holds the number of variables and the solver."""

    def __init__(
        self, space: GeneralNormalDistributions, log_method: str | Solver = "auto"
    ) -> None:
        if not isinstance(space, GeneralNormalDistributions):
            raise ValueError(
                f"space is a {type(space).__name__}, whose points do not have the layout of a "
                "mean followed by a full covariance. Use MultivariateNormals(d) or "
                "GeneralNormalDistributions(d), also for d = 1: geomstats' NormalDistributions(1) "
                "holds a standard deviation."
            )
        super().__init__(space)
        self._d = int(space.support_shape[0])  # sample_dim is not set yet.
        self.log_method = log_method

    @property
    def log_method(self) -> str | Solver:
        """The name or the solver object that computes logarithms. It can be set."""
        return self._log_method

    @log_method.setter
    def log_method(self, log_method: str | Solver) -> None:
        held = user_logs(log_method)
        self._solver = find_solver(log_method, held)
        self._log_method, self._user_logs = log_method, held

    def __getstate__(self) -> dict[str, Any]:
        # Leaving the solver out keeps private class names out of stored pickles.
        return {name: value for name, value in vars(self).items() if name != "_solver"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._solver = find_solver(self._log_method, self._user_logs)
