"""A state for every row, stored as segments, and the sufficient statistics that such paths give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from bnpts._kernels import runs
from bnpts._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Paths:
    """The state paths z_1:T of sequences that are laid end to end, run-length coded as S segments.

    Attributes
    ----------
    edges : ndarray of shape (S + 1,)
        Segment s covers the rows from `edges[s]` up to `edges[s + 1]`. Every sequence's offset is an edge.
    states : int32 ndarray of shape (S,)
        Each segment's state. Neighbours within a sequence differ.
    n_states : int
        The number N of states, some of which may have no segment.
    offsets : ndarray of int
        The row at which each sequence starts, followed by T.
    """

    edges: Ints
    states: Ints
    n_states: int
    offsets: Ints

    @classmethod
    def from_labels(cls, labels: Ints, n_states: int, offsets: Ints) -> Paths:
        """Gather a state for each row into segments, which end wherever the state changes or a sequence does."""
        is_edge = np.empty(len(labels) + 1, dtype=bool)
        np.not_equal(labels[1:], labels[:-1], out=is_edge[1:-1])
        is_edge[offsets] = is_edge[0] = is_edge[-1] = True
        (edges,) = is_edge.nonzero()
        return cls(edges, labels[edges[:-1]].astype(np.int32), n_states, offsets)

    @classmethod
    def single(cls, labels: Ints, n_states: int) -> Paths:
        """Gather a state for each row into segments, with all rows taken as one sequence."""
        return cls.from_labels(labels, n_states, np.array([0, len(labels)]))

    @property
    def lengths(self) -> Ints:
        """The number of rows in each segment."""
        return self.edges[1:] - self.edges[:-1]

    @property
    def censored(self) -> Bools:
        """Which segments are the last of their sequence, so that their durations are right-censored."""
        is_last = np.zeros(len(self.states), dtype=bool)
        is_last[self.edges.searchsorted(self.offsets[1:]) - 1] = True
        return is_last

    @property
    def continues(self) -> bool:
        """Whether the first segment began before the first row, as it may where a sequence is cut between MPI ranks."""
        return False

    def visits(self) -> tuple[Ints, Ints, Bools]:
        """Return the states and the lengths of the segments that count for durations, and which are censored."""
        return self.states, self.lengths, self.censored

    def labels(self, kind: type = np.int32) -> Ints:
        """Return each row's state, as integers of the type `kind`."""
        return self.states.astype(kind, copy=False).repeat(self.lengths)

    def relabelled(self, names: Ints) -> Paths:
        """Return the paths with state k called `names[k]`. Neighbours that come to share a name are joined."""
        states = names[self.states].astype(np.int32)
        starts_segment = np.append(True, (states[1:] != states[:-1]) | self.censored[:-1])
        edges = self.edges[np.append(starts_segment, True)]
        return Paths(edges, states[starts_segment], self.n_states, self.offsets)

    def renumbered(self, numbers: Ints, n_states: int) -> Paths:
        """Return the same segments among more or fewer states, with state k as `numbers[k]`. None are joined."""
        return replace(self, states=numbers[self.states].astype(np.int32), n_states=n_states)

    def counts(self) -> Floats:
        """Count the rows in each state."""
        return np.bincount(self.states, self.lengths, self.n_states).astype(float)

    def quantile_groups(self, heights: Floats, count: int) -> Ints:
        """Cut each state's rows into `count` equal groups by their `heights`, and return each row's group."""
        labels = self.labels()
        occupancy = self.counts().astype(int)
        overall_ranks = np.argsort(np.lexsort([heights, labels]))  # by state, and then by height
        rows_in_earlier_states = np.cumsum(occupancy) - occupancy
        ranks_in_state = overall_ranks - rows_in_earlier_states[labels]
        return np.asarray(ranks_in_state * count // occupancy[labels])

    def sums(self, features: Floats) -> Floats:
        """Add up the rows of the T × F `features` for each state, to give an N × F array."""
        return runs.sums(self.edges, self.states, self.n_states, self._checked(features))

    def histogram(self, codes: Ints, bins: int) -> Floats:
        """Count how often each state has each code in each of the D columns, to give an N × D × `bins` array."""
        n_columns = codes.shape[1]
        shape = (self.n_states, n_columns, bins)
        state_and_column = self.labels().astype(int)[:, None] * n_columns + np.arange(n_columns)
        flat_indices = state_and_column * bins + codes
        return np.bincount(flat_indices.ravel(), minlength=prod(shape)).reshape(shape).astype(float)

    def moments(self, rows: Floats, centre: Floats) -> Floats:
        """Add up u uᵀ for each state, where u = (1, row − centre), to give an N × (1 + D) × (1 + D) array.

        That holds a Gaussian's sufficient statistics: the count, the sum and the scatter matrix. A row that starts
        with NaN is left out.
        """
        rows = self._checked(rows)
        return runs.moments(self, rows, np.ascontiguousarray(centre, dtype=float).reshape(rows.shape[1]))

    def transition_counts(self, stays: bool) -> Floats:
        """Count the transitions from i to j in an (N + 1) × N array, whose last row counts the sequences' first states.

        With `stays`, the self-transitions within segments are counted too, as an HMM needs.
        """
        return runs.transition_counts(self, stays)

    def _checked(self, rows: Floats) -> Floats:
        """Return contiguous floats with an entry for each row, since the kernels check nothing."""
        if len(rows) != self.edges[-1]:
            raise ValueError(f"expected a value for each of {self.edges[-1]} rows; got {len(rows)}")
        return np.ascontiguousarray(rows, dtype=float)
