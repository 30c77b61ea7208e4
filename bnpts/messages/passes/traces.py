"""The segments that a walk back through the messages leaves, and their assembly into `Paths`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data import Paths


class Trace(NamedTuple):
    """The drawn or best paths of a group of sequences, as a kernel wrote them.

    Each sequence's segments are in order, or come last first. `starts` and `states` may live in a workspace, where the
    next pass overwrites them. They are empty if only the log-likelihoods were asked for.
    """

    log_weights: Floats  # each sequence's log-likelihood, or the log weight of its best path
    starts: Ints  # each segment's first row
    states: Ints  # each segment's state

    def copy(self) -> Trace:
        """Return a trace that outlasts the next use of the workspace."""
        return Trace(self.log_weights, self.starts.copy(), self.states.copy())

    def states_at(self, rows: Ints) -> Ints:
        """Return the states at these rows, if this is the trace of a single sequence, last first."""
        segments = np.searchsorted(-self.starts, -rows)  # negated, since the starts fall
        return self.states[segments]


def join_traces(traces: Iterable[Trace], n_states: int, offsets: Ints) -> tuple[Paths, float]:
    """Return the paths of consecutive groups of sequences, and the sum of their log weights.

    Each trace is read before the next is asked for, so they may share a workspace.
    """
    log_weight = 0.0
    edges = []
    states = []
    for trace in traces:
        order = trace.starts.argsort(kind="stable")  # in linear time, since each sequence is one rising or falling run
        edges.append(trace.starts[order])
        states.append(trace.states[order])
        log_weight += trace.log_weights.sum()
    edges.append(offsets[-1:])
    return Paths(np.concatenate(edges), np.concatenate(states), n_states, offsets), float(log_weight)
