"""Points to and from the Gaussians of SciPy and scikit-learn."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend, to_numpy
from .._batch.lookalikes import infer_sample_dim
from .._batch.operands import Points
from .._geometry.factor import tolerance_for
from .._geometry.layout import Array, diagonal_matrix, outer, split, symmetric_part
from .._operations.points import from_mean_cov
from ._base import checked_weights, shares_of

# SciPy does not export the class of a frozen distribution.
_FROZEN = type(stats.multivariate_normal())
_FLOAT32_EPS = float(np.finfo(np.float32).eps)


def to_scipy(point: Any) -> Any:
    """Convert points to SciPy's frozen ``multivariate_normal``.

    Parameters
    ----------
    point : array-like, shape=[..., d + d²]
        Gaussians, each a mean followed by its covariance, row by row.

    Returns
    -------
    frozen : a distribution, or nested lists of them
        The lists have the shape of the batch.

    See Also
    --------
    from_scipy : The inverse.
    to_mixture : One density from several Gaussians.

    Examples
    --------
    >>> from geomstats_mvn import MultivariateNormals
    >>> from geomstats_mvn.learning import to_scipy
    >>> point = MultivariateNormals(2).point([1, 2], [[4, 0], [0, 1]])
    >>> print(to_scipy(point).pdf([1, 2]).round(4))  # 1 / (4π)
    0.0796
    """
    point = to_numpy(point)
    points = Points("point", point, infer_sample_dim(point=point))
    factored = points.whole()
    means, _ = split(factored.point)
    frozen = np.empty(points.size, dtype=object)
    for k, (mean, root) in enumerate(zip(means, factored.root, strict=True)):
        # Given the matrix itself, SciPy would call variables in unlike units singular.
        frozen[k] = stats.multivariate_normal(mean, stats.Covariance.from_cholesky(root))
    return frozen.reshape(points.shape).tolist()


def from_scipy(frozen: Any) -> Any:
    """Convert SciPy's frozen ``multivariate_normal`` to points.

    Parameters
    ----------
    frozen : a distribution, or nested lists of them
        What ``scipy.stats.multivariate_normal(mean, cov)`` returns, all in d variables.

    Returns
    -------
    point : array, shape=[..., d + d²]
        Each mean followed by its covariance, row by row, in the shape of the lists.

    See Also
    --------
    to_scipy : The inverse.

    Examples
    --------
    >>> from scipy.stats import multivariate_normal
    >>> from geomstats_mvn.learning import from_scipy
    >>> from_scipy(multivariate_normal([1, 2], [[4, 1], [1, 3]])).tolist()
    [1.0, 2.0, 4.0, 1.0, 1.0, 3.0]
    """
    batch = np.array(list(frozen) if isinstance(frozen, Iterator) else frozen, dtype=object)
    if batch.size == 0:
        raise ValueError("frozen is empty. Pass at least one distribution.")
    for k, item in enumerate(batch.flat):
        if not isinstance(item, _FROZEN) or item.dim != batch.flat[0].dim:
            raise ValueError(
                f"frozen at index {k} is not a multivariate normal like the first. Pass what "
                "scipy.stats.multivariate_normal(mean, cov) returns, with one number of variables."
            )
    d = batch.flat[0].dim
    mean = np.reshape([item.mean for item in batch.flat], (*batch.shape, d))
    cov = np.reshape([item.cov for item in batch.flat], (*batch.shape, d, d))
    # SciPy stores float64, which hides that a covariance was rounded to float32.
    with np.errstate(all="ignore"):
        was_float32 = (cov.astype(np.float32) == cov).all(axis=(-2, -1), keepdims=True)
    points = from_mean_cov(d, mean, np.where(was_float32, _without_float32_asymmetry(cov), cov))
    if was_float32.all():
        Points("frozen", points, d).warn_of_rounding(_FLOAT32_EPS)
    return to_backend(points)


def _without_float32_asymmetry(cov: Array) -> Array:
    """Average the pairs of entries that differ by no more than rounding to float32 explains."""
    with np.errstate(all="ignore"):
        std = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    allowed = tolerance_for(_FLOAT32_EPS).asymmetry * outer(std, std)
    return np.where(np.abs(cov - cov.mT) <= allowed, symmetric_part(cov), cov)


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
