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

CLOCK = re.compile(r"(\d{1,5})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?\s*([AP]M)?", re.IGNORECASE)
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
FULLER = 5  # monthly dates read the wrong way round are twelve days in a year, which leaves 29 steps in 30 empty
ORDERS = {"dmy": "%d-%m-%Y", "mdy": "%m-%d-%Y", "ymd": "%Y-%m-%d"}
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
    return bool(match and (":" in cell or match[3]) and int(match[2]) < 60 and (":" in cell or int(match[1]) <= 24))


def clock_seconds(column: pd.Series[Any]) -> pd.Series[Any]:
    """Turn times of day into seconds since midnight, with NaN for a cell that is not one."""
    import pandas as pd

    def seconds(cell: Any) -> float | None:
        if not (match := CLOCK.fullmatch(str(cell).strip())) or int(match[2]) > 59:
            return None
        hours = int(match[1]) % 12 + 12 * (match[4].upper() == "PM") if match[4] else int(match[1])
        return 3600 * hours + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))

    codes, distinct = pd.factorize(column)
    return pd.Series(np.array([*map(seconds, distinct.tolist()), None], dtype=float)[codes], column.index)


def dates_of(place: Place, column: pd.Series[Any], order: str | None, seconds: Any = None) -> Times:
    """Parse a column of dates, and add any `seconds` since midnight. A cell that is unlike the others gives NaT."""
    import pandas as pd

    name, extra = str(column.name), None
    if seconds is not None:
        extra = pd.to_timedelta(seconds, unit="s").dt.as_unit("us")
    if column.dtype.kind == "M":
        return Times.of(name, column if extra is None else column + extra)
    first = str(column.dropna().iloc[0]).strip()
    if re.search(r":\d\d(\.\d+)?" + OFFSET, first):
        return _with_offsets(place, column, order)
    return Times.of(name, _local_dates(place, column, order, extra))


def _with_offsets(place: Place, column: pd.Series[Any], order: str | None) -> Times:
    """Parse dates that end in their offset from UTC, keeping both the local time and the instant."""
    import pandas as pd

    text = column.astype("string[pyarrow]")
    codes, endings = pd.factorize(text.str[-6:])
    if all(re.fullmatch(r"[+-]\d\d:\d\d", ending) for ending in endings):
        local = text.str[:-6]
    else:
        text = text.str.strip().str.replace(r"Z$", "+00:00", regex=True)
        (codes, endings), local = pd.factorize(text.str[-6:]), text.str.replace(OFFSET, "", regex=True)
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
    if not (match := re.search(OFFSET, ending)) or int(match[2]) > 14 or int(match[3] or 0) > 59:
        return None
    minutes = 60 * int(match[2]) + int(match[3] or 0)
    return -minutes if match[1] == "-" else minutes


