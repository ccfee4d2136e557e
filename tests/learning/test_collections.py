"""The containers of sets: their names and keys are honoured, and their weights refused."""

import mne
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from support import flat, run_python

from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import FisherNearestCentroid, Gaussians, TangentSpace

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "error::DeprecationWarning", "error::FutureWarning"
)
mne.set_log_level("error")

NAMES, IDS = ["Fz", "Cz", "Pz"], [3, 1, 2, 6, 5, 4]
SETS = np.random.default_rng(0).normal(size=(6, 20, 3))
SETS[::2] *= [1, 5, 25]
POINTS = flat(SETS.mean(axis=1), [np.cov(each.T, bias=True) for each in SETS])
DATAFRAME = pd.DataFrame(SETS.reshape(-1, 3), columns=NAMES).assign(id=np.repeat(IDS, 20))
DATED = DATAFRAME[NAMES].set_axis(pd.date_range("2020", periods=120, name="day"))


def epochs(order=(0, 1, 2), names=NAMES):
    info = mne.create_info([names[k] for k in order], 100.0, "eeg")
    return mne.EpochsArray(SETS.mT[:, order], info)


def labelled(order=(0, 1, 2), names=NAMES):
    coords = {"trial": IDS, "channel": [names[k] for k in order]}
    return xr.DataArray(SETS.mT[:, order], coords, ["trial", "channel", "time"])


CHANNELS_FIRST = {
    "epochs": epochs,
    "single epochs": lambda *given: [epochs(*given)[k] for k in range(6)],
    "recordings": lambda *given: [mne.io.RawArray(x, epochs(*given).info) for x in epochs(*given)],
    "array": labelled,
    "list of arrays": lambda *given: list(labelled(*given)),
}


@pytest.mark.parametrize("fitted", CHANNELS_FIRST)
@pytest.mark.parametrize("given", CHANNELS_FIRST)
def test_channels_are_matched_by_name(fitted, given):
    model, make = (
        Gaussians(channels_first=True).fit(CHANNELS_FIRST[fitted]()),
        CHANNELS_FIRST[given],
    )
    assert list(model.feature_names_in_) == NAMES
    assert_allclose(model.transform(make((2, 0, 1))), POINTS)
    with pytest.warns(UserWarning, match=r"\['a', 'b', 'c'\].*\['Fz', 'Cz', 'Pz'\].*by position"):
        assert_allclose(model.transform(make((0, 1, 2), "abc")), POINTS)
    with pytest.raises(ValueError, match="same variables"):
        model.transform(make((0, 1, 2), ["Cz", "Oz", "Pz"]))


def test_variables_numbered_from_elsewhere_are_matched_by_position():
    model = Gaussians().fit([pd.DataFrame(each) for each in SETS])
    with pytest.warns(UserWarning, match=r"\[1, 2, 3\].*\[0, 1, 2\].*by position"):
        assert_allclose(
            model.transform(labelled(names=[1, 2, 3]).transpose(..., "channel")), POINTS
        )


def test_an_older_pickle_remembers_that_its_names_came_from_no_dataframe():
    state = dict(vars(Gaussians(channels_first=True).fit(labelled())))
    state["_framed"] = state.pop("_names_from_dataframe")
    model = Gaussians()
    model.__setstate__(state | {"_sklearn_version": sklearn.__version__})
    with pytest.warns(UserWarning, match="by position"):
        points = model.transform([pd.DataFrame(each.T, list("abc")) for each in SETS])
    assert_allclose(points, POINTS)


def test_epochs_in_cross_validation_and_in_the_wrong_layout():
    model = make_pipeline(Gaussians(channels_first=True), FisherNearestCentroid())
    assert cross_val_score(model, epochs(), np.arange(6) % 2, cv=3, error_score="raise").min() == 1
    with pytest.raises(ValueError, match="concatenate_epochs"):
        model.fit([epochs(), epochs()], [0, 1])
    with pytest.warns(UserWarning, match="channels_first=True"):
        Gaussians().fit(epochs())


