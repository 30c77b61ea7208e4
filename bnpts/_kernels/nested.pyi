"""Messages for N states with S substates each. `width` and `stride` are N and N · S padded to multiples of 8."""

from typing import Any

from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints

class Chains:
    """Several Markov chains of one size, laid out for the kernels."""

    def __init__(self, initial: Floats, transitions: Floats, stride: int) -> None:
        """Take `initial`, (chains, size), and `transitions`, (chains, size, size)."""

    def substates(self, potentials: Floats, edges: Ints, states: Ints, rng: Generator | None) -> Ints:
        """Return the drawn or the Viterbi substates, (rows,), given the segments and `potentials`, (rows, stride)."""

    def predictions(self, potentials: Floats, out: Floats) -> None:
        """Write log p(y_t | y_1:t−1) under each chain to `out`, (rows, width)."""

class Pass:
    """Forward messages over the one sequence from row `origin` up to `end`, whose log weight is `total`."""

    origin: int
    end: int
    window: int
    total: float
    forward_state: Any
    def __init__(self, outer: Chains, inner: Chains, origin: int, end: int, open: Bools | None, maximum: bool) -> None:
        """Take the chain of states, their chains of substates, and in `open` the rows where the state may change."""

    def use_stages(self, bands: Floats) -> None:
        """Take the durations as a line of stages, (stages, 4, N)."""

    def use_tables(self, log_pmf: Floats, log_survival: Floats, margin: Floats, complete: bool) -> None:
        """Take the durations as two tables of shape (N, window), with each state's pruning `margin`, (N,)."""

    def advance(self, first: int, last: int, potentials: Floats, messages: Floats) -> int:
        """Fill `messages`, (2 or 3, rows, width), and return an unreachable row or a negative outcome code."""

    def trace(
        self, row: int, earliest: int, rng: Generator | None, starts: Ints, states: Ints, count: int
    ) -> tuple[int, int]:
        """Append a path's segments to the first `count`, and return the row to go on from and the new count."""

    def flow(
        self,
        first: int,
        last: int,
        counted: Bools | None,
        changes: Floats | None,
        begun: Floats,
        weights: Floats,
        ending: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        """Return expected transitions, (N + 1, N), segments, (2, N, window), and inner transitions, (N, S + 1, S)."""
