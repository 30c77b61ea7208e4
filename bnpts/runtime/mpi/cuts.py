"""Exact sampling of the path of one sequence that lies across several ranks.

A rank owns a fixed *piece* of the rows, and also holds a copy of the next piece's first rows. The boundary between two
pieces is a *cut*. Drawing the paths is a blocked Gibbs step:

1. Every cut moves a random way into the copied rows.
2. The labels on one side of every cut are held: the right side or the left, at random. In a Markov chain that is one
   row. In a semi-Markov one it is the rest of the crossing segment, and the row beyond that.
3. Given those, the rows between one cut and the next are independent of all others, and each rank draws its own.

The random choices do not depend on the paths, so the step leaves the posterior invariant. Each row is sometimes free,
but for one case: a semi-Markov piece between two cuts that lies within one segment is held either way. So some sweeps,
called *solo*, free the whole of one piece and hold all others.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts import messages
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Paths
from bnpts.emissions.containers.densities import Fill
from bnpts.messages import Chain, LogPotentials, Workspace
from bnpts.models.constraints import held_to_labels
from bnpts.runtime.mpi.communicator import MPICommunicator

NO_STATE = -1
FREE = -1  # the label of a row that is not held
SOLO_SHARE = 1 / 32  # of sweeps
SOLO_SHARE_IF_SHORT, SHORT_ROWS = 3 / 4, 100  # where some piece is shorter than this, and so often within one segment


class RunBeyondCut(NamedTuple):
    """The run of one state that lies just beyond a cut. With no cut, it has no rows."""

    state: int = NO_STATE
    rows: int = 0
    beyond: int = NO_STATE  # of a run after a cut: the state that follows it, unless the sequence ends

    def renumbered(self, numbers: Ints) -> RunBeyondCut:
        """Return the same run, with each state k as numbers[k]."""
        state, beyond = (NO_STATE if k == NO_STATE else int(numbers[k]) for k in (self.state, self.beyond))
        return RunBeyondCut(state, self.rows, beyond)


@dataclass(frozen=True, eq=False)
class CutPaths(Paths):
    """One rank's paths, with the runs that lie before its first row and after its last.

    Its statistics add over the ranks to those of the whole paths. A transition counts on the rank of the row that it
    reaches, and a segment counts, at its full length, on the rank of its first row.
    """

    before: RunBeyondCut
    after: RunBeyondCut

    @property
    def continues(self) -> bool:
        """Whether the first segment began on an earlier rank."""
        return bool(self.before.state == self.states[0])

    def renumbered(self, numbers: Ints, n_states: int) -> Paths:
        """Return the same segments among more or fewer states, with state k as numbers[k]."""
        with_new_runs = replace(self, before=self.before.renumbered(numbers), after=self.after.renumbered(numbers))
        return Paths.renumbered(with_new_runs, numbers, n_states)

    def transition_counts(self, stays: bool) -> Floats:
        """Count the transitions. A first row that follows a cut is reached by one, and does not start a sequence."""
        counts = super().transition_counts(stays)
        if self.before.rows:
            first_state = self.states[0]
            counts[-1, first_state] -= 1
            if stays or not self.continues:
                counts[self.before.state, first_state] += 1
        return counts

    def visits(self) -> tuple[Ints, Ints, Bools]:
        """Return the segments that start on this rank: their states, their full lengths, and which are censored."""
        states, lengths, censored = super().visits()
        if self.after.rows:
            crosses_cut = self.after.state == states[-1]
            if crosses_cut:
                lengths[-1] += self.after.rows
            censored[-1] = crosses_cut and self.after.beyond == NO_STATE
        first = 1 if self.continues else 0
        return states[first:], lengths[first:], censored[first:]


class PieceEnds(NamedTuple):
    """What a rank tells the others about the two ends of its paths. The flags travel as 0 or 1."""

    is_cut_at_start: int
    is_cut_at_end: int
    is_one_run: int
    first_state: int
    first_length: int
    second_state: int  # NO_STATE if the first run ends the piece or its sequence
    last_state: int
    last_length: int


class HeldLabels(NamedTuple):
    """The rows that a rank passes messages over: its own, padded at both ends with rows for what lies beyond."""

    labels: Ints  # the label to which each is held, or FREE
    own_rows: slice


@dataclass(frozen=True)
class Cuts:
    """The cuts at the two ends of this rank's piece. Every method is collective."""

    ranks: MPICommunicator
    at_start: bool  # whether its first sequence began on the rank before
    at_end: bool  # whether its last sequence goes on in the rank after
    lent: int  # its first rows, which the rank before holds too; the cut at its start may move this far
    borrowed: int  # the next rank's first rows, which this one holds too
    shortest: int  # the rows of the shortest of all ranks' pieces

    def connect(self, paths: Paths) -> CutPaths:
        """Exchange the ends of all ranks' paths, and return this rank's with the runs that lie beyond its cuts."""
        states, lengths = paths.states, paths.lengths
        is_one_run = len(states) == 1
        ends = PieceEnds(
            is_cut_at_start=self.at_start,
            is_cut_at_end=self.at_end,
            is_one_run=is_one_run,
            first_state=states[0],
            first_length=lengths[0],
            second_state=NO_STATE if is_one_run or paths.censored[0] else states[1],
            last_state=states[-1],
            last_length=lengths[-1],
        )
        all_ends = self.ranks.allgather_numbers(list(ends)).astype(int)
        earlier = (PieceEnds(*all_ends[rank].tolist()) for rank in reversed(range(self.ranks.rank)))
        later = (PieceEnds(*all_ends[rank].tolist()) for rank in range(self.ranks.rank + 1, self.ranks.size))
        before = _run_before_cut(earlier) if self.at_start else RunBeyondCut()
        after = _run_after_cut(later) if self.at_end else RunBeyondCut()
        return CutPaths(paths.edges, states, paths.n_states, paths.offsets, before, after)

    def resample_paths(
        self,
        paths: Paths,
        chain: Chain,
        log_potentials: LogPotentials,
        workspace: Workspace,
        shared_rng: Generator,
        local_rng: Generator,
    ) -> tuple[Paths, float]:
        """Take one Gibbs step from these paths. `log_potentials` covers this rank's rows and then the borrowed ones.

        Returns the new paths, and the log of the total weight of this rank's draw, jointly with the held labels.
        """
        # 1. Move the cuts. The rank before takes over some of our first rows, and we some of the next rank's.
        moved_share = shared_rng.random()
        n_given = int(moved_share * (self.lent + 1))
        n_taken = int(moved_share * (self.borrowed + 1))
        labels = paths.labels()
        labels = np.concatenate([labels[n_given:], self.ranks.shift(labels[:n_given], -1, n_taken)])
        inner_offsets = paths.offsets[1:-1] - n_given
        moved_paths = self.connect(Paths.from_labels(labels, paths.n_states, _bounded(inner_offsets, len(labels))))

        # 2. Choose the labels to hold.
        is_semi_markov = chain.durations is not None
        holds_right = shared_rng.random() < 0.5
        held = _held_labels(moved_paths, holds_right, is_semi_markov)
        if is_semi_markov and self._draw_is_solo(shared_rng):
            free_rank = shared_rng.integers(self.ranks.size)
            held.labels[held.own_rows] = FREE if free_rank == self.ranks.rank else labels

        # 3. Draw the others.
        fill = _padded_fill(log_potentials.fill, held.own_rows, n_given, chain.size)
        padded_offsets = _bounded(inner_offsets + held.own_rows.start, len(held.labels))
        padded_potentials = LogPotentials(held_to_labels(held.labels, fill), padded_offsets)
        padded_paths, log_weight = messages.sample_paths(chain, padded_potentials, workspace, local_rng)
        labels = padded_paths.labels()[held.own_rows]

        # Move the cuts back.
        n_kept = len(labels) - n_taken
        labels = np.concatenate([self.ranks.shift(labels[n_kept:], 1, n_given), labels[:n_kept]])
        return self.connect(Paths.from_labels(labels, paths.n_states, paths.offsets)), log_weight

    def _draw_is_solo(self, shared_rng: Generator) -> bool:
        """Decide whether this sweep frees only one piece. With two ranks none need, since no piece has two cuts."""
        if self.ranks.size <= 2:
            return False
        return shared_rng.random() < (SOLO_SHARE_IF_SHORT if self.shortest < SHORT_ROWS else SOLO_SHARE)


