"""Decides which columns hold the time, which only count the rows, and which are measurements."""

from __future__ import annotations

from math import isclose

import numpy as np

from bnpts._types import Floats
from bnpts.data.arranging.columns import HEAD, LEAST_ROWS, MOSTLY, Columns, are_even, are_one_way
from bnpts.data.arranging.timing import is_compact_date
from bnpts.data.raw import dates, names
from bnpts.data.raw.place import listed, matching_column, shown
from bnpts.data.times import ORDERED_KINDS, Times

ROUNDING = 1e-6  # the relative error that arithmetic may leave in a clock
PART_RANGES = {
    "year": (1000, 2999),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60),
}


def time_columns(columns: Columns) -> list[str]:
    """Return the columns that the user named; or else dates, their parts, a clock, or a number that runs one way."""
    if columns.options.time is not None:
        return [columns.sheet.place.column(columns.frame, name) for name in columns.options.time]
    in_index = _time_in_index(columns)
    if in_index and (len(in_index) > 1 or columns.kind(in_index[0]) != "number"):
        return in_index
    reserved = _reserved(columns)
    free = [name for name in columns.names if name not in reserved]
    likely = [name for name in free if not _are_scattered_times(columns, name)]
    time = _calendar_columns(columns, likely) or in_index or _counting_column(columns, free)
    if not time and likely != free:
        time = _calendar_columns(columns, free)
    leaves_nothing = set(time) == set(columns.names) and columns.kind(time[0]) != "date"
    return [] if leaves_nothing and columns.options.is_direct else time


def _time_in_index(columns: Columns) -> list[str]:
    """Return the index's levels of time, unless the rows that an inner level counts share their times."""
    index, place = columns.sheet.index, columns.sheet.place
    time = [name for name in index.time if name in columns.frame]
    counters = [name for name in index.counters if name in columns.frame]
    if not time or not counters or columns.options.every is not None or not columns.have_repeats(time):
        return time
    reading = (
        f"{listed(counters)} is taken to count within {listed(time)}, so the rows are one series in their own order"
    )
    unknown = [name for name in counters if name not in index.invented and not _is_named_as_counter(name)]
    if unknown:
        place.warn(f"{reading}; if it tells recordings apart, give {place.option('sequence', unknown[0])}")
    else:
        place.note(reading)
    return []


def _is_named_as_counter(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (names.COUNTER, names.CALENDAR_PART, names.TIME))


def _are_scattered_times(columns: Columns, name: str) -> bool:
    """Tell whether a column of dates or elapsed times looks like a measurement, such as a birthday or a reaction time.

    In a table that is passed straight to a method, any other candidate for the time comes before such a column.
    """
    column = columns.frame[name]
    if not columns.options.is_direct or column.dtype.kind not in "Mm" or names.TIME.fullmatch(name):
        return False
    first_times = column.iloc[: min(HEAD, columns.offsets[1])]
    return not (first_times.is_monotonic_increasing or first_times.is_monotonic_decreasing)


def _reserved(columns: Columns) -> set[str | None]:
    """Return the columns that the user or the model wants as measurements."""
    options = columns.options
    wanted = [*(options.columns or ()), *options.measurements]
    undated = [name for name in columns.names if columns.frame[name].dtype.kind != "M"]
    is_positional = not columns.sheet.has_names or options.width == len(undated)
    if any(isinstance(name, int) for name in wanted) or (options.is_direct and is_positional):
        return set(undated)
    return {matching_column(columns.names, str(name)) for name in wanted}


def _calendar_columns(columns: Columns, free: list[str]) -> list[str]:
    """Return the columns of a date or its parts, and of any time of day, from among the `free` ones."""
    days = [name for name in free if columns.kind(name) == "date"]
    clocks = [name for name in free if columns.kind(name) in ("clock", "elapsed")]
    if days:
        return [days[0], *_time_of_day(columns, days[0], clocks, free)]
    if len(parts := _date_parts(columns, free)) > 1:
        return [*parts, *clocks[:1]]
    compact = [name for name in free if is_compact_date(columns, name)]
    if not clocks:  # with no name to go by, such numbers might be anything
        compact = [name for name in compact if columns.sheet.has_names and columns.frame[name].is_unique]
    return [*compact[:1], *clocks[:1]]


