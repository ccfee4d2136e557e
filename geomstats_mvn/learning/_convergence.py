"""Telling the user that a descent ended short of its tolerance, with advice that they can take."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._errors import warn
from ._descent import Ending


def warn_of_shortfall(
    subject: str, ending: Ending, tol: float, max_iter: int, count: int | None = None
) -> None:
    """Warn a user who can set `tol` and `max_iter`. `count` is how many descents fell short."""
    if ending.gradient_norm == np.inf:
        remedy = "The covariances are too near to singular for float64: add a ridge."
    elif ending.n_iter >= max_iter:
        remedy = "Raise max_iter."
    else:
        remedy = "Rounding allows no less: raise tol."
    others = "" if count is None else f" ({count} such in all)"
    warn(
        f"{subject} stopped at a gradient norm of {ending.gradient_norm:.2g}, above tol = "
        f"{tol:g}, after {ending.n_iter} iterations{others}. {remedy}",
        ConvergenceWarning,
    )
