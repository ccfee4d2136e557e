"""geomstats' estimators on real data in its own units, beside the optimum or brute force.

Run it under GEOMSTATS_BACKEND=autograd, which the regressions with gradients need.
"""

import logging
import random
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from geomstats.learning.agglomerative_hierarchical_clustering import (
    AgglomerativeHierarchicalClustering,
)
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.geodesic_regression import GeodesicRegression
from geomstats.learning.geometric_median import GeometricMedian
from geomstats.learning.incremental_frechet_mean import IncrementalFrechetMean
from geomstats.learning.kernel_density_estimation_classifier import (
    KernelDensityEstimationClassifier,
)
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.kmedoids import RiemannianKMedoids
from geomstats.learning.knn import KNearestNeighborsClassifier
from geomstats.learning.mdm import RiemannianMinimumDistanceToMean
from geomstats.learning.online_kmeans import OnlineKMeans
from geomstats.learning.pca import TangentPCA
from geomstats.learning.preprocessing import ToTangentSpace
from geomstats.learning.riemannian_mean_shift import RiemannianMeanShift
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from geomstats_mvn import MultivariateNormals, compile_kernels
from geomstats_mvn.learning import (
    FisherKMeans,
    FisherMean,
    FisherRegression,
    Gaussians,
    Recenter,
    TangentSpace,
)

from . import data
from .timing import print_table, seconds

Rows = Iterator[tuple[str, Callable[[], Any]]]
_N_POINTS, _SEEDS = 60, 5
# Finite differences take 2 (d + d²) losses for each gradient, which is hours above this d.
_MAX_DIFFERENCED_DIM = 8


def cohorts(table: Any, key: Any, count: int) -> Any:
    """Return the Gaussians of equal groups of rows, in the order of a key."""
    return Gaussians().fit_transform(
        [table[rows] for rows in np.array_split(np.argsort(key), count)]
    )


def labelled_sets() -> list[tuple[Any, Any]]:
    """Return Gaussians of random rows of one class each, at d = 3, 8, 30 and 64."""
    rows, classes = load_wine(return_X_y=True)
    wine = Gaussians().fit_transform(data.subsets(rows[:, [1, 9, 12]], classes, 20))
    windows, gestures = data.emg()
    chosen = np.random.default_rng(0).choice(len(windows), _N_POINTS, replace=False)
    sets = [(wine, 3), (data.breast_cancer(), 2), (data.digits(1e-2), 10)]
    labelled = [(points[:_N_POINTS], np.arange(_N_POINTS) % k) for points, k in sets]
    labelled.insert(1, (windows[chosen], np.unique(gestures[chosen], return_inverse=True)[1]))
    return labelled


def _seeded(seed: int, fit: Callable[[Any], Any], points: Any) -> Any:
    random.seed(seed)
    np.random.seed(seed)
    return fit(points)


def mean_rows(space: MultivariateNormals, points: Any, labels: Any) -> Rows:
    """Yield the means' distances from the optimum, and the median's gradient."""
    metric, best = space.metric, FisherMean().fit(points).estimate_
    assert metric.norm(metric.log(points, best).mean(axis=0), best) < 1e-7

    def off(model: Any, shaped: Any = points) -> Any:
        return metric.dist(np.ravel(model.fit(shaped).estimate_), best)

    def median_gradient(**options: Any) -> Any:
        median = GeometricMedian(space, **options).fit(points).estimate_
        headings = metric.log(points, median) / metric.dist(points, median)[:, None]
        return metric.norm(headings.mean(axis=0), median)

    yield "`FrechetMean`: distance from the mean", lambda: off(FrechetMean(space))
    yield 'with `"adaptive"`', lambda: off(FrechetMean(space, method="adaptive"))
    yield 'with `"batch"`', lambda: off(FrechetMean(space, method="batch"), points[:, None])
    yield "`IncrementalFrechetMean`", lambda: off(IncrementalFrechetMean(space))
    yield "`GeometricMedian`: gradient", median_gradient
    yield "with `lr=0.5`", lambda: median_gradient(lr=0.5)


