"""Spans: geodesics between two points, which can be followed from either end.

An error in the velocity grows exponentially along a geodesic. So each one is followed to its end
as a check. If it arrives, the velocity there comes from conserved quantities. If not, the pair
is called far: it is solved in reverse too, and each half is followed from its own end.
Transport also counts a pair as far if its rate is too high for an accurate parallel frame.
See "Between two points" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from .._batch.blocks import Block
from .._geometry import conserved
from .._geometry.exponential import Arrival, advance
from .._geometry.frame import Target
from .._geometry.layout import Array, dot, frobenius
from .._geometry.linalg import take
from .._kernels.interface import Kernels
from .._lifted.compress import Compressed, small_velocity
from .._lifted.goal import VELOCITY
from .._solvers.solver import Solver
from .geodesics import CompressedGeodesics, Geodesics, Rows, geodesics_to_targets
from .pairs import solve_block

# A pair is far if its geodesic misses the end by more than this Fisher distance. A lower limit
# solves more pairs twice. A choice: a fifth of the 1e-8 that the tests allow in transport.
_MAX_MISS = 2e-9
_NO_ROWS = np.empty(0, dtype=np.intp)


class Spans(NamedTuple):
    """A group of a block's geodesics, all with one k."""

    rows: Rows  # In the block.
    outward: Geodesics  # From the starts.
    small_target: Target
    arrival: Arrival  # Of the small geodesics. Its root is in the frame diag(σ) of the target.
    far: Array  # [n_far], the far pairs' rows in this group
    far_in_block: Array  # [n_far], their rows in the block
    far_backward: Array  # [n_far, k + k²], their small velocities from the end

    def inward(self, ends: Array) -> Geodesics:
        """Return the same geodesics as they leave their flat end points."""
        backward = -conserved.end_velocity(self.small_target, self.outward.velocity)
        backward[self.far] = self.far_backward
        return self.outward.from_ends(ends, backward)

    def handover_times(self) -> Array:
        """Return the times after which each geodesic is better followed from its end.

        For a far pair that is halfway. Any other has only its conserved velocity at the end,
        whose error grows as exp(rate × time) on the way back. So it goes back for 1 / rate,
        and at most halfway.
        """
        times = 1 - 1 / np.maximum(self.arrival.rates.max(axis=-1), 2.0)
        times[self.far] = 0.5
        return times


def solve_spans(
    solver: Solver,
    base: Array,
    frame: Array,
    target: Target,
    block: Block,
    max_rate: float = np.inf,
) -> list[Spans]:
    """Solve a block of targets, which lie in frames at the flat points `base`.

    A pair also counts as far if its geodesic has a rate above `max_rate`.
    """
    velocity = solve_block(solver, target, block, VELOCITY).velocity
    groups = []
    is_far = np.zeros(len(velocity), dtype=bool)
    for rows, outward, small in geodesics_to_targets(base, frame, target, velocity, block.kernels):
        spans = _one_sided(rows, outward, small, block.kernels)
        is_far[rows] = ~_arrives(spans) | (spans.arrival.rates.max(axis=-1) > max_rate)
        groups.append(spans)
    if not is_far.any():
        return groups

    reverse_target = conserved.reverse_where(target, is_far)
    reverse_velocity = solve_block(solver, reverse_target, block, VELOCITY).velocity
    return [_with_far_pairs(spans, is_far, reverse_target, reverse_velocity) for spans in groups]


def orthogonality_error(matrix: Array) -> Array:
    """Return the Frobenius norms of M Mᵀ - I."""
    gap = matrix @ np.ascontiguousarray(matrix.mT) - np.eye(matrix.shape[-1])
    return np.sqrt(frobenius(gap, gap))


def _one_sided(rows: Rows, outward: Geodesics, small_target: Target, kernels: Kernels) -> Spans:
    """Follow geodesics to their ends, and return them as spans with no far pair."""
    arrival = advance(outward.velocity, np.ones(outward.size), kernels.flow)
    relative_root = np.exp(-small_target.log_std)[:, :, None] * arrival.root
    return Spans(
        rows,
        outward,
        small_target,
        arrival._replace(root=relative_root),
        far=_NO_ROWS,
        far_in_block=_NO_ROWS,
        far_backward=outward.velocity[:0],
    )


def _arrives(spans: Spans) -> Array:
    """Return which small geodesics end close to their targets. One that gave NaN does not."""
    target, arrival = spans.small_target, spans.arrival
    mean_miss = (arrival.mean - target.mean) * np.exp(-target.log_std)
    cov_miss = orthogonality_error(arrival.root)
    return dot(mean_miss, mean_miss) + 0.5 * cov_miss**2 <= _MAX_MISS**2


def _with_far_pairs(
    spans: Spans, is_far: Array, reverse_target: Target, reverse_velocity: Array
) -> Spans:
    """Give a group its far pairs. The other arguments have a row for each pair of the block."""
    far = np.flatnonzero(is_far[spans.rows])
    far_in_block = np.arange(len(is_far))[spans.rows][far]
    backward = reverse_velocity[far_in_block]
    outward = spans.outward
    if isinstance(outward, CompressedGeodesics):
        # Compressing the reverse pair would give the same basis, with -l̂ in place of l̂.
        # Its small mean is not known here, and `small_velocity` does not read it.
        unread_mean = np.zeros_like(outward.small_log_std[far])
        small = Compressed(unread_mean, -outward.small_log_std[far], outward.basis[far])
        backward = small_velocity(take(reverse_target, far_in_block), small, backward)
    return spans._replace(far=far, far_in_block=far_in_block, far_backward=backward)
