"""A state for every row, run-length coded, and the statistics that it gives."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bnpts._kernels import runs
from bnpts._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Paths:
    """Segment s covers rows `edges[s]` to `edges[s + 1]` and has state `states[s]`, which is below `n_states`.

    Every sequence offset is an edge, and neighbours within a sequence differ.
    """

    edges: Ints
    states: Ints
    n_states: int
    offsets: Ints

    @classmethod
    def from_labels(cls, labels: Ints, n_states: int, offsets: Ints) -> Paths:
        starts = np.ones(len(labels) + 1, dtype=bool)
        starts[1:-1] = labels[1:] != labels[:-1]
        starts[offsets] = True
        edges = np.flatnonzero(starts)
        return cls(edges, labels[edges[:-1]].astype(np.int32), n_states, offsets)

    @classmethod
    def single(cls, labels: Ints, n_states: int) -> Paths:
        """Of rows that are taken as one sequence."""
        return cls.from_labels(labels, n_states, np.array([0, len(labels)]))

    @property
    def lengths(self) -> Ints:
        return self.edges[1:] - self.edges[:-1]

    @property
    def censored(self) -> Bools:
        """Which segments are the last of their sequence."""
        last = np.zeros(len(self.states), dtype=bool)
        last[self.edges.searchsorted(self.offsets[1:]) - 1] = True
        return last

    @property
    def continues(self) -> bool:
        """Whether the first segment began before the first row, as it may where a sequence is cut."""
        return False

    def visits(self) -> tuple[Ints, Ints, Bools]:
        """The segments that count for durations: their states, their lengths, and which are censored."""
        return self.states, self.lengths, self.censored

    def labels(self, kind: type = np.int32) -> Ints:
        """Each row's state."""
        return np.repeat(self.states.astype(kind, copy=False), self.lengths)

    def renamed(self, names: Ints) -> Paths:
        """With state k called names[k]. Neighbours that come to share a name are joined."""
        states = names[self.states].astype(np.int32)
        starts = np.append(True, (states[1:] != states[:-1]) | self.censored[:-1])
        return Paths(self.edges[np.append(starts, True)], states[starts], self.n_states, self.offsets)

    def renumbered(self, numbers: Ints, n_states: int) -> Paths:
        """The same segments among more or fewer states, with state k as numbers[k]."""
        return replace(self, states=numbers[self.states].astype(np.int32), n_states=n_states)

    def counts(self) -> Floats:
        """The rows in each state."""
        return np.bincount(self.states, self.lengths, self.n_states).astype(float)

    def slices(self, heights: Floats, count: int) -> Ints:
        """Each row's slice, when each state's rows are cut into `count` equal ones by their heights."""
        labels, sizes = self.labels(), self.counts().astype(int)
        ranks = np.argsort(np.lexsort([heights, labels])) - (np.cumsum(sizes) - sizes)[labels]
        return np.asarray(ranks * count // sizes[labels])

    def sums(self, features: Floats) -> Floats:
        """Each state's sum of the rows of `features`: rows × F in, states × F out."""
        return runs.sums(self.edges, self.states, self.n_states, self._checked(features))

    def histogram(self, codes: Ints, bins: int) -> Floats:
        """Each state's count of each code in each column: states × columns × bins."""
        shape = self.n_states, codes.shape[1], bins
        cells = (self.labels().astype(int)[:, None] * shape[1] + np.arange(shape[1])) * bins + codes
        return np.bincount(cells.ravel(), minlength=int(np.prod(shape))).reshape(shape).astype(float)

    def moments(self, rows: Floats, centre: Floats, weights: Floats | None = None) -> Floats:
        """Each state's sum of weight · z zᵀ, for z = (1, row − centre): states × (1 + D) × (1 + D).

        A row that starts with NaN is left out.
        """
        rows = self._checked(rows)
        weights = None if weights is None else self._checked(weights)
        centre = np.ascontiguousarray(centre, dtype=float).reshape(rows.shape[1])
        return runs.moments(self.edges, self.states, self.n_states, rows, centre, weights)

    def transition_counts(self, stays: bool) -> Floats:
        """Counts of moves, (N + 1) × N, with first states in the last row. `stays` counts self-transitions too."""
        return runs.moves(self.edges, self.states, self.n_states, self.offsets, stays)

    def overlap(self, other: Paths) -> Floats:
        """The rows that have state i here and state j in `other`."""
        return runs.overlap(self.edges, self.states, self.n_states, other.edges, other.states, other.n_states)

    def _checked(self, rows: Floats) -> Floats:
        if len(rows) != self.edges[-1]:
            raise ValueError(f"expected a value for each of {self.edges[-1]} rows; got {len(rows)}")
        return np.ascontiguousarray(rows, dtype=float)
