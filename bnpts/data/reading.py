"""Reads CSV files into a Dataset."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import InputError, one_of, warn
from bnpts.data.convert import concatenated, frame_table, join
from bnpts.data.dataset import Dataset
from bnpts.data.delimited import read_table

if TYPE_CHECKING:
    import pandas as pd

File = str | os.PathLike[str]


def read(
    files: File | Sequence[File],
    *,
    columns: str | Sequence[str] | None = None,
    time: str | None = None,
    sequence: str | None = None,
    missing: Any = None,
) -> Dataset:
    """Read a CSV file with one header row, or several files as several sequences.

    `columns` names the columns to model; by default, all but `time` and `sequence`. `time` names a column that
    labels the rows, and `sequence` one that says which recording each row belongs to. `missing` is a code, or a
    list of codes, for a missing cell.
    """
    paths = [os.fspath(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise InputError("no file was given; name at least one")
    options: dict[str, Any] = {"columns": columns, "time": time, "sequence": sequence, "missing": missing}
    return concatenated([read_file(path, len(paths) > 1, **options) for path in paths])


def read_file(
    path: str, several: bool, *, columns: Any, time: str | None, sequence: str | None, missing: Any
) -> Dataset:
    """One file, which is read the same whether or not it is one of `several`."""
    codes = [] if missing is None else [str(code) for code in np.atleast_1d(missing)]
    wanted, tables, names, lines = [columns] if isinstance(columns, str) else columns, [], [], []
    for name, part in _sequences(read_table(path, codes, text=sequence), path, sequence):
        tables.append(frame_table(_arranged(part, path, wanted, time)))
        names.append(path if sequence is None else f"{path}:{name}" if several else name)
        lines.append(part.index.to_numpy())
    listed = several or sequence is not None
    dataset = join(
        tables, tuple(names) if listed else (0,), listed=listed, files=(path,) * len(names), lines=np.hstack(lines)
    )
    if wanted is None:
        _point_out_counters(dataset)
    return dataset


def _column(frame: pd.DataFrame, path: str, name: str) -> str:
    """The column of that name, in any letter case where that is unambiguous."""
    alike = [column for column in frame.columns if column.casefold() == str(name).strip().casefold()]
    if len(alike) == 1:
        return alike[0]
    try:
        return one_of("column", name, frame.columns)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _filled(frame: pd.DataFrame, path: str, name: str) -> pd.Series[Any]:
    column = frame[_column(frame, path, name)]
    if column.isna().any():
        raise InputError(f"{path}, column {column.name!r}, line {column.isna().idxmax()}: the cell is empty; fill it")
    return column


def _sequences(frame: pd.DataFrame, path: str, sequence: str | None) -> Iterator[tuple[str, pd.DataFrame]]:
    if sequence is None:
        yield path, frame
        return
    keys = _filled(frame, path, sequence)
    for name, part in frame.drop(columns=str(keys.name)).groupby(keys, sort=False):
        yield str(name), part


def _arranged(frame: pd.DataFrame, path: str, columns: Sequence[str] | None, time: str | None) -> pd.DataFrame:
    """The columns to model, indexed by time."""
    stamps = None if time is None else _stamps(_filled(frame, path, time), path)
    if columns is None:
        chosen = [name for name in frame.columns if stamps is None or name != stamps.name]
    else:
        chosen = [_column(frame, path, name) for name in columns]
    if not chosen:
        raise InputError(f"{path}: no column is left to model; name at least one besides the time and the sequence")
    return frame[chosen].reset_index(drop=True) if stamps is None else frame[chosen].set_index(stamps)


def _stamps(column: pd.Series[Any], path: str) -> pd.Series[Any]:
    """Numbers and ISO dates (in UTC if they have an offset) as such, which must not run backwards. The rest is text."""
    import pandas as pd

    if column.dtype.kind not in "iuf":
        numbers = pd.to_numeric(column, errors="coerce")
        mostly_numbers = numbers.notna().mean() > 0.5
        parsed = numbers if mostly_numbers else pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        if parsed.notna().mean() <= 0.5:
            return column
        if len(odd := column[parsed.isna()]):
            raise InputError(
                f"{path}, column {column.name!r}, line {odd.index[0]}: {odd.iloc[0]!r} is not a time like the "
                "others; correct it, or remove the row"
            )
        column = parsed
    backwards = column < column.shift()
    if backwards.any():
        raise InputError(
            f"{path}, column {column.name!r}, line {backwards.idxmax()}: the time runs backwards; sort the rows, or "
            "if a new recording starts here, name the column that says so with --sequence (sequence= in Python)"
        )
    return column


def _point_out_counters(data: Dataset) -> None:
    first = data.values[: data.offsets[1]]
    for name, steps in zip(data.columns, np.diff(first, axis=0).T, strict=True):
        if name not in data.categories and len(steps) > 3 and steps[0] > 0 and np.allclose(steps, steps[0], atol=0):
            warn(
                f"column {name!r} rises by the same step at every row, and will be modelled as data; if it is the "
                f"time, pass --time {name} (time= in Python)"
            )
