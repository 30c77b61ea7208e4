"""What the user knows of the states: labels on some rows, and the rows at which the state may change."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bnpts._checks import InputError, plural
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Dataset
from bnpts.emissions.densities import Fill, raised
from bnpts.messages import LogPotentials, NoPath, Substates


@dataclass(frozen=True, eq=False)
class Constraints:
    labels: Ints | None = None  # for each row, with −1 for unknown
    may_change: Bools | None = None  # the rows at which a segment may start, which include every sequence's first

    @classmethod
    def check(cls, data: Dataset, size: int, labels: Any, changepoints: Any) -> Constraints:
        known = None if labels is None else _labels(data, size, labels)
        return cls(known, None if changepoints is None else _open_rows(data, changepoints))

    def of_rows(self, rows: Ints, offsets: Ints, counted: Bools) -> Constraints:
        """Of an excerpt, whose sequences have these offsets.

        It starts in mid-segment, so labels on the rows that do not count could ask for a length that is ruled out.
        """
        opened = None if self.may_change is None else self.may_change[rows]
        if opened is not None:
            opened[offsets[:-1]] = True
        return Constraints(None if self.labels is None else np.where(counted, self.labels[rows], -1), opened)

    def log_potentials(self, fill: Fill, offsets: Ints, weight: float, substates: Substates | None) -> LogPotentials:
        return LogPotentials(
            held_to_labels(self.labels, raised(fill, weight), substates), offsets, self.may_change, None, substates
        )

    def labelled_states(self, size: int) -> Bools:
        return np.isin(np.arange(size), [] if self.labels is None else np.unique(self.labels))


def held_to_labels(labels: Ints | None, fill: Fill, substates: Substates | None = None) -> Fill:
    """The same log-potentials, with −inf for every other state at a labelled row."""
    if labels is None:
        return fill

    def held(first: int, last: int, out: Floats) -> None:
        fill(first, last, out)
        if labels[first:last].max() < 0:
            return
        rows = np.flatnonzero(labels[first:last] >= 0)[:, None]
        each = substates.initial.shape[1] if substates else 1
        states = labels[first:last][rows] * each + np.arange(each)
        kept = out[rows, states]
        out[rows[:, 0]] = -np.inf
        out[rows, states] = kept

    return held


@contextmanager
def locating_dead_ends(data: Dataset, edges: Ints | None = None) -> Iterator[None]:
    """Turns a NoPath into an error that says where. With `edges`, it counted blocks of rows."""
    try:
        yield
    except NoPath as stuck:
        raise InputError(
            f"{data.place(stuck.row if edges is None else int(edges[stuck.row]))}: no path of states can reach this "
            "row; check its values, and that the labels, change points, forbidden transitions and durations agree"
        ) from None


def _tables(data: Dataset) -> dict[str | int, int]:
    """Return the number of rows of each sequence or table that the user gave, by its name."""
    given = data.as_given
    if given.table_offsets is None:
        return {0 if data.input_rows else data.sequence_names[0]: len(given.gather(np.arange(len(data))))}
    lengths = np.diff(given.table_offsets).tolist()
    is_named = data.input_rows is None and len(set(data.sequence_names)) == len(lengths)
    return dict(zip(data.sequence_names if is_named else range(len(lengths)), lengths, strict=True))


def _for_each_table(data: Dataset, name: str, value: Any, lengths: list[int]) -> list[NDArray[Any]]:
    count = len(lengths)
    is_list = isinstance(value, list | tuple) and any(item is None or np.ndim(item) > 0 for item in value)
    if isinstance(value, np.ndarray) and value.ndim == 2 and len(value) == count:
        is_list = True
    if not is_list and count > 1 and name == "labels" and np.size(value) == sum(lengths):
        return np.split(np.ravel(value), np.cumsum(lengths)[:-1])
    items = list(value) if is_list else [value]
    if len(items) != count:
        if count == 1 and data.input_rows:
            raise InputError(
                f"the data is one table, so {name} must be one array for all of its rows, in its own order"
            )
        wanted = "one array" if count == 1 else f"a list of {plural(count, 'array')}"
        raise InputError(
            f"the data has {plural(count, 'table' if data.input_rows else 'sequence')}, so {name} must be {wanted}"
        )
    return [np.array(None) if item is None else np.asarray(item) for item in items]


def _labels(data: Dataset, size: int, value: Any) -> Ints:
    """Check labels for the user's own rows, and put them at the rows of the Dataset."""
    tables, parts = _tables(data), []
    for (name, length), item in zip(
        tables.items(), _for_each_table(data, "labels", value, [*tables.values()]), strict=True
    ):
        labels = np.full(length, -1) if item.ndim == 0 and item.item() is None else item
        if labels.shape != (length,):
            raise InputError(f"sequence {name!r} has {plural(length, 'row')}, but its labels have shape {labels.shape}")
        if labels.dtype.kind not in "biuf":
            raise InputError(
                f"labels must be state numbers, with -1 for unknown; got {labels.dtype} in sequence {name!r}"
            )
        parts.append(np.where(np.isnan(labels), -1.0, labels))
    joined, rows = np.concatenate(parts), data.as_given.gather(np.arange(len(data)))
    if (is_bad := ~np.isin(joined, np.arange(-1, size))).any():
        bad = int(is_bad.argmax())
        cure = f"use 0 to {size - 1}, or -1 for unknown"
        raise InputError(f"{data.place(int(rows[bad]))}: the label {joined[bad]:g} is not a state; {cure}")
    placed = np.full(len(data), -1)
    placed[rows[joined >= 0]] = joined[joined >= 0]
    return placed


def _open_rows(data: Dataset, value: Any) -> Bools:
    """Check change points among the user's own rows, and mark them at the rows of the Dataset."""
    tables, parts = _tables(data), []
    items = _for_each_table(data, "changepoints", value, [*tables.values()])
    for (name, length), rows in zip(tables.items(), items, strict=True):
        is_open = np.zeros(length, dtype=bool)
        if rows.ndim == 0 and rows.item() is None:
            is_open[:] = True
        elif rows.dtype == bool and rows.shape == (length,):
            is_open[:] = rows
        elif rows.ndim == 1 and rows.dtype.kind in "iuf" and ((rows >= 0) & (rows <= length) & (rows % 1 == 0)).all():
            is_open[rows[rows < length].astype(int)] = True
        else:
            raise InputError(
                f"the changepoints of sequence {name!r} must be row numbers from 0 to {length:,}, or a boolean for "
                "each row; bnpts.propose_changepoints(data) finds some"
            )
        parts.append(is_open)
    opened = np.zeros(len(data), dtype=bool)
    opened[data.as_given.gather(data.boundary_rows())[np.concatenate(parts)]] = True
    opened[data.offsets[:-1]] = True
    return opened
