"""Text files: their dialects, their dates, their missing cells, and the faults that are refused."""

import gzip
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bnpts
from tests.reference import dialects

CLEAN = "year,flow,depth\n1871,1120,1.5\n1872,1160,0.1\n1873,963,2.25\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN + "\n\n",
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",", ", "),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n1872", "\n  \n1872"),
        CLEAN.replace("\n1872", "\n\n1872"),
        CLEAN.replace("year", "YEAR"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
    ],
)
def test_ordinary_spellings_read_alike(read, content):
    data = read(content, time="year")
    assert data.columns == ("flow", "depth")
    assert data.values.tolist() == [[1120, 1.5], [1160, 0.1], [963, 2.25]]
    assert data.to_frame().index.tolist() == [1871, 1872, 1873]


def test_a_missing_row_keeps_its_place(read):
    np.testing.assert_array_equal(read("x\n1\n\n-999.0\nNA\n5\n", missing=-999).values.T, [[1, *[np.nan] * 3, 5]])


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("cells", [[np.nan, 1, 2, 5, 3], [np.nan, np.nan, 1, np.nan, 2, 5], [1, 2, 5, 3, np.nan]])
def test_one_column_keeps_the_empty_cells_that_pandas_writes(read, cells, header):
    content = pd.DataFrame({"x": cells}).to_csv(index=False, header=header)
    np.testing.assert_array_equal(read(content).values[:, 0], cells)


@pytest.mark.filterwarnings("ignore:.*mostly numbers")
@pytest.mark.parametrize("header", [None, 1])
@pytest.mark.parametrize("stages", ["W" * 30 + "123" * 20, "W" * 300 + "123" * 40, "RWWWRWWWWW" + "12" * 35 + "WR"])
def test_one_column_keeps_the_words_above_its_numbers(read, stages, header):
    frame = read("\n".join(["stage", *stages]), header=header).to_frame()
    assert frame["stage"].tolist() == list(stages)


def test_a_word_that_recurs_above_measurements_is_refused_and_not_dropped(read):
    with pytest.raises(bnpts.InputError, match="column 'force', line 2: 'ERR' is not a number"):
        read("force\n" + "ERR\n" * 3 + "".join(f"{k * 7 % 50}.5\n" for k in range(80)))


def test_sequences_keep_their_names_and_may_interleave(read):
    data = read("id,x\n007,1\nNA,2\n007,3\n", sequence="id")
    assert data.sequence_names == ("007", "NA")
    assert data.values[:, 0].tolist() == [1, 3, 2]


def test_several_files_are_several_sequences(tmp_path):
    for name, content in {"a.csv": "x,y\n1,2\n", "b.csv": "y,x\n4,3\n6,5\n"}.items():
        (tmp_path / name).write_text(content)
    data = bnpts.read(sorted(tmp_path.iterdir()))
    assert data.offsets.tolist() == [0, 1, 3]
    assert data.values.tolist() == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("content", "columns", "rows"),
    [
        ("Flow at Aswan\n\n# a note\n" + CLEAN, ("flow", "depth"), None),
        ("Flow at Aswan,,\n,,\n" + CLEAN + ",,\n", ("flow", "depth"), None),
        ("Device:,A1\nRate:,100\n" + CLEAN, ("flow", "depth"), None),
        (CLEAN.replace("depth\n", "depth\n(a),m³/s,m\n").encode("cp1252"), ("flow", "depth"), None),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ","), ("flow", "depth"), None),
        (CLEAN.replace(",", ";").replace(".", ",").replace(";11", ";1.1"), ("flow", "depth"), None),
        (CLEAN.replace("1120", '"1,120"').replace("1160", '"1,160"'), ("flow", "depth"), None),
        ("# " + CLEAN.replace(",", "   "), ("flow", "depth"), None),
        (CLEAN.replace("\n", "\r"), ("flow", "depth"), None),
        (gzip.compress(CLEAN.encode("utf-16-be"), mtime=0), ("flow", "depth"), None),
        ("year,flow,depth\n1873,963,2.25\n1872,1160,0.1\n1871,1120,1.5\n", ("flow", "depth"), None),
        (",year,flow,depth\n0,1871,1120,1.5\n1,1872,1160,0.1\n2,1873,963,2.25\n", ("flow", "depth"), None),
        ("part,a,a,b\nframe,x,y,x\n0,1,2,3\n1,4,5,6\n", ("a x", "a y", "b x"), [[1, 2, 3], [4, 5, 6]]),
        ("1.5,2\n3,4\n", ("0", "1"), [[1.5, 2], [3, 4]]),
        ("force\n-1,5\n2\n3,25\n", ("force",), [[-1.5], [2], [3.25]]),
        ("a,b\n1,-\nn.a.,2\n3,?\n4,5\n", ("a", "b"), [[1, np.nan], [np.nan, 2], [3, np.nan], [4, 5]]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cp1252")
def test_layouts_are_found(read, content, columns, rows):
    data = read(content)
    assert data.columns == columns
    np.testing.assert_array_equal(data.values, rows or [[1120, 1.5], [1160, 0.1], [963, 2.25]])


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "npz", "npy"])
def test_binary_files_read_as_text_ones_do(suffix, tmp_path):
    frame = pd.DataFrame({"when": pd.date_range("2020-01-30", periods=4), "x": [1.5, np.nan, 3, 2]})
    path = tmp_path / f"a.{suffix}"
    writers = {
        "xlsx": lambda: frame.to_excel(path, startrow=2, startcol=1, index=False),
        "parquet": lambda: frame.set_index("when").to_parquet(path),
        "npz": lambda: np.savez(path, **frame),
        "npy": lambda: np.save(path, frame.to_records(index=False)),
    }
    writers[suffix]()
    frame_read = bnpts.read(path).to_frame()
    assert (list(frame_read), list(frame_read.index)) == (["x"], list(frame["when"]))
    np.testing.assert_array_equal(frame_read["x"], frame["x"])
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(bnpts.InputError, match="truncated"):
        bnpts.read(path)


