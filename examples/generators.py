"""Random Gaussians, drawn as in the experiments of Lawson et al."""

from typing import Any

import numpy as np

from geomstats_mvn import MultivariateNormals

TYPICAL = 1.0
WIDE = 10.0


def random_gaussians(
    rng: np.random.Generator,
    n: int,
    d: int,
    spread: float = TYPICAL,
    mean_spread: float | None = None,
) -> Any:
    """Draw n points with means and log-eigenvalues uniform on [-spread, spread]."""
    axes = np.linalg.qr(rng.normal(size=(n, d, d)))[0]
    cov = (axes * np.exp(rng.uniform(-spread, spread, (n, 1, d)))) @ axes.mT
    mean = rng.uniform(-1, 1, (n, d)) * (spread if mean_spread is None else mean_spread)
    return np.concatenate([mean, (0.5 * (cov + cov.mT)).reshape(n, d * d)], axis=1)


def origin(d: int) -> Any:
    """Return N(0, I)."""
    return np.r_[np.zeros(d), np.eye(d).ravel()]


def calvo_oller_embedding(space: MultivariateNormals, points: Any) -> Any:
    """Return the matrices [[Σ + μ μᵀ, μ], [μᵀ, 1]]."""
    mean, cov = space.mean_cov(points)
    extended = np.concatenate([mean, np.ones((*mean.shape[:-1], 1))], axis=-1)
    matrix = extended[..., :, None] * extended[..., None, :]
    matrix[..., :-1, :-1] += cov
    return matrix
