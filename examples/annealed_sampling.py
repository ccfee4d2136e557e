"""Estimate a known normalising constant by annealed importance sampling, along three paths.

The target is a Gaussian density times a known constant. Each step samples its
intermediate Gaussian exactly, so the variance of the estimate reflects the path and its
schedule alone, not the mixing of a Markov chain.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import to_scipy

LOG_CONSTANT = 3.0
N_STEPS = 100
N_RUNS = 4000


def log_weights(points: Any, rng: np.random.Generator) -> Any:
    """Return one log-estimate of the constant for each run through these Gaussians."""
    stages = to_scipy(points)
    weights = np.full(N_RUNS, LOG_CONSTANT)
    for before, after in pairwise(stages):
        samples = before.rvs(N_RUNS, random_state=rng)
        weights += after.logpdf(samples) - before.logpdf(samples)
    return weights


def main() -> dict[tuple[str, str], tuple[float, float]]:
    """Print and return the estimate and the log-weights' variance, by path and schedule."""
    space, rng = MultivariateNormals(2), np.random.default_rng(0)
    start = space.point([-5, 0], [[1, -0.85], [-0.85, 1]])
    target = space.point([5, 0], [[1, 0.85], [0.85, 1]])
    print(f"The true log-constant is {LOG_CONSTANT}; {N_RUNS} runs of {N_STEPS} steps.")
    print("path       schedule        length  estimate  variance of the log-weights")
    results = {}
    for kind in ("annealing", "moment", "geodesic"):
        path = space.metric.path(start, target, kind=kind)
        length = space.metric.path_length(path)
        schedules = {
            "even in t": np.linspace(0, 1, N_STEPS + 1),
            "constant speed": space.metric.constant_speed_schedule(path, N_STEPS + 1),
        }
        for name, times in schedules.items():
            weights = log_weights(path(times), rng)
            estimate, variance = np.log(np.exp(weights).mean()), weights.var()
            results[kind, name] = estimate, variance
            print(f"{kind:10} {name:15} {length:6.2f}  {estimate:8.3f}  {variance:8.3f}")
    return results


if __name__ == "__main__":
    main()