def timed(times, form):
    return "x,when\n" + "".join(f'{k % 3},"{time:{form}}"\n' for k, time in enumerate(times))


@pytest.mark.parametrize(
    ("frequency", "form", "step"),
    [
        ("7h", "%d/%m/%Y %H:%M", (7, "hours")),
        ("7h", "%m/%d/%y %I:%M:%S %p", (7, "hours")),
        ("7h", "%d.%m.%Y %H.%M.%S", (7, "hours")),
        ("250ms", "%Y/%m/%d %H:%M:%S.%f", (250, "milliseconds")),
        ("90s", "%Y-%m-%dT%H:%M:%SZ", (1.5, "minutes")),
        ("B", "%B %d, %Y", (1, "business days")),
        ("ME", "%d-%b-%y", (1, "months")),
        ("MS", "%d/%m/%Y", (1, "months")),
        ("QS", "%b %Y", (3, "months")),
        ("YS", "%Y-%m", (1, "years")),
    ],
)
def test_dates_are_found_and_their_gaps_filled(read, frequency, form, step):
    times = pd.date_range("2020-01-01", periods=60, freq=frequency)
    data = read(timed(times.delete([20, 21, 40]), form))
    assert (data.step, list(data.to_frame().index)) == (step, list(times))
    assert np.flatnonzero(np.isnan(data.values)).tolist() == [20, 21, 40]


def test_split_times_are_joined_and_a_long_gap_starts_a_sequence(read):
    rows = [f"{n},2020,{month},{1 + n // 24},{n % 24},{n % 5}\n" for month in (1, 6) for n in range(30)]
    data = read("No,year,month,day,hour,x\n" + "".join(rows), columns=["X"])
    assert (data.offsets.tolist(), str(data.time[31])[:13]) == ([0, 30, 60], "2020-06-01T01")


