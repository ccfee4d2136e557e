"""Dividing by triangular roots: by a product with the inverse, where that is accurate.

A product is faster than substitution. Also PyTorch, which does the substituting, starts threads
of its own in each of ours.
"""

import numpy as np
import torch

from .._geometry.layout import Array, apply

# A product with the inverse errs by about EPS times this, where substitution can be exact.
_MAX_CONDITION = 1e6


def inverses(root: Array, diagonal: bool) -> Array:
    """Invert deviations [..., d] or lower triangles [..., d, d], with NaN if ill-conditioned."""
    with np.errstate(all="ignore"):
        if diagonal:
            return 1 / root
        # X root = I, and not root X = I, or the error would grow as the condition's square.
        inverse = _substitute(root.mT, np.eye(root.shape[-1]), upper=True).mT
        condition = apply(np.abs(inverse), np.einsum("...ij->...i", np.abs(root))).max(axis=-1)
    inverse[~(condition < _MAX_CONDITION)] = np.nan
    return inverse


def left_divide(triangle: Array, inverse: Array, right: Array, upper: bool) -> Array:
    """Return triangle⁻¹ @ right for a batch, given what `inverses` made of the triangles."""
    lost = np.isnan(inverse[:, 0, 0])
    if lost.all():
        return _substitute(triangle, right, upper)
    solution = inverse @ right
    if lost.any():
        solution[lost] = _substitute(triangle[lost], right[lost], upper)
    return solution


def _substitute(triangle: Array, right: Array, upper: bool) -> Array:
    """NumPy has no triangular solve for batches."""
    tensors = map(torch.from_numpy, (triangle, right))
    return torch.linalg.solve_triangular(*tensors, upper=upper).numpy()
