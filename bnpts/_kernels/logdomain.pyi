"""Forward messages in the log domain over N states, and the walks back. `width` is N padded to a multiple of 8."""

from typing import Any

from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints

class Law:
    """Duration tables laid out for the kernels, for segments of up to `window` rows."""

    window: int
    def __init__(
        self, log_pmf: Floats, log_survival: Floats, margin: Floats, columns: Ints | None, complete: bool
    ) -> None:
        """Take two tables of shape (N, lengths), `margin` (N,), and for blocks their `columns`, (blocks, window)."""

class Pass:
    """Log-domain messages over several sequences, with each one's log weight in `totals`."""

    totals: Floats
    forward_state: Any
    def __init__(
        self, initial: Floats, transitions: Floats, offsets: Ints, open: Bools | None, maximum: bool, reversed: bool
    ) -> None:
        """Take `initial` (N,), `transitions` (N, N), and in `open`, (rows,), the rows where the state may change."""

    def use_links(self, first: Ints, source: Ints, weights: Floats) -> None:
        """Take the durations as a linear system, in the form that `Embedding.links` returns."""

    def use_tables(self, law: Law) -> None:
        """Take the durations as tables."""

    def advance(
        self, first: int, last: int, potentials: Floats, ends: Floats, starts: Floats | None, present: Floats | None
    ) -> int:
        """Pass forward into (rows, width) arrays, and return an unreachable row, PASSED (−1) or TOO_NARROW (−2)."""

    def trace(
        self, law: Law, first: int, last: int, rng: Generator | None, starts: Ints, states: Ints, count: int
    ) -> int | None:
        """Append a path's segments to the first `count`, and return the new count, or None if `law` is too narrow."""

    def flow(
        self,
        law: Law,
        first: int,
        last: int,
        timed: bool,
        counted: Bools | None,
        changes: Floats | None,
        begun: Floats,
        weights: Floats,
        ending: Floats,
    ) -> tuple[Floats, Floats] | None:
        """Return expected transitions, (N + 1, N), and segments, (2, N, window), or None if `law` is too narrow."""
