"""The errors of geomstats' estimators on real data, by default and as the manual advises."""

import logging
from typing import Any

import numpy as np
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.geometric_median import GeometricMedian
from geomstats.learning.kmeans import RiemannianKMeans
from geomstats.learning.preprocessing import ToTangentSpace
from sklearn.datasets import load_wine
from sklearn.decomposition import PCA

from geomstats_mvn import MultivariateNormals, compile_kernels
from geomstats_mvn.learning import FisherMean, Gaussians, TangentSpace

from . import data
from .timing import print_table

_N_POINTS = 60
_N_CLUSTERS = 3


def real_sets() -> list[Any]:
    """Return Gaussians of wines, EMG windows, tumours and digits, at d = 3, 8, 30 and 64."""
    rows, classes = load_wine(return_X_y=True)
    wines = Gaussians().fit_transform(data.subsets(rows[:, [1, 9, 12]], classes, 20))
    windows, _ = data.emg()
    windows = np.random.default_rng(0).choice(windows, _N_POINTS, replace=False)
    sets = [wines, windows, data.breast_cancer(), data.digits(1e-2)]
    return [points[:_N_POINTS] for points in sets]


def gradient_at(centre: Any, space: MultivariateNormals, points: Any) -> float:
    """Return the length of the points' average logarithm, which is 0 at their mean."""
    return space.metric.norm(space.metric.log(points, centre).mean(axis=0), centre)


def mean_error(space: MultivariateNormals, points: Any, advised: bool) -> float:
    """Return the gradient at the estimate."""
    model = FisherMean(space) if advised else FrechetMean(space)
    return gradient_at(model.fit(points).estimate_, space, points)


def kmeans_error(space: MultivariateNormals, points: Any, advised: bool) -> float:
    """Return the largest gradient at a centre."""
    model = RiemannianKMeans(space, _N_CLUSTERS, init=points[:_N_CLUSTERS].copy())
    if advised:
        model.mean_estimator = FisherMean(space)
    model.fit(points)
    return max(
        gradient_at(centre, space, points[model.labels_ == label])
        for label, centre in enumerate(model.cluster_centers_)
    )


def median_error(space: MultivariateNormals, points: Any, advised: bool) -> float:
    """Return the length of the average direction to the points, which is 0 at their median."""
    model = GeometricMedian(space, lr=0.5) if advised else GeometricMedian(space)
    median, metric = model.fit(points).estimate_, space.metric
    directions = metric.log(points, median) / metric.dist(points, median)[:, None]
    return metric.norm(directions.mean(axis=0), median)


def pca_error(space: MultivariateNormals, points: Any, advised: bool) -> float:
    """Return the share of the Fréchet variance that two components leave."""
    flatten = TangentSpace() if advised else ToTangentSpace(space)
    vectors = flatten.fit(points).transform(points)
    pca = PCA(2).fit(vectors)
    projected = flatten.inverse_transform(pca.inverse_transform(pca.transform(vectors)))
    return space.metric.squared_dist(projected, points).mean() / FisherMean().fit(points).variance_


ERRORS = {
    "`FrechetMean`: gradient": mean_error,
    "`RiemannianKMeans`: largest gradient": kmeans_error,
    "`GeometricMedian`: gradient": median_error,
    "`ToTangentSpace`: share of the variance that two components leave": pca_error,
}

if __name__ == "__main__":
    compile_kernels()
    logging.disable(logging.WARNING)
    sets = [(MultivariateNormals(int(np.sqrt(each.shape[1]))), each) for each in real_sets()]
    rows = []
    for name, error in ERRORS.items():
        cells = [
            f"{error(space, points, advised=False):.2g} → {error(space, points, advised=True):.2g}"
            for space, points in sets
        ]
        rows.append([name, *cells])
    header = ["", *(f"d = {space.sample_dim}" for space, _ in sets)]
    print_table("geomstats' estimators, by default and as advised", header, rows)
