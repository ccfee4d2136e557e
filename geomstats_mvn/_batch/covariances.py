"""Covariances in labelled containers, checked against their means.

Names label the variables, and keys label the Gaussians. A stacked frame is what pandas' groupby,
rolling and ewm return from `cov()`: n matrices one below another, indexed by key and then by name.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._geometry.layout import Array
from .arrays import real_array
from .containers import (
    Labels,
    are_equal,
    check_aligned,
    describe_unlike_labels,
    is_a,
    is_series_of_arrays,
    labels_of,
    warn_of_positions,
)


def read_covariances(mean: Any, cov: Any) -> Array:
    """Return covariances as an array. Raise, or warn, if their labels are not those of `mean`."""
    check_aligned([("mean", labels_of(mean)), *_names_in("cov", cov)])
    matrices = real_array("cov", cov)
    mean_keys = labels_of(mean, -2)
    if not _is_stacked(cov):
        _warn_of_unlike_keys(mean_keys, labels_of(cov, -3))
        return matrices

    d = cov.shape[1]
    row_keys, row_names = _keys_and_names(cov)
    keys = None if row_keys is None else list(row_keys[::d])
    if len(cov) == d:  # This is also one plain matrix, which can serve any means.
        _warn_of_unlike_keys(mean_keys, keys)
        return matrices

    _check_stacked_rows(cov, row_keys, row_names)
    _check_stacked_keys(mean_keys, keys, d)
    matrices = matrices.reshape(-1, d, d)
    _check_none_missing(matrices, keys)
    return matrices


def _names_in(name: str, cov: Any) -> Iterator[tuple[str, Labels | None]]:
    """Yield the labels of both axes of each labelled matrix in a covariance argument."""
    columns = labels_of(cov)
    if columns is None:
        return
    yield f"the columns of {name}", columns
    if isinstance(cov, list | tuple) or is_series_of_arrays(cov):
        for k, item in enumerate(cov):
            yield from _names_in(f"{name}[{k}]", item)
        return
    rows = labels_of(cov, -2)
    if rows and len(rows) == len(columns):
        yield f"the rows of {name}", rows


def _is_stacked(cov: Any) -> bool:
    """Return whether a value is a stacked frame. With group_keys=False, one has no keys."""
    if not is_a(cov, "pandas", "DataFrame") or cov.empty:
        return False
    has_keys = cov.index.nlevels > cov.columns.nlevels
    return bool(has_keys or (len(cov) > cov.shape[1] and set(cov.index) == set(cov.columns)))


def _keys_and_names(cov: Any) -> tuple[Any, Any]:
    """Split the index of a stacked frame in two. The first part is None if there are no keys."""
    levels = list(range(cov.index.nlevels))
    n_key_levels = len(levels) - cov.columns.nlevels
    if n_key_levels == 0:
        return None, cov.index
    return cov.index.droplevel(levels[n_key_levels:]), cov.index.droplevel(levels[:n_key_levels])


def _check_stacked_rows(cov: Any, row_keys: Any, row_names: Any) -> None:
    """Raise unless each run of d rows has one key, and names the columns in their order."""
    n_rows, d = cov.shape
    matrix, place = np.divmod(np.arange(n_rows), d)
    misplaced = np.asarray(row_names, dtype=object) != np.asarray(cov.columns, dtype=object)[place]
    if row_keys is not None:
        codes, _ = row_keys.factorize()  # Numbers, since a missing key does not equal itself.
        misplaced |= codes != codes[matrix * d]
    misplaced[-1] |= n_rows % d != 0
    if misplaced.any():
        row = int(misplaced.argmax())
        raise ValueError(
            f"cov is read as stacked matrices, but its row {row}, {cov.index[row]!r}, is out of "
            f"place. Give each key {d} rows, named {list(cov.columns)} in that order by the last "
            "level of the index, as pandas' cov() returns them. Select variables before cov()."
        )


def _check_stacked_keys(mean_keys: Labels | None, keys: Labels | None, d: int) -> None:
    """Raise if the means and the matrices share keys and yet differ. Warn if they share none."""
    if mean_keys is None or keys is None or are_equal(mean_keys, keys):
        return
    if set(mean_keys).isdisjoint(keys):
        _warn_of_unlike_keys(mean_keys, keys)
        return
    raise ValueError(
        f"{describe_unlike_labels('the matrices of cov', keys, 'the rows of mean', mean_keys)} "
        f"For windows, keep min_periods above {d}, and pass mean.dropna() and cov.dropna(). For "
        f"groups, pick each matrix's mean, as with mean.loc[cov.index.droplevel(-1)[::{d}]]."
    )


def _warn_of_unlike_keys(mean_keys: Labels | None, keys: Labels | None) -> None:
    if mean_keys is not None and keys is not None and not are_equal(mean_keys, keys):
        warn_of_positions("the matrices of cov", keys, "the rows of mean", mean_keys)


def _check_none_missing(matrices: Array, keys: Labels | None) -> None:
    missing = np.isnan(matrices).any(axis=(1, 2))
    if missing.any():
        first = int(missing.argmax())
        key = "" if keys is None else f", under the key {keys[first]!r},"
        raise ValueError(
            f"cov at index {first}{key} holds NaN, as pandas gives for too few samples. Drop such "
            f"groups. For windows, keep min_periods above {matrices.shape[1]}, and pass "
            "mean.dropna() and cov.dropna()."
        )
