"""The divergences and distances that are not Fisher's, for comparison."""

from typing import Any

from ._autodiff.backends import to_backend, to_numpy
from ._operations import comparisons


def kl_divergence(point_a: Any, point_b: Any) -> Any:
    """Return the Kullback-Leibler divergence KL(a ‖ b), the mean under a of log(a / b).

    Parameters
    ----------
    point_a : array-like, shape=[..., d + d²]
        The Gaussians a, as `MultivariateNormals.point` makes them.
    point_b : array-like, shape=[..., d + d²]
        The Gaussians b. The leading axes broadcast with those of `point_a`.

    Returns
    -------
    divergence : array, shape=[...]
        In nats.

    See Also
    --------
    symmetrized_kl_divergence : The mean of the two directions.
    MVNFisherMetric.dist : The Fisher-Rao distance.

    Notes
    -----
    For a = N(μ₀, Σ₀) and b = N(μ₁, Σ₁), with δ = μ₁ - μ₀::

        KL(a ‖ b) = ½ [tr(Σ₁⁻¹ Σ₀) - d + δᵀ Σ₁⁻¹ δ + log det Σ₁ - log det Σ₀]

    Examples
    --------
    >>> from geomstats_mvn import MultivariateNormals, kl_divergence
    >>> space = MultivariateNormals(1)
    >>> narrow, wide = space.point([0], [[1]]), space.point([1], [[4]])
    >>> print(kl_divergence(narrow, wide).round(4), kl_divergence(wide, narrow).round(4))
    0.4431 1.3069
    """
    return to_backend(comparisons.kl(to_numpy(point_a), to_numpy(point_b)))


def symmetrized_kl_divergence(point_a: Any, point_b: Any) -> Any:
    """Return (KL(a ‖ b) + KL(b ‖ a)) / 2, which is near dist² / 2 for close points.

    Parameters
    ----------
    point_a, point_b : array-like, shape=[..., d + d²]
        The Gaussians, as `MultivariateNormals.point` makes them. Their leading axes broadcast.

    Returns
    -------
    divergence : array, shape=[...]
        In nats. It is half of Jeffreys' divergence.

    See Also
    --------
    kl_divergence : One direction.
    MVNFisherMetric.dist : The Fisher-Rao distance.

    Notes
    -----
    For a = N(μ₀, Σ₀) and b = N(μ₁, Σ₁), with δ = μ₁ - μ₀, it is::

        ¼ [tr(Σ₁⁻¹ Σ₀ + Σ₀⁻¹ Σ₁) - 2d + δᵀ (Σ₀⁻¹ + Σ₁⁻¹) δ]

    Examples
    --------
    >>> from geomstats_mvn import MultivariateNormals, symmetrized_kl_divergence
    >>> space = MultivariateNormals(1)
    >>> narrow, wide = space.point([0], [[1]]), space.point([1], [[4]])
    >>> print(symmetrized_kl_divergence(narrow, wide).round(4))
    0.875
    """
    return to_backend(comparisons.symmetrized_kls(to_numpy(point_a), to_numpy(point_b)))


def wasserstein_distance(point_a: Any, point_b: Any) -> Any:
    """Return the 2-Wasserstein distance, the cost of the optimal transport.

    Parameters
    ----------
    point_a, point_b : array-like, shape=[..., d + d²]
        The Gaussians, as `MultivariateNormals.point` makes them. Their leading axes broadcast.

    Returns
    -------
    distance : array, shape=[...]
        In the variables' units, unlike the Fisher-Rao distance.

    See Also
    --------
    MVNFisherMetric.path : With ``kind="wasserstein"``, the path of that transport.

    Notes
    -----
    For a = N(μ₀, Σ₀) and b = N(μ₁, Σ₁), with R the symmetric square root of Σ₀::

        distance² = |μ₁ - μ₀|² + tr(Σ₀ + Σ₁ - 2 √(R Σ₁ R))

    References
    ----------
    Dowson and Landau (1982), The Fréchet distance between multivariate normal distributions.

    Examples
    --------
    The means differ by 3, and the standard deviations by 4.

    >>> from geomstats_mvn import MultivariateNormals, wasserstein_distance
    >>> space = MultivariateNormals(1)
    >>> print(wasserstein_distance(space.point([0], [[1]]), space.point([3], [[25]])).round(4))
    5.0
    """
    return to_backend(comparisons.wasserstein_distances(to_numpy(point_a), to_numpy(point_b)))
