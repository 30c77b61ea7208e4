"""Kinds of layout and of time that instruments write, each with a table whose right reading is known."""

import numpy as np
import pandas as pd
import pytest

import bnpts

VALUES = np.random.default_rng(0).normal(5, 2, (12, 2)).round(2)
pytestmark = pytest.mark.filterwarnings("error::bnpts.FitWarning")


def rows(separator=",", ending="", values=VALUES):
    return "".join(f"{k}{separator}{a}{separator}{b}{ending}\n" for k, (a, b) in enumerate(values))


LAYOUTS = {
    "a preamble longer than the survey": "".join(f"Setting {k}:,{k},V\n" for k in range(2500)) + "t,a,b\n" + rows(),
    "a preamble of numbers": "Calibration\n" + "1.5;2.5\n" * 8 + "\nt,a,b\n" + rows(),
    "settings under the names": "t,a,b\nRate:,10,10\nGain:,2,2\n" + rows(),
    "a rule under the names": "t    a    b\n---- ---- ----\n" + rows(" "),
    "names parted by commas": "t, a, b\n" + rows("\t"),
    "commented names and units": "#t a b\n#s V V\n" + rows(" "),
    "a line of identity above the names": "TOA5,pond,CR1000\nTime,a,b\nTS,V,V\n" + rows(),
    "settings beside the names": "t,a,b,Start,Increment\nSequence,V,V,0.5,0.001\n" + rows(ending=","),
    "names one to a line": "# name 0 = t: Time\n# name 1 = a: Depth\n# name 2 = b\n*END*\n" + rows(" "),
    "names in a list": '# {"columns": ["t", "a", "b"], "gain": 2}\n' + rows("\t"),
    "legends": '@ title "x"\n@ s0 legend "a"\n@ s1 legend "b"\n' + rows(" "),
    "a remark in one row": "t,a,b,Comment\n" + rows().replace("\n", ",start\n", 1),
    "a header that comes again with its units": "t,a,b\ns,V,V\n" + rows().replace("\n3,", "\nt,a,b\ns,V,V\n3,"),
    "units that stop short": "t,a,b,Notes,Marker\nsec,V,V\n" + rows(),
    "dashes for units": "t,a,b\n,-,-\n" + rows(),
    "headings above the names": "Details,Left,Right\ntime,a,b\n" + rows(),
    "a packet counter": "n,a,b\n" + "".join(f"{(k + 10) % 16},{a},{b}\n" for k, (a, b) in enumerate(VALUES)),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_table_is_found_by_its_body(read, name):
    data = read(LAYOUTS[name])
    assert data.columns == ("a", "b")
    np.testing.assert_array_equal(data.values, VALUES)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("t,a,b\n" + rows() + "END OF DATA\n", "ends in 1 line"),
        ("t,a,b\n" + rows() + "\nMean,5.1,4.9\nMax,9,8\n", "ends in 2 lines"),
        ("k,low,high\n" + rows(values=VALUES[:4] + 1) + "\nt,a,b\n" + rows(), "4 lines before the table"),
        ("t,a,b\n" + rows().replace("\n1,", "\nZero\nStart\n1,"), "2 lines among the rows, from 'Zero' on line 3"),
        ("t,a,b,c\n" + rows(), "4 names for 3 fields, so they are paired from the left"),
    ],
)
def test_what_is_skipped_or_paired_in_doubt_gets_a_warning(read, content, warning):
    with pytest.warns(bnpts.FitWarning, match=warning):
        data = read(content)
    assert data.columns == ("a", "b")
    np.testing.assert_array_equal(data.values, VALUES)


@pytest.mark.parametrize("row", [0, 1, 5, 11])
@pytest.mark.parametrize("fault", ["{k},oops,1", "{k},1", "{k},1,2,3"])
def test_a_faulty_row_is_refused_wherever_it_stands_and_never_cuts_the_table(read, row, fault):
    lines = rows().splitlines()
    lines[row] = fault.format(k=row)
    with pytest.raises(bnpts.InputError, match=f"line {row + 2}:"):
        read("\n".join(["t,a,b", *lines]))


def test_channels_may_be_numbered_above_their_units(read):
    assert read("x-axis,1,2\nsecond,Volt,Volt\n" + rows()).columns == ("1", "2")


def test_a_field_too_many_is_paired_by_where_the_time_is(read):
    days = pd.date_range("2020-01-01", periods=12).strftime("%Y-%m-%d")
    labelled = read("date,a\n" + "".join(f"r{k},{days[k]},{VALUES[k, 0]}\n" for k in range(12)), columns="a")
    with pytest.warns(bnpts.FitWarning, match="paired from the left"):
        flagged = read("date,a\n" + "".join(f"{days[k]},{VALUES[k, 0]},{VALUES[k, 1]}\n" for k in range(12)))
    for data in (labelled, flagged):
        assert data.to_frame()["a"].tolist() == VALUES[:, 0].tolist()


def test_a_start_and_a_rate_in_the_first_rows_are_not_readings(read):
    with pytest.warns(bnpts.FitWarning, match="rate of 4 Hz"):
        data = read("1718027208.0\n4.0\n" + "\n".join(map(str, VALUES[:, 0])))
    assert (data.values[:, 0].tolist(), data.step) == (VALUES[:, 0].tolist(), (0.25, "seconds"))


