"""Each format, written by its own library."""

import bz2
import datetime
import io
import json
import pickle
import sqlite3
import zipfile

import edfio
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat, wavfile

import bnpts
from bnpts.io.netcdf import write_tree

pytestmark = pytest.mark.filterwarnings("error::bnpts.FitWarning")
VALUES = np.random.default_rng(0).normal(size=(40, 2)).round(3)
A, B = VALUES.T
TIMES = pd.date_range("2021-03-13", periods=40, freq="min", name="time")
FRAME = pd.DataFrame(VALUES, TIMES, ["a", "b"])
RECORDS = json.loads(FRAME.reset_index().to_json(orient="records", date_format="iso"))


def as_bytes(write):
    write(out := io.BytesIO())
    return out.getvalue()


def mat(variables, **settings):
    return as_bytes(lambda out: savemat(out, variables, **settings))


def hdf5(fill, **settings):
    h5py = pytest.importorskip("h5py")

    def write(out):
        with h5py.File(out, "w", **settings) as opened:
            fill(opened)

    return as_bytes(write)


def workbook(rows, time_format=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in book.active["A"][1:] if time_format else ():
        cell.number_format = time_format
    return as_bytes(book.save)


JSON = {
    **{orient: FRAME.to_json(orient=orient, date_format="iso") for orient in ("columns", "index", "split", "table")},
    "records": json.dumps(RECORDS),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "milliseconds as keys": json.dumps(
        {name: dict(zip(TIMES.as_unit("ms").asi8.tolist(), cells, strict=True)) for name, cells in FRAME.items()}
    ),
    "lists": json.dumps({"unit": "V", "hourly": {"time": list(map(str, TIMES)), "a": list(A), "b": list(B)}}),
    "nested": json.dumps({"tags": ["x"], "days": [{"day": 1, "samples": RECORDS}]}),
    "rows": json.dumps([["time", "a", "b"], *(list(record.values()) for record in RECORDS)]),
}


@pytest.mark.parametrize("name", ["data.json", "export"])
@pytest.mark.parametrize("form", JSON)
def test_json(read, form, name):
    frame = read(JSON[form], name).to_frame()
    assert (list(frame), frame.index.tolist()) == (["a", "b"], TIMES.tolist())
    np.testing.assert_array_equal(frame, VALUES)


def test_json_with_nested_and_absent_fields_and_a_declared_code(read):
    rows = [{"value": {"bpm": 60}}, {}, {"value": {"bpm": -999}}, {"value": {"bpm": None}}, {"value": {"bpm": 62}}]
    data = read(json.dumps({"fill_value": -999, "rows": rows}), "a.json")
    assert data.columns == ("value.bpm",)
    np.testing.assert_array_equal(data.values[:, 0], [60, np.nan, np.nan, np.nan, 62])


@pytest.mark.parametrize(
    "content",
    [
        lambda: mat({"a": A, "b": B, "fs": 250, "gains": [1, 2], "note": "text"}),
        lambda: mat({"a": A[:, None], "b": B, "Fs": 250.0}, do_compression=True),
        lambda: mat({"a": A, "b": B, "fs": 250}, format="4"),
        lambda: mat({"rig": {"a": A, "b": B, "fs": 250}}),
        lambda: mat({"signal": VALUES, "srate": 250}),
        lambda: hdf5(
            lambda file: (file.update({"run/a": A, "run/b": B.astype(">f8")}), file.attrs.create("sample_rate", 250))
        ),
        lambda: hdf5(lambda file: file.create_dataset("x", data=VALUES, compression="gzip").attrs.create("fs", 250)),
        lambda: hdf5(lambda file: file.update(table=FRAME.to_records(index=False), fs=250)),
        lambda: b"MATLAB 7.3" + hdf5(lambda file: file.update(x=VALUES.T, fs=[[250.0]]), userblock_size=512)[10:],
    ],
)
def test_variables_with_a_sampling_rate(read, content):
    data = read(content(), "data.mat")
    assert data.step == (0.004, "seconds")
    np.testing.assert_array_equal(data.values, VALUES)


def test_a_matrix_with_a_channel_in_each_row_is_turned(read):
    np.testing.assert_array_equal(read(mat({"t": np.arange(40) / 8, "x": VALUES.T})).values, VALUES)
    with pytest.warns(bnpts.FitWarning, match="each of its rows is taken as a channel"):
        np.testing.assert_array_equal(read(mat({"x": VALUES.T})).values, VALUES)


def test_cells_and_numbered_groups_are_sequences(read):
    cells = np.array([VALUES[:15], VALUES[15:]], dtype=object)
    for content in (mat({"trials": cells}), hdf5(lambda file: file.update({"day1/x": cells[0], "day2/x": cells[1]}))):
        data = read(content)
        assert data.offsets.tolist() == [0, 15, 40]
        np.testing.assert_array_equal(data.values, VALUES)


def test_unlike_variables_must_be_chosen_among(read):
    content = mat({"force": A, "angle": B[:25]})
    with pytest.raises(bnpts.InputError, match=r"'force' \(40,\).*--sheet.*--columns"):
        read(content)
    for choice in ({"sheet": "angle"}, {"columns": "angle"}):
        assert read(content, **choice).values[:, 0].tolist() == B[:25].tolist()


def test_hdf5_honours_its_fill_value(read):
    data = read(hdf5(lambda file: file.create_dataset("x", data=[1, -7, 3]).attrs.create("_FillValue", -7)))
    np.testing.assert_array_equal(data.values[:, 0], [1, np.nan, 3])


@pytest.mark.parametrize("version", [3, 4])
def test_netcdf_is_decoded(version, tmp_path):
    dataset = FRAME.mask(FRAME > 1).to_xarray().expand_dims(height=[2.0]).assign(station=7)
    dataset["a"].encoding = {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -9999}
    if version == 3:
        dataset.to_netcdf(tmp_path / "a.nc", engine="scipy")
    else:
        write_tree(xr.DataTree.from_dict({"weather": dataset}), tmp_path / "a.nc")
    data = bnpts.read(tmp_path / "a.nc")
    assert (data.columns, data.to_frame().index.tolist()) == (("a", "b"), TIMES.tolist())
    np.testing.assert_allclose(data.values, FRAME.mask(FRAME > 1))
    assert any("'-9999'" in note for note in data.notes)
    assert bnpts.read(tmp_path / "a.nc", sheet="b" if version == 3 else "weather/b").columns == ("b",)


@pytest.mark.parametrize(
    "samples", [(VALUES * 1000).astype(np.int16), A.astype(np.float32), np.arange(40, dtype=np.uint8)]
)
def test_wav(read, samples):
    data = read(as_bytes(lambda out: wavfile.write(out, 8000, samples)))
    assert data.step == (1 / 8000, "seconds")
    np.testing.assert_array_equal(data.values, samples.reshape(40, -1))


def test_edf(read):
    signals = [
        edfio.EdfSignal(samples, rate, label=name)
        for name, samples, rate in [("C3", A, 10), ("C4", B, 10), ("SpO2", A[:4], 1)]
    ]
    content = edfio.Edf(signals).to_bytes()
    with pytest.warns(bnpts.FitWarning, match="'SpO2': not sampled at 10 Hz"):
        data = read(content)
    assert (data.columns, data.step) == (("C3", "C4"), (0.1, "seconds"))
    np.testing.assert_allclose(data.values, VALUES, atol=1e-4)
    assert read(content, columns="spo2").step == (1, "seconds")


def test_edf_without_its_extra_says_what_to_install(read, monkeypatch):
    monkeypatch.setattr("bnpts.data.reading.formats.signals.find_spec", lambda name: None)
    with pytest.raises(bnpts.InputError, match="pip install edfio"):
        read(edfio.Edf([edfio.EdfSignal(A, 10)]).to_bytes())


@pytest.mark.parametrize("time_format", ["[h]:mm:ss", "h:mm:ss"])
@pytest.mark.parametrize("hours", [1, 13, 30])
def test_elapsed_times_in_a_workbook_go_on_past_a_day(read, time_format, hours):
    rows = [[datetime.timedelta(hours=hours * k), value] for k, value in enumerate(A)]
    data = read(workbook([["elapsed", "a"], *rows], time_format))
    assert (data.columns, len(data)) == (("a",), 40)
    assert (np.diff(data.time) == np.timedelta64(hours, "h")).all()


@pytest.mark.parametrize("rows_with_formulas", [range(40), [7]])
def test_a_formula_with_no_stored_value_is_refused_where_it_is_needed(read, rows_with_formulas):
    content = workbook(
        [["a", "b"], *([value, f"=A{k + 2}*2" if k in rows_with_formulas else 1.5] for k, value in enumerate(A))]
    )
    with pytest.raises(
        bnpts.InputError, match=f"'b', line {rows_with_formulas[0] + 2}: .*formula with no stored value"
    ):
        read(content)
    assert read(content, columns="a").values[:, 0].tolist() == A.tolist()


def zipped(name):
    def write(out):
        with zipfile.ZipFile(out, "w") as archive:
            archive.writestr(name, "x")

    return as_bytes(write)


def database():
    connection = sqlite3.connect(":memory:")
    connection.execute("create table a (x)")
    content = connection.serialize()
    connection.close()
    return content


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (pickle.dumps(FRAME), "a.csv", "pickle"),
        (database(), "a.db", "SQLite"),
        (as_bytes(FRAME.reset_index().to_feather), "a", "Feather"),
        (bz2.compress(b"x\n1\n"), "a", "bzip2"),
        (b"%PDF-1.4\n", "a", "PDF"),
        (b'<?xml version="1.0"?>\n<gpx>', "a", "GPX"),
        (b'<?xml version="1.0"?>\n<a>1</a>', "a", "XML"),
        (zipped("content.xml"), "a", "OpenDocument"),
        (b"\x02\x50\0\x01" + bytes(500), "a.c3d", r"binary \.c3d"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_other_format_is_refused_by_name(read, content, name, message):
    with pytest.raises(bnpts.InputError, match=f"{message}.*not read"):
        read(content, name)


def external(opened):
    import h5py

    opened["x"] = h5py.ExternalLink("other.h5", "/x")


WIDE = np.zeros((2500, 2001), np.int8)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (lambda: json.dumps([dict.fromkeys(map(str, range(2001)), 1)] * 2), {}, "the limit is 2,000"),
        (lambda: json.dumps([{f"k{k}": 1} for k in range(3000)]), {}, "the limit is 2,000"),
        (lambda: mat({"x": WIDE}), {}, "the limit is 2,000"),
        (lambda: hdf5(lambda file: file.update(x=WIDE)), {}, "the limit is 2,000"),
        (lambda: as_bytes(lambda out: wavfile.write(out, 8000, WIDE[:3].astype(np.int16))), {}, "the limit is 2,000"),
        (lambda: bytes(xr.Dataset({"x": (("time", "k"), WIDE)}).to_netcdf(engine="scipy")), {}, "the limit is 2,000"),
        (lambda: hdf5(lambda file: file.create_dataset("x", (10**11,), "f8", chunks=(1000,))), {}, "unpacks to over"),
        (lambda: mat({"x": np.zeros(26_000_000)}, do_compression=True), {}, "unpacks to over"),
        (lambda: "[" * 100_000 + "]" * 100_000, {}, "nested too deeply"),
        (lambda: hdf5(external), {}, "another file"),
        (
            lambda: hdf5(lambda file: file.create_dataset("x", (3,), "u1", external=[("other", 0, 3)])),
            {},
            "another file",
        ),
        (lambda: hdf5(lambda file: file.create_group("df").attrs.create("pandas_type", "frame")), {}, "could run code"),
        (lambda: JSON["lines"].replace("}\n", "\n", 1), {}, "line 2: this is not valid JSON"),
        (lambda: '{"a": 1}', {}, "no list of records"),
        (lambda: mat({"a": A}).replace(b"\x09\0\0\0\x40\x01", b"\x63\0\0\0\x40\x01"), {}, "not those of its class"),
        (lambda: mat({"a": A})[:-20], {}, "truncated"),
        (lambda: hdf5(lambda file: file.update(a=A))[:-20], {}, "truncated"),
        (lambda: JSON["records"], {"header": 1}, "--header does not apply to JSON"),
        (lambda: mat({"a": A}), {"separator": ","}, "--separator does not apply"),
        (lambda: "a\n1\n2\n", {"sheet": "Data"}, "--sheet does not apply to a text table"),
    ],
)
def test_limits_hold_and_bad_files_are_refused(read, content, options, message):
    with pytest.raises(bnpts.InputError, match=message):
        read(content(), **options)
