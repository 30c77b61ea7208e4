"""The step between rows, from their times. Months and business days count as even steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._types import Floats, Ints
from bnpts.data.times import ORDERED_KINDS

DAY = np.timedelta64(1, "D")
MONTH = np.timedelta64(1, "M")
SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1, "milliseconds": 1e-3, "microseconds": 1e-6}
JITTER = 0.3  # of a step
EVEN = 0.9  # of the gaps must be within that of a whole number of steps
LONG_ENOUGH = 0.98  # of the gaps must be over half a step
STEP_QUANTILES = (0.5, 0.15)  # of the gaps, tried in turn as the step; the lower serves where most rows are missing
JUDGED_GAPS = 10_000
MOST_STEPS = 1e15  # in one gap, so that their number fits an integer


@dataclass(frozen=True)
class Steps:
    """The usual step between rising times, and how many of those steps lie between each time and the next."""

    size: float
    unit: str  # empty for times that are numbers
    counts: Ints
    is_even: bool  # nearly every gap is a whole number of steps

    @classmethod
    def of(cls, times: NDArray[Any]) -> Steps | None:
        """Find the usual step between these times. There is none unless some of them rise."""
        if times.dtype.kind not in ORDERED_KINDS or len(times) < 2:
            return None
        gaps, unit = _gaps(times)
        rising = gaps[(gaps > 0) & (gaps < np.inf)]
        if not len(rising):
            return None
        judged = rising[:: len(rising) // JUDGED_GAPS + 1]
        for guess in np.quantile(judged, STEP_QUANTILES, method="lower"):
            size = judged[np.abs(judged / guess - 1) < JITTER].mean()
            counts = np.rint(np.nan_to_num(gaps / size).clip(-MOST_STEPS, MOST_STEPS))
            is_whole = (np.abs(gaps / size - counts) < JITTER) & (counts > 0)
            if np.count_nonzero(is_whole) >= EVEN * len(rising) and (judged > size / 2).mean() > LONG_ENOUGH:
                return cls(*_in_natural_unit(size, unit), counts.astype(int), is_even=True)
        return cls(*_in_natural_unit(float(np.median(judged)), unit), counts.astype(int), is_even=False)

    def __str__(self) -> str:
        unit = self.unit.removesuffix("s") if self.size == 1 else self.unit
        return f"{self.size:g} {unit}".rstrip()


def _in_natural_unit(size: float, unit: str) -> tuple[float, str]:
    """Express a step in the longest unit that it about fills, to four significant digits."""
    if unit == "seconds":
        unit = next((name for name, length in SECONDS.items() if size >= 0.99 * length), "microseconds")
        size /= SECONDS[unit]
    elif unit == "months" and size % 12 == 0:
        size, unit = size / 12, "years"
    return float(f"{size:.4g}"), unit


def _gaps(times: NDArray[Any]) -> tuple[Floats, str]:
    """Return the gaps between the times, in the unit that makes them most even."""
    if times.dtype.kind not in "Mm":
        return np.diff(times).astype(float), ""
    seconds = np.diff(times) / np.timedelta64(1, "s")
    if times.dtype.kind == "m" or not (seconds > 0).any():
        return seconds, "seconds"
    shortest = seconds[seconds > 0].min()
    if shortest < 22 * SECONDS["hours"]:  # even a day on which the clocks change is longer
        return seconds, "seconds"
    days, months = times.astype("M8[D]"), times.astype("M8[M]")
    drift_from_month_start = np.ptp(days - months)
    drift_from_month_end = np.ptp(months + MONTH - days)
    if shortest > 26 * SECONDS["days"] and min(drift_from_month_start, drift_from_month_end) <= 3 * DAY:
        return np.diff(months).astype(float), "months"
    days_apart = np.diff(days).astype(int)
    if np.is_busday(days).all() and (days_apart == 1).mean() >= 0.5 and (days_apart > 2).any():
        return np.busday_count(days[:-1], days[1:]).astype(float), "business days"
    return seconds, "seconds"


def regularity(times: NDArray[Any]) -> tuple[float, float]:
    """Return the share of the distinct times that are one step after another, and of the steps that have a time."""
    ordered = np.sort(times)
    steps = Steps.of(ordered[np.append(True, ordered[1:] != ordered[:-1])])
    if steps is None:
        return 1.0, 1.0
    return float((steps.counts == 1).mean()), 1 / max(steps.counts.mean(), 1)


def inserted(times: NDArray[Any], steps: Steps, counts: Ints) -> NDArray[Any]:
    """Return the times, with `counts` − 1 evenly spaced ones inserted after each but the last."""
    repeats = np.append(counts, 1)
    anchors = np.repeat(np.arange(len(times)), repeats)  # for each new time, the last old one that is not after it
    steps_after = np.arange(len(anchors)) - np.append(0, np.cumsum(counts))[anchors]
    anchor_times = times[anchors]
    if steps.unit == "business days":
        days = anchor_times.astype("M8[D]")
        return np.asarray(anchor_times + (np.busday_offset(days, steps_after) - days))
    if steps.unit in ("months", "years"):
        months_in_step = round(steps.size * (12 if steps.unit == "years" else 1))
        anchor_months = anchor_times.astype("M8[M]")
        months = anchor_months + MONTH * steps_after * months_in_step
        month_ends = (months + MONTH).astype("M8[D]") - DAY
        are_month_ends = ((times.astype("M8[D]") + DAY).astype("M8[M]") > times.astype("M8[M]")).all()
        new_times = month_ends if are_month_ends else np.minimum(months + (anchor_times - anchor_months), month_ends)
        return np.where(steps_after > 0, new_times, anchor_times)
    gaps = np.append(np.diff(times), np.diff(times)[:1])[anchors]
    return np.asarray(anchor_times + (gaps * steps_after / repeats[anchors]).astype(gaps.dtype))
