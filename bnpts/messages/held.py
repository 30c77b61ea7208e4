"""What the careful passes share: they hold the messages of only some rows, where all would not fit."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Protocol

from numpy.random import Generator

from bnpts._types import Bools, Floats, Ints
from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.expected import Expected
from bnpts.messages.workspace import Workspace, fits_whole, stretch_rows

PASSED = -1


class Resumable(Protocol):
    forward_state: Any


@dataclass
class HeldPass(ABC):
    """Forward messages over one group of sequences, scaled so that each sequence weighs 1.

    Where all rows would not fit, the forward state is saved at the start of each stretch, which the walks back
    recompute.
    """

    chain: Chain
    evidence: LogPotentials
    workspace: Workspace
    maximum: bool = False
    keep: str | None = None  # "starts" or "present", to have it in `kept`; "flow" keeps what that method needs
    kept: Floats = field(init=False)
    totals: Floats = field(init=False)  # each sequence's log-likelihood, or its best path's log weight

    @abstractmethod
    def trace(self, rng: Generator | None, earliest: int = 0) -> tuple[Ints, Ints]:
        """The starts and states of the segments of a drawn path, or of the best, back to the group's row `earliest`."""

    @abstractmethod
    def flow(self, counted: Bools | None, changes: Floats | None) -> Iterator[Expected]:
        """Expected counts, a stretch at a time, from the last."""

    @abstractmethod
    def _advance(self, first: int, last: int) -> bool:
        """Pass forward, into arrays that hold these rows from now on. False if the pass must start again."""

    def kept_rows(self) -> Iterator[Floats]:
        """What was asked for by `keep`, a stretch at a time."""
        for first, last in self._stretches():
            self._hold(first, last)
            yield self.kept[first - self._held.start : last - self._held.start]

    def _plan(self, arrays: float, may_cut: bool = True) -> None:
        """Chooses the stretches, for that many arrays with a column for each state."""
        self._first, self._last = int(self.evidence.offsets[0]), int(self.evidence.offsets[-1])
        self._step = self._last - self._first
        if may_cut and not fits_whole(arrays, self._step, self.chain.size):
            self._step = stretch_rows(arrays, self.chain.size)

    def _stretches(self) -> Iterator[tuple[int, int]]:
        return pairwise([*range(self._first, self._last, self._step), self._last])

    def _pass_forward(self, kernel: Resumable) -> bool:
        self._resumed, self._saved = kernel, {}
        for first, last in self._stretches():
            if first > self._first:
                self._saved[first] = kernel.forward_state
            self._held = range(first, last)
            if not self._advance(first, last):
                return False
        return True

    def _hold(self, first: int, last: int) -> None:
        """Have the messages of at least these rows in the arrays."""
        if first not in self._held or last > self._held.stop:
            first -= (first - self._first) % self._step
            if first in self._saved:
                self._resumed.forward_state = self._saved[first]
            self._held = range(first, last)
            self._advance(first, last)

    def _hold_before(self, last: int, window: int) -> int:
        """Returns the row down to which a walk from `last` can go, if it looks back by `window` rows."""
        self._hold(max(last - 2 * window - self._step // 2, self._first), last)
        return self._held.start + window * (self._held.start > self._first)
