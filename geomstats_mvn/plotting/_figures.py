"""The pictures."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit

from .._autodiff.backends import to_backend, untraced
from .._errors import check_integer
from ..learning import FisherRegression
from ..learning._regression.covariates import read_covariates
from ._canvas import Canvas, read_points

# Evenly spread, and crowded at the ends, where some paths do most of their travelling.
_TRACE_TIMES = np.union1d(np.linspace(0, 1, 101), expit(np.linspace(-15, 15, 120)))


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
    ax : Axes, optional
        By default, those of a new figure. Three variables need 3-D axes.
    variables : sequence of int, optional
        The one, two or three variables whose marginal to draw. By default all of them
        up to d = 3, and otherwise the first that fit the axes.
    n_std : float
        The size of an ellipse, in standard deviations.
    half_plane : bool
        Whether to draw one variable as a dot at its mean and standard deviation.
    color : a Matplotlib colour or one for each point, optional
    label : str, optional
        The entry in the legend.

    Returns
    -------
    ax : Axes
    """
    checked = read_points("points", points)
    canvas = Canvas(ax, checked.d, variables, n_std, half_plane)
    if half_plane and canvas.variables.size > 1:
        raise ValueError("half_plane shows one variable. Choose it, as with variables=[0].")
    canvas.shapes(checked.array, color, label)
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
    ax, variables, n_std, label
        As for `plot_gaussians`.
    n_ellipses : int
        How many, at evenly spaced times.
    color : a Matplotlib colour, optional

    Returns
    -------
    ax : Axes
    """
    check_integer("n_ellipses", n_ellipses, 0)
    times = np.r_[_TRACE_TIMES, np.linspace(0, 1, n_ellipses)]
    checked = read_points("path(t)", path(to_backend(times)))
    canvas = Canvas(ax, checked.d, variables, n_std)
    for points in checked.array.reshape(-1, times.size, checked.array.shape[-1]):
        used = canvas.trace(points[: _TRACE_TIMES.size], color, label)
        canvas.shapes(points[_TRACE_TIMES.size :], used)
        label = None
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
    labels : array-like, shape=[n]
        Indices into `centers`, or any labels with one centre each, in sorted order.
        Cluster k has Matplotlib's colour "Ck".
    centers : array-like, shape=[n_clusters, d + d²], optional
    ax, variables, n_std
        As for `plot_gaussians`.

    Returns
    -------
    ax : Axes
    """
    checked, labels = read_points("points", points), np.asarray(untraced(labels))
    if labels.shape != checked.shape:
        raise ValueError(
            f"labels has shape {labels.shape}. Pass one for each point: shape {checked.shape}."
        )
    names, colors = np.unique(labels), np.arange(np.unique(labels).size)
    if centers is not None:
        centers = np.atleast_2d(read_points("centers", centers).array)
        if np.isin(names, np.arange(len(centers))).all():
            colors = names.astype(int)
        elif len(centers) != names.size:
            raise ValueError(
                f"centers has {len(centers)} points for {names.size} labels. Pass one for each."
            )
    canvas = Canvas(ax, checked.d, variables, n_std)
    for name, color in zip(names, colors, strict=True):
        canvas.shapes(checked.array[labels == name], f"C{color}", str(name))
    if centers is not None:
        canvas.shapes(centers, [f"C{k}" for k in range(len(centers))], bold=True)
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
        Fitted.
    X : array-like, shape=[n] or [n, 1]
        The times, as the model takes them.
    y : array-like, shape=[n, d + d²]
    ax, variables, n_std, n_ellipses
        As for `plot_path`.

    Returns
    -------
    ax : Axes
    """
    ours = isinstance(model, FisherRegression)
    checked = read_points("y", y)
    X = untraced(X)
    times = (model._covariates(X) if ours else read_covariates(X).values).reshape(-1)

    def fitted(t: Any) -> Any:
        moments = first + span * t
        return model._predict(untraced(moments)[:, None]) if ours else model.predict(moments)

    if times.shape != checked.shape:
        raise ValueError(
            f"X has {times.size} times for y of shape {checked.array.shape}. Pass one "
            "for each point."
        )
    first, span = float(times.min()), float(np.ptp(times))
    colors = matplotlib.colormaps["viridis"](0.9 * (times - first) / (span or 1.0))
    canvas = Canvas(ax, checked.d, variables, n_std)
    canvas.shapes(checked.array, colors, "data")
    if canvas.variables.size > 1:
        canvas.ax.scatter(*canvas.positions(checked.array).T, c=colors, s=12)
    options: dict[str, Any] = {"variables": variables, "n_std": n_std, "n_ellipses": n_ellipses}
    return plot_path(fitted, canvas.ax, color="C3", label="fit", **options)
