"""Arrays, lists and frames that are passed straight to a method, as a Dataset."""

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts.data import as_dataset


def test_a_list_of_numbers_is_one_sequence():
    data = as_dataset([0, 1, 5])
    assert data.values.tolist() == [[0], [1], [5]]
    assert not data.listed


def test_a_list_of_arrays_is_several():
    data = as_dataset([np.ones((2, 3)), np.ones((5, 3))])
    assert data.offsets.tolist() == [0, 2, 7]
    assert [len(part) for part in data.split(np.arange(7))] == [2, 5]


def test_a_list_of_short_lists_is_pointed_out():
    with pytest.warns(bnpts.FitWarning, match="numpy.array"):
        as_dataset([[1, 2]] * 10)


def test_frames_are_matched_by_column_name():
    frame = pd.DataFrame({"a": [1, 2], "b": [3, 4]})
    assert as_dataset([frame, frame[["b", "a"]]]).values.tolist() == [[1, 3], [2, 4]] * 2


@pytest.mark.parametrize("indexed", [False, True])
def test_dates_are_the_time(indexed):
    frame = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=3), "x": [1.0, 2, 3]})
    data = as_dataset(frame.set_index("day") if indexed else frame)
    assert (data.columns, data.time_name) == (("x",), "day")
    assert (data.time == frame["day"].to_numpy()).all()


@pytest.mark.parametrize(
    "data",
    [
        np.ma.masked_equal([1, -9, 3], -9),
        pd.Series([1, None, 3], dtype="Int64"),
        [1, None, 3],
        np.array([1, np.nan, 3], dtype=np.float32),
    ],
)
def test_every_spelling_of_missing_is_nan(data):
    np.testing.assert_array_equal(as_dataset(data).values[:, 0], [1, np.nan, 3])


def test_the_input_is_copied():
    rows = np.arange(6.0).reshape(3, 2)
    data = as_dataset(rows)
    rows[0] = 9
    assert data.values[0].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "empty"),
        (np.empty((4, 0)), "no columns"),
        ([np.ones(3), np.ones(0)], "sequence 1 is empty"),
        ([np.ones(3), np.array([1, 2, np.inf])], "sequence 1, column 0, row 2: inf is infinite"),
        (np.array([1, 1e200]), "too large"),
        ([np.ones((3, 2)), np.ones((3, 1))], "sequence 1 has 1 column, but sequence 0 has 2"),
        ([pd.DataFrame({"a": [1], "b": [1]}), pd.DataFrame({"a": [1], "c": [1]})], "same columns"),
        (np.ones((2, 2, 2)), r"shape \(2, 2, 2\)"),
        (np.ones(3, complex), "complex"),
        ({"a": [1]}, "is a dict"),
        ("trace.csv", "bnpts.read"),
    ],
)
def test_bad_data_is_refused(data, message):
    with pytest.raises(bnpts.InputError, match=message):
        as_dataset(data)
