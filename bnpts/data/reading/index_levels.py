"""Says what each level of a pandas index is for: the time, the name of a recording, or a count within the time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts.data.raw import dates, names
from bnpts.data.raw.sheet import IndexRoles
from bnpts.data.reading.dtypes import with_plain_type

if TYPE_CHECKING:
    import pandas as pd

LIKELY_YEARS = range(1600, 2200)
JUDGED_ROWS = 1000
# For each part of the calendar, those that may follow it: the name, the least value, and the range of the greatest.
# Whole numbers with no name are taken for such a part only if they run through all of it.
FINER_PARTS = {
    "year": [("quarter", 1, range(4, 5)), ("month", 1, range(12, 13))],
    "month": [("day", 1, range(28, 32))],
    "day": [("hour", 0, range(23, 24))],
    "hour": [("minute", 0, range(30, 60))],
}


@dataclass(frozen=True, eq=False)
class Level:
    """One level of an index, with its label for each row."""

    number: int  # from 0 for the outermost
    title: str | None  # its own name, or the part of the calendar that it was found to be
    labels: pd.Index[Any]

    @cached_property
    def first_label(self) -> Any:
        return self.labels.array[0] if len(self.labels) else ""

    @property
    def holds_numbers(self) -> bool:
        return self.labels.dtype.kind in "iuf"

    @property
    def holds_whole_numbers(self) -> bool:
        return self.labels.dtype.kind in "iu"

    @property
    def holds_clocks(self) -> bool:
        """Whether the labels are times of day, such as 14:30."""
        return self.labels.dtype.kind == "O" and dates.is_clock(str(self.first_label))

    @cached_property
    def holds_times(self) -> bool:
        """Whether the labels are dates, times of day or elapsed times, by their type or as text."""
        return self.labels.dtype.kind in "Mm" or dates.looks_timely(str(self.first_label))

    @property
    def holds_dates(self) -> bool:
        return self.holds_times and self.labels.dtype.kind != "m" and not self.holds_clocks

    @property
    def is_named_as_time(self) -> bool:
        return self.holds_numbers and bool(names.TIME.fullmatch(self.title or ""))

    @property
    def is_named_as_recording(self) -> bool:
        return bool(names.RECORDING.fullmatch(self.title or ""))

    @property
    def is_calendar(self) -> bool:
        """Whether it holds dates, or numbers such as the day or the year. The date of a session only names that."""
        is_calendar_part = self.holds_numbers and bool(names.CALENDAR_PART.fullmatch(self.title or ""))
        return (self.holds_dates or is_calendar_part) and not self.is_named_as_recording


def levels_and_roles(
    index: pd.Index[Any], column_names: list[str], recording_levels: Sequence[int] = ()
) -> tuple[dict[str, pd.Index[Any]], IndexRoles]:
    """Return the labels of each level, under a name that no column has, and the roles of those names.

    `recording_levels` are the numbers of the levels that name recordings, where the source has already settled that.
    An index that only counts the rows from 0 has no levels.
    """
    import pandas as pd

    if index.nlevels == 1 and index.name is None and index.equals(pd.RangeIndex(len(index))):
        return {}, IndexRoles()
    titles = [None if name is None else str(name) for name in index.names]
    levels = [Level(number, title, _labels_of_level(index, number)) for number, title in enumerate(titles)]
    counters: list[Level] = []
    if recording_levels:
        recordings = [level for level in levels if level.number in recording_levels]
        time = _time_levels([level for level in levels if level not in recordings], is_only_level=False)
    else:
        levels = _with_calendar_parts_titled(levels)
        time = _time_levels(levels, is_only_level=len(levels) == 1)
        recordings, counters = _recordings_and_counters(levels, time)
    if recordings and _label_single_rows(index, [level.number for level in recordings]):
        recordings = []

    name_of = _distinct_names(levels, counters, column_names)
    roles = IndexRoles(
        names=tuple(name_of.values()),
        time=tuple(name_of[level] for level in time),
        recordings=tuple(name_of[level] for level in recordings),
        counters=tuple(name_of[level] for level in counters),
        invented=tuple(name_of[level] for level in levels if not level.title or level.title != titles[level.number]),
    )
    return {name: level.labels for level, name in name_of.items()}, roles


def _distinct_names(levels: list[Level], counters: list[Level], column_names: list[str]) -> dict[Level, str]:
    """Name each level apart from the others and from the columns, inventing a name for one that has none."""
    name_of: dict[Level, str] = {}
    for level in levels:
        name = level.title
        if name is None:
            name = "time" if level is levels[-1] and level not in counters else f"level {level.number}"
        while name in column_names or name in name_of.values():
            name += " (index)"
        name_of[level] = name
    return name_of


def _labels_of_level(index: pd.Index[Any], number: int) -> pd.Index[Any]:
    """Return one level's label for each row, by a quicker way than pandas' general one where there is one."""
    import pandas as pd

    labels: Any = None
    if isinstance(index, pd.MultiIndex):
        distinct, codes = index.levels[number], index.codes[number]
        is_last = number == index.nlevels - 1
        has_numpy_type = isinstance(distinct.dtype, np.dtype) and distinct.dtype.kind in "iufMm"
        if distinct.dtype.kind == "O" and not is_last:
            labels = pd.Categorical.from_codes(codes, distinct)
        elif has_numpy_type and codes.min(initial=0) >= 0:
            labels = distinct.to_numpy()[codes]
    labels = index.get_level_values(number) if labels is None else pd.Index(labels, copy=False)
    plain: pd.Index[Any] = pd.Index(with_plain_type(labels), copy=False)
    return plain


def _with_calendar_parts_titled(levels: list[Level]) -> list[Level]:
    """Title the levels that grouping by parts of a date leaves, as in `groupby([index.year, index.quarter])`.

    Those have no name, or all have that of the index that they came from, so only their values tell what they are.
    """
    titles = [level.title for level in levels]

    def says_nothing(title: str | None) -> bool:
        return title is None or titles.count(title) > 1 or bool(names.SURELY_TIME.fullmatch(title))

    titled = list(levels)
    for outer_number, inner in enumerate(levels[1:]):
        outer = titled[outer_number]
        if says_nothing(outer.title) and _may_divide_a_year(inner, outer.title) and _are_years(outer):
            outer = titled[outer_number] = replace(outer, title="year")
        if says_nothing(inner.title) and outer.is_calendar and (part := _finer_part(outer, inner)):
            titled[inner.number] = replace(inner, title=part)
    return titled


def _may_divide_a_year(inner: Level, outer_title: str | None) -> bool:
    """Tell a level of quarters, months or weeks from the time of a recording whose number only looks like a year."""
    is_named_so = inner.title in (None, outer_title) or bool(names.CALENDAR_PART.fullmatch(inner.title or ""))
    return is_named_so and not inner.holds_times and inner.labels.dtype.kind != "f"


def _are_years(level: Level) -> bool:
    if not level.holds_whole_numbers or level.labels.hasnans or int(level.first_label or 0) not in LIKELY_YEARS:
        return False
    return int(level.labels.min()) in LIKELY_YEARS and int(level.labels.max()) in LIKELY_YEARS


def _finer_part(outer: Level, inner: Level) -> str | None:
    """Return the part of the calendar that the inner level's values show it to be, under the outer one."""
    outer_part = "day" if outer.holds_dates else str(outer.title).casefold()
    if outer_part == "year" and isinstance(inner.first_label, str):
        if dates.QUARTER_WORD.fullmatch(inner.first_label):
            return "quarter"
        return "month" if dates.MONTH_WORD.fullmatch(inner.first_label) else None
    if inner.holds_whole_numbers and not inner.labels.hasnans:
        for part, least, greatest in FINER_PARTS.get(outer_part, ()):
            if inner.labels.min() == least and int(inner.labels.max()) in greatest:
                return part
    return None


