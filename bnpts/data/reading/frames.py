"""Turns a pandas DataFrame into a Sheet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place
from bnpts.data.raw.sheet import Sheet
from bnpts.data.reading.dtypes import with_plain_type
from bnpts.data.reading.index_levels import levels_and_roles

if TYPE_CHECKING:
    import pandas as pd


def sheet_of_frame(place: Place, frame: pd.DataFrame, options: Options, recording_levels: Sequence[int] = ()) -> Sheet:
    """Put the levels of the index before the columns, and give every column a type that NumPy has.

    `recording_levels` are the numbers of the levels that name recordings, where the source has already settled that.
    """
    import pandas as pd

    column_names = names_of_columns(frame.columns, options)
    levels, roles = levels_and_roles(frame.index, column_names, recording_levels)
    columns = [*levels.values(), *(with_plain_type(column) for _, column in frame.items())]
    lines = pd.RangeIndex(1, len(frame) + 1)
    by_position = {j: pd.Series(column.array, lines, copy=False) for j, column in enumerate(columns)}
    cells = pd.DataFrame(by_position, lines, copy=False)
    cells.columns = pd.Index([*levels, *column_names], dtype=object)
    types = zip(column_names, frame.dtypes, strict=True)
    return Sheet(
        place,
        cells,
        has_names=not frame.columns.equals(pd.RangeIndex(frame.shape[1])),
        decimal=options.decimal or ".",
        index=roles,
        categorical=tuple(name for name, dtype in types if isinstance(dtype, pd.CategoricalDtype)),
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
