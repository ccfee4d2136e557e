"""Why a set of samples gives no Gaussian, or seems to be a mistake, and what to do about it."""

from typing import Any

import numpy as np
import pandas as pd

from ..._batch.containers import warn_of_positions
from ..._batch.lookalikes import are_symmetric
from ..._errors import warn
from ..._geometry.factor import factor
from ..._geometry.layout import Array, join
from .sets import Sets, Stack
from .windows import short_window_advice

_REGULARISE = "Set standardize=True, with a ridge such as 0.01 or shrinkage='ledoit_wolf'"
_DROP_THE_KEY = "Drop it from the sets, as polars does with partition_by(..., include_key=False)."

# The limits below are choices. Lower ones would refuse sound data of coarse resolution, such as
# positions in float32, and higher ones would pass covariances that only rounding keeps regular.
# A direction has no spread of its own if rounding the samples gave this share of its variance.
_ROUNDING_SHARE = 0.02
# Above this condition, variables may have been computed from one another. Such arithmetic adds
# roundings of its own, so a smaller share is enough to refuse them.
_COLLINEAR_CONDITION = 1e4
_COLLINEAR_SHARE = 2e-4


def check_not_empty(sets: Sets) -> None:
    """Raise for a set without samples or without variables."""
    empty = (sets.n_samples == 0) | (sets.n_variables == 0)
    if not empty.any():
        return
    k = int(empty.argmax())
    remedy = "Pass at least one sample of at least one variable."
    if isinstance(sets.keys, pd.Index) and sets.n_variables[k] > 0:
        remedy += (
            " pandas makes no empty groups with observed=True, or with "
            "groupby(dataframe.index.floor('D')) in place of resample('D')."
        )
    raise ValueError(
        f"Set {k} of X has shape ({sets.n_samples[k]}, {sets.n_variables[k]}). "
        f"{short_window_advice(sets, k) or remedy}"
    )


def check_variable_count(sets: Sets, d: int) -> None:
    """Raise unless every set has d variables."""
    wrong = sets.n_variables != d
    if not wrong.any():
        return
    k = int(wrong.argmax())
    message = (
        f"Set {k} of X has {sets.n_variables[k]} variables, not {d}. Give every set the same "
        "variables."
    )
    equally_long = np.ptp(sets.n_samples) == 0
    if equally_long and (len(sets) > 1 or sets.n_samples[0] == d):
        message += f" {_layout_advice(sets)}"
    raise ValueError(message)


def check_values(sets: Sets, stack: Stack, *, allow_missing: bool) -> None:
    """Raise for values that cannot be used."""
    if np.isfinite(stack.samples).all():
        return

    def refuse(faulty: Any, fault: str, remedy: str) -> None:
        if faulty.any():
            row, variable = np.argwhere(faulty)[0]
            k = stack.positions[row]
            raise ValueError(
                f"Set {k} of X has {fault} in {sets.variables.name_of(variable)}. {remedy}. "
                f"{short_window_advice(sets, k)}".rstrip()
            )

    missing = np.isnan(stack.samples)
    refuse(np.isinf(stack.samples).any(axis=1), "an infinite value", "Remove that sample")
    refuse(missing.all(axis=1), "only missing values", "Drop that set or that variable")
    if not allow_missing:
        refuse(missing.any(axis=1), "missing values (NaN)", f"{_REGULARISE}, or drop them")


def check_length(sets: Sets, stack: Stack) -> None:
    """Raise for sets that are too short to have a covariance without regularisation."""
    _, n_samples, d = stack.samples.shape
    if n_samples > d:
        return
    k = stack.positions[0]
    remedy = short_window_advice(sets, k) or f"{_REGULARISE}."
    if look_transposed(sets):
        remedy = f"{_layout_advice(sets)} Otherwise: {remedy}"
    cause = f"it has {n_samples} samples, and {d} variables need at least {d + 1}"
    raise _singular_error(k, cause, remedy)


