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
from bnpts.data.raw.place import Place, listed, shown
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

    @property
    def follows_calendar(self) -> bool:
        """Whether it is of whole days or months, which are counted on the local clock whatever their hours."""
        return self.unit == "months" or (self.unit == "seconds" and self.size % DAY == 0)


def resampled(place: Place, data: Dataset, interval: Interval, averages: bool) -> Dataset:
    """Give each interval the mean of its rows; or unless `averages`, give each tick the row that is nearest to it."""
    bins = _Bins.of(place, data, interval, to_nearest_tick=not averages)
    if averages:
        chosen_rows = bins.first_rows
        values = _averaged(place, data, bins)
    else:
        distance_to_tick = np.minimum(bins.grid.fraction, 1 - bins.grid.fraction)
        share_missing = np.isnan(data.values).mean(axis=1)
        chosen_rows = np.lexsort([distance_to_tick + share_missing, bins.of_row])[bins.first_rows]
        values = data.values[chosen_rows]
    sequences = np.arange(len(data.sequence_names))
    offsets = bins.first_rows.searchsorted(data.offsets)
    times = bins.times.at(bins.grid.starts(bins.ticks)[chosen_rows], chosen_rows, interval.follows_calendar)
    binned = replace(
        data.taken(chosen_rows, sequences, offsets).with_timeline(times),
        values=values,
        lines=data.positions()[chosen_rows] + 1 if data.lines is None else _first_lines(data.lines, bins.first_rows),
        input_rows=data.as_given.moved(bins.of_row, sequences),
        recipe=replace(data.recipe, every=interval.text),
    )
    ticks_apart = [np.diff(bins.ticks[bins.first_rows[start:stop]]) for start, stop in pairwise(offsets)]
    _tell(place, interval, averages, np.concatenate(ticks_apart))
    unit = "months" if interval.unit == "months" else ""
    steps = [Steps(interval.size, unit, counts, is_even=True) if len(counts) else None for counts in ticks_apart]
    return laid_out(place, binned, steps, interval.follows_calendar)


def with_commonest_symbols(place: Place, data: Dataset, interval: Interval, symbol_columns: list[str]) -> Dataset:
    """In columns of booleans or of numbered categories, give each cell the commonest value of its interval.

    A Dataset holds those as plain numbers. This is done while their types are still known, so that the mean of each
    interval is its commonest value whenever the rows come to be resampled. Missing cells stay missing.
    """
    numbered = [name for name in symbol_columns if name not in data.categories]
    if not numbered:
        return data
    bins = _Bins.of(place, data, interval, to_nearest_tick=False)
    values = data.values.copy()
    for j in map(data.columns.index, numbered):
        is_seen = ~np.isnan(values[:, j])
        values[is_seen, j] = _commonest(values[:, j], bins)[bins.of_row[is_seen]]
    place.note(f"{listed(numbered)}: categories, so each interval takes the commonest")
    return replace(data, values=values)


def _first_lines(lines: Ints, first_rows: Ints) -> Ints:
    """Place each interval at the first line that it has, or at 0 if all of its rows only fill a gap."""
    no_line = np.iinfo(int).max
    first_lines = np.minimum.reduceat(np.where(lines > 0, lines, no_line), first_rows)
    return np.where(first_lines < no_line, first_lines, 0)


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
            return cls(np.datetime64(0, "M"), np.timedelta64(int(interval.size), "M"), *_parted(position))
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


@dataclass(frozen=True)
class _Bins:
    """The rows of a Dataset, gathered by their intervals. Only the intervals that have a row are numbered."""

    times: Times
    grid: _Grid
    ticks: Ints  # for each row, the number on the grid of the interval that it belongs to
    first_rows: Ints  # for each bin, its first row
    of_row: Ints  # for each row, its bin

    @classmethod
    def of(cls, place: Place, data: Dataset, interval: Interval, to_nearest_tick: bool) -> _Bins:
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


def _averaged(place: Place, data: Dataset, bins: _Bins) -> Floats:
    """Average each interval's cells: words by the commonest, angles around the circle, and other numbers plainly."""
    averages = np.full((len(bins), len(data.columns)), np.nan)
    for j, name in enumerate(data.columns):
        column = data.values[:, j]
        if np.isnan(column).all():
            continue
        if name in data.categories:
            averages[:, j] = _commonest(column, bins)
            continue
        if period := names.angle_period(name, np.nanmin(column), np.nanmax(column)):
            place.note(f"{shown(name)} is an angle, so it is averaged around the circle")
            means = _circular_means(column, bins, period)
        else:
            means = _means(column, bins)
        least = np.fmin.reduceat(column, bins.first_rows)
        greatest = np.fmax.reduceat(column, bins.first_rows)
        averages[:, j] = np.where(least == greatest, least, means)  # a category must come through without rounding
    return averages


def _means(column: Floats, bins: _Bins) -> Floats:
    """Return the mean of each bin's cells, or NaN if all are missing."""
    is_seen = ~np.isnan(column)
    counts = np.bincount(bins.of_row[is_seen], minlength=len(bins))
    sums = np.bincount(bins.of_row[is_seen], column[is_seen], len(bins))
    return np.asarray(np.divide(sums, counts, out=np.full(len(bins), np.nan), where=counts > 0))


def _circular_means(column: Floats, bins: _Bins, period: float) -> Floats:
    """Return the direction of each bin's mean unit vector, counted from 0 unless the column has negative angles."""
    radians = 2 * np.pi * column / period
    means = np.arctan2(_means(np.sin(radians), bins), _means(np.cos(radians), bins)) * period / (2 * np.pi)
    return np.asarray(means if np.nanmin(column) < 0 else means % period)


def _commonest(column: Floats, bins: _Bins) -> Floats:
    """Return the commonest value in each bin, the least if several tie, or NaN if all are missing."""
    is_seen = ~np.isnan(column)
    symbols, codes = np.unique(column[is_seen], return_inverse=True)
    pairs, counts = np.unique(bins.of_row[is_seen] * len(symbols) + codes, return_counts=True)
    pair_bins, pair_codes = np.divmod(pairs[np.argsort(-counts, kind="stable")], max(len(symbols), 1))
    filled_bins, first_pairs = np.unique(pair_bins, return_index=True)
    commonest = np.full(len(bins), np.nan)
    commonest[filled_bins] = symbols[pair_codes[first_pairs]]
    return commonest
