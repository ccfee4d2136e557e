"""The checks of the parameters' values, and the warnings that only the loss has."""

import numpy as np

from ..._errors import at_index, unravel, warn
from ..._geometry.layout import Array
from .._arguments import DIAGONAL, TRIANGULAR

_POSITIVE = "finite and positive, as with softplus plus a small floor"
_FLOAT16_MAX = float(np.finfo(np.float16).max)


def check_gaussians(name: str, mean: Array, scale: Array, form: str) -> None:
    """Raise for the first value that no Gaussian has, and name the caller's parameter."""
    _check_finite(f"{name}.loc", mean)
    if form == DIAGONAL:
        _check_scales(f"{name}.scale", scale)
    elif form == TRIANGULAR:
        _check_finite(f"{name}.scale_tril", scale)
        diagonal = np.diagonal(scale, axis1=-2, axis2=-1)
        if not diagonal.all():
            where = f"The diagonal of {name}.scale_tril"
            raise _bad_value(where, diagonal, diagonal != 0, "away from zero")
    else:
        _check_finite(f"{name}.cov_factor", scale[..., 1:])
        _check_scales(f"{name}.cov_diag", scale[..., 0] * np.abs(scale[..., 0]))


def _check_finite(name: str, values: Array) -> None:
    valid = np.isfinite(values)
    if not valid.all():
        raise _bad_value(name, values, valid, "finite")


def _check_scales(name: str, values: Array) -> None:
    valid = (values > 0) & (values < np.inf)
    if not valid.all():
        raise _bad_value(name, values, valid, _POSITIVE)


def _bad_value(name: str, values: Array, valid: Array, remedy: str) -> ValueError:
    index = unravel(int(valid.argmin()), values.shape)
    return ValueError(f"{name}{at_index(index)} is {values[index]:g}. Keep it {remedy}.")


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
