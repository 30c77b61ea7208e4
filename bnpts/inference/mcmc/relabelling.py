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
class RelabelledDraw:
    """One draw, for the states that it uses."""

    labels: Ints  # their aligned labels
    occupancy: Floats
    parameters: Values
    scalars: dict[str, float]


class Relabeller:
    """Each draw's states are matched, by shared rows, to the slots of a reference path.

    The reference starts as the first draw, and from time to time becomes the commonest slot at each row.
    """

    def __init__(self, first: Paths, symmetry: Symmetry) -> None:
        self.symmetry = replace(symmetry, pinned=np.pad(symmetry.pinned, (0, first.n_states - len(symmetry.pinned))))
        self.draws: list[RelabelledDraw] = []
        self.offsets = first.offsets
        self.reference = first
        self.labels: Ints = np.arange(first.n_states, dtype=np.int32)
        self.count_differences: Ints = np.zeros(
            (first.n_states, first.edges[-1] + 1), dtype=np.int16
        )  # widened when it must be
        self.is_label_used = np.zeros(first.n_states, dtype=bool)
        self.segment_starts = np.zeros(first.edges[-1], dtype=np.int32)

    def overlap(self, paths: Paths) -> Floats:
        self.widen(paths.n_states)
        return paths.overlap(self.reference)

    def add(self, parameters: Parameters, paths: Paths, log_density: float, overlap: Floats | None = None) -> None:
        """Where the rows are spread over ranks, `overlap` is that of them all."""
        overlap = self.overlap(paths) if overlap is None else overlap
        rows = overlap.sum(axis=1)
        used = ((rows > 0) | self.symmetry.numbered).nonzero()[0]
        overlap[used, self.labels[used]] += 0.5  # a state that the reference lacks keeps the slot that it had
        self.labels = self.symmetry.matching(overlap, self.labels)
        self.is_label_used[self.labels[used]] = True
        if len(self.draws) == np.iinfo(np.int16).max:
            self.count_differences = self.count_differences.astype(np.int32)
        runs.tally(paths.edges, self.labels[paths.states], self.count_differences, self.segment_starts)
        self.segment_starts[0] -= paths.continues
        scalars = {
            "log_density": log_density,
            "n_states": int(np.count_nonzero(rows)),
            **parameters.transition.concentrations,
        }
        self.draws.append(RelabelledDraw(self.labels[used], rows[used], parameters.named(used), scalars))
        if len(self.draws) in NEW_REFERENCES:
            self.reference = Paths.from_labels(self._commonest(), paths.n_states, self.offsets)

    @property
    def size(self) -> int:
        return len(self.labels)

    def widen(self, size: int) -> None:
        """Make room for more states."""
        if (more := size - self.size) > 0:
            self.symmetry = replace(self.symmetry, pinned=np.pad(self.symmetry.pinned, (0, more)))
            self.reference = replace(self.reference, n_states=size)
            self.count_differences, self.is_label_used = (
                np.pad(self.count_differences, ((0, more), (0, 0))),
                np.pad(self.is_label_used, (0, more)),
            )
            self.labels = np.append(self.labels, np.arange(self.size, size, dtype=np.int32))

    def over_all_rows(self, parts: Sequence[tuple[Ints, Ints, Ints]], offsets: Ints) -> "Relabeller":
        """From each rank's rows, with its counts and its starts there."""
        whole = copy(self)
        whole.offsets, whole.segment_starts = offsets, np.zeros(offsets[-1], np.int32)
        whole.count_differences = np.zeros((self.size, offsets[-1] + 1), self.count_differences.dtype)
        for rows, counts, starts in parts:
            whole.count_differences[:, rows], whole.segment_starts[rows] = counts, starts
        whole._difference()
        return whole

    def _difference(self) -> None:
        for slot in np.flatnonzero(self.is_label_used):
            self.count_differences[slot, 1:] = np.diff(self.count_differences[slot])

    @contextmanager
    def counts(self) -> Iterator[Ints]:
        """The draws that put each slot at each row: slots × rows. They are summed in place, and so only lent."""
        for slot in np.flatnonzero(self.is_label_used):
            np.cumsum(
                self.count_differences[slot], dtype=self.count_differences.dtype, out=self.count_differences[slot]
            )
        yield self.count_differences[:, :-1]
        self._difference()

    def _commonest(self) -> Ints:
        best, labels = np.zeros_like(self.segment_starts), np.zeros_like(self.segment_starts)
        for slot in np.flatnonzero(self.is_label_used):
            counts = np.cumsum(self.count_differences[slot, :-1], dtype=np.int32)
            labels[counts > best] = slot
            np.maximum(best, counts, out=best)
        return labels
