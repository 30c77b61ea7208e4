"""The step between rows, from their times. Months and business days count as even steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._types import Floats, Ints
from bnpts.data.times import ORDERED_KINDS

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
SECONDS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1, "milliseconds": 1e-3, "microseconds": 1e-6}
JITTER = 0.3  # of a step
EVEN = 0.9  # of the steps must be within that of a whole number of them


@dataclass(frozen=True)
class Steps:
    size: float
    unit: str  # empty for times that are numbers
    counts: Ints  # from each row to the next
    is_even: bool

    @classmethod
    def of(cls, times: NDArray[Any]) -> Steps | None:
        """Find the usual step between these times. There is none unless some of them rise."""
        if times.dtype.kind not in ORDERED_KINDS or len(times) < 2:
            return None
        gaps, unit = _gaps(times)
        if not len(rising := gaps[(gaps > 0) & (gaps < np.inf)]):
            return None
        some = rising[:: len(rising) // 10_000 + 1]
        for size in np.quantile(some, [0.5, 0.15], method="lower"):  # the lower one serves where most rows are missing
            size = some[np.abs(some / size - 1) < JITTER].mean()
            counts = np.rint(np.nan_to_num(gaps / size).clip(-1e15, 1e15))
            fits = (np.abs(gaps / size - counts) < JITTER) & (counts > 0)
            if is_even := bool(np.count_nonzero(fits) >= EVEN * len(rising) and (some > size / 2).mean() > 0.98):
                break
        size = size if is_even else float(np.median(some))
        if unit == "seconds":
            unit = next((name for name, length in SECONDS.items() if size >= 0.99 * length), "microseconds")
            size /= SECONDS[unit]
        size, unit = (size / 12, "years") if unit == "months" and size % 12 == 0 else (size, unit)
        return cls(float(f"{size:.4g}"), unit, counts.astype(int), is_even)

    def __str__(self) -> str:
        unit = self.unit.removesuffix("s") if self.size == 1 else self.unit
        return f"{self.size:g} {unit}".rstrip()


def _gaps(times: NDArray[Any]) -> tuple[Floats, str]:
    """Return the gaps between the times, in the unit that makes them most even."""
    if times.dtype.kind not in "Mm":
        return np.diff(times).astype(float), ""
    gaps = np.diff(times) / np.timedelta64(1, "s")
    if times.dtype.kind == "m" or not (gaps > 0).any() or gaps[gaps > 0].min() < 22 * 3600:
        return gaps, "seconds"
    days, months = times.astype("M8[D]"), times.astype("M8[M]")
    wander = min(np.ptp(days - months), np.ptp(months + MONTH - days))
    if gaps[gaps > 0].min() > 26 * 86400 and wander <= 3 * DAY:
        return np.diff(months).astype(float), "months"
    apart = np.diff(days).astype(int)
    if np.is_busday(days).all() and (apart == 1).mean() >= 0.5 and (apart > 2).any():
        return np.busday_count(days[:-1], days[1:]).astype(float), "business days"
    return gaps, "seconds"


def regularity(times: NDArray[Any]) -> tuple[float, float]:
    """Return the share of the distinct times that are one step after another, and of the steps that have a time."""
    ordered = np.sort(times)
    steps = Steps.of(ordered[np.append(True, ordered[1:] != ordered[:-1])])
    return (float((steps.counts == 1).mean()), 1 / max(steps.counts.mean(), 1)) if steps else (1.0, 1.0)


def inserted(times: NDArray[Any], steps: Steps, counts: Ints) -> NDArray[Any]:
    """Return the times, with `counts` − 1 evenly spaced ones inserted after each but the last."""
    rows = np.repeat(np.arange(len(times)), np.append(counts, 1))
    later = np.arange(len(rows)) - np.append(0, np.cumsum(counts))[rows]
    if steps.unit == "business days":
        days = times.astype("M8[D]")[rows]
        return np.asarray(times[rows] + (np.busday_offset(days, later) - days))
    if steps.unit in ("months", "years"):
        months = times.astype("M8[M]")[rows]
        moved = months + MONTH * later * round(steps.size * (12 if steps.unit == "years" else 1))
        last = (moved + MONTH).astype("M8[D]") - DAY
        if ((times.astype("M8[D]") + DAY).astype("M8[M]") > times.astype("M8[M]")).all():
            return np.where(later > 0, last, times[rows])
        return np.where(later > 0, np.minimum(moved + (times[rows] - months), last), times[rows])
    spans = np.append(np.diff(times), np.diff(times)[:1])[rows]
    return np.asarray(times[rows] + (spans * later / np.append(counts, 1)[rows]).astype(spans.dtype))
