"""Why a set of samples gives no Gaussian, and what to do about it."""

from typing import Any

import numpy as np

from ..._geometry.factor import factor
from ..._geometry.layout import Array, join
from .sets import Sets

_REMEDY = "Set standardize=True, with a ridge such as 0.01 or shrinkage='ledoit_wolf'"
# A direction has no spread of its own if rounding the samples gave this share of its variance.
_ROUNDING_SHARE = 0.02
# Arithmetic that made variables collinear adds roundings of its own, so there less suffices.
_COLLINEAR_CONDITION, _COLLINEAR_SHARE = 1e4, 2e-4


def named(variable: int, columns: list[Any] | None) -> str:
    """Return what to call a variable in a message."""
    return f"variable {variable}" if columns is None else f"column {columns[variable]!r}"


def check_values(sets: Sets, index: Array, samples: Array, regularised: bool) -> None:
    """Raise for values that cannot be used."""
    if np.isfinite(samples).all():
        return
    missing = np.isnan(samples)
    faults = [
        (np.isinf(samples).any(axis=1), "an infinite value", "Remove that sample"),
        (missing.all(axis=1), "only missing values", "Drop that set or that variable"),
        (
            missing.any(axis=1) & (not regularised),
            "missing values (NaN)",
            f"{_REMEDY}, or drop them",
        ),
    ]
    for found, fault, remedy in faults:
        for row, variable in np.argwhere(found)[:1]:
            where = f"Set {index[row]} of X has {fault} in {named(variable, sets.columns)}"
            raise ValueError(f"{where}. {remedy}. {sets.window_advice(index[row])}".rstrip())


def check_length(sets: Sets, index: Array, samples: Array) -> None:
    """Raise for sets that are too short to have a covariance without regularisation."""
    _, k, d = samples.shape
    if k <= d:
        remedy = sets.window_advice(index[0]) or f"{_REMEDY}."
        remedy = f"{sets.layout_advice} Otherwise: {remedy}" if sets.all_wide else remedy
        raise _singular(
            index[0], f"it has {k} samples, and {d} variables need at least {d + 1}", remedy
        )


def check_spread(sets: Sets, index: Array, samples: Array, cov: Array, regularised: bool) -> None:
    """Raise for a covariance that is singular or, if not regularised, made by rounding alone."""
    factored = factor(join(np.zeros(cov.shape[:2]), cov))
    singular, noise = np.isnan(factored.condition), np.zeros(cov.shape[:2])
    if not regularised:
        largest = np.abs(samples if samples.dtype.kind == "f" else samples.astype(float)).max(
            axis=1
        )
        noise = np.spacing(largest).astype(float) ** 2 / 12
        with np.errstate(all="ignore"):
            share = (factored.inverse_root**2 * noise[:, None]).sum(axis=2).max(axis=1)
        collinear = factored.condition > _COLLINEAR_CONDITION
        singular |= share > np.where(collinear, _COLLINEAR_SHARE, _ROUNDING_SHARE)
    for row in np.flatnonzero(singular)[:1]:
        variances, cause = np.diagonal(cov[row]), "its variables are collinear"
        constant = np.flatnonzero(_ROUNDING_SHARE * variances <= noise[row])
        for variable in filter(sets.is_key, constant):
            raise _singular(index[row], *key_fault(sets, variable))
        for variable in constant[:1]:
            cause = f"{named(variable, sets.columns)} is constant"
            cause += f", to within the rounding of {samples.dtype}" if variances[variable] else ""
        raise _singular(index[row], cause, sets.window_advice(index[row]) or f"{_REMEDY}.")


def key_fault(sets: Sets, variable: int) -> tuple[str, str]:
    """Return the fault and the remedy for a variable that seems to name the sets."""
    fault = f"{named(variable, sets.columns)} is constant in every set, as a key would be"
    return fault, "Drop it from the sets, as polars does with partition_by(..., include_key=False)."


def _singular(k: int, cause: str, remedy: str) -> ValueError:
    return ValueError(f"Set {k} of X has a singular covariance: {cause}. {remedy}")
