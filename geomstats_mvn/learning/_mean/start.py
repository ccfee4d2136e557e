"""Where the descent to a group's mean starts: the Gaussian with the moments of its mixture."""

import numpy as np

from ..._batch.blocks import Block
from ..._geometry.layout import join, outer, split
from ..._geometry.linalg import put_rows
from ..._operations.point_set import PointSet, factored
from .._pose import Centres, Pose, add_with_remainder
from .._sums import BlockSums, add_up, sum_block
from .members import Members


def mixture_moments(points: PointSet, members: Members) -> Pose:
    """Return a start for each group. Where it would be invalid, the heaviest point stands in."""
    heaviest = points[members.heaviest_rows()]
    references, _ = split(heaviest)  # Moments about a nearby mean do not depend on where zero is.

    def sum_moments(block: Block) -> BlockSums:
        groups = members.groups[block.rows]
        mean, cov = split(points.operand.view(members.rows[block.rows]))
        offset = mean - references[groups]
        moments = join(offset, cov + outer(offset, offset))
        return sum_block(groups, members.shares[block.rows], moments)

    blocks = points.run(len(members.rows), lambda problem: members.rows[problem], sum_moments)
    with np.errstate(all="ignore"):
        first, second = split(add_up(blocks, *heaviest.shape))
        mean, remainder = add_with_remainder(references, first)
        start = Pose.at(Centres(join(mean, second - outer(first, first)), remainder))
        # Judge it as the descent will see it: factored, and multiplied out again.
        invalid = np.isnan(factored(start.points()).condition)
    if invalid.any():
        put_rows(start, invalid, Pose.at(Centres.from_points(heaviest[invalid])))
    return start