def _time_levels(levels: list[Level], is_only_level: bool) -> list[Level]:
    """Choose the levels that hold the time. Unnamed whole numbers are only what was left of counting the rows."""
    if parts := _date_with_time_of_day(levels) or _parts_of_a_date(levels):
        return parts
    candidates = [level for level in levels if level.holds_times or level.is_named_as_time]
    if candidates:
        time = candidates[-1]
        while (time.holds_whole_numbers or time.holds_clocks) and time is not levels[0]:
            outer = levels[levels.index(time) - 1]
            if not outer.is_calendar:
                break
            time = outer  # the inner level only counts within this one
        return [time]
    last = levels[-1]
    is_leftover = last.title is None and last.holds_whole_numbers
    if not last.holds_numbers or last.is_named_as_recording or is_leftover:
        return []
    may_be_time = not is_only_level or last.labels.is_monotonic_increasing or last.labels.is_monotonic_decreasing
    return [last] if may_be_time else []


def _date_with_time_of_day(levels: list[Level]) -> list[Level]:
    """Return a level of days with that of the time of day, or with those of the hour, the minute and the second."""
    days = next((level for level in levels if level.holds_dates and level.is_calendar), None)
    if days is None or len(levels) == 1 or _has_time_of_day(days.labels):
        return []
    for level in levels:
        if level.holds_clocks or (level.labels.dtype.kind == "m" and level.labels.max() < np.timedelta64(1, "D")):
            return [days, level]
    by_title = {level.title: level for level in levels if level.title and level.holds_numbers}
    parts = names.date_parts(list(by_title), first_part="hour")
    return [days, *(by_title[title] for title in parts.values())] if parts else []


