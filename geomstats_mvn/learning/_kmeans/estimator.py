"""k-means clustering."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state

from ..._autodiff.backends import to_backend
from ..._batch.containers import check_same, labels_of
from ..._batch.progress import progress_bar
from ..._errors import check_choice, check_integer, check_positive, warn
from ..._geometry.layout import Array
from ..._operations.point_set import PointSet
from .._base import SpaceEstimator, checked_weights, feature_labels, shares_of
from .lloyd import cluster, seed_centres


class FisherKMeans(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, SpaceEstimator):
    """k-means with Fisher-Rao distances, and Fréchet means for centres.

    A cluster that falls empty takes the point furthest from its centre. With fewer distinct
    points than clusters, some stay empty, with a warning.

    Parameters
    ----------
    n_clusters : int
    space : GeneralNormalDistributions, optional
        Equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the width
        of the points gives d, and the solver is the default.
    init : "k-means++", "random", or array-like of shape=[n_clusters, d + d²]
    n_init : int or "auto"
        The number of runs, of which the one with the least inertia is kept. "auto" is 10 for
        "random", and else 1. Given centres make one run.
    max_iter : int
        The most iterations of a run. Reaching it gives a ``ConvergenceWarning``.
    tol : float
        Stop when no label changes, or no centre moves further than this distance. Where the
        points lie closer than 1 to their centres, in the root mean square, it shrinks in
        proportion. On many points a smaller one can cross a plateau, to an inertia a few
        percent lower.
    random_state : int, RandomState or None
    progress : bool
        Whether to count the iterations on a progress bar.

    Attributes
    ----------
    cluster_centers_ : array, shape=[n_clusters, d + d²]
    labels_ : numpy array of int, shape=[n]
        Each training point's nearest centre.
    inertia_ : float
        The weighted sum of the squared distances to those.
    converged_ : bool
    n_iter_ : int
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        space: Any = None,
        init: Any = "k-means++",
        n_init: int | str = 1,
        max_iter: int = 300,
        tol: float = 1e-2,
        random_state: Any = None,
        progress: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.space = space
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.progress = progress

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the clusters.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : ignored
        sample_weight : array-like, shape=[n], optional

        Returns
        -------
        self
        """
        n_init = self._n_runs()
        for name in ("n_clusters", "max_iter"):
            check_integer(name, getattr(self, name), 1)
        check_positive("tol", self.tol, or_zero=True)
        points, random = self._points("X", X), check_random_state(self.random_state)
        check_same("init", labels_of(self.init), "X", feature_labels(X))
        weights = checked_weights(points.size, sample_weight)
        if points.size < self.n_clusters:
            raise ValueError(
                f"n_clusters is {self.n_clusters}, but X has only {points.size} points "
                f"(n_samples={points.size}). "
                "Use fewer clusters."
            )
        with progress_bar(self.progress, "iteration") as bar:
            runs = (
                cluster(
                    points,
                    weights,
                    self._start(points, weights, random),
                    self.tol,
                    self.max_iter,
                    bar.update,
                )
                for _ in range(n_init)
            )
            best = min(runs, key=lambda run: run.inertia)
        points.warn()
        self.cluster_centers_ = to_backend(best.centres)
        self.labels_ = best.labels
        self.inertia_ = best.inertia
        self.n_iter_, self.converged_ = best.n_iter, best.converged
        self._note_features(X)
        if not best.converged:
            warn(
                f"FisherKMeans did not settle in {self.max_iter} steps. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        elif (found := np.unique(best.labels[weights > 0]).size) < self.n_clusters:
            warn(
                f"X has only {found} distinct points with any weight. Use fewer clusters.",
                ConvergenceWarning,
            )
        return self

    def _n_runs(self) -> int:
        drawn: Any = self.n_init
        if isinstance(drawn, str):
            check_choice("n_init", drawn, ["auto"], ", or an integer")
            drawn = 1 if isinstance(self.init, str) and self.init == "k-means++" else 10
        check_integer("n_init", drawn, 1)
        return drawn if isinstance(self.init, str) else 1

    def _start(self, points: PointSet, weights: Array, random: np.random.RandomState) -> Array:
        if not isinstance(self.init, str):
            centres = self._points("init", self.init, points.d)
            if centres.size != self.n_clusters:
                raise ValueError(
                    f"init has {centres.size} points. Pass {self.n_clusters}, one for each cluster."
                )
            return centres[:]
        check_choice("init", self.init, ["k-means++", "random"], ", or an array of centres")
        if self.init == "k-means++":
            return seed_centres(points, weights, self.n_clusters, random)
        repeat = np.count_nonzero(weights) < self.n_clusters
        return points[random.choice(points.size, self.n_clusters, bool(repeat), shares_of(weights))]

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def transform(self, X: Any) -> Any:
        """Return the distances to the centres.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]

        Returns
        -------
        distances : array, shape=[n, n_clusters]
        """
        return to_backend(self._distances(X, "cluster_centers_"))

    def predict(self, X: Any) -> Array:
        """Return the index of the nearest centre.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]

        Returns
        -------
        labels : numpy array of int, shape=[n]
        """
        return self._nearest_of(X, "cluster_centers_")

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the inertia of some points.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : ignored
        sample_weight : array-like, shape=[n], optional

        Returns
        -------
        score : float
        """
        nearest = self._distances(X, "cluster_centers_").min(axis=1)
        return -float(checked_weights(len(nearest), sample_weight) @ nearest**2)
