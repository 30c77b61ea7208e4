"""The tables with a row for each row of the input: of its states, and of a factorial model's signals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data import Dataset
from bnpts.results.labelling import substate_labels
from bnpts.results.posterior import Result

if TYPE_CHECKING:
    import pandas as pd


def row_table(result: Result) -> pd.DataFrame:
    """Return the likeliest state of each row that was fitted, with its probability and any substate."""
    return row_table_of(result.data, result.posterior.probabilities, substate_labels(result))


def row_table_of(data: Dataset, probabilities: Floats, substates: Ints | None = None) -> pd.DataFrame:
    """Return the likeliest state of each row of any data, given its (T, K) state probabilities."""
    import pandas as pd

    labelling = {"state": probabilities.argmax(axis=1), "probability": probabilities.max(axis=1)}
    if substates is not None:
        labelling["substate"] = substates
    is_name_taken = data.time_name in ("sequence", *labelling)
    time_name = "time" if is_name_taken else data.time_name
    table = pd.DataFrame({"sequence": data.sequence_labels(), time_name: data.times(), **labelling})
    return _in_input_order(table, data)


def signal_table(result: Result) -> pd.DataFrame:
    """Return a column for the signal of each source, after the sequence and the time where there are any."""
    import pandas as pd

    data = result.data
    signals = {}
    for name, source in result.sources.items():
        for column, values in zip(data.columns, source.data.values.T, strict=True):
            signals[name if len(data.columns) == 1 else f"{name}[{column}]"] = values
    index_columns = {
        "sequence": data.sequence_labels() if data.listed else None,
        data.time_name: None if data.time is None else data.times(),
    }
    leading: dict[str, Any] = {}
    for name, values in index_columns.items():
        if values is not None:
            leading[f"{name}_" if name in signals else name] = values
    return _in_input_order(pd.DataFrame(leading | signals), data)


def _in_input_order(table: pd.DataFrame, data: Dataset) -> pd.DataFrame:
    """Order a table of the rows of a Dataset by file and line, and drop the rows that only fill gaps in time."""
    import pandas as pd

    if data.lines is None or not data.files:
        return table
    file_of_sequence, _ = pd.factorize(np.array(data.files))
    file_of_row = np.repeat(file_of_sequence, np.diff(data.offsets))
    order = np.lexsort([data.lines, file_of_row])
    was_read = data.lines[order] > 0
    return table.iloc[order[was_read]]
