"""The steps from a Sheet to a Dataset, in their order."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import InputError
from bnpts._types import Bools, Ints
from bnpts.data.arranging.cells import cells_of
from bnpts.data.arranging.columns import Columns
from bnpts.data.arranging.gaps import with_gaps_filled
from bnpts.data.arranging.ordering import in_time_order
from bnpts.data.arranging.roles import measurement_columns, time_columns
from bnpts.data.arranging.sequences import Sequences, sequences_of
from bnpts.data.arranging.timing import parse_times
from bnpts.data.dataset import Dataset
from bnpts.data.joining import Table, join, refuse_huge_values
from bnpts.data.provenance import InputRows, Recipe
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed, matching_column
from bnpts.data.raw.sheet import Sheet
from bnpts.data.times import Times

if TYPE_CHECKING:
    import pandas as pd


def arrange(sheet: Sheet, options: Options, name: str | int, is_one_of_several: bool) -> Dataset:
    """Sort a table's rows into sequences and by time, and fill its gaps unless it is going to be resampled.

    The table's own `name` is that of its only sequence, and starts those of its sequences if it is one of several.
    """
    place, options = sheet.place, _with_names_matched(sheet, options)
    is_empty = _empty_rows(sheet, options)
    frame = sheet.frame[~is_empty] if is_empty.any() else sheet.frame
    sequences = sequences_of(sheet, frame, options)
    frame = frame if sequences.order is None else frame.iloc[sequences.order]
    columns = Columns(sheet, frame.drop(columns=list(sequences.columns)), options, sequences.offsets)

    found, times, order, is_in_order = _times(columns, sequences)
    measured = measurement_columns(columns, found, times)
    frame, offsets = (frame if order is None else frame.iloc[order]), sequences.offsets
    times = times if order is None or times is None else times[order]
    if times is None and not sequences.columns and is_empty.any() and not _is_double_spaced(is_empty):
        frame = _with_empty_rows(place, sheet.frame, is_empty)
        offsets = np.array([0, len(frame)])
    if times is None and sheet.interval and options.time != ():
        rows = np.arange(len(frame)) - np.repeat(offsets[:-1], np.diff(offsets))
        times, is_in_order = Times("seconds", rows * sheet.interval), True

    cells = cells_of(sheet, frame, measured, options)
    is_moved = order is not None or sequences.order is not None
    lines = frame.index.to_numpy() if place.is_file or is_moved or len(offsets) > 2 else None
    names = sequences.names(name, is_one_of_several)
    data = replace(
        join([Table(list(cells.values()), tuple(cells), times)], (name,), is_checked=False, lines=lines),
        offsets=offsets,
        sequence_names=names,
        groups=sequences.groups,
        named_columns=sheet.has_names,
        listed=is_one_of_several or sequences.labels is not None,
        files=(place.name,) * len(names) if place.is_file else (),
        recipe=_recipe(sheet, options, found if is_in_order else []),
        input_rows=InputRows(_inverse(frame.index.to_numpy()) if is_moved else None, None, names),
    )
    refuse_huge_values(data)
    return with_gaps_filled(place, data) if is_in_order and options.every is None else data


def _with_names_matched(sheet: Sheet, options: Options) -> Options:
    """Spell the columns that the options name as the table does. An option from a fit lapses if they are absent."""
    matched: dict[str, Any] = {}
    for option in ("time", "sequence", "group"):
        if not (wanted := getattr(options, option)):
            continue
        is_inherited = option in options.inherited
        known = _nameable_columns(sheet, option, is_inherited)
        if option == "time" and wanted == ("none",) and "none" not in known:
            matched[option] = ()
            continue
        if len(wanted) == 1 and not matching_column(known, wanted[0]):
            wanted = wanted[0].split(",")
        has_lapsed = is_inherited and not all(matching_column(known, name) for name in wanted)
        matched[option] = None if has_lapsed else tuple(sheet.place.column(known, name) for name in wanted)
    return replace(options, **matched) if matched else options


def _nameable_columns(sheet: Sheet, option: str, is_inherited: bool) -> list[str]:
    """Return the names that an option can match.

    A fit's option was meant for another table, so it never matches a name that was invented for a level of this one's
    index. Nor can anyone name unnamed whole numbers as the time, since sorting and filtering leave those behind.
    """
    hidden = list(sheet.index.invented) if is_inherited else []
    if option == "time":
        unused = [name for name in sheet.index.invented if name not in sheet.index.time]
        hidden += [name for name in unused if sheet.frame[name].dtype.kind in "iu"]
    return [str(name) for name in sheet.frame.columns if name not in hidden]


def _times(columns: Columns, sequences: Sequences) -> tuple[list[str], Times | None, Ints | None, bool]:
    """Return the time's columns, the times, the order that sorts the rows if they need it, and whether they then rise.

    A table that is passed straight to a method is not refused for its times. Its rows are then taken as they come.
    """
    sheet, options = columns.sheet, columns.options
    if not (found := time_columns(columns)):
        return [], _row_labels(columns), None, False
    times = None
    try:
        times = parse_times(columns, found)
        sheet.place.note(f"the time is in {listed(found, 6)}")
        order, times = in_time_order(columns, found, times, may_sort=sequences.labels is not None)
    except InputError as error:
        if not options.is_direct or options.every is not None:
            raise
        complaint = str(error).removeprefix(sheet.place.name).lstrip(",: ")
        sheet.place.warn(f"its times cannot be used, so its rows are modelled in their own order ({complaint})")
        if found[0] in sheet.index.names or columns.kind(found[0]) == "date":
            return found, times or Times.of(found[0], columns.frame[found[0]]), None, False
        if columns.frame[found[0]].dtype.kind == "m":
            sheet.place.warn(f"{listed(found)}: left out; to model elapsed times, convert them to numbers")
            return found, None, None, False
        return [], _row_labels(columns), None, False
    return found, times, order, True


def _row_labels(columns: Columns) -> Times | None:
    """Return an index that is not the time, to label the rows with. Resampling would take it for one."""
    if len(columns.sheet.index.names) != 1 or columns.options.time == () or columns.options.every is not None:
        return None
    (name,) = columns.sheet.index.names
    return Times.of(name, columns.frame[name]) if name in columns.frame else None


def _recipe(sheet: Sheet, options: Options, time: list[str]) -> Recipe:
    in_columns = tuple(time) if time and not set(time) & set(sheet.index.names) else None
    return Recipe(
        time=options.time if options.time is not None else in_columns,
        sequence=options.sequence,
        group=options.group,
        missing=options.missing,
        date_order=options.date_order,
    )


def _inverse(lines: Ints) -> Ints:
    """Return, for each row in the order of the lines, where it is now."""
    places = np.full(lines.max() + 1, -1)
    places[lines] = np.arange(len(lines))
    return places[places >= 0]


def _empty_rows(sheet: Sheet, options: Options) -> Bools:
    """Mark the rows of a file that have no cell at all, unless all are so."""
    frame = sheet.frame
    if sheet.place.is_file and sheet.arrays is None and frame.iloc[:, 0].hasnans:
        is_empty: Bools = frame.isna().all(axis=1).to_numpy()
        has_labels = sheet.is_text or options.sequence or any(dtype.kind in "MO" for dtype in frame.dtypes)
        if has_labels and not is_empty.all():
            return is_empty
    return np.zeros(len(frame), bool)


def _with_empty_rows(place: Place, frame: pd.DataFrame, is_empty: Bools) -> pd.DataFrame:
    """Keep empty rows as missing readings, where there are no times. Those after a wider table's end are dropped."""
    if frame.shape[1] == 1:
        return frame
    frame = frame.iloc[: np.flatnonzero(~is_empty)[-1] + 1]
    if count := int(is_empty[: len(frame)].sum()):
        line = frame.index[int(is_empty.argmax())]
        place.note(f"empty rows ({count:,}, the first on line {line}) are taken as missing readings")
    return frame


def _is_double_spaced(is_empty: Bools) -> bool:
    return bool(len(is_empty) > 8 and (is_empty[1:] != is_empty[:-1]).all())