def _local_dates(place: Place, column: pd.Series[Any], order: str | None, extra: Any) -> pd.Series[Any]:
    """Parse dates that have no offset, or are marked as UTC."""
    import pandas as pd

    extra = pd.Timedelta(0).as_unit("s") if extra is None else extra
    column = column.astype("string[pyarrow]")
    first = str(column.dropna().iloc[0]).strip()
    if COMPACT_WITH_CLOCK.fullmatch(first):
        column = column.str.strip().str.replace(r"^(\d{8})[:_-]", r"\1T", regex=True)
        first = str(column.dropna().iloc[0])
    if QUARTER.fullmatch(first):
        parts = column.str.strip().str.extract(f"^(?:{QUARTER.pattern})$", flags=re.IGNORECASE).astype(float)
        return from_parts({"year": parts[0].fillna(parts[3]), "month": 3 * parts[1].fillna(parts[2]) - 2})
    if re.fullmatch(r"\d{4}-W\d\d", first):
        return pd.to_datetime(column + "-1", format="%G-W%V-%u", errors="coerce")
    if ISO.fullmatch(first) and (strict := _strictly_iso(column, first)) is not None:
        shifted: pd.Series[Any] = strict + extra
        return shifted
    if ISO.fullmatch(first):
        parsed = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=True)
        if parsed.isna().sum() > column.isna().sum():
            tidy = column.str.strip().str.replace(r"\s*(UTC|GMT)$", "", regex=True).str.replace(",", ".")
            parsed = pd.to_datetime(tidy, format="ISO8601", errors="coerce", utc=True)
        if parsed.notna().any():
            local: pd.Series[Any] = parsed.dt.tz_localize(None).where(parsed.dt.year > 0) + extra
            return local
    days = column
    if is_clock(first.partition(" ")[2]):  # far fewer days and times of day are distinct than their pairs are
        days, seconds = _days_and_seconds(column)
        extra = extra + pd.to_timedelta(seconds, unit="s").dt.as_unit("us")
    codes, distinct = pd.factorize(days, use_na_sentinel=False)
    readings = {
        name: parsed.iloc[codes].set_axis(column.index) + extra
        for name, parsed in _readings(pd.Series(distinct), order).items()
    }
    if not readings:
        return pd.Series(pd.NaT, column.index, "datetime64[us]")
    return _chosen(place, column, readings, "." in first[:3])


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
    """Parse the dates under each order of day and month that suits the most cells."""
    import pandas as pd

    text = column.astype(str).str.strip().str.replace(r"(?i)\s*(UTC|GMT|Z)$", "", regex=True)
    text = text.str.replace(r"(?i)\b([a-z]{3})[a-z]+", r"\1", regex=True).str.replace(
        r"(\d)(?:T|[ ]*([AaPp][Mm]))", r"\1 \2", regex=True
    )
    text = text.str.replace(r"[-/.,\s]+", "-", regex=True)
    found: dict[str, pd.Series[Any]] = {}
    some = text[column.notna()].iloc[:: len(text) // 40 + 1].tolist()
    days = {name: form for name, form in ORDERS.items() if order in (None, name)} | {
        form: form for form in (*WORDED, *OTHERS)
    }
    for (name, day), year in product(days.items(), ("%Y", "%y")):
        if name in found or (year == "%y" and (name in OTHERS or (name.startswith(("ymd", "%Y")) and not order))):
            continue
        forms = [
            form for clock in CLOCKS if any(_suits(cell, form := day.replace("%Y", year) + clock) for cell in some)
        ]
        for form in forms:
            parsed = pd.to_datetime(text, format=form, errors="coerce").dt.as_unit("us")
            found[name] = found[name].fillna(parsed) if name in found else parsed
    most = max((dates.notna().sum() for dates in found.values()), default=0)
    return {name: dates for name, dates in found.items() if dates.notna().sum() == most}


def _suits(cell: str, form: str) -> bool:
    try:
        return cell.count("-") == form.count("-") and bool(datetime.strptime(cell, form))
    except ValueError:
        return False


def _chosen(place: Place, column: pd.Series[Any], readings: dict[str, pd.Series[Any]], dotted: bool) -> pd.Series[Any]:
    """Choose between the day first and the month first, or refuse if the dates do not tell."""
    first, second = readings.get("dmy"), readings.get("mdy")
    if first is None or second is None or first.equals(second):
        name, why = next(iter(readings)), ""
    else:
        scores, filled = zip(*(regularity(dates.dropna().to_numpy()) for dates in (first, second)), strict=True)
        is_clear = max(scores) == 1 > min(scores) or (max(scores) > 0.5 and max(filled) > FULLER * min(filled))
        if not dotted and not is_clear:
            row = int(((first != second) & first.notna()).argmax())
            cure = f"give {place.option('date_order', 'dmy')} or {place.option('date_order', 'mdy')}"
            raise place.error(
                f"{shown(column.iloc[row])} could have the day or the month first; {cure}",
                column.index[row],
                column.name,
            )
        name = "mdy" if is_clear and filled[1] > filled[0] else "dmy"
        why = ", as is usual with points" if dotted and name == "dmy" else ", since only so are they evenly spaced"
    if name in ("dmy", "mdy"):
        place.note(f"dates have the {'day' if name == 'dmy' else 'month'} first{why}")
    return readings[name]
