"""Sorts a table's rows into sequences, and its columns into the time, the data and the rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._types import Bools, Ints
from bnpts.data.reading.options import Options, Place, listed
from bnpts.data.reading.sheet import Sheet
from bnpts.data.reading.timing import Finder

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Arranged:
    frame: pd.DataFrame  # the rows that count
    sequences: dict[str, Ints]  # the positions of each one's rows
    time: pd.Series[Any] | None
    columns: list[str]  # those that are data


def arranged(sheet: Sheet, options: Options) -> Arranged:
    import pandas as pd

    place, frame, keys = sheet.place, sheet.frame, sheet.arrays
    is_empty = _empty_rows(frame) if keys is None else np.zeros(len(frame), bool)
    full = frame[~is_empty] if is_empty.any() and not is_empty.all() else frame
    if options.sequence is not None:
        keys, full = _without_sequence(place, full, place.column(frame, options.sequence))
    codes, labels = (np.zeros(len(full), int), [""]) if keys is None else pd.factorize(keys)
    if keys is not None:
        order = np.argsort(codes, kind="stable")
        codes, full = codes[order], full.iloc[order]
    finder = Finder(place, full, options, sheet.decimal, np.diff(codes) == 0, sheet.has_header)
    time, spent = finder.time()
    columns = _data_columns(finder, time, spent)
    if time is None and keys is None and is_empty.any() and not _is_double_spaced(is_empty):
        full = _with_empty_rows(place, frame, is_empty, full.index[-1])
        return Arranged(full, {"": np.arange(len(full))}, None, columns)
    rows = np.split(np.arange(len(full)), np.cumsum(np.bincount(codes))[:-1])
    return Arranged(full, dict(zip(map(str, labels), rows, strict=True)), time, columns)


def _empty_rows(frame: pd.DataFrame) -> Bools:
    quick: Bools = frame.iloc[:, 0].isna().to_numpy()
    return frame.isna().all(axis=1).to_numpy() if quick.any() else quick


def _without_sequence(place: Place, frame: pd.DataFrame, name: str) -> tuple[Any, pd.DataFrame]:
    """That column's cells, and the others."""
    for line in frame.index[frame[name].isna()][:1]:
        raise place.error("the sequence's name is empty; fill it in", line, name)
    return frame[name].astype(str).str.strip().to_numpy(), frame.drop(columns=name)


def _data_columns(finder: Finder, time: pd.Series[Any] | None, spent: list[str]) -> list[str]:
    if finder.options.columns is not None:
        return [finder.place.column(finder.frame, name) for name in finder.options.columns]
    others = [name for name in finder.frame.columns if name not in spent]
    idle = [name for name in others if len(others) > 1 and finder.is_not_data(name, time)]
    if idle:
        names = listed(name or "the unnamed first column" for name in idle)
        finder.place.note(f"{names}: left out, as an index or another form of the time")
    return [name for name in others if name not in idle]


def _with_empty_rows(place: Place, frame: pd.DataFrame, is_empty: Bools, last: int) -> pd.DataFrame:
    """With no times, they are missing readings. A table of several columns ends at its `last` full line."""
    if frame.shape[1] == 1:
        return frame
    frame = frame.loc[:last]
    if inner := int(is_empty[: len(frame)].sum()):
        line = frame.index[int(is_empty.argmax())]
        place.note(f"empty rows ({inner:,}, the first on line {line}) are taken as missing readings")
    return frame


def _is_double_spaced(is_empty: Bools) -> bool:
    return bool(len(is_empty) > 8 and (is_empty[1:] != is_empty[:-1]).all())
