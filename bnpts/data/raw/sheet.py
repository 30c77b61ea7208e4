"""A table of cells from any source, with nothing made of them yet."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bnpts.data.raw.options import MOST_COLUMNS
from bnpts.data.raw.place import Place, shown

if TYPE_CHECKING:
    import pandas as pd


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
    index_columns: tuple[str, ...] = ()  # the columns that were its index, and so are not measurements
    index_time: tuple[str, ...] = ()  # those of them that look like the time
    index_sequence: tuple[str, ...] = ()  # those of them that tell recordings apart

    def __post_init__(self) -> None:
        check_shape(self.place, len(self.frame), self.frame.shape[1] - len(self.index_columns))
        if self.frame.columns.has_duplicates:
            repeated = self.frame.columns[self.frame.columns.duplicated()][0]
            raise self.place.error(f"two columns are named {shown(repeated)}; rename one")


def check_shape(place: Place, n_rows: int, n_columns: int) -> None:
    """Refuse a table that is empty, and a file that has too many columns."""
    if not n_rows or not n_columns:
        raise place.error(f"it is empty: it has no {'columns' if n_rows else 'rows'}; give at least one")
    if place.is_file and n_columns > MOST_COLUMNS:
        raise place.error(f"it has {n_columns:,} columns, and the limit is {MOST_COLUMNS:,}; each row must be one time")
