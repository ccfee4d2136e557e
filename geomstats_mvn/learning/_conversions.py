"""Points to and from the Gaussians of SciPy and scikit-learn."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats
from sklearn.mixture import GaussianMixture
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend, to_numpy
from .._batch.operands import Points
from .._geometry.factor import tolerance_for
from .._geometry.layout import diagonal_matrix, outer, split, symmetric_part
from .._operations.comparisons import sample_dim
from .._operations.points import from_mean_cov
from ._base import checked_weights, shares_of

_FROZEN = type(stats.multivariate_normal())
_SINGLE_EPS = float(np.finfo(np.float32).eps)
_SINGLE = tolerance_for(_SINGLE_EPS)


def to_scipy(point: Any) -> Any:
    """Convert points to SciPy's frozen ``multivariate_normal``.

    Parameters
    ----------
    point : array-like, shape=[..., d + d²]

    Returns
    -------
    frozen : a distribution, or nested lists of them in the batch's shape
    """
    point = to_numpy(point)
    points = Points("point", point, sample_dim("point", point))
    factored = points.whole()
    frozen = np.empty(points.size, dtype=object)
    for k, (mean, root) in enumerate(zip(split(factored.point)[0], factored.root, strict=True)):
        # Given the matrix itself, SciPy would call variables in unlike units singular.
        frozen[k] = stats.multivariate_normal(mean, stats.Covariance.from_cholesky(root))
    return frozen.reshape(points.shape).tolist()


def from_scipy(frozen: Any) -> Any:
    """Convert SciPy's frozen ``multivariate_normal`` to points.

    Parameters
    ----------
    frozen : a distribution, or nested lists of them

    Returns
    -------
    point : array, shape=[..., d + d²]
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
        single = (cov.astype(np.float32) == cov).all(axis=(-2, -1), keepdims=True)
        std = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    noise = single & (np.abs(cov - cov.mT) <= _SINGLE.asymmetry * outer(std, std))
    points = from_mean_cov(d, mean, np.where(noise, symmetric_part(cov), cov))
    if single.all():
        Points("frozen", points, d).warn_of_rounding(_SINGLE_EPS)
    return to_backend(points)


def from_mixture(mixture: Any) -> Any:
    """Return the components of a fitted Gaussian mixture; their weights are its ``weights_``.

    Parameters
    ----------
    mixture : sklearn.mixture.GaussianMixture or BayesianGaussianMixture
        Of any ``covariance_type``.

    Returns
    -------
    points : array, shape=[n_components, d + d²]
    """
    if not hasattr(mixture, "covariance_type"):
        raise ValueError(f"mixture is a {type(mixture).__name__}. Pass a fitted GaussianMixture.")
    check_is_fitted(mixture)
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
    weights : array-like, shape=[n_components], optional
        Not negative; they need not sum to 1. By default they are equal.

    Returns
    -------
    mixture : sklearn.mixture.GaussianMixture
        With full covariances, ready to score, predict and sample.
    """
    points = to_numpy(points)
    components = Points("points", points, sample_dim("points", points))
    if len(components.shape) > 1 or components.size == 0:
        raise ValueError(
            f"points has shape {components.array.shape}. Pass one or more, in shape [n, d + d²]."
        )
    factored, mixture = components.whole(), GaussianMixture(components.size)
    mixture.weights_ = shares_of(checked_weights(components.size, None, weights))
    mixture.means_, mixture.covariances_ = (part.copy() for part in split(factored.point))
    mixture.precisions_cholesky_ = factored.inverse_root.mT.copy()
    mixture.precisions_ = mixture.precisions_cholesky_ @ factored.inverse_root
    mixture.converged_, mixture.n_iter_, mixture.lower_bound_ = True, 0, -np.inf
    mixture.n_features_in_ = components.d
    return mixture
