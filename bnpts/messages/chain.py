"""What message passing is given: a chain of states, and evidence about them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bnpts._types import Bools, Floats, Ints
from bnpts.messages.blocks import Blocks
from bnpts.messages.embedding import Embedding
from bnpts.messages.substates import Substates

GROUP_ROWS = 4096  # short sequences share a pass, to spread its overhead
SHARE_CELLS, MOST_SHARES = 1 << 18, 32  # the rows × states that are worth handing to a thread


@dataclass(frozen=True)
class Dwell:
    """How long each state's segments last. The functions take lengths from 1 up, and give states × lengths."""

    log_pmf: Callable[[Ints], Floats]
    log_survival: Callable[[Ints], Floats]  # log P(duration ≥ length)
    embedding: Embedding | None = None
    longest: int | None = None
    log_concave: bool = False
    _tables: dict[int, tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    def tables(self, window: int) -> tuple[Floats, Floats]:
        """Both functions at the lengths up to `window`. Each group of sequences asks for the same ones."""
        if window not in self._tables:
            lengths = np.arange(1, window + 1)
            self._tables[window] = self.log_pmf(lengths), self.log_survival(lengths)
        return self._tables[window]


@dataclass(frozen=True)
class Chain:
    """The weights of the first state and of each move. With no `dwell`, it moves at every row: a Markov chain.

    With one, a state that may follow itself ignores it and lasts a row. That is how an absorbing state is written.
    """

    initial: Floats
    transitions: Floats
    dwell: Dwell | None = None

    def __post_init__(self) -> None:
        if self.transitions.shape != (self.size, self.size):
            raise ValueError(f"transitions of shape {self.transitions.shape} do not suit {self.size} states")

    @property
    def size(self) -> int:
        return len(self.initial)

    def embedding(self) -> Embedding | None:
        if self.dwell is None:
            return Embedding.single_row(self.size)
        return self.dwell.embedding and self.dwell.embedding.with_single_rows(self.transitions.diagonal() > 0)


@dataclass(frozen=True)
class LogPotentials:
    """`fill(first, last, out)` writes those rows' log-potentials to the first N columns of `out`."""

    fill: Callable[[int, int, Floats], None]
    offsets: Ints
    may_change: Bools | None = None  # the rows at which the state may change; by default, all
    blocks: Blocks | None = None  # each row here stands for a block of the data's rows
    substates: Substates | None = None  # `fill` then has a column for each

    def groups(self, rows: int = GROUP_ROWS) -> Iterator[LogPotentials]:
        """Consecutive groups of whole sequences."""
        first = 0
        while first < len(self.offsets) - 1:
            last = max(int(np.searchsorted(self.offsets, self.offsets[first] + rows, "right")) - 1, first + 1)
            yield replace(self, offsets=self.offsets[first : last + 1])
            first = last

    def shares(self, states: int) -> list[LogPotentials]:
        """Groups for threads. They depend on the data alone, so that a result does not depend on the cores."""
        total = int(self.offsets[-1] - self.offsets[0])
        rows = max(SHARE_CELLS // (self.substates.initial.size if self.substates else states), total // MOST_SHARES)
        return [self] if total < 2 * rows else list(self.groups(rows))


class NoPath(Exception):
    """Every path that reaches this row has zero weight."""

    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row
