"""The share of each benchmark set's pairs whose geodesic is proved to be the shortest."""

import numpy as np

from . import data
from .speed import SETS, Set
from .timing import print_table


def proved_share(each: Set) -> list[str]:
    """Return one row of the table, by the check that docs/accuracy.md shows."""
    space, a, b = each.pairs()
    unmoved = space.point(space.mean_cov(a)[0], space.mean_cov(b)[1])
    square = space.metric.squared_dist(a, b)
    covariances_alone = space.metric.squared_dist(a, unmoved)
    proved = (square < 3.5 * np.pi**2) | (square - covariances_alone < 8)
    return [each.name, str(space.sample_dim), f"{proved.mean():.1%}"]


if __name__ == "__main__":
    sets = [*SETS, Set("EMG windows", lambda: data.emg()[0], 4000)]
    print_table("Proved to be the shortest", ["Set", "d", "proved"], list(map(proved_share, sets)))
