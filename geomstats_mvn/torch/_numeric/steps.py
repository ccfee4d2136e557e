"""The step of the central differences that give products with the Hessian.

A product is (∇f(x + h v) - ∇f(x - h v)) / 2h. The step h makes h v a slight change relative to the
pair itself, which frees it of the variables' units. See "Derivatives" in docs/mathematics.md.
"""

import numpy as np

from ..._geometry.frame import Target
from ..._geometry.layout import Array
from ..._lifted.search import contested

# Along one geodesic, the gradient in the mean changes relatively by about the step's length. This
# many times more is a jump to a rival. A choice: less would also warn where two are about to merge.
_JUMP_IN_LENGTHS = 30.0


def step_for(target: Target, mean_change: Array, stretch_norm: Array, length: float) -> Array:
    """Return the steps h [n] that move each pair by about `length`, relatively.

    Along v, the target's mean changes by `mean_change` [n, d]. The two ends' standard deviations
    change by relative amounts whose norms add up to `stretch_norm` [n].
    """
    # The distance varies with the mean on the scale of the wider Gaussian, and between distant
    # means on that of their separation. A step on any finer scale would drown in rounding.
    wider_std = np.maximum(np.exp(target.log_std), 1.0)
    shift_norm = norms(mean_change / wider_std)
    separation = norms(target.mean / wider_std)
    speed = stretch_norm + shift_norm / np.maximum(separation, 1.0)
    # A direction that moves nothing, such as the same shift of both means, may take any step.
    return length / np.where(speed > 0, speed, 1.0)


def rows_at_a_tie(target: Target, ahead: Array, behind: Array, length: float) -> Array:
    """Return the pairs whose two steps ended on rival geodesics, so that their difference is void.

    `ahead` and `behind` [n, d] are the gradients in the target's mean after those steps.
    """
    rows = contested(target)
    if rows.size == 0:
        return rows
    ahead, behind = ahead[rows], behind[rows]
    limit = _JUMP_IN_LENGTHS * length * (norms(ahead) + norms(behind))
    return rows[norms(ahead - behind) > limit]


def norms(array: Array) -> Array:
    """Return the Euclidean norm of all that an array holds for each pair, without overflow."""
    rows = array.reshape(len(array), -1)
    largest = np.abs(rows).max(axis=1)
    scaled = rows / np.where(largest > 0, largest, 1.0)[:, None]
    return largest * np.sqrt(np.einsum("ni,ni->n", scaled, scaled))
