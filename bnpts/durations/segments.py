"""The expected numbers of segments that the E-step gives to a duration family."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bnpts._types import Bools, Floats, Ints

NEGLIGIBLE_COUNT = 1e-15


@dataclass(frozen=True)
class Segments:
    """A sparse table of expected counts, with one entry for each combination of state, length and censoring.

    Attributes
    ----------
    states, lengths : arrays of shape (entries,)
        The state of an entry's segments, and for how many rows they were seen.
    censored : array of shape (entries,)
        Whether the end of a sequence cut them off, so that their duration is only known to be at least their length.
    counts : array of shape (entries,)
        The expected number of such segments.
    n_states
        The number of states, N, some of which may have no entry.
    """

    states: Ints
    lengths: Ints
    censored: Bools
    counts: Floats
    n_states: int

    @classmethod
    def from_table(cls, table: Floats) -> Segments:
        """Gather the entries of a dense table of shape (2, N, lengths from 1): whole segments, then censored ones."""
        layers, states, columns = np.nonzero(table > NEGLIGIBLE_COUNT)
        counts = table[layers, states, columns]
        return cls(states, lengths=columns + 1, censored=layers == 1, counts=counts, n_states=table.shape[1])

    def only_censored(self) -> Segments:
        """Return the entries that are censored, in their order."""
        kept = self.censored
        return Segments(self.states[kept], self.lengths[kept], self.censored[kept], self.counts[kept], self.n_states)

    def sum_by_state(self, features: Floats) -> Floats:
        """Return each state's expected sum of features, from shape (entries, F) to (N, F)."""
        is_in_state = self.states == np.arange(self.n_states)[:, None]
        return np.asarray((self.counts * is_in_state) @ features)

    def evaluate(self, function: Callable[[Ints], Floats], lengths: Ints | None = None) -> Floats:
        """Evaluate a function such as `log_pmf` at each entry's state and length, or at these other `lengths`.

        The function maps lengths to an array of shape (N, ..., lengths). The result has shape (entries, ...).
        """
        distinct_lengths, columns = np.unique(self.lengths if lengths is None else lengths, return_inverse=True)
        if len(distinct_lengths) == 0:  # the function may need a length, and the result needs its shape
            distinct_lengths = np.ones(1, dtype=int)
        return function(distinct_lengths)[self.states, ..., columns]
