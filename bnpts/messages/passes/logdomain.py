"""The forward pass on logs. It is several times slower than the scaled passes, and cannot underflow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bnpts._kernels import logdomain
from bnpts._types import Bools, Floats
from bnpts.data import Responsibilities
from bnpts.messages.chain import LogPotentials, NoPath
from bnpts.messages.embedding import Embedding
from bnpts.messages.expected import ExpectedCounts
from bnpts.messages.passes.base import PASSED, ForwardPass
from bnpts.messages.passes.traces import Trace
from bnpts.messages.tables import widening_laws
from bnpts.messages.workspace import Workspace, padded_width

# The arrays that a pass needs, by what it keeps. The first two are the log-potentials and the segments' ends, and the
# last is what is kept. Expected counts need two more between those, for the probability that flows back.
N_ARRAYS = {None: 2, "starts": 3, "filtered": 3, "counts": 5}


@dataclass
class LogDomainPass(ForwardPass):
    """Forward messages for a Markov or semi-Markov chain without substates.

    The durations are taken as a linear system where they have that form, and otherwise as tables. The arrays have shape
    (held rows, padded width), and live in the workspace. See `LogPass` in cython_ext/simd/kernels.h.

    Attributes
    ----------
    backwards : bool
        Whether time runs backwards, over log-potentials that a forward pass has already shifted.
    shifted_log_potentials : array
        The log-potentials, less a constant in each row that keeps the messages near zero.
    log_ends : array
        The log weight of the rows up to t, with a segment of state k ending at t. At a sequence's last row, the segment
        is censored there.
    """

    backwards: bool = False

    def __post_init__(self) -> None:
        chain, log_potentials = self.chain, self.log_potentials
        self._plan_stretches(N_ARRAYS[self.keep])
        may_change = None if log_potentials.may_change is None else log_potentials.may_change[log_potentials.rows]
        self._kernel = logdomain.Pass(
            chain.initial, chain.transitions, log_potentials.offsets, may_change, self.maximum, self.backwards
        )
        self.log_weights = self._kernel.totals  # the kernel fills it in
        self._forward_law: logdomain.Law | None = None  # the tables that the pass ran on, if it ran on any

        embedding = self._usable_embedding()
        if embedding is not None:
            self._kernel.use_links(*embedding.links(self.backwards))
            self._pass_forward(self._kernel)
            return
        for law in widening_laws(chain, log_potentials, maximum=self.maximum):
            self._forward_law = law
            self._kernel.use_tables(law)
            if self._pass_forward(self._kernel):
                break

    def _usable_embedding(self) -> Embedding | None:
        """Return the durations as a linear system, if they have that form and it gives the right answer.

        The best path through an embedding's stages need not have the best durations. And an embedding steps a row at a
        time, so it cannot step over blocks.
        """
        if self.chain.durations is not None and (self.maximum or self.log_potentials.blocks is not None):
            return None
        return self.chain.embedding()

    def _advance(self, first: int, last: int) -> bool:
        arrays = self.workspace.messages(N_ARRAYS[self.keep], last - first, self.chain.size)
        self.shifted_log_potentials = arrays[0]
        self.log_ends = arrays[1]
        self._flows = arrays[2:-1]
        self.kept = arrays[-1]
        self.shifted_log_potentials[:, self.chain.size :] = -np.inf
        self.log_potentials.fill(first, last, self.shifted_log_potentials)
        log_starts = self.kept if self.keep in ("starts", "counts") else None
        log_filtered = self.kept if self.keep == "filtered" else None
        outcome = self._kernel.advance(
            first, last, self.shifted_log_potentials, self.log_ends, log_starts, log_filtered
        )
        if outcome >= 0:
            raise NoPath(outcome)
        return outcome == PASSED

    def trace(self, rng: Generator | None, earliest: int = 0) -> Trace:
        # A walk back always reads tables. Those of the forward pass are known to be wide enough; others may not be.
        laws = widening_laws(self.chain, self.log_potentials, pruning=False)
        law = self._forward_law or next(laws)
        starts, states = self.workspace.segments(self._end_row - self._first_row)
        n_segments = 0
        goal = self._first_row + earliest
        last = self._end_row  # the rows from here on are labelled
        while last > goal:
            first = max(self._hold_before(last, law.window), goal)
            rng_state = None
            if rng is not None and law is not self._forward_law:
                rng_state = rng.bit_generator.state
            new_count = self._kernel.trace(law, first, last, rng, starts, states, n_segments)
            if new_count is not None:
                n_segments = new_count
                last = int(starts[n_segments - 1])
                continue

            # The tables were too narrow, so undo this attempt and widen them. The same random numbers then give the
            # draw that wider tables would have given from the start.
            law = next(laws)
            if n_segments > 0:
                starts[n_segments - 1] = last  # the attempt may have lengthened this segment
            if rng is not None and rng_state is not None:
                rng.bit_generator.state = rng_state
        return Trace(self.log_weights, starts[:n_segments], states[:n_segments])

    def expected_counts(self, counted: Bools | None, changes: Floats | None) -> Iterator[ExpectedCounts]:
        laws = widening_laws(self.chain, self.log_potentials, pruning=False)
        law = next(laws)
        width = padded_width(self.chain.size)
        has_durations = self.chain.durations is not None
        log_likelihoods = self.log_weights
        # Later stretches send probability back: to the rows before them that their segments reach, and to the segments
        # that end just before them.
        carried_flows: Floats = np.zeros((2, 0, width))
        carried_ending = np.zeros(width)
        last = self._end_row
        while last > self._first_row:
            first = self._hold_before(last, law.window)
            first_held = self._held_rows.start
            n_held = last - first_held
            self._flows.fill(0)
            self._flows[:, n_held - carried_flows.shape[1] : n_held] = carried_flows
            starting, responsibilities = self._flows[:, :n_held]
            ending = carried_ending.copy()
            counts = self._kernel.flow(
                law, first, last, has_durations, counted, changes, starting, responsibilities, ending
            )
            if counts is None:  # the tables were too narrow, so redo this stretch with wider ones
                law = next(laws)
                continue

            transition_counts, segments = counts
            carried_flows = self._flows[:, : first - first_held].copy()
            carried_ending = ending
            finished = Responsibilities(responsibilities[first - first_held :], self.chain.size)
            yield ExpectedCounts(slice(first, last), log_likelihoods, finished, transition_counts, segments)
            log_likelihoods = log_likelihoods[:0]  # only one stretch reports them
            last = first

    def backward_messages(self, workspace: Workspace) -> tuple[Floats, Floats]:
        """Compute the backward messages, by running the forward kernel on reversed time in a second workspace.

        Returns log p(y_t:T | a segment of state k starts at t) and log p(y_t+1:T | a segment of state k ends at t).
        Both have shape (rows, N), and are shifted as the forward messages are. The messages must fit whole.
        """
        n_states = self.chain.size
        offsets = self.log_potentials.offsets
        may_change = self.log_potentials.may_change
        if may_change is not None:
            # A change between two rows is marked on the later one, which is the other one when time is reversed.
            may_change = np.roll(may_change[self.log_potentials.rows][::-1], 1)

        def fill_reversed(first: int, last: int, out: Floats) -> None:
            np.copyto(out, self.shifted_log_potentials[::-1])  # there is one stretch, so all rows are asked for

        reversed_potentials = LogPotentials(fill_reversed, offsets[-1] - offsets[::-1], may_change)
        reversed_chain = replace(self.chain, initial=np.ones(n_states), transitions=self.chain.transitions.T)
        backward = LogDomainPass(reversed_chain, reversed_potentials, workspace, keep="starts", backwards=True)
        # What ends in reversed time starts in forward time, and the other way round.
        return backward.log_ends[::-1, :n_states], backward.kept[::-1, :n_states]
