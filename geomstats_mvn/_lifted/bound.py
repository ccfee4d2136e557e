"""An upper bound on the distance, from the lifts of the solver's starts."""

import numpy as np

from .._geometry.closed_forms import univariate_log
from .._geometry.divergences import symmetrized_kl
from .._geometry.embedding import embed
from .._geometry.frame import Target
from .._geometry.layout import Array, dot
from . import energy as lift
from .start import usual_areas


def upper_bound(target: Target) -> Array:
    """Return the least of the upper bounds that need no iteration."""
    shift, stretch = univariate_log(*target)
    least = np.fmin(dot(shift, shift) + 0.5 * dot(stretch, stretch), 2 * symmetrized_kl(target))
    basis = lift.deflating_basis(target)
    for area in usual_areas(target, embed(target)).swapaxes(0, 1):
        least = np.fmin(least, lift.evaluate(target, area, basis).energy)
    return np.sqrt(least)
