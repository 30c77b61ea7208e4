import numpy as np
import pytest

import bnpts

CLEAN = "year,flow,depth\n1871,1120,1.5\n1872,1160,0.1\n1873,963,2.25\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return bnpts.read(path, **options)

    return read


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


def test_a_forgotten_time_column_is_pointed_out(read):
    with pytest.warns(bnpts.FitWarning, match="--time t"):
        read("t,x\n" + "".join(f"{t},{t % 3}\n" for t in range(9)))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "the file is empty"),
        ("a,b\n", {}, "no rows"),
        ("1.5,2\n3,4\n", {}, "add a header"),
        ("a,a\n1,2\n", {}, "two columns are named 'a'"),
        (CLEAN + "Total,3243,4\n", {"time": "year"}, "line 5: 'Total' is not a time"),
        ("a,b\n1,2\n3\n", {}, "line 3: found 1 field"),
        ("a,b\n1,2,3\n", {}, "line 2: found 3 fields"),
        ('a,b\n1,"2\n', {}, "quotation marks"),
        ("a,b\n1,2\n3,inf\n", {}, "column 'b', line 3: inf is infinite"),
        (b"a\n\xe9\n", {}, "line 2: this is not UTF-8"),
        (CLEAN, {"columns": ["flwo"]}, "unknown column 'flwo'; did you mean 'flow'"),
        ("t,x\n2,1\n1,1\n", {"time": "t"}, "line 3: the time runs backwards"),
        ("t\n1\n", {"time": "t"}, "no column is left"),
    ],
)
def test_bad_files_are_refused(read, content, options, message):
    with pytest.raises(bnpts.InputError, match=message):
        read(content, **options)


def test_a_stray_word_is_placed(read):
    with pytest.raises(bnpts.InputError, match=r"column 'temp', line 4: '12,4\.1' is not a number"):
        read('temp,x\n1,1\n\n"12,4.1",2\n').numbers()
