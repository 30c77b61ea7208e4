"""Writes a random table as some program or person might."""

import csv
import gzip
import io
from functools import partial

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


def _one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def _measurements(rng, rows):
    names = ["Débit", "level 2", "b"][: rng.integers(1, 4)]
    frame = pd.DataFrame({name: rng.normal(size=rows) * _one_of(rng, 1, 30, 5000) for name in names}).round(2)
    frame = frame.mask((rng.random(frame.shape) < 0.1) & (np.arange(rows) % (rows - 1) > 0)[:, None])
    if rng.random() < 0.3:
        frame["kind"] = rng.choice(["on", "off", "a, b"], rows)
    return frame


def table(rng):
    """The file's bytes, and the table."""
    frame = _measurements(rng, rng.integers(12, 60))
    if rng.random() < 0.3:
        return spelled(frame, rng), frame
    frame.index = pd.date_range("2021-03-13", periods=len(frame), freq="5h", name="time")
    return spelled(frame.reset_index()[:: _one_of(rng, 1, -1)], rng), frame


def recording(rng):
    """A table that lacks some rows, is in some order and may have several animals; and the whole that it stands for."""
    times = pd.date_range("2021-03-13", periods=rng.integers(30, 60), freq=_one_of(rng, "5h", "1h", "1D"), name="time")
    animals = ["cat", "dog", "eel"][: rng.integers(1, 4)]
    index = pd.MultiIndex.from_product([animals, times], names=["animal", "time"]) if animals[1:] else times
    whole = _measurements(rng, len(index)).set_axis(index)
    is_absent = (rng.random(len(index)) < 0.1) & (np.arange(len(index)) % len(times) % (len(times) - 1) > 0)
    written = whole[~is_absent].reset_index()
    written = written[["time", *written.columns.drop("time")]]
    keys = _one_of(rng, written["time"].rank(), -written["time"].rank(), pd.Series(rng.random(len(written))))
    by_animal = written.get("animal", pd.Series(0, written.index))
    is_interleaved = keys.is_monotonic_increasing or (len(animals) > 1 and keys.max() > 1)
    order = np.argsort(keys, kind="stable") if is_interleaved else np.lexsort([keys, by_animal])
    whole.loc[is_absent] = np.nan
    return written.iloc[order].reset_index(drop=True), whole


def spelled(frame, rng):
    """The bytes of a file that holds a table, whose column `time` is dates if it has one."""
    one = partial(_one_of, rng)
    rows, is_timed = len(frame), "time" in frame
    separator, blank = one(",", ";", "\t", "|"), one("NA", "NaN", "-", "null", "#N/A", "" if is_timed else "NA")
    spelling = str.maketrans(one({",": ""}, {",": "", ".": ","}, {}, {",": ".", ".": ","}))
    cells = frame.drop(columns="time", errors="ignore").map(
        lambda x: x if isinstance(x, str) else blank if x != x else f"{x:,.2f}".translate(spelling)
    )
    if is_timed:
        cells.insert(rng.integers(2), one("time", "Date", "STAMP"), frame["time"].dt.strftime(one(*FORMS)))
    records, out = [list(cells), *cells.to_numpy().tolist()], io.StringIO()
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
    return gzip.compress(content) if rng.random() < 0.2 else content


def assert_read_back(path, frame):
    found = bnpts.read(path).to_frame()
    assert list(found) == list(frame) and list(found.index) == list(frame.index)
    for name in frame:
        np.testing.assert_array_equal(found[name].to_numpy(), frame[name].to_numpy())
