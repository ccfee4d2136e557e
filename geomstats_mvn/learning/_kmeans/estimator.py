"""k-means clustering."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ..._autodiff.backends import to_backend, to_numpy
from ..._batch.containers import check_same, labels_of
from ..._batch.progress import progress_bar
from ..._errors import check_choice, check_integer, check_positive, refuse_text, warn
from ..._geometry.layout import Array
from ..._operations.point_set import PointSet
from .._base import SpaceEstimator, checked_weights, feature_labels, shares_of
from .lloyd import cluster
from .seeding import plus_plus_centres, random_centres

# The runs that n_init="auto" makes for each way to draw centres, as in scikit-learn.
_AUTO_RUNS = {"k-means++": 1, "random": 10}


class FisherKMeans(ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, SpaceEstimator):
    """k-means with Fisher-Rao distances, and Fréchet means for centres.

    A cluster that falls empty takes the point furthest from its centre. With fewer distinct
    points than clusters, some stay empty, with a warning.

    Parameters
    ----------
    n_clusters : int, default=8
        The number of clusters.
    space : GeneralNormalDistributions, optional
        A space equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the
        width of the points gives d, and the solver is the default.
    init : "k-means++", "random", or array-like of shape=[n_clusters, d + d²]
        The first centres. The default, "k-means++", draws points that lie far apart, and
        "random" draws points by their weight alone.
    n_init : int or "auto", default=1
        The number of runs, of which the one with the least inertia is kept. "auto" is 10 for
        "random", and else 1. Given centres make one run.
    max_iter : int, default=300
        The most iterations of a run. Reaching it gives a ``ConvergenceWarning``.
    tol : float, default=0.01
        Stop when no label changes, or no centre moves further than this distance. Where the
        points lie closer than 1 to their centres, in the root mean square, it shrinks in
        proportion. On many points a smaller one can cross a plateau, to an inertia a few
        percent lower.
    random_state : int, RandomState or None, default=None
        The source of the first centres. An integer makes the result repeatable.
    progress : bool, default=False
        Whether to count the iterations on a progress bar.

    Attributes
    ----------
    cluster_centers_ : array, shape=[n_clusters, d + d²]
        The Fréchet means of the clusters. If `tol` ended the run, they are only about that
        accurate.
    labels_ : numpy array of int, shape=[n]
        Each training point's nearest centre.
    inertia_ : float
        The weighted sum of the squared distances to those.
    converged_ : bool
        Whether the run that was kept settled within `max_iter`.
    n_iter_ : int
        The number of its iterations.
    n_features_in_ : int
        The length d + d² of a point.
    feature_names_in_ : numpy array of str, shape=[d + d²]
        The names of the columns of X in `fit`, if they were all strings.

    See Also
    --------
    FisherMean : The mean of all the points.
    FisherNearestCentroid : The same model, where the labels are given.
    geomstats_mvn.plotting.plot_clusters : A picture of the result.

    Notes
    -----
    Lloyd's iteration finds a local minimum, over the centres cⱼ, of the inertia::

        Σ wᵢ minⱼ dist(xᵢ, cⱼ)².

    Elkan's bounds skip most of the distances, and take memory for one number for each point
    and cluster. Early iterations use approximate means, so a run may end in another local
    minimum than the plain iteration would. The final labels are exact for the final centres.

    References
    ----------
    Lloyd (1982), Least squares quantization in PCM.

    Elkan (2003), Using the triangle inequality to accelerate k-means.

    Arthur and Vassilvitskii (2007), k-means++: the advantages of careful seeding.

    Examples
    --------
    These Gaussians share their mean, and fall into two groups by their variance.

    >>> from geomstats_mvn.learning import FisherKMeans
    >>> points = [[5.0, 1.0], [5.0, 4.0], [5.0, 100.0], [5.0, 400.0]]  # [mean, variance]
    >>> model = FisherKMeans(n_clusters=2, random_state=1).fit(points)
    >>> model.labels_
    array([0, 0, 1, 1])
    >>> model.cluster_centers_.round(2)
    array([[  5.,   2.],
           [  5., 200.]])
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
            The Gaussians, each as its mean followed by its covariance, row by row.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like, shape=[n], optional
            The weight of each point, by default 1. None may be negative, and any sum will do.

        Returns
        -------
        self : FisherKMeans
            The fitted estimator.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherKMeans
        >>> points = [[5.0, 1.0], [5.0, 4.0], [50.0, 1.0], [50.0, 4.0]]  # [mean, variance]
        >>> model = FisherKMeans(2, init=[[0.0, 1.0], [60.0, 1.0]]).fit(points)
        >>> model.cluster_centers_.round(3)
        array([[ 5.,  2.],
               [50.,  2.]])
        """
        n_runs = self._n_runs()
        check_integer("n_clusters", self.n_clusters, 1)
        check_integer("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol, or_zero=True)
        refuse_text(progress=self.progress)
        points = self._read_points("X", X)
        random = check_random_state(self.random_state)
        check_same("init", labels_of(self.init), "X", feature_labels(X))
        weights = checked_weights(points.size, sample_weight)
        if points.size < self.n_clusters:
            raise ValueError(
                f"n_clusters is {self.n_clusters}, but X has only {points.size} points "
                f"(n_samples={points.size}). Use fewer clusters."
            )

        starts = (self._first_centres(points, weights, random) for _ in range(n_runs))
        with progress_bar(self.progress, "iteration") as bar:
            runs = (cluster(points, weights, each, self.tol, self.max_iter, bar) for each in starts)
            best = min(runs, key=lambda run: run.inertia)
        every_row = np.arange(points.size)
        points.recheck_doubts(lambda: points.distances(every_row, best.centres, best.labels))
        points.warn()

        self.cluster_centers_ = to_backend(best.centres)
        self.labels_ = best.labels
        self.inertia_ = best.inertia
        self.n_iter_ = best.n_iter
        self.converged_ = best.converged
        self._note_features(X, best.centres.shape[1])

        n_filled = np.unique(best.labels[weights > 0]).size
        if not best.converged:
            warn(
                f"FisherKMeans did not settle in {self.max_iter} steps. Raise max_iter or tol.",
                ConvergenceWarning,
            )
        elif n_filled < self.n_clusters:
            warn(
                f"X has only {n_filled} distinct points with any weight. Use fewer clusters.",
                ConvergenceWarning,
            )
        return self

    def _n_runs(self) -> int:
        """Check `init` and `n_init`, and return how many runs they ask for."""
        if isinstance(self.n_init, str):
            check_choice("n_init", self.n_init, ["auto"], ", or an integer")
        else:
            check_integer("n_init", self.n_init, 1)
        if not isinstance(self.init, str):
            return 1
        check_choice("init", self.init, ["k-means++", "random"], ", or an array of centres")
        return _AUTO_RUNS[self.init] if isinstance(self.n_init, str) else self.n_init

    def _first_centres(
        self, points: PointSet, weights: Array, random: np.random.RandomState
    ) -> Array:
        if isinstance(self.init, str):
            draw = plus_plus_centres if self.init == "k-means++" else random_centres
            return draw(points, shares_of(weights), self.n_clusters, random)
        centres = self._read_points("init", self.init, points.d)
        if centres.size != self.n_clusters:
            raise ValueError(
                f"init has {centres.size} points. Pass {self.n_clusters}, one for each cluster."
            )
        return centres[:]

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def transform(self, X: Any) -> Any:
        """Return the distances to the centres.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.

        Returns
        -------
        distances : array, shape=[n, n_clusters]
            The Fisher-Rao distance from each point to each centre.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherKMeans
        >>> points = [[5.0, 1.0], [5.0, 4.0], [50.0, 1.0], [50.0, 4.0]]  # [mean, variance]
        >>> model = FisherKMeans(2, init=[[0.0, 1.0], [60.0, 1.0]]).fit(points)
        >>> model.transform([[5.0, 4.0]]).round(2)
        array([[0.49, 8.32]])
        """
        check_is_fitted(self)
        return to_backend(self._distances_to(self.cluster_centers_, X))

    def predict(self, X: Any) -> Array:
        """Return the index of the nearest centre.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.

        Returns
        -------
        labels : numpy array of int, shape=[n]
            Rows of `cluster_centers_`.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherKMeans
        >>> points = [[5.0, 1.0], [5.0, 4.0], [50.0, 1.0], [50.0, 4.0]]  # [mean, variance]
        >>> model = FisherKMeans(2, init=[[0.0, 1.0], [60.0, 1.0]]).fit(points)
        >>> model.predict([[45.0, 1.0], [8.0, 3.0]])
        array([1, 0])
        """
        check_is_fitted(self)
        return self._nearest_among(self.cluster_centers_, X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the inertia of some points, so that more is better.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like, shape=[n], optional
            The weight of each point, by default 1. None may be negative, and any sum will do.

        Returns
        -------
        score : float
            Minus the weighted sum of the squared distances to the nearest centres.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherKMeans
        >>> points = [[5.0, 1.0], [5.0, 4.0], [50.0, 1.0], [50.0, 4.0]]  # [mean, variance]
        >>> model = FisherKMeans(2, init=[[0.0, 1.0], [60.0, 1.0]]).fit(points)
        >>> round(model.score(points), 3)
        -0.961
        """
        points = self._read_new_points(X)
        weights = checked_weights(points.size, sample_weight)
        centres = to_numpy(self.cluster_centers_)
        distances = points.distances(np.arange(points.size), centres, points.nearest(centres))
        points.warn()
        return -float(weights @ distances**2)
