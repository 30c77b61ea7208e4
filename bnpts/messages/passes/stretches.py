"""The scaled forward pass over a long sequence, a stretch of rows at a time and on several threads.

Stretches bound the memory that messages take. They can also be worked on side by side, because a chain forgets: a
*lead-in*, which is a pass over the last few rows before a stretch, ends with the same forward message, up to a factor,
as a pass over all of them. That is checked at every cut. Where each entry agrees to 1e-12 of its size, no later
probability can be out by more, since a positive linear map never widens such ratios. Where they do not agree, the
stretch starts from the end of the one before, and so must wait for it.

The cuts and that choice depend on the data alone, so the number of threads never changes a result.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import NamedTuple, TypeVar

import numpy as np

from bnpts._kernels import scaled
from bnpts._types import Floats
from bnpts.messages.workspace import Workspace, stretch_rows

Visit = TypeVar("Visit")

THREAD_ROWS = 60_000  # a stretch that is cut for the sake of threads has at least this many
LEAD_SHARE = 1 / 32  # the length of a lead-in, as a share of a stretch
TOLERANCE = 1e-12
FLUSHED = 1e-300  # a smaller weight may have been flushed to zero, which the kernels prove to be harmless
SHORTEST_TAIL, TAIL_GROWTH = 256, 8  # the pass can be resumed this far from a stretch's end, and further by this factor


class Declined(Exception):
    """Raised when the kernel finds that underflow may have cost accuracy."""


class ForwardState(NamedTuple):
    """What the forward pass carries from one row to the next. See `Carry` in cython_ext/simd/kernels.h."""

    weights: Floats
    norm: float
    log_scale: float
    log_total: float


def count_stretches(n_rows: int, n_arrays: int, n_states: int) -> int:
    """Return the number of stretches in a sequence, for a pass that has this many arrays of messages."""
    for_threads = n_rows // (2 * THREAD_ROWS) * 2
    for_memory = min(ceil(n_rows / stretch_rows(n_arrays, n_states)), n_rows // 2)  # none has a single row
    return max(for_threads, for_memory, 1)


def are_proportional(weights: Floats, others: Floats) -> bool:
    """Tell whether two messages agree in every entry, however small, once they are given the same sum."""
    scaled_others = others * (weights.sum() / others.sum())
    return bool((np.abs(weights - scaled_others) <= TOLERANCE * weights + FLUSHED).all())


@dataclass(frozen=True)
class LongSequence:
    """The rows from `origin` up to `end`, with what a scaled pass over them needs."""

    new_kernel: Callable[[], scaled.Pass]
    fill: Callable[[int, int, Floats], None]
    origin: int
    end: int
    n_arrays: int
    n_states: int

    @cached_property
    def edges(self) -> list[int]:
        """The first row of each stretch, and then `end`."""
        n_rows = self.end - self.origin
        n_stretches = count_stretches(n_rows, self.n_arrays, self.n_states)
        return [self.origin + n_rows * number // n_stretches for number in range(n_stretches + 1)]

    @property
    def n_stretches(self) -> int:
        return len(self.edges) - 1

    @property
    def lead_rows(self) -> int:
        return ceil(LEAD_SHARE * (self.edges[1] - self.origin))


class StretchPass:
    """A kernel, with one thread's room for the messages of a stretch and of a lead-out after it."""

    def __init__(self, sequence: LongSequence, workspace: Workspace) -> None:
        most_rows = sequence.edges[1] - sequence.origin + 1 + sequence.lead_rows
        self.sequence, self.workspace, self.kernel = sequence, workspace, sequence.new_kernel()
        self.block = workspace.block(sequence.n_states)
        self.messages = workspace.messages(sequence.n_arrays, most_rows, sequence.n_states)

    def forward(self, first: int, last: int, state: ForwardState | None, first_held: int) -> ForwardState:
        """Pass over these rows from a `state`, or with None as if they opened the sequence, and return the next state.

        The first row of `messages` stands for row `first_held`.
        """
        if state:
            self.kernel.forward_state = state
        origin = self.sequence.origin if state else first
        if not self.kernel.advance(self.sequence.fill, origin, first, last, self.block, self.messages, first_held):
            raise Declined
        return ForwardState(*self.kernel.forward_state)

    def lead_in(self, row: int) -> ForwardState | None:
        """Guess the forward state at a row from the few before it. None if the kernel declines."""
        first = row - self.sequence.lead_rows
        with suppress(Declined):
            return self.forward(first, row, None, first)
        return None


@dataclass(frozen=True)
class Stretch:
    """The forward pass over one stretch."""

    number: int
    rows: list[int]  # its first row, some that are ever nearer to its end, and the row after its last
    states: list[ForwardState | None]  # at all of those rows but the last; None opens the sequence
    end: ForwardState
    next_start: ForwardState  # the next stretch's lead-in, if that agrees with `end`; and otherwise `end`

    @property
    def first(self) -> int:
        return self.rows[0]

    @property
    def last(self) -> int:
        return self.rows[-1]

    @property
    def log_likelihood(self) -> float:
        """The log density of its rows, given those before."""
        return self.end.log_total - (self.states[0].log_total if self.states[0] else 0)


def forward_in_stretches(
    sequence: LongSequence, workspace: Workspace, visit: Callable[[Stretch, StretchPass], Visit]
) -> list[tuple[Stretch, Visit]]:
    """Pass over each stretch, and `visit` it while its messages are held. Raises `Declined`.

    A stretch may be visited more than once, and only its last visit is returned.
    """
    lead_ins = workspace.map(lambda row, room: StretchPass(sequence, room).lead_in(row), sequence.edges[1:-1])
    starts = [None, *lead_ins, None]
    visited: dict[int, tuple[Stretch, Visit]] = {}

    def pass_over(number: int, start: ForwardState | None, room: Workspace) -> ForwardState:
        stretch_pass = StretchPass(sequence, room)
        stretch = _forward(stretch_pass, number, start, next_lead_in=starts[number + 1])
        visited[number] = stretch, visit(stretch, stretch_pass)
        return stretch.next_start

    def pass_on_trust(numbers: list[int], room: Workspace) -> None:
        """Pass over consecutive stretches, trusting the lead-in of the first."""
        start = starts[numbers[0]]
        if start or numbers[0] == 0:
            with suppress(Declined):
                for number in numbers:
                    start = pass_over(number, start, room)

    n_threads = min(workspace.threads, sequence.n_stretches)
    if n_threads > 1:
        workspace.map(pass_on_trust, [run.tolist() for run in np.array_split(range(sequence.n_stretches), n_threads)])

    start = None
    for number in range(sequence.n_stretches):
        if number not in visited or visited[number][0].states[0] is not start:
            pass_over(number, start, workspace)
        start = visited[number][0].next_start
    return [visited[number] for number in range(sequence.n_stretches)]


def _forward(
    stretch_pass: StretchPass, number: int, start: ForwardState | None, next_lead_in: ForwardState | None
) -> Stretch:
    """Pass over one stretch, and keep the states from which tails of several lengths can be passed over again."""
    first, last = stretch_pass.sequence.edges[number : number + 2]
    rows, tail = [first, last], SHORTEST_TAIL
    while tail < last - first:
        rows.insert(1, last - tail)
        tail *= TAIL_GROWTH
    states = [start]
    for row, next_row in pairwise(rows):
        end = stretch_pass.forward(row, next_row, states[-1], first)
        states.append(end)
    next_start = next_lead_in if next_lead_in and are_proportional(end.weights, next_lead_in.weights) else end
    return Stretch(number, rows, states[:-1], end, next_start)
