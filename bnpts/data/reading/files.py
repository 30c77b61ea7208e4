"""`read`: from files to a Dataset."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Ints
from bnpts.data.convert import Table, concatenated, join
from bnpts.data.dataset import Dataset
from bnpts.data.reading import binary, delimited, grid, unpacking
from bnpts.data.reading.cells import point_out_codes, values_of
from bnpts.data.reading.options import MOST_COLUMNS, Options, Place, listed, shown
from bnpts.data.reading.timing import Finder

if TYPE_CHECKING:
    import pandas as pd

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


@dataclass(frozen=True)
class Sheet:
    """A file's cells, indexed by line, with nothing made of them yet."""

    place: Place
    frame: pd.DataFrame
    has_header: bool
    decimal: str
    arrays: Any = None  # for each row, the name of its array, where the file has several


def read_sheet(path: str, options: Options) -> Sheet:
    import pandas as pd

    raw, arrays = unpacking.content(place := Place(path)), None
    if (kind := binary.kind_of(place, raw)) == "excel":
        text = binary.sheet_as_text(place, raw, options.sheet)
        frame, has_header, decimal = delimited.parse(
            place, text, replace(options, separator="\t" if b"\t" in text else None)
        )
        place.notes[:] = [note for note in place.notes if "separated by" not in note]
    elif kind == "text":
        frame, has_header, decimal = delimited.parse(place, unpacking.as_utf8(place, raw, options.encoding), options)
    else:
        parts, has_header = binary.frames(place, raw, kind)
        decimal = options.decimal or "."
        if len({tuple(part.columns) for part in parts.values()}) > 1:
            raise place.error(f"its arrays {listed(parts)} have different columns; save one table in a file")
        frame = pd.concat(parts.values()).set_axis(pd.RangeIndex(1, 1 + sum(map(len, parts.values()))))
        arrays = np.repeat(list(parts), [*map(len, parts.values())]) if len(parts) > 1 else None
    if not frame.size or frame.shape[1] > MOST_COLUMNS:
        raise place.error(
            f"it has {len(frame):,} rows and {frame.shape[1]:,} columns; the limit is 1 to {MOST_COLUMNS:,} columns"
        )
    return Sheet(place, _named(place, frame, has_header), has_header, decimal, arrays)


def _named(place: Place, frame: pd.DataFrame, has_header: bool) -> pd.DataFrame:
    """Without empty columns that have no name. Any other unnamed one but the first is named by its place."""
    names = [str(name).strip() for name in frame.columns]
    kept = [j for j, name in enumerate(names) if (name and has_header) or frame.iloc[:, j].notna().any()] or [0]
    names = [names[j] or (str(j) if j else "") for j in kept]
    for name in names if len(set(names)) < len(names) else ():
        if names.count(name) > 1:
            raise place.error(f"two columns are named {shown(name)}; rename one")
    return (frame if len(kept) == frame.shape[1] else frame.iloc[:, kept]).set_axis(names, axis=1)


def read_file(path: str, several: bool, options: Options) -> Dataset:
    """One file, which is read the same whether or not it is one of `several`."""
    sheet = read_sheet(path, options)
    place, (frame, groups, time, used) = sheet.place, _arranged(sheet, options)
    if options.columns is not None:
        used = [place.column(frame, name) for name in options.columns]
    if not used:
        raise place.error("no column is left to model; name one with --columns")
    cells = {name or "0": values_of(place, frame[name], sheet.decimal, options.missing or (), True) for name in used}
    if len(cells) < len(used):
        raise place.error("a column is named twice; name each once")
    point_out_codes(place, cells)
    lines, names, found = frame.index.to_numpy(), list[str](), list[tuple[Ints, Any]]()
    stamps = None if time is None else time.to_numpy(dtype=str if time.dtype.kind not in "iufM" else None)
    for key, rows in groups.items():
        own = (
            [(rows, None)]
            if time is None or stamps is None
            else grid.pieces(place, rows, stamps, lines, str(time.name))
        )
        names += [
            ":".join(filter(None, [path * (several or not key), key, str(k + 1) * (len(own) > 1)]))
            for k in range(len(own))
        ]
        found += own
    rows = np.concatenate([rows for rows, _ in found])
    is_listed = several or len(found) > 1 or options.sequence is not None
    if len(rows) > len(frame) or (np.diff(rows) != 1).any():
        cells = {name: np.append(own, np.nan if own.dtype.kind == "f" else None)[rows] for name, own in cells.items()}  # type: ignore[arg-type]
    stamps = None if time is None else np.concatenate([own for _, own in found])
    table = Table([*cells.values()], tuple(cells), stamps, "row" if time is None else str(time.name))
    whole = join([table], (0,), files=(path,), lines=np.append(lines, 0)[rows])
    return replace(
        whole,
        offsets=np.cumsum([0, *(len(rows) for rows, _ in found)]),
        sequence_names=tuple(names) if is_listed else (0,),
        named_columns=sheet.has_header,
        listed=is_listed,
        files=(path,) * len(found),
        notes=tuple(f"{path}: {note}" for note in place.notes),
    )


def _arranged(sheet: Sheet, options: Options) -> tuple[pd.DataFrame, dict[str, Ints], pd.Series[Any] | None, list[str]]:
    """The rows that count, each sequence's, the time, and the columns that are data."""
    import pandas as pd

    place, frame, keys = sheet.place, sheet.frame, sheet.arrays
    is_empty = frame.iloc[:, 0].isna().to_numpy()
    is_empty = frame.isna().all(axis=1).to_numpy() if is_empty.any() and keys is None else is_empty & False
    full = frame[~is_empty] if is_empty.any() and not is_empty.all() else frame
    if options.sequence is not None:
        name = place.column(frame, options.sequence)
        for line in full.index[full[name].isna()][:1]:
            raise place.error("the sequence's name is empty; fill it in", line, name)
        keys, full = full[name].astype(str).str.strip().to_numpy(), full.drop(columns=name)
    codes, labels = (np.zeros(len(full), int), [""]) if keys is None else pd.factorize(keys)
    order = slice(None) if keys is None else np.argsort(codes, kind="stable")
    finder = Finder(
        place,
        full if keys is None else full.iloc[order],
        options,
        sheet.decimal,
        np.diff(codes[order]) == 0,
        sheet.has_header,
    )
    time, spent = finder.time()
    others = [name for name in full.columns if name not in spent] if options.columns is None else []
    if len(others) > 1 and (idle := [name for name in others if finder.is_not_data(name, time)]):
        names = listed(name or "the unnamed first column" for name in idle)
        place.note(f"{names}: left out, as an index or another form of the time")
        others = [name for name in others if name not in idle]
    if time is None and keys is None and is_empty.any() and not _is_double_spaced(is_empty):
        full = frame.loc[: full.index[-1]] if frame.shape[1] > 1 else frame
        if (inner := int(is_empty[: len(full)].sum())) and frame.shape[1] > 1:
            line = frame.index[int(is_empty.argmax())]
            place.note(f"empty rows ({inner:,}, the first on line {line}) are taken as missing readings")
        return full, {"": np.arange(len(full))}, None, others
    groups = dict(
        zip(map(str, labels), np.split(np.arange(len(full)), np.cumsum(np.bincount(codes))[:-1]), strict=True)
    )
    return finder.frame, groups, time, others


def _is_double_spaced(is_empty: Any) -> bool:
    return bool(len(is_empty) > 8 and (is_empty[1:] != is_empty[:-1]).all())
