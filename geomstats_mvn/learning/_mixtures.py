"""Points to and from the Gaussian mixtures of scikit-learn."""

from typing import Any

import numpy as np
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend, to_numpy
from .._batch.lookalikes import infer_sample_dim
from .._batch.operands import Points
from .._geometry.layout import diagonal_matrix, split
from .._operations.points import from_mean_cov
from ._base import checked_weights, shares_of


def from_mixture(mixture: Any) -> Any:
    """Return the components of a fitted Gaussian mixture; their weights are its ``weights_``.

    Parameters
    ----------
    mixture : sklearn.mixture.GaussianMixture or BayesianGaussianMixture
        Of any ``covariance_type``.

    Returns
    -------
    points : array, shape=[n_components, d + d²]
        Each mean followed by its full covariance, row by row.

    See Also
    --------
    to_mixture : The inverse.
    Gaussians : Points from samples whose groups are known.

    Examples
    --------
    >>> from sklearn.mixture import GaussianMixture
    >>> from geomstats_mvn.learning import from_mixture
    >>> samples = [[1], [3], [98], [102]]
    >>> mixture = GaussianMixture(2, means_init=[[0], [100]], random_state=0).fit(samples)
    >>> [[round(x, 3) for x in point] for point in from_mixture(mixture).tolist()]
    [[2.0, 1.0], [100.0, 4.0]]
    """
    if isinstance(mixture, GaussianMixture | BayesianGaussianMixture):
        check_is_fitted(mixture)
    if not all(hasattr(mixture, name) for name in ("covariance_type", "means_", "covariances_")):
        raise ValueError(
            f"mixture is a {type(mixture).__name__}. Pass a fitted GaussianMixture, or build the "
            "points of another model with MultivariateNormals(d).point(means, covariances)."
        )
    mean, cov = mixture.means_, mixture.covariances_
    if mixture.covariance_type in ("diag", "spherical"):
        cov = diagonal_matrix(np.broadcast_to(cov.reshape(len(mean), -1), mean.shape))
    # Cancellation can leave the two triangles unequal, and the mixture reads the lower one.
    cov = np.tril(cov) + np.tril(cov, -1).mT
    return to_backend(from_mean_cov(mean.shape[1], mean, cov))


def to_mixture(points: Any, weights: Any = None) -> GaussianMixture:
    """Return a fitted Gaussian mixture with given components.

    Parameters
    ----------
    points : array-like, shape=[n_components, d + d²]
        The components, each a mean followed by its covariance, row by row.
    weights : array-like, shape=[n_components], optional
        Not negative; they need not sum to 1. By default they are equal.

    Returns
    -------
    mixture : sklearn.mixture.GaussianMixture
        With full covariances, ready to score, predict and sample.

    See Also
    --------
    from_mixture : The inverse.

    Examples
    --------
    >>> from geomstats_mvn.learning import to_mixture
    >>> mixture = to_mixture([[0, 1], [10, 4]], weights=[3, 1])  # N(0, 1) and N(10, 4)
    >>> mixture.weights_.round(2)
    array([0.75, 0.25])
    >>> mixture.predict([[1.0], [8.0]]).tolist()
    [0, 1]
    """
    points = to_numpy(points)
    components = Points("points", points, infer_sample_dim(points=points))
    if len(components.shape) > 1 or components.size == 0:
        raise ValueError(
            f"points has shape {components.array.shape}. Pass one or more, in shape [n, d + d²]."
        )
    factored = components.whole()
    means, covariances = split(factored.point)
    mixture = GaussianMixture(components.size)
    mixture.weights_ = shares_of(
        checked_weights(components.size, sample_weight=None, weights=weights)
    )
    mixture.means_ = means.copy()
    mixture.covariances_ = covariances.copy()
    mixture.precisions_cholesky_ = factored.inverse_root.mT.copy()
    mixture.precisions_ = mixture.precisions_cholesky_ @ factored.inverse_root
    mixture.n_features_in_ = components.d
    # The rest of what `fit` would set.
    mixture.converged_ = True
    mixture.n_iter_ = 0
    mixture.lower_bound_ = -np.inf
    return mixture
