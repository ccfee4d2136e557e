"""Exact nearest neighbours."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, csr_matrix
from sklearn import get_config
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._errors import check_choice, check_integer, refuse_text
from ..._geometry.layout import sample_dim_of
from ..._geometry.linalg import take
from ..._operations.point_set import PointSet
from .._base import SpaceEstimator, checked_weights, shares_of
from .copies import copies_among
from .features import Features, features_of, reference_for
from .search import Neighbours, find_neighbours


class FisherNeighbors(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SpaceEstimator):
    """The nearest stored Gaussians, exactly, from few distances.

    Results equal those of comparing all pairs, with ties in the order of the stored points.
    As a transformer it gives the sparse graph of scikit-learn's ``KNeighborsTransformer``,
    for any later step with ``metric="precomputed"``.

    Parameters
    ----------
    n_neighbors : int, default=5
        The number of neighbours of each point.
    space : GeneralNormalDistributions, optional
        A space equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the
        width of the points gives d, and the solver is the default.
    mode : "distance" or "connectivity", default="distance"
        What the graph holds: distances, or ones.

    Attributes
    ----------
    n_samples_fit_ : int
        The number of stored points.
    n_features_in_ : int
        The length d + d² of a point.
    feature_names_in_ : numpy array of str, shape=[d + d²]
        The names of the columns of X in `fit`, if they were all strings.

    See Also
    --------
    geomstats_mvn.MVNFisherMetric.dist_pairwise : The whole table of distances.
    FisherNearestCentroid : A classifier that keeps one mean for each class.

    Notes
    -----
    After an affine map that centres the stored points, write each N(μ, Σ) as Calvo and
    Oller's matrix. The Frobenius norm then gives a lower bound on any distance::

        E = [[Σ + μ μᵀ, μ], [μᵀ, 1]],    dist(a, b) ≥ ‖log E(a) - log E(b)‖ / √2.

    The search visits the stored points in the order of this bound, and stops when it passes
    the distance of the last neighbour. The more spread the points, the fewer it rules out.
    Exact copies of a point cost nothing more, but points within about 1e-6 of each other are
    all compared.

    References
    ----------
    Calvo and Oller (1990), A distance between multivariate normal distributions based in an
    embedding into the Siegel group.

    Examples
    --------
    A classifier by the three nearest neighbours:

    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from sklearn.pipeline import make_pipeline
    >>> from geomstats_mvn.learning import FisherNeighbors
    >>> points = [[0.0, 1.0], [1.0, 2.0], [0.0, 50.0], [1.0, 60.0]]  # [mean, variance]
    >>> model = make_pipeline(FisherNeighbors(3), KNeighborsClassifier(3, metric="precomputed"))
    >>> model.fit(points, ["calm", "calm", "wild", "wild"]).predict([[0.5, 30.0]]).tolist()
    ['wild']
    """

    def __init__(self, n_neighbors: int = 5, *, space: Any = None, mode: str = "distance") -> None:
        self.n_neighbors = n_neighbors
        self.space = space
        self.mode = mode

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_stored" in state and "_n_earlier_copies" not in state:  # Formats up to 4 lack it.
            self._n_earlier_copies = copies_among(self._stored[self._eligible]).n_earlier

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Store a copy of the points.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.
        y : None
            Ignored. It is there for scikit-learn's pipelines.
        sample_weight : array-like, shape=[n], optional
            A point with no weight is nobody's neighbour. Other weights change no result.

        Returns
        -------
        self : FisherNeighbors
            The fitted estimator.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherNeighbors
        >>> points = [[0.0, 1.0], [0.0, 2.0], [0.0, 8.0]]  # [mean, variance]
        >>> FisherNeighbors(1).fit(points).n_samples_fit_
        3
        """
        check_integer("n_neighbors", self.n_neighbors, 1)
        check_choice("mode", self.mode, ["distance", "connectivity"])
        points = self._read_points("X", X)
        weights = checked_weights(points.size, sample_weight)
        stored = points[:]
        eligible = np.flatnonzero(weights)  # The rows that may be neighbours
        n_earlier_copies = copies_among(stored[eligible]).n_earlier
        weights[eligible[n_earlier_copies > 0]] = 0.0  # Copies would pull the reference to them.
        reference = reference_for(points, shares_of(weights))
        features = take(features_of(points, reference), eligible)

        self._stored = stored
        self._eligible = eligible
        self._n_earlier_copies = n_earlier_copies
        self._reference = reference
        self._features = features.vectors
        self._allowances = features.allowances
        self.n_samples_fit_ = points.size
        self._note_features(X, self._stored.shape[1])
        return self

    @property
    def _n_features_out(self) -> int:
        return self.n_samples_fit_

    def kneighbors(
        self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """Return the nearest stored points, nearest first.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²], optional
            The Gaussians whose neighbours are wanted. By default they are the stored points,
            of which none is then its own neighbour.
        n_neighbors : int, optional
            The number of neighbours, in place of the estimator's.
        return_distance : bool, default=True
            Whether to return the distances as well as the indices.

        Returns
        -------
        distances : numpy array, shape=[n, n_neighbors]
            The Fisher-Rao distances. Only with `return_distance`.
        indices : numpy array of int, shape=[n, n_neighbors]
            The neighbours' rows among the stored points.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherNeighbors
        >>> points = [[0.0, 1.0], [0.0, 2.0], [0.0, 8.0]]  # [mean, variance]
        >>> distances, indices = FisherNeighbors(2).fit(points).kneighbors([[0.0, 7.0]])
        >>> indices
        array([[2, 1]])
        >>> distances.round(2)
        array([[0.09, 0.89]])
        """
        check_is_fitted(self)
        k = self.n_neighbors if n_neighbors is None else n_neighbors
        check_integer("n_neighbors", k, 1)
        refuse_text(return_distance=return_distance)
        if X is None:
            queries = self._read_points("X", self._stored, sample_dim_of(self.n_features_in_))
            found = _without_themselves(self._search(queries, k, n_extra=1))
        else:
            found = self._search(self._read_new_points(X), k)
        return (found.distances, found.rows) if return_distance else found.rows

    def transform(self, X: Any) -> Any:
        """Return the graph of the nearest stored points.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
            The Gaussians, each as its mean followed by its covariance, row by row.

        Returns
        -------
        graph : sparse matrix, shape=[n, n_samples_fit_]
            A sparse array, if scikit-learn's ``sparse_interface`` says so.
            With distances, each row has ``n_neighbors + 1`` entries, since a stored point is
            its own nearest neighbour.

        Examples
        --------
        >>> from geomstats_mvn.learning import FisherNeighbors
        >>> points = [[0.0, 1.0], [0.0, 2.0], [0.0, 8.0]]  # [mean, variance]
        >>> FisherNeighbors(1).fit(points).transform(points).toarray().round(2)
        array([[0.  , 0.49, 0.  ],
               [0.49, 0.  , 0.  ],
               [0.  , 0.98, 0.  ]])
        """
        queries = self._read_new_points(X)
        if self.mode == "distance":
            found = self._search(queries, self.n_neighbors, n_extra=1)
            entries = found.distances.ravel()
        else:
            found = self._search(queries, self.n_neighbors)
            entries = np.ones(found.rows.size)
        row_starts = np.arange(0, found.rows.size + 1, found.rows.shape[1])
        sparse_type = csr_array if get_config().get("sparse_interface") == "sparray" else csr_matrix
        shape = (queries.size, self.n_samples_fit_)
        return sparse_type((entries, found.rows.ravel(), row_starts), shape)

    def _search(self, queries: PointSet, k: int, n_extra: int = 0) -> Neighbours:
        """Return k + n_extra neighbours. The user asked for k, so an error speaks of those."""
        eligible = self._eligible
        if k + n_extra > eligible.size:
            raise ValueError(
                f"n_neighbors is {k}, but only {eligible.size} points are stored. Use at most "
                f"{eligible.size - n_extra}."
            )
        stored, stored_features = self._stored, Features(self._features, self._allowances)
        # Ties go to the earlier row, so only the first few copies of a point can be neighbours.
        needed = self._n_earlier_copies < k + n_extra
        rows = eligible[needed]
        if rows.size < len(stored):  # Indexing copies, so it is done only if need be.
            stored, stored_features = stored[rows], take(stored_features, needed)
        query_features = features_of(queries, self._reference)
        found = find_neighbours(queries, query_features, stored, stored_features, k + n_extra)
        queries.warn()
        return Neighbours(found.distances, rows[found.rows])


def _without_themselves(found: Neighbours) -> Neighbours:
    """Drop each stored point from its own neighbours."""
    n = len(found.rows)
    dropped = found.rows == np.arange(n)[:, None]
    # Among many duplicates, or without weight, a point may not have found itself.
    dropped[~dropped.any(axis=1), -1] = True
    return Neighbours(found.distances[~dropped].reshape(n, -1), found.rows[~dropped].reshape(n, -1))
