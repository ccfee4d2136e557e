"""Covariances as people hold them: stacked frames, series of matrices, and triangles."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import flat

from geomstats_mvn import MultivariateNormals

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPACE, NAMES = MultivariateNormals(2), ["y", "x"]
C = np.array([[4.0, 1.0], [1.0, 3.0]])
ROWS = np.random.default_rng(0).normal(size=(30, 2)) * [1, 100]
IDS = np.tile([2, 0, 1], 10)
FRAME = pd.DataFrame(ROWS, columns=NAMES, index=pd.date_range("2020", periods=30)).assign(id=IDS)
GROUPS = FRAME.groupby("id")[NAMES]


def fitted(sets):
    return np.array([flat(each.mean(axis=0), np.cov(each.T)) for each in sets])


BY_ID = fitted(ROWS[k == IDS] for k in range(3))


def advice(message, pattern, **names):
    """Run the code that a message advises."""
    return eval(re.search(pattern, str(message)).group(1), {"np": np, **names})


@pytest.mark.parametrize(
    ("groups", "order"),
    [
        (GROUPS, [0, 1, 2]),
        (FRAME.groupby("id", sort=False)[NAMES], [2, 0, 1]),
        (FRAME.groupby("id", group_keys=False)[NAMES], [0, 1, 2]),
        (FRAME.groupby(["id", 1 * (IDS > 0)])[NAMES], [0, 1, 2]),
        (FRAME.groupby(np.where(IDS == 0, np.nan, IDS), dropna=False)[NAMES], [1, 2, 0]),
        (FRAME.groupby([np.where(IDS == 0, np.nan, IDS), "id"], dropna=False)[NAMES], [1, 2, 0]),
        (FRAME.astype({"id": "category"}).groupby("id", observed=True)[NAMES], [0, 1, 2]),
        (FRAME[IDS == 1].groupby("id")[NAMES], [1]),
    ],
)
def test_the_moments_of_a_groupby(groups, order):
    assert_allclose(SPACE.point(groups.mean(), groups.cov()), BY_ID[order], strict=True)


def test_one_variable_and_means_without_keys():
    groups = FRAME.groupby("id")[["x"]]
    assert_allclose(MultivariateNormals(1).point(groups.mean(), groups.cov()), BY_ID[:, [1, 5]])
    assert_allclose(SPACE.point(BY_ID[:, :2], GROUPS.cov()), BY_ID)
    assert_allclose(SPACE.point(FRAME[NAMES].mean(), GROUPS.cov())[:, 2:], BY_ID[:, 2:])


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("kind", ["rolling", "expanding", "ewm"])
def test_the_moments_of_windows(kind, grouped):
    options = {"rolling": {"window": 5}, "expanding": {}, "ewm": {"alpha": 0.3}}[kind]
    windows = getattr(GROUPS if grouped else FRAME[NAMES], kind)(min_periods=5, **options)
    expected = []
    for rows in [ROWS[k == IDS] for k in range(3)] if grouped else [ROWS]:
        for stop in range(5, len(rows) + 1):
            window = rows[stop - 5 if kind == "rolling" else 0 : stop]
            weights = (0.7 if kind == "ewm" else 1.0) ** np.arange(len(window))[::-1]
            cov = np.cov(window.T, aweights=weights)
            expected.append(flat(np.average(window, 0, weights), cov))
    with pytest.raises(ValueError, match=r"cov at index 0, under the key .* NaN.*cov\.dropna"):
        SPACE.point(windows.mean(), windows.cov())
    assert_allclose(SPACE.point(windows.mean().dropna(), windows.cov().dropna()), expected)


def test_a_mean_is_never_paired_with_the_matrix_of_another_key():
    mean, cov = GROUPS.mean(), GROUPS.cov()
    for means, matrices, kept in [
        (mean.iloc[::-1], cov, [0, 1, 2]),
        (mean, cov.iloc[2:], [1, 2]),
        (mean.iloc[:2], cov.iloc[2:], None),
        (mean.iloc[:1], cov, None),
    ]:
        with pytest.raises(ValueError, match=r"matrices of cov are .* rows of mean") as caught:
            SPACE.point(means, matrices)
        if kept:
            mended = advice(caught.value, r"as with (.*)\.$", mean=means, cov=matrices)
            assert_allclose(SPACE.point(mended, matrices), BY_ID[kept])
    for means, matrices in [(mean.set_axis(list("abc")), cov), (mean.iloc[1:2], cov.iloc[:2])]:
        with pytest.warns(UserWarning, match="matched by position"):
            SPACE.point(means, matrices)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda cov: cov.sort_index(),
        lambda cov: cov.swaplevel(),
        lambda cov: cov.iloc[:-1],
        lambda cov: cov.iloc[1:-1],
        lambda cov: cov.iloc[[0, 3, 2, 1, 4, 5]],
        lambda cov: cov.rename(index={"x": "z"}),
    ],
)
def test_stacked_rows_that_are_out_of_place(spoil):
    with pytest.raises(ValueError, match=r"its row \d, .* is out of place"):
        SPACE.point(GROUPS.mean(), spoil(GROUPS.cov()))


def test_stacked_columns_in_another_order_than_those_of_the_means():
    with pytest.raises(ValueError, match=r"columns of cov .* one order"):
        SPACE.point(GROUPS.mean()[NAMES[::-1]], GROUPS.cov())


def test_the_index_of_a_series_of_matrices_holds_keys():
    means, matrices = BY_ID[:, :2], BY_ID[:, 2:].reshape(3, 2, 2)
    for series in (pd.Series(list(matrices)), pd.Series(matrices.tolist())):
        for mean in (pd.DataFrame(means), GROUPS.mean(), pd.Series(list(means))):
            assert_allclose(SPACE.point(mean, series), BY_ID)
            with pytest.warns(UserWarning, match=r"matrices of cov are \[2, 1, 0\]"):
                SPACE.point(mean, series.iloc[::-1])
    frames = pd.Series({key: group.cov() for key, group in GROUPS})
    assert_allclose(SPACE.point(GROUPS.mean(), frames), BY_ID)
    with pytest.raises(ValueError, match="one order"):
        SPACE.point(GROUPS.mean()[NAMES[::-1]], frames)
    assert not SPACE.metric.dist(pd.Series(list(BY_ID)), pd.DataFrame(BY_ID)).any()


def test_the_keys_of_xarray():
    mean = xr.DataArray(BY_ID[:, :2], {"id": [0, 1, 2]}, ["id", "i"])
    cov = xr.DataArray(BY_ID[:, 2:].reshape(3, 2, 2), {"id": [0, 1, 2]}, ["id", "i", "j"])
    assert_allclose(SPACE.point(mean, cov), BY_ID)
    with pytest.warns(UserWarning, match="matched by position"):
        SPACE.point(mean, cov[::-1])


@pytest.mark.parametrize(
    ("matrix", "side", "kind"),
    [
        (np.linalg.cholesky(C), "lower", "factor"),
        (np.linalg.cholesky(C).T, "upper", "factor"),
        (-np.linalg.cholesky(C).T, "upper", "factor"),
        (np.tril(C), "lower", "covariance"),
        (np.triu(C), "upper", "covariance"),
    ],
)
def test_a_triangle_gets_a_remedy_that_restores_the_covariance(matrix, side, kind, either_twin):
    for call in (
        lambda: SPACE.point([0, 0], [C, matrix]),
        lambda: SPACE.metric.dist(np.c_[np.zeros((2, 2)), [C.ravel(), matrix.ravel()]], BY_ID[0]),
    ):
        with pytest.raises(ValueError, match=f"index 1 .* {side} triangular") as caught:
            call()
        assert "/ 2" not in str(caught.value)
        assert_allclose(advice(caught.value, rf"{kind}, pass (.*?)\.( If|$)", cov=matrix), C)