def check_spread(sets: Sets, stack: Stack, cov: Array, *, regularised: bool) -> None:
    """Raise for a covariance that is singular or, if not regularised, made by rounding alone."""
    n, d, _ = cov.shape
    factored = factor(join(np.zeros((n, d)), cov))
    singular = np.isnan(factored.condition)
    if regularised:
        noise = np.zeros((n, d))
    else:
        noise = _rounding_variances(stack.samples)
        # Each whitened variable has variance 1, of which the noise explains this much at most.
        with np.errstate(all="ignore"):
            share = (factored.inverse_root**2 * noise[:, None]).sum(axis=2).max(axis=1)
        collinear = factored.condition > _COLLINEAR_CONDITION
        singular |= share > np.where(collinear, _COLLINEAR_SHARE, _ROUNDING_SHARE)
    if not singular.any():
        return

    row = singular.argmax()
    k = stack.positions[row]
    variances = np.diagonal(cov[row])
    constant = np.flatnonzero(_ROUNDING_SHARE * variances <= noise[row])
    for variable in constant:
        if _is_key(sets, variable):
            raise _singular_error(k, _key_fault(sets, variable), _DROP_THE_KEY)
    if constant.size == 0:
        cause = "its variables are collinear"
    else:
        cause = f"{sets.variables.name_of(constant[0])} is constant"
        if variances[constant[0]] != 0:
            cause += f", to within the rounding of {stack.samples.dtype}"
    raise _singular_error(k, cause, short_window_advice(sets, k) or f"{_REGULARISE}.")


def _rounding_variances(samples: Array) -> Array:
    """Return the variance [n, d] that storing each variable in its number type can have added."""
    if samples.dtype.kind != "f":
        samples = samples.astype(float)
    spacing = np.spacing(np.abs(samples).max(axis=1)).astype(float)
    return spacing**2 / 12  # That of an error spread evenly over one spacing.


def _singular_error(k: int, cause: str, remedy: str) -> ValueError:
    return ValueError(f"Set {k} of X has a singular covariance: {cause}. {remedy}")


def look_transposed(sets: Sets) -> bool:
    """Return whether every set has more variables than samples."""
    return bool((sets.n_variables > sets.n_samples).all())


def warn_if_transposed(sets: Sets) -> None:
    """Warn of sets that seem to have their channels first, although they are not read so."""
    if look_transposed(sets) and not sets.channels_first:
        warn(
            f"Every set of X has more variables ({sets.n_variables[0]}) than samples. "
            f"{_layout_advice(sets)}",
            UserWarning,
        )


def _layout_advice(sets: Sets) -> str:
    axes = "sample, variable" if sets.channels_first else "channel, time"
    return f"If each set is laid out as ({axes}), set channels_first={not sets.channels_first}."


def warn_of_key_variables(sets: Sets, constant: Array) -> None:
    """Warn of those among some variables without variance that seem to name the sets."""
    if sets.n_samples.max() == 1:
        return
    for variable in constant:
        if _is_key(sets, variable):
            warn(f"In X, {_key_fault(sets, variable)}. {_DROP_THE_KEY}", UserWarning)


def _is_key(sets: Sets, variable: int) -> bool:
    """Return whether a variable is constant within every set, but differs between sets."""
    firsts = []
    for stack in sets.stacks_as_given():
        values = stack.samples[:, :, variable]
        if not (values == values[:, :1]).all():
            return False
        firsts.append(values[:, 0].astype(float))
    return bool(np.ptp(np.concatenate(firsts)) > 0)


def _key_fault(sets: Sets, variable: int) -> str:
    return f"{sets.variables.name_of(variable)} is constant in every set, as a key would be"


def warn_if_covariances(sets: Sets) -> None:
    """Warn if every set is a symmetric matrix."""
    if len(sets) == 0 or (sets.n_samples != sets.n_variables).any() or sets.n_variables.max() < 2:
        return
    if all(are_symmetric(stack.samples) for stack in sets.stacks_as_given()):
        warn(
            "Every set of X is a symmetric matrix, but is read as samples. If these are "
            "covariances, use MultivariateNormals(d).point(numpy.zeros(d), X) instead.",
            UserWarning,
        )


def warn_if_misaligned(sets: Sets, name: str, value: Any) -> None:
    """Warn if an argument has the keys of the sets for its index, but in another order."""
    if sets.keys is None or not isinstance(value, pd.Series | pd.DataFrame):
        return
    labels = _comparable(value.index)
    keys = _comparable(sets.keys)
    if labels != keys and set(labels) == set(keys):
        warn_of_positions(name, labels, "the sets of X", keys)


def _comparable(keys: Any) -> list[Any]:
    """Return keys with None for a missing one, since NaN and pandas' NA do not equal themselves."""
    return [None if pd.isna(key) is True else key for key in keys]
