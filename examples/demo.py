"""Average and cluster the patches of a photo with geomstats' own estimators.

The photo is china.jpg, which scikit-learn ships: by danielbuechele, under CC BY 2.0,
https://www.flickr.com/photos/danielbuechele/6061409035/.
"""

import random
import sys
import time
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from geomstats.learning.frechet_mean import FrechetMean
from geomstats.learning.kmeans import RiemannianKMeans
from matplotlib.colors import to_rgba_array
from sklearn.datasets import load_sample_image

from geomstats_mvn import MultivariateNormals, compile_kernels
from geomstats_mvn.learning import Gaussians
from geomstats_mvn.plotting import plot_clusters

PATCH = 8
N_CLUSTERS = 5
# The sky is flat, so its covariances are singular. This is 2.5 levels of 255, squared.
RIDGE = 1e-4
CREDIT = "Photo: danielbuechele, CC BY 2.0, as shipped with scikit-learn"


def patch_gaussians(photo: Any) -> Any:
    """Return the Gaussian of each patch's colours, in shape [rows, cols, 12]."""
    rows, cols = photo.shape[0] // PATCH, photo.shape[1] // PATCH
    tiles = photo[: rows * PATCH, : cols * PATCH].reshape(rows, PATCH, cols, PATCH, 3)
    pixels = tiles.swapaxes(1, 2).reshape(rows * cols, PATCH * PATCH, 3) / 255
    return Gaussians(ridge=RIDGE).fit_transform(pixels).reshape(rows, cols, -1)


def frechet_mean(space: MultivariateNormals, method: str, **settings: Any) -> Any:
    """Return geomstats' estimator of the mean, with settings for its descent."""
    estimator = FrechetMean(space, method=method)
    if hasattr(estimator, "set"):  # geomstats 2.8. Its main branch has an argument instead.
        return estimator.set(**settings)
    return estimator.set_params(optimizer_kwargs=settings)


def main(output: Path) -> None:
    """Print the mean and the clusters, and draw the segmentation."""
    started = time.perf_counter()
    photo, space = load_sample_image("china.jpg"), MultivariateNormals(3)
    grid = patch_gaussians(photo)
    points = grid.reshape(-1, grid.shape[-1])
    print(f"{len(points)} patches of {PATCH} x {PATCH} pixels, each a Gaussian in RGB.")
    print("The first run also compiles the kernels.", flush=True)
    compile_kernels()  # The clustering would repay it anyway, so do not start on NumPy.

    # geomstats' default descent overshoots on points this spread; its adaptive one does not.
    mean_estimator = frechet_mean(space, "adaptive", max_iter=200)
    mean = mean_estimator.fit(points).estimate_
    gradient = space.metric.norm(space.metric.log(points, mean).mean(axis=0), mean)
    print(f"Fréchet mean: colour {mean[:3].round(3)}, gradient norm {gradient:.0e}")

    # geomstats draws its first centres from both global generators.
    random.seed(0)
    np.random.seed(0)
    kmeans = RiemannianKMeans(space, n_clusters=N_CLUSTERS, init="kmeans++")
    kmeans.mean_estimator = mean_estimator
    labels, centers = kmeans.fit(points).labels_, kmeans.cluster_centers_
    for k, (colour, cov) in enumerate(zip(*space.mean_cov(centers), strict=True)):
        spread = np.sqrt(np.trace(cov) / 3)
        print(
            f"Cluster {k}: {(labels == k).sum():4d} patches, colour {colour.round(2)}, "
            f"spread {spread:.3f}"
        )

    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 3.8), layout="constrained")
    colours = to_rgba_array([f"C{k}" for k in range(N_CLUSTERS)])
    left.imshow(photo)
    middle.imshow(colours[labels.reshape(grid.shape[:2])])
    left.set(title=CREDIT, xticks=[], yticks=[])
    left.title.set_fontsize(9)
    middle.set(title="Fisher-Rao k-means", xticks=[], yticks=[])
    right.set(title="Some patches, and the centres", xlabel="red", ylabel="blue")
    plot_clusters(points[::23], labels[::23], centers, right, variables=(0, 2))
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "segmentation.png", dpi=110)
    print(f"Wrote {output / 'segmentation.png'} after {time.perf_counter() - started:.0f} s.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
