"""`read`: from files to a Dataset."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError
from bnpts._types import Ints
from bnpts.data.convert import Table, concatenated, join
from bnpts.data.dataset import Dataset
from bnpts.data.reading import grid
from bnpts.data.reading.arranging import Arranged, arranged
from bnpts.data.reading.cells import point_out_codes, values_of
from bnpts.data.reading.options import Options, Place, listed
from bnpts.data.reading.sheet import Sheet, read_sheet

File = str | os.PathLike[str]


def read(
    files: File | Sequence[File],
    *,
    columns: str | Sequence[str] | None = None,
    time: str | Sequence[str] | bool | None = None,
    sequence: str | None = None,
    missing: Any = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> Dataset:
    """Read a table from a text, Excel, Parquet or NumPy file; or several files, as several sequences.

    Whatever is not given is inferred, and the result's `notes` say how. `columns` are those to model. `time` names the
    time's column or columns, or is False. `sequence` names a column that says which recording each row belongs to.
    `missing` is a code, or a list of codes, for a missing cell. `decimal` is "." or ",", and `date_order` is "dmy",
    "mdy" or "ymd". `header` is the line of the columns' names, or 0 if there is none.
    """
    paths = [os.fspath(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise InputError("no file was given; name at least one")
    options = Options(columns, time, sequence, missing, separator, decimal, date_order, encoding, header, sheet)
    data = concatenated(parts := [read_file(path, len(paths) > 1, options) for path in paths])
    if len(data.columns) == 1 and len(names := dict.fromkeys(part.columns[0] for part in parts)) > 1:
        return replace(data, notes=(*data.notes, f"the files' only columns, {listed(names)}, are taken as one"))
    return data


class _Piece(NamedTuple):
    name: str
    rows: Ints  # positions in the table, with −1 for a row that fills a gap
    time: Any


def read_file(path: str, several: bool, options: Options) -> Dataset:
    """One file, which is read the same whether or not it is one of `several`."""
    sheet = read_sheet(path, options)
    table = arranged(sheet, options)
    cells = _cells(sheet, table, options.missing or ())
    pieces = list(_pieces(sheet.place, table, several))
    rows = np.concatenate([piece.rows for piece in pieces])
    if len(rows) > len(table.frame) or (np.diff(rows) != 1).any():
        cells = {name: np.append(own, np.nan if own.dtype.kind == "f" else None)[rows] for name, own in cells.items()}  # type: ignore[arg-type]
    time = None if table.time is None else np.concatenate([piece.time for piece in pieces])
    whole = Table([*cells.values()], tuple(cells), time, "row" if table.time is None else str(table.time.name))
    is_listed = several or len(pieces) > 1 or options.sequence is not None
    return replace(
        join([whole], (0,), files=(path,), lines=np.append(table.frame.index, 0)[rows]),
        offsets=np.cumsum([0, *(len(piece.rows) for piece in pieces)]),
        sequence_names=tuple(piece.name for piece in pieces) if is_listed else (0,),
        named_columns=sheet.has_header,
        listed=is_listed,
        files=(path,) * len(pieces),
        notes=tuple(f"{path}: {note}" for note in sheet.place.notes),
    )


def _cells(sheet: Sheet, table: Arranged, missing: tuple[str, ...]) -> dict[str, NDArray[Any]]:
    place = sheet.place
    if not table.columns:
        raise place.error("no column is left to model; name one with --columns")
    cells = {name or "0": values_of(place, table.frame[name], sheet.decimal, missing, True) for name in table.columns}
    if len(cells) < len(table.columns):
        raise place.error("a column is named twice; name each once")
    point_out_codes(place, cells)
    return cells


def _pieces(place: Place, table: Arranged, several: bool) -> Iterator[_Piece]:
    """Each sequence, between its long gaps."""
    time, lines = table.time, table.frame.index.to_numpy()
    stamps = np.empty(0) if time is None else time.to_numpy(dtype=str if time.dtype.kind not in "iufM" else None)
    for key, rows in table.sequences.items():
        found = [(rows, None)] if time is None else grid.pieces(place, rows, stamps, lines, str(time.name))
        for number, piece in enumerate(found, 1):
            parts = place.path * (several or not key), key, str(number) * (len(found) > 1)
            yield _Piece(":".join(filter(None, parts)), *piece)
