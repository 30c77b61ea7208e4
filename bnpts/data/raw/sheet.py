"""A table of cells from any source, with nothing made of them yet."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts.data.raw.options import MOST_COLUMNS
from bnpts.data.raw.place import Place, shown

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class IndexRoles:
    """The columns of a Sheet that were the levels of a table's index, and so are not measurements."""

    names: tuple[str, ...] = ()
    time: tuple[str, ...] = ()  # those that look like the time, or like its parts
    recordings: tuple[str, ...] = ()  # those that tell recordings apart
    counters: tuple[str, ...] = ()  # those that only count within the time, as trials do within a date
    invented: tuple[str, ...] = ()  # those whose names were made up here, and mean nothing to the user


@dataclass(frozen=True)
class Sheet:
    """The cells, indexed by their line from 1, with what the source itself says about them."""

    place: Place
    frame: pd.DataFrame
    has_names: bool
    is_text: bool = False  # every cell was written as text, so that a word can stand for a missing one
    decimal: str = "."  # the decimal mark of the numbers that are still text
    missing: tuple[str, ...] = ()  # the codes for a missing cell that its notes declare
    interval: float | None = None  # the seconds between rows, if it declares them
    arrays: Any = None  # for each row, the name of its array, where each array is a sequence
    index: IndexRoles = field(default_factory=IndexRoles)
    categorical: tuple[str, ...] = ()  # the columns that it declares to hold categories, even if those are numbers

    def __post_init__(self) -> None:
        check_shape(self.place, len(self.frame), self.frame.shape[1] - len(self.index.names))
        if self.frame.columns.has_duplicates:
            repeated = self.frame.columns[self.frame.columns.duplicated()][0]
            raise self.place.error(f"two columns are named {shown(repeated)}; rename one")

    def holds_symbols(self, name: str) -> bool:
        """Tell whether a column holds categories or booleans, of which a mean makes no sense."""
        column = self.frame[name]
        if name in self.categorical or column.dtype.name == "category" or column.dtype.kind == "b":
            return True
        return column.dtype.kind == "O" and isinstance(column.iloc[int(column.notna().argmax())], bool | np.bool_)


def check_shape(place: Place, n_rows: int, n_columns: int) -> None:
    """Refuse a table that is empty, and a file that has too many columns."""
    if not n_rows or not n_columns:
        raise place.error(f"it is empty: it has no {'columns' if n_rows else 'rows'}; give at least one")
    if place.is_file and n_columns > MOST_COLUMNS:
        raise place.error(f"it has {n_columns:,} columns, and the limit is {MOST_COLUMNS:,}; each row must be one time")
