"""Expected counts: what EM and mean field take in place of the counts of a drawn path."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bnpts._types import Bools, Floats
from bnpts.data import Paths, Weights
from bnpts.messages.chain import Chain, Evidence
from bnpts.messages.logdomain import LogPass
from bnpts.messages.nested import NestedPass
from bnpts.messages.scaled import scaled_smoothing
from bnpts.messages.workspace import Workspace, padded_width


@dataclass(frozen=True)
class Expected:
    """Of one group of sequences. A move counts with the row that it reaches, and a segment with its first row."""

    rows: slice
    totals: Floats  # each sequence's log weight
    weights: Weights  # zero at the rows that do not count
    moves: Floats  # (N + 1) × N, with the first states last
    segments: Floats  # (whole, censored) × N × lengths from 1; a Markov chain has none
    changes: Floats | None = None  # the chance that each row's state differs from the row before

    @classmethod
    def of_draws(cls, draws: Sequence[Paths], chain: Chain, totals: Floats, counted: Bools | None) -> Expected:
        """The mean counts of paths that were drawn over all rows."""
        size, length = chain.size, int(draws[0].edges[-1])
        counted = np.ones(length, dtype=bool) if counted is None else counted
        weights, moves, share = np.zeros((length, padded_width(size))), np.zeros((size + 1, size)), 1 / len(draws)
        segments = np.zeros((2, size, max(paths.lengths.max() for paths in draws)))
        for paths in draws:
            weights[np.arange(length), paths.labels()] += share * counted
            shares, last = share * counted[paths.edges[:-1]], paths.censored
            np.add.at(moves, (np.where(np.roll(last, 1), size, np.roll(paths.states, 1)), paths.states), shares)
            timed = chain.transitions.diagonal()[paths.states] == 0
            np.add.at(segments, (last.astype(int), paths.states, paths.lengths - 1), shares * timed)
        if not chain.dwell:
            moves[np.diag_indices(size)] += (weights.sum(axis=0)[:size] - moves.sum(axis=0)).clip(0)
        return cls(slice(0, length), totals, Weights(weights, size), moves, segments)


def expected_counts(
    chain: Chain, evidence: Evidence, workspace: Workspace, counted: Bools | None = None, changes: bool = False
) -> Iterator[Expected]:
    """A group of sequences at a time. Each group's weights live in the workspace, until the next is asked for."""
    for group in evidence.groups():
        rows = slice(int(group.offsets[0]), int(group.offsets[-1]))
        own = None if counted is None else np.ascontiguousarray(counted[rows])
        changed = np.zeros(rows.stop - rows.start) if changes else None
        if evidence.substates:
            yield Expected(rows, *NestedPass(chain, group, workspace, keep="flow").flow(own, changed), changed)
            continue
        found = scaled_smoothing(chain, group, workspace, own, changed)
        totals, weights, moves, segments = found or LogPass(chain, group, workspace, keep="flow").flow(own, changed)
        if own is not None:
            weights[~own] = 0
        yield Expected(rows, totals, Weights(weights, chain.size), moves, segments, changed)