def test_the_channels_of_spectra_are_matched_by_name():
    def spectra(order):
        like, powers = epochs(order), SETS.mT[:, order] ** 2
        like.info["bads"] = ["Cz"]
        return mne.time_frequency.EpochsSpectrumArray(
            powers, like.info, np.arange(20), like.events, like.event_id
        )

    model, turned = Gaussians(channels_first=True).fit(spectra([0, 1, 2])), spectra([2, 0, 1])
    singles = [turned[k] for k in range(6)]
    for given in (turned, singles, [each.average() for each in singles]):
        assert_allclose(model.transform(given)[:, :3], (SETS**2).mean(axis=1))


def long_array():
    coords = {"channel": NAMES, "id": ("row", DATAFRAME["id"])}
    return xr.DataArray(DATAFRAME[NAMES].to_numpy(), coords, ["row", "channel"])


SORTED = sorted(IDS)
# Each collection, and its keys in the order of its sets.
KEYED = {
    "groupby": (lambda: DATAFRAME.groupby("id"), SORTED),
    "unsorted": (lambda: DATAFRAME.groupby("id", sort=False), IDS),
    "without an index": (lambda: DATAFRAME.groupby("id", as_index=False), SORTED),
    "with the key selected": (lambda: DATAFRAME.groupby("id")[list(DATAFRAME)], SORTED),
    "by a grouper": (
        lambda: DATAFRAME.groupby(pd.Grouper(key="id", sort=True))[list(DATAFRAME)],
        SORTED,
    ),
    "by a series": (lambda: DATAFRAME.groupby(DATAFRAME["id"]), SORTED),
    "by a list": (lambda: DATAFRAME.groupby(["id"]), SORTED),
    "unsorted categories": (
        lambda: DATAFRAME.astype({"id": "category"}).groupby("id", sort=False, observed=True),
        IDS,
    ),
    "by a level": (lambda: DATAFRAME.set_index("id").groupby(level=0), SORTED),
    "by a list of levels": (lambda: DATAFRAME.set_index("id").groupby(level=[0]), SORTED),
    "by a key named as pandas names its count": (
        lambda: DATAFRAME.rename(columns={"id": "size"}).groupby("size", as_index=False),
        SORTED,
    ),
    "dict": (lambda: dict(zip(IDS, SETS, strict=True)), IDS),
    "series": (lambda: pd.Series(list(SETS), IDS), IDS),
    "polars": (lambda: pl.from_pandas(DATAFRAME).group_by("id"), SORTED),
    "polars in order": (lambda: pl.from_pandas(DATAFRAME).group_by("id", maintain_order=True), IDS),
    "xarray": (lambda: labelled().transpose("trial", "time", "channel"), IDS),
    "xarray groups": (lambda: long_array().groupby("id"), SORTED),
    "dataset groups": (lambda: long_array().to_dataset("channel").groupby("id"), SORTED),
    "by a data variable": (lambda: DATAFRAME.to_xarray().groupby("id"), SORTED),
    "by a renamed column": (lambda: pl.from_pandas(DATAFRAME).group_by(g="id"), SORTED),
    "by a struct of columns": (lambda: pl.from_pandas(DATAFRAME).group_by(pl.struct("id")), SORTED),
}


@pytest.mark.parametrize("kind", KEYED)
def test_the_keys_become_the_index(kind):
    make, keys = KEYED[kind]
    model = Gaussians().set_output(transform="pandas")
    for points in (model.fit_transform(make()), model.transform(make())):
        assert list(points.index) == keys
        assert_allclose(points.loc[IDS], POINTS)
    assert_allclose(Gaussians().fit_transform(make()), points)
    assert_allclose(Gaussians().set_output(transform="polars").fit_transform(make()), points)


