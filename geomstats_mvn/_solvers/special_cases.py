"""The registry of pairs whose logarithm has a closed form."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._geometry.closed_forms import aligned_log, axis_of
from .._geometry.frame import Target
from .._geometry.layout import Array, dot
from .._geometry.linalg import take
from .registry import OriginLog, Registry, call_entry, call_log
from .solver import Request, Solution

# A pair this near to an aligned one is within rounding of it. Any further, and it goes
# to the general solver, so that nearly special pairs lose nothing.
_MISALIGNMENT = 1e-13


class SpecialCase(NamedTuple):
    """A test for targets, and the logarithm of those that pass it."""

    applies: Callable[[Array, Array], Array]
    log: OriginLog


def _is_univariate(mean: Array, log_std: Array) -> Array:
    return np.full(len(mean), mean.shape[-1] == 1)


def _has_equal_means(mean: Array, log_std: Array) -> Array:
    return np.all(mean == 0, axis=-1)


def _has_equal_covariances(mean: Array, log_std: Array) -> Array:
    return np.all(log_std == 0, axis=-1)


def _is_axis_aligned(mean: Array, log_std: Array) -> Array:
    axis, along = axis_of(mean, log_std)
    miss = axis * np.sinh(log_std - along[:, None])
    size = np.minimum(dot(mean, mean) + dot(log_std, log_std), 1.0)
    return dot(miss, miss) <= _MISALIGNMENT**2 * size


# The first three are instances of the fourth, and share its formula.
SPECIAL_CASES = Registry(
    {
        "univariate": SpecialCase(_is_univariate, aligned_log),
        "equal_means": SpecialCase(_has_equal_means, aligned_log),
        "equal_covariances": SpecialCase(_has_equal_covariances, aligned_log),
        "axis_aligned": SpecialCase(_is_axis_aligned, aligned_log),
    }
)


def register_special_case(
    name: str, applies: Callable[[Array, Array], Array], log: OriginLog
) -> Callable[[], None]:
    """Add a closed form, which ``log_method="auto"`` tries before its own.

    Both functions see n pairs in their canonical frame, where the start is N(0, I) and
    the end is N(``mean``, diag(exp(2 ``log_std``))). The variables come in no set order.

    Parameters
    ----------
    name : str
        What `MVNFisherMetric.connect` reports as the method. It replaces an earlier
        entry of yours with that name.
    applies : callable
        ``applies(mean, log_std)`` takes two arrays of shape [n, d], and returns booleans
        of shape [n].
    log : callable
        ``log(mean, log_std)`` takes the pairs that passed, and returns the initial rates
        of the mean, shape [n, d], and of the covariance, shape [n, d, d]. They are
        trusted to be exact. A pair whose rates are not finite goes to the next method.

    Returns
    -------
    remove : callable
        Call it, without arguments, to take the entry out again.
    """
    return SPECIAL_CASES.add(name, SpecialCase(applies, log), applies=applies, log=log)


def solve_special(
    cases: dict[str, SpecialCase],
    target: Target,
    request: Request,
    solution: Solution,
    pending: Array,
) -> Array:
    """Enter the closed forms for the targets in `pending`, and return those that remain."""
    for name, case in cases.items():
        if pending.size == 0:
            break
        matches = np.asarray(call_entry(case.applies, take(target, pending)))
        if matches.shape != pending.shape or matches.dtype != bool:
            raise ValueError(
                f"The test registered as {name!r} returned {matches.dtype} of shape "
                f"{matches.shape}. Return booleans of shape {pending.shape}."
            )
        if matches.any():
            special = take(target, pending[matches])
            part = Solution.from_velocity(special, request, call_log(name, case.log, special), name)
            solution.update(pending[matches], part)
            pending = pending[~matches | np.isinf(solution.values.error[pending])]
    return pending
