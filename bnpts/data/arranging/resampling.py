"""`every=`: one row for each interval of time."""

from __future__ import annotations

import datetime
import numbers
import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError
from bnpts._types import Floats, Ints
from bnpts.data.arranging.gaps import LONG_GAP, laid_out
from bnpts.data.dataset import Dataset
from bnpts.data.raw import names
from bnpts.data.raw.place import Place, shown
from bnpts.data.steps import Steps
from bnpts.data.times import ORDERED_KINDS, Times

SPELLING = re.compile(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)?\s*([^\W\d]*)\s*")
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
SHORT_FORMS = {"m": "min", "T": "min"} | {
    start + end: unit for start, unit in zip("MQY", MONTHS_IN, strict=True) for end in ("", "S", "E")
}
PLAIN_TIME = re.compile(r"t|ts|time|timestamp|elapsed|(elapsed|rel\w*)[ _]?time", re.IGNORECASE)
DAY = 86400


@dataclass(frozen=True)
class Interval:
    """The step to resample to: so many seconds, so many months, or so many of the time column's own units."""

    text: str
    size: float
    unit: str  # "seconds", "months", or empty

    @classmethod
    def of(cls, every: Any) -> Interval:
        """Parse text such as '1s', '15 min' or 'month', a timedelta, or a number."""
        if isinstance(every, np.timedelta64):
            every = (
                f"{every / np.timedelta64(1, 's'):.12g}s"
                if not re.search(r"\[\d*[MY]", str(every.dtype))
                else str(every)
            )
        elif isinstance(every, datetime.timedelta):
            every = f"{every.total_seconds():.12g}s"
        text = (
            f"{every:.12g}" if isinstance(every, numbers.Real) and not isinstance(every, bool) else str(every).strip()
        )
        if (match := SPELLING.fullmatch(text)) and text and 0 < (count := float(match[1] or 1)) < 1e12:
            word = SHORT_FORMS.get(match[2], match[2])
            if not word:
                return cls(text, count, "")
            if (months := MONTHS_IN.get(word.casefold().removesuffix("s"))) and count.is_integer():
                return cls(text, count * months, "months")
            if (seconds := names.seconds_in(word)) and 1e-9 <= count * seconds < 4e9:
                return cls(text, count * seconds, "seconds")
        raise InputError(
            f"every must be a length of time such as '1s', '15min', '1 day' or '1 month', or a positive number in the "
            f"time's own units; got {every!r}"
        )


def resampled(place: Place, data: Dataset, interval: Interval, averages: bool) -> Dataset:
    """Give each interval the mean of its rows; or unless `averages`, give each tick the row that is nearest to it."""
    given, times = data.as_given, data.timeline or Times("row", data.positions())
    if times.clock.dtype.kind not in ORDERED_KINDS or (data.time is None and interval.unit):
        cure = f"name it with {place.option('time')}, or give a number of rows"
        raise place.error(f"it has no time, so it cannot be resampled to {shown(interval.text)}; {cure}")
    by_calendar = interval.unit == "months" or (interval.unit == "seconds" and interval.size % DAY == 0)
    grid = _Grid.of(place, times, data.offsets, interval, by_calendar)
    bins = grid.whole + (0 if averages else grid.fraction >= 0.5)
    is_first = np.diff(bins, prepend=bins[0] - 1) != 0
    is_first[data.offsets[:-1]] = True
    if (np.delete(np.diff(bins), data.offsets[1:-1] - 1) < 0).any():
        raise place.error("its times are not in order, so it cannot be resampled; sort the rows")
    firsts, new_rows = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    if averages:
        chosen, values = firsts, _averaged(place, data, firsts, new_rows)
    else:
        distance = np.minimum(grid.fraction, 1 - grid.fraction) + np.isnan(data.values).mean(axis=1)
        chosen = np.lexsort([distance, new_rows])[firsts]
        values = data.values[chosen]
    sequences, offsets = np.arange(len(data.sequence_names)), firsts.searchsorted(data.offsets)
    binned = replace(
        data.taken(chosen, sequences, offsets).with_timeline(times.at(grid.starts(bins)[chosen], chosen, by_calendar)),
        values=values,
        input_rows=given.moved(new_rows, sequences),
        recipe=replace(data.recipe, every=interval.text),
    )
    if data.lines is not None:  # an interval is placed at its first real row
        lines = np.minimum.reduceat(np.where(data.lines > 0, data.lines, np.iinfo(int).max), firsts)
        binned = replace(binned, lines=np.where(lines < np.iinfo(int).max, lines, 0))
    else:
        binned = replace(binned, lines=data.positions()[chosen] + 1)
    counts = [np.diff(bins[firsts[start:stop]]) for start, stop in pairwise(offsets)]
    _tell(place, interval, averages, np.concatenate(counts))
    unit = "months" if interval.unit == "months" else ""
    return laid_out(
        place,
        binned,
        [Steps(interval.size, unit, steps, True) if len(steps) else None for steps in counts],
        by_calendar,
    )


