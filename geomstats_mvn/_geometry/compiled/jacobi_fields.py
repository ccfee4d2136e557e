"""The compiled twin of `_geometry.jacobi_fields`."""

import numpy as np

from ..._simd.elementary import exp
from ..._simd.jit import helper, kernel
from ..._simd.lanes import WIDTH, Lanes, where
from ..._simd.linalg import multiply
from ..._simd.memory import dense, load, new, open_arena, scratch, square, store, table
from ..exponential import Flow
from ..layout import SQRT2, Array

# Below this gap, sinh(gap) / gap comes from its series.
_SMALL_GAP = 0.01


def jacobi_adjoint(geodesic: Flow, covector: Array) -> tuple[Array, Array]:
    """Pull symmetric covectors [n, d + d²], in the ends' frames, back to the origin."""
    n, d = geodesic.rates.shape
    of_velocity, of_base = np.empty((2, n, d + 1, d))
    arrays = map(dense, (covector, geodesic.rates, *geodesic[4:]))
    adjoint_kernel(*arrays, of_velocity, of_base, scratch(d, 7))
    return of_velocity, of_base


@kernel
def adjoint_kernel(
    covectors: Array,
    rates: Array,
    lefts: Array,
    rights: Array,
    end_lefts: Array,
    end_rights: Array,
    of_velocities: Array,
    of_bases: Array,
    space: Array,
) -> None:
    """Fill the results, which are the arrays between the inputs and the scratch space."""
    d, arena = rates.shape[1], open_arena(table(space))
    flat, left, right = new(arena, d + d * d, 1), new(arena, d + 1, d + 1), new(arena, d, d)
    first, second, work = new(arena, d + 1, d), new(arena, d + 1, d), new(arena, d + 1, d)
    half, grow, shrink = new(arena, d, 1), new(arena, d, 1), new(arena, d, 1)
    for row in range(0, len(rates), WIDTH):
        load(flat, table(covectors), row)
        load(half, table(rates), row)
        load(left, table(end_lefts), row)
        load(right, table(end_rights), row)
        for j in range(d):
            half[j] *= 0.5
            grow[j], first[d, j] = exp(half[j]), flat[j] / SQRT2
            shrink[j] = 1.0 / grow[j]
            for i in range(d):
                first[i, j] = -square(flat, d, d)[i, j]
        multiply(work, first, right)
        multiply(first, left.T, work)
        for i in range(d):
            ratio, cosh = _growth(half[i], grow[i], shrink[i])
            first[d, i], second[d, i] = ratio * first[d, i], cosh * first[d, i]
            for j in range(i + 1):
                even, odd = 0.5 * (first[i, j] + first[j, i]), 0.5 * (first[i, j] - first[j, i])
                ratio, cosh = _growth(half[i] - half[j], grow[i] * shrink[j], shrink[i] * grow[j])
                wide, wider = _growth(half[i] + half[j], grow[i] * grow[j], shrink[i] * shrink[j])
                first[i, j], first[j, i] = ratio * even + wide * odd, ratio * even - wide * odd
                second[i, j], second[j, i] = cosh * even + wider * odd, cosh * even - wider * odd
        load(left, table(lefts), row)
        load(right, table(rights), row)
        multiply(work, first, right.T)
        multiply(first, left, work)
        store(first, table(of_velocities), row)
        multiply(work, second, right.T)
        multiply(second, left, work)
        store(second, table(of_bases), row)


@helper
def _growth(gap: Lanes, grow: Lanes, shrink: Lanes) -> tuple[Lanes, Lanes]:
    """Return sinh(gap) / gap and cosh(gap), given exp(±gap)."""
    series = 1.0 + gap * gap * (1 / 6 + gap * gap * (1 / 120))
    return where(abs(gap) < _SMALL_GAP, series, 0.5 * (grow - shrink) / gap), 0.5 * (grow + shrink)
