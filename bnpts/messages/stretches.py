"""Draws a path whose messages would not fit in memory, a stretch of rows at a time.

On the way forward, each stretch is drawn as if the sequence ended with it. On the way back, the messages of its tail
are recomputed, and the tail is drawn again given what really follows. Once both draws start a segment of the same state
at the same row, the rows before have the same law under both, so the first draw of those is kept. If they never do, the
rest of the stretch is recomputed and drawn again too.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._kernels import scaled
from bnpts._types import Floats, Ints
from bnpts.messages.chain import Evidence
from bnpts.messages.workspace import Workspace, padded_width

MOST_BYTES = 48 << 20  # of messages
TAIL_SHARE = 1 / 16

Segments = tuple[Ints, Ints]  # starts, falling, and states


def most_rows(arrays: int, states: int) -> int:
    return max(MOST_BYTES // (8 * arrays * padded_width(states)), 2)


def drawn(
    kernel: scaled.Pass, evidence: Evidence, block: Floats, messages: Floats, workspace: Workspace, rng: Generator
) -> tuple[Floats, Ints, Ints] | None:
    """Each sequence's log-likelihood, and its segments' starts and states. None if the kernel declines."""
    totals, parts, room = [], [], workspace.segments(messages.shape[1] + 1)
    try:
        for first, last in pairwise(evidence.offsets.tolist()):
            total, segments = _Sequence(kernel, evidence, first, block, messages, room, rng).draw(last)
            totals.append(total)
            parts += segments
    except _Declined:
        return None
    starts, states = map(np.concatenate, zip(*parts, strict=True))
    return np.array(totals), starts, states


class _Declined(Exception):
    pass


@dataclass(frozen=True)
class _Stretch:
    bounds: tuple[int, int, int]  # its first row, its tail's, and the row after
    arriving: list[Any]  # the forward state at the first two of those
    guess: Segments
    leaving: Any  # the backward state in which the guess left it


@dataclass(frozen=True)
class _Sequence:
    kernel: scaled.Pass
    evidence: Evidence
    origin: int
    block: Floats
    messages: Floats
    room: Segments
    rng: Generator

    def draw(self, end: int) -> tuple[float, list[Segments]]:
        edges = [*range(self.origin, end, self.messages.shape[1]), end]
        *earlier, final = (self._guess(first, last) for first, last in pairwise(edges))
        return self.kernel.log_total, [final.guess, *(part for own in earlier[::-1] for part in self._mend(own))]

    def _guess(self, first: int, last: int) -> _Stretch:
        bounds, arriving = (first, last - int(np.ceil(TAIL_SHARE * (last - first))), last), []
        for rows in pairwise(bounds):
            arriving.append(self.kernel.forward_state)
            self._advance(*rows, first)
        self.kernel.backward_state = None
        return _Stretch(bounds, arriving, self._retreat(first, last), self.kernel.backward_state)

    def _mend(self, stretch: _Stretch) -> list[Segments]:
        (first, tail, last), (guessed_starts, guessed_states) = stretch.bounds, stretch.guess
        starts, states = self._redraw(tail, last, stretch.arriving[1])
        _, here, there = np.intersect1d(starts, guessed_starts[: last - tail], True, return_indices=True)
        for i, j in zip(here[::-1], there[::-1], strict=True):
            if states[i] == guessed_states[j]:
                self.kernel.backward_state = stretch.leaving
                return [(starts[:i], states[:i]), (guessed_starts[j:], guessed_states[j:])]
        return [(starts, states), self._redraw(first, tail, stretch.arriving[0])]

    def _redraw(self, first: int, last: int, arriving: Any) -> Segments:
        self.kernel.forward_state = arriving
        self._advance(first, last, first)
        return self._retreat(first, last)

    def _advance(self, first: int, last: int, place: int) -> None:
        if not self.kernel.advance(self.evidence.fill, self.origin, first, last, self.block, self.messages, place):
            raise _Declined

    def _retreat(self, first: int, last: int) -> Segments:
        starts, states = self.room
        if not self.kernel.retreat(self.origin, first, last, self.rng, starts, states):
            raise _Declined
        return starts[: self.kernel.count].copy(), states[: self.kernel.count].copy()
