"""Sorts a table's rows into the recordings that its labels name, and gives each recording its group."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import plural
from bnpts._types import Ints
from bnpts.data.arranging.cells import first_spelled_twice
from bnpts.data.joining import as_text
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed, shown
from bnpts.data.raw.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Sequences:
    """The recordings of one table, in the order in which they first appear."""

    offsets: Ints
    labels: list[str] | None = None  # None where the table is one recording
    order: Ints | None = None  # the rows, one recording after another; None if they are so already
    groups: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # those that named the recordings and the groups

    def names(self, table_name: str | int, is_one_of_several: bool) -> tuple[str | int, ...]:
        """Name each sequence, after its table too if there are several."""
        if self.labels is None:
            return (table_name,)
        return tuple(f"{table_name}:{label}" if is_one_of_several else label for label in self.labels)


def sequences_of(sheet: Sheet, frame: pd.DataFrame, options: Options) -> Sequences:
    """Part the rows by the columns that the user named, or by the index or the arrays, or else by their groups."""
    import pandas as pd

    place = sheet.place
    group = options.group or ()
    in_index = [
        name for name in sheet.index.recordings if name not in (*(options.time or ()), *(options.columns or ()))
    ]
    naming = options.sequence or tuple(in_index) or (group if sheet.arrays is None else ())
    for name in options.label_columns:
        if frame[name].hasnans:
            role = "group" if name in group else "sequence"
            raise place.error(f"the {role}'s name is empty; fill it in", frame[name].isna().idxmax(), name)
    if naming:
        codes, labels = _labelled(place, [frame[name] for name in naming])
    elif sheet.arrays is not None:
        codes, labels = _labelled(place, [pd.Series(sheet.arrays)])
    else:
        return Sequences(np.array([0, len(frame)]))
    if in_index and not options.sequence:
        place.note(f"the index's {listed(in_index)} parts the rows into {plural(len(labels), 'sequence')}")
    order = np.argsort(codes, kind="stable") if (codes[1:] < codes[:-1]).any() else None
    offsets = np.searchsorted(codes, np.arange(len(labels) + 1), sorter=order)
    groups = _groups(place, frame, group, codes, labels) if group else ()
    return Sequences(offsets, labels, order, groups, tuple(dict.fromkeys([*naming, *group])))


def _labelled(place: Place, columns: list[pd.Series[Any]]) -> tuple[Ints, list[str]]:
    """Number each row's combination of labels, in order of appearance, and spell each combination."""
    import pandas as pd

    codes, labels = _codes_and_labels(place, columns[0])
    for column in columns[1:]:
        more_codes, more_labels = _codes_and_labels(place, column)
        codes, pairs = pd.factorize(codes * len(more_labels) + more_codes)
        labels = [f"{labels[pair // len(more_labels)]}:{more_labels[pair % len(more_labels)]}" for pair in pairs]
    return codes, labels


def _codes_and_labels(place: Place, column: pd.Series[Any]) -> tuple[Ints, list[str]]:
    """Number one column's labels in order of appearance, and spell each. 3 and 3.0 are one label."""
    import pandas as pd

    cells = column.to_numpy() if column.dtype.kind in "iu" and not column.hasnans else None
    if cells is None:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    else:  # labels come in long runs, so only the first of each is looked up
        starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
        codes, distinct = pd.factorize(column.iloc[starts])
        codes = np.repeat(codes, np.diff(starts, append=len(cells)))
    merged, labels = pd.factorize(np.array([as_text(label).strip() for label in distinct], dtype=object))
    if pair := first_spelled_twice(list(labels)):
        problem = (
            f"{shown(pair[0])} and {shown(pair[1])} in column {shown(column.name)} differ only in case or spelling"
        )
        place.warn(f"{problem}, but are taken as different labels; if they are one, spell them alike")
    return (codes if len(labels) == len(distinct) else merged[codes]), list(labels)


def _groups(
    place: Place, frame: pd.DataFrame, columns: tuple[str, ...], codes: Ints, labels: list[str]
) -> tuple[str, ...]:
    """Return each sequence's group, which must be the same on all of its rows."""
    group_codes, group_labels = _labelled(place, [frame[name] for name in columns])
    of_sequence = group_codes[np.unique(codes, return_index=True)[1]]
    if (differs := of_sequence[codes] != group_codes).any():
        row = int(differs.argmax())
        first, second = (shown(group_labels[code]) for code in (of_sequence[codes[row]], group_codes[row]))
        cure = f"if those are two recordings, add this column to {place.option('sequence')}"
        problem = f"sequence {shown(labels[codes[row]])} is in group {first}, but here in {second}"
        raise place.error(f"{problem}; {cure}", frame.index[row], columns[0])
    return tuple(group_labels[code] for code in of_sequence)