def _tell(place: Place, interval: Interval, averages: bool, counts: Ints) -> None:
    usual = np.median(counts) if len(counts) else 1
    if usual > LONG_GAP[0]:
        raise place.error(
            f"its rows are about {usual:,.0f} times as far apart as {shown(interval.text)}; give a longer step"
        )
    how = "each row is the mean of an interval" if averages else "each row is the one nearest to its time"
    place.note(f"resampled to every {interval.text}: {how}")
    if usual > 1:
        place.warn(
            f"{shown(interval.text)} is shorter than the usual step, so most rows are missing; give a longer step"
        )


@dataclass(frozen=True)
class _Grid:
    """Each row's time as a number of intervals from an origin."""

    origin: Any
    step: Any
    whole: Ints
    fraction: Floats

    @classmethod
    def of(cls, place: Place, times: Times, offsets: Ints, interval: Interval, by_calendar: bool) -> _Grid:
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
            return cls(np.datetime64(0, "M"), np.timedelta64(int(interval.size), "M"), *_parted(position))
        nanoseconds = round(interval.size * 1e9)
        step = np.timedelta64(nanoseconds, "ns") if nanoseconds % 1000 else np.timedelta64(nanoseconds // 1000, "us")
        axis = times.clock if by_calendar else times.steady
        origin: Any = np.timedelta64(0, "s")
        if kind == "M":
            first = times.clock[offsets[:-1]]
            origin = np.repeat(axis[offsets[:-1]] - (first - first.astype("M8[D]")), np.diff(offsets))
        return cls(origin, step, (axis - origin) // step, (axis - origin) % step / step)

    def starts(self, bins: Ints) -> NDArray[Any]:
        """Return the time at which each row's interval starts."""
        starts = np.asarray(self.origin + bins * self.step)
        return starts.astype("M8[s]") if starts.dtype == "M8[M]" else starts


def _parted(position: Floats) -> tuple[Ints, Floats]:
    return np.floor(position).astype(int), position % 1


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


def _averaged(place: Place, data: Dataset, firsts: Ints, new_rows: Ints) -> Floats:
    """Average each interval's cells: words by the commonest, angles around the circle, and other numbers plainly."""
    averages = np.full((len(firsts), len(data.columns)), np.nan)
    for j, name in enumerate(data.columns):
        column = data.values[:, j]
        if not (is_seen := ~np.isnan(column)).any():
            continue
        rows, cells = new_rows[is_seen], column[is_seen]
        counts = np.bincount(rows, minlength=len(firsts))
        if name in data.categories:
            pairs, sizes = np.unique(rows * len(data.categories[name]) + cells.astype(int), return_counts=True)
            intervals, words = np.divmod(pairs[np.argsort(-sizes, kind="stable")], len(data.categories[name]))
            averages[counts > 0, j] = words[np.unique(intervals, return_index=True)[1]]
        elif period := names.angle_period(name, cells.min(), cells.max()):
            place.note(f"{shown(name)} is an angle, so it is averaged around the circle")
            turns = 2 * np.pi * cells / period
            means = (
                np.arctan2(np.bincount(rows, np.sin(turns)), np.bincount(rows, np.cos(turns))) * period / (2 * np.pi)
            )
            averages[counts > 0, j] = (means if cells.min() < 0 else means % period)[np.unique(rows)]
        else:
            np.divide(np.bincount(rows, cells, len(firsts)), counts, out=averages[:, j], where=counts > 0)
    return averages
