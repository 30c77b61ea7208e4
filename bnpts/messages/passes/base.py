"""What the log-domain pass and the nested pass share: their interface, and the bound on their memory.

Where the messages of all rows would not fit, a pass *holds* only those of some rows. It saves the kernel's forward
state at the start of each stretch, and the walks back recompute a stretch at a time from there.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal, Protocol, TypeAlias

from numpy.random import Generator

from bnpts._types import Bools, Floats
from bnpts.messages.chain import Chain, LogPotentials
from bnpts.messages.expected import ExpectedCounts
from bnpts.messages.passes.traces import Trace
from bnpts.messages.workspace import Workspace, fits_whole, stretch_rows

# A forward kernel returns one of these, or else a row that no path reaches. See cython_ext/simd/kernels.h.
PASSED = -1
TOO_NARROW = -2  # a plausible segment outlasts the window of the duration tables
DECLINED = -3  # underflow may have cost accuracy

Keep: TypeAlias = Literal["starts", "filtered", "counts"]


class Resumable(Protocol):
    """A kernel whose forward pass can be resumed from a state that was saved earlier."""

    forward_state: Any


@dataclass
class ForwardPass(ABC):
    """The logs of the forward messages of one group of sequences, shifted so that each sequence weighs 1.

    Constructing a pass runs it, and raises `NoPath` at a row that no path reaches.

    Attributes
    ----------
    maximum : bool
        Whether to keep the best path's weight, as the Viterbi algorithm does, in place of the sum over paths.
    keep : {"starts", "filtered", "counts"}, optional
        What to store besides the weights of segments' ends. "starts" leaves in `kept` the log weight of a segment
        starting at each row. "filtered" leaves there log p(z_t = k | y_1:t), up to a constant in each row. "counts"
        stores what `expected_counts` needs.
    kept : array of shape (held rows, padded width)
        What `keep` asked for.
    log_weights : array of shape (sequences,)
        Each sequence's log p(y_1:T), or with `maximum` the log weight of its best path.
    """

    chain: Chain
    log_potentials: LogPotentials
    workspace: Workspace
    maximum: bool = False
    keep: Keep | None = None
    kept: Floats = field(init=False)
    log_weights: Floats = field(init=False)

    @abstractmethod
    def trace(self, rng: Generator | None, earliest: int = 0) -> Trace:
        """Draw paths from p(z_1:T | y_1:T), or with `maximum` and no generator find the best ones.

        The walk back stops once it has labelled row `earliest`, counted from the group's first row.
        """

    @abstractmethod
    def expected_counts(self, counted: Bools | None, changes: Floats | None) -> Iterator[ExpectedCounts]:
        """Yield the expectations under p(z_1:T | y_1:T) a stretch at a time, from the last stretch to the first.

        No backward messages are needed: probability flows back along the forward ones, as a drawn path would, and
        probabilities under 1e-13 are not followed. `counted` marks the group's rows that count. `changes`, which must
        start as zeros, receives p(z_t ≠ z_t−1 | y_1:T) for the group's rows. Either may be None.
        """

    @abstractmethod
    def _advance(self, first: int, last: int) -> bool:
        """Pass forward over these rows, into arrays that hold them from now on.

        Returns False if the whole pass must start again with wider duration tables.
        """

    def kept_rows(self) -> Iterator[Floats]:
        """Yield what `keep` asked for, a stretch at a time, in order. Each array lasts until the next is asked for."""
        for first, last in self._stretches():
            self._hold(first, last)
            yield self.kept[first - self._held_rows.start : last - self._held_rows.start]

    def _plan_stretches(self, n_arrays: float, may_cut: bool = True) -> None:
        """Choose the length of a stretch, for a pass that has this many arrays with a column for each state."""
        rows = self.log_potentials.rows
        self._first_row: int = rows.start
        self._end_row: int = rows.stop
        self._stretch_rows = self._end_row - self._first_row
        if may_cut and not fits_whole(n_arrays, self._stretch_rows, self.chain.size):
            self._stretch_rows = stretch_rows(n_arrays, self.chain.size)

    def _stretches(self) -> Iterator[tuple[int, int]]:
        """Yield each stretch's first row, and the row after its last."""
        return pairwise([*range(self._first_row, self._end_row, self._stretch_rows), self._end_row])

    def _pass_forward(self, kernel: Resumable) -> bool:
        """Pass over every stretch, saving the kernel's state before each. Returns False if it must start again."""
        self._resumable_kernel = kernel
        self._saved_states = {}
        for first, last in self._stretches():
            if first > self._first_row:
                self._saved_states[first] = kernel.forward_state
            self._held_rows = range(first, last)
            if not self._advance(first, last):
                return False
        return True

    def _hold(self, first: int, last: int) -> None:
        """Have the messages of at least these rows in the arrays, by recomputing them if they are not there."""
        if first in self._held_rows and last <= self._held_rows.stop:
            return
        stretch_start = first - (first - self._first_row) % self._stretch_rows
        if stretch_start in self._saved_states:
            self._resumable_kernel.forward_state = self._saved_states[stretch_start]
        self._held_rows = range(stretch_start, last)
        self._advance(stretch_start, last)

    def _hold_before(self, last: int, window: int) -> int:
        """Hold the rows before `last`, for a walk back that reads up to `window` rows before the one that it is at.

        Returns the row down to which that walk can go. Enough rows are held for it to cover a window and half a
        stretch, so that recomputing them is worth its cost.
        """
        self._hold(max(last - 2 * window - self._stretch_rows // 2, self._first_row), last)
        if self._held_rows.start == self._first_row:
            return self._first_row
        return self._held_rows.start + window
