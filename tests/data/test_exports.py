"""Files with the layouts of real exports. Their values are invented, and pandas, told the layout, gives the truth."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bnpts

EXPORTS = Path(__file__).with_name("exports")
pytestmark = pytest.mark.filterwarnings("error::bnpts.FitWarning")
HOBO = ["Temp, °C (LGR S/N: 123, SEN S/N: 123)", "RH, % (LGR S/N: 123, SEN S/N: 123)"]
HOBO += ["Coupler Detached (LGR S/N: 123)", "End Of File (LGR S/N: 123)"]
NOAA = {"sep": r"\s+", "comment": "#", "header": None, "na_values": [-999.99], "usecols": range(4, 9)}

# For each file: the line of its names, its columns, its rows, its step, and the options with which pandas reads those.
READINGS = {
    "trailing_separator.csv": (1, ["light", "activity"], 30, (1, "days"), {"sep": ";", "index_col": False}),
    "hobo_hash_header.csv": (2, HOBO, 20, (1, "hours"), {"skiprows": 1}),
    "percent_first_name.csv": (1, ["% RH", "Temp"], 15, None, {}),
    "noaa_commented_names.txt": (0, [*"45678"], 22, (7, "days"), NOAA),
    "trading_days.csv": (1, ["Close"], 25, (1, "business days"), {}),
    "tektronix.csv": (0, ["4"], 24, (0.002, "3"), {"header": None}),
    "yfinance_three_rows.csv": (
        1,
        ["Close", "High", "Low", "Open", "Volume"],
        20,
        (1, "business days"),
        {"skiprows": [1, 2]},
    ),
    "sensorlogger_epoch_ns.csv": (1, ["z", "y", "x"], 20, (10.02, "milliseconds"), {}),
    "excel_serial_dates.csv": (1, ["level"], 15, (1, "days"), {}),
    "spaced_header_tab_rows.txt": (5, ["Dem-Dexc", "Aem-Dexc", "E"], 15, None, {"sep": r"\s+", "skiprows": 4}),
    "labview.lvm": (15, ["Force", "Strain"], 14, (0.001, "seconds"), {"sep": "\t", "skiprows": 14}),
    "actiware_sections.csv": (
        14,
        ["Off-Wrist", "Activity", "Marker", "Sleep/Wake", "Status"],
        14,
        (15, "seconds"),
        {"skiprows": [*range(13), 14]},
    ),
    "notes_then_no_names.csv": (0, ["1", "2"], 50, (1, "seconds"), {"skiprows": 9, "header": None}),
    "clocks_go_back.csv": (1, ["load"], 24, (15, "minutes"), {}),
}


@pytest.mark.parametrize("is_header_given", [False, True])
@pytest.mark.parametrize("name", READINGS)
def test_a_layout_is_found_and_a_header_that_is_given_is_obeyed(name, is_header_given):
    line, columns, n_rows, step, settings = READINGS[name]
    data = bnpts.read(EXPORTS / name, header=line if is_header_given else None)
    assert (list(data.columns), len(data), data.step) == (columns, n_rows, step)
    with warnings.catch_warnings(action="ignore"):
        expected = pd.read_csv(EXPORTS / name, **settings).rename(columns=str)[columns]
    pd.testing.assert_frame_equal(data.to_frame().reset_index(drop=True), expected, check_dtype=False)


@pytest.mark.parametrize(
    ("name", "time", "first"),
    [
        ("trading_days.csv", "Date", "2022-01-03 00:00+01:00"),
        ("yfinance_three_rows.csv", "Date", "2021-03-01"),
        ("excel_serial_dates.csv", "date", "2024-03-01"),
        ("sensorlogger_epoch_ns.csv", "time", "2023-11-14 22:13:20"),
        ("noaa_commented_names.txt", "time", "2001-01-07"),
    ],
)
def test_the_time_is_found(name, time, first):
    index = bnpts.read(EXPORTS / name).to_frame().index
    assert (index.name, str(index[0])) == (time, str(pd.Timestamp(first)))


def test_a_trailing_separator_moves_no_name_and_the_pairing_is_told():
    data = bnpts.read(EXPORTS / "trailing_separator.csv")
    assert data.to_frame()["light"].mean() == 11
    assert any("3 names for 4 fields" in note for note in data.notes)


def test_commented_names_are_split_as_they_must_be_and_the_declared_code_is_told():
    assert any("--header 3" in note for note in bnpts.read(EXPORTS / "noaa_commented_names.txt").notes)
    data = bnpts.read(EXPORTS / "noaa_commented_names.txt", header=3)
    assert (data.columns, len(data)) == (("(ppm)", "#days", "1 yr ago", "10 yr ago", "since 1800"), 22)
    assert data.step == (7, "days") and np.isnan(data.values[6, 0])
    assert any("declare '-999.99'" in note for note in data.notes)


def test_thousands_may_be_parted_by_a_space_that_does_not_break():
    flow = bnpts.read(EXPORTS / "thousands_nbsp.csv").to_frame()["flow"]
    assert flow.iloc[:3].tolist() == [1468.2, 1641.0, 1892.1]


def test_labels_that_differ_only_in_case_are_pointed_out():
    with pytest.warns(bnpts.FitWarning, match="'ELK7' and 'Elk7'.* differ only in case"):
        bnpts.read(EXPORTS / "sequence_label_case.csv", sequence="animal")


def test_names_may_be_taken_from_among_the_settings():
    data = bnpts.read(EXPORTS / "notes_then_no_names.csv", header=4)
    assert (data.columns, len(data)) == (("motion", "light"), 50)


@pytest.mark.parametrize("line", [1, 9, 500])
def test_a_header_that_cannot_be_one_is_refused(line):
    with pytest.raises(bnpts.InputError, match=f"line {line}: --header names this line"):
        bnpts.read(EXPORTS / "notes_then_no_names.csv", header=line)


@pytest.mark.parametrize(
    ("sequence", "names", "years"),
    [
        ("individual-local-identifier", ("buffalo-1:1", "buffalo-1:2", "buffalo-2"), [2019, 2020, 2018]),
        ("tag-local-identifier", ("T9", "T2:1", "T2:2"), [2020, 2018, 2019]),
        (
            ["individual-local-identifier", "tag-local-identifier"],
            ("buffalo-1:T9", "buffalo-1:T2", "buffalo-2:T2"),
            [2020, 2019, 2018],
        ),
    ],
)
def test_each_animal_is_sorted_by_time_and_cut_at_its_long_gap(sequence, names, years):
    data = bnpts.read(EXPORTS / "movebank_two_tags.csv", sequence=sequence)
    assert (data.sequence_names, data.offsets.tolist()) == (names, [0, 8, 16, 24])
    assert data.to_frame().index.get_level_values(1).year.tolist() == np.repeat(years, 8).tolist()


def test_the_sheet_with_the_table_is_read():
    with pytest.warns(bnpts.FitWarning, match="'Data' is read"):
        data = bnpts.read(EXPORTS / "notes_sheet_first.xlsx")
    expected = pd.read_excel(EXPORTS / "notes_sheet_first.xlsx", "Data")["level"]
    assert len(data) == 15 and data.values[:, 0].tolist() == expected.tolist()


def test_json_records_of_quoted_numbers():
    data = bnpts.read(EXPORTS / "fitbit.json")
    assert (data.columns, len(data), data.step) == (("value",), 8, (1, "minutes"))
    assert data.values[:4, 0].tolist() == [4, 47, 59, 32]


def test_a_format_in_quotation_marks_is_told_to_be_a_number():
    with pytest.raises(bnpts.InputError, match="format must be a number") as refusal:
        bnpts.load_model(EXPORTS / "format_as_text.toml")
    assert "upgrade" not in str(refusal.value)
