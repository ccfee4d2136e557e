"""The short windows at the start of a series, or of each of its groups."""

import numpy as np

from ..._errors import warn
from ..._geometry.layout import Array
from .groups import Windows
from .sets import Sets


def warn_of_short_windows(sets: Sets) -> None:
    """Warn of the windows for which pandas itself gives NaN."""
    # A window with no value of some variable has been refused already.
    if sets.windows is None or sets.windows.min_periods <= 1:
        return
    n_values = np.empty(len(sets), dtype=int)  # Of each window's sparsest variable.
    for stack in sets.stacks_as_given():
        n_values[stack.positions] = (~np.isnan(stack.samples)).sum(axis=1).min(axis=1)
    short = np.flatnonzero(n_values < sets.windows.min_periods)
    if short.size:
        warn(
            f"Window {short[0]} of X is short: it has {n_values[short[0]]} of the "
            f"{sets.windows.min_periods} values that min_periods asks for ({short.size} such in "
            "all). Their Gaussians are unreliable, so drop the points where X.mean() has NaN. If "
            "you want them, lower min_periods.",
            UserWarning,
        )


def short_window_advice(sets: Sets, k: int) -> str:
    """Return what to do if the fault of set k may be that it is a short window, or else ""."""
    lengths = sets.n_samples
    steps = np.diff(lengths[:3])
    starts_as_windows = len(sets) > 2 and lengths[0] <= 1 and steps[0] == steps[1] > 0
    if sets.windows is None and not starts_as_windows:
        return ""
    windows = sets.windows or Windows()
    needed = max(windows.min_periods, _full_length(lengths), sets.n_variables[k] + 1)
    short = lengths < needed
    if not short[k] or short.all():
        return ""
    n_short = int(short.sum())
    if short[:n_short].all():
        return f"The first windows are short: drop them, as with list({windows.code})[{n_short}:]."
    return (
        "Some windows are short: drop them, as with "
        f"[w for w in {windows.code} if len(w) >= {needed}]."
    )


def _full_length(lengths: Array) -> int:
    """Return the greatest length if it is also the commonest, as in rolling windows, or else 0."""
    commonest = int(np.bincount(lengths).argmax())
    return commonest if commonest == lengths.max() else 0
