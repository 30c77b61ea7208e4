"""Writes a random table as some program or person might."""

import csv
import gzip
import io

import numpy as np
import pandas as pd

import bnpts

FORMS = (
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%d.%m.%Y %H:%M",
    "%d %b %Y %H:%M",
)


def table(rng):
    """The file's bytes, and the table."""

    def one(*choices):
        return choices[rng.integers(len(choices))]

    rows, names = rng.integers(12, 60), ["Débit", "level 2", "b"][: rng.integers(1, 4)]
    frame = pd.DataFrame({name: rng.normal(size=rows) * one(1, 30, 5000) for name in names}).round(2)
    frame = frame.mask((rng.random(frame.shape) < 0.1) & (np.arange(rows) % (rows - 1) > 0)[:, None])
    if rng.random() < 0.3:
        frame["kind"] = rng.choice(["on", "off", "a, b"], rows)
    separator, blank = one(",", ";", "\t", "|"), one("", "NA", "NaN", "-", "null", "#N/A")
    spelling = str.maketrans(one({",": ""}, {",": "", ".": ","}, {}, {",": ".", ".": ","}))
    cells = frame.map(lambda x: x if isinstance(x, str) else blank if x != x else f"{x:,.2f}".translate(spelling))
    if timed := rng.random() < 0.7 or not blank:
        frame.index = pd.date_range("2021-03-13", periods=rows, freq="5h")
        cells.insert(rng.integers(2), one("time", "Date", "STAMP"), frame.index.strftime(one(*FORMS)))
    records, out = [list(cells), *cells.to_numpy().tolist()[:: one(1, -1) if timed else 1]], io.StringIO()
    if cells.shape[1] > 1:
        if rng.random() < 0.2:
            records = [[k - 1 if k else "", *record] for k, record in enumerate(records)]
        if rng.random() < 0.2:
            records.insert(1, ["(m/s)" if name else "" for name in records[0]])
        if rng.random() < 0.2:
            records = [[*record, ""] for record in records]
        if rng.random() < 0.2:
            records.insert(rng.integers(3, rows), [])
    ending = one("\n", "\r\n", "\r")
    out.write(one("", "", f"Logger export 7{ending}{ending}", f"# made by a logger, v1.5{ending}"))
    csv.writer(
        out, delimiter=separator, lineterminator=ending, quoting=one(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    ).writerows(records)
    content = (out.getvalue() + ending * rng.integers(3)).encode(one("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return gzip.compress(content) if rng.random() < 0.2 else content, frame


def assert_read_back(path, frame):
    found = bnpts.read(path).to_frame()
    assert list(found) == list(frame) and list(found.index) == list(frame.index)
    for name in frame:
        np.testing.assert_array_equal(found[name].to_numpy(), frame[name].to_numpy())
