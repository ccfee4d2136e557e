"""Drawing the marginals of Gaussians on some variables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from .._autodiff.backends import untraced
from .._batch.lookalikes import infer_sample_dim
from .._batch.operands import Points
from .._errors import check_positive
from .._geometry.layout import Array, split
from ._colors import ColorCycle


def read_points(name: str, value: Any, d: int | None = None) -> Points:
    """Return checked points. Without `d`, their length gives the number of variables."""
    value = untraced(value)
    points = Points(name, value, d or infer_sample_dim(**{name: value}))
    points.check()
    return points


def check_axes(ax: Any) -> None:
    """Raise unless an argument is an Axes or None."""
    if not (ax is None or isinstance(ax, Axes)):
        raise ValueError(
            f"ax is a {type(ax).__name__}. Pass one Axes of Matplotlib, or None. Means and "
            "covariances go in together, as MultivariateNormals(d).point(mean, cov)."
        )


class _Style(NamedTuple):
    """How Gaussians are drawn."""

    colors: Array  # [n, 4]
    faces: Array  # [n, 4], the same but translucent
    edges: Any
    line_width: float
    dot_area: float
    zorder: int


def _style(color: Any, n: int, *, bold: bool) -> _Style:
    colors = np.broadcast_to(to_rgba_array(color), (n, 4))
    if bold:
        faces = colors * [1, 1, 1, 0.55]
        return _Style(colors, faces, edges="black", line_width=2.0, dot_area=90, zorder=3)
    faces = colors * [1, 1, 1, 0.12]
    # The zorder is that of lines, so that samples do not cover their Gaussian.
    return _Style(colors, faces, edges=colors, line_width=0.8, dot_area=16, zorder=2)


class Canvas:
    """An Axes, and the variables that it shows.

    Three variables are drawn as ellipsoids, and two as ellipses. One is drawn as a density or,
    with `half_plane`, as a dot at its mean and standard deviation.
    """

    def __init__(
        self,
        ax: Any,
        d: int,
        variables: Sequence[int] | None,
        n_std: float,
        *,
        half_plane: bool = True,
    ) -> None:
        check_positive("n_std", n_std)
        if variables is None:
            variables = _default_variables(ax, d)
        self.variables = _checked_variables(variables, d)
        self.n_std = n_std
        self.half_plane = half_plane

        needs_3d = self.variables.size == 3
        if ax is None:
            ax = plt.figure().add_subplot(projection="3d" if needs_3d else None)
        elif (ax.name == "3d") != needs_3d:
            raise ValueError(
                f"ax does not suit {self.variables.size} variables. Use projection='3d' for "
                "three, and only then."
            )
        self.ax = ax
        self._cycle = ColorCycle(ax)
        self._label_axes()

    def _label_axes(self) -> None:
        """Label those axes that the caller has not."""
        names = [f"variable {k}" for k in self.variables]
        if self.variables.size == 1:
            names = ["mean", "standard deviation"] if self.half_plane else [*names, "density"]
        for axis, name in zip("xyz", names, strict=False):
            if not getattr(self.ax, f"get_{axis}label")():
                getattr(self.ax, f"set_{axis}label")(name)

    def _marginals(self, points: Array) -> tuple[Array, Array]:
        """Return the means and the Cholesky factors of the covariances, in the shown variables."""
        mean, cov = split(np.asarray(points, dtype=float).reshape(-1, points.shape[-1]))
        shown = self.variables
        return mean[:, shown], np.linalg.cholesky(cov[:, shown][:, :, shown])

    def positions(self, points: Array) -> Array:
        """Return where points sit on the axes: at their means, or in the half-plane."""
        mean, root = self._marginals(points)
        return np.hstack([mean, root[:, 0]]) if self.variables.size == 1 else mean

    def draw_track(self, points: Array, color: Any, label: str | None) -> Any:
        """Join the positions of points with a line, and return its colour."""
        color = self._cycle.next_color() if color is None else color
        self.ax.plot(*self.positions(points).T, color=color, label=label)
        return color

    def draw_gaussians(
        self, points: Array, color: Any, label: str | None = None, *, bold: bool = False
    ) -> None:
        """Draw points in one colour, in one each, or for None in the next colour of the cycle."""
        mean, root = self._marginals(points)
        if len(mean) == 0:
            return
        if color is None:
            color = self._cycle.next_color()
            self._add_to_legend(color, label)
        elif label is not None:
            self._add_to_legend(to_rgba_array(color)[0], label)
        style = _style(color, len(mean), bold=bold)
        if self.variables.size == 3:
            self._draw_ellipsoids(mean, root, style)
        elif self.variables.size == 2:
            self._draw_ellipses(mean, root, style)
        elif self.half_plane:
            self._draw_dots(mean, root[:, 0], style)
        else:
            self._draw_densities(mean, root[:, 0], style)
        self.ax.autoscale_view()

    def _add_to_legend(self, color: Any, label: str | None) -> None:
        """Draw an empty line, which stands for the Gaussians in a legend."""
        no_data = np.empty((max(self.variables.size, 2), 0))
        self.ax.plot(*no_data, color=color, label=label)

    def _draw_dots(self, mean: Array, std: Array, style: _Style) -> None:
        self.ax.scatter(
            mean,
            std,
            c=style.colors,
            s=style.dot_area,
            edgecolors=style.edges,
            linewidths=style.line_width,
            zorder=style.zorder,
        )

    def _draw_densities(self, mean: Array, std: Array, style: _Style) -> None:
        z = np.linspace(-5, 5, 201)
        density = np.exp(-0.5 * z**2) / (std * np.sqrt(2 * np.pi))
        curves = np.stack([mean + std * z, density], axis=-1)
        self.ax.add_collection(LineCollection(list(curves), colors=style.colors, linewidths=1.5))

    def _draw_ellipses(self, mean: Array, root: Array, style: _Style) -> None:
        angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        outlines = mean[:, None] + self.n_std * circle @ root.mT
        ellipses = PolyCollection(
            list(outlines),
            facecolors=style.faces,
            edgecolors=style.edges,
            linewidths=style.line_width,
            zorder=style.zorder,
        )
        self.ax.add_collection(ellipses)

    def _draw_ellipsoids(self, mean: Array, root: Array, style: _Style) -> None:
        sphere = _tiled_sphere()
        tiles = (mean[:, None, None] + self.n_std * sphere @ root.mT[:, None]).reshape(-1, 4, 3)
        colors = np.repeat(style.faces, len(sphere), axis=0)
        # Not every release of Matplotlib fits 3-D axes to a collection, so that is done here.
        had_data = bool(self.ax.collections) or any(len(line.get_xdata()) for line in self.ax.lines)
        surface = Poly3DCollection(tiles, facecolors=colors, edgecolors=colors, linewidths=0.2)
        self.ax.add_collection(surface, autolim=False)
        self.ax.auto_scale_xyz(*tiles.reshape(-1, 3).T, had_data=had_data)


def _default_variables(ax: Any, d: int) -> range:
    """Return the first variables, as many as suit the axes."""
    in_3d = d == 3 if ax is None else ax.name == "3d"
    return range(3) if in_3d else range(min(d, 2))


def _checked_variables(variables: Sequence[int], d: int) -> Array:
    chosen = np.atleast_1d(np.asarray(variables))
    if not (
        chosen.ndim == 1
        and chosen.dtype.kind in "iu"
        and 1 <= chosen.size <= 3
        and len(set(chosen)) == chosen.size
        and set(chosen) <= set(range(d))
    ):
        raise ValueError(
            f"variables is {variables!r}. Choose one to three different indices from 0 to {d - 1}."
        )
    return chosen


def _tiled_sphere() -> Array:
    """Return the unit sphere as quadrilaterals [tile, corner, coordinate]."""
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 21), np.linspace(0, np.pi, 11))
    grid = np.stack(
        [np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)], axis=-1
    )
    corners = [grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]]
    return np.stack(corners, axis=2).reshape(-1, 4, 3)
