"""Train a small network to forecast a Gaussian, with the Fisher-Rao loss and with KL.

From one window of the EMG signals that geomstats ships, it predicts the mean and the
covariance of the eight channels in the next window.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from geomstats.datasets.utils import load_emg
from torch.distributions import MultivariateNormal, kl_divergence

from geomstats_mvn.learning import Gaussians
from geomstats_mvn.torch import dist, squared_dist

CHANNELS, WINDOW, BATCH = 8, 100, 128
# The variance of rounding to the sensors' whole numbers.
RIDGE = 1 / 12
LOWER = np.tril_indices(CHANNELS, -1)
LOSSES: dict[str, Callable[[Any, Any], torch.Tensor]] = {
    "Fisher-Rao": squared_dist,
    "KL": kl_divergence,
}


def gaussian(free: torch.Tensor) -> MultivariateNormal:
    """Read a mean, log deviations and a unit triangle from free parameters [n, 44]."""
    mean, log_std, below = free.split([CHANNELS, CHANNELS, len(LOWER[0])], dim=1)
    triangle = torch.eye(CHANNELS).repeat(len(free), 1, 1)
    triangle[:, *LOWER] = below
    return MultivariateNormal(mean, scale_tril=log_std.exp()[:, :, None] * triangle)


def windows() -> torch.Tensor:
    """Return the free parameters of each window's Gaussian."""
    signals = load_emg()[[f"c{k}" for k in range(CHANNELS)]].to_numpy()
    sets = signals[: len(signals) // WINDOW * WINDOW].reshape(-1, WINDOW, CHANNELS)
    # One shift and one scale for all suit the network, and change no distance.
    points = Gaussians(ridge=RIDGE / sets.var()).fit_transform((sets - sets.mean()) / sets.std())
    root = np.linalg.cholesky(points[:, CHANNELS:].reshape(-1, CHANNELS, CHANNELS))
    std = np.diagonal(root, axis1=1, axis2=2)
    free = np.hstack([points[:, :CHANNELS], np.log(std), (root / std[:, :, None])[:, *LOWER]])
    return torch.tensor(free, dtype=torch.float32)


def train(
    loss: Callable[[Any, Any], torch.Tensor], now: torch.Tensor, later: torch.Tensor, steps: int
) -> Any:
    """Return a network fitted to pairs of windows."""
    torch.manual_seed(0)
    size = now.shape[1]
    network = torch.nn.Sequential(
        torch.nn.Linear(size, 64), torch.nn.Tanh(), torch.nn.Linear(64, size)
    )
    optimiser = torch.optim.Adam(network.parameters(), 5e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        rows = torch.randint(len(now), (BATCH,))
        optimiser.zero_grad()
        loss(gaussian(later[rows]), gaussian(network(now[rows]))).mean().backward()
        optimiser.step()
        schedule.step()
    return network


def main(steps: int = 1000) -> dict[str, tuple[float, float]]:
    """Print and return each forecast's mean distance and KL, on the last fifth of the windows."""
    free = windows()
    now, later, cut = free[:-1], free[1:], len(free) * 4 // 5
    forecasts = {"no change": now[cut:]}
    for name, loss in LOSSES.items():
        forecasts[f"{name} loss"] = train(loss, now[:cut], later[:cut], steps)(now[cut:]).detach()
    scores = {}
    for name, forecast in forecasts.items():
        pair = gaussian(later[cut:]), gaussian(forecast)
        scores[name] = float(dist(*pair).mean()), float(kl_divergence(*pair).mean())
        print(f"{name:16} distance {scores[name][0]:.3f}   KL {scores[name][1]:.3f}")
    return scores


if __name__ == "__main__":
    main()
