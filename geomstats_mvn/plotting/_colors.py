"""Reading the user's colours, and choosing those that can be told apart."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.colors import hsv_to_rgb, same_color, to_rgba, to_rgba_array

from .._geometry.layout import Array

# Each further hue is this share of the colour wheel past the last, which keeps any number apart.
_GOLDEN_TURN = 0.381966


def read_colors(color: Any, n: int) -> Array | None:
    """Return one colour, or one for each of n Gaussians, as rows of RGBA. None stays None."""
    if color is None:
        return None
    remedy = "Pass one colour of Matplotlib" + (f", or {n} of them." if n > 1 else ".")
    try:
        # Alone, "none" would give no row at all.
        colors = to_rgba_array([color] if isinstance(color, str) else color)
    except (TypeError, ValueError) as error:
        raise ValueError(f"color cannot be read ({error}). {remedy}") from None
    if len(colors) not in (1, n):
        raise ValueError(f"color holds {len(colors)} colours. {remedy}")
    return colors


def cluster_colors(n: int) -> Array:
    """Return n different colours [n, 4]: "C0", "C1" and so on, and dark ones when those run out."""
    distinct = dict.fromkeys(to_rgba(f"C{k}") for k in range(_cycle_length()))
    from_cycle = to_rgba_array(list(distinct))[:n]
    further = np.arange(n - len(from_cycle))
    hues = (0.62 + _GOLDEN_TURN * further) % 1
    dark = hsv_to_rgb(np.column_stack(np.broadcast_arrays(hues, 1.0, 0.5)))
    return np.vstack([from_cycle, np.insert(dark, 3, 1.0, axis=1)])


def _cycle_length() -> int:
    return len(matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", ["black"]))


class ColorCycle:
    """The default colours of an Axes, less those of its scatter plots.

    Lines and scatter plots each have a cycle of their own, so the first ellipse would get the
    colour of the first samples. Matplotlib has no public way to read a cycle but to draw.
    """

    def __init__(self, ax: Any) -> None:
        self._ax = ax
        scatters = [each for each in ax.collections if isinstance(each, PathCollection)]
        faces = [np.asarray(each.get_facecolor()) for each in scatters]
        self._taken = {tuple(face[0, :3]) for face in faces if face.size}

    def next_color(self) -> Any:
        """Return the next colour that is free, if any is, and keep it from later scatter plots."""
        for _ in range(_cycle_length() + 1):
            color = self._next_of_lines()
            if tuple(to_rgba_array(color)[0, :3]) not in self._taken:
                break
        for _ in range(_cycle_length()):
            if same_color(self._next_of_scatters(), color):
                break
        return color

    def _next_of_lines(self) -> Any:
        (line,) = self._ax.plot([], [])
        line.remove()
        return line.get_color()

    def _next_of_scatters(self) -> Any:
        (patch,) = self._ax.fill([], [])  # It shares their cycle, and leaves the limits alone.
        patch.remove()
        return patch.get_facecolor()
