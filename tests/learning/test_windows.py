"""Short windows get a warning where pandas gives NaN, and advice that works."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import flat

from geomstats_mvn.learning import Gaussians

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.random.default_rng(0).normal(size=(43, 2))
FRAME = pd.DataFrame(ROWS, columns=["y", "x"], index=pd.date_range("2020", periods=43))
IDS = np.repeat([0, 1, 2], [3, 20, 20])  # The first group never fills a window.
GROUPS = FRAME.assign(id=IDS).groupby("id")
GAPPED = FRAME.assign(x=FRAME["x"].mask(np.arange(43) == 20))


def fitted(sets):
    return [flat(each.mean(axis=0), np.atleast_2d(np.cov(each.T, bias=True))) for each in sets]


def advised_sets(X):
    with pytest.raises(ValueError, match="windows are short") as caught:
        Gaussians().fit_transform(X)
    return eval(re.search(r"as with (.*)\.$", str(caught.value)).group(1), {"X": X})


@pytest.mark.parametrize(
    "windows",
    [
        FRAME.rolling(8, min_periods=8),
        FRAME.rolling(8),
        FRAME.rolling(8, min_periods=3),
        FRAME.rolling(8, center=True),
        FRAME.rolling(8, step=3),
        FRAME.rolling(8, win_type="boxcar"),
        FRAME.rolling("8D", min_periods=5),
        FRAME.rolling(pd.api.indexers.FixedForwardWindowIndexer(window_size=8)),
        FRAME.expanding(6),
        FRAME["x"].rolling(8),
        GROUPS.rolling(8),
        GAPPED.rolling(8),
    ],
)
def test_windows_for_which_pandas_gives_nan_are_counted_in_a_warning(windows):
    short = np.flatnonzero(pd.DataFrame(windows.mean()).isna().any(axis=1))
    with pytest.warns(UserWarning, match=rf"Window {short[0]} of X .* \({short.size} such in all"):
        points = Gaussians(ridge=0.01).fit_transform(windows)
    assert len(points) == len(windows.mean())


def test_short_windows_warn_without_a_ridge_too():
    with pytest.warns(UserWarning, match="Window 0 of X is short: it has 5 of the 10"):
        Gaussians().fit_transform(FRAME.rolling(10, center=True))


@pytest.mark.parametrize(
    "windows", [FRAME.rolling(8, min_periods=1), FRAME.rolling("8D"), FRAME.expanding()]
)
def test_windows_that_pandas_uses_get_no_warning(windows):
    assert_allclose(Gaussians(ridge=0.01).fit_transform(windows)[:, :2], windows.mean())


@pytest.mark.parametrize(
    ("X", "expected"),
    [
        (FRAME.rolling(8), [ROWS[k - 8 : k] for k in range(8, 44)]),
        (list(FRAME.rolling(8)), [ROWS[k - 8 : k] for k in range(8, 44)]),
        (FRAME.rolling("8D"), [ROWS[k - 8 : k] for k in range(8, 44)]),
        (FRAME["x"].rolling(8), [ROWS[k - 8 : k, 1:] for k in range(8, 44)]),
        (FRAME.expanding(), [ROWS[:k] for k in range(3, 44)]),
        (list(GROUPS.rolling(8)), [ROWS[k - 8 : k] for k in np.r_[11:24, 31:44]]),
        (GROUPS.rolling(8), [ROWS[k - 8 : k] for k in np.r_[11:24, 31:44]]),
        (
            GROUPS.expanding(),
            [ROWS[a:k] for a, b in [(0, 3), (3, 23), (23, 43)] for k in range(a + 3, b + 1)],
        ),
    ],
)
def test_the_advice_for_short_windows_leaves_the_full_ones(X, expected):
    assert_allclose(Gaussians().fit_transform(advised_sets(X)), fitted(expected))


def test_the_advice_for_the_windows_of_polars():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"t": np.arange(40), "id": IDS[3:], "y": ROWS[3:, 0], "x": ROWS[3:, 1]})
    points = Gaussians().fit_transform(advised_sets(frame.rolling("t", period="8i", group_by="id")))
    expected = np.array(fitted([ROWS[k - 8 : k] for k in np.r_[11:24, 31:44]]))
    assert_allclose(np.sort(points, axis=0), np.sort(expected, axis=0))


@pytest.mark.parametrize("X", [FRAME.rolling(2), np.split(ROWS, [1, 4, 20])])
def test_short_sets_that_are_not_just_first_windows_are_to_be_regularised(X):
    with pytest.raises(ValueError, match="with a ridge"):
        Gaussians().fit_transform(X)
