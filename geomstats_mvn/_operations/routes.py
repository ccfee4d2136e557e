"""Routes: geodesics made ready to transport vectors along.

Transport works in the parallel frame P(t), which starts as the geodesic's own frame. A route
holds that frame at the end, which has a closed form, and the small velocities to follow in it.
See "Transport" in docs/mathematics.md.
"""

from typing import NamedTuple

import numpy as np

from .._batch.blocks import Block
from .._geometry.exponential import MAX_PARALLEL_RATE, advance
from .._geometry.factor import FLOAT64_TOLERANCE, Factored
from .._geometry.frame import Target
from .._geometry.layout import Array, split
from .._geometry.linalg import left_divide, nearest_rotation
from .._kernels.interface import Kernels
from .._solvers.solver import Solver
from .geodesics import Geodesics, Rows, geodesics_along
from .spans import Spans, orthogonality_error, solve_spans

# A variance within exp(±600) can change by exp(100) and stay a normal float64, whose range is
# exp(±708). Derived: the shortcut in `unrepresentable_ends` allows a change of only exp(16).
_SAFE_LOG_VARIANCE = 600.0


class Route(NamedTuple):
    """A group of geodesics with one k. Vectors follow each leg for unit time.

    Most geodesics are one leg. That of a far pair (see spans.py) is two, which meet halfway.
    """

    rows: Rows  # In the block.
    geodesics: Geodesics
    end_frame: Array  # [n, d, d], the parallel frame at the end, in the caller's variables
    first_leg: Array  # [n, k + k²], a velocity in the parallel frame
    far: Array  # [n_far], the rows in this group that have a second leg
    second_leg: Array  # [n_far, k + k²]


def routes_along(base: Factored, velocity: Array, kernels: Kernels) -> tuple[list[Route], float]:
    """Return the routes of velocities in Cholesky frames, and the largest of all their rates.

    No variance grows or shrinks by more than the exponential of that rate.
    """
    routes, max_rates = [], []
    for rows, geodesics in geodesics_along(base.point, base.root, velocity, kernels):
        times = np.ones(geodesics.size)
        arrival = advance(geodesics.velocity, times, kernels.flow, MAX_PARALLEL_RATE)
        relative_root = np.exp(-geodesics.small_log_std)[:, :, None] * arrival.root
        routes.append(_one_leg(rows, geodesics, relative_root @ arrival.turn))
        rate_outside_basis = 2 * np.abs(geodesics.log_std).max()
        max_rates += [arrival.rates.max(), rate_outside_basis]
    return routes, np.max(max_rates)


def routes_between(
    solver: Solver, base: Factored, frame: Array, target: Target, block: Block
) -> list[Route]:
    """Solve a block of targets, which lie in frames at `base`, and return the routes to them."""
    routes = []
    for spans in solve_spans(solver, base.point, frame, target, block, MAX_PARALLEL_RATE):
        small_end_frame = spans.arrival.root @ spans.arrival.turn
        if spans.far.size == 0:
            routes.append(_one_leg(spans.rows, spans.outward, small_end_frame))
        else:
            routes.append(_two_legs_where_far(spans, small_end_frame, block))
    return routes


def unrepresentable_ends(
    base: Factored, routes: list[Route], max_rate: float, block: Block
) -> Array:
    """Return where float64 cannot hold the covariance at a route's end, and note that doubt."""
    d = base.root.shape[-1]
    # Most blocks need no look at their ends. With a start's variances scaled to 1, d times
    # `condition` bounds the ratio of its eigenvalues, each of which can change by exp(max_rate).
    max_end_condition = d * base.condition.max() * np.exp(2 * max_rate)
    _, cov = split(base.point)
    in_range = np.abs(np.log(np.einsum("nii->ni", cov))).max() <= _SAFE_LOG_VARIANCE
    if in_range and max_end_condition < FLOAT64_TOLERANCE.condition:
        return np.zeros(block.size, dtype=bool)

    ends = np.zeros((block.size, d + d * d))  # Transport does not need the means.
    for route in routes:
        ends[route.rows, d:] = (route.end_frame @ route.end_frame.mT).reshape(-1, d * d)
    return block.doubts.end_points(ends, block.kernels)


def _one_leg(rows: Rows, geodesics: Geodesics, small_end_frame: Array) -> Route:
    """Return a route with no second legs. `small_end_frame` is R̂⁻¹ P̂(1) of geodesics.py."""
    velocity = geodesics.velocity
    end_frame = geodesics.full_frames(np.ones(geodesics.size), small_end_frame)
    no_rows = np.empty(0, dtype=np.intp)
    return Route(rows, geodesics, end_frame, velocity, far=no_rows, second_leg=velocity[:0])


def _two_legs_where_far(spans: Spans, small_end_frame: Array, block: Block) -> Route:
    """Return the route of spans whose far pairs hand their vectors over at the midpoint.

    That halves the exponent by which errors grow. The far rows of `small_end_frame` are replaced.
    """
    kernels, far, backward = block.kernels, spans.far, spans.far_backward
    halfway = np.full(far.size, 0.5)
    from_start = advance(spans.outward.velocity[far], halfway, kernels.flow, MAX_PARALLEL_RATE)
    from_end = advance(backward, halfway, kernels.flow, MAX_PARALLEL_RATE)

    # Each half gives a square root of the midpoint's covariance, so the two should differ by a
    # rotation. By how much they do not is the estimate of the error.
    end_std = np.exp(spans.small_target.log_std[far])
    root_ratio = left_divide(end_std[:, :, None] * from_end.root, from_start.root)
    errors = np.zeros(block.size)
    errors[spans.far_in_block] = orthogonality_error(root_ratio)
    block.doubts.inaccurate(errors)

    # This turns coordinates in the start's parallel frame into those in the end's. Both frames
    # are parallel, so it is the same at the end as at the midpoint.
    start_to_end = from_end.turn.mT @ nearest_rotation(root_ratio) @ from_start.turn
    small_end_frame[far] = start_to_end

    first_leg = spans.outward.velocity.copy()
    first_leg[far] *= 0.5
    # The second leg needs its velocity at the midpoint. So take the velocity on arrival, halved,
    # back there from the end, and then write it in the start's parallel frame.
    onward = kernels.transport(0.5 * backward, -0.5 * backward[:, None]).vectors[:, 0]
    second_leg = kernels.push(start_to_end.mT, onward)

    end_frame = spans.outward.full_frames(np.ones(spans.outward.size), small_end_frame)
    return Route(spans.rows, spans.outward, end_frame, first_leg, far, second_leg)
