"""Classify land cover from the Gaussians of small windows of a hyperspectral image.

The data, which tensorly ships, is under CC BY 3.0: M. F. Baumgardner, L. L. Biehl and
D. A. Landgrebe (2015), "220 Band AVIRIS Hyperspectral Image Data Set: June 12, 1992 Indian
Pine Test Site 3", Purdue University Research Repository, doi:10.4231/R7RX991C.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pyriemann.classification import MDM
from pyriemann.clustering import Kmeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.model_selection import train_test_split
from tensorly.datasets import load_indian_pines

from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import FisherKMeans, FisherNearestCentroid, Gaussians

from .generators import calvo_oller_embedding
from .scores import paired_summary

COMPONENTS, WINDOW, TRAINING_SHARE, SEEDS = 5, 7, 0.1, 8


def load() -> tuple[Any, Any]:
    """Return the Gaussian of the window around each labelled pixel, and that pixel's class."""
    scene = load_indian_pines()
    image, classes, margin = np.asarray(scene.tensor, float), scene.ticks[0], WINDOW // 2
    pixels = PCA(COMPONENTS, whiten=True, random_state=0).fit_transform(
        image.reshape(classes.size, -1)
    )
    padded = np.pad(pixels.reshape(*classes.shape, -1), [(margin,), (margin,), (0,)], "reflect")
    windows = sliding_window_view(padded, (WINDOW, WINDOW, 1))[classes > 0]
    sets = windows.reshape(len(windows), COMPONENTS, -1)
    return Gaussians(channels_first=True).fit_transform(sets), classes[classes > 0]


def main() -> None:
    """Print the accuracy of the nearest centroid, and k-means' agreement with the classes."""
    space, (points, classes) = MultivariateNormals(COMPONENTS), load()
    k = np.unique(classes).size
    geometries = {
        "bound": calvo_oller_embedding(space, points),
        "exact": points,
        "covariances": space.mean_cov(points)[1],
    }
    scores: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for seed in range(SEEDS):
        train, test = train_test_split(
            np.arange(len(points)), train_size=TRAINING_SHARE, stratify=classes, random_state=seed
        )
        starts = np.random.default_rng(seed).choice(train, k, replace=False)
        for name, X in geometries.items():
            if name == "exact":
                classifier, kmeans = FisherNearestCentroid(), FisherKMeans(k, init=X[starts])
            else:
                classifier, kmeans = MDM(), Kmeans(k, init=X[starts], n_init=1)
            classifier.fit(X[train], classes[train])
            scores["Nearest centroid, accuracy"][name].append(
                classifier.score(X[test], classes[test])
            )
            agreement = adjusted_mutual_info_score(classes[train], kmeans.fit(X[train]).labels_)
            scores["k-means, adjusted mutual information"][name].append(agreement)
    for task, found in scores.items():
        print(task)
        for name, values in found.items():
            print(f"  {name:12} {paired_summary(np.array(values), np.array(found['bound']))}")


if __name__ == "__main__":
    main()