def _has_time_of_day(labels: Any) -> bool:
    """Tell whether any of the first dates is not at midnight."""
    if labels.dtype.kind != "M":
        return False
    first_dates = labels[:JUDGED_ROWS].dropna()
    return bool((first_dates != first_dates.normalize()).any())


def _parts_of_a_date(levels: list[Level]) -> list[Level]:
    """Return the levels of the year, the month and so on, or of the year and the quarter, if no level has dates."""
    by_title = {level.title: level for level in levels if level.title}
    parts = [by_title[title] for title in names.date_parts(list(by_title)).values()]
    if not parts or any(level.holds_dates for level in levels):
        return []
    if parts[0].holds_whole_numbers and not _are_years(parts[0]):  # such as the years of a study, counted from 1
        return []
    if len(parts) == 1:
        parts += [level for title, level in by_title.items() if names.QUARTER.fullmatch(title)][:1]
    return parts if len(parts) > 1 else []


def _recordings_and_counters(levels: list[Level], time: list[Level]) -> tuple[list[Level], list[Level]]:
    """Of the levels that are not the time, return those that name recordings, and those that count within the time.

    A level outside the time names recordings, unless it is a coarser form of the dates. One inside the time would cut
    the rows into interleaved sequences, so it must plainly name recordings.
    """
    if len(levels) == 1:
        return [level for level in levels if not time and level.is_named_as_recording], []
    if not time:
        return levels[:-1], []
    innermost = max(level.number for level in time)
    outside = [level for level in levels[:innermost] if level not in time]
    inside = levels[innermost + 1 :]
    if time[0].holds_dates:
        outside = [level for level in outside if not level.is_calendar]
    is_calendar = time[0].holds_dates or time[0].is_calendar or len(time) > 1
    named_inside = [level for level in inside if _plainly_names_recordings(level, is_under_calendar=is_calendar)]
    return [*outside, *named_inside], [level for level in inside if level not in named_inside]


def _plainly_names_recordings(level: Level, is_under_calendar: bool) -> bool:
    """Tell (time, subject) and (time, trial) from (date, slot), (date, trial) and (year, season)."""
    title, label = level.title or "", level.first_label
    if names.COUNTER.fullmatch(title):
        return level.is_named_as_recording and not is_under_calendar
    if level.is_named_as_recording or names.INDIVIDUAL.fullmatch(title):
        return True
    return isinstance(label, str) and not level.holds_times and not dates.CALENDAR_WORD.fullmatch(label)


def _label_single_rows(index: pd.Index[Any], level_numbers: list[int]) -> bool:
    """Tell whether these levels have so many distinct labels that they name rows, and not recordings."""
    import pandas as pd

    if not isinstance(index, pd.MultiIndex):
        return index.nunique(dropna=False) > len(index) / 2
    most_combinations = prod(len(index.levels[number]) + 1 for number in level_numbers)
    if most_combinations <= len(index) / 2:
        return False
    codes = pd.DataFrame({number: index.codes[number] for number in level_numbers})
    return len(codes.drop_duplicates()) > len(index) / 2
