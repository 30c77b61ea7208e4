"""The steps from a Sheet to a Dataset, in their order."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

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


class _Timing(NamedTuple):
    """What was made of a table's time."""

    columns: list[str]  # those that hold it, and so are not modelled
    times: Times | None  # for each row, its time, or else only a label
    order: Ints | None = None  # that sorts the rows, if they need it
    is_usable: bool = False  # the times rise within each sequence, once the rows are in that order


def arrange(sheet: Sheet, options: Options, name: str | int, is_one_of_several: bool) -> Dataset:
    """Sort a table's rows into sequences and by time, and fill its gaps unless it is going to be resampled.

    The table's own `name` is that of its only sequence, and starts those of its sequences if it is one of several.
    """
    place = sheet.place
    options = _with_names_matched(sheet, options)
    is_empty = _empty_rows(sheet, options)
    frame = sheet.frame[~is_empty] if is_empty.any() else sheet.frame
    sequences = sequences_of(sheet, frame, options)
    offsets = sequences.offsets
    if sequences.order is not None:
        frame = frame.iloc[sequences.order]
    columns = Columns(sheet, frame.drop(columns=list(sequences.columns)), options, offsets)

    timing = _timing(columns, sequences)
    measured = measurement_columns(columns, timing.columns, timing.times)
    times, has_usable_times = timing.times, timing.is_usable
    if times is not None and timing.order is not None:
        frame, times = frame.iloc[timing.order], times[timing.order]
    if times is None and not sequences.columns and is_empty.any() and not _is_double_spaced(is_empty):
        frame = _with_empty_rows(place, sheet.frame, is_empty)
        offsets = np.array([0, len(frame)])
    if times is None and sheet.interval and options.time != ():
        row_numbers = np.arange(len(frame)) - np.repeat(offsets[:-1], np.diff(offsets))
        times = Times("seconds", row_numbers * sheet.interval)
        has_usable_times = True

    cells = cells_of(sheet, frame, measured, options)
    is_reordered = timing.order is not None or sequences.order is not None
    names = sequences.names(name, is_one_of_several)
    lines = frame.index.to_numpy() if place.is_file or is_reordered or len(names) > 1 else None
    data = replace(
        join([Table(list(cells.values()), tuple(cells), times)], (name,), is_checked=False, lines=lines),
        offsets=offsets,
        sequence_names=names,
        groups=sequences.groups,
        named_columns=sheet.has_names,
        listed=is_one_of_several or sequences.labels is not None,
        files=(place.name,) * len(names) if place.is_file else (),
        recipe=_recipe(sheet, options, timing),
        input_rows=InputRows(_inverse(frame.index.to_numpy()) if is_reordered else None, None, names),
    )
    refuse_huge_values(data)
    return with_gaps_filled(place, data) if has_usable_times and options.every is None else data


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


def _timing(columns: Columns, sequences: Sequences) -> _Timing:
    """Find the time, parse it, and work out the order of the rows.

    A table that is passed straight to a method is not refused for its times. Its rows are then taken as they come.
    """
    place, options = columns.sheet.place, columns.options
    time_names = time_columns(columns)
    if not time_names:
        return _Timing([], _row_labels(columns))
    times = None
    try:
        times = parse_times(columns, time_names)
        place.note(f"the time is in {listed(time_names, 6)}")
        order, times = in_time_order(columns, time_names, times, may_sort=sequences.labels is not None)
    except InputError as error:
        if not options.is_direct or options.every is not None:
            raise
        complaint = str(error).removeprefix(place.name).lstrip(",: ")
        place.warn(f"its times cannot be used, so its rows are modelled in their own order ({complaint})")
        return _unusable_timing(columns, time_names, times)
    return _Timing(time_names, times, order, is_usable=True)


def _unusable_timing(columns: Columns, time_names: list[str], times: Times | None) -> _Timing:
    """Deal with times that cannot order the rows. Dates and an index only label them, and numbers are modelled."""
    name = time_names[0]
    if name in columns.sheet.index.names or columns.kind(name) == "date":
        return _Timing(time_names, times or Times.of(name, columns.frame[name]))
    if columns.frame[name].dtype.kind == "m":
        columns.sheet.place.warn(f"{listed(time_names)}: left out; to model elapsed times, convert them to numbers")
        return _Timing(time_names, None)
    return _Timing([], _row_labels(columns))


def _row_labels(columns: Columns) -> Times | None:
    """Return an index that is not the time, to label the rows with. Resampling would take it for one."""
    if len(columns.sheet.index.names) != 1 or columns.options.time == () or columns.options.every is not None:
        return None
    (name,) = columns.sheet.index.names
    return Times.of(name, columns.frame[name]) if name in columns.frame else None


def _recipe(sheet: Sheet, options: Options, timing: _Timing) -> Recipe:
    """Record the options for new data, with the time's columns if they were found among the plain ones."""
    is_in_columns = timing.is_usable and not set(timing.columns) & set(sheet.index.names)
    in_columns = tuple(timing.columns) if is_in_columns else None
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
    """Tell whether every other row is empty, as a way of writing the file and not for missing readings."""
    return bool(len(is_empty) > 8 and (is_empty[1:] != is_empty[:-1]).all())