def _time_of_day(columns: Columns, name: str, clocks: list[str], free: list[str]) -> list[str]:
    """Return the column that completes these dates, if they need one."""
    hours = [candidate for candidate in free if candidate.casefold() in names.DATE_PARTS["hour"]]
    if not clocks and not hours:
        return []
    days = columns.frame[name]
    if days.dtype.kind == "M":
        has_clock = bool((days.dropna() != days.dropna().dt.normalize()).any())
    else:
        has_clock = ":" in str(days.iloc[len(days) // 2]) and not days.astype(str).str.endswith("00:00:00").all()
    if has_clock:
        return []
    return clocks[:1] or (hours[:1] if days.duplicated().any() else [])


def _date_parts(columns: Columns, free: list[str]) -> list[str]:
    """Return the columns of the year, the month and so on: by name, or with no header, by their places and values."""
    has_names = columns.sheet.has_names
    candidates = names.date_parts(free) if has_names else dict(zip(PART_RANGES, free[:4], strict=False))
    name_of_part: dict[str, str] = {}
    for part, name in candidates.items():
        values = columns.numbers(name)
        low, high = PART_RANGES[part]
        if values is None or not low <= values.min() <= values.max() <= high:
            break
        if part != "second" and (values % 1).any():
            break
        if not has_names and name_of_part and not columns.frame[list(name_of_part.values())].duplicated().any():
            break  # the parts so far already tell the rows apart
        name_of_part[part] = name
    if not has_names and len(name_of_part) > 1:
        time = dates.from_parts({part: columns.numbers(name) for part, name in name_of_part.items()})
        if time.hasnans or not are_one_way(np.diff(time.to_numpy()).astype(float)[columns.is_inside]):
            return []
    return list(name_of_part.values())


def _counting_column(columns: Columns, free: list[str]) -> list[str]:
    """Return a numeric column that is named as the time and behaves so, or else a first column that rises evenly."""
    if len(columns.names) < 2:
        return []
    for name in filter(names.TIME.fullmatch, free):
        steps = columns.steps(name)
        if steps is None or not (are_one_way(steps) or _is_even_once_sorted(columns, name)):
            continue
        if not _may_be_a_measurement(columns, name):
            return [name]
        if _ticks_like_a_clock(columns, name, steps):
            place = columns.sheet.place
            cure = f"to model it, give {place.option('columns')}; to confirm it, {place.option('time', name)}"
            place.warn(f"{shown(name)} is evenly spaced, so it is taken as the time and is not modelled; {cure}")
            return [name]
    first = columns.names[0]
    if first and first in free and _is_judged_by_values(columns) and not _counts_packets(columns, first):
        steps = columns.steps(first)
        if steps is not None and len(steps) >= LEAST_ROWS and are_one_way(steps) and are_even(steps, exactly=False):
            return [first]
    return []


def _may_be_a_measurement(columns: Columns, name: str) -> bool:
    """Tell whether a name such as `T` or `hours` is too little to go by, where the user had no options to give."""
    return (
        columns.options.is_direct and bool(names.TIME.fullmatch(name)) and not names.UNMISTAKABLE_TIME.fullmatch(name)
    )


def _ticks_like_a_clock(columns: Columns, name: str, steps: Floats) -> bool:
    """Tell evenly spaced counts or seconds from a ramp: they are whole, start at zero, or have a round step or rate."""
    values = columns.numbers(name)
    if not are_one_way(steps):
        steps = np.diff(np.sort(values[: columns.offsets[1]]))
    if not are_even(steps, exactly=False) or columns.frame[name].hasnans:
        return False
    step = abs(float(np.median(steps[:HEAD])))
    has_round_step = isclose(step, float(f"{step:.2g}"), rel_tol=ROUNDING)
    has_whole_rate = step > 0 and isclose(1 / step, round(1 / step), rel_tol=ROUNDING)
    is_round = len(steps) >= LEAST_ROWS and (has_round_step or has_whole_rate)
    starts_at_zero = bool(abs(np.nanmin(values)) <= step / 10)
    return step.is_integer() or is_round or starts_at_zero


def _counts_packets(columns: Columns, name: str) -> bool:
    """Tell whether a column counts up to one less than a power of two, and then starts again from zero."""
    if columns.frame[name].dtype.kind not in "iu" or (steps := columns.steps(name)) is None:
        return False
    period = int(columns.frame[name].max()) + 1
    wraps = period >= 16 and period.bit_count() == 1 and bool((steps < 0).any())
    return wraps and bool((steps % period == 1).mean() >= MOSTLY)


def _is_even_once_sorted(columns: Columns, name: str) -> bool:
    """Tell whether the first sequence's numbers are all different, and evenly spaced in some order."""
    values = columns.numbers(name)
    first = np.sort(values[: columns.offsets[1]])
    return len(first) > 2 * LEAST_ROWS and bool((np.diff(first) > 0).all()) and are_even(np.diff(first), exactly=False)


def _is_judged_by_values(columns: Columns) -> bool:
    """Tell whether a column may lose its place in the model for its values alone, whatever its name."""
    is_signal = columns.sheet.interval is not None and not columns.sheet.is_text
    return not columns.options.is_direct and not is_signal


def measurement_columns(columns: Columns, time: list[str], times: Times | None) -> list[str]:
    """Return the columns that the user named, or else all but the time and those that only follow it."""
    place, options = columns.sheet.place, columns.options
    if options.columns is not None:
        return [place.column(columns.frame, name) for name in options.columns]
    candidates = [name for name in columns.names if name not in time]
    reserved = _reserved(columns)
    times = times if time else None  # and not mere labels
    free = [name for name in candidates if name not in reserved] if len(candidates) > 1 else []
    ramps = [name for name in free if _is_a_ramp(columns, name)]
    followers = [name for name in free if name not in ramps and _follows_time(columns, name, times)]
    for name in ramps:
        cure = f"if it is the time, give {place.option('time', name)}"
        place.warn(f"{shown(name)} runs one way, but is not plainly the time, so it is modelled; {cure}")
    if not _is_judged_by_values(columns):
        counters = [name for name in followers if columns.kind(name) == "number" and not _is_named_as_index(name)]
        followers = [name for name in followers if name not in counters]
        if counters and options.is_direct:
            place.warn(f"{listed(counters)} only counts the rows, which makes false states; leave it out")
    if options.is_direct and len(followers) == len(candidates):
        return candidates
    if followers:
        tell = place.warn if options.is_direct else place.note
        spelled = listed(name or "the unnamed first column" for name in followers)
        tell(f"{spelled}: left out, as an index or another form of the time")
    return [name for name in candidates if name not in followers]


def _is_a_ramp(columns: Columns, name: str) -> bool:
    """Tell whether a column runs one way and has a name that a time might have, but is more likely a measurement."""
    if not _may_be_a_measurement(columns, name) or (steps := columns.steps(name)) is None:
        return False
    runs_one_way = are_one_way(steps) or (bool((steps >= 0).all()) and bool(steps.any()))
    may_count_days = columns.frame[name].dtype.kind in "iu" and not names.ONE_LETTER.fullmatch(name)
    return runs_one_way and not may_count_days and not _ticks_like_a_clock(columns, name, steps)


def _is_named_as_index(name: str) -> bool:
    """Tell whether a name is that of a time, or what pandas leaves of an index that had none."""
    return not name or name.startswith("Unnamed: 0") or bool(names.TIME.fullmatch(name))


def _follows_time(columns: Columns, name: str, times: Times | None) -> bool:
    """Tell whether a column holds dates, counts the rows, keeps pace with the time, or is an unnamed index."""
    if columns.kind(name) in ("date", "clock"):
        return True
    if (steps := columns.steps(name)) is None:
        return bool(names.SURELY_TIME.fullmatch(name) or name == "X_Value") and not columns.frame[name].count()
    if not name or name.startswith("Unnamed: 0"):
        return bool(columns.frame[name].is_unique or (steps == 1).mean() >= MOSTLY)
    if len(steps) < LEAST_ROWS:
        return False
    if times is None and names.TIME.fullmatch(name) and (steps >= 0).all() and steps.any():
        return True
    if not are_one_way(steps):
        return False
    if are_even(steps, exactly=True) or _counts_packets(columns, name):
        return True
    if times is None or times.clock.dtype.kind not in ORDERED_KINDS:
        return False
    elapsed = (times.steady - times.steady[0]).astype(float)
    return bool(elapsed.std() > 0 and abs(np.corrcoef(columns.numbers(name), elapsed)[0, 1]) > 1 - ROUNDING)
