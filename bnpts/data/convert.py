"""Turns arrays, Series, DataFrames and lists of them into a Dataset."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError, plural, warn
from bnpts._types import Floats
from bnpts.data.dataset import Dataset, is_number

LARGEST = 1e140  # sums of squares must stay finite


@dataclass(frozen=True)
class Table:
    """One sequence, a column at a time. A column is floats, or objects with None for a missing cell."""

    cells: list[NDArray[Any]]
    names: tuple[str, ...] | None = None
    time: NDArray[Any] | None = None
    time_name: str = "time"


def as_dataset(data: Any) -> Dataset:
    """Copy the user's data into a checked Dataset."""
    if isinstance(data, Dataset):
        return data
    if isinstance(data, str | os.PathLike):
        raise InputError("the data is a string; for a file pass bnpts.read(name), and for its letters, list(text)")
    listed = isinstance(data, list | tuple) and any(map(_is_sequence, data))
    if listed and all(isinstance(item, list | tuple) and len(item) < len(data) / 2 for item in data):
        warn(f"read this list of lists as {len(data):,} short sequences; if they are rows, pass numpy.array(data)")
    tables = (
        [as_table(item, f"sequence {s}") for s, item in enumerate(data)] if listed else [as_table(data, "the data")]
    )
    return join(tables, tuple(range(len(tables))), listed=listed)


def join(
    tables: Sequence[Table], names: tuple[str | int, ...], like: tuple[str | int, Table] | None = None, **details: Any
) -> Dataset:
    """Concatenate sequences, matching their columns by name if they have names.

    They must match the first, or the named sequence in `like`.
    """
    first_name, first = like or (names[0], tables[0])
    columns = first.names or tuple(map(str, range(len(first.cells))))
    if len(set(columns)) < len(columns):
        repeated = next(name for name in columns if columns.count(name) > 1)
        raise InputError(f"two columns are named {repeated!r}; rename one")
    ordered = [_in_order(table, first, name, first_name) for table, name in zip(tables, names, strict=True)]
    offsets = np.cumsum([0, *(len(cells[0]) for cells in ordered)], dtype=np.int64)
    values, categories = np.empty((offsets[-1], len(columns))), {}
    for j, column in enumerate(columns):
        values[:, j], levels = coded(np.concatenate([own[j] for own in ordered]) if ordered[1:] else ordered[0][j])
        if levels:
            categories[column] = levels
    values.flags.writeable = False
    times = [table.time for table in tables if table.time is not None]
    if len(times) == len(tables) and len({time.dtype.kind in "iuf" or time.dtype.kind for time in times}) == 1:
        details |= {"time": np.concatenate(times), "time_name": first.time_name}
    dataset = Dataset(values, offsets, columns, names, categories, named_columns=first.names is not None, **details)
    if not -LARGEST <= values.min(initial=0) <= values.max(initial=0) <= LARGEST:
        dataset.refuse(np.isinf(values), "is infinite; correct it, or make the cell missing")
        dataset.refuse(np.abs(values) > LARGEST, "is too large to square; rescale the column, or make the cell missing")
    return dataset


