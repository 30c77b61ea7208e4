"""Passes over data that is not in memory, which smooth it a window at a time at the point estimate."""

from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bnpts import messages
from bnpts._checks import InputError
from bnpts._types import Floats, PerSequence
from bnpts.data.provenance import InputRows
from bnpts.data.source import Read
from bnpts.results.estimate import weighted_estimates
from bnpts.results.posterior import StreamedResult


class Marginals(NamedTuple):
    """What forward-backward says of the rows of one window."""

    probabilities: Floats  # (rows, K): of each state
    changes: Floats  # (rows,): of a change of state


Extractor = Callable[[Marginals], NDArray[Any]]
"""Takes what is wanted from a window's marginals, so that the rest need not stay in memory."""


def for_each_sequence(
    result: StreamedResult, extract: Extractor, input_rows: list[InputRows] | None = None
) -> list[NDArray[Any]]:
    """Read all of the data, and return for each sequence what is extracted from its windows, end to end.

    If the source is an iterable, `input_rows` gains a record of where the rows of each of its items went.
    """
    source = result.data_source
    fixed = weighted_estimates(result)[0]
    if source is None or source.single_use:
        raise InputError("this fit cannot read its data again; label each sequence with fit.predict(sequence)")
    sequences = []
    for _, reads in groupby(source.windows(result.settings["window"], None, input_rows), _sequence_number):
        pieces = []
        for window, table in reads:
            probabilities, changes = fixed.pass_messages(messages.marginals, source.joined([(window, table)]))
            without_margins = slice(window.start - window.first, window.stop - window.first)
            pieces.append(extract(Marginals(probabilities[without_margins], changes[without_margins])))
        sequences.append(np.concatenate(pieces))
    return sequences


def _sequence_number(read: Read) -> int:
    window, _ = read
    return window.sequence


def for_each_input_row(result: StreamedResult, extract: Extractor, is_of_changes: bool = False) -> PerSequence:
    """Read all of the data, and return what is extracted as an array for each item of the source, in its own order."""
    input_rows: list[InputRows] = []
    sequences = for_each_sequence(result, extract, input_rows)
    is_listed = result.data_source is not None and result.data_source.listed
    if not is_listed:
        return sequences[0]
    if not input_rows:  # arrays on disk are never rearranged
        return sequences
    remaining = iter(sequences)
    items = []
    for item_rows in input_rows:
        item_sequences = [next(remaining) for _ in item_rows.recordings]  # a table may have been split into several
        values = np.concatenate(item_sequences)
        if is_of_changes:
            values = item_rows.changes_above_rows(values, np.cumsum([0, *map(len, item_sequences)]))
        items.append(item_rows.gather(values))
    return items
