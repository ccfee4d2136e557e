"""The estimators' times over those of the routes that they replace."""

from functools import partial
from typing import Any

import numpy as np
from geomstats.learning.kmeans import RiemannianKMeans
from pyriemann.classification import MDM

from examples.generators import calvo_oller_embedding, random_gaussians
from geomstats_mvn import MultivariateNormals, compile_kernels
from geomstats_mvn.learning import FisherKMeans, FisherMean, FisherNearestCentroid, FisherNeighbors

from . import data
from .timing import against, print_machine, print_table, seconds, side_by_side


def _row(task: str, baseline: str, ours: float, theirs: float, target: float) -> list[str]:
    return [task, baseline, f"{ours:.3g}", f"{theirs:.3g}", against(ours / theirs, target)]


def kmeans() -> list[str]:
    """Cluster photo patches from three draws of starting centres, the same on both sides."""
    points = data.photo_patches(60_000)
    our_seconds = their_seconds = 0.0
    excesses = []
    for seed in range(3):
        start = np.random.default_rng(seed).choice(points, 8, replace=False)
        ours = FisherKMeans(8, init=start)
        theirs = RiemannianKMeans(MultivariateNormals(3), 8, init=start.copy())
        our_seconds += seconds(partial(ours.fit, points))
        their_seconds += seconds(partial(theirs.fit, points))
        excesses.append(ours.inertia_ / theirs.inertia_ - 1)
    inertia = f"inertia {min(excesses):+.2%} to {max(excesses):+.2%}"
    task = f"`FisherKMeans(8)`, 60,000 photo patches; {inertia}"
    return _row(task, "geomstats' k-means", our_seconds, their_seconds, 0.1)


def nearest_centroid(name: str, train: Any, labels: Any, test: Any) -> list[str]:
    """Fit and predict, beside pyRiemann's classifier on matrices that are already embedded."""
    space = MultivariateNormals(int(np.sqrt(train.shape[1])))
    embedded = [calvo_oller_embedding(space, each) for each in (train, test)]
    calls = {
        "ours": lambda: FisherNearestCentroid().fit(train, labels).predict(test),
        "theirs": lambda: MDM().fit(embedded[0], labels).predict(embedded[1]),
    }
    assert np.mean(calls["ours"]() == calls["theirs"]()) > 0.9
    times = side_by_side(calls, rounds=3)
    return _row(
        f"`FisherNearestCentroid`, {name}", "pyRiemann's `MDM`", times["ours"], times["theirs"], 1
    )


def neighbors() -> list[str]:
    """Store and search. Comparing all pairs is timed on a twentieth of the queries."""
    points = np.random.default_rng(0).permutation(data.emg(5, step=7)[0])
    stored, queries, found, tables = points[:100_000], points[-1000:], [], []
    ours = seconds(lambda: found.append(FisherNeighbors(10).fit(stored).kneighbors(queries)[1]))
    metric = MultivariateNormals(5).metric
    theirs = 20 * seconds(lambda: tables.append(metric.dist_broadcast(queries[:50], stored)))
    np.testing.assert_array_equal(found[0][:50], tables[0].argsort(kind="stable")[:, :10])
    return _row(
        "`FisherNeighbors(10)`, 1,000 among 100,000 EMG windows, d = 5",
        "all pairs",
        ours,
        theirs,
        0.02,
    )


def copies() -> list[str]:
    """Build the graph of neighbours, with and without a quarter of the points being one point."""
    points = random_gaussians(np.random.default_rng(0), 20_000, 3)
    with_copies = points.copy()
    with_copies[::4] = points[0]
    model = FisherNeighbors(5)
    assert not model.fit_transform(with_copies)[::4].data.any()
    calls = {
        "copies": partial(model.fit_transform, with_copies),
        "plain": partial(model.fit_transform, points),
    }
    times = side_by_side(calls, rounds=3)
    task = "`FisherNeighbors(5)`, the graph of 20,000 typical points, d = 3, 5,000 of them equal"
    return _row(task, "none equal", times["copies"], times["plain"], 2)


def many_classes() -> list[str]:
    """Fit to 20,000 classes and to an eighth of them, with four points in each."""
    points = random_gaussians(np.random.default_rng(0), 80_000, 3)
    labels = np.arange(len(points)) // 4
    model = FisherNearestCentroid()
    calls = {
        "all": partial(model.fit, points, labels),
        "an eighth": partial(model.fit, points[:10_000], labels[:10_000]),
    }
    times = side_by_side(calls, rounds=3)
    assert model.converged_
    task = "`FisherNearestCentroid`, fitting 20,000 classes of four typical points, d = 3"
    return _row(task, "2,500 classes", times["all"], times["an eighth"], 10)


def mean() -> list[str]:
    """Average the slowest of the real sets."""
    points, metric = data.digits(1e-6)[:10], MultivariateNormals(64).metric
    model = FisherMean()
    times = side_by_side(
        {"ours": lambda: model.fit(points), "theirs": lambda: metric.log(points, model.estimate_)},
        rounds=3,
    )
    assert model.converged_
    return _row(
        "`FisherMean`, ten digits, ridge 1e-6",
        "their `log` at the mean",
        times["ours"],
        times["theirs"],
        np.inf,
    )


if __name__ == "__main__":
    compile_kernels()
    print_machine()
    windows, gestures = data.emg()
    rows = [
        kmeans(),
        nearest_centroid("EMG, d = 8", windows[::2], gestures[::2], windows[1::2]),
        nearest_centroid(
            "Japanese Vowels", *data.vowels(1e-3, "train"), data.vowels(1e-3, "test")[0]
        ),
        many_classes(),
        neighbors(),
        copies(),
        mean(),
    ]
    print_table("Estimators", ["Task", "Baseline", "seconds", "baseline's", "ratio"], rows)