def centre_rows(space: MultivariateNormals, points: Any, labels: Any) -> Rows:
    """Yield the gradients at the centres, by default and with ours."""
    metric, k = space.metric, labels.max() + 1
    width = np.median(metric.dist_pairwise(points))

    def kmeans(model: Any) -> tuple[Any, Any]:
        return model.fit(points).cluster_centers_, model.labels_ == np.arange(k)[:, None]

    def shift(model: Any) -> tuple[Any, Any]:
        centres = _seeded(0, model.fit, points).cluster_centers_
        return centres, metric.dist(centres[:, None], points) <= width

    def classes(model: Any) -> tuple[Any, Any]:
        return model.fit(points, labels).mean_estimates_, labels == np.arange(k)[:, None]

    def off(model: Any, read: Callable[[Any], tuple[Any, Any]], own: bool) -> Any:
        if own:
            model.mean_estimator = FisherMean(space)
        centres, members = read(model)
        pulls = [
            metric.log(points[m], c).mean(axis=0) for c, m in zip(centres, members, strict=True)
        ]
        return metric.norm(pulls, centres).max()

    makers: dict[str, tuple[Any, Any]] = {
        "RiemannianKMeans": (lambda: RiemannianKMeans(space, k, init=points[:k].copy()), kmeans),
        "RiemannianMeanShift": (lambda: RiemannianMeanShift(space, width), shift),
        "RiemannianMinimumDistanceToMean": (
            lambda: RiemannianMinimumDistanceToMean(space),
            classes,
        ),
    }
    for name, (make, read) in makers.items():
        yield f"`{name}`: worst gradient", lambda: off(make(), read, False)  # noqa: B023
        yield "with `FisherMean`", lambda: off(make(), read, True)  # noqa: B023


def table_rows(space: MultivariateNormals, points: Any, labels: Any) -> Rows:
    """Yield how the estimators that need only distances differ from brute force."""
    metric, k, half = space.metric, labels.max() + 1, len(points) // 2
    table = metric.dist_pairwise(points)
    between, votes = table[half:, :half], labels[:half, None] == np.arange(k)

    def medoids() -> Any:
        model = RiemannianKMedoids(space, k).fit(points)  # It ignores every seed.
        costs = table @ (model.labels_[:, None] == np.arange(k))
        least = [costs[model.labels_ == j, j].min(initial=np.inf) for j in range(k)]
        return np.sum(costs[model.medoid_indices_, np.arange(k)] > np.multiply(least, 1 + 1e-9))

    def online() -> Any:
        least = FisherKMeans(k, n_init=5, random_state=0).fit(points).inertia_
        found = [_seeded(seed, OnlineKMeans(space, k).fit, points) for seed in range(_SEEDS)]
        distances = [metric.dist(points, each.cluster_centers_[each.labels_]) for each in found]
        return np.median(np.square(distances).sum(axis=1)) / least - 1

    def tree() -> Any:
        found = AgglomerativeHierarchicalClustering(space, k).fit(points).labels_
        return 1 - adjusted_rand_score(
            found, cut_tree(linkage(squareform(table), "average"), k)[:, 0]
        )

    def wrong(model: Any, weights: Any) -> Any:
        predicted = model.fit(points[:half], labels[:half]).predict(points[half:])
        return np.sum(predicted != (weights @ votes).argmax(axis=1))

    nearest = 1.0 * (between.argsort().argsort() < 5)
    yield "`RiemannianKMedoids`: wrong medoids", lambda: sum(medoids() for _ in range(_SEEDS))
    yield "`OnlineKMeans`: excess inertia, median", online
    yield "`AgglomerativeHierarchicalClustering`: 1 − Rand index", tree
    yield (
        "`KNearestNeighborsClassifier`: wrong votes",
        lambda: wrong(KNearestNeighborsClassifier(space), nearest),
    )
    yield (
        "`KernelDensityEstimationClassifier`",
        lambda: wrong(KernelDensityEstimationClassifier(space), 1 / between),
    )


