"""Times that repeat through no fault of the rows: the clocks went back, or the clock is coarser than the sampling."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._types import Ints
from bnpts.data.arranging.columns import LEAST_ROWS
from bnpts.data.steps import JITTER

HOUR = np.timedelta64(1, "h")
TICKS = (np.timedelta64(1, "s"), np.timedelta64(1, "m"))  # at which clocks are usually cut off
LONGEST_BURST = 200  # rows
DAY = 24 * HOUR
CHANGING_MONTHS = (3, 4, 9, 10, 11)  # in which some country changes its clocks


def without_clock_changes(clock: NDArray[Any]) -> NDArray[Any] | None:
    """Return times on the first row's clock, if each step back is one of an hour in the small hours of a Sunday."""
    if clock.dtype.kind != "M" or len(clock) < LEAST_ROWS:
        return None
    gaps = np.diff(clock)
    usual = np.sort(gaps)[len(gaps) // 2]
    if not np.timedelta64(0) < usual <= HOUR * 1.1:
        return None

    def are_changes(rows: Ints, shift: np.timedelta64) -> NDArray[np.bool_]:
        """Tell which of these rows are followed by a jump of `shift`, on a night when clocks may change."""
        soon_after = clock[rows + 1] + HOUR  # so that a change at midnight falls on the Sunday too
        day = soon_after.astype("M8[D]")
        month = day.astype("M8[M]").astype(int) % 12 + 1
        is_early_on_sunday = np.is_busday(day, weekmask="Sun") & (soon_after - day < 6 * HOUR)
        is_the_night = is_early_on_sunday & np.isin(month, CHANGING_MONTHS)
        return np.asarray(is_the_night & (np.abs(gaps[rows] - shift - usual) / usual < JITTER))

    # The clocks go back once a year, and forward in the other half of it.
    back = np.flatnonzero(gaps <= np.timedelta64(0))
    forward = np.flatnonzero(gaps >= HOUR)
    if not len(back) or not are_changes(back, -HOUR).all() or (np.diff(clock[back]) < 300 * DAY).any():
        return None
    forward = forward[are_changes(forward, HOUR)]
    forward = forward[np.abs(clock[forward][:, None] - clock[back]).min(axis=1) > 100 * DAY]
    corrections = np.zeros(len(clock), int)  # in hours, each for its row and all later ones
    corrections[back + 1] = 1
    corrections[forward + 1] = -1
    return np.asarray(clock + np.cumsum(corrections) * HOUR)


def evened(clock: NDArray[Any], interval: float | None) -> NDArray[Any] | None:
    """Return evenly spaced times for rows that share theirs, by the declared interval or by how many share one."""
    if clock.dtype.kind != "M" or (clock[1:] < clock[:-1]).any() or (clock[1:] > clock[:-1]).all():
        return None
    if interval:  # the times are then those at which the rows arrived, in bursts
        step = np.timedelta64(round(interval * 1e9), "ns")
        gaps = np.diff(clock) / step
        if abs(gaps.mean() - 1) < 0.1 and gaps.max() < LONGEST_BURST:
            return np.asarray(clock[0] + np.arange(len(clock)) * step)
    return _spread_within_stamps(clock)


def _spread_within_stamps(clock: NDArray[Any]) -> NDArray[Any] | None:
    """Return evenly spaced times, if about as many rows share each whole second, or each whole minute."""
    stamps, first_rows, counts = np.unique(clock, return_index=True, return_counts=True)
    if len(stamps) < LEAST_ROWS or (tick := np.diff(stamps).min()) not in TICKS:
        return None
    is_next = np.diff(stamps) == tick
    inner_counts = counts[1:-1][is_next[:-1] & is_next[1:]]  # the first and last stamps of a stretch may be cut short
    if len(inner_counts) < len(stamps) / 2:
        return None
    rows_in_tick = inner_counts.mean()
    is_steady = (np.abs(inner_counts - rows_in_tick) <= 1 + 0.1 * rows_in_tick).all()
    if rows_in_tick < 1.5 or not is_steady:
        return None
    spread = clock.copy()
    stretch_starts = np.flatnonzero(np.append(True, ~is_next))
    for start, stop in pairwise([*stretch_starts, len(stamps)]):
        rows = np.arange(first_rows[start], first_rows[stop - 1] + counts[stop - 1])
        n_lacking = max(rows_in_tick - counts[start], 0)  # from the first stamp
        ticks = (n_lacking + np.arange(len(rows))) / rows_in_tick
        spread[rows] = stamps[start] + ticks * tick.astype("m8[us]")
    return spread if (spread[1:] > spread[:-1]).all() else None
