"""Telling the user that a descent ended short of its tolerance, with advice that they can take."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._errors import warn
from ._descent import Ending


def warn_of_shortfall(
    subject: str,
    ending: Ending,
    tol: float,
    max_iter: int,
    count: int | None = None,
    remedy: str = "",
) -> None:
    """Warn a user who can set `tol` and `max_iter`. `count` is how many descents fell short."""
    remedy = remedy or _usual_remedy(ending, max_iter)
    others = "" if count is None else f" ({count} such in all)"
    warn(
        f"{subject} stopped at a gradient norm of {ending.gradient_norm:.2g}, above tol = "
        f"{tol:g}, after {ending.n_iter} iterations{others}. {remedy}",
        ConvergenceWarning,
    )


def _usual_remedy(ending: Ending, max_iter: int) -> str:
    if ending.gradient_norm == np.inf:
        return "The covariances are too near to singular for float64: add a ridge."
    if ending.n_iter >= max_iter:
        return "Raise max_iter."
    return "Rounding allows no less: raise tol."
