"""Expected counts: what EM and mean field take in place of the counts of a drawn path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnpts._types import Bools, Floats
from bnpts.data import Paths, Responsibilities
from bnpts.messages.chain import Chain
from bnpts.messages.workspace import padded_width


@dataclass(frozen=True)
class Expected:
    """Of a group of sequences, or of a stretch of a long one.

    A move counts with the row that it reaches, and a segment with its first row.
    """

    rows: slice
    log_likelihoods: Floats  # each sequence's log weight, in just one of its stretches
    responsibilities: Responsibilities  # zero at the rows that do not count
    transition_counts: Floats  # (N + 1) × N, with the first states last
    segments: Floats  # (whole, censored) × N × lengths from 1; a Markov chain has none
    changes: Floats | None = None  # the chance that each row's state differs from the row before

    @classmethod
    def of_draws(cls, draws: Sequence[Paths], chain: Chain, totals: Floats, counted: Bools | None) -> Expected:
        """The mean counts of paths that were drawn over all rows."""
        size, length = chain.size, int(draws[0].edges[-1])
        counted = np.ones(length, dtype=bool) if counted is None else counted
        weights = np.zeros((length, padded_width(size)))
        moves = np.zeros((size + 1, size))
        share = 1 / len(draws)
        segments = np.zeros((2, size, max(paths.lengths.max() for paths in draws)))
        for paths in draws:
            weights[np.arange(length), paths.labels()] += share * counted
            shares, last = share * counted[paths.edges[:-1]], paths.censored
            np.add.at(moves, (np.where(np.roll(last, 1), size, np.roll(paths.states, 1)), paths.states), shares)
            timed = chain.transitions.diagonal()[paths.states] == 0
            np.add.at(segments, (last.astype(int), paths.states, paths.lengths - 1), shares * timed)
        if not chain.dwell:
            moves[np.diag_indices(size)] += (weights.sum(axis=0)[:size] - moves.sum(axis=0)).clip(0)
        return cls(slice(0, length), totals, Responsibilities(weights, size), moves, segments)
