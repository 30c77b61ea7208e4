"""One sequence across several ranks.

A rank owns a fixed piece, and also holds the next one's first rows. Each sweep moves every cut some way into those, and
draws the rows between cuts given what crosses them. In a Markov chain that is one row. In a semi-Markov one it is the
rest of the crossing segment, and the row after. Sweeps hold the right and the left side of the cuts in turn, at random,
so each row is sometimes free, and each rank's draw is independent of the others'.

A semi-Markov piece between two cuts that lies within one segment is held either way. So some sweeps free the whole of
one piece, and hold all others.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Paths
from bnpts.messages import Chain, LogPotentials, Workspace
from bnpts.models.constraints import held_to_labels
from bnpts.runtime.mpi.communicator import MPICommunicator

SHORT_ROWS = 100
SOLO = 1 / 32, 3 / 4  # the share of sweeps that free one piece, and that where pieces are short


class RunBeyondCut(NamedTuple):
    """The run of one state that lies just beyond a cut. With no cut, it has no rows."""

    state: int = -1
    rows: int = 0
    beyond: int = -1  # the state that comes after it, unless the sequence ends


@dataclass(frozen=True, eq=False)
class CutPaths(Paths):
    """A move counts on the rank of the row that it reaches, and a segment on that of its first row."""

    before: RunBeyondCut
    after: RunBeyondCut

    @property
    def continues(self) -> bool:
        return bool(self.before.state == self.states[0])

    def renumbered(self, numbers: Ints, n_states: int) -> Paths:
        known = [*numbers.tolist(), -1]
        before, after = (
            RunBeyondCut(known[own.state], own.rows, known[own.beyond]) for own in (self.before, self.after)
        )
        return Paths.renumbered(replace(self, before=before, after=after), numbers, n_states)

    def transition_counts(self, stays: bool) -> Floats:
        counts = super().transition_counts(stays)
        if self.before.rows:
            counts[-1, self.states[0]] -= 1
            counts[self.before.state, self.states[0]] += stays or not self.continues
        return counts

    def visits(self) -> tuple[Ints, Ints, Bools]:
        (states, lengths, censored), first = super().visits(), int(self.continues)
        if self.after.rows:
            goes_on = self.after.state == states[-1]
            lengths[-1] += goes_on * self.after.rows
            censored[-1] = goes_on and self.after.beyond < 0
        return states[first:], lengths[first:], censored[first:]


@dataclass(frozen=True)
class Cuts:
    """Whether this rank's first and last sequences go on elsewhere, and how far each cut may move."""

    ranks: MPICommunicator
    at_start: bool
    at_end: bool
    lent: int  # its first rows, which the rank before holds too
    borrowed: int
    shortest: int  # of all ranks' pieces

    def joined(self, paths: Paths) -> CutPaths:
        """With what lies beyond its ends."""
        states, lengths, is_one = paths.states, paths.lengths, len(paths.states) == 1
        second = states[1] if not is_one and not paths.censored[0] else -1
        own = [self.at_start, self.at_end, is_one, states[0], lengths[0], second, states[-1], lengths[-1]]
        table = self.ranks.allgather_numbers(own).astype(int)
        before = (
            _side(table[: self.ranks.rank][::-1], 0, table[: self.ranks.rank][::-1, 6:])
            if self.at_start
            else RunBeyondCut()
        )
        after = (
            _side(table[self.ranks.rank + 1 :], 1, table[self.ranks.rank + 1 :, 3:]) if self.at_end else RunBeyondCut()
        )
        return CutPaths(paths.edges, states, paths.n_states, paths.offsets, before, after)

    def resampled(
        self,
        paths: Paths,
        chain: Chain,
        evidence: LogPotentials,
        workspace: Workspace,
        shared: Generator,
        own: Generator,
    ) -> tuple[Paths, float]:
        """`evidence` covers the borrowed rows too."""
        share, holds_right = shared.random(), shared.random() < 0.5
        first, taken = int(share * (self.lent + 1)), int(share * (self.borrowed + 1))
        labels = paths.labels()
        labels = np.concatenate([labels[first:], self.ranks.shift(labels[:first], -1, taken)])
        offsets = np.concatenate([[0], paths.offsets[1:-1] - first, [len(labels)]])
        present = self.joined(Paths.from_labels(labels, paths.n_states, offsets))
        held, head = _held(present, labels, holds_right, timed=chain.dwell is not None)
        if chain.dwell and self.ranks.size > 2 and shared.random() < SOLO[self.shortest < SHORT_ROWS]:
            held[head : head + len(labels)] = -1 if shared.integers(self.ranks.size) == self.ranks.rank else labels

        def fill(start: int, stop: int, out: Floats) -> None:
            if head <= start and stop <= head + len(labels):
                evidence.fill(start - head + first, stop - head + first, out)
                return
            low, high = (min(max(row, start), stop) for row in (head, head + len(labels)))
            out[: low - start, : chain.size] = out[high - start :, : chain.size] = 0
            if low < high:
                evidence.fill(low - head + first, high - head + first, out[low - start : high - start])

        padded = LogPotentials(held_to_labels(held, fill), np.concatenate([[0], offsets[1:-1] + head, [len(held)]]))
        drawn, total = messages.sample_paths(chain, padded, workspace, own)
        labels = drawn.labels()[head : head + len(labels)]
        returned = self.ranks.shift(labels[len(labels) - taken :], 1, first)
        labels = np.concatenate([returned, labels[: len(labels) - taken]])
        return self.joined(Paths.from_labels(labels, paths.n_states, paths.offsets)), total


def _side(neighbours: Ints, onward: int, near: Ints) -> RunBeyondCut:
    """Follows a run through ranks that hold nothing else. `near` has each one's nearest state and its rows."""
    state, rows = int(near[0, 0]), 0
    for row, own in zip(neighbours, near, strict=True):
        if own[0] != state:
            return RunBeyondCut(state, rows, int(own[0]))
        rows += int(own[1])
        if not (row[2] and row[onward]):
            break
    return RunBeyondCut(state, rows, int(row[5]) if onward else -1)


def _held(paths: CutPaths, labels: Ints, holds_right: bool, timed: bool) -> tuple[Ints, int]:
    """The labels to hold, with rows added at both ends for what lies beyond; and how many were added at the start."""
    before, after, held = paths.before, paths.after, np.full(len(labels), -1, np.int32)
    if holds_right and before.rows:
        rows = slice(min(paths.edges[1] + 1, paths.offsets[1]) if timed else 1)
        held[rows] = labels[rows]
    elif not holds_right and after.rows:
        rows = slice(max(paths.edges[-2] - 1, paths.offsets[-2]) if timed else -1, None)
        held[rows] = labels[rows]
    counts = [before.rows, after.rows, int(after.beyond >= 0)] if timed else [before.rows > 0, after.rows > 0, 0]
    ends = np.repeat(np.array([before.state, after.state, after.beyond], np.int32), counts)
    return np.concatenate([ends[: counts[0]], held, ends[counts[0] :]]), int(counts[0])
