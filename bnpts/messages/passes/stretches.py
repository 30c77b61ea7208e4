"""Scaled passes over a sequence whose messages would not fit in memory, a stretch of rows at a time.

In this file, `block` is the workspace's room for log-potentials, and `messages` its room for one stretch's messages.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts._kernels import scaled
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Responsibilities
from bnpts.messages.chain import LogPotentials
from bnpts.messages.expected import ExpectedCounts
from bnpts.messages.passes.traces import Trace
from bnpts.messages.workspace import Workspace

TAIL_SHARE = 1 / 16  # the share of a stretch, at its end, that is always drawn a second time


def expected_counts_in_stretches(
    kernel: scaled.Pass,
    n_states: int,
    sequence: LogPotentials,
    block: Floats,
    messages: Floats,
    counted: Bools | None,
    changes: Floats | None,
) -> Iterator[ExpectedCounts] | None:
    """Compute p(z_t = k | y_1:T) and the expected transitions of one Markov sequence, from its last stretch back.

    The forward pass runs at once, so that this can return None if the kernel declines. The backward pass runs as the
    results are asked for, and recomputes each stretch's messages. `messages` has one row more than a stretch.
    """
    origin, end = sequence.offsets.tolist()
    stretch_rows = messages.shape[1] - 1
    saved_stretches = []
    for first, last in pairwise([*range(origin, end, stretch_rows), end]):
        saved_stretches.append((first, last, kernel.forward_state))
        if not kernel.advance(sequence.fill, origin, first, last, block, messages, first):
            return None

    def backward_pass(log_likelihoods: Floats) -> Iterator[ExpectedCounts]:
        probabilities = messages[0]  # the kernel smooths the messages in place
        for first, last, forward_state in reversed(saved_stretches):
            kernel.forward_state = forward_state
            if last < end:
                # The next stretch's first row is already smoothed. It is appended here to stand as a last row.
                probabilities[last - first] = probabilities[0]
                kernel.advance(sequence.fill, origin, first, last, block, messages, first)
            stop = min(last + 1, end)
            padded_counts = np.zeros((n_states + 1, block.shape[1]))
            stretch_counted = None if counted is None else counted[first - origin :]
            stretch_changes = None if changes is None else changes[first - origin :]
            kernel.recede(stop - first, stretch_counted, stretch_changes, padded_counts)

            start = first
            if first > origin:
                start += 1  # the stretch before will report this one's first row, with the transition into it
                padded_counts[n_states] = 0  # and the state at that row is not a first state
            if start < stop:
                responsibilities = Responsibilities(probabilities[start - first : stop - first], n_states)
                transition_counts = padded_counts[:, :n_states]
                no_segments = np.zeros((2, n_states, 0))
                yield ExpectedCounts(
                    slice(start, stop), log_likelihoods, responsibilities, transition_counts, no_segments
                )
                log_likelihoods = log_likelihoods[:0]  # only one stretch reports them

    return backward_pass(np.array([kernel.log_total]))


def sample_in_stretches(
    kernel: scaled.Pass,
    log_potentials: LogPotentials,
    block: Floats,
    messages: Floats,
    workspace: Workspace,
    rng: Generator,
) -> Trace | None:
    """Compute each sequence's log p(y_1:T), and draw its path from p(z_1:T | y_1:T). None if the kernel declines.

    On the way forward, each stretch is drawn as if the sequence ended with it. On the way back, the messages of its
    tail are recomputed, and the tail is drawn again given what really follows. Once both draws start a segment of the
    same state at the same row, the rows before have the same law under both, so the first draw of those is kept. If
    they never do, the rest of the stretch is recomputed and drawn again too. So the draw is exact.
    """
    scratch = _Segments(*workspace.segments(messages.shape[1] + 1))
    log_likelihoods = []
    pieces = []
    for origin, end in pairwise(log_potentials.offsets.tolist()):
        sampler = _SequenceSampler(kernel, log_potentials, origin, end, block, messages, scratch, rng)
        try:
            log_likelihood, sequence_pieces = sampler.sample()
        except _Declined:
            return None
        log_likelihoods.append(log_likelihood)
        pieces += sequence_pieces
    starts = np.concatenate([piece.starts for piece in pieces])
    states = np.concatenate([piece.states for piece in pieces])
    return Trace(np.array(log_likelihoods), starts, states)


class _Declined(Exception):
    """Raised when the kernel finds that underflow may have cost accuracy."""


class _Segments(NamedTuple):
    """The first rows and the states of some consecutive segments, last first."""

    starts: Ints
    states: Ints


@dataclass(frozen=True)
class _Stretch:
    """A stretch's provisional draw, made as if the sequence ended with it, and what is needed to correct that draw."""

    first: int
    tail: int  # the first row of the tail
    last: int
    forward_state_at_first: Any
    forward_state_at_tail: Any
    provisional: _Segments
    backward_state: Any  # what the provisional draw would carry on to the stretch before


