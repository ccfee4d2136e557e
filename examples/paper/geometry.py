"""Geodesics, the bound on their eigenvalues, and the lengths of other paths."""

import matplotlib.pyplot as plt
import numpy as np

from geomstats_mvn import MultivariateNormals
from geomstats_mvn.plotting import plot_path

from ..generators import WIDE, origin, random_gaussians
from .common import Effort, Outcome

KINDS = ["moment", "hybrid", "projection", "annealing", "wasserstein", "euclidean"]


def geodesics(effort: Effort) -> Outcome:
    """Draw geodesics from the origin in two and three variables."""
    figure = plt.figure(figsize=(11, 5), layout="constrained")
    plane, space = MultivariateNormals(2), MultivariateNormals(3)
    flat_ends = plane.point(
        [[6, 0], [-3, 5], [-5, -3], [3, -5]],
        [[[0.3, 0], [0, 3]], [[3, 1.5], [1.5, 1]], [[0.2, 0], [0, 5]], [[6, 0], [0, 0.1]]],
    )
    solid_ends = space.point(
        [[6, 1, 2], [-4, 4, 4], [-1, -5, -4]],
        [np.diag([0.3, 4, 1]), np.diag([5, 0.2, 0.5]), np.diag([1, 0.2, 6])],
    )
    left, right = figure.add_subplot(121, aspect="equal"), figure.add_subplot(122, projection="3d")
    plot_path(plane.metric.geodesic(origin(2), flat_ends), left, n_std=0.4)
    plot_path(space.metric.geodesic(origin(3), solid_ends), right, n_std=0.4, n_ellipses=5)
    right.set_aspect("equal")
    return Outcome(figure)


def eigenvalue_bound(effort: Effort) -> Outcome:
    """Follow the eigenvalues towards ends whose log-eigenvalues are 1 and -1."""
    rng, space = np.random.default_rng(0), MultivariateNormals(2)
    axes = np.linalg.qr(rng.normal(size=(effort.pairs, 2, 2)))[0]
    ends = space.point(rng.uniform(-3, 3, (effort.pairs, 2)), (axes * np.exp([1, -1])) @ axes.mT)
    times = np.linspace(0, 1, 41)
    logs = np.log(
        np.linalg.eigvalsh(space.mean_cov(space.metric.geodesic(origin(2), ends)(times))[1])
    )
    figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
    table = [
        [
            "eigenvalue",
            "least excess of its logarithm over the line, at t = ½",
            "paths that cross it",
        ]
    ]
    for k, (name, slope, color) in enumerate([("smaller", -1, "C3"), ("larger", 1, "C0")]):
        ax.plot(times, logs[:60, :, k].T, color=color, linewidth=0.5)
        ax.plot(times, slope * times, "k:")
        excess = logs[..., k] - slope * times
        crossing = (excess.min(axis=1) < -1e-9).sum()
        table.append([name, f"{excess[:, 20].min():.1e}", f"{crossing} of {effort.pairs}"])
    ax.set(xlabel="t", ylabel="log eigenvalue")
    return Outcome(figure, table)


def path_lengths(effort: Effort) -> Outcome:
    """Compare the closed-form paths from the origin with the geodesic."""
    space = MultivariateNormals(2)
    metric, ends = space.metric, random_gaussians(np.random.default_rng(0), effort.pairs, 2, WIDE)
    paths = {kind: metric.path(origin(2), ends, kind) for kind in KINDS}
    paths["moment, factor ¼"] = metric.path(origin(2), ends, "moment", moment_factor=0.25)
    distances = metric.dist(origin(2), ends)
    extra = {
        name: 100 * (metric.path_length(path, rtol=1e-5) / distances - 1)
        for name, path in paths.items()
    }

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
    start, end = space.point([[0, 0], [6, 3]], [[[2, 0], [0, 0.15]], [[0.15, 0], [0, 2]]])
    for kind in ("geodesic", "annealing", "moment", "wasserstein"):
        path = metric.path(start, end, kind)
        plot_path(
            path,
            left,
            n_std=0.3,
            n_ellipses=5,
            label=f"{kind}, length {metric.path_length(path):.2f}",
        )
    left.legend()
    right.boxplot(
        list(extra.values()),
        tick_labels=[name.replace(", ", ",\n") for name in extra],
        showfliers=False,
    )
    right.tick_params(axis="x", labelrotation=30)
    right.set(ylabel="extra length, %", yscale="symlog", ylim=(0, None))
    rows = [[name, f"{np.median(values):.1f}%"] for name, values in extra.items()]
    return Outcome(figure, [["path", "median extra length"], *rows])
