"""What the user knows of the states: labels on some rows, and the rows at which the state may change."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError, plural
from bnpts._types import Bools, Floats, Ints, PerRowInput
from bnpts.data import Dataset
from bnpts.emissions.containers.densities import Fill, raised
from bnpts.messages import LogPotentials, NoPath, Substates

UNKNOWN = -1  # the label of a row whose state is not known


@dataclass(frozen=True, eq=False)
class Constraints:
    """The labels and the candidate change points that every state path must respect. None constrains nothing.

    Attributes
    ----------
    labels : ndarray of shape (T,), or None
        Each row's known state, or −1 where it is unknown.
    may_change : boolean ndarray of shape (T,), or None
        The rows at which a segment may start, which include every sequence's first.
    """

    labels: Ints | None = None
    may_change: Bools | None = None

    @classmethod
    def from_arguments(
        cls, data: Dataset, size: int, labels: PerRowInput | None, changepoints: PerRowInput | None
    ) -> Constraints:
        """Check the user's arguments for a model of `size` states, and move them from the user's rows to the data's."""
        return cls(
            labels=None if labels is None else _checked_labels(data, size, labels),
            may_change=None if changepoints is None else _checked_changepoints(data, changepoints),
        )

    def of_rows(self, rows: Ints, offsets: Ints, counted: Bools) -> Constraints:
        """Return the constraints on an excerpt of these `rows`, whose own sequences start at `offsets`.

        Only the `counted` rows keep their labels. An excerpt starts in mid-segment, so labels on the rows that merely
        give context could ask for a duration that is ruled out.
        """
        labels = None if self.labels is None else np.where(counted, self.labels[rows], UNKNOWN)
        if self.may_change is None:
            return Constraints(labels)
        may_change = self.may_change[rows]
        may_change[offsets[:-1]] = True
        return Constraints(labels, may_change)

    def log_potentials(self, fill: Fill, offsets: Ints, weight: float, substates: Substates | None) -> LogPotentials:
        """Return the log-potentials for message passing: `weight` times the log densities of `fill`, constrained."""
        constrained_fill = held_to_labels(self.labels, raised(fill, weight), substates)
        return LogPotentials(constrained_fill, offsets, self.may_change, None, substates)

    def labelled_states(self, size: int) -> Bools:
        """Mark, among `size` states, those that some label names. Label switching must leave their numbers alone."""
        if self.labels is None:
            return np.zeros(size, dtype=bool)
        return np.isin(np.arange(size), np.unique(self.labels))


def held_to_labels(labels: Ints | None, fill: Fill, substates: Substates | None = None) -> Fill:
    """Wrap a function that writes log-potentials, so that at a labelled row every other state gets −inf.

    With S substates, state k has the columns from k · S up to (k + 1) · S.
    """
    if labels is None:
        return fill
    n_substates = substates.initial.shape[1] if substates else 1

    def constrained_fill(first: int, last: int, out: Floats) -> None:
        fill(first, last, out)
        block_labels = labels[first:last]
        if block_labels.max() < 0:
            return
        rows = np.flatnonzero(block_labels >= 0)
        allowed_columns = block_labels[rows, None] * n_substates + np.arange(n_substates)
        allowed_potentials = out[rows[:, None], allowed_columns]
        out[rows] = -np.inf
        out[rows[:, None], allowed_columns] = allowed_potentials

    return constrained_fill


@contextmanager
def locating_dead_ends(data: Dataset, edges: Ints | None = None) -> Iterator[None]:
    """Turn a NoPath from message passing into an InputError that names the row in the user's terms.

    Give `edges` if the messages were passed over blocks of rows, of which block b starts at row `edges[b]`.
    """
    try:
        yield
    except NoPath as dead_end:
        row = dead_end.row if edges is None else int(edges[dead_end.row])
        raise InputError(
            f"{data.place(row)}: no path of states can reach this row; check its values, and that the labels, "
            "change points, forbidden transitions and durations agree"
        ) from None


@dataclass(frozen=True)
class _Entry:
    """What an argument says of one of the sequences or tables that the user gave."""

    name: str | int
    n_rows: int
    values: NDArray[Any] | None


def _names_and_lengths(data: Dataset) -> tuple[list[str | int], list[int]]:
    """Return the name and the number of rows of each sequence or table, as the user gave them."""
    input_rows = data.input_row_map
    if input_rows.table_offsets is None:
        n_rows = len(data) if input_rows.positions is None else len(input_rows.positions)
        return [0 if data.input_rows else data.sequence_names[0]], [n_rows]
    lengths = np.diff(input_rows.table_offsets).tolist()
    are_named_apart = data.input_rows is None and len(set(data.sequence_names)) == len(lengths)
    return list(data.sequence_names if are_named_apart else range(len(lengths))), lengths