@pytest.mark.parametrize(
    ("note", "code", "is_honoured"),
    [
        ("# -9999 indicates missing data", "-9999", True),
        ("# Missing values are denoted by 0", "0", True),
        ("Missing value: 99.9", "99.9", True),
        ("NODATA_value -32768", "-32768", True),
        ("# The value for missing source data that cannot be computed: -999", "-999", True),
        ("# M = missing", "M", True),
        ("# Number of missing values: 3", "3", False),
        ("# Missing samples: 3", "3", False),
        ("# 3 missing days were filled", "3", False),
        ("# Missing since 2020-03-01", "2020", False),
    ],
)
def test_only_a_code_that_the_notes_declare_is_missing(read, note, code, is_honoured):
    data = read(f"{note}\nt,a,b\n{rows()}12,{code},1\n")
    assert np.isnan(data.values[-1, 0]) == is_honoured == any("declare" in note for note in data.notes)


def dated(times):
    return "time,x\n" + "".join(f"{time},{k * 7 % 5}.5\n" for k, time in enumerate(times))


@pytest.mark.parametrize(
    ("spell", "step"),
    [
        (lambda time: time.value // 10**9, "90s"),
        (lambda time: time.value // 10**6, "20ms"),
        (lambda time: time.value / 1e9, "250ms"),
        (lambda time: f"{time:%Y%m%d%H%M}", "30min"),
        (lambda time: f"{time:%Y%m%d%H}", "6h"),
        (lambda time: f"{time:%Y%m%d:%H%M}", "1h"),
    ],
)
def test_numbers_that_stand_for_dates(read, spell, step):
    times = pd.date_range("2021-12-31 18:00", periods=30, freq=step)
    assert read(dated(map(spell, times.delete(9)))).to_frame().index.tolist() == times.tolist()


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney"])
@pytest.mark.parametrize("step", ["1h", "20min"])
def test_a_year_on_the_local_clock_has_no_gap_and_no_repeat(read, zone, step):
    times = pd.date_range("2021-01-01", "2021-12-31", freq=step, tz=zone)
    for written in (times, times.tz_localize(None)):
        data = read(dated(written))
        assert len(data) == len(times) and not np.isnan(data.values).any()
        assert (np.diff(data.to_frame().index) == pd.Timedelta(step)).all()
    assert (data.time == written).all()


def test_days_whose_offset_changes_keep_their_local_dates(read):
    days = pd.bdate_range("2022-03-14", periods=30, tz="Europe/Berlin")
    data = read(dated(days))
    assert (data.step, data.to_frame().index.tolist()) == ((1, "business days"), days.tz_localize(None).tolist())


def test_an_hour_that_repeats_on_an_ordinary_day_is_refused(read):
    times = pd.date_range("2021-06-15", periods=24, freq="15min")
    with pytest.raises(bnpts.InputError, match="line 14"):
        read(dated([*times[:12], *times[8:]]))


def test_rows_that_arrive_in_bursts_follow_the_declared_rate(read):
    times = pd.date_range("2021-06-15 10:00", periods=60, freq="4ms")
    arrivals = times[np.minimum(np.cumsum([1, 3, 2] * 10).repeat([1, 3, 2] * 10) - 1, 59)]
    with pytest.warns(bnpts.FitWarning, match="spread evenly"):
        data = read("% Sample Rate = 250.0 Hz\n" + dated(arrivals))
    assert data.to_frame().index.tolist() == times.tolist()


def test_names_among_the_settings_and_a_date_that_is_named_by_its_form(read):
    days = pd.date_range("2021-01-25", periods=12)
    body = dated(days).split("\n", 1)[1]
    assert read(f"Name:,light\nGain:,2\n\n{body}").columns == ("light",)
    data = read("station,YYYYMMDD,x\n" + "".join(f"831,{day:%Y%m%d},{day.day % 3}\n" for day in days))
    assert data.to_frame().index.tolist() == days.tolist()


def test_rows_that_share_a_coarse_time_are_spread(read):
    times = pd.date_range("2021-06-15 10:00:00.5", periods=40, freq="250ms")
    with pytest.warns(bnpts.FitWarning, match="spread evenly"):
        assert read(dated(times.floor("s"))).to_frame().index.tolist() == times.tolist()


@pytest.mark.parametrize("is_interleaved", [False, True])
def test_recordings_at_the_same_times_are_never_merged(read, is_interleaved):
    times = pd.date_range("2021-06-15", periods=30, freq="s")
    table = pd.DataFrame({"time": [*times, *times], "animal": np.repeat(["a", "b"], 30), "x": np.arange(60) % 7.5})
    with pytest.raises(bnpts.InputError, match="--sequence animal"):
        read((table.sort_values("time", kind="stable") if is_interleaved else table).to_csv(index=False))


def test_recordings_whose_times_alternate_are_never_merged(read):
    with pytest.raises(bnpts.InputError, match="line 32: the time runs backwards"):
        read(dated([*range(0, 60, 2), *range(1, 60, 2)]))


def test_groups_are_kept_for_each_sequence(read):
    content = "id,tag,kind,x\n" + "".join(f"{k // 4},{k // 2 % 2},{'ab'[k // 4]},{k * 7 % 5}.5\n" for k in range(8))
    data = read(content, sequence=["id", "tag"], group="kind")
    assert (data.sequence_names, data.groups, data.columns) == (("0:0", "0:1", "1:0", "1:1"), tuple("aabb"), ("x",))
    with pytest.raises(bnpts.InputError, match="line 6: sequence '0' is in group 'a', but here in 'b'"):
        read(content, sequence="tag", group="kind")


def test_an_encoding_that_the_file_contradicts_is_refused(read):
    with pytest.raises(bnpts.InputError, match="marks itself as UTF-16"):
        read(("t,a,b\n" + rows()).encode("utf-16"), encoding="cp1252")
