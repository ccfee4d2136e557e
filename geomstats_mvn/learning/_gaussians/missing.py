"""Maximum likelihood for Gaussians with values missing at random, by expectation maximisation."""

from typing import NamedTuple

import numpy as np

from ..._geometry.layout import Array, outer

# All in units of each variable's own variance. The jitter keeps a singular estimate invertible.
_JITTER = 1e-10
_TOL = 1e-11
# The jitter's rounding can leave changes of this size, which then no longer shrink.
_NOISE = 1e-5
_PATIENCE = 10
_MAX_ITER = 2000
_MAX_CELLS = 4_000_000


class Completion(NamedTuple):
    """The estimates for n sets of k samples."""

    mean: Array  # [n, d]
    cov: Array  # [n, d, d]
    filled: Array  # [n, k, d], the samples with each gap's expected value
    converged: Array  # [n]


def complete(deviations: Array) -> Completion:
    """Fit sets [n, k, d] that hold NaN, and are centred on each variable's own values."""
    n, k, d = deviations.shape
    missing = np.isnan(deviations)
    std = np.sqrt(np.nanmean(deviations**2, axis=1))
    filled = np.where(missing, 0.0, deviations) / np.where(std > 0, std, 1.0)[:, None]
    mean, cov = np.zeros((n, d)), np.tile(np.eye(d), (n, 1, 1))
    active, least, idle = np.arange(n), np.full(n, np.inf), np.zeros(n)
    # With so few complete samples the likelihood grows without bound towards a singular
    # covariance. One sample's worth of each variance, in predicting the gaps, prevents that.
    unbounded = (~missing.any(axis=2)).sum(axis=1) <= d
    jitter = np.where(unbounded, 1 / k, _JITTER)[:, None, None] * np.eye(d)
    for _ in range(_MAX_ITER):
        model = mean[active], cov[active] + jitter[active]
        expected, spread = _expect(filled[active], missing[active], *model)
        centre = expected.mean(axis=1)
        centred = expected - centre[:, None]
        updated = (centred.mT @ centred + spread) / k
        change = np.abs(updated - cov[active]).max(axis=(1, 2)) + np.abs(centre - mean[active]).max(
            axis=1
        )
        filled[active], mean[active], cov[active] = expected, centre, updated
        idle[active] = np.where(change < least[active], 0, idle[active] + 1)
        least[active] = np.minimum(least[active], change)
        active = active[(change > _TOL) & ((change > _NOISE) | (idle[active] < _PATIENCE))]
        if active.size == 0:
            break
    return Completion(
        mean * std, cov * outer(std, std), filled * std[:, None], least < 0.1 * _NOISE
    )


def _expect(samples: Array, missing: Array, mean: Array, cov: Array) -> tuple[Array, Array]:
    """Fill the gaps of `samples` with their expectations; also return their summed covariance."""
    n, _, d = samples.shape
    precision = np.linalg.inv(cov)
    pull = (samples - mean[:, None]) @ precision
    counts, spread = missing.sum(axis=2), np.zeros(n * d * d)
    for count in np.unique(counts[counts > 0]):
        places = np.argwhere(counts == count)
        for part in np.array_split(places, 1 + len(places) * count * count // _MAX_CELLS):
            owner, row = part[:, :1], part[:, 1:]
            gaps = np.nonzero(missing[owner[:, 0], row[:, 0]])[1].reshape(-1, count)
            cells = (owner[:, :, None] * d + gaps[:, :, None]) * d + gaps[:, None]
            conditional = np.linalg.inv(precision.ravel()[cells])
            samples[owner, row, gaps] -= (conditional @ pull[owner, row, gaps][..., None])[..., 0]
            spread += np.bincount(cells.ravel(), conditional.ravel(), spread.size)
    return samples, spread.reshape(n, d, d)
