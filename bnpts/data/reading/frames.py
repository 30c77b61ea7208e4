"""Turns a pandas DataFrame into a Sheet, and says what the levels of its index are for."""

from __future__ import annotations

from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts.data.raw import dates, names
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place
from bnpts.data.raw.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd


def sheet_of_frame(place: Place, frame: pd.DataFrame, options: Options) -> Sheet:
    """Put the levels of the index before the columns, and give every column a type that NumPy has."""
    import pandas as pd

    column_names = names_of_columns(frame.columns, options)
    has_names = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    levels = _index_levels(frame.index, column_names)
    lines = pd.RangeIndex(1, len(frame) + 1)
    columns = [*levels.values(), *(_plain(column) for _, column in frame.items())]
    cells = pd.DataFrame(
        {j: pd.Series(column.array, lines, copy=False) for j, column in enumerate(columns)}, lines, copy=False
    )
    cells.columns = pd.Index([*levels, *column_names], dtype=object)
    is_named = {name: given is not None for name, given in zip(levels, frame.index.names, strict=False)}
    time = _time_levels(levels, is_named)
    others = [name for name in levels if name not in time]
    if len(levels) > 1:
        sequence = others if time else others[:-1]
    else:
        sequence = [name for name in others if names.RECORDING.fullmatch(name)]
    if sequence and _label_single_rows(frame.index, [list(levels).index(name) for name in sequence]):
        sequence = []
    return Sheet(
        place,
        cells,
        has_names,
        decimal=options.decimal or ".",
        index_columns=tuple(levels),
        index_time=tuple(time),
        index_sequence=tuple(sequence),
    )


def names_of_columns(columns: pd.Index[Any], options: Options) -> list[str]:
    """Spell the columns' labels. Several levels are joined, as the rows of a file's header are.

    A table that is passed straight to a method keeps its tuples, unless a fit is known to use the joined names.
    """
    spelled = [str(label) for label in columns]
    keeps_tuples = options.is_direct and (not options.measurements or set(spelled) & set(options.measurements))
    if columns.nlevels == 1 or keeps_tuples:
        return spelled
    levels = [[str(label) for label in columns.get_level_values(level)] for level in range(columns.nlevels)]
    telling = [level for level in levels if len(set(level)) > 1] or levels[-1:]
    return [" ".join(filter(None, labels)) for labels in zip(*telling, strict=True)]


def _index_levels(index: pd.Index[Any], taken: list[str]) -> dict[str, Any]:
    """Return the levels by names that no column has. An index that only counts the rows from 0 has none."""
    import pandas as pd

    if index.nlevels == 1 and index.name is None and index.equals(pd.RangeIndex(len(index))):
        return {}
    levels: dict[str, Any] = {}
    for number, given in enumerate(index.names):
        is_last = number == index.nlevels - 1
        name = str(given) if given is not None else "time" if is_last else f"level {number}"
        while name in taken or name in levels:
            name += " (index)"
        levels[name] = pd.Index(_plain(_level_values(index, number, is_last)), copy=False)
    return levels


def _level_values(index: pd.Index[Any], number: int, is_last: bool) -> pd.Index[Any]:
    """Return one level's label for each row, by a quicker way than pandas' general one where there is one."""
    import pandas as pd

    values: Any = None
    if isinstance(index, pd.MultiIndex):
        labels, codes = index.levels[number], index.codes[number]
        if labels.dtype.kind == "O" and not is_last:
            values = pd.Categorical.from_codes(codes, labels)
        elif isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufMm" and codes.min(initial=0) >= 0:
            values = labels.to_numpy()[codes]
    level: pd.Index[Any] = index.get_level_values(number) if values is None else pd.Index(values, copy=False)
    return level


def _label_single_rows(index: pd.Index[Any], level_numbers: list[int]) -> bool:
    """Tell whether these levels have so many distinct labels that they name rows, and not recordings."""
    import pandas as pd

    if not isinstance(index, pd.MultiIndex):
        return index.nunique(dropna=False) > len(index) / 2
    if prod(len(index.levels[number]) + 1 for number in level_numbers) <= len(index) / 2:
        return False
    codes = pd.DataFrame({number: index.codes[number] for number in level_numbers})
    return len(codes.drop_duplicates()) > len(index) / 2


def _plain(column: Any) -> Any:
    """Turn a Series or an Index of periods, intervals, date objects or Arrow's types into dates or numbers."""
    import pandas as pd

    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categories = _plain(dtype.categories)
        if categories.dtype.kind == "O":
            return column
        return pd.Index(pd.api.extensions.take(categories.array, column.array.codes, allow_fill=True))
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column).to_timestamp()
    if isinstance(dtype, pd.IntervalDtype) and getattr(dtype.subtype, "kind", "O") in "Mm":
        return pd.IntervalIndex(column).left
    if isinstance(dtype, pd.ArrowDtype):
        return column.array.__arrow_array__().to_pandas(date_as_object=False)
    if isinstance(dtype, pd.SparseDtype):
        return pd.Index(column.array.to_dense())
    if pd.api.types.is_object_dtype(dtype):
        return _from_objects(column)
    return column


def _from_objects(column: Any) -> Any:
    """Convert Python's dates and elapsed times. Those that pandas cannot hold together are left to be read as text."""
    import pandas as pd

    kind = pd.api.types.infer_dtype(column[:1000] if isinstance(column, pd.Index) else column.iloc[:1000])
    try:
        if kind in ("date", "datetime", "datetime64"):
            return pd.DatetimeIndex(column)
        if kind in ("timedelta", "timedelta64"):
            return pd.TimedeltaIndex(column)
    except (TypeError, ValueError):
        pass
    return column


def _time_levels(levels: dict[str, Any], is_named: dict[str, bool]) -> list[str]:
    """Choose the levels that hold the time. Unnamed whole numbers are only what was left of counting the rows."""
    if len(parts := names.date_parts(list(levels))) > 1:
        return list(parts.values())
    first_cells = {name: str(level.array[0]) if len(level) else "" for name, level in levels.items()}
    timely = [
        name for name, level in levels.items() if level.dtype.kind in "Mm" or dates.looks_timely(first_cells[name])
    ]
    numeric = [name for name, level in levels.items() if level.dtype.kind in "iuf"]
    named = [name for name in numeric if is_named[name] and names.TIME.fullmatch(name)]
    if candidates := [name for name in levels if name in timely or name in named]:
        last = candidates[-1]
        is_time_of_day = dates.is_clock(first_cells[last]) or last.casefold() in names.DATE_PARTS["hour"]
        return candidates[-2:] if is_time_of_day and set(candidates[-2:-1]) & set(timely) else [last]
    last = next(reversed(levels), "")
    if last not in numeric or names.RECORDING.fullmatch(last) or not (is_named[last] or levels[last].dtype.kind == "f"):
        return []
    runs_one_way = levels[last].is_monotonic_increasing or levels[last].is_monotonic_decreasing
    return [last] if len(levels) > 1 or runs_one_way else []