def test_a_likely_code_is_pointed_out(read):
    with pytest.warns(bnpts.FitWarning, match="--missing -200"):
        read("x\n1\n-200\n3\n")


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32))
@pytest.mark.filterwarnings("ignore:.*cp1252")
def test_a_table_in_any_dialect_reads_back(tmp_path_factory, seed):
    content, frame = dialects.table(np.random.default_rng(seed))
    path = tmp_path_factory.getbasetemp() / "dialect"
    path.write_bytes(content)
    dialects.assert_read_back(path, frame)
    with mock.patch("bnpts.data.reading.uniform.LEAST_BYTES", 0):
        dialects.assert_read_back(path, frame)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "the file is empty"),
        ("a,b\n", {}, "no rows"),
        ("a;b\n1,234;5\n2,100;6\n", {}, "column 'a', line 2: .* decimals or for thousands; give --decimal"),
        ("t,x\n03/04/2020,1\n04/04/2020,2\n", {}, "line 2: '03/04/2020' could have the day .* --date-order"),
        ("t,x\n1,1\n2,5\n2,3\n4,0\n", {}, "column 't', line 4: the time repeats that of line 3"),
        pytest.param("x\n" + "1" * 2_000_000, {}, "line 2: it is over 1,000,000 bytes", id="long line"),
        pytest.param("1," * 3000 + "1\n", {}, "the limit is 2,000", id="wide"),
        pytest.param(gzip.compress(CLEAN.encode() * 9)[:-12], {}, "truncated", id="cut gzip"),
        ("a,a\n1,2\n", {}, "two columns are named 'a'"),
        (CLEAN + "Total,3243,4\n", {"time": "year"}, "line 5: 'Total' is not a time"),
        ("a,b\n1,2\n3\n", {}, "column 'b', line 3: found 1 field"),
        ("a,b\n1,2,3\n", {}, "line 2: found 3 fields"),
        ('a,b\n1,"2\n', {}, "quotation marks"),
        ("a,b\n1,2\n3,inf\n", {}, "column 'b', line 3: inf is infinite"),
        (b"a\n\xe9\n", {"encoding": "utf-8"}, "line 2: this is not utf-8"),
        (CLEAN, {"columns": ["flwo"]}, "unknown column 'flwo'; did you mean 'flow'"),
        ("t,x\n2,1\n3,1\n1,1\n4,2\n", {"time": "t"}, "line 4: the time runs backwards"),
        ("t\n1\n", {"time": "t"}, "no column is left"),
    ],
)
def test_bad_files_are_refused(read, content, options, message):
    with pytest.raises(bnpts.InputError, match=message):
        read(content, **options)


def test_a_stray_word_is_placed(read):
    with pytest.raises(bnpts.InputError, match=r"column 'temp', line 4: '12,4\.1' is not a number"):
        read('temp,x\n1,1\n\n"12,4.1",2\n').numbers()


def test_trailing_minus_signs_and_a_row_of_dashes_for_units(tmp_path):
    rows = "".join(f"2020-01-0{day},{cell}\n" for day, cell in enumerate(["1.5", "2.5-", "3-", "4"], 1))
    (tmp_path / "a.csv").write_text(f"date,level\n,-\n{rows}")
    np.testing.assert_array_equal(bnpts.read(tmp_path / "a.csv").values[:, 0], [1.5, -2.5, -3, 4])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["5.0 pN", "-2.8 pN", "NA", "11pN"], "end in 'pN'.*remove the unit"),
        (["rain", "sun", "RAIN"], "'rain' and 'RAIN'.*spell them alike"),
        (["fog", "sun", "fog."], "'fog' and 'fog.'"),
        (["\u00e9t\u00e9", "hiver", "e\u0301te\u0301"], "different words"),
    ],
)
def test_words_that_may_be_mistakes_are_kept_and_pointed_out(read, cells, message):
    with pytest.warns(bnpts.FitWarning, match=message):
        data = read("x,y\n" + "".join(f"{k**2 / 3},{cell}\n" for k, cell in enumerate(cells)))
    assert data.to_frame()["y"].dropna().tolist() == [cell for cell in cells if cell != "NA"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cells", [["1st", "2nd", "3rd"], ["N1", "N2", "REM"], ["1a", "2a", "1b"]])
def test_ordinary_labels_get_no_warning(read, cells):
    data = read("x,y\n" + "".join(f"{k**2 / 3},{cell}\n" for k, cell in enumerate(cells)))
    assert data.to_frame()["y"].tolist() == cells


def test_numbers_that_are_taken_as_words_are_pointed_out(tmp_path):
    (tmp_path / "a.csv").write_text("level\n1\n2\n1\nhigh\n2\nhigh\n1\n")
    with pytest.warns(bnpts.FitWarning, match="mostly numbers, but 'high' is not"):
        assert bnpts.read(tmp_path / "a.csv").categories == {"level": ("1", "2", "high")}


@pytest.mark.parametrize("fault", ["1,2,3", "oops", "", "4"], ids=["wide", "word", "empty", "repeated time"])
def test_a_long_table_is_read_and_refused_as_a_short_one_is(fault, tmp_path, monkeypatch):
    lines = [f"2020-01-01 00:{k // 60:02}:{k % 60:02},{k * 37 % 11}.5" for k in range(2000)]
    lines[1500] = f"{lines[1499 if fault == '4' else 1500][:19]},{fault}"
    (tmp_path / "a.csv").write_text("\n".join(["time,level", *lines]))

    def outcome():
        try:
            return bnpts.read(tmp_path / "a.csv").to_frame().to_csv()
        except bnpts.InputError as error:
            return str(error)

    short = outcome()
    monkeypatch.setattr("bnpts.data.reading.uniform.LEAST_BYTES", 0)
    assert outcome() == short
    assert ("line 1502" in short) == bool(fault)
