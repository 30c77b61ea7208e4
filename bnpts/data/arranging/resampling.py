"""Resamples a Dataset to one row for each interval of time, as `every=` asks."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data.arranging.gaps import NEVER_LONG, laid_out
from bnpts.data.arranging.intervals import Bins, Interval
from bnpts.data.dataset import Dataset
from bnpts.data.raw import names
from bnpts.data.raw.place import Place, listed, shown
from bnpts.data.steps import Steps


def resampled(place: Place, data: Dataset, interval: Interval, averages: bool) -> Dataset:
    """Give each interval the mean of its rows; or unless `averages`, give each tick the row that is nearest to it."""
    bins = Bins.of(place, data, interval, to_nearest_tick=not averages)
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
        data.take_rows(chosen_rows, sequences, offsets).with_timeline(times),
        values=values,
        lines=data.positions()[chosen_rows] + 1 if data.lines is None else _first_lines(data.lines, bins.first_rows),
        input_rows=data.input_row_map.moved(bins.of_row, sequences),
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
    bins = Bins.of(place, data, interval, to_nearest_tick=False)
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
    """Note the resampling, and object if the rows that it leaves are usually `counts` intervals apart and not one."""
    usual = np.median(counts) if len(counts) else 1
    if usual > NEVER_LONG:
        raise place.error(
            f"its rows are about {usual:,.0f} times as far apart as {shown(interval.text)}; give a longer step"
        )
    how = "each row is the mean of an interval" if averages else "each row is the one nearest to its time"
    place.note(f"resampled to every {interval.text}: {how}")
    if usual > 1:
        place.warn(
            f"{shown(interval.text)} is shorter than the usual step, so most rows are missing; give a longer step"
        )


def _averaged(place: Place, data: Dataset, bins: Bins) -> Floats:
    """Average each interval's cells: words by the commonest, angles around the circle, and other numbers plainly."""
    averages = np.full((len(bins), len(data.columns)), np.nan)
    for j, name in enumerate(data.columns):
        column = data.values[:, j]
        if np.isnan(column).all():
            continue
        if name in data.categories:
            averages[:, j] = _commonest(column, bins)
            continue
        if period := names.angle_period(name, float(np.nanmin(column)), float(np.nanmax(column))):
            place.note(f"{shown(name)} is an angle, so it is averaged around the circle")
            means = _circular_means(column, bins, period)
        else:
            means = _means(column, bins)
        least = np.fmin.reduceat(column, bins.first_rows)
        greatest = np.fmax.reduceat(column, bins.first_rows)
        averages[:, j] = np.where(least == greatest, least, means)  # a category must come through without rounding
    return averages


def _means(column: Floats, bins: Bins) -> Floats:
    """Return the mean of each bin's cells, or NaN if all are missing."""
    is_seen = ~np.isnan(column)
    counts = np.bincount(bins.of_row[is_seen], minlength=len(bins))
    sums = np.bincount(bins.of_row[is_seen], column[is_seen], len(bins))
    return np.asarray(np.divide(sums, counts, out=np.full(len(bins), np.nan), where=counts > 0))


def _circular_means(column: Floats, bins: Bins, period: float) -> Floats:
    """Return the direction of each bin's mean unit vector, counted from 0 unless the column has negative angles."""
    radians = 2 * np.pi * column / period
    means = np.arctan2(_means(np.sin(radians), bins), _means(np.cos(radians), bins)) * period / (2 * np.pi)
    return np.asarray(means if np.nanmin(column) < 0 else means % period)


def _commonest(column: Floats, bins: Bins) -> Floats:
    """Return the commonest value in each bin, the least if several tie, or NaN if all are missing."""
    is_seen = ~np.isnan(column)
    symbols, codes = np.unique(column[is_seen], return_inverse=True)
    pairs, counts = np.unique(bins.of_row[is_seen] * len(symbols) + codes, return_counts=True)
    pair_bins, pair_codes = np.divmod(pairs[np.argsort(-counts, kind="stable")], max(len(symbols), 1))
    filled_bins, first_pairs = np.unique(pair_bins, return_index=True)
    commonest = np.full(len(bins), np.nan)
    commonest[filled_bins] = symbols[pair_codes[first_pairs]]
    return commonest
