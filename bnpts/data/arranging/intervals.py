"""The interval that `every=` names, and which of those intervals each row falls in."""

from __future__ import annotations

import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError
from bnpts._types import Floats, Ints
from bnpts.data.dataset import Dataset
from bnpts.data.raw import names
from bnpts.data.raw.place import Place, shown
from bnpts.data.times import ORDERED_KINDS, Times

SPELLING = re.compile(r"\s*(?P<count>\d*\.?\d+(?:e[-+]?\d+)?)?\s*(?P<unit>[^\W\d]*)\s*")
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
SHORT_FORMS = {  # as pandas has them
    **dict.fromkeys(["m", "T"], "min"),
    **dict.fromkeys(["M", "MS", "ME"], "month"),
    **dict.fromkeys(["Q", "QS", "QE"], "quarter"),
    **dict.fromkeys(["Y", "YS", "YE"], "year"),
}
PLAIN_TIME = re.compile(r"t|ts|time|timestamp|elapsed|(elapsed|rel\w*)[ _]?time", re.IGNORECASE)
DAY = 86400  # seconds
NANOSECOND = 1e-9
MOST_SECONDS = 4e9  # in an interval, so that its nanoseconds fit an integer
MOST_UNITS = 1e12


@dataclass(frozen=True)
class Interval:
    """The step to resample to: so many seconds, so many months, or so many of the time column's own units."""

    text: str
    size: float
    unit: str  # "seconds", "months", or empty

    @classmethod
    def of(cls, every: Any) -> Interval:
        """Parse text such as '1s', '15 min' or 'month', a timedelta, or a number."""
        text = _as_text(every)
        match = SPELLING.fullmatch(text) if text else None
        if match and 0 < (count := float(match["count"] or 1)) < MOST_UNITS:
            word = SHORT_FORMS.get(match["unit"], match["unit"])
            if not word:
                return cls(text, count, "")
            if (months := MONTHS_IN.get(word.casefold().removesuffix("s"))) and count.is_integer():
                return cls(text, count * months, "months")
            if (seconds := names.seconds_in(word)) and NANOSECOND <= count * seconds < MOST_SECONDS:
                return cls(text, count * seconds, "seconds")
        quoted = text if isinstance(every, np.timedelta64 | datetime.timedelta) else every
        raise InputError(
            f"every must be a length of time such as '1s', '15min', '1 day' or '1 month', or a positive number in the "
            f"time's own units; got {quoted!r}"
        )

    @property
    def follows_calendar(self) -> bool:
        """Whether it is of whole days or months, which are counted on the local clock whatever their hours."""
        return self.unit == "months" or (self.unit == "seconds" and self.size % DAY == 0)


def _as_text(every: Any) -> str:
    """Spell an interval that is given as a timedelta or as a number, as the user might have."""
    if isinstance(every, np.timedelta64):
        is_in_months = np.datetime_data(every.dtype)[0] in ("M", "Y")
        return str(every) if is_in_months else f"{every / np.timedelta64(1, 's'):.12g}s"
    if isinstance(every, datetime.timedelta):
        return f"{every.total_seconds():.12g}s"
    if isinstance(every, numbers.Real) and not isinstance(every, bool):
        return f"{every:.12g}"
    return str(every).strip()


@dataclass(frozen=True)
class _Grid:
    """Each row's time as `origin + (whole + fraction) * step`."""

    origin: Any
    step: Any
    whole: Ints
    fraction: Floats

    @classmethod
    def of(cls, place: Place, times: Times, offsets: Ints, interval: Interval) -> _Grid:
        """Count dates from the midnight at which their sequence starts, and anything else from zero."""
        kind = times.clock.dtype.kind
        if kind in "iuf":
            size = _in_own_units(place, times.name, interval)
            position = times.clock / size + 1e-9  # so that 0.3 is not a hair short of three steps of 0.1
            is_whole = kind != "f" and size.is_integer()
            whole = times.clock // int(size) if is_whole else np.floor(position.clip(-1e18, 1e18)).astype(int)
            return cls(0, int(size) if is_whole else size, whole, (position - whole).clip(0, 1))
        if not interval.unit or (kind == "m" and interval.unit == "months"):
            raise place.error(f"its times need a step in a unit such as s, min, h or days; got {shown(interval.text)}")
        if interval.unit == "months":
            months = times.clock.astype("M8[M]")
            position = (months.astype(int) + (times.clock - months) / np.timedelta64(31, "D")) / interval.size
            return cls(
                np.datetime64(0, "M"),
                np.timedelta64(int(interval.size), "M"),
                np.floor(position).astype(int),
                position % 1,
            )
        nanoseconds = round(interval.size * 1e9)
        step = np.timedelta64(nanoseconds, "ns") if nanoseconds % 1000 else np.timedelta64(nanoseconds // 1000, "us")
        axis = times.clock if interval.follows_calendar else times.steady
        origin: Any = np.timedelta64(0, "s")
        if kind == "M":
            first = times.clock[offsets[:-1]]
            origin = np.repeat(axis[offsets[:-1]] - (first - first.astype("M8[D]")), np.diff(offsets))
        return cls(origin, step, (axis - origin) // step, (axis - origin) % step / step)

    def starts(self, bins: Ints) -> NDArray[Any]:
        """Return the time at which each row's interval starts."""
        starts = np.asarray(self.origin + bins * self.step)
        return starts.astype("M8[s]") if starts.dtype == "M8[M]" else starts


def _in_own_units(place: Place, name: str, interval: Interval) -> float:
    """Return the interval in the units of a numeric time."""
    if not interval.unit:
        return interval.size
    unit = names.unit_in_name(name)
    if interval.unit == "seconds" and not unit and PLAIN_TIME.fullmatch(name):
        place.warn(f"the numbers in {shown(name)} are taken as seconds; if they are not, give the step as a number")
        unit = 1.0
    if interval.unit != "seconds" or not unit:
        cure = f"give the step as a plain number, as in {place.option('every', '10')}"
        raise place.error(f"the unit of these times is not known; {cure}", column=name)
    return float(f"{interval.size / unit:.12g}")


@dataclass(frozen=True)
class Bins:
    """The rows of a Dataset, gathered by their intervals. Only the intervals that have a row are numbered."""

    times: Times
    grid: _Grid
    ticks: Ints  # for each row, the number on the grid of the interval that it belongs to
    first_rows: Ints  # for each bin, its first row
    of_row: Ints  # for each row, its bin

    @classmethod
    def of(cls, place: Place, data: Dataset, interval: Interval, to_nearest_tick: bool) -> Bins:
        """Put each row in the interval that holds it, or with `to_nearest_tick`, in the one that starts nearest it."""
        times = data.timeline or Times("row", data.positions())
        if times.clock.dtype.kind not in ORDERED_KINDS or (data.time is None and interval.unit):
            cure = f"name it with {place.option('time')}, or give a number of rows"
            raise place.error(f"it has no time, so it cannot be resampled to {shown(interval.text)}; {cure}")
        grid = _Grid.of(place, times, data.offsets, interval)
        ticks = grid.whole + (grid.fraction >= 0.5) if to_nearest_tick else grid.whole
        if (np.delete(np.diff(ticks), data.offsets[1:-1] - 1) < 0).any():
            raise place.error("its times are not in order, so it cannot be resampled; sort the rows")
        is_first = np.append(True, np.diff(ticks) != 0)
        is_first[data.offsets[:-1]] = True
        return cls(times, grid, ticks, np.flatnonzero(is_first), np.cumsum(is_first) - 1)

    def __len__(self) -> int:
        return len(self.first_rows)
