"""Points to and from the normal distributions of SciPy."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from .._autodiff.backends import to_backend, to_numpy
from .._batch.lookalikes import infer_sample_dim
from .._batch.operands import Points
from .._geometry.factor import tolerance_for
from .._geometry.layout import Array, entry_scales, mirrored_lower, split, symmetric_part
from .._operations.points import from_mean_cov

# SciPy does not export the class of a frozen distribution.
_MULTIVARIATE = type(stats.multivariate_normal())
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
    """Convert SciPy's normal distributions to points.

    Parameters
    ----------
    frozen : a distribution, or nested lists of them
        What ``multivariate_normal(mean, cov)`` of ``scipy.stats`` returns, all in d variables.
        A lower triangular `cov` is one triangle of the covariance, as it is to SciPy. For d = 1,
        ``norm`` and ``Normal`` serve too, and any axes of their parameters join the batch.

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
    >>> from scipy.stats import norm
    >>> from_scipy(norm(1, 2)).tolist()
    [1.0, 4.0]
    """
    batch = np.array(list(frozen) if isinstance(frozen, Iterator) else frozen, dtype=object)
    if batch.size == 0:
        raise ValueError("frozen is empty. Pass at least one distribution.")
    means, covariances = zip(*map(_moments, range(batch.size), batch.flat), strict=True)
    for k, each in enumerate(means):
        if each.shape != means[0].shape:
            raise ValueError(
                f"frozen at index {k} is not a normal distribution like the first: its mean has "
                f"shape {each.shape}, not {means[0].shape}. Give all one number of variables."
            )
    d = means[0].shape[-1]
    mean = np.reshape(means, batch.shape + means[0].shape)
    cov = np.reshape(covariances, (*mean.shape, d))
    is_lower_triangle = ~np.triu(cov, 1).any(axis=(-2, -1), keepdims=True)
    cov = np.where(is_lower_triangle, mirrored_lower(cov), cov)
    # SciPy stores float64, which hides that a covariance was rounded to float32.
    with np.errstate(all="ignore"):
        was_float32 = (cov.astype(np.float32) == cov).all(axis=(-2, -1), keepdims=True)
    points = from_mean_cov(d, mean, np.where(was_float32, _without_float32_asymmetry(cov), cov))
    if was_float32.all():
        Points("frozen", points, d).warn_of_rounding(_FLOAT32_EPS)
    return to_backend(points)


def _moments(k: int, distribution: Any) -> tuple[Array, Array]:
    """Return the mean [..., d] and the covariance [..., d, d] of item k of `frozen`."""
    if isinstance(distribution, _MULTIVARIATE):
        return distribution.mean, distribution.cov
    if isinstance(distribution, stats.Normal):
        variance = distribution.variance()
    elif isinstance(getattr(distribution, "dist", None), type(stats.norm)):
        variance = distribution.var()
    else:
        raise ValueError(
            f"frozen at index {k} is not a multivariate normal, or a univariate one. Pass what "
            "multivariate_normal(mean, cov) or norm(mean, std) of scipy.stats returns."
        )
    mean, variance = np.broadcast_arrays(distribution.mean(), variance)
    return mean[..., None], variance[..., None, None]


def _without_float32_asymmetry(cov: Array) -> Array:
    """Average the pairs of entries that differ by no more than rounding to float32 explains."""
    allowed = tolerance_for(_FLOAT32_EPS).asymmetry * entry_scales(cov)
    return np.where(np.abs(cov - cov.mT) <= allowed, symmetric_part(cov), cov)
