"""The public plotting functions, which read their arguments and draw on a `Canvas`."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit

from .._autodiff.backends import to_backend, untraced
from .._errors import check_integer, refuse_text
from .._geometry.layout import Array
from .._operations.paths import check_is_function, check_point_for_each_time
from ..learning import FisherRegression
from ..learning._regression.covariates import read_covariates
from ._canvas import Canvas, check_axes, read_points
from ._clusters import read_clusters
from ._colors import cluster_colors, read_colors

# The times at which a path's track is drawn. They are evenly spread, and also crowded at the ends,
# where some paths do most of their travelling.
_TRACK_TIMES = np.union1d(np.linspace(0, 1, 101), expit(np.linspace(-15, 15, 120)))


def plot_gaussians(
    points: Any,
    ax: Axes | None = None,
    *,
    variables: Sequence[int] | None = None,
    n_std: float = 1.0,
    half_plane: bool = False,
    color: Any = None,
    label: str | None = None,
) -> Axes:
    """Draw Gaussians as ellipses, ellipsoids or densities.

    Parameters
    ----------
    points : array-like, shape=[..., d + d²]
        The Gaussians, each a mean followed by its covariance, row by row.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure. Three variables need 3-D axes.
    variables : sequence of int, optional
        The one, two or three variables whose marginal to draw. By default all of them
        up to d = 3, and otherwise the first that fit the axes.
    n_std : float, default=1.0
        The radius of an ellipse, in standard deviations.
    half_plane : bool, default=False
        Whether to draw one variable as a dot at its mean and standard deviation, in place
        of its density.
    color : a Matplotlib colour or one for each point, optional
        By default the next colour of the axes' cycle that no scatter plot there has.
    label : str, optional
        The entry in the legend.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    plot_clusters : Gaussians coloured by their labels.
    plot_path : Gaussians along a path.

    Notes
    -----
    An ellipse is the contour ``(x - mean)ᵀ cov⁻¹ (x - mean) = n_std²`` of the marginal. In two
    variables it holds the probability ``1 - exp(-n_std² / 2)``: 39% for 1, and 95% for 2.45.

    Examples
    --------
    >>> from geomstats_mvn import MultivariateNormals
    >>> from geomstats_mvn.plotting import plot_gaussians
    >>> points = MultivariateNormals(2).point([[0, 0], [4, 1]], [[2, 1], [1, 1]])
    >>> ax = plot_gaussians(points, n_std=2)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('variable 0', 'variable 1')
    """
    refuse_text(half_plane=half_plane)
    check_axes(ax)
    checked = read_points("points", points)
    colors = read_colors(color, checked.size)
    canvas = Canvas(ax, checked.d, variables, n_std, half_plane=half_plane)
    if half_plane and canvas.variables.size > 1:
        raise ValueError("half_plane shows one variable. Choose it, as with variables=[0].")
    canvas.draw_gaussians(checked.array, colors, label)
    return canvas.ax


def plot_path(
    path: Callable[[Any], Any],
    ax: Axes | None = None,
    *,
    variables: Sequence[int] | None = None,
    n_std: float = 1.0,
    n_ellipses: int = 7,
    color: Any = None,
    label: str | None = None,
) -> Axes:
    """Draw the track of a path's mean over 0 <= t <= 1, with ellipses along it.

    One variable is drawn in the half-plane of the mean and the standard deviation.

    Parameters
    ----------
    path : callable
        From times, shape=[n_times], to points, shape=[..., n_times, d + d²], as
        `MVNFisherMetric.geodesic` and `MVNFisherMetric.path` return.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure. Three variables need 3-D axes.
    variables : sequence of int, optional
        The one, two or three variables whose marginal to draw. By default all of them
        up to d = 3, and otherwise the first that fit the axes.
    n_std : float, default=1.0
        The radius of an ellipse, in standard deviations.
    n_ellipses : int, default=7
        How many Gaussians to draw, at evenly spaced times.
    color : a Matplotlib colour, optional
        By default each path takes the next colour of the axes' cycle.
    label : str, optional
        The entry in the legend.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    plot_gaussians : Gaussians without a track.

    Examples
    --------
    The geodesic between two Gaussians widens on its way, unlike the Wasserstein path:

    >>> from geomstats_mvn import MultivariateNormals
    >>> from geomstats_mvn.plotting import plot_path
    >>> space = MultivariateNormals(2)
    >>> a, b = space.point([[0, 0], [6, 2]], [[1, 0], [0, 1]])
    >>> ax = plot_path(space.metric.geodesic(a, b), label="Fisher-Rao")
    >>> ax = plot_path(space.metric.path(a, b, "wasserstein"), ax, label="Wasserstein")
    >>> [text.get_text() for text in ax.legend().get_texts()]
    ['Fisher-Rao', 'Wasserstein']
    """
    check_integer("n_ellipses", n_ellipses, 0)
    check_axes(ax)
    colors = read_colors(color, 1)
    times = np.r_[_TRACK_TIMES, np.linspace(0, 1, n_ellipses)]
    check_is_function(path)
    checked = read_points("path(t)", path(to_backend(times)))
    check_point_for_each_time(checked, times.size)
    canvas = Canvas(ax, checked.d, variables, n_std)
    for points in checked.array.reshape(-1, times.size, checked.array.shape[-1]):
        track, ellipses = np.split(points, [_TRACK_TIMES.size])
        track_color = canvas.draw_track(track, None if colors is None else colors[0], label)
        canvas.draw_gaussians(ellipses, track_color)
        label = None  # A batch of paths has one entry in the legend.
    return canvas.ax


def plot_clusters(
    points: Any,
    labels: Any,
    centers: Any = None,
    ax: Axes | None = None,
    *,
    variables: Sequence[int] | None = None,
    n_std: float = 1.0,
) -> Axes:
    """Draw Gaussians in the colours of their clusters, and the centres in bold.

    One variable is drawn in the half-plane of the mean and the standard deviation.

    Parameters
    ----------
    points : array-like, shape=[n, d + d²]
        The Gaussians, each a mean followed by its covariance, row by row.
    labels : array-like, shape=[n]
        Indices into `centers`, or any labels with one centre each, in sorted order.
        The cluster of centre k, or without `centers` that of the k-th label in sorted order,
        has Matplotlib's colour "Ck", or a further one where those run out. Noise is grey: that is
        any missing label, and -1 unless there are as many centres as labels, counting it.
    centers : array-like, shape=[n_clusters, d + d²], optional
        The Gaussians to draw in bold, such as the ``cluster_centers_`` of k-means.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure. Three variables need 3-D axes.
    variables : sequence of int, optional
        The one, two or three variables whose marginal to draw. By default all of them
        up to d = 3, and otherwise the first that fit the axes.
    n_std : float, default=1.0
        The radius of an ellipse, in standard deviations.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    geomstats_mvn.learning.FisherKMeans : Finds labels and centres.

    Examples
    --------
    >>> from geomstats_mvn import MultivariateNormals
    >>> from geomstats_mvn.learning import FisherKMeans
    >>> from geomstats_mvn.plotting import plot_clusters
    >>> means = [[0, 0], [1, 0], [8, 5], [8, 6]]
    >>> points = MultivariateNormals(2).point(means, [[1, 0], [0, 1]])
    >>> model = FisherKMeans(2, random_state=0).fit(points)
    >>> ax = plot_clusters(points, model.labels_, model.cluster_centers_)
    >>> [text.get_text() for text in ax.legend().get_texts()]
    ['0', '1']
    """
    check_axes(ax)
    checked = read_points("points", points)
    checked_centers = None if centers is None else read_points("centers", centers, checked.d)
    n_centers = None if checked_centers is None else checked_centers.size
    clusters = read_clusters(labels, checked.shape, n_centers)
    canvas = Canvas(ax, checked.d, variables, n_std)
    for cluster in clusters:
        canvas.draw_gaussians(checked.array[cluster.members], cluster.color, cluster.name)
    if checked_centers is not None:
        colors = cluster_colors(checked_centers.size)
        canvas.draw_gaussians(checked_centers.array, colors, bold=True)
    return canvas.ax


def plot_regression(
    model: Any,
    X: Any,
    y: Any,
    ax: Axes | None = None,
    *,
    variables: Sequence[int] | None = None,
    n_std: float = 1.0,
    n_ellipses: int = 5,
) -> Axes:
    """Draw timed Gaussians, from dark to light in time, and a fitted geodesic in red.

    One variable is drawn in the half-plane of the mean and the standard deviation.

    Parameters
    ----------
    model : FisherRegression or GeodesicRegression
        A model fitted on one covariate, of this package or of geomstats.
    X : array-like, shape=[n] or [n, 1]
        The times, as the model takes them.
    y : array-like, shape=[n, d + d²]
        The Gaussians that were observed at those times.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure. Three variables need 3-D axes.
    variables : sequence of int, optional
        The one, two or three variables whose marginal to draw. By default all of them
        up to d = 3, and otherwise the first that fit the axes.
    n_std : float, default=1.0
        The radius of an ellipse, in standard deviations.
    n_ellipses : int, default=5
        How many fitted Gaussians to draw, evenly spaced from the first time to the last.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    geomstats_mvn.learning.FisherRegression : Fits the geodesic.

    Examples
    --------
    >>> from geomstats_mvn import MultivariateNormals
    >>> from geomstats_mvn.learning import FisherRegression
    >>> from geomstats_mvn.plotting import plot_regression
    >>> years = [2020, 2021, 2022, 2023]
    >>> means = [[0, 0], [1, 1], [2, 1], [3, 2]]
    >>> points = MultivariateNormals(2).point(means, [[1, 0], [0, 1]])
    >>> ax = plot_regression(FisherRegression().fit(years, points), years, points)
    >>> [text.get_text() for text in ax.legend().get_texts()]
    ['data', 'fit']
    """
    check_integer("n_ellipses", n_ellipses, 0)
    check_axes(ax)
    checked = read_points("y", y)
    times = _times_as_numbers(model, untraced(X))
    if times.shape != checked.shape:
        raise ValueError(
            f"X has {times.size} times for y of shape {checked.array.shape}. Pass one "
            "for each point."
        )
    first = float(times.min())
    span = float(np.ptp(times))
    if not hasattr(model, "predict"):
        raise ValueError(f"model is a {type(model).__name__}. Pass a fitted regression.")

    def fitted(t: Any) -> Array:
        predicted = _predict_at_numbers(model, first + span * t)
        return read_points("The model's prediction", predicted, checked.d).array

    canvas = Canvas(ax, checked.d, variables, n_std)
    # The last tenth of the colour map is too pale to see.
    colors = matplotlib.colormaps["viridis"](0.9 * (times - first) / (span or 1.0))
    canvas.draw_gaussians(checked.array, colors, "data")
    if canvas.variables.size > 1:
        canvas.ax.scatter(*canvas.positions(checked.array).T, c=colors, s=12, zorder=2)
    return plot_path(
        fitted,
        canvas.ax,
        variables=variables,
        n_std=n_std,
        n_ellipses=n_ellipses,
        color="C3",
        label="fit",
    )


def _times_as_numbers(model: Any, X: Any) -> Array:
    """Return the times, which may be dates, as the numbers [n] that the model works with."""
    if isinstance(model, FisherRegression):
        return model._covariates(X).reshape(-1)
    return read_covariates(X).values.reshape(-1)


def _predict_at_numbers(model: Any, times: Any) -> Any:
    if isinstance(model, FisherRegression):
        # Its public `predict` would ask for the dates and the names that `fit` saw.
        return model._predict(untraced(times)[:, None])
    return model.predict(times)
