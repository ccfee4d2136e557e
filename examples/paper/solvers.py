"""The approximate logarithms, and the work of shooting and of path refinement."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from geomstats_mvn import (
    AdaptiveRefinementSolver,
    MultivariateNormals,
    MVNFisherMetric,
    RefinementSolver,
    ShootingSolver,
)

from ..generators import WIDE, origin, random_gaussians
from .common import Effort, Outcome, grouped_boxes

APPROXIMATIONS = ["euclid", "taylor", "eigen", "projection"]
TOLERANCE = 1e-8


def approximations(effort: Effort) -> Outcome:
    """Measure how far each approximate velocity's geodesic ends from its target."""
    figure, axes = plt.subplots(1, 2, figsize=(12, 4.2), layout="constrained")
    table = [["median divergence", *APPROXIMATIONS[1:]]]
    for ax, d, edges in zip(
        axes, (2, 10), ([0, 2, 3, 4, 5, 6, 9], [0, 7, 8, 9, 10, 11, 14]), strict=True
    ):
        space, ends = (
            MultivariateNormals(d),
            random_gaussians(np.random.default_rng(d), effort.pairs, d, 5.0),
        )
        misses = {
            name: MVNFisherMetric(space, name).connect(origin(d), ends).residual
            for name in APPROXIMATIONS[1:]
        }
        grouped_boxes(
            ax,
            space.metric.dist(origin(d), ends),
            edges,
            {k: np.minimum(v, 1e12) for k, v in misses.items()},
        )
        ax.set(title=f"d = {d}", ylabel="symmetrised KL to the target, cut at 1e12")
        table.append([f"d = {d}", *[f"{np.median(values):.3g}" for values in misses.values()]])
    return Outcome(figure, table)


def shooting(effort: Effort) -> Outcome:
    """Count the iterations of shooting, by residual and by start, for pairs nearer than 8."""
    space = MultivariateNormals(2)
    ends = random_gaussians(np.random.default_rng(0), 4 * effort.pairs, 2, WIDE)
    ends = ends[space.metric.dist(origin(2), ends) < 8][: effort.pairs]
    distances = space.metric.dist(origin(2), ends)
    table = [["residual", "start", "step", "median iterations", "mean", "unconverged"]]

    def iterations(residual: str, start: str, memory: int = 0) -> Any:
        solver = ShootingSolver(residual=residual, start=start, memory=memory, tol=TOLERANCE)
        found = MVNFisherMetric(space, solver).connect(origin(2), ends)
        step = "with memory" if memory else "published"
        counts = [
            f"{np.median(found.n_iter):g}",
            f"{found.n_iter.mean():.1f}",
            f"{(~found.converged).sum()} of {len(ends)}",
        ]
        table.append([residual, start, step, *counts])
        return np.maximum(found.n_iter, 1)

    by_residual = {name: iterations(name, "zero") for name in APPROXIMATIONS}
    by_start = {"zero": by_residual["projection"]}
    by_start |= {name: iterations("projection", name) for name in ("eigen", "projection")}
    by_start["projection, with memory"] = iterations(
        "projection", "projection", ShootingSolver().memory
    )
    figure, axes = plt.subplots(1, 2, figsize=(12, 4.2), layout="constrained", sharey=True)
    for ax, title, series in zip(
        axes, ("by residual", "by start"), (by_residual, by_start), strict=True
    ):
        grouped_boxes(ax, distances, [0, 3, 4, 5, 6, 7, 8], series)
        ax.set(title=title, ylabel="iterations")
    return Outcome(figure, table)


def refinement(effort: Effort) -> Outcome:
    """Run both kinds of refinement from 129 points on the paper's distant pair."""
    space = MultivariateNormals(2)
    start, end = space.point([[1, 2], [70, 35]], [[[1, 0.1], [0.1, 10]], [[10, -0.8], [-0.8, 1]]])
    distance = space.metric.dist(start, end)
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.2), layout="constrained")
    table = [["refinement", "initial path", "shooting iterations", "path length", "divergence"]]
    kinds = (("standard", RefinementSolver, "--"), ("adaptive", AdaptiveRefinementSolver, "-"))
    for name, solver, style in kinds:
        for number, path in enumerate(("euclidean", "projection", "moment")):
            settings = solver(
                n_points=129,
                initial_path=path,
                tol=TOLERANCE,
                max_iter=effort.sweeps,
                shooting=ShootingSolver(memory=0),
            )
            history = MVNFisherMetric(space, settings).connect(start, end).history
            shots, length, residual = history["shots"], history["distance"], history["residual"]
            left.loglog(shots, residual, style, color=f"C{number}", label=f"{name}, {path}")
            right.loglog(shots, np.abs(length - distance), style, color=f"C{number}")
            table.append(
                [name, path, f"{shots[-1]:.0f}", f"{length[-1]:.4f}", f"{residual[-1]:.1e}"]
            )
    left.set(xlabel="shooting iterations", ylabel="symmetrised KL to the target")
    right.set(xlabel="shooting iterations", ylabel="error in the length")
    left.legend(loc="lower right", fontsize="small")
    return Outcome(figure, table)
