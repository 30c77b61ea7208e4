"""Tables in memory, passed straight to the methods."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import sparse

import bnpts
from bnpts import emissions
from bnpts.data.times import Times
from tests.reference.containers import CONTAINERS, as_pandas

pytestmark = pytest.mark.filterwarnings("error::bnpts.FitWarning")
TWO = bnpts.HMM(emissions.Gaussian(), n_states=2)
PROCESS = TWO.with_parameters(
    initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.2, 0.8]], emission_mean=[0, 5], emission_covariance=[4, 4]
)


def levels(states, seed=0):
    return np.random.default_rng(seed).normal(5.0 * np.asarray(states), 0.5)


def em(data, model=TWO, **options):
    return bnpts.fit_em(model, data, restarts=2, seed=0, cores=1, **options)


def sampled(model, data):
    return bnpts.sample(model, data, chains=1, warmup=150, draws=100, seed=0)


def test_hours_that_are_absent_count_in_a_stay():
    hours = pd.date_range("2020-01-01", periods=2400, freq="h")
    series = pd.Series(levels(np.arange(2400) // 120 % 2), hours)[(hours.hour >= 6) & (hours.hour < 18)]
    fit = sampled(bnpts.HSMM(emissions.Gaussian(), bnpts.durations.Poisson(), n_states=2), series)
    assert fit.summary()["duration[hours]"].tolist() == pytest.approx([120, 120], abs=8)
    assert fit.states.shape == series.shape and abs(np.corrcoef(fit.states, series)[0, 1]) > 0.95
    for segment in fit.segments().itertuples():
        assert set(fit.states[segment.start : segment.stop]) == {segment.state}


def test_a_forecast_follows_the_latest_day_of_a_series_that_is_newest_first():
    series = pd.Series(levels(np.repeat([0, 1], 100)), pd.date_range("2020-01-01", periods=200))[::-1]
    fit = em(series)
    assert fit.process().forecast(series, 1)["mean[0]"].item() == pytest.approx(5, abs=0.3)
    assert fit.process().parameters["emission_mean"][fit.states[0]].item() == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("order", ["subject", "time"])
def test_each_subject_of_an_index_is_a_sequence(order):
    index = pd.MultiIndex.from_product([list("abcdefgh"), range(6)], names=["subject", "time"])
    frame = pd.DataFrame({"x": levels(np.tile([0, 0, 0, 1, 1, 1], 8))}, index).sort_index(level=order)
    fit = em(frame)
    high = int(fit.summary()["mean[x]"].idxmax())
    assert fit.data.sequence_names == tuple("abcdefgh")
    assert fit.process().parameters["transitions"][high, 1 - high] < 1e-6
    np.testing.assert_array_equal(fit.states == high, frame["x"] > 2.5)
    assert len(fit.process().forecast(frame, 2, draws=10)) == 8
    assert fit.segments()[["start", "stop"]].to_numpy().tolist() == [[0, 3], [3, 6]] * 8


@pytest.mark.parametrize("kind", CONTAINERS)
def test_columns_match_by_name_and_dates_are_the_time(kind):
    states = np.arange(200) // 25 % 2
    frame = pd.DataFrame({"day": pd.date_range("2020", periods=200), "a": levels(states), "b": levels(1 - states, 1)})
    fit = sampled(bnpts.HDPHMM(emissions.Gaussian(), max_states=6), CONTAINERS[kind](frame))
    assert (fit.n_states, fit.data.columns, fit.data.step) == (2, ("a", "b"), (1, "days"))
    for make_table in CONTAINERS.values():
        np.testing.assert_array_equal(fit.predict(make_table(frame[["day", "b", "a"]])), fit.states)


def test_each_column_of_words_has_its_own_alphabet():
    rng = np.random.default_rng(0)
    states = np.arange(120) // 20 % 2
    codes = pd.DataFrame(states[:, None] ^ (rng.random((120, 9)) < 0.2)).add_prefix("q").astype(int)
    words = codes.apply(lambda column: column.map({0: f"{column.name} no", 1: f"{column.name} yes"}))
    model = bnpts.HDPHMM(emissions.Categorical(), max_states=5)
    coded, worded = sampled(model, codes), sampled(model, words)
    assert worded.n_states == 2 and "P(q3 yes)[q3]" in worded.summary()
    np.testing.assert_array_equal(worded.state_probabilities, coded.state_probabilities)
    point = em(words, bnpts.HMM(emissions.Categorical(), n_states=2))
    assert (point.aic + 2 * point.log_likelihood) / 2 == pytest.approx(21)


@pytest.mark.parametrize(
    ("second", "categories"),
    [("ACA", ("A", "C", "G")), ("xyx", (("A", "C", "G"), ("x", "y"))), ("AxA", (("A", "C", "G"), ("A", "x")))],
)
def test_columns_share_an_alphabet_only_if_one_has_it_all(second, categories):
    data = bnpts.read(pd.DataFrame({"first": list("ACG"), "second": list(second)}))
    assert emissions.Categorical().adapt(data).categories == categories
    assert len(emissions.Categorical(shared=True).adapt(data).categories) == len({*"ACG", *second})


@pytest.mark.parametrize("shape", [(1, 500), (3, 400)])
@pytest.mark.parametrize("method", [bnpts.sample, bnpts.fit_em, bnpts.fit_variational, bnpts.fit_moments])
def test_time_along_the_columns_is_refused(shape, method):
    with pytest.raises(bnpts.InputError, match=f"shape {shape[0]} rows? × {shape[1]} columns.*transpose"):
        method(TWO, np.random.default_rng(0).normal(size=shape))


def test_more_columns_than_rows_are_pointed_out():
    with pytest.raises(bnpts.FitWarning, match=r"shape 12 rows × 40 columns.*transpose"):
        em(np.random.default_rng(0).normal(size=(12, 40)))


def test_a_ragged_array_is_a_list_of_sequences():
    ragged = np.array([levels([0] * 20), levels([1] * 30)], dtype=object)
    assert [states.tolist() for states in PROCESS.viterbi(ragged)] == [[0] * 20, [1] * 30]
    assert [len(filled) for filled in PROCESS.impute(ragged)] == [20, 30]


@pytest.mark.parametrize(
    "data",
    [
        None,
        3.5,
        {1.0, 2.0},
        {"x": [1.0, 2.0]},
        iter([1.0, 2.0]),
        b"bytes",
        object(),
        [object(), object()],
        [{"x": 1.0}, {"x": 2.0}],
        [[1.0, [2.0, 3.0]], [1.0, 2.0]],
        [1.0, [2.0, 3.0]],
        sparse.eye(30, format="csr"),
        np.array([[[1.0], [2.0, 3.0]], [[1.0], [2.0]]], dtype=object),
        np.zeros((2, 2), dtype=[("x", float)]),
        np.array(["2020", "2021"], dtype="M8[Y]"),
        pd.Series([np.ones(2), np.ones(3)]),
        pd.Series([1j, 2j]),
        pd.DataFrame({"x": []}),
        pd.DataFrame([[1.0, 2.0]] * 3, columns=["x", "x"]),
        pd.DataFrame({"x": [1.0, 2.0]}).groupby("x"),
        pd.Series(pd.date_range("2020", periods=3)),
        pl.DataFrame({"x": [[1.0], [2.0]]}),
        pl.DataFrame({"x": [{"a": 1.0}, {"a": 2.0}]}),
        pl.DataFrame(),
        xr.DataArray(1.0),
        xr.Dataset(),
        xr.DataTree(),
    ],
    ids=lambda data: type(data).__name__,
)
def test_a_container_that_is_not_supported_is_an_input_error(data):
    for call in (em, PROCESS.smooth, PROCESS.impute, bnpts.fit_spectral, lambda data: bnpts.fit_variational(TWO, data)):
        with pytest.raises(bnpts.InputError):
            call(data)


DAYS = pd.date_range("2021-03-10", periods=30)
NIGHT = pd.date_range("2021-10-30 20:00", periods=30, freq="h", tz="Europe/Berlin")
INDEXES = {
    "seconds": DAYS.as_unit("s"),
    "nanoseconds": pd.date_range("2021", periods=30, freq="7ns"),
    "before 1677": pd.DatetimeIndex(np.arange("1500-01-01", "1500-01-31", dtype="M8[D]").astype("M8[s]")),
    "days in a zone": DAYS.tz_localize("Europe/Berlin"),
    "hours as the clocks go back": NIGHT,
    "dateutil's zone": NIGHT.tz_convert("dateutil/America/New_York"),
    "a fixed offset": NIGHT.tz_convert(datetime.timezone(datetime.timedelta(hours=5.5))),
    "UTC": NIGHT.tz_convert("UTC"),
    "business days": pd.bdate_range("2021-03-10", periods=30),
    "month ends": pd.date_range("2021-01-31", periods=30, freq="ME"),
    "months": pd.period_range("2021-01", periods=30, freq="M"),
    "quarters": pd.period_range("2021Q1", periods=30, freq="Q"),
    "weeks": pd.period_range("2021-01-04", periods=30, freq="W"),
    "elapsed": pd.timedelta_range(0, periods=30, freq="3h"),
    "intervals": pd.interval_range(DAYS[0], periods=30),
    "date objects": pd.Index(DAYS.date),
    "time objects": pd.Index(pd.date_range("2021", periods=30, freq="min").time),
    "objects with offsets": pd.Index([datetime.datetime.fromisoformat(str(time)) for time in NIGHT], dtype=object),
    "text": DAYS.strftime("%Y-%m-%d"),
    "categories": pd.CategoricalIndex(DAYS),
    "Arrow's dates": pd.Index(DAYS.date, dtype="date32[pyarrow]"),
    "Arrow's times in a zone": pd.Index(NIGHT, dtype=pd.ArrowDtype(pa.timestamp("us", "Europe/Berlin"))),
    "floats": pd.Index(np.arange(30) / 8),
    "years": pd.RangeIndex(1900, 1930, name="year"),
    "years and months": pd.MultiIndex.from_product([[2020, 2021, 2022], range(1, 13)], names=["year", "month"])[:30],
}
GAP = [6, 7, 19]


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("name", INDEXES)
def test_every_kind_of_time_index_orders_the_rows_and_keeps_their_gaps(name, is_reversed):
    values = levels(np.arange(30) // 4 % 2)
    kept = np.delete(np.arange(30), GAP)[:: -1 if is_reversed else 1]
    expected = PROCESS.smooth(np.where(np.isin(np.arange(30), GAP), np.nan, values))[kept]
    np.testing.assert_array_equal(PROCESS.smooth(pd.Series(values, INDEXES[name]).iloc[kept]), expected)


@pytest.mark.parametrize("name", ["days in a zone", "hours as the clocks go back", "a fixed offset", "UTC", "elapsed"])
def test_times_come_back_as_they_went_in_and_are_stored_so(name, tmp_path):
    index = INDEXES[name]
    series = pd.Series(levels(np.arange(30) // 10 % 2), index).iloc[np.delete(np.arange(30), [*GAP, 18])]
    em(series).save(tmp_path / "fit.nc")
    fit = bnpts.load(tmp_path / "fit.nc")
    assert list(map(str, fit.data.to_frame().index)) == list(map(str, index))
    assert str(fit.segments()["first_time"].iloc[1]) == str(index[10])
    assert len(fit.states) == len(series) and fit.plot().axes
    fit.report(tmp_path / "report.html")


def test_what_is_left_of_a_row_count_is_not_a_time():
    frame = pd.DataFrame({"x": levels(np.arange(40) // 5 % 2)}).sample(30, random_state=0)
    np.testing.assert_array_equal(PROCESS.smooth(frame), PROCESS.smooth(frame.to_numpy()))


def test_a_table_whose_times_repeat_is_taken_as_it_comes_with_a_warning():
    frame = pd.DataFrame({"x": levels(np.arange(60) // 5 % 2)}, DAYS.append(DAYS))
    with pytest.warns(bnpts.FitWarning, match=r"own order.*bnpts.read\(table, sequence="):
        np.testing.assert_array_equal(PROCESS.smooth(frame), PROCESS.smooth(frame.to_numpy()))


@pytest.mark.parametrize("columns", [(["t"], ["x"]), ([0], [1])])
def test_a_column_that_the_model_names_is_never_the_time(columns):
    frame = pd.DataFrame({"t": np.arange(40.0), "x": levels(np.arange(40) // 10 % 2)})
    model = bnpts.HMM(emissions.Product([(names, emissions.Gaussian()) for names in columns]), n_states=2)
    with pytest.warns(bnpts.FitWarning, match="taken as the time"):
        assert em(frame).data.columns == ("x",)
    assert em(frame, model).data.columns == ("t", "x")


def shuffled_days():
    """A series with gaps in a random order, each row's day, and the array that it stands for."""
    days = np.random.default_rng(0).permutation(np.delete(np.arange(30), GAP))
    values = np.where(np.isin(np.arange(30), GAP), np.nan, levels(np.arange(30) // 10 % 2))
    return pd.Series(values[days], DAYS[days]), days, values


def test_labels_and_change_points_are_of_the_tables_own_rows():
    series, days, values = shuffled_days()
    labels = np.where(np.arange(30) == 3, 1, -1)
    expected = PROCESS.smooth(values, labels=labels, changepoints=[3, 10, 20])[days]
    smoothed = PROCESS.smooth(series, labels=labels[days], changepoints=np.flatnonzero(np.isin(days, [3, 10, 20])))
    np.testing.assert_array_equal(smoothed, expected)
    assert set(days[bnpts.propose_changepoints(series)]) == set(bnpts.propose_changepoints(values)) >= {10, 20}


def test_an_error_names_the_tables_own_row():
    series = shuffled_days()[0]
    series.iloc[4] = np.inf
    with pytest.raises(bnpts.InputError, match="row 4: inf is infinite"):
        PROCESS.smooth(series)


def test_a_list_of_tables_gets_a_list_even_if_one_is_cut_at_a_long_gap():
    series, days, values = shuffled_days()
    apart = pd.concat([series, series.shift(5000, "D")])
    smoothed = PROCESS.smooth([apart, values, bnpts.read(series)])
    for part, expected in zip(smoothed, [np.tile(days, 2), slice(None), slice(None)], strict=True):
        np.testing.assert_array_equal(part, PROCESS.smooth(values)[expected])
    assert len(PROCESS.forecast([apart, series], 2, draws=10)) == 2


def test_a_stream_of_tables_takes_the_same_path():
    series, days, values = shuffled_days()
    fits = [
        bnpts.fit_variational(TWO, lambda item=item: iter([item] * 4), batch_size=2, seed=0)
        for item in (series, values)
    ]
    assert len(fits[0].states) == 4
    np.testing.assert_allclose(fits[0].state_probabilities[3], fits[1].state_probabilities[3][days])


def test_a_checkpoint_of_a_table_resumes_in_its_order(tmp_path):
    series = shuffled_days()[0].tz_localize("Asia/Tokyo")
    settings = {"chains": 1, "warmup": 20, "seed": 0}
    bnpts.sample(TWO, series, draws=5, checkpoint=tmp_path, **settings)
    resumed, whole = bnpts.resume(tmp_path, draws=10), bnpts.sample(TWO, series, draws=10, **settings)
    np.testing.assert_array_equal(resumed.state_probabilities, whole.state_probabilities)
    assert resumed.segments().equals(whole.segments())


@pytest.mark.parametrize("kind", CONTAINERS)
def test_an_imputed_table_comes_back_in_its_own_form(kind):
    states = np.arange(30) // 10 % 2
    frame = pd.DataFrame({"day": DAYS, "x": levels(states), "kind": np.where(states, "on", "off")}).drop(GAP)[::-1]
    model = bnpts.HMM(emissions.Product([("x", emissions.Gaussian()), ("kind", emissions.Categorical())]), n_states=2)
    fit = em(frame, model)
    holed = frame.copy()
    holed.loc[15, "x"] = holed.loc[25, "kind"] = None
    table = CONTAINERS[kind](holed)
    filled = fit.impute(table)
    assert type(filled) is type(table) and as_pandas(table)["x"].isna().sum() == 1
    expected = frame.assign(x=holed["x"].fillna(frame["x"][states[frame.index] == 1].mean()))
    np.testing.assert_allclose(as_pandas(filled)["x"], expected["x"], atol=1e-3)
    assert as_pandas(filled)["kind"].tolist() == expected["kind"].tolist()


def test_the_dimensions_of_a_labelled_array_are_told_by_name():
    values = np.random.default_rng(0).normal(size=(2, 3, 30))
    array = xr.DataArray(values, {"channel": ["u", "v"], "subject": ["a", "b", "c"], "time": DAYS})
    data = bnpts.read(array)
    assert (data.columns, data.sequence_names, data.step) == (("u", "v"), ("a", "b", "c"), (1, "days"))
    np.testing.assert_array_equal(data.values, values.reshape(2, -1).T)
    holed = array.sel(channel="u").where(array.time != DAYS[4])
    filled = PROCESS.impute(holed)
    assert filled.dims == holed.dims and filled.notnull().all() and filled.where(holed.notnull()).equals(holed)


def test_an_option_for_files_is_refused_for_a_table():
    with pytest.raises(bnpts.InputError, match="header applies to files"):
        bnpts.read(pd.DataFrame({"x": [1.0, 2.0]}), header=1)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "Africa/Casablanca"])
@pytest.mark.parametrize("step", ["20min", "2D"])
def test_the_local_clock_of_a_long_recording_is_that_of_pandas(zone, step):
    index = pd.date_range("2011-01-01", periods=30_011, freq=step, tz="UTC").tz_convert(zone)
    np.testing.assert_array_equal(Times.of("time", index).clock, index.tz_localize(None))
