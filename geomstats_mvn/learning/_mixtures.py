"""Points to and from the Gaussian mixtures of scikit-learn."""

from typing import Any

import numpy as np
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.utils.validation import check_is_fitted

from .._autodiff.backends import to_backend, to_numpy
from .._batch.arrays import rounding_of
from .._batch.diagnosis import triangle_fault
from .._batch.lookalikes import infer_sample_dim
from .._batch.operands import Points
from .._errors import at_index, unravel, warn
from .._geometry.layout import Array, diagonal_matrix, entry_scales, mirrored_lower, split
from .._operations.points import from_mean_cov
from ._base import checked_weights, read_array, shares_of

# Both are choices, well above what fitting leaves. The two triangles of a covariance may differ by
# this much as correlations, and also by so many roundings of any moments that cancelled.
_MAX_ASYMMETRY = 1e-3
_CANCELLATION_ROUNDINGS = 16


def from_mixture(mixture: Any) -> Any:
    """Return the components of a fitted Gaussian mixture; their weights are its ``weights_``.

    Parameters
    ----------
    mixture : sklearn.mixture.GaussianMixture or BayesianGaussianMixture
        Of any ``covariance_type``. Its attributes may have been set by hand. A matrix in
        ``covariances_`` that is upper triangular is refused. Other asymmetry gets a warning.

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
    mean = read_array("mixture.means_", mixture.means_)
    if mean.ndim != 2:
        raise ValueError(f"mixture.means_ has shape {mean.shape}. Pass [n_components, d].")
    cov = _covariances(mixture, *mean.shape)
    # A tied covariance is a difference of second moments about zero, which may nearly cancel.
    offset = np.abs(mean).max(axis=0, initial=0) * (mixture.covariance_type == "tied")
    rounding = _CANCELLATION_ROUNDINGS * rounding_of(cov) * np.outer(offset, offset.astype(float))
    _check_triangles(cov, rounding)
    return to_backend(from_mean_cov(mean.shape[1], mean, mirrored_lower(cov)))


def _covariances(mixture: Any, n: int, d: int) -> Array:
    """Return a mixture's covariances as matrices [n, d, d], or one [d, d] for all."""
    cov = read_array("mixture.covariances_", mixture.covariances_)
    kind = mixture.covariance_type
    if kind in ("diag", "spherical"):
        if cov.size in (n, n * d):
            return diagonal_matrix(np.broadcast_to(cov.reshape(n, -1), (n, d)))
    elif cov.shape[-2:] == (d, d):
        return cov
    raise ValueError(
        f"mixture.covariances_ has shape {cov.shape}, which does not suit the covariance_type "
        f"{kind!r} and means_ of shape {(n, d)}. Set all three to agree."
    )


def _check_triangles(cov: Array, rounding: Array) -> None:
    """Warn where the upper triangle, which a mixture's density ignores, differs from the lower.

    Raise if it is the only one. `rounding` [d, d] is a difference that fitting can leave.
    """
    with np.errstate(invalid="ignore"):  # What is not finite gets its own error later.
        excess = np.abs(cov - cov.mT) - rounding
        asymmetric = (excess > _MAX_ASYMMETRY * entry_scales(cov)).any(axis=(-2, -1))
    only_upper = asymmetric & ~np.tril(cov, -1).any(axis=(-2, -1))
    if only_upper.any():
        index = unravel(int(only_upper.argmax()), only_upper.shape)
        raise ValueError(f"mixture.covariances_{at_index(index)} {triangle_fault(cov[index])}")
    if asymmetric.any():
        index = unravel(int(asymmetric.argmax()), asymmetric.shape)
        warn(
            f"mixture.covariances_{at_index(index)} is not symmetric, and only its lower triangle "
            "is read. If it holds a Cholesky factor L, set it to L @ L.mT.",
            UserWarning,
        )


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