def _entries(data: Dataset, argument: str, value: Any, *, may_be_joined: bool) -> list[_Entry]:
    """Part the value of an argument among the user's sequences or tables.

    If it `may_be_joined`, one array with an entry for every row serves for several sequences too.
    """
    names, lengths = _names_and_lengths(data)
    count = len(lengths)
    is_list = isinstance(value, list | tuple) and any(item is None or np.ndim(item) > 0 for item in value)
    is_matrix = isinstance(value, np.ndarray) and value.ndim == 2 and len(value) == count
    if is_list or is_matrix:
        items = list(value)
    elif may_be_joined and count > 1 and np.size(value) == sum(lengths):
        items = np.split(np.ravel(value), np.cumsum(lengths)[:-1])
    else:
        items = [value]
    if len(items) != count:
        raise InputError(_wrong_count(data, argument, count))
    arrays = [None if item is None else np.asarray(item) for item in items]
    return [_Entry(name, length, array) for name, length, array in zip(names, lengths, arrays, strict=True)]


def _wrong_count(data: Dataset, argument: str, count: int) -> str:
    """Say how many arrays an argument needs. A table needs one, however many sequences it was parted into."""
    if count == 1 and data.input_rows:
        return f"the data is one table, so {argument} must be one array for all of its rows, in its own order"
    wanted = "one array" if count == 1 else f"a list of {plural(count, 'array')}"
    return f"the data has {plural(count, 'table' if data.input_rows else 'sequence')}, so {argument} must be {wanted}"


def _checked_labels(data: Dataset, n_states: int, value: PerRowInput) -> Ints:
    """Check labels for the user's own rows, and put them at the rows of the Dataset."""
    labels = np.concatenate([_labels_of(entry) for entry in _entries(data, "labels", value, may_be_joined=True)])
    rows = data.input_row_map.gather(np.arange(len(data)))
    is_invalid = ~np.isin(labels, np.arange(UNKNOWN, n_states))
    if is_invalid.any():
        first = int(is_invalid.argmax())
        cure = f"use 0 to {n_states - 1}, or -1 for unknown"
        raise InputError(f"{data.place(int(rows[first]))}: the label {labels[first]:g} is not a state; {cure}")
    is_known = labels != UNKNOWN
    placed = np.full(len(data), UNKNOWN)
    placed[rows[is_known]] = labels[is_known]
    return placed


def _labels_of(entry: _Entry) -> Floats:
    """Return one sequence's labels as floats, with NaN and None taken as unknown."""
    name, labels = entry.name, entry.values
    if labels is None:
        return np.full(entry.n_rows, float(UNKNOWN))
    if labels.shape != (entry.n_rows,):
        size = plural(entry.n_rows, "row")
        raise InputError(f"sequence {name!r} has {size}, but its labels have shape {labels.shape}")
    if labels.dtype.kind not in "biuf":
        raise InputError(f"labels must be state numbers, with -1 for unknown; got {labels.dtype} in sequence {name!r}")
    return np.where(np.isnan(labels), float(UNKNOWN), labels)


def _checked_changepoints(data: Dataset, value: PerRowInput) -> Bools:
    """Check change points among the user's own rows, and mark them at the rows of the Dataset."""
    entries = _entries(data, "changepoints", value, may_be_joined=False)
    is_candidate = np.concatenate([_candidates_of(entry) for entry in entries])
    boundaries = data.input_row_map.gather(data.boundary_rows())
    may_change = np.zeros(len(data), dtype=bool)
    may_change[boundaries[is_candidate]] = True
    may_change[data.offsets[:-1]] = True
    return may_change


def _candidates_of(entry: _Entry) -> Bools:
    """Mark one sequence's candidate change points, given as row numbers or as booleans. None allows every row."""
    rows, n_rows = entry.values, entry.n_rows
    if rows is None:
        return np.ones(n_rows, dtype=bool)
    if rows.dtype == bool and rows.shape == (n_rows,):
        return rows
    are_numbers = rows.ndim == 1 and rows.dtype.kind in "iuf"
    if not are_numbers or not ((rows >= 0) & (rows <= n_rows) & (rows % 1 == 0)).all():
        raise InputError(
            f"the changepoints of sequence {entry.name!r} must be row numbers from 0 to {n_rows:,}, or a boolean for "
            "each row; bnpts.propose_changepoints(data) finds some"
        )
    is_candidate = np.zeros(n_rows, dtype=bool)
    is_candidate[rows[rows < n_rows].astype(int)] = True  # the end of the sequence is allowed, and marks nothing
    return is_candidate
