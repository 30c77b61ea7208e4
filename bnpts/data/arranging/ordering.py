"""Puts each sequence's rows in order of time, or says why that cannot be done."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError
from bnpts._types import Ints
from bnpts.data.arranging.clocks import evened, without_clock_changes
from bnpts.data.arranging.columns import LEAST_ROWS, MOSTLY, Columns
from bnpts.data.raw import names
from bnpts.data.raw.place import shown
from bnpts.data.steps import Steps
from bnpts.data.times import ORDERED_KINDS, Times, is_newest_first

JUDGED_COLUMNS = 50  # that are tried as the labels of recordings


def in_time_order(columns: Columns, time_names: list[str], times: Times, may_sort: bool) -> tuple[Ints | None, Times]:
    """Return the order of the rows, or None if they are in order, and the times with any change of the clocks undone.

    Unless `may_sort`, a time that goes back may start another recording, so the rows are sorted only if it plainly
    does not.
    """
    if times.clock.dtype.kind not in ORDERED_KINDS:
        return None, times
    is_stuck = (times.steady[1:] <= times.steady[:-1]) & columns.is_inside
    if not is_stuck.any():
        return None, times
    order = np.arange(len(times.clock))
    offsets = columns.offsets
    # A copy, in a unit that is fine enough to spread rows within a second.
    steady = times.steady.astype("M8[us]" if times.steady.dtype in ("M8[s]", "M8[ms]") else times.steady.dtype)
    for sequence in np.unique(offsets.searchsorted(np.flatnonzero(is_stuck), "right") - 1):
        span = slice(offsets[sequence], offsets[sequence + 1])
        rows = order[span]
        if is_newest_first(steady[rows]):
            rows = rows[::-1].copy()
            columns.sheet.place.note("the newest row is first, so the order is reversed")
        if times.instants is None:
            steady[rows] = _on_a_steady_clock(columns, steady, rows)
        if _may_not_be_the_time(columns, time_names):
            _refuse_to_sort_by_uneven_times(columns, times.name, steady, rows)
        order[span] = _sorted(columns, times.name, steady, rows, may_sort or columns.options.every is not None)
    if times.instants is None and (steady != times.clock).any():
        times = replace(times, clock=times.clock.astype(steady.dtype), instants=steady)
    return order, times


def _may_not_be_the_time(columns: Columns, time_names: list[str]) -> bool:
    """Tell whether only its type made a column the time, in a table whose user had no option to say so."""
    name = time_names[0]
    is_guessed = columns.options.is_direct and columns.options.time is None and len(time_names) == 1
    return is_guessed and name not in columns.sheet.index.names and not names.TIME.fullmatch(name)


def _refuse_to_sort_by_uneven_times(columns: Columns, name: str, steady: NDArray[Any], rows: Ints) -> None:
    """Refuse to sort one sequence's rows by what may be birthdays or reaction times, which a clock's ticks are not."""
    times, place = steady[rows], columns.sheet.place
    if (times[1:] < times[:-1]).any() and not _is_even(np.unique(times)):
        cure = f"if it is the time, give {place.option('time', name)}"
        raise place.error(f"it is not in order, not evenly spaced and not named as a time; {cure}", column=name)


def _on_a_steady_clock(columns: Columns, times: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """Return one sequence's times, mended if they repeat for a reason that can be told."""
    sheet = columns.sheet
    if (running := without_clock_changes(times[rows])) is not None:
        sheet.place.note("the clocks go back as summer time ends; the rows are taken to follow each other evenly")
        return running
    even = evened(times[rows], sheet.interval) if columns.options.every is None else None
    if even is None or _telling_column(columns, times):
        return times[rows]
    sheet.place.warn("some rows share a time, since the clock is coarser than they are; they are spread evenly")
    return even


def _sorted(columns: Columns, name: str, steady: NDArray[Any], rows: Ints, may_sort: bool) -> Ints:
    """Return one sequence's rows in order of time. A refusal names the first fault: a repeat, or a step back."""
    place = columns.sheet.place
    lines = columns.frame.index.to_numpy()[rows]
    times = steady[rows]
    ranked = np.argsort(times, kind="stable")
    repeats = np.flatnonzero(times[ranked][1:] == times[ranked][:-1])  # ranks that share their time with the next
    backward = np.flatnonzero(times[1:] < times[:-1])  # rows after which the time goes back
    are_repeats_faults = len(repeats) > 0 and columns.options.every is None
    if are_repeats_faults:
        repeating_rows = ranked[repeats + 1]
        goes_back_sooner = len(backward) > 0 and backward[0] + 1 < repeating_rows.min()
        if not goes_back_sooner:
            rank = repeats[repeating_rows.argmin()]
            first_line, second_line = sorted(lines[ranked[rank : rank + 2]])
            cure = f"remove one, or average them with {place.option('every')}"
            complaint = f"the time repeats that of {place.line(first_line)}; {cure}"
            raise _refusal(columns, name, steady, complaint, second_line)
    if not len(backward):
        return rows
    line = max(lines[backward[0] : backward[0] + 2])
    overlaps = are_repeats_faults or _are_concurrent(ranked, len(backward))
    if overlaps or not (may_sort or columns.options.is_direct or _is_even(times[ranked])):
        raise _refusal(columns, name, steady, "the time runs backwards; sort the rows", line)
    if may_sort or not place.is_file:
        place.note("the rows are not in order of time, so they are sorted")
    else:
        cure = f"if a new recording starts there, name the column that says so with {place.option('sequence')}"
        place.warn(f"the time runs backwards at {place.line(line)}, so the rows are sorted; {cure}")
    return rows[ranked]


def _are_concurrent(ranked: Ints, n_backward: int) -> bool:
    """Tell whether the rows are a few long runs in order, which sorting would shuffle into each other."""
    return bool(n_backward < (1 - MOSTLY) * len(ranked) and np.mean(np.diff(ranked) == 1) < 0.5)


def _is_even(times: NDArray[Any]) -> bool:
    """Tell whether there are enough of these rising times to judge, and they are evenly spaced but for gaps."""
    steps = Steps.of(times)
    return len(times) >= LEAST_ROWS and steps is not None and steps.is_even


def _refusal(columns: Columns, name: str, steady: NDArray[Any], complaint: str, line: int) -> InputError:
    """Return an error for times that are out of order, which names any column that would part them into recordings."""
    place = columns.sheet.place
    if label := _telling_column(columns, steady):
        labels = ",".join([*(columns.options.sequence or ()), label])
        otherwise = f"if {shown(label)} tells recordings apart, give {place.option('sequence', labels)}"
    else:
        otherwise = f"if a new recording starts here, name the column that says so with {place.option('sequence')}"
    return place.error(
        f"{complaint}. Or {otherwise}; to ignore the times, give {place.option('time', 'none')}", line, name
    )


def _telling_column(columns: Columns, steady: NDArray[Any]) -> str | None:
    """Find a column of a few labels, under each of which the time rises."""
    import pandas as pd

    for name in columns.names[:JUDGED_COLUMNS]:
        if columns.kind(name) in ("text", "number") and columns.frame[name].dtype.kind in "iuO":
            codes, labels = pd.factorize(columns.frame[name].astype(str))
            if 1 < len(labels) <= len(codes) / LEAST_ROWS:
                keys = columns.sequence_numbers * len(labels) + codes
                order = np.argsort(keys, kind="stable")
                rises = steady[order][1:] > steady[order][:-1]
                starts_label = np.diff(keys[order]) != 0
                if (rises | starts_label).all():
                    return name
    return None