def tangent_rows(space: MultivariateNormals, points: Any, labels: Any) -> Rows:
    """Yield the share of the variance that two components leave, in Fisher distances."""
    metric, variance = space.metric, FisherMean().fit(points).variance_

    def left(*steps: Any) -> Any:
        values = points
        for step in steps:
            values = step.fit(values).transform(values)
        for step in reversed(steps):
            values = step.inverse_transform(values)
        return metric.squared_dist(values, points).mean() / variance

    yield "`TangentPCA`: variance that two components leave", lambda: left(TangentPCA(space, 2))
    yield "`ToTangentSpace` and `PCA`", lambda: left(ToTangentSpace(space), PCA(2))
    yield "`TangentSpace` and `PCA`", lambda: left(TangentSpace(), PCA(2))


def regression_rows(space: MultivariateNormals, points: Any, times: Any) -> Rows:
    """Yield the mean squared residuals over the least, with the seconds taken."""
    least = FisherRegression().fit(times, points).predict(times)
    centred, optimum = Recenter().fit_transform(points), space.metric.squared_dist(least, points)

    def excess(
        data: Any, method: str = "extrinsic", start: str = "frechet", **settings: Any
    ) -> Any:
        if not (settings or method == "riemannian") and space.sample_dim > _MAX_DIFFERENCED_DIM:
            return "not run"
        model = GeodesicRegression(space, method=method, initialization=start).set(**settings)
        model.mean_estimator = FisherMean(space) if data is centred else model.mean_estimator
        np.random.seed(0)
        taken = seconds(lambda: model.fit(times, data))
        ratio = space.metric.squared_dist(model.predict(times), data).sum() / optimum.sum()
        return f"{ratio:.4g} ({taken:.2g} s)"

    tight: dict[str, Any] = {"init_step_size": 1e-3, "tol": 1e-12, "max_iter": 500}
    yield "defaults", lambda: excess(points, start="random")
    yield '`"frechet"`', lambda: excess(points)
    yield '`"frechet"`, `autodiff_jac`', lambda: excess(points, autodiff_jac=True)
    yield '`"frechet"`, recentred', lambda: excess(centred)
    yield '`"frechet"`, recentred, `autodiff_jac`', lambda: excess(centred, autodiff_jac=True)
    longer: dict[str, Any] = {"options": {"maxiter": 2000}}
    yield "and 2,000 iterations", lambda: excess(centred, autodiff_jac=True, **longer)
    yield '`"riemannian"`, `"frechet"`', lambda: excess(points, "riemannian")
    yield '`"riemannian"`, `"frechet"`, recentred', lambda: excess(centred, "riemannian")
    yield "and with small steps", lambda: excess(centred, "riemannian", **tight)


def _cell(measure: Callable[[], Any]) -> str:
    try:
        value = measure()
    except ValueError:  # A step too long for float64 became the next base point.
        return "raises"
    return value if isinstance(value, str) else f"{value:.2g}"


def report(title: str, families: list[Callable[..., Rows]], sets: list[tuple[Any, Any]]) -> None:
    """Print one column for each set."""
    spaces = [MultivariateNormals(int(np.sqrt(points.shape[1]))) for points, _ in sets]
    columns = [
        [(name, _cell(measure)) for family in families for name, measure in family(space, *each)]
        for space, each in zip(spaces, sets, strict=True)
    ]
    rows = [[cells[0][0], *(cell for _, cell in cells)] for cells in zip(*columns, strict=True)]
    print_table(title, ["", *(f"d = {space.sample_dim}" for space in spaces)], rows)


def regression_sets() -> list[tuple[Any, Any]]:
    """Return wines by alcohol, patients by age and tumours by radius, with their times."""
    wine, patients = load_wine().data, load_diabetes(scaled=False).data
    tumours = load_breast_cancer().data
    tables = [
        (wine[:, [1, 9, 12]], wine, 8),
        (patients[:, 2:], patients, 10),
        (tumours[:, 1:], tumours, 6),
    ]
    return [(cohorts(table, keys[:, 0], n), np.linspace(0, 1, n)) for table, keys, n in tables]


if __name__ == "__main__":
    compile_kernels()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", RuntimeWarning)  # Line searches probe huge steps.
    report("Estimators", [mean_rows, centre_rows, table_rows, tangent_rows], labelled_sets())
    report("Regression: squared residuals over the least", [regression_rows], regression_sets())
