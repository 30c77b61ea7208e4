"""The inputs of message passing: a chain of hidden states, and the log-potentials that the data give them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bnpts._types import Bools, Floats, Ints
from bnpts.messages.blocks import Blocks
from bnpts.messages.embedding import Embedding
from bnpts.messages.substates import Substates

GROUP_ROWS = 4096  # short sequences share a pass, up to this many rows, to spread its overhead
SHARE_CELLS = 1 << 19  # the rows × states that are worth handing to a thread
TARGET_SHARES = 32  # on larger data the shares grow, so that there are about this many


@dataclass(frozen=True)
class DurationLaw:
    """The duration law of each state of a semi-Markov chain.

    Attributes
    ----------
    log_pmf, log_survival : callable
        Each takes an array of lengths d ≥ 1 and returns an array of shape (N, lengths): log P(duration = d), and
        log P(duration ≥ d).
    embedding : Embedding, optional
        The same law as a linear system, if it has that form. The passes then need no tables.
    longest : int, optional
        The longest possible duration.
    log_concave : bool
        Whether every state's law is known to be log-concave, which lets a pass drop old segment starts sooner.
    """

    log_pmf: Callable[[Ints], Floats]
    log_survival: Callable[[Ints], Floats]
    embedding: Embedding | None = None
    longest: int | None = None
    log_concave: bool = False
    _cached_tables: dict[int, tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    def tables(self, window: int) -> tuple[Floats, Floats]:
        """Return `log_pmf` and `log_survival` at the lengths from 1 to `window`, each of shape (N, window).

        They are cached, since each group of sequences asks for the same ones.
        """
        if window not in self._cached_tables:
            lengths = np.arange(1, window + 1)
            self._cached_tables[window] = self.log_pmf(lengths), self.log_survival(lengths)
        return self._cached_tables[window]


@dataclass(frozen=True)
class Chain:
    """A Markov or semi-Markov chain of hidden states. Its weights need not sum to 1.

    Attributes
    ----------
    initial : array of shape (N,)
        The weight of each first state.
    transitions : array of shape (N, N)
        The weight of a transition from state i to state j, at [i, j].
    durations : DurationLaw, optional
        The duration laws. Without them there is a transition at every row, which makes a Markov chain. With them, a
        state that may follow itself ignores its law and lasts one row. That is how an absorbing state is written.
    """

    initial: Floats
    transitions: Floats
    durations: DurationLaw | None = None

    def __post_init__(self) -> None:
        if self.transitions.shape != (self.size, self.size):
            raise ValueError(f"transitions of shape {self.transitions.shape} do not suit {self.size} states")

    @property
    def size(self) -> int:
        """The number of states, N."""
        return len(self.initial)

    def embedding(self) -> Embedding | None:
        """Return the time from one transition to the next as a linear system, or None if it has no such form."""
        if self.durations is None:
            return Embedding.single_row(self.size)
        if self.durations.embedding is None:
            return None
        follows_itself = self.transitions.diagonal() > 0
        return self.durations.embedding.with_single_rows(follows_itself)


@dataclass(frozen=True)
class LogPotentials:
    """The log-potentials log p(y_t | z_t = k) of some sequences, which are computed only as a pass needs them.

    Attributes
    ----------
    fill : callable
        `fill(first, last, out)` writes those rows' log-potentials to the first N columns of `out`.
    offsets : array of shape (sequences + 1,)
        Sequence i is the rows from `offsets[i]` up to `offsets[i + 1]`.
    may_change : array of shape (T,), optional
        Marks the rows at which the state may differ from the row before. By default, it may at all of them.
    blocks : Blocks, optional
        If given, each row here stands for a block of the data's rows.
    substates : Substates, optional
        If given, `fill` writes a column for each substate of each state.
    """

    fill: Callable[[int, int, Floats], None]
    offsets: Ints
    may_change: Bools | None = None
    blocks: Blocks | None = None
    substates: Substates | None = None

    @property
    def n_sequences(self) -> int:
        return len(self.offsets) - 1

    @property
    def rows(self) -> slice:
        """The rows that these sequences cover. Those of a group need not start at 0."""
        return slice(int(self.offsets[0]), int(self.offsets[-1]))

    @property
    def n_rows(self) -> int:
        return int(self.offsets[-1] - self.offsets[0])

    @property
    def longest_sequence(self) -> int:
        """The number of rows in the longest sequence."""
        return int((self.offsets[1:] - self.offsets[:-1]).max())

    def groups(self, rows: int = GROUP_ROWS) -> Iterator[LogPotentials]:
        """Yield consecutive groups of whole sequences. Each has at most that many rows, or is a single sequence."""
        first = 0
        while first < self.n_sequences:
            last_that_fits = int(np.searchsorted(self.offsets, self.offsets[first] + rows, "right")) - 1
            last = max(last_that_fits, first + 1)
            yield replace(self, offsets=self.offsets[first : last + 1])
            first = last

    def shares(self, states: int) -> list[LogPotentials]:
        """Divide the sequences into groups that are each worth a thread, for a chain with that many states.

        The division depends on the data alone, so that a result does not depend on the number of cores.
        """
        n_rows = self.n_rows
        n_columns = self.substates.initial.size if self.substates else states
        share_rows = max(SHARE_CELLS // n_columns, n_rows // TARGET_SHARES)
        if n_rows < 2 * share_rows:
            return [self]
        return list(self.groups(share_rows))


class NoPath(Exception):
    """Raised when every path that reaches the row numbered `row` has zero weight."""

    def __init__(self, row: int) -> None:
        super().__init__(row)
        self.row = row
