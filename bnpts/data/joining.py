"""Joins sequences into one Dataset, matching their columns by name and coding their words alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError, plural
from bnpts._types import Floats, Ints
from bnpts.data.dataset import Dataset, is_number
from bnpts.data.times import Times, concatenate_times

LARGEST = 1e140  # sums of squares must stay finite


@dataclass(frozen=True)
class Table:
    """One sequence, a column at a time. A column is floats, or objects with None for a missing cell."""

    cells: list[NDArray[Any]]
    names: tuple[str, ...] | None = None
    times: Times | None = None

    @classmethod
    def of(cls, data: Dataset) -> Table:
        """Take a Dataset's rows, with its words spelled out again."""
        cells = [data.cells(j) if name in data.categories else data.values[:, j] for j, name in enumerate(data.columns)]
        return cls(cells, data.columns if data.named_columns else None, data.timeline)


def join(
    tables: Sequence[Table],
    names: tuple[str | int, ...],
    like: tuple[str | int, Table] | None = None,
    *,
    is_checked: bool = True,
    **details: Any,
) -> Dataset:
    """Concatenate sequences, whose columns must match those of the first, or of the named sequence in `like`.

    The `details` are further fields of the Dataset. Unless `is_checked`, the caller must refuse huge values.
    """
    first_name, first = like or (names[0], tables[0])
    columns = first.names or tuple(map(str, range(len(first.cells))))
    if len(set(columns)) < len(columns):
        repeated = next(name for name in columns if columns.count(name) > 1)
        raise InputError(f"two columns are named {repeated!r}; rename one")
    ordered = [_in_order(table, first, name, first_name) for table, name in zip(tables, names, strict=True)]
    offsets = np.cumsum([0, *(len(cells[0]) for cells in ordered)], dtype=np.int64)
    values = np.empty((offsets[-1], len(columns)))
    categories = {}
    for j, column in enumerate(columns):
        pieces = [cells[j] for cells in ordered]
        values[:, j], words = coded(np.concatenate(pieces) if len(pieces) > 1 else pieces[0])
        if words:
            categories[column] = words
    values.flags.writeable = False
    dataset = Dataset(values, offsets, columns, names, categories, named_columns=first.names is not None, **details)
    times = [table.times for table in tables if table.times]
    if len(times) == len(tables):
        dataset = dataset.with_timeline(concatenate_times(times))
    if is_checked:
        refuse_huge_values(dataset)
    return dataset


def refuse_huge_values(data: Dataset) -> None:
    """Raise an error that names the first value that is infinite, or too large to square."""
    least = np.fmin.reduce(data.values, axis=None, initial=0)
    greatest = np.fmax.reduce(data.values, axis=None, initial=0)
    if not -LARGEST <= least <= greatest <= LARGEST:
        data.refuse(np.isinf(data.values), "is infinite; correct it, or make the cell missing")
        cure = "rescale the column, or make the cell missing"
        data.refuse(np.abs(data.values) > LARGEST, f"is too large to square; {cure}")


def concatenated(parts: Sequence[Dataset]) -> Dataset:
    """Join datasets, each of which may have coded its words in its own way."""
    if len(parts) == 1:
        return parts[0]

    def chained(name: str) -> tuple[Any, ...]:
        """Join a field that has an item for each sequence, if every part has it."""
        items = [getattr(part, name) for part in parts]
        return tuple(item for of_part in items for item in of_part) if all(items) else ()

    underived = [part.underived for part in parts if part.underived]
    has_lines = any(part.lines is not None for part in parts)
    lines = (part.positions() + 1 if part.lines is None else part.lines for part in parts)
    return replace(
        join([Table.of(part) for part in parts], tuple(part.sequence_names[0] for part in parts)),
        offsets=np.cumsum([0, *np.concatenate([np.diff(part.offsets) for part in parts])]),
        sequence_names=chained("sequence_names"),
        listed=parts[0].listed,
        files=chained("files"),
        groups=chained("groups"),
        lines=np.concatenate(list(lines)) if has_lines else None,
        origins=tuple(origin for part in parts for origin in part.origins),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        recipe=parts[0].recipe,
        underived=concatenated(underived) if len(underived) == len(parts) else None,
    )


def _in_order(table: Table, first: Table, name: str | int, first_name: str | int) -> list[NDArray[Any]]:
    """Return a table's columns in the order of the first table's."""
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


def coded(cells: NDArray[Any]) -> tuple[Floats, tuple[str, ...]]:
    """Return a column as numbers; or, if any cell is not one, as indices into its sorted words, with those."""
    if cells.dtype.kind == "f":
        return cells, ()
    codes, distinct = factorized(cells, "the data")
    words = [as_text(cell) for cell in distinct]
    if all(map(is_number, words)):
        return np.array([*map(float, words), np.nan])[codes], ()
    code_of_word = {word: code for code, word in enumerate(sorted(set(words)))}
    return np.array([*(code_of_word[word] for word in words), np.nan])[codes], tuple(code_of_word)


def factorized(cells: Any, title: str) -> tuple[Ints, list[Any]]:
    """Return each cell's index among the distinct cells, with −1 for a missing one, and those cells."""
    import pandas as pd

    cure = "give each cell one number or word, and pass several sequences as a list"
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:
        raise InputError(f"{title} has cells that hold several values; {cure}") from None
    distinct_cells = distinct.tolist()
    for cell in distinct_cells:
        has_no_text = repr(cell) == object.__repr__(cell)
        if isinstance(cell, complex) or has_no_text:
            raise InputError(f"{title} holds objects of type {type(cell).__name__}; {cure}")
    return codes, distinct_cells


def as_text(cell: Any) -> str:
    """Return a cell's text, with 3.0 and True written as the whole numbers that they are."""
    if isinstance(cell, bool | np.bool_) or (isinstance(cell, float) and cell.is_integer()):
        return str(int(cell))
    return str(cell)
