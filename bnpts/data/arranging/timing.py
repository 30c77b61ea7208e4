"""Parses the columns that hold the time: dates, clocks, their parts, or numbers that stand for dates."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts.data.arranging.columns import Columns
from bnpts.data.raw import dates, names
from bnpts.data.raw.place import Place, shown
from bnpts.data.raw.spelling import UNCALCULATED, UNCALCULATED_CURE
from bnpts.data.times import UNIX_SECONDS, Times

if TYPE_CHECKING:
    import pandas as pd

COMPACT_FORMS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}  # by their number of digits
MAY_BE_A_DATE = re.compile(r"time|date|epoch|unix|utc|^ts?$", re.IGNORECASE)
UNIX_UNITS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
LARGEST_PART = 1e3  # hours, minutes or seconds; more could overflow a date
DAY_COUNTS = {  # the range from about 1950 to 2100, and the count on 1 January 1970
    "Excel": (18_000, 73_000, 25_569),
    "MATLAB": (712_000, 767_000, 719_529),
}


def parse_times(columns: Columns, time_names: list[str]) -> Times:
    """Parse the time from these columns, and refuse a row that has none."""
    import pandas as pd

    times = replace(_parsed(columns, time_names), name=time_names[0] if len(time_names) == 1 else "time")
    is_bad = pd.isna(times.steady) if times.clock.dtype.kind != "U" else columns.frame[time_names[0]].isna().to_numpy()
    if is_bad.any():
        cells = columns.frame[time_names].iloc[int(is_bad.argmax())]
        name = next((name for name in time_names if pd.isna(cells[name])), time_names[0])
        text = " ".join(map(str, cells))
        complaint = "the time is empty" if pd.isna(cells[name]) else f"{shown(text)} is not a time like the others"
        complaint = UNCALCULATED_CURE if UNCALCULATED in text else f"{complaint}; correct it, or remove the row"
        raise columns.sheet.place.error(complaint, cells.name, name)
    return times


def _parsed(columns: Columns, time_names: list[str]) -> Times:
    """Parse the time from one column, or from a date or its parts followed by any time of day."""
    import pandas as pd

    place = columns.sheet.place
    name = time_names[0]
    column = columns.frame[name]
    kind = columns.kind(name)
    is_alone = len(time_names) == 1
    if (kind == "text" and column.isna().all()) or (is_alone and column.dtype.kind in "Mm"):
        return Times.of(name, column)
    if is_alone and kind == "elapsed":
        return Times.of(name, pd.to_timedelta(column, errors="coerce"))
    seconds = _seconds_of_clock(columns, time_names[-1])
    if is_alone and seconds is not None:
        return Times.of(name, _past_midnights(columns, seconds))
    if kind == "date" or is_compact_date(columns, name):
        if seconds is None and not is_alone:
            seconds = _seconds_of_parts(columns, time_names[1:])
        if kind == "date":
            return dates.dates_of(place, column, columns.options.date_order, seconds)
        return Times.of(name, _plus(_compact_dates(column), seconds))
    if not is_alone:
        part_names = time_names if seconds is None else time_names[:-1]
        return Times.of(name, _plus(_dates_of_parts(columns, part_names), seconds))
    if (values := columns.numbers(name)) is None:
        return Times.of(name, column)
    if values.dtype.kind == "f":
        values = np.where(np.isinf(values), np.nan, values)
    return Times(name, _as_dates(place, name, values))


def _seconds_of_clock(columns: Columns, name: str) -> pd.Series[Any] | None:
    """Return a column of times of day or of elapsed times as seconds, or None for any other column."""
    import pandas as pd

    if columns.kind(name) == "elapsed":
        return pd.to_timedelta(columns.frame[name], errors="coerce").dt.total_seconds()
    return dates.clock_seconds(columns.frame[name]) if columns.kind(name) == "clock" else None


def _seconds_of_parts(columns: Columns, part_names: list[str]) -> Any:
    """Add up the seconds since midnight from columns of the hour, and of any minute and second."""
    import pandas as pd

    parts = (
        pd.to_numeric(columns.frame[name], errors="coerce").clip(-LARGEST_PART, LARGEST_PART) for name in part_names
    )
    return sum(length * part for length, part in zip((3600, 60, 1), parts, strict=False))


def _dates_of_parts(columns: Columns, part_names: list[str]) -> pd.Series[Any]:
    """Build dates from columns of the year, the month and so on. A quarter may stand in place of the month."""
    import pandas as pd

    numbers = {}
    for part, name in zip(names.DATE_PARTS, part_names, strict=False):
        if part == "month":
            numbers[part] = dates.month_numbers(columns.frame[name], of_quarters=bool(names.QUARTER.fullmatch(name)))
        else:
            numbers[part] = pd.to_numeric(columns.frame[name], errors="coerce")
    return dates.from_parts(numbers)


def _plus(days: pd.Series[Any], seconds: Any) -> pd.Series[Any]:
    """Add any seconds since midnight to these dates."""
    import pandas as pd

    return days if seconds is None else days + pd.to_timedelta(seconds, unit="s").dt.as_unit("us")


def _past_midnights(columns: Columns, seconds: pd.Series[Any]) -> pd.Series[Any]:
    """Date times of day from 1 January 1970. A clock that goes back by most of a day has passed midnight."""
    import pandas as pd

    falls = -seconds.diff().where(np.append(False, columns.is_inside), 0) / 86400
    days = falls.round().fillna(0).cumsum() if seconds.max() <= 86400 else 0
    return pd.Timestamp(0).as_unit("us") + pd.to_timedelta(seconds + 86400 * days, unit="s")


def is_compact_date(columns: Columns, name: str) -> bool:
    """Tell whether a column holds whole numbers such as 20240301, or 202403011430 with the time of day."""
    column = columns.frame[name]
    if column.dtype.kind not in "iu" or column.hasnans or (digits := len(str(column.iloc[0]))) not in COMPACT_FORMS:
        return False
    one_year = 10 ** (digits - 4)
    if not 1600 <= column.min() // one_year <= column.max() // one_year < 2200:
        return False
    if digits == 10 and column.iloc[0] < 19 * 10**8:  # more likely seconds since 1970
        return False
    is_named = (
        bool(re.search("date|yyyymmdd", name, re.IGNORECASE))
        or (digits > 8 and "time" in name.casefold())
        or not columns.sheet.has_names
    )
    return is_named and not _compact_dates(column.iloc[:: len(column) // 1000 + 1]).hasnans


def _compact_dates(column: pd.Series[Any]) -> pd.Series[Any]:
    """Parse whole numbers such as 20240301, by the form that has as many digits as the first."""
    import pandas as pd

    return pd.to_datetime(column.astype(str), format=COMPACT_FORMS[len(str(column.iloc[0]))], errors="coerce")


def _as_dates(place: Place, name: str, values: Any) -> Any:
    """Turn numbers into dates where their name and their size show that they count from a well-known day."""
    if not MAY_BE_A_DATE.search(name):
        return values
    least, greatest = float(values.min()), float(values.max())
    for unit, seconds in UNIX_UNITS.items():
        is_in_range = UNIX_SECONDS[0] <= least * seconds <= greatest * seconds <= UNIX_SECONDS[1]
        if is_in_range and names.unit_in_name(name) in (None, seconds):
            place.note(f"the numbers in {shown(name)} are taken as {unit} since 1970, in UTC")
            if values.dtype.kind == "i":
                return (values * round(seconds * 1e9)).astype("M8[ns]")
            return np.rint(values * (seconds * 1e6)).astype(np.int64).astype("M8[us]")
    for program, (low, high, in_1970) in DAY_COUNTS.items():
        if "date" in name.casefold() and low <= least <= greatest <= high:
            place.note(f"the numbers in {shown(name)} are taken as {program}'s count of days")
            milliseconds = np.rint((values - in_1970) * 86_400_000)
            if len(values) < 2 or np.median(np.abs(np.diff(milliseconds))) >= 10_000:
                milliseconds = np.rint(milliseconds / 1000) * 1000  # a fraction of a day is seldom written exactly
            return milliseconds.astype(int).astype("M8[ms]")
    return values
