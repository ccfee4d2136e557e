"""The Fréchet mean."""

from typing import Any, Self

from ..._autodiff.backends import to_backend
from ..._errors import check_integer, check_positive, refuse_text
from .._base import SpaceEstimator, checked_weights
from .members import Members
from .variance import DEFAULT_MAX_ITER, DEFAULT_TOL, find_means


class FisherMean(SpaceEstimator):
    """The weighted Fréchet mean: the Gaussian with the least mean squared distance.

    It can serve as the ``mean_estimator`` of geomstats' k-means and classifiers.

    Parameters
    ----------
    space : GeneralNormalDistributions, optional
        A space equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the
        width of the points gives d, and the solver is the default.
    tol : float, default=1e-8
        Stop when the weighted average of the logarithms has this Fisher norm.
    max_iter : int, default=200
        The most steps. Stopping short of `tol` gives a ``ConvergenceWarning``.
    progress : bool, default=False
        Whether to count the logarithms on a progress bar.

    Attributes
    ----------
    estimate_ : array, shape=[d + d²]
        The Fréchet mean.
    variance_ : float
        The weighted mean of the squared distances to it.
    converged_ : bool
        Whether `gradient_norm_` is within `tol`.
    gradient_norm_ : float
        The Fisher norm of the weighted average of the logarithms, where the descent ended.
    n_iter_ : int
        The number of steps taken.
    n_features_in_ : int
        The length d + d² of a point.
    feature_names_in_ : numpy array of str, shape=[d + d²]
        The names of the columns of X in `fit`, if they were all strings.

    See Also
    --------
    fisher_mean : Many means in one call.
    FisherKMeans : The means of clusters that it finds.
    FisherNearestCentroid : The means of given classes.
    TangentSpace : Coordinates around the mean.

    Notes
    -----
    For points xᵢ whose weights wᵢ are scaled to sum to 1, the mean m minimises::

        Σ wᵢ dist(m, xᵢ)²,    so that    Σ wᵢ log(xᵢ, m) = 0.

    The descent starts from the Gaussian with the moments of the points' mixture, and takes
    quasi-Newton steps (L-BFGS) to a local minimum.

    Adding one vector to all the points' means, as map coordinates do, only adds it to the
    estimate. The descent carries extra digits, and `estimate_` is rounded to float64 at the
    end, as the points themselves were. A gradient computed there includes that rounding.

    References
    ----------
    Karcher (1977), Riemannian center of mass and mollifier smoothing.

    Nocedal (1980), Updating quasi-Newton matrices with limited storage.

    Examples
    --------
    The mean of N(0, 1) and N(2, 1) lies halfway between them, and is wider than either.

    >>> from geomstats_mvn import MultivariateNormals
    >>> from geomstats_mvn.learning import FisherMean
    >>> points = MultivariateNormals(1).point([[0.0], [2.0]], [[1.0]])
    >>> model = FisherMean().fit(points)
    >>> model.estimate_.round(3)
    array([1. , 1.5])
    >>> round(model.variance_, 3), model.converged_
    (0.867, True)
    """

    def __init__(
        self,
        space: Any = None,
        *,
        tol: float = DEFAULT_TOL,
        max_iter: int = DEFAULT_MAX_ITER,
        progress: bool = False,
    ) -> None:
        self.space = space
        self.tol = tol
        self.max_iter = max_iter
        self.progress = progress

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "estimate_" in state:  # The oldest pickles did not count their features.
            state = {"n_features_in_": len(state["estimate_"])} | state
        super().__setstate__(state)

    def fit(self, X: Any, y: Any = None, weights: Any = None, sample_weight: Any = None) -> Self:
        """Compute the mean.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        weights : array-like, shape=[n], optional
            geomstats' name for `sample_weight`. Pass only one of the two.
        sample_weight : array-like, shape=[n], optional
            The weight of each point, by default 1. None may be negative, and any sum will do.

        Returns
        -------
        self : FisherMean
            The fitted estimator.

        Examples
        --------
        Where only the variances differ, they are averaged geometrically.

        >>> from geomstats_mvn.learning import FisherMean
        >>> points = [[5.0, 1.0], [5.0, 16.0]]  # N(5, 1) and N(5, 16)
        >>> FisherMean().fit(points, sample_weight=[3, 1]).estimate_.round(3)
        array([5., 2.])
        """
        check_positive("tol", self.tol)
        check_integer("max_iter", self.max_iter, 0)
        refuse_text(progress=self.progress)
        points = self._read_points("X", X)
        weights = checked_weights(points.size, sample_weight, weights)
        members = Members.of_one_group(weights)
        descent = find_means(points, members, self.tol, self.max_iter, show_progress=self.progress)
        points.warn()
        self.estimate_ = to_backend(descent.pose.points()[0])
        self.variance_ = 2 * float(descent.loss.value[0])
        self._note_features(X, len(self.estimate_))
        self._note_convergence(descent.worst_ending(), self.tol, self.max_iter)
        return self