def _run_before_cut(earlier_pieces: Iterable[PieceEnds]) -> RunBeyondCut:
    """Follow the run that ends at a cut backward, through any pieces that hold nothing else. The nearest is first."""
    state, n_rows = NO_STATE, 0
    for piece in earlier_pieces:
        if n_rows and piece.last_state != state:
            return RunBeyondCut(state, n_rows, beyond=piece.last_state)
        state = piece.last_state
        n_rows += piece.last_length
        if not (piece.is_one_run and piece.is_cut_at_start):
            break
    return RunBeyondCut(state, n_rows)


def _run_after_cut(later_pieces: Iterable[PieceEnds]) -> RunBeyondCut:
    """Follow the run that starts at a cut forward, through any pieces that hold nothing else. The nearest is first."""
    state, n_rows = NO_STATE, 0
    for piece in later_pieces:
        if n_rows and piece.first_state != state:
            return RunBeyondCut(state, n_rows, beyond=piece.first_state)
        state = piece.first_state
        n_rows += piece.first_length
        if not (piece.is_one_run and piece.is_cut_at_end):
            break
    return RunBeyondCut(state, n_rows, beyond=piece.second_state)


def _held_labels(paths: CutPaths, holds_right: bool, is_semi_markov: bool) -> HeldLabels:
    """Hold the labels on the right of every cut, or else on the left, and pad the piece with what lies beyond it."""
    before, after, labels = paths.before, paths.after, paths.labels()
    held = np.full(len(labels), FREE, np.int32)
    if holds_right and before.rows:  # our first rows are on the right of a cut
        stop = min(paths.edges[1] + 1, paths.offsets[1]) if is_semi_markov else 1
        held[:stop] = labels[:stop]
    elif not holds_right and after.rows:  # our last rows are on the left of one
        start = max(paths.edges[-2] - 1, paths.offsets[-2]) if is_semi_markov else len(labels) - 1
        held[start:] = labels[start:]

    # A Markov chain needs one row beyond each cut. A semi-Markov one needs the whole run there; and a row after the
    # last run, if there is one, so that the run is not taken to be censored.
    if is_semi_markov:
        n_before, n_after = before.rows, after.rows
        n_beyond = 0 if after.beyond == NO_STATE else 1
    else:
        n_before, n_after, n_beyond = min(before.rows, 1), min(after.rows, 1), 0
    padded = [
        np.full(n_before, before.state, np.int32),
        held,
        np.full(n_after, after.state, np.int32),
        np.full(n_beyond, after.beyond, np.int32),
    ]
    return HeldLabels(np.concatenate(padded), own_rows=slice(n_before, n_before + len(held)))


def _padded_fill(fill: Fill, own_rows: slice, first_source_row: int, n_states: int) -> Fill:
    """Return log-potentials that are 0 in the padding, and in `own_rows` those of `fill` from `first_source_row` on."""
    shift = first_source_row - own_rows.start

    def padded_fill(start: int, stop: int, out: Floats) -> None:
        if own_rows.start <= start and stop <= own_rows.stop:
            fill(start + shift, stop + shift, out)
            return
        own_start = min(max(own_rows.start, start), stop)
        own_stop = min(max(own_rows.stop, start), stop)
        out[: own_start - start, :n_states] = 0
        out[own_stop - start :, :n_states] = 0
        if own_start < own_stop:
            fill(own_start + shift, own_stop + shift, out[own_start - start : own_stop - start])

    return padded_fill


def _bounded(inner_offsets: Ints, n_rows: int) -> Ints:
    """Return the offsets of sequences, given those between them and the total number of rows."""
    return np.concatenate([[0], inner_offsets, [n_rows]])
