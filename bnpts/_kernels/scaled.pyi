"""Scaled messages over N states. `width` is N padded to a multiple of 8."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints

_Fill: TypeAlias = Callable[[int, int, Floats], None]

class Pass:
    """A chain laid out for the scaled kernels, whose methods return False if accuracy may have been lost."""

    count: int
    log_total: float
    forward_state: Any
    backward_state: Any
    def __init__(
        self, initial: Floats, transitions: Floats, bands: Floats | None, cascade: tuple[Ints, Floats] | None
    ) -> None:
        """Take `initial` (N,), `transitions` (N, N), and for a semi-Markov chain its `bands`, (stages, 4, N)."""

    def advance(
        self, fill: _Fill, origin: int, first: int, last: int, block: Floats, messages: Floats, place: int
    ) -> bool:
        """Pass forward over a stretch of one sequence, into `messages`, (1 or 2, rows, width), from row `place` on."""

    def retreat(self, origin: int, first: int, last: int, rng: Generator, starts: Ints, states: Ints) -> bool:
        """Sample backward over a stretch, and write its `self.count` segments to `starts` and `states`."""

    def recede(self, place: int, count: int, counted: Bools | None, changes: Floats | None, moves: Floats) -> None:
        """Smooth `count` messages from index `place`, and add the expected transitions to `moves`, (N + 1, width)."""

    def smooth_few(self, fill: _Fill, origin: int, block: Floats, messages: Floats, out: Floats) -> bool:
        """Write p(z_t = k | y_1:T) of one sequence of a Markov chain with few states to `out`, (T, N)."""

    def score(self, fill: _Fill, offsets: Ints, block: Floats, messages: Floats, totals: Floats) -> bool:
        """Write each sequence's log-likelihood to `totals`, (sequences,)."""

    def sample(
        self,
        fill: _Fill,
        offsets: Ints,
        block: Floats,
        messages: Floats,
        totals: Floats,
        rng: Generator,
        starts: Ints,
        states: Ints,
    ) -> bool:
        """Do as `score` does, and write the `self.count` segments of a drawn path to `starts` and `states`."""

    def best(
        self, fill: _Fill, offsets: Ints, block: Floats, messages: Floats, totals: Floats, starts: Ints, states: Ints
    ) -> bool:
        """Write a Markov chain's Viterbi paths to `starts` and `states`, and their log weights to `totals`."""

    def smooth(
        self,
        fill: _Fill,
        offsets: Ints,
        block: Floats,
        messages: Floats,
        totals: Floats,
        counted: Bools | None,
        changes: Floats | None,
        moves: Floats,
    ) -> bool:
        """Leave p(z_t = k | y_1:T) in `messages`, (1, rows, width), and add expected transitions to `moves`."""