@dataclass(frozen=True)
class _SequenceSampler:
    """Draws the path of the one sequence from row `origin` up to `end`, as `sample_in_stretches` describes."""

    kernel: scaled.Pass
    log_potentials: LogPotentials
    origin: int
    end: int
    block: Floats
    messages: Floats
    scratch: _Segments  # where the kernel writes its draws
    rng: Generator

    def sample(self) -> tuple[float, list[_Segments]]:
        """Return the log-likelihood, and the drawn path in pieces, last first."""
        stretch_rows = self.messages.shape[1]
        edges = [*range(self.origin, self.end, stretch_rows), self.end]
        stretches = [self._draw_provisionally(first, last) for first, last in pairwise(edges)]
        log_likelihood = self.kernel.log_total  # read now, since the corrections rewind the forward pass
        final_stretch = stretches.pop()
        pieces = [final_stretch.provisional]  # the sequence does end there, so this draw stands
        for stretch in reversed(stretches):
            pieces += self._correct(stretch)
        return log_likelihood, pieces

    def _draw_provisionally(self, first: int, last: int) -> _Stretch:
        """Pass forward over a stretch, and draw it as if the sequence ended with it."""
        tail = last - int(np.ceil(TAIL_SHARE * (last - first)))
        state_at_first = self.kernel.forward_state
        self._filter_forward(first, tail, first_held=first)
        state_at_tail = self.kernel.forward_state
        self._filter_forward(tail, last, first_held=first)
        self.kernel.backward_state = None
        provisional = self._sample_backward(first, last)
        return _Stretch(first, tail, last, state_at_first, state_at_tail, provisional, self.kernel.backward_state)

    def _correct(self, stretch: _Stretch) -> list[_Segments]:
        """Draw a stretch again given the rows after it, until that draw meets the provisional one."""
        provisional = stretch.provisional
        redrawn = self._redraw(stretch.tail, stretch.last, stretch.forward_state_at_tail)
        most_tail_segments = stretch.last - stretch.tail
        _, redrawn_indices, provisional_indices = np.intersect1d(
            redrawn.starts, provisional.starts[:most_tail_segments], assume_unique=True, return_indices=True
        )
        # Try the rows at which both draws start a segment, from the latest back.
        for i, j in zip(redrawn_indices[::-1], provisional_indices[::-1], strict=True):
            if redrawn.states[i] == provisional.states[j]:
                self.kernel.backward_state = stretch.backward_state
                after_meeting = _Segments(redrawn.starts[:i], redrawn.states[:i])
                up_to_meeting = _Segments(provisional.starts[j:], provisional.states[j:])
                return [after_meeting, up_to_meeting]
        return [redrawn, self._redraw(stretch.first, stretch.tail, stretch.forward_state_at_first)]

    def _redraw(self, first: int, last: int, forward_state: Any) -> _Segments:
        """Recompute these rows' messages from the forward state at `first`, and draw them given the rows after."""
        self.kernel.forward_state = forward_state
        self._filter_forward(first, last, first_held=first)
        return self._sample_backward(first, last)

    def _filter_forward(self, first: int, last: int, first_held: int) -> None:
        """Pass forward over these rows, with the first row of `messages` standing for row `first_held`."""
        fill = self.log_potentials.fill
        if not self.kernel.advance(fill, self.origin, first, last, self.block, self.messages, first_held):
            raise _Declined

    def _sample_backward(self, first: int, last: int) -> _Segments:
        """Draw these rows, whose messages lie at the start of `messages`, given the kernel's backward state."""
        starts, states = self.scratch
        if not self.kernel.retreat(self.origin, first, last, self.rng, starts, states):
            raise _Declined
        n_segments = self.kernel.count
        return _Segments(starts[:n_segments].copy(), states[:n_segments].copy())
