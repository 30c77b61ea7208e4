"""Aligns one chain's draws as they come, and keeps sums, so that memory does not grow as draws × rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from bnpts._kernels import runs
from bnpts._types import Floats, Ints, Values
from bnpts.data import Paths
from bnpts.models import Parameters
from bnpts.models.symmetry import Symmetry

NEW_REFERENCES = (8, 64, 512, 4096)  # the draws after which the reference is renewed


@dataclass(frozen=True, slots=True)
class Record:
    """One draw, for the states that it uses."""

    slots: Ints  # their aligned labels
    rows: Floats
    parameters: Values
    scalars: dict[str, float]


class Recorder:
    """Each draw's states are matched, by shared rows, to the slots of a reference path.

    The reference starts as the first draw, and from time to time becomes the commonest slot at each row.
    """

    def __init__(self, first: Paths, symmetry: Symmetry) -> None:
        self.symmetry = replace(symmetry, pinned=np.pad(symmetry.pinned, (0, first.n_states - len(symmetry.pinned))))
        self.records: list[Record] = []
        self.offsets = first.offsets
        self._reference = first
        self._slots: Ints = np.arange(first.n_states, dtype=np.int32)
        self._steps: Ints = np.zeros((first.n_states, first.edges[-1] + 1), dtype=np.int16)  # widened when it must be
        self._visited = np.zeros(first.n_states, dtype=bool)
        self.starts = np.zeros(first.edges[-1], dtype=np.int32)

    def overlap(self, paths: Paths) -> Floats:
        self.widen(paths.n_states)
        return paths.overlap(self._reference)

    def add(self, parameters: Parameters, paths: Paths, log_density: float, overlap: Floats | None = None) -> None:
        """Where the rows are spread over ranks, `overlap` is that of them all."""
        overlap = self.overlap(paths) if overlap is None else overlap
        rows = overlap.sum(axis=1)
        used = ((rows > 0) | self.symmetry.numbered).nonzero()[0]
        overlap[used, self._slots[used]] += 0.5  # a state that the reference lacks keeps the slot that it had
        self._slots = self.symmetry.matching(overlap, self._slots)
        self._visited[self._slots[used]] = True
        if len(self.records) == np.iinfo(np.int16).max:
            self._steps = self._steps.astype(np.int32)
        runs.tally(paths.edges, self._slots[paths.states], self._steps, self.starts)
        self.starts[0] -= paths.continues
        scalars = {
            "log_density": log_density,
            "n_states": int(np.count_nonzero(rows)),
            **parameters.moves.concentrations,
        }
        self.records.append(Record(self._slots[used], rows[used], parameters.named(used), scalars))
        if len(self.records) in NEW_REFERENCES:
            self._reference = Paths.from_labels(self._commonest(), paths.n_states, self.offsets)

    @property
    def size(self) -> int:
        return len(self._slots)

    def widen(self, size: int) -> None:
        """Make room for more states."""
        if (more := size - self.size) > 0:
            self.symmetry = replace(self.symmetry, pinned=np.pad(self.symmetry.pinned, (0, more)))
            self._reference = replace(self._reference, n_states=size)
            self._steps, self._visited = np.pad(self._steps, ((0, more), (0, 0))), np.pad(self._visited, (0, more))
            self._slots = np.append(self._slots, np.arange(self.size, size, dtype=np.int32))

    def over_all_rows(self, parts: Sequence[tuple[Ints, Ints, Ints]], offsets: Ints) -> "Recorder":
        """From each rank's rows, with its counts and its starts there."""
        whole = copy(self)
        whole.offsets, whole.starts = offsets, np.zeros(offsets[-1], np.int32)
        whole._steps = np.zeros((self.size, offsets[-1] + 1), self._steps.dtype)
        for rows, counts, starts in parts:
            whole._steps[:, rows], whole.starts[rows] = counts, starts
        whole._difference()
        return whole

    def _difference(self) -> None:
        for slot in np.flatnonzero(self._visited):
            self._steps[slot, 1:] = np.diff(self._steps[slot])

    @contextmanager
    def counts(self) -> Iterator[Ints]:
        """The draws that put each slot at each row: slots × rows. They are summed in place, and so only lent."""
        for slot in np.flatnonzero(self._visited):
            np.cumsum(self._steps[slot], dtype=self._steps.dtype, out=self._steps[slot])
        yield self._steps[:, :-1]
        self._difference()

    def _commonest(self) -> Ints:
        best, labels = np.zeros_like(self.starts), np.zeros_like(self.starts)
        for slot in np.flatnonzero(self._visited):
            counts = np.cumsum(self._steps[slot, :-1], dtype=np.int32)
            labels[counts > best] = slot
            np.maximum(best, counts, out=best)
        return labels
