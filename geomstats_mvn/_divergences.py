"""The divergences and distances that are not Fisher's, for comparison."""

from typing import Any

from ._autodiff.backends import call
from ._operations import comparisons


def kl_divergence(point_a: Any, point_b: Any) -> Any:
    """Return the Kullback-Leibler divergence KL(a ‖ b), the mean under a of log(a / b).

    Parameters
    ----------
    point_a, point_b : array-like, shape=[..., d + d²]

    Returns
    -------
    divergence : array, shape=[...]
    """
    return call(comparisons.kl, (), point_a, point_b)


def symmetrized_kl_divergence(point_a: Any, point_b: Any) -> Any:
    """Return (KL(a ‖ b) + KL(b ‖ a)) / 2, which is near dist² / 2 for close points.

    Parameters
    ----------
    point_a, point_b : array-like, shape=[..., d + d²]

    Returns
    -------
    divergence : array, shape=[...]
    """
    return call(comparisons.symmetrized_kl, (), point_a, point_b)


def wasserstein_distance(point_a: Any, point_b: Any) -> Any:
    """Return the 2-Wasserstein distance, which is in the variables' units.

    Parameters
    ----------
    point_a, point_b : array-like, shape=[..., d + d²]

    Returns
    -------
    distance : array, shape=[...]
    """
    return call(comparisons.wasserstein, (), point_a, point_b)
