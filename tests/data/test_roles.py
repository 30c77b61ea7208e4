"""What is taken for the time, for a recording's name and for a measurement in a table in memory, and what is said."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import bnpts
from bnpts import emissions
from bnpts.data import as_dataset
from bnpts.data.pipeline import read_parts
from bnpts.data.raw.options import Options

pytestmark = pytest.mark.filterwarnings("error::bnpts.FitWarning")
TWO = bnpts.HMM(emissions.Gaussian(), n_states=2)
PROCESS = TWO.with_parameters(
    initial=[0.5, 0.5], transitions=[[0.95, 0.05], [0.05, 0.95]], emission_mean=[20, 28], emission_covariance=[1, 1]
)
ROWS = np.arange(120)
STATES = ROWS // 20 % 2
LEVELS = np.random.default_rng(0).normal(20 + 8 * STATES, 0.5)
NOISE = np.random.default_rng(1).normal(size=120)
HOURS = pd.date_range("2024-01-01", periods=120, freq="h")
TIMED = pd.DataFrame({"time": HOURS, "y": LEVELS})


def em(data, model=TWO, **options):
    return bnpts.fit_em(model, data, restarts=2, seed=0, cores=1, **options)


def indexed(*levels, names):
    return pd.DataFrame({"y": LEVELS}, pd.MultiIndex.from_arrays(levels, names=names))


def test_a_fits_time_never_matches_a_leftover_index():
    fit = em(TIMED)
    leftover = TIMED.set_axis(np.random.default_rng(0).permutation(120))
    assert fit.log_predictive(leftover[["y"]]) == fit.log_predictive(LEVELS)
    np.testing.assert_array_equal(as_dataset([TIMED, leftover[["y"]]]).values[120:, 0], LEVELS)
    gapped = leftover.iloc[np.r_[0:30, 50:120]][::-1]
    for name in ("Time", "date"):
        assert fit.log_predictive(gapped.rename(columns={"time": name})) == fit.log_predictive(gapped)


def test_a_leftover_index_is_no_time_to_name_or_to_resample_by():
    leftover = pd.DataFrame({"y": LEVELS}, ROWS[::-1] * 3)
    with pytest.raises(bnpts.InputError, match="unknown column 'time'"):
        bnpts.read(leftover, time="time")
    np.testing.assert_allclose(bnpts.read(leftover, every=4).values[:, 0], LEVELS.reshape(-1, 4).mean(axis=1))


@pytest.mark.parametrize("index_name", [None, "time"])
@pytest.mark.parametrize(
    ("frequency", "parts"),
    [
        ("h", ["date", "hour"]),
        ("15min", ["date", "hour", "minute"]),
        ("15min", ["date", "time"]),
        ("QS", ["year", "quarter"]),
        ("MS", ["year", "month"]),
        ("D", ["year", "month", "day"]),
    ],
)
def test_grouping_by_parts_of_the_calendar_leaves_one_time(frequency, parts, index_name):
    times = pd.date_range("1990", periods=400, freq=frequency, name=index_name)
    series = pd.Series(np.resize(LEVELS, 400), times).drop(times[[5, 6]])
    grouped = series.groupby([getattr(series.index, part) for part in parts]).mean()
    for table in (grouped, grouped.rename_axis(parts)):
        assert bnpts.read(table).to_frame().index.tolist() == times.tolist()


@pytest.mark.parametrize(
    ("name", "words", "step"),
    [("q", "Q1 Q2 Q3 Q4", 3), (None, "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec", 1)],
)
def test_months_and_quarters_may_be_words(name, words, step):
    table = indexed(1990 + ROWS * step // 12, np.resize(words.split(), 120), names=["year", name])
    data = as_dataset(table.sort_index())
    assert (data.step, data.values[:, 0].tolist()) == ((step, "months"), LEVELS.tolist())


@pytest.mark.parametrize("inner", ["trial", "slot", "period", "bin", "epoch", None])
@pytest.mark.parametrize("outer", ["date", "day"])
def test_a_level_that_counts_within_the_time_leaves_one_series(outer, inner):
    days = HOURS.floor("D") if outer == "date" else ROWS // 24
    data = as_dataset(indexed(days, ROWS % 24 + 1, names=[outer, inner]))
    assert (len(data.sequence_names), data.values[:, 0].tolist()) == (1, LEVELS.tolist())
    assert any("count within" in note for note in data.notes)


def test_an_inner_level_with_an_unknown_name_is_pointed_out_and_can_be_named():
    table = indexed(HOURS[ROWS // 2], ROWS % 2, names=["time", "plot"])
    with pytest.warns(bnpts.FitWarning, match="one series in their own order.*sequence='plot'"):
        assert len(as_dataset(table).sequence_names) == 1
    data = bnpts.read(table, sequence="plot")
    assert (data.sequence_names, data.step) == (("0", "1"), (1, "hours"))


@pytest.mark.parametrize(
    ("levels", "names"),
    [
        ((HOURS[ROWS // 2], ROWS % 2), ["time", "subject"]),
        ((HOURS[ROWS // 2], np.resize(["ann", "bob"], 120)), [None, None]),
        ((ROWS // 2, ROWS % 2), ["time", "trial"]),
        ((ROWS // 60, ROWS % 60), ["subject", "time"]),
        ((HOURS[ROWS // 60 * 24], ROWS % 60), ["session", "time"]),
        ((ROWS // 60, HOURS[ROWS % 60 // 6 * 12], ROWS % 6), ["animal", "date", "trial"]),
    ],
)
def test_a_level_that_names_recordings_parts_the_rows_with_a_note(levels, names):
    data = as_dataset(indexed(*levels, names=names))
    assert data.offsets.tolist() == [0, 60, 120]
    assert any("parts the rows into 2 sequences" in note for note in data.notes)


@pytest.mark.parametrize("dims", [("trial", "feature"), ("trial", "neuron"), ("a", "subject")])
def test_a_labelled_matrix_with_no_time_is_rows_by_columns(dims):
    values = np.column_stack([LEVELS, NOISE])
    data = as_dataset(xr.DataArray(values, dims=dims))
    assert (len(data.sequence_names), data.values.tolist()) == (1, values.tolist())


@pytest.mark.parametrize("coordinates", [{}, {"time": HOURS}])
@pytest.mark.parametrize("recording", ["subject", "trial"])
def test_results_for_a_labelled_array_are_in_its_own_order(recording, coordinates):
    states = xr.DataArray(np.column_stack([STATES, 1 - STATES]), coordinates, ["time", recording])
    for expected in (states, states.T):
        array = 20.0 + 8 * expected
        for table in (array, array.to_dataset(name="y")):
            assert as_dataset(table).offsets.tolist() == [0, 120, 240]
            np.testing.assert_array_equal(PROCESS.viterbi(table).reshape(array.shape), expected)
        is_hole = (xr.DataArray(ROWS, dims="time") == 25) & (expected == 1)
        np.testing.assert_allclose(PROCESS.impute(array.where(~is_hole)), array, atol=0.1)


@pytest.mark.parametrize("absent", [[], [38, 39, 40, 41]])
def test_a_change_in_a_table_that_is_newest_first_is_above_its_own_row(absent):
    table = TIMED.drop(absent)[::-1]
    states = np.delete(STATES, absent)[::-1]
    changes = (np.flatnonzero(np.diff(states)) + 1).tolist()
    assert set(changes) <= set(bnpts.propose_changepoints(table))
    for changepoints in (changes, np.isin(np.arange(len(table)), changes)):
        np.testing.assert_array_equal(PROCESS.viterbi(table, changepoints=changepoints), states)
    fit = em(table, changepoints=changes)
    assert sorted(fit.segments()["start"]) == [0, *changes]
    streamed = bnpts.fit_variational(fit.model, lambda: [table], batch_size=1, passes=9, init=PROCESS, seed=0)
    for probabilities in (fit.change_probabilities, streamed.change_probabilities[0]):
        assert np.flatnonzero(probabilities > 0.5).tolist() == changes


def test_each_recording_of_a_table_has_its_own_direction():
    table = pd.concat({"a": TIMED.set_index("time"), "b": TIMED.set_index("time")[::-1]}, names=["subject"])
    states = np.concatenate([STATES, STATES[::-1]])
    np.testing.assert_array_equal(PROCESS.viterbi(table, changepoints=np.arange(20, 240, 20)), states)


@pytest.mark.parametrize("name", ["T", "T (K)", "hours"])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_ramp_with_a_name_that_a_time_may_have_is_modelled(name, noise):
    table = pd.DataFrame({name: np.linspace(80, 20, 120) + noise * NOISE, "y": LEVELS})
    with pytest.warns(bnpts.FitWarning, match="not plainly the time, so it is modelled"):
        np.testing.assert_array_equal(as_dataset(table).values, table)


@pytest.mark.parametrize("ramp", [[1.0, 3.3], [20.0, 21, np.nan, 23, 24, 25, 26, 27]])
def test_a_short_or_gappy_ramp_is_no_clock(ramp):
    with pytest.warns(bnpts.FitWarning, match="so it is modelled"):
        assert as_dataset(pd.DataFrame({"T": ramp, "y": LEVELS[: len(ramp)]})).columns == ("T", "y")


@pytest.mark.parametrize("ticks", [ROWS + 7, 100 + ROWS / 30, np.linspace(0, 10, 120)])
def test_even_counts_or_seconds_under_such_a_name_are_the_time_with_a_warning(ticks):
    table = pd.DataFrame({"t": ticks, "y": LEVELS})[::-1]
    with pytest.warns(bnpts.FitWarning, match="'t' is evenly spaced, so it is taken as the time"):
        assert as_dataset(table).values.tolist() == LEVELS[:, None].tolist()


SCATTERED = {
    "rt": pd.to_timedelta(np.abs(NOISE), unit="s"),
    "birthdate": pd.Timestamp("1950") + pd.to_timedelta(np.random.default_rng(0).choice(20_000, 120, False), unit="D"),
}


@pytest.mark.parametrize("name", SCATTERED)
def test_scattered_times_that_are_not_named_as_the_time_leave_the_rows_in_their_order(name):
    table = pd.DataFrame({name: SCATTERED[name], "y": LEVELS})
    with pytest.warns(bnpts.FitWarning) as caught:
        data = as_dataset(table)
    assert "own order" in str(caught[0].message)
    assert (data.values.tolist(), data.recipe.time) == (LEVELS[:, None].tolist(), None)
    with pytest.warns(bnpts.FitWarning, match="not evenly spaced"):
        data = as_dataset(table.rename(columns={name: "time"}))
    assert data.values[:, 0].tolist() == LEVELS[SCATTERED[name].argsort()].tolist()


def test_even_times_sort_the_rows_under_any_name_and_come_before_scattered_ones():
    table = TIMED.rename(columns={"time": "when"}).sample(frac=1, random_state=0)
    assert as_dataset(table).values[:, 0].tolist() == LEVELS.tolist()
    with pytest.warns(bnpts.FitWarning, match="'birthdate': left out"):
        assert as_dataset(TIMED.assign(birthdate=SCATTERED["birthdate"]).iloc[:, ::-1]).step == (1, "hours")


@pytest.mark.parametrize("dtype", [pl.Decimal(10, 2), pl.String, pl.Int32])
@pytest.mark.parametrize("library", ["polars", "Arrow"])
def test_a_column_of_any_type_of_number_is_imputed(dtype, library):
    table = pl.DataFrame({"y": [20.0, None, 28.0, 27.0]})
    expected = PROCESS.impute(table)["y"]
    typed = table.cast(dtype)
    filled = PROCESS.impute(typed) if library == "polars" else pl.from_arrow(PROCESS.impute(typed.to_arrow()))
    np.testing.assert_allclose(filled["y"].cast(pl.Float64), expected)


@pytest.mark.parametrize("columns", [["y", "year"], ["year", "y"]])
def test_an_array_may_still_have_the_column_that_was_the_fits_time(columns):
    table = pd.DataFrame({"y": LEVELS, "year": 1900 + ROWS})[columns]
    fit = em(table)
    with pytest.warns(bnpts.FitWarning, match="taken for the fit's time, 'year'"):
        np.testing.assert_array_equal(fit.predict(table.to_numpy()), fit.states)
    with pytest.raises(bnpts.InputError, match="an array of just 'y', or a table"):
        fit.predict(table.sample(frac=1, random_state=0).to_numpy())


@pytest.mark.parametrize("make", [pl.DataFrame, pa.table])
def test_a_columnar_table_that_shares_no_name_is_matched_by_position(make):
    fitted, renamed = make({"a": LEVELS, "b": NOISE}), make({"c": LEVELS, "d": NOISE})
    fit = em(fitted)
    with pytest.warns(bnpts.FitWarning, match="'c', 'd' are taken for 'a', 'b', by position"):
        np.testing.assert_array_equal(fit.predict(renamed), fit.states)
        assert as_dataset([fitted, renamed]).columns == ("a", "b")
        filled = fit.impute(make({"c": np.where(ROWS == 5, np.nan, LEVELS), "d": NOISE}))
    assert np.asarray(filled["c"])[5] == pytest.approx(20, abs=1)
    for refused in (pd.DataFrame({"c": LEVELS, "d": NOISE}), make({"b": LEVELS, "d": NOISE})):
        with pytest.raises(bnpts.InputError, match="unknown column 'a'"):
            fit.predict(refused)


def test_categories_and_booleans_are_resampled_to_their_commonest_value():
    is_high = (STATES == 1) ^ (ROWS % 8 == 0)
    table = pd.DataFrame({"dose": pd.Categorical(np.where(is_high, 0.7, 0.1)), "flag": is_high}, HOURS)
    table["gapped"] = table["flag"].astype(object).mask(ROWS == 3)
    data = bnpts.read(table, every="8h")
    is_mostly_high = is_high.reshape(-1, 8).mean(axis=1) > 0.5
    expected = np.column_stack([np.where(is_mostly_high, 0.7, 0.1), is_mostly_high, is_mostly_high])
    np.testing.assert_array_equal(data.values, expected)
    fit = em(bnpts.read(table[["flag"]], every="8h"), bnpts.HMM(emissions.Categorical(), n_states=2))
    assert fit.log_predictive(table[["flag"]]) == fit.log_predictive(fit.data)
    assert fit.impute(table["gapped"]).tolist() == is_high.tolist()


def test_a_file_that_a_fit_is_going_to_resample_is_imputed_with_its_own_cells(tmp_path):
    flags = (STATES == 1) ^ (ROWS % 8 == 0)
    pd.DataFrame({"time": HOURS, "flag": flags}).to_csv(tmp_path / "a.csv", index=False)
    fit = em(bnpts.read(tmp_path / "a.csv", every="8h"), bnpts.HMM(emissions.Categorical(), n_states=2))
    as_the_commands_read = Options(every="8h", inherited=frozenset({"every"}))
    (data,) = read_parts({0: tmp_path / "a.csv"}, 1, as_the_commands_read).values()
    assert fit.log_predictive(data) == fit.log_predictive(fit.data)
    assert fit.impute(data).values[:, 0].tolist() == flags.tolist()


def test_a_list_of_labels_for_one_table_is_told_so():
    table = indexed(ROWS // 60, ROWS % 60, names=["subject", "time"])
    with pytest.raises(bnpts.InputError, match="the data is one table, so labels must be one array"):
        em(table, labels=[STATES[:60], None])
