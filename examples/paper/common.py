"""What the experiments share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure


class Effort(NamedTuple):
    """The number of random pairs, and the most sweeps of refinement."""

    pairs: int
    sweeps: int


class Outcome(NamedTuple):
    """An experiment's figure, and the rows of its table with the header first."""

    figure: Figure
    table: Sequence[Sequence[str]] = ()


def grouped_boxes(ax: Axes, distances: Any, edges: Sequence[float], series: dict[str, Any]) -> None:
    """Draw one box for each series in each bin of distances, on a logarithmic axis."""
    bins = np.digitize(distances, edges) - 1
    used = [k for k in range(len(edges) - 1) if (bins == k).any()]
    width = 0.8 / len(series)
    for number, (name, values) in enumerate(series.items()):
        ax.boxplot(
            [values[bins == k] for k in used],
            positions=np.array(used) - 0.4 + (number + 0.5) * width,
            widths=0.85 * width,
            patch_artist=True,
            showfliers=False,
            boxprops={"facecolor": f"C{number}"},
            medianprops={"color": "black"},
            label=name,
        )
    ax.set_xticks(used, [f"{edges[k]:g}–{edges[k + 1]:g}\n({(bins == k).sum()})" for k in used])
    ax.set(xlabel="distance (pairs)", yscale="log")
    ax.legend()
