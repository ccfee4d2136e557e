"""The Fréchet mean."""

from typing import Any, Self

import numpy as np

from ..._autodiff.backends import to_backend
from ..._batch.progress import progress_bar
from ..._errors import check_integer, check_positive
from .._base import SpaceEstimator, checked_weights
from .variance import find_means


class FisherMean(SpaceEstimator):
    """The weighted Fréchet mean: the Gaussian with the least mean squared distance.

    It starts from the Gaussian with the moments of the mixture, and takes quasi-Newton
    steps with a line search. It can serve as the ``mean_estimator`` of geomstats'
    k-means and classifiers.

    Parameters
    ----------
    space : GeneralNormalDistributions, optional
        Equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the width
        of the points gives d, and the solver is the default.
    tol : float
        Stop when the weighted average of the logarithms has this Fisher norm.
    max_iter : int
        The most steps. Stopping short of `tol` gives a ``ConvergenceWarning``.
    progress : bool
        Whether to count the logarithms on a progress bar.

    Attributes
    ----------
    estimate_ : array, shape=[d + d²]
    variance_ : float
        The weighted mean of the squared distances to the estimate.
    converged_ : bool
    gradient_norm_ : float
    n_iter_ : int
    """

    def __init__(
        self, space: Any = None, *, tol: float = 1e-8, max_iter: int = 200, progress: bool = False
    ) -> None:
        self.space = space
        self.tol = tol
        self.max_iter = max_iter
        self.progress = progress

    def __setstate__(self, state: dict[str, Any]) -> None:
        width = {"n_features_in_": len(state["estimate_"])} if "estimate_" in state else {}
        super().__setstate__(width | state)

    def fit(self, X: Any, y: Any = None, weights: Any = None, sample_weight: Any = None) -> Self:
        """Compute the mean.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : ignored
        weights, sample_weight : array-like, shape=[n], optional
            Two names for one argument. Not negative; they need not sum to 1.

        Returns
        -------
        self
        """
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        points = self._points("X", X)
        weights = checked_weights(points.size, sample_weight, weights)
        groups = np.zeros(points.size, int)
        with progress_bar(self.progress, "log") as bar:
            descent = find_means(points, groups, weights, self.tol, self.max_iter, count=bar.update)
        points.warn()
        self.estimate_ = to_backend(descent.pose.points()[0])
        self.variance_ = 2 * float(descent.slope.loss[0])
        self._note_features(X)
        self._report(descent, self.tol, self.max_iter)
        return self