def concatenated(parts: Sequence[Dataset]) -> Dataset:
    """Of datasets that may each have coded their text differently."""
    if len(parts) == 1:
        return parts[0]
    tables = [
        Table(
            [*map(part.cells, range(len(part.columns)))],
            part.columns if part.named_columns else None,
            part.time,
            part.time_name,
        )
        for part in parts
    ]
    joined = join(tables, tuple(part.sequence_names[0] for part in parts))
    lines = [part.lines for part in parts if part.lines is not None]
    return replace(
        joined,
        offsets=np.cumsum([0, *np.concatenate([np.diff(part.offsets) for part in parts])]),
        sequence_names=tuple(name for part in parts for name in part.sequence_names),
        listed=parts[0].listed,
        files=tuple(file for part in parts for file in part.files),
        lines=np.concatenate(lines) if lines else None,
        origins=tuple(origin for part in parts for origin in part.origins),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def _in_order(table: Table, first: Table, name: str | int, first_name: str | int) -> list[NDArray[Any]]:
    if len(table.cells) != len(first.cells):
        raise InputError(
            f"sequence {name!r} has {plural(len(table.cells), 'column')}, but sequence {first_name!r} has "
            f"{len(first.cells)}; give every sequence the same columns"
        )
    if table.names is None or first.names is None or len(first.cells) == 1:
        return table.cells
    if set(table.names) != set(first.names):
        raise InputError(
            f"sequence {name!r} has columns {list(table.names)}, but sequence {first_name!r} has "
            f"{list(first.names)}; give every sequence the same columns"
        )
    return [table.cells[table.names.index(column)] for column in first.names]


def _is_sequence(item: Any) -> bool:
    return isinstance(item, list | tuple) or np.ndim(item) > 0


def as_table(item: Any, what: str) -> Table:
    pandas = sys.modules.get("pandas")  # if it is not loaded, this is none of its types
    if pandas and isinstance(item, pandas.Series):
        table = frame_table(item.to_frame())
        table = table if item.name is not None else Table(table.cells, None, table.time, table.time_name)
    elif pandas and isinstance(item, pandas.DataFrame):
        table = frame_table(item)
    else:
        table = Table([_column(column, what) for column in _array(item, what).T])
    if not table.cells or not len(table.cells[0]):
        raise InputError(f"{what} is empty: it has no {'rows' if table.cells else 'columns'}; give at least one")
    return table


def _array(item: Any, what: str) -> NDArray[Any]:
    if np.ma.is_masked(item):
        item = np.where(item.mask, np.nan, item.data.astype(float if item.dtype.kind in "biuf" else object))
    try:
        array = np.asarray(item)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths; give every row the same columns") from None
    if array.dtype.kind == "U" and not isinstance(item, np.ndarray):
        array = np.array(item, dtype=object)  # keeps a NaN among text from turning into the word
    if array.ndim not in (1, 2):
        found = f"is a {type(item).__name__}" if array.ndim == 0 else f"has shape {array.shape}"
        raise InputError(f"{what} {found}; pass rows × columns, or a list of such arrays for several sequences")
    return array[:, None] if array.ndim == 1 else array


def frame_table(frame: Any) -> Table:
    """A DataFrame's columns. Its one column of dates, or else an index that is more than a count, is the time."""
    import pandas as pd

    dated = [name for name, kind in frame.dtypes.items() if kind.kind == "M" or isinstance(kind, pd.PeriodDtype)]
    if len(dated) == 1:
        frame = frame.set_index(dated[0])
    cells = []
    for name, column in frame.items():
        if column.dtype.kind in "biuf":
            cells.append(column.to_numpy(dtype=float, na_value=np.nan))
        elif column.dtype.kind in "mMc":
            raise InputError(f"column {name!r} holds {column.dtype}; convert it to numbers, or leave it out")
        else:
            cells.append(column.astype(object).to_numpy(dtype=object, na_value=None))
    names = None if frame.columns.equals(pd.RangeIndex(frame.shape[1])) else tuple(map(str, frame.columns))
    index = frame.index
    if index.nlevels > 1 or (index.name is None and index.equals(pd.RangeIndex(len(frame)))):
        return Table(cells, names)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None)
    time = index.to_numpy()
    return Table(cells, names, time if time.dtype.kind in "iufM" else time.astype(str), str(index.name or "time"))


def _column(cells: NDArray[Any], what: str) -> NDArray[Any]:
    if cells.dtype.kind in "biuf":
        return cells.astype(float, copy=False)
    if cells.dtype.kind not in "OUST":
        raise InputError(f"{what} holds {cells.dtype}; convert it to real numbers or text")
    return (cells.astype(str) if cells.dtype.kind == "S" else cells).astype(object)


def coded(cells: NDArray[Any]) -> tuple[Floats, tuple[str, ...]]:
    """A column as numbers; or, if any cell is not one, as indices into its sorted words."""
    if cells.dtype.kind == "f":
        return cells, ()
    import pandas as pd

    codes, distinct = pd.factorize(cells)
    words = [as_text(cell) for cell in distinct]
    if all(map(is_number, words)):
        return np.array([*map(float, words), np.nan])[codes], ()
    index = {word: code for code, word in enumerate(sorted(set(words)))}
    return np.array([*(index[word] for word in words), np.nan])[codes], tuple(index)


def as_text(cell: Any) -> str:
    """A cell's text, with 3.0 and True written as the whole numbers that they are."""
    if isinstance(cell, bool | np.bool_) or (isinstance(cell, float) and cell.is_integer()):
        return str(int(cell))
    return str(cell)
