"""Drawing the marginals of Gaussians on some variables."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from .._autodiff.backends import untraced
from .._batch.operands import Points
from .._errors import check_positive
from .._geometry.layout import Array, split
from .._operations.comparisons import sample_dim


def read_points(name: str, value: Any) -> Points:
    """Return checked points, with the number of variables that their length implies."""
    points = Points(name, untraced(value), sample_dim(name, untraced(value)))
    points.check()
    return points


class Canvas:
    """An Axes, and the variables that it shows."""

    def __init__(
        self,
        ax: Any,
        d: int,
        variables: Sequence[int] | None,
        n_std: float,
        half_plane: bool = True,
    ) -> None:
        check_positive("n_std", n_std)
        spatial = None if ax is None else ax.name == "3d"
        if variables is None:
            variables = range(3 if spatial or (spatial is None and d == 3) else min(d, 2))
        chosen = np.atleast_1d(np.asarray(variables))
        valid = (
            chosen.ndim == 1
            and chosen.dtype.kind in "iu"
            and 1 <= len(set(chosen)) == chosen.size <= 3
        )
        if not (valid and 0 <= chosen.min() <= chosen.max() < d):
            raise ValueError(
                f"variables is {variables!r}. Choose one to three different indices "
                f"from 0 to {d - 1}."
            )
        if spatial is not None and spatial != (chosen.size == 3):
            raise ValueError(
                f"ax does not suit {chosen.size} variables. Use projection='3d' for "
                "three, and only then."
            )
        if ax is None:
            ax = plt.figure().add_subplot(projection="3d" if chosen.size == 3 else None)
        self.ax, self.variables, self.n_std, self.half_plane = ax, chosen, n_std, half_plane
        names = [f"variable {k}" for k in chosen]
        if chosen.size == 1:
            names = ["mean", "standard deviation"] if half_plane else [names[0], "density"]
        for axis, name in zip("xyz", names, strict=False):
            if not getattr(ax, f"get_{axis}label")():
                getattr(ax, f"set_{axis}label")(name)

    def _marginals(self, points: Array) -> tuple[Array, Array]:
        mean, cov = split(np.asarray(points, dtype=float).reshape(-1, points.shape[-1]))
        return mean[:, self.variables], np.linalg.cholesky(
            cov[:, self.variables][:, :, self.variables]
        )

    def positions(self, points: Array) -> Array:
        """Return where points sit on the axes: at their means, or in the half-plane."""
        mean, root = self._marginals(points)
        return np.hstack([mean, root[:, 0]]) if self.variables.size == 1 else mean

    def trace(self, points: Array, color: Any, label: str | None) -> Any:
        """Join the positions of points with a line, and return its colour."""
        (line,) = self.ax.plot(*self.positions(points).T, color=color, label=label)
        return line.get_color()

    def shapes(
        self, points: Array, color: Any, label: str | None = None, bold: bool = False
    ) -> None:
        """Draw points as ellipses, ellipsoids, densities or dots."""
        mean, root = self._marginals(points)
        if len(mean) == 0:
            return
        if color is None or label is not None:
            # An empty line takes the next colour of the cycle, and shows in the legend.
            first = None if color is None else to_rgba_array(color)[0]
            (line,) = self.ax.plot(*[[]] * max(self.variables.size, 2), color=first, label=label)
            color = line.get_color() if color is None else color
        edges = np.broadcast_to(to_rgba_array(color), (len(mean), 4))
        faces = edges * [1, 1, 1, 0.55 if bold else 0.12]
        outline: dict[str, Any] = {"linewidths": 2.0 if bold else 0.8, "zorder": 3 if bold else 1}
        if self.variables.size == 3:
            self._ellipsoids(mean, root, faces)
        elif self.variables.size == 2:
            angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
            rings = (
                mean[:, None]
                + self.n_std * np.column_stack([np.cos(angles), np.sin(angles)]) @ root.mT
            )
            self.ax.add_collection(
                PolyCollection(
                    list(rings), facecolors=faces, edgecolors="black" if bold else edges, **outline
                )
            )
        elif self.half_plane:
            self.ax.scatter(
                *self.positions(points).T,
                c=edges,
                s=90 if bold else 16,
                edgecolors="black" if bold else edges,
                **outline,
            )
        else:
            z, std = np.linspace(-5, 5, 201), root[:, 0]
            curves = np.stack(
                [mean + std * z, np.exp(-0.5 * z**2) / (std * np.sqrt(2 * np.pi))], axis=-1
            )
            self.ax.add_collection(LineCollection(list(curves), colors=edges, linewidths=1.5))
        self.ax.autoscale_view()

    def _ellipsoids(self, mean: Array, root: Array, faces: Array) -> None:
        around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 21), np.linspace(0, np.pi, 11))
        grid = np.stack(
            [np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)], axis=-1
        )
        corners = [grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]]
        tiles = np.stack(corners, axis=2).reshape(-1, 4, 3)
        surface = (mean[:, None, None] + self.n_std * tiles @ root.mT[:, None]).reshape(-1, 4, 3)
        colors = np.repeat(faces, len(tiles), axis=0)
        had_data = bool(self.ax.collections) or any(len(line.get_xdata()) for line in self.ax.lines)
        self.ax.add_collection(
            Poly3DCollection(surface, facecolors=colors, edgecolors=colors, linewidths=0.2),
            autolim=False,
        )
        self.ax.auto_scale_xyz(*surface.reshape(-1, 3).T, had_data=had_data)
