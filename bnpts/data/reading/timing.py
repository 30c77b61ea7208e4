"""Finds the columns that hold the time, and the others that only count rows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._types import Bools, Floats
from bnpts.data.reading import dates
from bnpts.data.reading.cells import values_of
from bnpts.data.reading.options import Options, Place, listed, shown
from bnpts.data.reading.spelling import number

if TYPE_CHECKING:
    import pandas as pd

NAMED = re.compile(
    r"(elapsed|unix|epoch)?[ _]?(t|ts|time|timestamp|datetime|date|epoch|elapsed|frames?|year|yr|month|week|day|hours?"
    r"|minutes?|seconds?|secs?|ms|sample|tick|index|zeit)([ _(\[/].*)?",
    re.IGNORECASE,
)
PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo", "mm"),
    "day": ("day", "dy", "dd"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min", "mn"),
    "second": ("second", "sec", "ss"),
}
LEAST_ROWS = 5  # with fewer, data can be evenly spaced by chance
MOSTLY = 0.9
HEAD = 4000


@dataclass
class Finder:
    place: Place
    frame: pd.DataFrame
    options: Options
    decimal: str
    inside: Bools  # which neighbouring rows are of one sequence
    has_header: bool

    def time(self) -> tuple[pd.Series[Any] | None, list[str]]:
        """The time, and the columns that it came from."""
        if self.options.time is False or (self.options.time == ("none",) and "none" not in self.frame):
            return None, []
        if self.options.time:
            given = self.options.time
            given = given[0].split(",") if len(given) == 1 and given[0] not in self.frame else given
            names = [self.place.column(self.frame, name) for name in given]
        else:
            names = self._candidates()
        if not names:
            return None, []
        time = self._parsed(names)
        for line in time.index[time.isna()][:1]:
            name = next((name for name in names if self.frame[name].isna()[line]), names[0])
            cell = " ".join(map(str, self.frame.loc[line, names]))
            found = (
                "the time is empty" if self.frame[name].isna()[line] else f"{shown(cell)} is not a time like the others"
            )
            raise self.place.error(f"{found}; correct it, or remove the row", line, name)
        self.place.note(f"the time is in {listed(names, 6)}")
        return time.rename(names[0] if len(names) == 1 else "time"), names

    def is_not_data(self, name: str, time: pd.Series[Any] | None) -> bool:
        """Dates; counters, and anything else that keeps pace with the time; and an unnamed index."""
        if self._kind(name) in ("date", "clock"):
            return True
        if (steps := self._steps(name)) is None or (
            len(steps) < LEAST_ROWS and name != "" and not name.startswith("Unnamed: ")
        ):
            return False
        if name == "" or name.startswith("Unnamed: 0"):
            return bool(self.frame[name].is_unique or (steps == 1).mean() >= MOSTLY)
        if _are_even(steps, 1.0) or (NAMED.fullmatch(name) and (steps >= 0).all() and steps.any() and time is None):
            return True
        if time is None or time.dtype.kind not in "iufM" or not _are_one_way(steps):
            return False
        values, times = self._numbers(name), (time - time.iloc[0]).to_numpy().astype(float)
        return bool(values is not None and times.std() > 0 and abs(np.corrcoef(values, times)[0, 1]) > 1 - 1e-6)

    def _kind(self, name: str) -> str:
        column = self.frame[name]
        if column.dtype.kind != "O":
            return {"M": "date", "m": "span"}.get(column.dtype.kind, "number")
        some = [str(cell) for cell in column.iloc[:: len(column) // 20 + 1].dropna()]
        for kind, test in (("clock", dates.is_clock), ("date", dates.looks_timely)):
            if some and sum(map(test, some)) > len(some) / 2:
                return kind
        return "text"

    def _numbers(self, name: str) -> Any:
        if (column := self.frame[name]).dtype.kind in "iu" and not column.hasnans:
            return column.to_numpy(dtype=np.int64)
        if self._kind(name) not in ("number", "text") or column.dtype.kind == "c":
            return None
        if column.dtype.kind == "O":  # words are passed over quickly, and a stray one is found later
            some = column.iloc[:: len(column) // 20 + 1].dropna().astype(str)
            if sum(number(cell, self.decimal) is not None for cell in some) <= len(some) / 2:
                return None
            return column.map(lambda cell: number(str(cell), self.decimal)).to_numpy(dtype=float)
        return values_of(self.place, column, self.decimal, (), False)

    def _steps(self, name: str) -> Floats | None:
        if (values := self._numbers(name)) is None:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.diff(values[: HEAD + 1])[self.inside[:HEAD]].astype(float)
            if min((steps > 0).sum(), (steps < 0).sum()) < HEAD / 4:  # or else it plainly wanders, and so is data
                steps = np.diff(values)[self.inside].astype(float)
        return steps[np.isfinite(steps)] if np.isfinite(steps).sum() > len(steps) / 2 else None

    def _candidates(self) -> list[str]:
        """A date, its parts, a clock, or a number that runs one way: the first of those that the table has."""
        wanted = {name.strip().casefold() for name in self.options.columns or ()}
        kinds = {name: self._kind(name) for name in map(str, self.frame) if name.casefold() not in wanted}
        days = [name for name in kinds if kinds[name] == "date"]
        clocks = [name for name in kinds if kinds[name] in ("clock", "span")]
        parts = self._parts([*kinds])
        if days:
            return [days[0], *self._time_of_day(self.frame[days[0]], clocks, [*kinds])]
        if len(parts) > 1:
            return [*parts.values(), *clocks[:1]]
        if clocks:
            return [*filter(self._is_compact_date, kinds)][:1] + clocks[:1]
        named_first = sorted(kinds, key=lambda name: not NAMED.fullmatch(name))
        return [*islice(filter(self._counts_time, named_first), 1)] if len(kinds) + len(wanted) > 1 else []

    def _time_of_day(self, days: pd.Series[Any], clocks: list[str], names: list[str]) -> list[str]:
        """The column that completes these dates, if they need one."""
        has_clock = days.dtype.kind == "O" and ":" in str(days.iloc[len(days) // 2])
        if has_clock and not days.astype(str).str.endswith("00:00:00").all():
            return []
        hours = [name for name in names if name.casefold() in PARTS["hour"] and days.duplicated().any()]
        return [*clocks, *hours][:1]

    def _counts_time(self, name: str) -> bool:
        is_named = bool(NAMED.fullmatch(name))
        steps = self._steps(name) if name and (is_named or name == self.frame.columns[0]) else None
        if steps is None or not _are_one_way(steps):
            return False
        return is_named or (len(steps) >= LEAST_ROWS and _are_even(steps, MOSTLY))

    def _parts(self, names: list[str]) -> dict[str, str]:
        """Columns of the year, the month and so on: by name; or with no header, by their place and their values."""
        found: dict[str, str] = {}
        for j, (part, spellings) in enumerate(PARTS.items()):
            own = (
                [name for name in names if name.casefold() in spellings]
                if self.has_header
                else names[j : min(j + 1, 4)]
            )
            values = self._numbers(own[0]) if own else None
            low, high = ((1000, 2999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60))[j]
            if (
                values is None
                or not (low <= values).all()
                or not (values <= high).all()
                or (j < 5 and (values % 1).any())
            ):
                break
            if not self.has_header and j and not self.frame[[*found.values()]].duplicated().any():
                break
            found[part] = own[0]
        if not self.has_header and len(found) > 1:
            time = dates.from_parts({part: self._numbers(name) for part, name in found.items()})
            return (
                found
                if time.notna().all() and _are_one_way(np.diff(time.to_numpy()).astype(float)[self.inside])
                else {}
            )
        return found

    def _is_compact_date(self, name: str) -> bool:
        column = self.frame[name]
        if column.dtype.kind not in "iu" or not 10000101 <= column.min() <= column.max() <= 29991231:
            return False
        return bool(
            ("date" in name.casefold() or not self.has_header)
            and (column // 100 % 100).between(1, 12).all()
            and (column % 100).between(1, 31).all()
        )

    def _parsed(self, names: list[str]) -> pd.Series[Any]:
        import pandas as pd

        column = self.frame[names[0]]
        kind = self._kind(names[0])
        last = self.frame[names[-1]]
        if column.isna().all():
            return column
        seconds = None
        if self._kind(names[-1]) in ("clock", "span"):
            seconds = last.dt.total_seconds() if last.dtype.kind == "m" else dates.clock_seconds(last)
        if len(names) == 1 and seconds is not None:  # a clock that goes back by most of a day has passed midnight
            turns = seconds.diff().where(np.append(False, self.inside), 0) / -86400
            return pd.Timestamp(0) + pd.to_timedelta(seconds + 86400 * turns.round().fillna(0).cumsum(), unit="s")
        if kind == "date" or self._is_compact_date(names[0]):
            if seconds is None and len(names) > 1:
                seconds = 3600 * pd.to_numeric(last, errors="coerce").clip(-1e3, 1e3)
            return dates.dates_of(self.place, column, self.options.date_order, seconds)
        if len(names) > 1:
            own = names[:-1] if seconds is not None else names
            parts = {
                part: pd.to_numeric(self.frame[name], errors="coerce") for part, name in zip(PARTS, own, strict=False)
            }
            return dates.from_parts(parts) + pd.to_timedelta(0 if seconds is None else seconds, unit="s")
        numbers = self._numbers(names[0])
        return column if numbers is None else pd.Series(numbers, column.index).replace([np.inf, -np.inf], np.nan)


def _are_one_way(steps: Floats) -> bool:
    return len(steps) > 0 and max((steps > 0).sum(), (steps < 0).sum()) >= min(
        MOSTLY * len(steps), max(len(steps) - 1, 1)
    )


def _are_even(steps: Floats, share: float) -> bool:
    usual = np.median(steps[:: len(steps) // 1000 + 1])
    return bool(
        usual != 0 and (np.abs(steps - usual) <= 0.05 * abs(usual) * (share < 1) + 1e-6 * abs(usual)).mean() >= share
    )
