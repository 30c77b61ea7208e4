"""Takes in the data that is passed straight to a method, and remembers where each of its rows went."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from bnpts._checks import InputError, plural, warn
from bnpts.data.arrays import array_table, sequences_in
from bnpts.data.dataset import Dataset
from bnpts.data.joining import concatenated, join
from bnpts.data.pipeline import arranged
from bnpts.data.provenance import InputRows
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import listed, matching_column
from bnpts.data.reading.memory import is_columnar, is_table

DIRECT = Options(is_direct=True)
# Fewer than FEW_ROWS rows, with WIDE times as many columns, cannot be meant.
FEW_ROWS = 10
WIDE = 10


def as_dataset(data: Any, options: Options = DIRECT, fitted_columns: tuple[str, ...] = ()) -> Dataset:
    """Copy an array, a table or a list of them into a Dataset, by the path that `read` takes.

    `fitted_columns` are the names of a fit's columns, which a polars or Arrow table with other names is given.
    """
    if isinstance(data, Dataset):
        return data
    if isinstance(data, str | os.PathLike):
        raise InputError("the data is a string; for a file pass bnpts.read(name), and for its letters, list(text)")
    items = sequences_in(data)
    is_list = items is not None
    items = items or [data]
    if is_list and all(isinstance(item, list | tuple) and len(item) < len(items) / 2 for item in items):
        warn(f"read this list of lists as {len(items):,} short sequences; if they are rows, pass numpy.array(data)")
    if not options.missing and not any(is_table(item) or isinstance(item, Dataset) for item in items):
        names = [f"sequence {number}" for number in range(len(items))] if is_list else ["the data"]
        tables = [array_table(item, name) for item, name in zip(items, names, strict=True)]
        return join(tables, tuple(range(len(tables))), listed=is_list)
    parts = _arranged_alike(items, is_list, options)
    parts = _with_foreign_names_replaced(items, parts, fitted_columns)
    dataset = concatenated(parts)
    input_rows = _input_rows(parts, is_list)
    is_one_sequence_each = len(dataset.sequence_names) == len(items) and dataset.listed == is_list
    is_as_given = is_one_sequence_each and input_rows.positions is None
    return replace(dataset, input_rows=None if is_as_given else input_rows)


def dataset_to_fit(data: Any, named_columns: tuple[str | int, ...]) -> Dataset:
    """Take in the data for a model that asks for these columns, and check that time runs down its rows."""
    dataset = as_dataset(data, replace(DIRECT, measurements=named_columns))
    _check_orientation(dataset)
    return dataset


def _arranged_alike(items: list[Any], is_list: bool, options: Options) -> list[Dataset]:
    """Arrange the longest table first, and give the columns of the others the same roles."""
    longest = max(range(len(items)), key=lambda number: _length(items[number]))
    leader = _part(items[longest], longest, is_list, options)
    alike = replace(
        options,
        time=leader.recipe.time or options.time,
        inherited=options.inherited | {"time"},
        measurements=(*options.measurements, *(leader.columns if leader.named_columns else ())),
    )
    parts = [leader if number == longest else _part(item, number, is_list, alike) for number, item in enumerate(items)]
    treatment = (leader.recipe.every, leader.recipe.derivation)
    if any((part.recipe.every, part.recipe.derivation) != treatment for part in parts):
        raise InputError("the sequences were not resampled and transformed alike; pass them all to one bnpts.read")
    return parts


def _with_foreign_names_replaced(items: list[Any], parts: list[Dataset], fitted: tuple[str, ...]) -> list[Dataset]:
    """Match a polars or Arrow table by position, if it has as many columns as the fit but shares no name with it.

    Such a table must name its columns, so its names are often just `column_0` and so on. With no fit, the columns are
    those of the first table.
    """
    expected = fitted or (parts[0].columns if parts[0].named_columns else ())
    matched = []
    for item, part in zip(items, parts, strict=True):
        is_as_wide = len(part.columns) == len(expected) > 1
        if is_as_wide and not any(matching_column(expected, name) for name in part.columns) and is_columnar(item):
            warn(f"the columns {listed(part.columns)} are taken for {listed(expected)}, by position; rename them")
            part = part.renamed(expected)
        matched.append(part)
    return matched


def _length(item: Any) -> int:
    """Count the rows of a table, where that takes no work, and otherwise return 0."""
    if shape := getattr(item, "shape", None):
        return int(shape[0])
    return len(item) if isinstance(item, Dataset | list | tuple) else 0


def _part(item: Any, number: int, is_one_of_several: bool, options: Options) -> Dataset:
    """Arrange one item. One that is a Dataset already only needs its sequences named apart from the others'."""
    if not isinstance(item, Dataset):
        return arranged(item, number, is_one_of_several, options)
    names = tuple(f"{number}:{name}" for name in item.sequence_names) if item.listed else (number,)
    return replace(item, sequence_names=names, listed=True, input_rows=None)


def _input_rows(parts: list[Dataset], is_list: bool) -> InputRows:
    """Join what each table's Dataset knows of where its rows went."""
    recordings = tuple(name for part in parts for name in part.input_row_map.recordings)
    starts = np.cumsum([0, *map(len, parts)])
    if all(part.input_row_map.positions is None for part in parts):
        return InputRows(None, starts if is_list else None, recordings)
    spans = zip(parts, starts[:-1], starts[1:], strict=True)
    positions = [part.input_row_map.gather(np.arange(start, stop)) for part, start, stop in spans]
    table_offsets = np.cumsum([0, *map(len, positions)]) if is_list else None
    return InputRows(np.concatenate(positions), table_offsets, recordings)


def _check_orientation(data: Dataset) -> None:
    """Refuse data to be fitted that must have time along its columns, and warn of data that may have."""
    n_rows, n_columns = data.values.shape
    longest = int(np.diff(data.offsets).max())
    shape = f"{plural(longest, 'row')} × {plural(n_columns, 'column')}"
    problem = f"the data has the shape {shape}" if longest == n_rows else f"no sequence has a shape longer than {shape}"
    cure = "a row is one time, so if time runs along the columns, transpose it"
    if n_rows < FEW_ROWS and n_columns >= WIDE * n_rows:
        raise InputError(f"{problem}, which is too few rows to find states in; {cure}, or pass each row as a sequence")
    is_wider_than_long = n_columns > max(n_rows, 3)
    are_all_very_wide = longest < FEW_ROWS and n_columns >= 5 * WIDE * longest
    if is_wider_than_long or are_all_very_wide:
        warn(f"{problem}; {cure}")
