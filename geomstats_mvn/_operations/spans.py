"""Geodesics between two points, which are followed from both ends where one does not suffice."""

from typing import NamedTuple

import numpy as np

from .._batch.blocks import Block
from .._geometry import conserved
from .._geometry.exponential import Arrival, advance
from .._geometry.frame import Target
from .._geometry.layout import Array, dot, frobenius
from .._geometry.linalg import take
from .._lifted.compress import Compressed, small_velocity
from .._solvers.solver import Solver
from .geodesics import Geodesics, Rows, toward
from .pairs import solve

# A geodesic that misses its end by a longer Fisher distance is solved from that end too.
_ONE_SIDED_MISS = 2e-9


class Spans(NamedTuple):
    """Some of a block's geodesics, all of one size k."""

    rows: Rows
    outward: Geodesics
    target: Target  # The small one.
    arrival: Arrival  # Of the small geodesics, with the root relative to the target's.
    far: Array  # The positions of those solved from both ends, among `rows`.
    backward: Array  # [len(far), k + k²], their small velocities from the end

    def handover(self) -> Array:
        """Return the times from which each geodesic is better followed from its end.

        One that is solved only from the start misses its end a little, and that miss would
        grow on the way back.
        """
        times = 1 - 1 / np.maximum(self.arrival.rates.max(axis=-1), 2.0)
        times[self.far] = 0.5
        return times

    def inward(self, ends: Array) -> Geodesics:
        """Return the same geodesics as they leave their flat end points."""
        _, frame, velocity, rates, small_rates, basis = self.outward
        backward = -conserved.end_velocity(self.target, velocity)
        backward[self.far] = self.backward
        return Geodesics(
            ends, frame * np.exp(rates)[:, None], backward, -rates, -small_rates, basis
        )


def defect(matrix: Array) -> Array:
    """Return how far matrices are from orthogonal."""
    gap = matrix @ np.ascontiguousarray(matrix.mT) - np.eye(matrix.shape[-1])
    return np.sqrt(frobenius(gap, gap))


def between(
    solver: Solver,
    base: Array,
    frame: Array,
    target: Target,
    block: Block,
    max_rate: float = np.inf,
) -> list[Spans]:
    """Solve a block of targets, which lie in frames at the flat points `base`.

    Geodesics that miss their ends, or that are faster than `max_rate`, are solved from both.
    """
    kernels, groups, far = block.kernels, [], np.zeros(len(target.mean), dtype=bool)
    velocity = solve(solver, target, block).velocity
    for rows, outward, small in toward(base, frame, target, velocity, kernels):
        mean, root, turn, rates = advance(outward.velocity, np.ones(len(small.mean)), kernels.flow)
        shrink = np.exp(-small.log_std)
        miss, root = (mean - small.mean) * shrink, shrink[:, :, None] * root
        far[rows] = ~(dot(miss, miss) + 0.5 * defect(root) ** 2 <= _ONE_SIDED_MISS**2)
        far[rows] |= rates.max(axis=-1) > max_rate
        arrival, some = Arrival(mean, root, turn, rates), np.flatnonzero(far[rows])
        groups.append(Spans(rows, outward, small.target, arrival, some, outward.velocity[some]))
    if far.any():
        back = conserved.reverse(target, far)
        velocity = solve(solver, back, block).velocity
        for rows, outward, _, _, some, backward in groups:
            chosen = np.arange(len(far))[rows][some]
            if outward.compressed:
                # The reverse pair has the same masses, at minus the rates: so the same basis.
                small = Compressed(back.mean, -outward.small_rates[some], outward.basis[some])
                backward[:] = small_velocity(take(back, chosen), small, velocity[chosen])
            else:
                backward[:] = velocity[chosen]
    return groups
