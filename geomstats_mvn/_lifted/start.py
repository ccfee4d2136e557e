"""The areas that a minimisation starts from: each is that of some path to the target."""

import numpy as np

from .._geometry.embedding import Embedded, embed, projected_area
from .._geometry.frame import Target
from .._geometry.layout import Array, dot, outer

# Where |m| |W m| passes the spread of the scales by this factor, the mean travels almost
# straight, and a zero area is a better start than the projected path's.
STRAIGHT_RATIO = 60.0


def usual_areas(target: Target, embedded: Embedded) -> Array:
    """Return the areas of the straight and the projected path, [n, 2, d, d], likelier first."""
    area = projected_area(target, embedded)
    area[~np.isfinite(area).all(axis=(1, 2))] = 0.0
    mean, log_std = target
    weighted = mean * np.exp(-log_std)
    reach = np.sqrt(dot(mean, mean) * dot(weighted, weighted))
    curved = reach < STRAIGHT_RATIO * np.exp(np.ptp(log_std, axis=-1))
    likelier = area * curved[:, None, None]
    return np.stack([likelier, area - likelier], axis=1)


def staged_areas(mean: Array, stages: Array) -> Array:
    """Return the areas of paths that move the mean's coordinates in the orders [n, s, d]."""
    return 0.5 * outer(mean, mean)[:, None] * np.sign(stages[..., :, None] - stages[..., None, :])


def two_leg_areas(target: Target, late: Array) -> Array:
    """Return the areas of paths that turn one corner, with each leg a projected path.

    `late` [n, s, d] is 1 for the coordinates that move in the second leg, and else 0.
    """
    n, count, d = late.shape
    means = target.mean[:, None, None] * np.stack([1 - late, late], axis=2)
    legs = Target(means.reshape(-1, d), np.repeat(target.log_std, 2 * count, axis=0))
    curves = projected_area(legs, embed(legs)).reshape(n, count, 2, d, d).sum(axis=2)
    return staged_areas(target.mean, late) + np.where(np.isfinite(curves), curves, 0.0)
