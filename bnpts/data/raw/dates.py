"""Dates and times of day, in their usual spellings."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import datetime
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts.data.raw.place import Place, shown
from bnpts.data.steps import regularity
from bnpts.data.times import Times

if TYPE_CHECKING:
    import pandas as pd

CLOCK = re.compile(
    r"(?P<hour>\d{1,5})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?", re.IGNORECASE
)
QUARTER = re.compile(r"(\d{4})[-\s:]?Q([1-4])|Q([1-4])[-\s/]?(\d{4})", re.IGNORECASE)
ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ].*)?)?|\d{8}T\d{4}.*")
COMPACT_WITH_CLOCK = re.compile(r"\d{8}[:_-]\d{4}(\d\d)?")
OFFSET = r"\s*([+-])(\d\d):?(\d\d)?\s*$"
ELAPSED = re.compile(r"-?\d+ days?,? \+?\d+:\d\d:\d\d(\.\d+)?")  # as Python and pandas write it
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
MONTH_WORD = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?",
    re.IGNORECASE,
)
QUARTER_WORD = re.compile(r"Q[1-4]", re.IGNORECASE)
CALENDAR_WORD = re.compile(  # a word for a part of a year, a week or a day
    rf"{MONTH_WORD.pattern}|{QUARTER_WORD.pattern}|spring|summer|autumn|fall|winter|djf|mam|jja|son"
    r"|mon|tue|wed|thu|fri|sat|sun|(mon|tues|wednes|thurs|fri|satur|sun)day|[ap]m|morning|afternoon|evening|day|night",
    re.IGNORECASE,
)
TIMELY = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}([ T,].*)?|\d{{4}}[-/M]\d\d|\d\d/\d{{4}}|\d{{4}}-W\d\d"
    rf"|\d+:\d\d.*|\d{{8}}[T ]\d{{4}}.*|{COMPACT_WITH_CLOCK.pattern}"
    rf"|(\w+,? )?(\d{{1,4}}[- /.]*)?({MONTHS})[a-z]*[-. /,]*\d{{1,4}}(\W.*)?|{QUARTER.pattern}",
    re.IGNORECASE,
)
JUDGED_CELLS = 40  # from which the forms to try are chosen
FULLER = 5  # monthly dates read the wrong way round are twelve days in a year, which leaves 29 steps in 30 empty
ORDERS = {"dmy": "%d-%m-%Y", "mdy": "%m-%d-%Y", "ymd": "%Y-%m-%d"}
# The other forms of a date, and those of a time of day, once every separator but the colon has become a hyphen.
WORDED = ("%d-%b-%Y", "%b-%d-%Y", "%Y-%b-%d", "%b-%Y", "%Y-%b", "%d%b%Y", "%a-%d-%b-%Y", "%a-%b-%d-%Y")
OTHERS = ("%Y-%m", "%m-%Y", "%YM%m", "%Y%m%d")
CLOCKS = (
    "",
    "-%H:%M",
    "-%H:%M:%S",
    "-%H:%M:%S-%f",
    "-%I:%M-%p",
    "-%I:%M:%S-%p",
    "-%I:%M:%S-%f-%p",
    "-%H-%M-%S",
    "-%H%M%S",
    "-%H:%M:%S:%f",
)


def looks_timely(cell: str) -> bool:
    """Tell whether a cell looks like a date, a time of day or an elapsed time."""
    return len(cell) < 60 and bool(TIMELY.fullmatch(cell.strip()) or ELAPSED.fullmatch(cell.strip()))


def is_clock(cell: str) -> bool:
    """Tell whether a cell is a time of day, which 12.30 alone is too like a number to be."""
    match = CLOCK.fullmatch(cell.strip())
    if not match or int(match["minute"]) > 59:
        return False
    return ":" in cell or (bool(match["second"]) and int(match["hour"]) <= 24)


def clock_seconds(column: pd.Series[Any]) -> pd.Series[Any]:
    """Turn times of day into seconds since midnight, with NaN for a cell that is not one."""
    import pandas as pd

    def seconds(cell: Any) -> float | None:
        if not (match := CLOCK.fullmatch(str(cell).strip())) or int(match["minute"]) > 59:
            return None
        hours = int(match["hour"])
        if match["half"]:
            hours = hours % 12 + (12 if match["half"].upper() == "PM" else 0)
        return 3600 * hours + 60 * int(match["minute"]) + float((match["second"] or "0").replace(",", "."))

    codes, distinct = pd.factorize(column)
    return pd.Series(np.array([*map(seconds, distinct.tolist()), None], dtype=float)[codes], column.index)


def dates_of(place: Place, column: pd.Series[Any], order: str | None, seconds: Any = None) -> Times:
    """Parse a column of dates, and add any `seconds` since midnight. A cell that is unlike the others gives NaT."""
    import pandas as pd

    name = str(column.name)
    time_of_day = None if seconds is None else pd.to_timedelta(seconds, unit="s").dt.as_unit("us")
    if column.dtype.kind == "M":
        return Times.of(name, column if time_of_day is None else column + time_of_day)
    first = str(column.dropna().iloc[0]).strip()
    if re.search(r":\d\d(\.\d+)?" + OFFSET, first):
        return _with_offsets(place, column, order)
    return Times.of(name, _local_dates(place, column, order, time_of_day))


def _with_offsets(place: Place, column: pd.Series[Any], order: str | None) -> Times:
    """Parse dates that end in their offset from UTC, keeping both the local time and the instant."""
    import pandas as pd

    text = column.astype("string[pyarrow]")
    codes, endings = pd.factorize(text.str[-6:])
    if all(re.fullmatch(r"[+-]\d\d:\d\d", ending) for ending in endings):
        local = text.str[:-6]
    else:
        text = text.str.strip().str.replace(r"Z$", "+00:00", regex=True)
        codes, endings = pd.factorize(text.str[-6:])
        local = text.str.replace(OFFSET, "", regex=True)
    clock = _local_dates(place, local, order, None).to_numpy()
    minutes = [_offset_minutes(ending) for ending in endings]
    offsets = pd.to_timedelta([*minutes, None], unit="min").as_unit("s").to_numpy()[codes]
    times = Times(str(column.name), clock, clock - offsets, "UTC")
    if len(distinct := {offset for offset in minutes if offset is not None}) == 1:
        offset = distinct.pop()
        return replace(times, zone=f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}")
    if times.follows_calendar:
        place.note("the dates' offsets from UTC differ, so the local dates are used")
        return Times(times.name, clock)
    place.note("the times' offsets from UTC differ, so results give them in UTC")
    return times


def _offset_minutes(ending: str) -> int | None:
    """Read an offset from UTC such as +05:30 at the end of some text, or return None if there is none."""
    if not (match := re.search(OFFSET, ending)):
        return None
    sign, hours, minutes = match[1], int(match[2]), int(match[3] or 0)
    if hours > 14 or minutes > 59:
        return None
    return (-1 if sign == "-" else 1) * (60 * hours + minutes)


def _local_dates(place: Place, column: pd.Series[Any], order: str | None, time_of_day: Any) -> pd.Series[Any]:
    """Parse dates that have no offset, or are marked as UTC, and add any `time_of_day` from another column."""
    import pandas as pd

    time_of_day = pd.Timedelta(0).as_unit("s") if time_of_day is None else time_of_day
    column = column.astype("string[pyarrow]")
    first = str(column.dropna().iloc[0]).strip()
    if COMPACT_WITH_CLOCK.fullmatch(first):
        column = column.str.strip().str.replace(r"^(\d{8})[:_-]", r"\1T", regex=True)
        first = str(column.dropna().iloc[0])
    if QUARTER.fullmatch(first):
        parts = column.str.strip().str.extract(f"^(?:{QUARTER.pattern})$", flags=re.IGNORECASE).astype(float)
        year_first, quarter_last, quarter_first, year_last = (part for _, part in parts.items())
        first_months = month_numbers(quarter_last.fillna(quarter_first), of_quarters=True)
        return from_parts({"year": year_first.fillna(year_last), "month": first_months})
    if re.fullmatch(r"\d{4}-W\d\d", first):
        return pd.to_datetime(column + "-1", format="%G-W%V-%u", errors="coerce")
    if ISO.fullmatch(first) and (strict := _strictly_iso(column, first)) is not None:
        shifted: pd.Series[Any] = strict + time_of_day
        return shifted
    if ISO.fullmatch(first):
        parsed = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        if parsed.isna().sum() > column.isna().sum():
            tidy = column.str.strip().str.replace(r"\s*(UTC|GMT)$", "", regex=True).str.replace(",", ".")
            parsed = pd.to_datetime(tidy, format="ISO8601", errors="coerce", utc=True)
        if parsed.notna().any():
            local: pd.Series[Any] = parsed.dt.tz_localize(None).where(parsed.dt.year > 0) + time_of_day
            return local
    days = column
    if is_clock(first.partition(" ")[2]):  # far fewer days and times of day are distinct than their pairs are
        days, seconds = _days_and_seconds(column)
        time_of_day = time_of_day + pd.to_timedelta(seconds, unit="s").dt.as_unit("us")
    codes, distinct = pd.factorize(days, use_na_sentinel=False)
    readings = {
        name: parsed.iloc[codes].set_axis(column.index) + time_of_day
        for name, parsed in _readings(pd.Series(distinct), order).items()
    }
    if not readings:
        return pd.Series(pd.NaT, column.index, "datetime64[us]")
    return _chosen(place, column, readings, dotted="." in first[:3])


def _strictly_iso(column: pd.Series[Any], first: str) -> pd.Series[Any] | None:
    """Parse dates quickly, or return None unless every one is spelled to the letter of ISO 8601."""
    import pandas as pd
    import pyarrow as arrow

    try:
        parsed = arrow.array(column.astype("string[pyarrow]")).cast(
            arrow.timestamp("us", "UTC" if first.endswith("Z") else None)
        )
    except arrow.ArrowException:
        return None
    return pd.Series(parsed.to_numpy(zero_copy_only=False), column.index)


def _days_and_seconds(column: pd.Series[Any]) -> tuple[pd.Series[Any], pd.Series[Any]]:
    """Part each cell at its first space, into the date and the seconds since midnight, or 0 if it has no clock."""
    import pandas as pd
    import pyarrow as arrow
    from pyarrow import compute

    text = compute.utf8_trim_whitespace(arrow.array(column.astype("string[pyarrow]")))
    if not compute.all(compute.match_substring(text, " ")).as_py():
        text = compute.replace_substring_regex(text, r"^([^ ]*)$", r"\1 0:00")
    parts = compute.split_pattern(text, " ", max_splits=1)
    days, clocks = (
        pd.Series(pd.array(compute.list_element(parts, k), "string[pyarrow]"), column.index) for k in (0, 1)
    )
    return days, clock_seconds(clocks)


def from_parts(parts: dict[str, Any]) -> pd.Series[Any]:
    """Build dates from columns of the year, the month and so on."""
    import pandas as pd

    return pd.to_datetime(pd.DataFrame({"month": 1, "day": 1, **parts}).clip(-1e6, 1e6), errors="coerce")


def month_numbers(column: pd.Series[Any], *, of_quarters: bool) -> pd.Series[Any]:
    """Number months such as 3 or 'March', or the first months of quarters such as 2 or 'Q2'. Other cells give NaN."""
    import pandas as pd

    if column.dtype.kind == "O":
        words = ["q1", "q2", "q3", "q4"] if of_quarters else MONTHS.split("|")
        number_of_word = {word: str(number) for number, word in enumerate(words, 1)}
        column = column.astype(str).str.strip().str[:3].str.casefold().replace(number_of_word)
    numbers = pd.to_numeric(column, errors="coerce")
    return 3 * numbers - 2 if of_quarters else numbers


def _readings(column: pd.Series[Any], order: str | None) -> dict[str, pd.Series[Any]]:
    """Parse the dates in every form that suits the most cells. Each reading is named by its order, or by its form."""
    import pandas as pd

    text = _with_hyphens(column)
    sample = text[column.notna()].iloc[:: len(text) // JUDGED_CELLS + 1].tolist()
    day_forms = {name: form for name, form in ORDERS.items() if order in (None, name)}
    day_forms |= {form: form for form in (*WORDED, *OTHERS)}
    readings: dict[str, pd.Series[Any]] = {}
    for (name, day_form), year in product(day_forms.items(), ("%Y", "%y")):
        needs_four_digits = name in OTHERS or (name.startswith(("ymd", "%Y")) and not order)
        if name in readings or (year == "%y" and needs_four_digits):
            continue
        for clock_form in CLOCKS:
            form = day_form.replace("%Y", year) + clock_form
            if any(_suits(cell, form) for cell in sample):
                parsed = pd.to_datetime(text, format=form, errors="coerce").dt.as_unit("us")
                readings[name] = readings[name].fillna(parsed) if name in readings else parsed
    most_parsed = max((dates.notna().sum() for dates in readings.values()), default=0)
    return {name: dates for name, dates in readings.items() if dates.notna().sum() == most_parsed}


def _with_hyphens(column: pd.Series[Any]) -> pd.Series[Any]:
    """Respell dates so that few forms serve: 'March 3, 2020 1:05PM UTC' becomes 'Mar-3-2020-1:05-PM'."""
    text = column.astype(str).str.strip().str.replace(r"(?i)\s*(UTC|GMT|Z)$", "", regex=True)
    text = text.str.replace(r"(?i)\b([a-z]{3})[a-z]+", r"\1", regex=True)
    text = text.str.replace(r"(\d)(?:T|[ ]*([AaPp][Mm]))", r"\1 \2", regex=True)
    return text.str.replace(r"[-/.,\s]+", "-", regex=True)


def _suits(cell: str, form: str) -> bool:
    """Tell whether a date with hyphens can be parsed in this form."""
    try:
        return cell.count("-") == form.count("-") and bool(datetime.strptime(cell, form))
    except ValueError:
        return False


def _chosen(place: Place, column: pd.Series[Any], readings: dict[str, pd.Series[Any]], dotted: bool) -> pd.Series[Any]:
    """Choose between the day first and the month first, or refuse if the dates do not tell.

    Dates that are `dotted`, as 03.04.2020 is, have the day first unless their spacing says otherwise.
    """
    day_first, month_first = readings.get("dmy"), readings.get("mdy")
    if day_first is None or month_first is None or day_first.equals(month_first):
        order = next(iter(readings))
        why = ""
    else:
        even_order = _evenly_spaced_order(day_first, month_first)
        if not dotted and even_order is None:
            row = int(((day_first != month_first) & day_first.notna()).argmax())
            cure = f"give {place.option('date_order', 'dmy')} or {place.option('date_order', 'mdy')}"
            complaint = f"{shown(column.iloc[row])} could have the day or the month first; {cure}"
            raise place.error(complaint, column.index[row], column.name)
        order = even_order or "dmy"
        why = ", as is usual with points" if dotted and order == "dmy" else ", since only so are they evenly spaced"
    if order in ("dmy", "mdy"):
        place.note(f"dates have the {'day' if order == 'dmy' else 'month'} first{why}")
    return readings[order]


def _evenly_spaced_order(day_first: pd.Series[Any], month_first: pd.Series[Any]) -> str | None:
    """Return the order, "dmy" or "mdy", in which the dates are plainly more regular than in the other, if either is."""
    dmy_evenness, dmy_fullness = regularity(day_first.dropna().to_numpy())
    mdy_evenness, mdy_fullness = regularity(month_first.dropna().to_numpy())
    less_even, more_even = sorted([dmy_evenness, mdy_evenness])
    emptier, fuller = sorted([dmy_fullness, mdy_fullness])
    is_only_one_perfect = more_even == 1 and less_even < 1
    is_one_far_fuller = more_even > 0.5 and fuller > FULLER * emptier
    if not is_only_one_perfect and not is_one_far_fuller:
        return None
    return "mdy" if mdy_fullness > dmy_fullness else "dmy"
