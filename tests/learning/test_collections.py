"""The containers of sets: their names and keys are honoured, and their weights refused."""

import mne
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from support import flat, run_python

from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import FisherNearestCentroid, Gaussians, TangentSpace

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
mne.set_log_level("error")

NAMES, IDS = ["Fz", "Cz", "Pz"], [3, 1, 2, 6, 5, 4]
SETS = np.random.default_rng(0).normal(size=(6, 20, 3))
SETS[::2] *= [1, 5, 25]
POINTS = flat(SETS.mean(axis=1), [np.cov(each.T, bias=True) for each in SETS])
FRAME = pd.DataFrame(SETS.reshape(-1, 3), columns=NAMES).assign(id=np.repeat(IDS, 20))
DATED = FRAME[NAMES].set_axis(pd.date_range("2020", periods=120, name="day"))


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
    coords = {"channel": NAMES, "id": ("row", FRAME["id"])}
    return xr.DataArray(FRAME[NAMES].to_numpy(), coords, ["row", "channel"])


SORTED = sorted(IDS)
# Each collection, and its keys in the order of its sets.
KEYED = {
    "groupby": (lambda: FRAME.groupby("id"), SORTED),
    "unsorted": (lambda: FRAME.groupby("id", sort=False), IDS),
    "without an index": (lambda: FRAME.groupby("id", as_index=False), SORTED),
    "with the key selected": (lambda: FRAME.groupby("id")[list(FRAME)], SORTED),
    "by a grouper": (lambda: FRAME.groupby(pd.Grouper(key="id", sort=True))[list(FRAME)], SORTED),
    "by a series": (lambda: FRAME.groupby(FRAME["id"]), SORTED),
    "by a list": (lambda: FRAME.groupby(["id"]), SORTED),
    "unsorted categories": (
        lambda: FRAME.astype({"id": "category"}).groupby("id", sort=False, observed=True),
        IDS,
    ),
    "by a level": (lambda: FRAME.set_index("id").groupby(level=0), SORTED),
    "dict": (lambda: dict(zip(IDS, SETS, strict=True)), IDS),
    "series": (lambda: pd.Series(list(SETS), IDS), IDS),
    "polars": (lambda: pl.from_pandas(FRAME).group_by("id"), SORTED),
    "polars in order": (lambda: pl.from_pandas(FRAME).group_by("id", maintain_order=True), IDS),
    "xarray": (lambda: labelled().transpose("trial", "time", "channel"), IDS),
    "xarray groups": (lambda: long_array().groupby("id"), SORTED),
    "dataset groups": (lambda: long_array().to_dataset("channel").groupby("id"), SORTED),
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
    pairs = FRAME.assign(site="a").groupby(["site", "id"], sort=False)
    assert model.fit_transform(pairs).index.names == ["site", "id"]
    windows = DATED.reset_index().rolling(20, step=19, on="day")
    points = Gaussians(ridge=1e-12).set_output(transform="pandas").fit_transform(windows)
    assert_allclose(points.loc[19], POINTS[0])
    chosen = Gaussians(ridge=1e-12).fit(windows[["Pz", "Cz"]])
    assert list(chosen.feature_names_in_) == ["Pz", "Cz"]
    windows = FRAME.groupby("id").rolling(20)
    points = Gaussians(ridge=1e-12).set_output(transform="pandas").fit_transform(windows)
    assert_allclose(points.loc[list(zip(IDS, range(19, 120, 20), strict=True))], POINTS)


@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_that_a_key_only_depends_on_stays_a_variable(library):
    frame = library.DataFrame({"t": np.arange(20), "x": SETS[0, :, 0]})
    groups = frame.groupby(frame.t // 10) if library is pd else frame.group_by(pl.col("t") // 10)
    assert_allclose(Gaussians().fit_transform(groups)[:, 0], [4.5, 14.5])


def test_numbered_columns_and_tables_of_other_libraries():
    numbered = pd.DataFrame(FRAME[["id", *NAMES]].to_numpy())
    assert_allclose(
        Gaussians().fit_transform(numbered.groupby(0, sort=False)[1]), POINTS[:, [0, 3]]
    )
    assert_allclose(Gaussians().fit_transform(numbered.groupby(0, sort=False)), POINTS)
    frames = [pd.DataFrame(each, columns=NAMES) for each in SETS]
    model = Gaussians().fit(frames)
    for convert in (pa.table, pa.record_batch, pl.from_pandas, lambda x: pl.from_pandas(x).lazy()):
        assert_allclose(model.transform([convert(each[NAMES[::-1]]) for each in frames]), POINTS)


def test_labels_and_weights_in_another_order_than_the_keys_get_a_warning():
    series = pd.Series(1.0, IDS)
    for arguments in ({"y": series}, {"sample_weight": series}):
        Gaussians().fit(FRAME.groupby("id", sort=False), **arguments)
        with pytest.warns(UserWarning, match=r"\[3, 1, 2, 6, 5, 4\].*by position"):
            Gaussians().fit(FRAME.groupby("id"), **arguments)


def test_weighted_windows_are_refused_with_a_remedy_that_works():
    rows, d, space = FRAME[NAMES][:20], 3, MultivariateNormals(3)
    X = rows.ewm(halflife=5)
    for weighted in (X, FRAME.groupby("id").ewm(span=4), rows["Fz"].ewm(span=4)):
        with pytest.raises(ValueError, match=r"exponentially.*X\.cov\(bias=True\)"):
            Gaussians(ridge=0.1).fit(weighted)
    points = space.point(X.mean()[d:], X.cov(bias=True).to_numpy().reshape(-1, d, d)[d:])
    w = 0.5 ** (np.arange(20)[::-1] / 5)
    assert_allclose(points[-1], flat(np.average(rows, 0, w), np.cov(rows.T, aweights=w, bias=True)))
    with pytest.raises(ValueError, match="win_type"):
        Gaussians(ridge=0.1).fit(rows.rolling(10, win_type="triang"))
    even = [rows.rolling(10, win_type=kind) for kind in (None, "boxcar")]
    assert_allclose(*map(Gaussians(ridge=0.1).fit_transform, even))


def test_groups_that_are_resampled_are_refused_with_a_remedy_that_works():
    frame = DATED.assign(id=np.repeat([1, 2], 60))
    with pytest.raises(ValueError, match=r"Grouper\(freq="):
        Gaussians().fit(frame.groupby("id").resample("20D"))
    assert_allclose(
        Gaussians().fit_transform(frame.groupby(["id", pd.Grouper(freq="20D")])), POINTS
    )


def test_the_windows_of_polars_and_xarray_are_keyed_by_their_times():
    frame, model = pl.from_pandas(DATED.reset_index()), Gaussians(ridge=1e-12)
    array = xr.DataArray(DATED, dims=["day", "channel"])
    model.set_output(transform="pandas")
    for pieces in (
        array.resample(day="20D"),
        array.to_dataset("channel").resample(day="20D"),
        frame.group_by_dynamic("day", every="20d", offset="2d"),
    ):
        points = model.fit_transform(pieces)
        assert list(points.index) == list(DATED.index[::20])
        assert_allclose(points, POINTS)
    windows = frame.with_columns(id=np.repeat(IDS, 20)).rolling("day", period="20d", group_by="id")
    last = list(zip(IDS, DATED.index[19::20], strict=True))
    assert_allclose(model.fit_transform(windows).loc[last], POINTS)


def test_empty_groups_are_refused_with_a_remedy_that_works():
    frame = FRAME[NAMES].set_axis(pd.date_range("2020", periods=6, freq="2D").repeat(20))
    with pytest.raises(ValueError, match=r"Set 1 of X has shape \(0, 3\).*index\.floor"):
        Gaussians().fit(frame.resample("D"))
    assert_allclose(Gaussians().fit_transform(frame.groupby(frame.index.floor("D"))), POINTS)


def test_unknown_collections_are_refused_with_a_remedy_that_works():
    windows = long_array().rolling(row=20, min_periods=1)
    with pytest.raises(ValueError, match=r"pair of a key and a set. Pass \[each for _, each in X"):
        Gaussians().fit(windows)
    assert_allclose(Gaussians().fit_transform([each for _, each in windows][19::20]), POINTS)
    with pytest.raises(ValueError, match=r"X is a LazyGroupBy.*eager"):
        Gaussians().fit(pl.from_pandas(FRAME).lazy().group_by("id"))
    with pytest.raises(ValueError, match=r"X is a RawArray.*pass \[X\]"):
        Gaussians(channels_first=True).fit(CHANNELS_FIRST["recordings"]()[0])


def test_a_key_left_among_the_variables_is_named():
    frame = pl.from_pandas(FRAME)
    with pytest.raises(
        ValueError, match=r"column 'id' is constant in every set.*include_key=False"
    ):
        Gaussians().fit_transform(frame.partition_by("id"))
    with pytest.warns(UserWarning, match="column 'id' is constant in every set"):
        Gaussians(ridge=0.1).fit(frame.partition_by("id"))
    assert_allclose(Gaussians().fit_transform(frame.partition_by("id", include_key=False)), POINTS)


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


def test_no_optional_library_is_imported():
    code = """
import sys, numpy, pandas
before = set(sys.modules)
from geomstats_mvn.learning import FisherMean, Gaussians
frame = pandas.DataFrame(numpy.random.rand(20, 2))
gaussians = Gaussians().set_output(transform="pandas")
FisherMean().fit(gaussians.fit_transform(frame.groupby(frame.index % 2)))
print({"mne", "xarray", "polars", "pyarrow"} & (set(sys.modules) - before))
"""
    assert run_python(code) == "set()"
