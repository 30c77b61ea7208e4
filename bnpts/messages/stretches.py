"""Scaled passes over a sequence whose messages would not fit in memory, a stretch of rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.random import Generator

from bnpts._kernels import scaled
from bnpts._types import Bools, Floats, Ints
from bnpts.data import Responsibilities
from bnpts.messages.chain import LogPotentials
from bnpts.messages.expected import Expected
from bnpts.messages.workspace import Workspace

TAIL_SHARE = 1 / 16

Segments = tuple[Ints, Ints]  # starts, falling, and states


def smoothed(
    kernel: scaled.Pass,
    size: int,
    evidence: LogPotentials,
    block: Floats,
    messages: Floats,
    counted: Bools | None,
    changes: Floats | None,
) -> Iterator[Expected] | None:
    """One Markov sequence's expected counts, from its last stretch to its first. None if the kernel declines."""
    (origin, end), saved = evidence.offsets.tolist(), []
    for first, last in pairwise([*range(origin, end, messages.shape[1] - 1), end]):
        saved.append((first, last, kernel.forward_state))
        if not kernel.advance(evidence.fill, origin, first, last, block, messages, first):
            return None

    def backwards(totals: Floats) -> Iterator[Expected]:
        for first, last, kernel.forward_state in reversed(saved):
            if last < end:  # the row after it, which the later stretch has smoothed, takes the place of a last row
                messages[0, last - first] = messages[0, 0]
                kernel.advance(evidence.fill, origin, first, last, block, messages, first)
            rows = slice(first + (first > origin), min(last + 1, end))
            moves = np.zeros((size + 1, block.shape[1]))
            own = (None if x is None else x[first - origin :] for x in (counted, changes))
            kernel.recede(rows.stop - first, *own, moves)  # type: ignore[call-arg, arg-type]
            moves[size] *= first == origin
            weights = Responsibilities(messages[0, rows.start - first : rows.stop - first], size)
            if rows.start < rows.stop:
                yield Expected(rows, totals, weights, moves[:, :size], np.zeros((2, size, 0)))
                totals = totals[:0]

    return backwards(np.array([kernel.log_total]))


def drawn(
    kernel: scaled.Pass, evidence: LogPotentials, block: Floats, messages: Floats, workspace: Workspace, rng: Generator
) -> tuple[Floats, Ints, Ints] | None:
    """Each sequence's log-likelihood, and the starts and states of a drawn path. None if the kernel declines.

    On the way forward, each stretch is drawn as if the sequence ended with it. On the way back, the messages of its
    tail are recomputed, and the tail is drawn again given what really follows. Once both draws start a segment of the
    same state at the same row, the rows before have the same law under both, so the first draw of those is kept. If
    they never do, the rest of the stretch is recomputed and drawn again too.
    """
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
    evidence: LogPotentials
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
        bounds = (first, last - int(np.ceil(TAIL_SHARE * (last - first))), last)
        arriving = []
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
