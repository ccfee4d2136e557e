"""The Fréchet mean."""

from typing import Any, Self

import numpy as np

from .._autodiff.backends import to_backend
from .._batch.blocks import Block, run_blocks
from .._batch.call import Batch
from .._batch.operands import Points
from .._batch.progress import progress_bar
from .._errors import check_integer, check_positive
from .._geometry.factor import factor
from .._geometry.frame import push
from .._geometry.layout import Array, join, split, to_coordinates
from .._geometry.reduction import Frames
from .._operations.pairs import reduce_block, solve
from .._solvers.solver import Solver
from ._base import SpaceEstimator, normalised_weights
from ._descent import Pose, descend


class FisherMean(SpaceEstimator):
    """The weighted Fréchet mean: the Gaussian with the least mean squared distance.

    It starts from the Gaussian with the moments of the mixture, and takes quasi-Newton
    steps with a line search. It can serve as the ``mean_estimator`` of geomstats'
    k-means and classifiers.

    Parameters
    ----------
    space : GeneralNormalDistributions
        Equipped with `MVNFisherMetric`, as `MultivariateNormals` is.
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
        self, space: Any, *, tol: float = 1e-8, max_iter: int = 200, progress: bool = False
    ) -> None:
        self.space = space
        self.tol = tol
        self.max_iter = max_iter
        self.progress = progress

    def fit(self, X: Any, y: Any = None, weights: Any = None) -> Self:
        """Compute the mean.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : ignored
        weights : array-like, shape=[n], optional
            Not negative; they need not sum to 1.

        Returns
        -------
        self
        """
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        points = self._points("X", X)
        shares = normalised_weights(weights, points.size, "weights")
        with progress_bar(self.progress, "log") as bar:
            variance = _Variance(self._solver(), points, shares, bar)
            descent = descend(
                variance, Pose.at(_matched_moments(points, shares)), self.tol, self.max_iter
            )
        variance.batch.doubts.warn()
        self.estimate_ = to_backend(descent.pose.factored().point[0])
        self.variance_ = 2 * descent.loss
        self._report(descent, self.tol, self.max_iter)
        return self


def _matched_moments(points: Points, shares: Array) -> Array:
    """Return the Gaussian with the mixture's moments, or failing that its heaviest part."""
    heaviest = points.array[shares.argmax()].astype(float)
    origin = split(heaviest)[0]
    parts = {}

    def work(block: Block) -> None:
        mean, cov = split(points.rows(block))
        weights, shift = shares[block.rows], mean - origin
        second = np.tensordot(weights, cov, 1) + (weights * shift.T) @ shift
        parts[block.rows.start] = join(weights @ shift, second)

    run_blocks(points.shape, points.d, work)
    shift, second = split(_ordered_sum(parts))
    matched = join(origin + shift, second - np.outer(shift, shift))
    return join(*split(heaviest)) if np.isnan(factor(matched[None]).condition[0]) else matched


def _ordered_sum(parts: dict[int, Array]) -> Array:
    """Add the blocks' parts in an order that does not depend on the threads' timing."""
    return np.sum([parts[start] for start in sorted(parts)], axis=0)


class _Variance:
    """Half the mean squared distance to some points."""

    def __init__(self, solver: Solver, points: Points, shares: Array, bar: Any) -> None:
        self._solver, self._points, self._shares, self._bar = solver, points, shares, bar
        self.batch = Batch(points)

    def __call__(self, pose: Pose) -> tuple[float, Array]:
        base = pose.factored()
        if np.isnan(base.condition[0]):
            return np.inf, np.empty(0)
        starts, parts = Points("the mean", base.point, self.batch.d), {}
        starts.share()

        def work(block: Block) -> None:
            target, turn, _ = reduce_block(starts, self._points, block, Frames.ROTATION)
            values = solve(self._solver, target, block, self.batch.doubts)
            logs, weights = block.kernels.push(turn, values.velocity), self._shares[block.rows]
            parts[block.rows.start] = np.r_[weights @ values.distance**2, weights @ logs]
            self._bar.update(len(weights))

        self.batch.doubts.found.clear()
        run_blocks(self.batch.shape, self.batch.d, work, self._solver._weight)
        total = _ordered_sum(parts)
        average = push((base.inverse_root[0] @ pose.frame).T, total[1:])
        return 0.5 * float(total[0]), -to_coordinates(average)