def test_dates_and_several_keys_index_a_whole_pipeline():
    model = make_pipeline(Gaussians(), TangentSpace()).set_output(transform="pandas")
    for pieces in (DATED.resample("20D"), DATED.reset_index().resample("20D", on="day")):
        assert model.fit_transform(pieces).index.equals(DATED.index[::20])
        assert_allclose(model[0].transform(pieces), POINTS)
    pairs = DATAFRAME.assign(site="a").groupby(["site", "id"], sort=False)
    assert model.fit_transform(pairs).index.names == ["site", "id"]
    windows = DATED.reset_index().rolling(20, min_periods=1, step=19, on="day")
    points = Gaussians(ridge=1e-12).set_output(transform="pandas").fit_transform(windows)
    assert_allclose(points.loc[19], POINTS[0])
    chosen = Gaussians(ridge=1e-12).fit(windows[["Pz", "Cz"]])
    assert list(chosen.feature_names_in_) == ["Pz", "Cz"]
    windows = DATAFRAME.groupby("id").rolling(20, min_periods=1)
    points = Gaussians(ridge=1e-12).set_output(transform="pandas").fit_transform(windows)
    assert_allclose(points.loc[list(zip(IDS, range(19, 120, 20), strict=True))], POINTS)


def test_a_column_that_a_key_only_depends_on_stays_a_variable():
    dataframe = pd.DataFrame({"t": np.arange(20), "x": SETS[0, :, 0]})
    dataset = dataframe.to_xarray()
    for groups in (
        dataframe.groupby(dataframe.t // 10),
        pl.from_pandas(dataframe).group_by(pl.col("t") // 10),
        pl.from_pandas(dataframe).group_by(decade=pl.col("t") // 10),
        dataset.groupby(dataset.t // 10),
    ):
        assert_allclose(Gaussians().fit_transform(groups)[:, 0], [4.5, 14.5])


def test_columns_that_share_the_name_of_a_key_are_refused_and_not_dropped():
    dataframe = DATAFRAME[NAMES].set_axis(["x", "x", "y"], axis=1)
    with pytest.raises(ValueError, match="repeats a column name"):
        Gaussians().fit(dataframe.groupby(dataframe.iloc[:, 0] > 0))


def test_times_that_a_key_is_computed_from_are_left_out():
    dataframe = DATAFRAME[NAMES].assign(t=pd.date_range("2020", periods=120, freq="36min"))
    dataset = dataframe.to_xarray()
    for groups in (
        dataframe.groupby(dataframe.t.dt.floor("12h")),
        pl.from_pandas(dataframe).group_by(pl.col("t").dt.truncate("12h")),
        pl.from_pandas(dataframe).group_by(half_day=pl.col("t").dt.truncate("12h")),
        dataset.groupby(dataset.t.dt.floor("12h").rename("t")),
    ):
        assert_allclose(Gaussians().fit_transform(groups), POINTS)


def test_times_among_the_data_variables_are_refused_with_a_remedy_that_works():
    dataset = DATED.reset_index().to_xarray()
    with pytest.raises(ValueError, match="Column 'day' in set 0 of X has the type datetime64"):
        Gaussians().fit(dataset.groupby("day.year"))
    assert Gaussians().fit(dataset.set_coords("day").groupby("day.year")).columns_ == NAMES


# Keys for the six sets, and the order in which polars sorts the sets by them.
POLARS_KEYS = {
    "enum": (pl.Series(list("bxmcza"), dtype=pl.Enum(list("zxmcba"))), [4, 1, 2, 3, 0, 5]),
    "null": (pl.Series([3, 1, None, 6, 5, 4]), [2, 1, 0, 5, 4, 3]),
    "nan": (pl.Series([3, 1, np.nan, 6, 5, 4], dtype=float), [1, 0, 5, 4, 3, 2]),
    "struct": (pl.Series([{"odd": k % 2, "id": k} for k in IDS]), [2, 5, 3, 1, 0, 4]),
}


@pytest.mark.parametrize("kind", POLARS_KEYS)
def test_the_groups_of_polars_come_in_its_own_order(kind):
    keys, order = POLARS_KEYS[kind]
    dataframe = pl.from_pandas(DATAFRAME[NAMES]).with_columns(k=keys.gather(np.arange(120) // 20))
    timed = dataframe.with_columns(t=np.arange(120) % 20)
    model = Gaussians().set_output(transform="pandas")
    for groups in (
        dataframe.group_by("k"),
        dataframe.group_by(g="k"),
        timed.group_by_dynamic("t", every="20i", group_by="k"),
    ):
        points = model.fit_transform(groups)
        assert_allclose(points, POINTS[order])
        means = groups.agg(pl.col("Fz").mean())
        assert_allclose(points["mean_Fz"], means.sort(means.columns[0])["Fz"])


def test_keys_that_python_cannot_tell_apart_come_in_polars_order():
    dataframe = pl.from_pandas(DATAFRAME).cast({"id": pl.Datetime("ns")})
    expected = POINTS[np.argsort(IDS)]
    assert_allclose(Gaussians().fit_transform(dataframe.group_by("id")), expected)
    timed = dataframe.with_columns(t=pl.date(2020, 1, 1))
    windows = timed.group_by_dynamic("t", every="1d", group_by="id")
    assert_allclose(Gaussians().fit_transform(windows), expected)


def test_keys_picked_by_a_selector_give_the_right_groups_or_are_refused():
    dataframe = pl.from_pandas(DATAFRAME)
    timed = dataframe.with_columns(t=pl.date(2020, 1, 1))
    for groups in (
        dataframe.group_by(pl.selectors.integer()),
        timed.group_by_dynamic("t", every="1d", group_by=pl.selectors.integer()),
    ):
        if len(list(groups)) == 6:
            assert_allclose(Gaussians().fit_transform(groups), POINTS[np.argsort(IDS)])
        else:  # Some releases number the rows to iterate, and the selector picks those numbers.
            with pytest.raises(ValueError, match="Group by the columns' names"):
                Gaussians().fit(groups)


@pytest.mark.parametrize("kind", [float, "Int64", "category"])
def test_a_missing_key_of_pandas_has_its_group(kind):
    dataframe = DATAFRAME.assign(id=DATAFRAME["id"].where(DATAFRAME["id"] != 2)).astype(
        {"id": kind}
    )
    groups = dataframe.groupby("id", dropna=False, observed=True)
    points = Gaussians().set_output(transform="pandas").fit_transform(groups)
    assert_allclose(points, POINTS[[1, 0, 5, 4, 3, 2]])
    assert list(points.index.isna()) == [False] * 5 + [True]
    with pytest.warns(UserWarning, match="labels of y.*by position"):
        Gaussians().fit(groups, groups.size().iloc[::-1])


def test_windows_are_the_same_whatever_their_method():
    model = Gaussians(ridge=1e-12).set_output(transform="pandas")
    windows = DATED.rolling(20, min_periods=1, method="table")
    assert_allclose(model.fit_transform(windows).loc[DATED.index[19::20]], POINTS)
    assert windows.method == "table"
    assert_allclose(model.transform(DATED.expanding(method="table")).iloc[19], POINTS[0])
    assert_allclose(
        model.transform(
            DATAFRAME.groupby("id", sort=False).rolling(20, min_periods=1, method="table")
        )[19::20],
        POINTS,
    )


def test_numbered_columns_and_dataframes_of_other_libraries():
    numbered = pd.DataFrame(DATAFRAME[["id", *NAMES]].to_numpy())
    assert_allclose(
        Gaussians().fit_transform(numbered.groupby(0, sort=False)[1]), POINTS[:, [0, 3]]
    )
    assert_allclose(Gaussians().fit_transform(numbered.groupby(0, sort=False)), POINTS)
    dataframes = [pd.DataFrame(each, columns=NAMES) for each in SETS]
    model = Gaussians().fit(dataframes)
    for convert in (pa.table, pa.record_batch, pl.from_pandas, lambda x: pl.from_pandas(x).lazy()):
        assert_allclose(
            model.transform([convert(each[NAMES[::-1]]) for each in dataframes]), POINTS
        )


def test_labels_and_weights_in_another_order_than_the_keys_get_a_warning():
    series = pd.Series(1.0, IDS)
    for arguments in ({"y": series}, {"sample_weight": series}):
        Gaussians().fit(DATAFRAME.groupby("id", sort=False), **arguments)
        with pytest.warns(UserWarning, match=r"\[3, 1, 2, 6, 5, 4\].*by position"):
            Gaussians().fit(DATAFRAME.groupby("id"), **arguments)


def test_weighted_windows_are_refused_with_a_remedy_that_works():
    rows, d, space = DATAFRAME[NAMES][:20], 3, MultivariateNormals(3)
    X = rows.ewm(halflife=5, min_periods=d + 1)
    for weighted in (X, DATAFRAME.groupby("id").ewm(span=4), rows["Fz"].ewm(span=4)):
        with pytest.raises(ValueError, match=r"exponentially.*X\.cov\(bias=True\)"):
            Gaussians(ridge=0.1).fit(weighted)
    points = space.point(X.mean().dropna(), X.cov(bias=True).dropna())
    w = 0.5 ** (np.arange(20)[::-1] / 5)
    assert_allclose(points[-1], flat(np.average(rows, 0, w), np.cov(rows.T, aweights=w, bias=True)))
    with pytest.raises(ValueError, match="win_type"):
        Gaussians(ridge=0.1).fit(rows.rolling(10, win_type="triang"))
    even = [rows.rolling(10, min_periods=1, win_type=kind) for kind in (None, "boxcar")]
    assert_allclose(*map(Gaussians(ridge=0.1).fit_transform, even))


def test_groups_that_are_resampled_are_refused_with_a_remedy_that_works():
    dataframe = DATED.assign(id=np.repeat([1, 2], 60))
    for index in (dataframe.index, dataframe.index - dataframe.index[0]):
        with pytest.raises(ValueError, match=r"Grouper\(freq="):
            Gaussians().fit(dataframe.set_axis(index).groupby("id").resample("20D"))
    assert_allclose(
        Gaussians().fit_transform(dataframe.groupby(["id", pd.Grouper(freq="20D")])), POINTS
    )


def test_the_windows_of_polars_and_xarray_are_keyed_by_their_times():
    dataframe, model = pl.from_pandas(DATED.reset_index()), Gaussians(ridge=1e-12)
    array = xr.DataArray(DATED, dims=["day", "channel"])
    model.set_output(transform="pandas")
    for pieces in (
        array.resample(day="20D"),
        array.to_dataset("channel").resample(day="20D"),
        dataframe.group_by_dynamic("day", every="20d", offset="2d"),
    ):
        points = model.fit_transform(pieces)
        assert list(points.index) == list(DATED.index[::20])
        assert_allclose(points, POINTS)
    windows = dataframe.with_columns(id=np.repeat(IDS, 20)).rolling(
        "day", period="20d", group_by="id"
    )
    last = list(zip(IDS, DATED.index[19::20], strict=True))
    assert_allclose(model.fit_transform(windows).loc[last], POINTS)


def test_empty_groups_are_refused_with_a_remedy_that_works():
    dataframe = DATAFRAME[NAMES].set_axis(pd.date_range("2020", periods=6, freq="2D").repeat(20))
    with pytest.raises(ValueError, match=r"Set 1 of X has shape \(0, 3\).*index\.floor"):
        Gaussians().fit(dataframe.resample("D"))
    assert_allclose(
        Gaussians().fit_transform(dataframe.groupby(dataframe.index.floor("D"))), POINTS
    )


def test_unknown_collections_are_refused_with_a_remedy_that_works():
    windows = long_array().rolling(row=20, min_periods=1)
    with pytest.raises(ValueError, match=r"pair of a key and a set. Pass \[each for _, each in X"):
        Gaussians().fit(windows)
    assert_allclose(Gaussians().fit_transform([each for _, each in windows][19::20]), POINTS)
    with pytest.raises(ValueError, match=r"X is a LazyGroupBy.*eager"):
        Gaussians().fit(pl.from_pandas(DATAFRAME).lazy().group_by("id"))
    with pytest.raises(ValueError, match=r"X is a RawArray.*pass \[X\]"):
        Gaussians(channels_first=True).fit(CHANNELS_FIRST["recordings"]()[0])


def test_a_key_left_among_the_variables_is_named():
    dataframe = pl.from_pandas(DATAFRAME)
    with pytest.raises(
        ValueError, match=r"column 'id' is constant in every set.*include_key=False"
    ):
        Gaussians().fit_transform(dataframe.partition_by("id"))
    with pytest.warns(UserWarning, match="column 'id' is constant in every set"):
        Gaussians(ridge=0.1).fit(dataframe.partition_by("id"))
    assert_allclose(
        Gaussians().fit_transform(dataframe.partition_by("id", include_key=False)), POINTS
    )


def test_a_dataset_is_read_as_sets_with_a_warning_and_a_remedy():
    dataset = labelled().to_dataset("channel")
    with pytest.warns(UserWarning, match="each of its data variables"):
        assert Gaussians().fit(dataset).n_features_in_ == 20
    assert_allclose(
        Gaussians().fit_transform(dataset.to_dataarray().transpose(..., "variable")), POINTS
    )


@pytest.mark.parametrize("kind", [np.asarray, list, np.float32])
def test_covariances_in_place_of_samples_get_a_warning(kind):
    covs = SETS.mT @ SETS
    whiten = np.linalg.inv(np.linalg.cholesky(covs[0]))
    for given in (covs, whiten @ covs @ whiten.T):
        with pytest.warns(UserWarning, match="symmetric matrix"):
            Gaussians(ridge=0.01, standardize=True).fit(kind(given))
    Gaussians(ridge=0.01, standardize=True).fit(SETS[:, :3])


def test_a_class_that_a_library_drops_breaks_no_other_collection(monkeypatch):
    monkeypatch.delattr(pd.api.typing, "SeriesGroupBy")
    assert_allclose(Gaussians().fit_transform(DATED.resample("20D")), POINTS)


def test_no_optional_library_is_imported():
    code = """
import sys, numpy, pandas
before = set(sys.modules)
from geomstats_mvn.learning import FisherMean, Gaussians
dataframe = pandas.DataFrame(numpy.random.rand(20, 2))
gaussians = Gaussians().set_output(transform="pandas")
FisherMean().fit(gaussians.fit_transform(dataframe.groupby(dataframe.index % 2)))
print({"mne", "xarray", "polars", "pyarrow"} & (set(sys.modules) - before))
"""
    assert run_python(code) == "set()"


def test_the_callers_groupby_keeps_its_settings():
    groups = DATAFRAME.set_index("id").groupby(level=[0], as_index=False)
    points = Gaussians().set_output(transform="pandas").fit_transform(groups)
    assert points.index.name == "id"
    assert groups.level == [0] and not groups.as_index


def test_a_column_of_tuples_is_one_key():
    dataframe = DATAFRAME.assign(id=[(0, each) for each in DATAFRAME["id"]])
    points = Gaussians().set_output(transform="pandas").fit_transform(dataframe.groupby("id"))
    assert_allclose(points, POINTS[np.argsort(IDS)])
    assert list(points.index) == [(0, each) for each in sorted(IDS)]


def test_a_variable_stays_one_when_a_key_of_text_is_made_from_it():
    sign = pl.when(pl.col("Fz") < 0).then(pl.lit("negative")).otherwise(pl.lit("positive"))
    points = Gaussians().fit_transform(pl.from_pandas(DATAFRAME[NAMES]).group_by(sign=sign))
    assert_allclose(points[:, :3], DATAFRAME[NAMES].groupby(DATAFRAME["Fz"] >= 0).mean())
