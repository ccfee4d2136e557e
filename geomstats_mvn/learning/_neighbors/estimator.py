"""Exact nearest neighbours."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, csr_matrix
from sklearn import get_config
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ..._errors import check_choice, check_integer
from ..._geometry.layout import Array, sample_dim_of
from ..._operations.point_set import PointSet
from .._base import SpaceEstimator, checked_weights, shares_of
from .search import features_of, nearest, reference_for


class FisherNeighbors(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SpaceEstimator):
    """The nearest stored Gaussians, exactly, from few distances.

    A Euclidean lower bound rules out most candidates. Results equal those of comparing
    all pairs, with ties in the order of the stored points.

    As a transformer it gives the sparse graph of scikit-learn's ``KNeighborsTransformer``,
    for any later step with ``metric="precomputed"``.

    Parameters
    ----------
    n_neighbors : int
    space : GeneralNormalDistributions, optional
        Equipped with `MVNFisherMetric`, as `MultivariateNormals` is. Without it, the width
        of the points gives d, and the solver is the default.
    mode : "distance" or "connectivity"
        What the graph holds: distances, or ones.

    Attributes
    ----------
    n_samples_fit_ : int
    """

    def __init__(self, n_neighbors: int = 5, *, space: Any = None, mode: str = "distance") -> None:
        self.n_neighbors = n_neighbors
        self.space = space
        self.mode = mode

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Store a copy of the points.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]
        y : ignored
        sample_weight : array-like, shape=[n], optional
            A point with no weight is nobody's neighbour. Other weights change no result.

        Returns
        -------
        self
        """
        check_integer("n_neighbors", self.n_neighbors, 1)
        check_choice("mode", self.mode, ["distance", "connectivity"])
        points = self._points("X", X)
        weights = checked_weights(points.size, sample_weight)
        self._reference, self._stored = reference_for(points, shares_of(weights)), points[:]
        self._eligible = np.flatnonzero(weights)
        features, allowances = features_of(points, self._reference)
        self._features, self._allowances = features[self._eligible], allowances[self._eligible]
        self.n_samples_fit_ = points.size
        self._note_features(X)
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
            Without it, the stored points, of which none is then its own neighbour.
        n_neighbors : int, optional
            In place of the estimator's.
        return_distance : bool

        Returns
        -------
        distances : numpy array, shape=[n, n_neighbors]
            Only with `return_distance`.
        indices : numpy array of int, shape=[n, n_neighbors]
        """
        check_is_fitted(self)
        k, own = self.n_neighbors if n_neighbors is None else n_neighbors, X is None
        check_integer("n_neighbors", k, 1)
        d = sample_dim_of(len(self._reference))
        queries = (
            PointSet("X", self._stored, d, self._solver())
            if own
            else self._new_points(X, "_stored")
        )
        distances, indices = self._nearest(queries, k, own)
        if own:
            # Among many duplicates a point may not have found itself; then the last one goes.
            itself = indices == np.arange(len(indices))[:, None]
            itself[:, -1] |= ~itself.any(axis=1)
            distances, indices = distances[~itself].reshape(-1, k), indices[~itself].reshape(-1, k)
        return (distances, indices) if return_distance else indices

    def transform(self, X: Any) -> Any:
        """Return the graph of the nearest stored points.

        Parameters
        ----------
        X : array-like, shape=[n, d + d²]

        Returns
        -------
        graph : sparse matrix, shape=[n, n_samples_fit_]
            A sparse array, if scikit-learn's ``sparse_interface`` says so.
            With distances, each row has ``n_neighbors + 1`` entries, since a stored point is
            its own nearest neighbour.
        """
        check_is_fitted(self)
        weighted = self.mode == "distance"
        distances, indices = self._nearest(
            self._new_points(X, "_stored"), self.n_neighbors, weighted
        )
        entries = distances.ravel() if weighted else np.ones(indices.size)
        starts = np.arange(0, indices.size + 1, indices.shape[1])
        kind = csr_array if get_config().get("sparse_interface") == "sparray" else csr_matrix
        return kind((entries, indices.ravel(), starts), (len(indices), self.n_samples_fit_))

    def _nearest(self, queries: PointSet, k: int, and_one: bool) -> tuple[Array, Array]:
        eligible = self._eligible
        if k + and_one > eligible.size:
            raise ValueError(
                f"n_neighbors is {k}, but only {eligible.size} points are stored. Use at most "
                f"{eligible.size - and_one}."
            )
        stored = self._stored if eligible.size == len(self._stored) else self._stored[eligible]
        distances, rows = nearest(
            queries, self._reference, stored, self._features, self._allowances, k + and_one
        )
        queries.warn()
        return distances, eligible[rows]
