"""Dividing by triangular roots: by a product with the inverse, where that is accurate.

A product is faster than substitution. Also PyTorch, which does the substituting, starts threads
of its own in each of ours.
"""

from typing import NamedTuple

import numpy as np
import torch

from ..._geometry.layout import Array, apply

# A product with the inverse errs by about EPS times the condition, where substitution can be
# exact. At this condition, that error is about the solver's tolerance of 1e-10.
_MAX_CONDITION = 1e6


def inverses(roots: Array) -> Array:
    """Invert lower triangles [..., m, m], with NaN for those that are ill-conditioned."""
    with np.errstate(all="ignore"):
        if roots.shape[-1] == 1:
            return 1 / roots
        # X root = I, and not root X = I, or the error would grow as the condition's square.
        inverse = _substitute(roots.mT, np.eye(roots.shape[-1]), upper=True).mT
        # Skeel's condition number, which does not depend on the variables' units.
        condition = apply(np.abs(inverse), np.einsum("...ij->...i", np.abs(roots))).max(axis=-1)
    inverse[~(condition < _MAX_CONDITION)] = np.nan
    return inverse


class Triangles(NamedTuple):
    """Lower triangles L [n, d, d], and their inverses, which hold NaN if ill-conditioned."""

    roots: Array
    inverses: Array

    def divide(self, right: Array) -> Array:
        """Return L⁻¹ right."""
        return _divide(self.roots, self.inverses, right, upper=False)

    def divide_transposed(self, right: Array) -> Array:
        """Return L⁻ᵀ right."""
        return _divide(self.roots.mT, self.inverses.mT, right, upper=True)


def _divide(triangles: Array, inverted: Array, right: Array, upper: bool) -> Array:
    ill_conditioned = np.isnan(np.einsum("nii->n", inverted))
    if ill_conditioned.all():
        return _substitute(triangles, right, upper=upper)
    solution = inverted @ right
    if ill_conditioned.any():
        rows = ill_conditioned
        solution[rows] = _substitute(triangles[rows], right[rows], upper=upper)
    return solution


def _substitute(triangles: Array, right: Array, upper: bool) -> Array:
    """NumPy has no triangular solve for batches."""
    solution = torch.linalg.solve_triangular(
        torch.from_numpy(triangles), torch.from_numpy(right), upper=upper
    )
    return solution.numpy()
