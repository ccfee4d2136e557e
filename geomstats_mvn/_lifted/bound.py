"""An upper bound on the distance that needs no iteration.

Every path to the target is at least as long as the geodesic, and so is every lift. See "The
lifted logarithm" in docs/mathematics.md.
"""

import numpy as np

from .._geometry.closed_forms import univariate_log
from .._geometry.divergences import symmetrized_kl
from .._geometry.embedding import embed
from .._geometry.frame import Target
from .._geometry.layout import Array, dot
from . import energy as lifting
from .start import usual_areas


def upper_bound(target: Target) -> Array:
    """Return the least of four bounds, [n]."""
    # The squared length of the path on which each variable follows its own geodesic.
    shift, stretch = univariate_log(target.mean, target.log_std)
    squared = dot(shift, shift) + 0.5 * dot(stretch, stretch)
    # The sum of the two KL divergences is the energy of the straight line in natural parameters.
    squared = np.fmin(squared, 2 * symmetrized_kl(target))
    basis = lifting.deflating_basis(target)
    for area in usual_areas(target, embed(target)):
        squared = np.fmin(squared, lifting.evaluate(target, area, basis).energy)
    return np.sqrt(squared)
