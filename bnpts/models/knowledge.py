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
from bnpts.messages import Evidence, NoPath, Substates


@dataclass(frozen=True, eq=False)
class Knowledge:
    labels: Ints | None = None  # for each row, with −1 for unknown
    open: Bools | None = None  # the rows at which a segment may start, which include every sequence's first

    @classmethod
    def check(cls, data: Dataset, size: int, labels: Any, changepoints: Any) -> Knowledge:
        known = None if labels is None else _labels(data, size, labels)
        return cls(known, None if changepoints is None else _open_rows(data, changepoints))

    def of_rows(self, rows: Ints, offsets: Ints, counted: Bools) -> Knowledge:
        """Of an excerpt, whose sequences have these offsets.

        It starts in mid-segment, so labels on the rows that do not count could ask for a length that is ruled out.
        """
        opened = None if self.open is None else self.open[rows]
        if opened is not None:
            opened[offsets[:-1]] = True
        return Knowledge(None if self.labels is None else np.where(counted, self.labels[rows], -1), opened)

    def evidence(self, fill: Fill, offsets: Ints, weight: float, substates: Substates | None) -> Evidence:
        return Evidence(held_to(self.labels, raised(fill, weight), substates), offsets, self.open, None, substates)

    def labelled_states(self, size: int) -> Bools:
        return np.isin(np.arange(size), [] if self.labels is None else np.unique(self.labels))


def held_to(labels: Ints | None, fill: Fill, substates: Substates | None = None) -> Fill:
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
def naming_dead_ends(data: Dataset, edges: Ints | None = None) -> Iterator[None]:
    """Turns a NoPath into an error that says where. With `edges`, it counted blocks of rows."""
    try:
        yield
    except NoPath as stuck:
        raise InputError(
            f"{data.place(stuck.row if edges is None else int(edges[stuck.row]))}: no path of states can reach this "
            "row; check its values, and that the labels, change points, forbidden transitions and durations agree"
        ) from None


def _for_each_sequence(name: str, value: Any, data: Dataset) -> list[NDArray[Any]]:
    count = len(data.sequence_names)
    is_list = isinstance(value, list | tuple) and any(item is None or np.ndim(item) > 0 for item in value)
    if isinstance(value, np.ndarray) and value.ndim == 2 and len(value) == count:
        is_list = True
    if not is_list and count > 1 and name == "labels" and np.size(value) == len(data):
        return np.split(np.ravel(value), data.offsets[1:-1])
    items = list(value) if is_list else [value]
    if len(items) != count:
        raise InputError(
            f"the data has {plural(count, 'sequence')}, so {name} must be a list of {plural(count, 'array')}"
        )
    return [np.array(None) if item is None else np.asarray(item) for item in items]


def _labels(data: Dataset, size: int, value: Any) -> Ints:
    parts = []
    for name, length, item in zip(
        data.sequence_names, np.diff(data.offsets), _for_each_sequence("labels", value, data), strict=True
    ):
        labels = np.full(length, -1) if item.ndim == 0 and item.item() is None else item
        if labels.shape != (length,):
            raise InputError(f"sequence {name!r} has {plural(length, 'row')}, but its labels have shape {labels.shape}")
        if labels.dtype.kind not in "biuf":
            raise InputError(
                f"labels must be state numbers, with -1 for unknown; got {labels.dtype} in sequence {name!r}"
            )
        parts.append(np.where(np.isnan(labels), -1.0, labels))
    joined = np.concatenate(parts)
    for row in np.flatnonzero(~np.isin(joined, np.arange(-1, size)))[:1]:
        raise InputError(
            f"{data.place(int(row))}: the label {joined[row]:g} is not a state; use 0 to {size - 1}, or -1 for unknown"
        )
    return joined.astype(int)


def _open_rows(data: Dataset, value: Any) -> Bools:
    opened = np.zeros(len(data), dtype=bool)
    parts = zip(
        data.sequence_names,
        np.split(opened, data.offsets[1:-1]),
        _for_each_sequence("changepoints", value, data),
        strict=True,
    )
    for name, own, rows in parts:
        if rows.ndim == 0 and rows.item() is None:
            own[:] = True
        elif rows.dtype == bool and rows.shape == own.shape:
            own[:] = rows
        elif rows.ndim == 1 and rows.dtype.kind in "iuf" and ((rows >= 0) & (rows <= len(own)) & (rows % 1 == 0)).all():
            own[rows[rows < len(own)].astype(int)] = True
        else:
            raise InputError(
                f"the changepoints of sequence {name!r} must be row numbers from 0 to {len(own):,}, or a boolean for "
                "each row; bnpts.propose_changepoints(data) finds some"
            )
        own[0] = True
    return opened
