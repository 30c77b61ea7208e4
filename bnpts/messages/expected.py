"""The result of an E-step: the expected counts that EM and mean field use in place of the counts of a drawn path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnpts._types import Bools, Floats
from bnpts.data import Paths, Responsibilities
from bnpts.messages.chain import Chain
from bnpts.messages.workspace import padded_width


@dataclass(frozen=True)
class ExpectedCounts:
    """The posterior expectations over a group of sequences, or over a stretch of a long one.

    A caller may ask that only some rows count. A transition then counts with the row that it reaches, and a segment
    with its first row.

    Attributes
    ----------
    rows : slice
        The rows that these expectations are of.
    log_likelihoods : array
        Each sequence's log p(y_1:T). For a stretch, it has terms whose sum over the stretches is that.
    responsibilities : Responsibilities
        p(z_t = k | y_1:T) at these rows, and zero at the rows that do not count.
    transition_counts : array of shape (N + 1, N)
        The expected number of transitions from state i to state j. The last row counts first states.
    segments : array of shape (2, N, lengths)
        The expected number of segments of each state and of each length from 1: first the whole segments, and then
        those that the end of a sequence censors. A Markov chain has none.
    changes : array of shape (rows,), optional
        p(z_t ≠ z_t−1 | y_1:T), if it was asked for.
    """

    rows: slice
    log_likelihoods: Floats
    responsibilities: Responsibilities
    transition_counts: Floats
    segments: Floats
    changes: Floats | None = None

    @classmethod
    def from_paths(cls, draws: Sequence[Paths], chain: Chain, totals: Floats, counted: Bools | None) -> ExpectedCounts:
        """Estimate the expectations by the mean counts of paths that were drawn over all rows.

        `totals` become the log-likelihoods. `counted` marks the rows that count, and is None for all of them.
        """
        n_states = chain.size
        n_rows = int(draws[0].edges[-1])
        longest_segment = max(paths.lengths.max() for paths in draws)
        row_weights = np.full(n_rows, 1 / len(draws))
        if counted is not None:
            row_weights *= counted

        responsibilities = np.zeros((n_rows, padded_width(n_states)))
        transition_counts = np.zeros((n_states + 1, n_states))
        segments = np.zeros((2, n_states, longest_segment))
        has_duration = chain.transitions.diagonal() == 0
        for paths in draws:
            responsibilities[np.arange(n_rows), paths.labels()] += row_weights
            segment_weights = row_weights[paths.edges[:-1]]
            is_censored = paths.censored
            opens_sequence = np.roll(is_censored, 1)
            previous_states = np.where(opens_sequence, n_states, np.roll(paths.states, 1))
            np.add.at(transition_counts, (previous_states, paths.states), segment_weights)
            cells = is_censored.astype(int), paths.states, paths.lengths - 1
            np.add.at(segments, cells, segment_weights * has_duration[paths.states])

        if chain.durations is None:
            transition_counts[np.diag_indices(n_states)] += implied_self_transitions(
                responsibilities, transition_counts
            )
        return cls(slice(0, n_rows), totals, Responsibilities(responsibilities, n_states), transition_counts, segments)


def implied_self_transitions(responsibilities: Floats, transition_counts: Floats) -> Floats:
    """Return each state's expected self-transitions: its rows, less those at which a counted transition reaches it.

    `responsibilities` has shape (rows, padded width), and `transition_counts` (N + 1, N).
    """
    entries = transition_counts.sum(axis=0)
    occupancy = responsibilities.sum(axis=0)[: len(entries)]
    return np.asarray((occupancy - entries).clip(0))
