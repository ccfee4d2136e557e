"""Masks, labels, coarse numbers and other libraries' arrays."""

import datetime
import warnings

import autograd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import flat, metric_of

from examples.generators import origin, random_gaussians
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import Gaussians

SPACE = MultivariateNormals(2)
MASKED = np.ma.masked_equal([1, -9999.0], -9999)
MEAN = pd.Series([1.0, 2.0], ["a", "b"])
COV = pd.DataFrame([[3.0, 1.0], [1.0, 4.0]], ["a", "b"], ["a", "b"])


@pytest.mark.parametrize(
    "mean",
    [
        [MASKED],
        ([MASKED],),
        list(MASKED),
        [MASKED.astype(int)],
        [1, pd.NA],
        pd.Series([1, None], dtype="Int64"),
        pd.array([True, None]),
        pl.Series([1, None]),
        pa.array([1, None]),
    ],
)
def test_a_missing_value_stays_missing_at_any_depth(mean):
    with pytest.raises(ValueError, match="entry 1 is NaN"):
        SPACE.point(mean, np.eye(2))


@pytest.mark.parametrize("convert", [pd.Index, sparse.coo_array, pa.array])
def test_other_libraries_vectors_are_read(convert):
    assert_array_equal(SPACE.point(convert(MEAN.to_numpy()), COV), flat(MEAN, COV))


def test_masked_rows_in_a_set_are_missing_values(rng):
    samples = rng.normal(size=(9, 2))
    model = Gaussians(ridge=0.1)
    assert_array_equal(*(model.fit_transform([[*samples, last]]) for last in (MASKED, [1, np.nan])))


def test_a_column_of_dates_never_passes_for_numbers():
    with pytest.raises(ValueError, match="Column 'b' in mean has the type datetime64"):
        SPACE.point(pl.DataFrame({"a": [1.0], "b": [datetime.date(2020, 1, 1)]}), np.eye(2))


def test_repeated_and_unknown_columns_are_read_as_they_stand():
    assert_array_equal(
        SPACE.point(pd.DataFrame([[1, 2]], columns=["a", "a"]), np.eye(2))[0, :2], [1, 2]
    )

    class Spreadsheet(dict):
        columns = ("a", "b")

    with pytest.warns(UserWarning, match="Spreadsheet is not among the known containers"):
        assert_array_equal(SPACE.point(Spreadsheet(b=[2], a=[1]), COV), [flat(MEAN, COV)])


def test_labels_in_one_order_or_unrelated_ones_are_accepted():
    expected = flat(MEAN, COV)
    for mean, cov in [(MEAN, COV), (MEAN.to_numpy(), COV), (MEAN, COV.reset_index(drop=True))]:
        assert_array_equal(SPACE.point(mean, cov), expected)
    assert_array_equal(SPACE.point(pd.DataFrame([MEAN] * 3), [COV] * 3), [expected] * 3)


@pytest.mark.parametrize(
    ("mean", "cov"),
    [
        (MEAN[::-1], COV),
        (MEAN, COV[["b", "a"]]),
        ([0, 0], COV[::-1]),
        ([MEAN, MEAN[::-1]], np.eye(2)),
        (pd.DataFrame([MEAN[::-1]]), COV),
        (MEAN, [COV, COV.iloc[::-1, ::-1]]),
        (MEAN.rename({"b": "c"}), COV),
        (xr.DataArray(MEAN[::-1]), COV),
        (MEAN, xr.DataArray(COV[::-1])),
        (pl.DataFrame({"b": [1.0], "a": [2.0]}), COV),
        (MEAN, pa.table({"b": [1.0, 0.0], "a": [0.0, 1.0]})),
    ],
)
def test_labels_in_another_order_are_named(mean, cov):
    with pytest.raises(ValueError, match=r"labels of .* are \[.*one order"):
        SPACE.point(mean, cov)


def test_dataframes_of_points_must_have_their_columns_in_one_order(rng):
    dataframe, metric = pd.DataFrame(random_gaussians(rng, 3, 2)), metric_of(2)
    for method in (metric.dist, metric.dist_broadcast, metric.closest_neighbor_index):
        with pytest.raises(ValueError, match="one order"):
            method(dataframe, dataframe[[1, 0, 2, 3, 4, 5]][:2])


@pytest.mark.parametrize("d", [4, 32])
def test_singular_float32_covariances_are_refused_or_flagged(d, either_twin, rng):
    signals = rng.normal(size=(100, d, 500)).astype(np.float32)
    sound, space, outcomes = signals @ signals.mT / 500, MultivariateNormals(d), set()
    signals -= signals.mean(axis=1, keepdims=True)
    for cov in signals @ signals.mT / 500:
        for call, arguments in (
            (space.point, (np.zeros(d), cov)),
            (space.metric.dist, (origin(d), flat(np.zeros(d), cov).astype(np.float32))),
        ):
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                with pytest.raises((ValueError, RuntimeWarning), match="singular") as caught:
                    call(*arguments)
            outcomes.add(caught.type)
    assert RuntimeWarning in outcomes or d > 4
    assert space.belongs(space.point(np.zeros(d), sound)).all()


def test_a_gradient_of_autograd_is_not_lost_under_the_numpy_backend():
    with pytest.raises(NotImplementedError, match="GEOMSTATS_BACKEND=autograd"):
        autograd.grad(lambda x: metric_of(2).dist(origin(2), x))(flat(MEAN, COV))


def test_tensors_under_the_numpy_backend():
    torch = pytest.importorskip("torch")
    metric, end = metric_of(2), torch.tensor([1.0, 2, 3, 1, 1, 4], requires_grad=True)
    expected = metric.dist(origin(2), flat(MEAN, COV))
    with torch.no_grad():
        for tensor in (end, end.bfloat16(), [end.half()]):
            assert_allclose(metric.dist(origin(2), tensor), expected)
        with pytest.warns(RuntimeWarning, match="rounding"):
            SPACE.point([0, 0], torch.tensor([[1, 0.99], [0.99, 1]]).bfloat16())
    for tensor in (end, [end]):
        with pytest.raises(NotImplementedError, match=r"point_b records a gradient.*Detach"):
            metric.dist(origin(2), tensor)
    with pytest.raises(NotImplementedError, match=r"torch\.func"):
        torch.func.vmap(lambda x: metric.dist(origin(2), x))(end.detach()[None])
