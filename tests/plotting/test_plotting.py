import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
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


def drawn(ax):
    """Return the colour of the dots at each mean, in the half-plane."""
    return {
        mean: to_rgb(dots.get_facecolors()[k])
        for dots in ax.collections
        for k, (mean, _) in enumerate(dots.get_offsets())
    }


@pytest.mark.parametrize("centers", [None, [[10, 1], [11, 1]]])
@pytest.mark.parametrize(
    ("labels", "name"),
    [
        ([0, 1, -1], "noise (-1)"),
        ([3.0, 7.0, -1.0], "noise (-1)"),
        ([0, 1, np.nan], "no label"),
        (["a", "b", None], "no label"),
        (["a", "b", np.nan], "no label"),
        (pd.Series([0, 1, None], dtype="Int64"), "no label"),
        (pd.Series(["a", "b", None], dtype="category"), "no label"),
    ],
)
def test_noise_is_grey_and_takes_no_centre(labels, name, centers):
    ax = plot_clusters([[0, 1], [1, 1], [2, 1]], labels, centers)
    colors = drawn(ax)
    assert [colors[0], colors[1]] == [to_rgb("C0"), to_rgb("C1")] and np.ptp(colors[2]) == 0
    assert ax.get_legend_handles_labels()[1][0] == name
    if centers:
        assert [colors[10], colors[11]] == [colors[0], colors[1]]


def test_minus_one_is_a_cluster_where_it_has_a_centre():
    colors = drawn(plot_clusters([[0, 1], [2, 1]], [1, -1], [[10, 1], [11, 1]]))
    assert colors[2] == colors[10] == to_rgb("C0") and colors[0] == colors[11]
    assert len(drawn(plot_clusters([[0, 1], [2, 1]], [-1, -1], []))) == 2


@pytest.mark.parametrize("n", [12, 40])
def test_many_clusters_each_have_a_colour(n):
    points = np.column_stack([np.arange(2 * n), np.full(2 * n, 0.5)])
    colors = drawn(plot_clusters(points[:n], range(n), points[n:]))
    assert len(set(colors.values())) == n and colors[9] == to_rgb("C9")
    assert all(colors[k] == colors[n + k] for k in range(n))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_colour_none_is_transparent(d, rng):
    points = random_gaussians(rng, 2, d)
    ax = plot_gaussians(points, color="none", label="hidden")
    plot_path(metric_of(d).geodesic(*points), ax, color="none").figure.canvas.draw()
    assert not any(each.get_edgecolor()[:, 3].any() for each in ax.collections)


@pytest.mark.parametrize("d", [2, 3])
def test_gaussians_and_samples_never_share_a_default_colour(d, rng):
    point, samples = random_gaussians(rng, 1, d)[0], 50 + rng.normal(size=(d, 9))
    ax = plt.figure().add_subplot(projection="3d" if d == 3 else None)
    for _ in range(2):
        ax.scatter(*samples)
        plot_gaussians(point + np.r_[[50] * d, [0] * d * d], ax)
    colors = [to_rgb(each.get_facecolor()[0]) for each in ax.collections]
    assert colors == [to_rgb(f"C{k}") for k in range(4)]
    assert not ax.patches and ax.get_xlim()[0] > 40


def test_default_colours_go_on_cycling_when_all_are_taken():
    ax = plt.gca()
    for k in range(22):
        plot_gaussians([k, 1], ax, half_plane=True)
    assert list(drawn(ax).values()) == [to_rgb(f"C{k}") for k in range(22)]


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
    univariate = FisherRegression().fit([0, 1], [[0, 1], [2, 1]])
    for call, message in [
        (lambda: plot_gaussians(points, variables=(0, 3)), "variables is"),
        (lambda: plot_gaussians(points, plt.subplots()[1], variables=(0, 1, 2)), "projection='3d'"),
        (lambda: plot_gaussians(points, half_plane=True), "half_plane"),
        (lambda: plot_gaussians(-points), "points at index 0"),
        (lambda: plot_clusters(points, [0]), "labels has shape"),
        (lambda: plot_clusters(points, ["a", "b"], points[0]), "centers has 1 points for 2"),
        (lambda: plot_regression(None, [0, 1, 2], points), "X has 3 times"),
        (lambda: plot_regression(None, [0, 1], points), "model is a NoneType"),
        (lambda: plot_regression(univariate, [0, 1], points), "prediction has shape"),
        (lambda: plot_regression(univariate, [0, 1], points, n_ellipses=-1), "n_ellipses"),
        (lambda: plot_gaussians([0, 1], np.eye(2)), r"ax is a ndarray.*\.point\(mean, cov\)"),
        (lambda: plot_gaussians([0, 0, 0], np.eye(3).tolist()), "ax is a list"),
        (lambda: plot_clusters(points, [0, 1], ax=plt.figure()), "ax is a Figure"),
        (lambda: plot_gaussians(points, color=["r", "g", "b"]), "color holds 3 .* or 2 of"),
        (lambda: plot_gaussians(points, color=[]), "color holds 0"),
        (lambda: plot_gaussians(points, color="reddish"), "color cannot be read"),
        (lambda: plot_gaussians(points, color=[3, 7]), "color cannot be read"),
        (lambda: plot_path(metric_of(3).geodesic(*points), color=["r", "b"]), "color holds 2"),
        (lambda: plot_path(points), "path is not a function"),
        (lambda: plot_path(lambda t: points), "one point for each time"),
        (lambda: plot_clusters(points, [0, 1], [[0, 1], [2, 1]]), "centers has shape"),
        (lambda: plot_clusters(points, [0, 1], random_gaussians(rng, 2, 4)), "centers has shape"),
        (lambda: plot_clusters(points, np.array([0, "a"], object)), "labels cannot be sorted"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
