import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from scipy.stats import norm
from support import metric_of, parts

from examples.generators import random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import FisherRegression
from geomstats_mvn.plotting import plot_clusters, plot_gaussians, plot_path, plot_regression


def test_an_ellipse_is_a_contour_of_the_chosen_marginal(rng):
    point, ax = random_gaussians(rng, 1, 5)[0], plt.gca()
    assert plot_gaussians(point, ax, variables=(3, 1), n_std=2) is ax
    mean, cov = parts(point)
    ring = ax.collections[0].get_paths()[0].vertices - mean[[3, 1]]
    assert_allclose(np.sum(ring @ np.linalg.inv(cov[np.ix_([3, 1], [3, 1])]) * ring, axis=1), 4)
    assert ax.get_xlabel() == "variable 3" and ax.get_xlim()[1] >= mean[3] + ring[:, 0].max()


def test_ellipsoids_fill_their_axes():
    ax = plot_gaussians(MultivariateNormals(3).point([10, 20, 30], np.diag([1, 4, 9])))
    ax.figure.canvas.draw()
    assert_allclose(
        [ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], [[9, 11], [18, 22], [27, 33]], atol=0.6
    )


def test_one_variable_as_a_density_or_in_the_half_plane():
    x, height = plot_gaussians([2, 9]).collections[0].get_segments()[0].T
    assert_allclose(height, norm(2, 3).pdf(x))
    assert_allclose(plot_gaussians([2, 9], half_plane=True).collections[0].get_offsets(), [[2, 3]])
    # A geodesic there is half of an ellipse.
    mean, std = plot_path(metric_of(1).geodesic([-2, 1], [2, 1])).lines[0].get_data()
    assert_allclose(mean**2 / 2 + std**2, 3)


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_paths_clusters_and_regressions_draw_in_any_dimension(d, rng):
    space, points, times = (
        MultivariateNormals(d),
        random_gaussians(rng, 6, d),
        np.arange(2000, 2006),
    )
    model = FisherRegression(space).fit(times, points)
    paths = plot_path(space.metric.path(points[0], points[1:3], "moment"), label="moment")
    assert len(paths.lines) == len(paths.collections) == 2
    clusters = plot_clusters(points, [0, 2, 2, 0, 0, 2], points[:3])
    assert clusters.get_legend_handles_labels()[1] == ["0", "2"]
    assert to_rgb(clusters.lines[1].get_color()) == to_rgb("C2")
    fit = plot_regression(model, times, points)
    track = fit.lines[-1].get_data_3d() if d == 3 else fit.lines[-1].get_data()
    assert_allclose(track[0][[0, -1]], model.predict([2000, 2005])[:, 0])
    for ax in (paths, clusters, fit):
        ax.figure.canvas.draw()


def test_named_clusters_take_the_centres_in_sorted_order():
    ax = plot_clusters([[0, 1], [5, 1], [6, 4]], ["wet", "dry", "dry"], [[5.5, 2], [0, 1]])
    dry, wet, centres = ax.collections
    assert_allclose(dry.get_offsets(), [[5, 1], [6, 2]])
    assert_allclose(centres.get_facecolors(), [dry.get_facecolors()[0], wet.get_facecolors()[0]])


def test_a_path_can_be_drawn_without_ellipses():
    ax = plot_path(metric_of(1).geodesic([-2, 1], [2, 1]), n_ellipses=0)
    assert len(ax.lines) == 1 and not ax.collections


def test_the_regression_of_another_library_is_drawn_through_its_predict():
    class Widening:
        def predict(self, times):
            return np.column_stack([times, times**2])

    ax = plot_regression(Widening(), [1, 3], [[1, 1], [3, 9]])
    mean, std = ax.lines[-1].get_data()
    assert_allclose(mean[[0, -1]], [1, 3])
    assert_allclose(std, mean)


def test_bad_arguments_are_named(rng):
    points = random_gaussians(rng, 2, 3)
    for call, message in [
        (lambda: plot_gaussians(points, variables=(0, 3)), "variables is"),
        (lambda: plot_gaussians(points, plt.subplots()[1], variables=(0, 1, 2)), "projection='3d'"),
        (lambda: plot_gaussians(points, half_plane=True), "half_plane"),
        (lambda: plot_gaussians(-points), "points at index 0"),
        (lambda: plot_clusters(points, [0]), "labels has shape"),
        (lambda: plot_clusters(points, ["a", "b"], points[0]), "centers has 1 points for 2"),
        (lambda: plot_regression(None, [0, 1, 2], points), "X has 3 times"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
