"""The times of rows, with their time zone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

ORDERED_KINDS = "iufMm"  # the NumPy kinds of times that can be sorted and subtracted; any other is only a label
UNIX_SECONDS = (1e9, 2.2e9)  # since 1970, in which numbers are recognised as dates: from 2001 to 2039
ALMOST_A_DAY = np.timedelta64(22, "h")
WEEK = np.timedelta64(7, "D")
JUDGED_ROWS = 1000
MOST_RISES = 0.1  # for each fall, in times that run newest first
BLOCK_ROWS = 100  # that share one look-up of their zone's offset


@dataclass(frozen=True, eq=False)
class Times:
    """What the local clock showed at each row, and where that clock can change, the instant that it stood for."""

    name: str
    clock: NDArray[Any]
    instants: NDArray[Any] | None = None  # in UTC if there is a zone, and otherwise on the first row's clock
    zone: str | None = None

    @classmethod
    def of(cls, name: str, column: pd.Series[Any] | pd.Index[Any]) -> Times:
        """Take a column of dates, elapsed times, numbers or labels."""
        import pandas as pd

        if not isinstance(column.dtype, pd.DatetimeTZDtype):
            values = np.asarray(column)
            return cls(name, values if values.dtype.kind in ORDERED_KINDS else values.astype(str))
        index = pd.DatetimeIndex(column)
        return cls(name, _local_clock(index), index.tz_convert(None).to_numpy(), _zone_name(index.tz))

    def __getitem__(self, rows: Any) -> Times:
        return replace(self, clock=self.clock[rows], instants=None if self.instants is None else self.instants[rows])

    @property
    def steady(self) -> NDArray[Any]:
        """The times on a clock that is never put back or forward."""
        return self.clock if self.instants is None else self.instants

    @property
    def follows_calendar(self) -> bool:
        """Whether rows are days apart, so that they are even by the local date though a day may have 23 hours."""
        if self.instants is None:
            return True
        first_gaps = np.abs(np.diff(self.instants[:JUDGED_ROWS]))
        return bool((first_gaps >= ALMOST_A_DAY).all())

    @property
    def axis(self) -> NDArray[Any]:
        """The times by which the steps between rows are measured."""
        return self.clock if self.follows_calendar else self.steady

    def at(self, axis: NDArray[Any], neighbours: Any, by_calendar: bool) -> Times:
        """Return other times in the same zone, such as those of the rows that fill gaps.

        `axis` has them on the local clock if `by_calendar`, and otherwise on the steady one. `neighbours` has, for
        each, a row here that is near it, from which its offset from the steady clock is taken.
        """
        if self.instants is None:
            return replace(self, clock=axis)
        offsets = (self.clock - self.instants)[neighbours]
        if self.zone and not by_calendar:
            return Times.of(self.name, _in_zone(axis, self.zone))
        if self.zone:  # the clock may have changed between a time and its neighbour
            guess = axis - offsets
            offsets = _in_zone(guess, self.zone).tz_localize(None).to_numpy() - guess
        if by_calendar:
            return replace(self, clock=axis, instants=axis - offsets)
        return replace(self, clock=axis + offsets, instants=axis)

    def labels(self) -> Any:
        """Return the times as the user wrote them: an array, or an index that has their time zone."""
        return _in_zone(self.steady, self.zone) if self.zone else self.clock


def is_newest_first(times: NDArray[Any]) -> bool:
    """Tell whether these times, or the ranks of times, fall from each row to the next with only a few exceptions."""
    falls = np.count_nonzero(times[1:] < times[:-1])
    rises = np.count_nonzero(times[1:] > times[:-1])
    return bool(falls > rises and rises <= max(MOST_RISES * falls, 1))


def concatenate_times(parts: list[Times]) -> Times | None:
    """Join the times of several sequences, in the first one's zone. Times of unlike kinds cannot be joined."""
    if len({"number" if part.clock.dtype.kind in "iuf" else part.clock.dtype.kind for part in parts}) > 1:
        return None
    first = parts[0]
    clock = np.concatenate([part.clock for part in parts])
    if all(part.instants is None for part in parts):
        return Times(first.name, clock)
    if all(part.zone for part in parts):
        return Times(first.name, clock, np.concatenate([part.steady for part in parts]), first.zone)
    return Times(first.name, clock, np.concatenate([part.axis for part in parts]))


def _local_clock(index: pd.DatetimeIndex) -> NDArray[Any]:
    """Return what the local clock showed at each of these instants.

    Looking up every row's offset is slow. A block of rows that rise, span under a week, and have one offset at both
    ends has it throughout, since no zone has changed its clocks twice in a week. Only the other blocks are looked up.
    """
    if len(index) < 100 * BLOCK_ROWS or not index.is_monotonic_increasing:
        return np.asarray(index.tz_localize(None))
    instants = index.tz_convert(None).to_numpy()
    edges = np.append(np.arange(0, len(index) - 1, BLOCK_ROWS), len(index) - 1)
    offsets = index[edges].tz_localize(None).to_numpy() - instants[edges]
    sizes = np.append(np.diff(edges), 1)
    clock: NDArray[Any] = np.repeat(offsets, sizes)
    clock = np.add(instants, clock, out=clock.view(instants.dtype))
    may_change = (offsets[1:] != offsets[:-1]) | (np.diff(instants[edges]) >= WEEK)
    rows = np.flatnonzero(np.repeat(may_change, sizes[:-1]))
    clock[rows] = index[rows].tz_localize(None).to_numpy()
    return np.asarray(clock)


def _in_zone(instants: NDArray[Any], zone: str) -> pd.DatetimeIndex:
    """Return instants in UTC as pandas' times in this zone."""
    import pandas as pd

    return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(zone)


def _zone_name(zone: Any) -> str:
    """Name a zone from any library in a way that pandas reads back. One that has no name is given as UTC."""
    import pyarrow

    try:
        return str(pyarrow.timestamp("s", tz=zone).tz)
    except (ValueError, TypeError):
        return "UTC"
