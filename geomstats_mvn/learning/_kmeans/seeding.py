"""The first centres of k-means, drawn from the points.

k-means++ is by Arthur and Vassilvitskii (2007). Each new centre is drawn with a probability
proportional to a point's weight times its squared distance from the nearest centre so far.
"""

import numpy as np

from ..._geometry.layout import Array
from ..._operations.point_set import PointSet


def plus_plus_centres(
    points: PointSet, shares: Array, k: int, random: np.random.RandomState
) -> Array:
    """Draw k centres by greedy k-means++: each is the one of a few draws with least inertia."""
    n_draws = 2 + int(np.log(k))  # As in scikit-learn. Each draw costs n distances.
    chosen = [random.choice(points.size, p=shares)]
    squared_distances = points.table(points[chosen])[:, 0] ** 2
    while len(chosen) < k:
        odds = shares * squared_distances
        # The odds are all zero if there are fewer distinct points than centres.
        probabilities = odds / odds.sum() if odds.any() else shares
        drawn = random.choice(points.size, n_draws, p=probabilities)
        with_each_draw = np.minimum(squared_distances[:, None], points.table(points[drawn]) ** 2)
        best = (shares @ with_each_draw).argmin()
        chosen.append(drawn[best])
        squared_distances = with_each_draw[:, best]
    return points[chosen]


def random_centres(points: PointSet, shares: Array, k: int, random: np.random.RandomState) -> Array:
    """Draw k centres by weight alone, and no row twice unless too few have any weight."""
    too_few = bool(np.count_nonzero(shares) < k)
    return points[random.choice(points.size, k, replace=too_few, p=shares)]
