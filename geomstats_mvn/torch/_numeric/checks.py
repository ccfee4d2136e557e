"""The checks of the parameters' values, and the warnings that only the loss has."""

import numpy as np

from ..._batch.entries import bad_entry, check_finite, check_scales
from ..._errors import at_index, unravel, warn
from ..._geometry.layout import Array
from .._arguments import DIAGONAL, TRIANGULAR

_FLOAT16_MAX = float(np.finfo(np.float16).max)


def check_gaussians(name: str, mean: Array, scale: Array, form: str) -> None:
    """Raise for the first value that no Gaussian has, and name the caller's parameter."""
    check_finite(f"{name}.loc", mean)
    if form == DIAGONAL:
        check_scales(f"{name}.scale", scale)
    elif form == TRIANGULAR:
        check_finite(f"{name}.scale_tril", scale)
        diagonal = np.diagonal(scale, axis1=-2, axis2=-1)
        if not diagonal.all():
            where = f"The diagonal of {name}.scale_tril"
            raise bad_entry(where, diagonal, diagonal != 0, "away from zero")
    else:
        check_finite(f"{name}.cov_factor", scale[..., 1:])
        check_scales(f"{name}.cov_diag", scale[..., 0] * np.abs(scale[..., 0]))


def warn_if_equal(squared: Array) -> None:
    """Warn of the pairs at which `dist` has no second derivative."""
    if not squared.all():
        index = unravel(int(squared.argmin()), squared.shape)
        warn(
            f"p equals q{at_index(index)}, where dist has no second derivative, and 0 stands in "
            "for it. Use squared_dist, which is smooth there, and not the square of dist."
        )


def warn_if_float16_overflows(result: Array) -> None:
    """Warn of finite values that float16 would turn into inf."""
    if (result > _FLOAT16_MAX).any():
        warn("The result overflows float16. Pass float32 parameters, or use autocast.")
