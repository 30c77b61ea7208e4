"""The forward pass over a chain whose segments each run a Markov chain of substates (thesis 6.4.2, 6.4.3 and 6.5).

S is the number of substates of each state. A *leaf* is one substate of one state, so there are N · S leaves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from bnpts._kernels import nested
from bnpts._kernels.dispatch import aligned
from bnpts._types import Bools, Floats
from bnpts.data import Responsibilities
from bnpts.data.responsibilities import NestedResponsibilities
from bnpts.messages.chain import NoPath
from bnpts.messages.embedding import STAY
from bnpts.messages.expected import ExpectedCounts, implied_self_transitions
from bnpts.messages.passes.base import DECLINED, PASSED, TOO_NARROW, ForwardPass
from bnpts.messages.passes.traces import Trace
from bnpts.messages.tables import WINDOW_GROWTH, pruning_margins
from bnpts.messages.workspace import padded_width

FIRST_WINDOW = 64  # the rows that the first duration tables cover
STATE_ARRAYS = 3  # the most arrays of forward messages: segments' ends, their starts, and the filtered weights


@dataclass
class NestedPass(ForwardPass):
    """Forward messages over the states, with the substates summed out, even of the best path.

    Each sequence has a kernel of its own, and takes the quickest form of the durations that serves it: a line of
    stages, and failing that ever wider tables. A state that may follow itself goes on with its segment when it does,
    and so has a geometric duration.
    """

    def __post_init__(self) -> None:
        assert self.log_potentials.substates is not None
        self._substates = self.log_potentials.substates
        self._self_transitions = self.chain.transitions.diagonal()
        self._state_width = padded_width(self.chain.size)
        self._leaf_width = padded_width(self._substates.initial.size)
        self._cached_tables: dict[int, tuple[Floats, Floats, Floats]] = {}
        self._window = FIRST_WINDOW  # the widest that any sequence has needed

        n_arrays = STATE_ARRAYS + self._leaf_width / self._state_width  # the leaves' log-potentials count for several
        if self.keep == "counts":
            n_arrays *= 2
        # Sequences share a group only if they are short, so only a lone sequence is ever cut into stretches.
        self._plan_stretches(n_arrays, may_cut=self.log_potentials.n_sequences == 1)

        self._kernels: list[nested.Pass] = self._make_kernels()
        is_done = False
        while not is_done:  # each failure widens the tables
            is_done = self._pass_forward(self._kernels[0])
        self.log_weights = np.array([kernel.total for kernel in self._kernels])

    def _make_kernels(self) -> list[nested.Pass]:
        """Return a kernel for each sequence, with the form of the durations that it should try first."""
        needs_tables = self.maximum or self.keep == "counts"
        bands = None if needs_tables else self._stage_bands()
        changes_of_state = self.chain.transitions - np.diag(self._self_transitions)
        outer_chain = nested.Chains(self.chain.initial[None], changes_of_state[None], stride=0)
        all_may_change = self.log_potentials.may_change
        kernels = []
        for first, last in pairwise(self.log_potentials.offsets.tolist()):
            may_change = None if all_may_change is None else np.ascontiguousarray(all_may_change[first:last])
            kernel = nested.Pass(outer_chain, self._substates.kernel, first, last, may_change, self.maximum)
            if bands is None:
                self._use_wider_tables(kernel)
            else:
                kernel.use_stages(bands)
            kernels.append(kernel)
        return kernels

    def _stage_bands(self) -> Floats | None:
        """Return the durations as a line of stages, if they are one. A self-transition stays in the first stage."""
        embedding = self.chain.embedding()
        bands = None if embedding is None else embedding.bands()
        if bands is not None:
            bands[0, STAY] += self._self_transitions
        return bands

    def _use_wider_tables(self, kernel: nested.Pass) -> None:
        """Give a kernel its first tables, or new ones in place of stages that it declined or tables too narrow."""
        self._window = max(self._window, WINDOW_GROWTH * kernel.window)
        if self._window not in self._cached_tables:
            self._cached_tables[self._window] = self._duration_tables(self._window)
        log_pmf, log_survival, margins = self._cached_tables[self._window]

        longest_segment = kernel.end - kernel.origin
        law = self.chain.durations
        if law is not None and law.longest and not self._self_transitions.any():
            longest_segment = min(longest_segment, law.longest)
        kernel.use_tables(log_pmf, log_survival, margins, complete=self._window >= longest_segment)

    def _duration_tables(self, window: int) -> tuple[Floats, Floats, Floats]:
        """Return the log pmf and the log survival function, each of shape (N, window), and the pruning margins.

        For a state that may follow itself, both tables hold the log weight of its d − 1 self-transitions. The weight of
        then leaving is in the transition to the next state.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            log_staying: Floats = np.log(self._self_transitions)[:, None] * np.arange(window)
        log_staying = np.nan_to_num(log_staying, neginf=-np.inf)  # 0 · log 0 is 0
        margins = pruning_margins(self.chain, self.log_potentials, maximum=False)
        if self.chain.durations is None:
            return log_staying, log_staying, margins
        follows_itself = self._self_transitions[:, None] > 0
        log_pmf, log_survival = self.chain.durations.tables(window)
        log_pmf = np.where(follows_itself, log_staying, log_pmf)
        log_survival = np.where(follows_itself, log_staying, log_survival)
        return np.ascontiguousarray(log_pmf), np.ascontiguousarray(log_survival), margins

    def _advance(self, first: int, last: int) -> bool:
        n_leaves = self._substates.initial.size
        leaf_potentials = self.workspace.messages(1, last - first + 1, n_leaves)[0]
        leaf_potentials[-1] = 0  # a spare row, since the kernels read a little past the end
        leaf_potentials[:, n_leaves:] = -np.inf
        self.log_potentials.fill(first, last, leaf_potentials[:-1])
        n_arrays = STATE_ARRAYS if self.keep == "filtered" else STATE_ARRAYS - 1
        messages = np.empty((n_arrays, last - first, self._state_width))
        self.kept = messages[-1]

        for kernel in self._kernels:
            outcome = kernel.advance(first, last, leaf_potentials, messages)
            while outcome in (TOO_NARROW, DECLINED):
                self._use_wider_tables(kernel)
                if kernel.origin < first:  # the sequence began in an earlier stretch, which must be redone too
                    return False
                # The failed attempt has shifted this sequence's log-potentials in place.
                end = min(kernel.end, last)
                self.log_potentials.fill(kernel.origin, end, leaf_potentials[kernel.origin - first : end - first])
                outcome = kernel.advance(first, last, leaf_potentials, messages)
            if outcome != PASSED:
                raise NoPath(outcome)
        return True

    def trace(self, rng: Generator | None, earliest: int = 0) -> Trace:
        starts, states = self.workspace.segments(self._end_row - self._first_row)
        n_segments = 0
        for kernel in self._kernels:
            row = kernel.end - 1
            while row >= kernel.origin:
                self._hold(row, row + 1)
                row, n_segments = kernel.trace(row, earliest, rng, starts, states, n_segments)
        return Trace(self.log_weights, starts[:n_segments], states[:n_segments])

    def expected_counts(self, counted: Bools | None, changes: Floats | None) -> Iterator[ExpectedCounts]:
        log_likelihoods = self.log_weights
        # Later stretches send probability back: that a segment starts at an earlier row, that each leaf holds there,
        # and that a segment ends just before them.
        carried_starting: Floats = np.zeros((0, self._state_width))
        carried_leaves: Floats = np.zeros((0, self._leaf_width))
        ending = np.zeros(self._state_width)
        last = self._end_row
        while last > self._first_row:
            first = self._hold_before(last, self._window)
            first_held = self._held_rows.start
            starting = _zeros_ending_with(carried_starting, last - first_held)
            leaves = _zeros_ending_with(carried_leaves, last - first_held)
            transition_counts, segments, substate_counts = self._flow_back(
                first, last, counted, changes, starting, leaves, ending
            )
            carried_starting = starting[: first - first_held].copy()
            carried_leaves = leaves[: first - first_held].copy()

            finished_leaves = leaves[first - first_held :]
            if counted is not None:
                finished_leaves[~counted[first - self._first_row : last - self._first_row]] = 0
            responsibilities = self._responsibilities(finished_leaves, substate_counts)
            # The kernels took self-transitions as geometric durations. Count them as transitions again.
            follows_itself = self._self_transitions > 0
            self_transitions = implied_self_transitions(responsibilities.padded, transition_counts)
            np.fill_diagonal(transition_counts[:-1], np.where(follows_itself, self_transitions, 0))
            segments[:, follows_itself] = 0

            yield ExpectedCounts(slice(first, last), log_likelihoods, responsibilities, transition_counts, segments)
            log_likelihoods = log_likelihoods[:0]  # only one stretch reports them
            last = first

    def _flow_back(
        self,
        first: int,
        last: int,
        counted: Bools | None,
        changes: Floats | None,
        starting: Floats,
        leaves: Floats,
        ending: Floats,
    ) -> tuple[Floats, Floats, Floats]:
        """Send probability back over these rows of every sequence, which updates the last four arguments in place.

        Returns the expected counts of transitions, (N + 1, N); of segments, (2, N, window); and of transitions between
        substates, (N, S + 1, S).
        """
        n_states, n_substates = self._substates.initial.shape
        transition_counts = np.zeros((n_states + 1, n_states))
        segments = np.zeros((2, n_states, self._window))
        substate_counts = np.zeros((n_states, n_substates + 1, n_substates))
        for kernel in self._kernels:
            rows = slice(kernel.origin - self._first_row, kernel.end - self._first_row)
            sequence_counted = None if counted is None else counted[rows]
            sequence_changes = None if changes is None else changes[rows]
            sequence_transitions, sequence_segments, sequence_substate_counts = kernel.flow(
                first, last, sequence_counted, sequence_changes, starting, leaves, ending
            )
            transition_counts += sequence_transitions
            segments[..., : kernel.window] += sequence_segments
            substate_counts += sequence_substate_counts
        return transition_counts, segments, substate_counts

    def _responsibilities(self, leaves: Floats, substate_counts: Floats) -> NestedResponsibilities:
        """Sum the leaves' probabilities over each state's substates, and return both levels together."""
        n_states, n_substates = self._substates.initial.shape
        n_leaves = n_states * n_substates
        by_state = leaves[:, :n_leaves].reshape(-1, n_states, n_substates)
        padded = np.zeros((len(leaves), self._state_width))
        padded[:, :n_states] = by_state @ np.ones(n_substates)
        return NestedResponsibilities(padded, n_states, Responsibilities(leaves, n_leaves), substate_counts)


def _zeros_ending_with(last_rows: Floats, n_rows: int) -> Floats:
    """Return an aligned array of `n_rows` rows, which is zero until it ends with `last_rows`."""
    array = aligned(n_rows, last_rows.shape[1], 0)
    array[n_rows - len(last_rows) :] = last_rows
    return array
