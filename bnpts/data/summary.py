"""Chooses the rows from which long data sets its default priors.

They are evenly spread stretches, and a few *witnesses*: single rows that show what those stretches may miss, such as a
column's extremes or a rare symbol. MPI ranks that each hold a part of the data choose the same rows.
"""

from collections.abc import Sequence

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data.dataset import Dataset
from bnpts.data.windows import Window

MOST_ROWS = 200_000  # in all of the stretches together
MARGIN = 1.5  # data with up to this many times those rows is used whole
STRETCH = 500  # rows
LONG_STRETCH = 10_000  # duration priors are scaled to the longest sequence, up to this
MOST_SYMBOLS = 20_000  # a column with more distinct values than this does not hold symbols
LARGEST_EXACT_INTEGER = 1e15  # floats hold every whole number up to about here

Witnesses = list[tuple[Floats, Ints]]
"""For each column, some of its values, and the first row that has each of them."""


def prior_sample(data: Dataset) -> Dataset:
    """Return the chosen rows of long data, with each stretch as a sequence. Shorter data is returned whole."""
    if len(data) <= MARGIN * MOST_ROWS:
        return data
    windows = summary_windows(np.diff(data.offsets), [witnesses(data.values, np.arange(len(data)))])
    excerpt, _ = data.excerpt(windows)
    return excerpt


def witnesses(values: Floats, rows: Ints) -> Witnesses:
    """Find the witnesses of each column. `rows` has the number, in the whole data, of each row of `values`."""
    return [_column_witnesses(column, rows) for column in values.T]


def _column_witnesses(column: Floats, rows: Ints) -> tuple[Floats, Ints]:
    """Return the values and the rows of these cells, in this order, as far as the column has them.

    They are a missing cell, a fraction, the least and the greatest value; and if there is no fraction, so that the
    column may hold symbols, each distinct value.
    """
    is_missing = np.isnan(column)
    is_fraction = np.floor(column) < column
    chosen = [int(marks.argmax()) for marks in (is_missing, is_fraction) if marks.any()]
    if not is_missing.all():
        chosen += [int(np.nanargmin(column)), int(np.nanargmax(column))]
        if not is_fraction.any():
            chosen += _first_occurrences(column)[: MOST_SYMBOLS + 1].tolist()
    return column[chosen], rows[chosen]


def _first_occurrences(column: Floats) -> Ints:
    """Return the position at which each distinct value first occurs, in rising order of the values."""
    seen = np.flatnonzero(~np.isnan(column))
    distinct, codes = distinct_values(column[seen])
    first_positions = np.full(len(distinct), len(column))
    np.minimum.at(first_positions, codes, seen)
    return first_positions


def distinct_values(values: Floats) -> tuple[Floats, Ints]:
    """Return the distinct values, rising, and each cell's index among them.

    That is what `np.unique` gives, but whole numbers in a short range are found without a sort.
    """
    if len(values):
        least, greatest = values.min(), values.max()
        is_short_range = greatest - least <= len(values) and abs(greatest) <= LARGEST_EXACT_INTEGER
        if is_short_range and ((integers := values.astype(int)) == values).all():
            integers -= int(least)
            is_present = np.bincount(integers) > 0
            return np.flatnonzero(is_present) + least, (np.cumsum(is_present) - 1)[integers]
    return np.unique(values, return_inverse=True)


def summary_windows(lengths: Ints, parts: Sequence[Witnesses]) -> list[Window]:
    """Return the chosen rows of sequences of these lengths, given the witnesses from each part of the data."""
    offsets = np.cumsum([0, *lengths])
    stretch_starts = np.linspace(0, offsets[-1] - STRETCH, MOST_ROWS // STRETCH).astype(int)
    stretch_rows = (stretch_starts[:, None] + np.arange(STRETCH)).ravel()
    long_stretch_rows = offsets[lengths.argmax()] + np.arange(min(lengths.max(), LONG_STRETCH))
    witness_rows = [_witness_rows_of_whole(column_in_parts) for column_in_parts in zip(*parts, strict=True)]
    return _as_windows(np.unique(np.concatenate([stretch_rows, long_stretch_rows, *witness_rows])), offsets)


def _witness_rows_of_whole(column_in_parts: Sequence[tuple[Floats, Ints]]) -> Ints:
    """Reduce the witnesses of one column in each part to those that the whole column would have given."""
    values = np.concatenate([values for values, _ in column_in_parts])
    rows = np.concatenate([rows for _, rows in column_in_parts])
    values, rows = _column_witnesses(values[rows.argsort()], np.sort(rows))
    if len(np.unique(values)) <= MOST_SYMBOLS:
        return rows
    has_missing_cell = np.isnan(values[0])  # there are too many values for symbols, so only that and the extremes stay
    return rows[:3] if has_missing_cell else rows[:2]


def _as_windows(rows: Ints, offsets: Ints) -> list[Window]:
    """Gather rising row numbers into windows, each of which is a run of neighbouring rows within one sequence."""
    starts_run = np.append(True, np.diff(rows) > 1) | np.isin(rows, offsets)
    run_starts = np.flatnonzero(starts_run)
    run_lengths = np.diff(run_starts, append=len(rows))
    sequences = offsets.searchsorted(rows[run_starts], "right") - 1
    first_rows = rows[run_starts] - offsets[sequences]
    runs = zip(sequences, first_rows, run_lengths, strict=True)
    return [Window.whole(sequence, first, first + length) for sequence, first, length in runs]
