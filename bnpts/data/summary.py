"""The rows from which long data sets its default priors. Ranks that each hold a part of it choose the same ones."""

from collections.abc import Sequence

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data.dataset import Dataset
from bnpts.data.windows import Window

MOST_ROWS, STRETCH = 200_000, 500
LONG_STRETCH = 10_000  # duration priors are scaled to the longest sequence, up to this
MOST_SYMBOLS = 20_000

Witnesses = list[tuple[Floats, Ints]]
"""For each column, some of its values, each with the first row that has it."""


def summarised(data: Dataset) -> Dataset:
    if len(data) <= 1.5 * MOST_ROWS:
        return data
    return data.excerpt(summary_windows(np.diff(data.offsets), [witnesses(data.values, np.arange(len(data)))]))[0]


def witnesses(values: Floats, rows: Ints) -> Witnesses:
    """A gap and the extremes; and each distinct value if the column may hold symbols, or else one that is none."""
    return [_witnesses(column, rows) for column in values.T]


def _witnesses(column: Floats, rows: Ints) -> tuple[Floats, Ints]:
    gaps, fractional = np.isnan(column), np.floor(column) < column
    chosen = np.array([gaps.argmax(), fractional.argmax()])[[gaps.any(), fractional.any()]]
    if not gaps.all():
        chosen = np.append(chosen, [np.nanargmin(column), np.nanargmax(column)])
        if not fractional.any():
            distinct, index = distinct_values(column[seen := np.flatnonzero(~gaps)])
            np.minimum.at(firsts := np.full(len(distinct), len(column)), index, seen)
            chosen = np.append(chosen, firsts[: MOST_SYMBOLS + 1])
    return column[chosen], rows[chosen]


def distinct_values(values: Floats) -> tuple[Floats, Ints]:
    """Rising, with each cell's place among them. Whole numbers in a short range need no sort."""
    if not len(values) or (high := values.max()) - (low := values.min()) > len(values) or abs(high) > 1e15:
        return np.unique(values, return_inverse=True)
    if not ((steps := values.astype(int)) == values).all():
        return np.unique(values, return_inverse=True)
    steps -= int(low)
    present = np.bincount(steps) > 0
    return np.flatnonzero(present) + low, (np.cumsum(present) - 1)[steps]


def summary_windows(lengths: Ints, parts: Sequence[Witnesses]) -> list[Window]:
    """Evenly spread stretches, and the rows that witness what those may miss."""
    offsets = np.cumsum([0, *lengths])
    marks = [np.linspace(0, offsets[-1] - STRETCH, MOST_ROWS // STRETCH).astype(int)[:, None] + np.arange(STRETCH)]
    marks.append(offsets[lengths.argmax()] + np.arange(min(lengths.max(), LONG_STRETCH)))
    for column in zip(*parts, strict=True):
        values, rows = (np.concatenate(own) for own in zip(*column, strict=True))
        values, rows = _witnesses(values[rows.argsort()], np.sort(rows))
        is_wide = len(np.unique(values)) > MOST_SYMBOLS
        marks.append(rows[: 2 + np.isnan(values[0])] if is_wide else rows)
    kept = np.unique(np.concatenate([own.ravel() for own in marks]))
    starts = np.flatnonzero((np.diff(kept, prepend=-2) > 1) | np.isin(kept, offsets))
    sequences = offsets.searchsorted(kept[starts], "right") - 1
    bounds = zip(
        sequences.tolist(), (kept[starts] - offsets[sequences]).tolist(), np.diff(starts, append=len(kept)), strict=True
    )
    return [Window.whole(sequence, first, first + int(count)) for sequence, first, count in bounds]
