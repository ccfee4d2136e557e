"""Maximum likelihood for Gaussians with values missing at random.

This is expectation maximisation, of Dempster, Laird and Rubin (1977). Let P be the inverse of the
current covariance, and G the gaps of a sample x. The expectation step replaces x_G by its
conditional mean, x_G - (P_GG)⁻¹ (P (x - mean))_G, whose conditional covariance is (P_GG)⁻¹. The
maximisation step takes the moments of the filled samples, and adds those conditional covariances.
"""

from typing import NamedTuple

import numpy as np

from ..._geometry.layout import Array, outer

# These are choices, not measurements. The first four are in units of each variable's own variance.
# This ridge keeps a singular estimate invertible, and biases the others by about as much.
_JITTER = 1e-10
# A set stops iterating once a step changes its estimate by less.
_TOL = 1e-11
# Rounding in a nearly singular inverse can leave changes this large, which then no longer shrink.
_NOISE = 1e-5
# However it stopped, a set is spared the warning if some step changed it by less than this.
_CONVERGED_CHANGE = 0.1 * _NOISE
# Changes are taken for noise after so many steps without a new least one.
_PATIENCE = 10
# The bound on work. The more values are missing, the more steps a set needs.
_MAX_ITER = 2000
# The most entries of conditional covariances held at once: fewer NumPy calls against more memory.
_MAX_ENTRIES = 4_000_000


class Completion(NamedTuple):
    """The estimates for n sets of k samples."""

    mean: Array  # [n, d]
    cov: Array  # [n, d, d]
    filled: Array  # [n, k, d], the samples with each gap's expected value
    converged: Array  # [n]


def fit_with_gaps(deviations: Array) -> Completion:
    """Fit sets [n, k, d] that hold NaN, and are centred on each variable's own values."""
    n, k, d = deviations.shape
    missing = np.isnan(deviations)
    std = np.sqrt(np.nanmean(deviations**2, axis=1))
    filled = np.where(missing, 0.0, deviations) / np.where(std > 0, std, 1.0)[:, None]
    mean = np.zeros((n, d))
    cov = np.tile(np.eye(d), (n, 1, 1))

    # With at most d complete samples, the likelihood grows without bound towards a singular
    # covariance. One sample's worth of each variance, in predicting the gaps, prevents that.
    n_complete = (~missing.any(axis=2)).sum(axis=1)
    ridge = np.where(n_complete <= d, 1 / k, _JITTER)[:, None, None] * np.eye(d)

    active = np.arange(n)
    least_change = np.full(n, np.inf)
    idle_steps = np.zeros(n, dtype=int)  # Since the least change.
    for _ in range(_MAX_ITER):
        samples = filled[active]
        gap_cov = _fill_gaps(samples, missing[active], mean[active], cov[active] + ridge[active])
        new_mean = samples.mean(axis=1)
        residuals = samples - new_mean[:, None]
        new_cov = (residuals.mT @ residuals + gap_cov) / k

        change = np.abs(new_cov - cov[active]).max(axis=(1, 2))
        change += np.abs(new_mean - mean[active]).max(axis=1)
        filled[active] = samples
        mean[active] = new_mean
        cov[active] = new_cov

        idle_steps[active] = np.where(change < least_change[active], 0, idle_steps[active] + 1)
        least_change[active] = np.minimum(least_change[active], change)
        moving = change > _TOL
        only_noise = (change <= _NOISE) & (idle_steps[active] >= _PATIENCE)
        active = active[moving & ~only_noise]
        if active.size == 0:
            break  # Every set has settled, or moves only by rounding.

    converged = least_change < _CONVERGED_CHANGE
    return Completion(mean * std, cov * outer(std, std), filled * std[:, None], converged)


def _fill_gaps(samples: Array, missing: Array, mean: Array, cov: Array) -> Array:
    """Write each gap's conditional mean into `samples`.

    Return the conditional covariances [n, d, d], summed over the samples of each set.
    """
    n, _, d = samples.shape
    precision = np.linalg.inv(cov)
    gradient = (samples - mean[:, None]) @ precision
    n_gaps = missing.sum(axis=2)
    total = np.zeros(n * d * d)
    # Samples with equally many gaps have blocks P_GG of one shape, so they form one batch.
    for count in np.unique(n_gaps[n_gaps > 0]):
        positions = np.argwhere(n_gaps == count)
        n_parts = 1 + len(positions) * count * count // _MAX_ENTRIES
        for part in np.array_split(positions, n_parts):
            sets, rows = part.T
            _, gaps = np.nonzero(missing[sets, rows])
            gaps = gaps.reshape(-1, count)
            # Where each sample's P_GG lies in the flattened array [n, d, d].
            entries = (sets[:, None, None] * d + gaps[:, :, None]) * d + gaps[:, None, :]
            conditional_cov = np.linalg.inv(precision.ravel()[entries])
            at_gaps = sets[:, None], rows[:, None], gaps
            samples[at_gaps] -= (conditional_cov @ gradient[at_gaps][..., None])[..., 0]
            total += np.bincount(entries.ravel(), conditional_cov.ravel(), minlength=total.size)
    return total.reshape(n, d, d)
