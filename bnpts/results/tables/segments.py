"""The table with a row for each segment, which is a run of rows that have the same likeliest state."""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data import Dataset, Paths
from bnpts.data.provenance import InputRows
from bnpts.results import streaming
from bnpts.results.posterior import Result, StreamedResult

if TYPE_CHECKING:
    import pandas as pd


@singledispatch
def segment_table(result: Result) -> pd.DataFrame:
    """Return the segments of the data that was fitted."""
    return segment_table_of(result.data, result.paths, result.posterior.probabilities.max(axis=1))


@segment_table.register(StreamedResult)
def _streamed_segment_table(result: StreamedResult) -> pd.DataFrame:
    def label_and_certainty(marginals: streaming.Marginals) -> Floats:
        return np.column_stack([marginals.probabilities.argmax(axis=1), marginals.probabilities.max(axis=1)])

    sequences = streaming.for_each_sequence(result, label_and_certainty)
    labels, certainty = np.vstack(sequences).T
    offsets = np.cumsum([0, *map(len, sequences)])
    paths = Paths.from_labels(labels.astype(int), result.n_states, offsets)
    return _table_of_paths(paths, certainty, range(len(sequences)), times=None)


def segment_table_of(data: Dataset, paths: Paths, certainty: Floats) -> pd.DataFrame:
    """Return the segments of any data, given the probability of each row's state, `certainty`.

    If the user's table was rearranged, then `start` and `stop` count its own rows, and a segment that lies wholly
    within a filled gap is left out.
    """
    times = None if data.time is None else data.times()
    table = _table_of_paths(paths, certainty, data.sequence_names, times)
    if data.input_rows is None:
        return table
    starts, stops = _spans_in_input(data, data.input_rows, paths)
    sequences = _interval_of(paths.edges[:-1], data.offsets)
    table = table.assign(sequence=np.array(data.input_rows.recordings)[sequences], start=starts, stop=stops)
    return table[stops > 0].reset_index(drop=True)


def _spans_in_input(data: Dataset, input_rows: InputRows, paths: Paths) -> tuple[Ints, Ints]:
    """Return each segment's start and stop among the user's rows. The stop is 0 if it holds none of them.

    The user's rows are numbered within each recording, in the user's order. A segment spans the numbers that it has.
    """
    dataset_rows = input_rows.gather(np.arange(len(data)))
    n_rows = len(dataset_rows)
    recordings = data.recording_numbers()[_interval_of(dataset_rows, data.offsets)]
    sizes = np.bincount(recordings)
    recording_starts = np.cumsum(sizes) - sizes
    row_numbers = np.empty(n_rows, int)
    row_numbers[np.argsort(recordings, kind="stable")] = np.arange(n_rows) - np.repeat(recording_starts, sizes)

    segments = _interval_of(dataset_rows, paths.edges)
    starts = np.full(len(paths.states), n_rows)
    stops = np.zeros(len(paths.states), int)
    np.minimum.at(starts, segments, row_numbers)
    np.maximum.at(stops, segments, row_numbers + 1)
    return starts, stops


def _interval_of(rows: Ints, boundaries: Ints) -> Ints:
    """Return for each row the i such that boundaries[i] ≤ row < boundaries[i + 1]."""
    return boundaries.searchsorted(rows, side="right") - 1


def _table_of_paths(paths: Paths, certainty: Floats, sequence_names: Sequence[str | int], times: Any) -> pd.DataFrame:
    """Return the segments, with their rows counted from the start of each sequence."""
    import pandas as pd

    starts, stops = paths.edges[:-1], paths.edges[1:]
    sequences = _interval_of(starts, paths.offsets)
    columns = {
        "sequence": np.array(sequence_names)[sequences],
        "start": starts - paths.offsets[sequences],
        "stop": stops - paths.offsets[sequences],
        "state": paths.states.astype(int),
        "probability": np.add.reduceat(certainty, starts) / paths.lengths,
    }
    if times is not None:
        columns |= {"first_time": times[starts], "last_time": times[stops - 1]}
    return pd.DataFrame(columns)
