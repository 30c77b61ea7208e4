"""Leaves out of a draw of the paths the states that no path will enter.

A hierarchical Dirichlet process gives many unused states a chance of far below 1e-24 to be entered. In equilibrium a
drawn path has the law of the path that the parameters were drawn from, and a transition which that one made has a
Beta(1 or more, rows + concentrations) probability. So the chance that any transition below 1e-24 is drawn is under
1e-24 × states × (rows + concentrations), which is less than the rounding of a double. Out of equilibrium such a
transition can be needed, as for a wild row, so each of warm-up's trials opens with a sweep that keeps all states, and
a share of the later sweeps keep them too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._kernels import sweeps
from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.models import Parameters, Problem
from bnpts.transitions import TransitionParameters

NEGLIGIBLE = 1e-24
LEAST_CELLS = 40_000  # rows × states, below which the bookkeeping in Python costs more than it saves
ALL_STATES_EVERY = 32  # sweeps


def may_prune(sweep: int, search_ends: float) -> bool:
    """Tell whether this sweep of a chain may leave states out, given the sweep at which its search ends."""
    return sweep > search_ends and sweep % ALL_STATES_EVERY > 0


def reachable(transition: TransitionParameters) -> Ints:
    """Return the states to which some run of transitions leads, none of them negligible."""
    initial, matrix = np.ascontiguousarray(transition.initial), np.ascontiguousarray(transition.matrix)
    return sweeps.reachable(initial, matrix, NEGLIGIBLE)


@dataclass(frozen=True)
class ReachableStates:
    """The states that a draw of the paths keeps to, out of `n_states`."""

    n_states: int
    states: Ints | None = None  # None for all of them

    @classmethod
    def of(cls, problem: Problem, transition: TransitionParameters, occupancy: Floats, prune: bool) -> ReachableStates:
        """Find them, if `prune` allows it and it would save time. `occupancy` is each state's rows on all ranks."""
        n_states = problem.model.size
        if not prune or not problem.model.learns_states:
            return cls(n_states)
        if problem.n_rows * n_states < LEAST_CELLS or problem.candidates:
            return cls(n_states)
        last_pinned = np.flatnonzero(problem.symmetry.pinned).max(initial=-1)
        states = np.union1d(reachable(transition), np.arange(last_pinned + 1))  # labels need their states' numbers
        if len(states) == n_states or np.delete(occupancy, states).any():
            return cls(n_states)
        return cls(n_states, states)

    def by_falling_stages(self, problem: Problem, of_all_states: Parameters) -> ReachableStates:
        """Put the states with the most stages in their durations first, which lets the kernel skip unused stages."""
        duration = problem.model.duration
        if duration is None or problem.n_rows * self.n_states < LEAST_CELLS:
            return self
        if problem.candidates or problem.symmetry.pinned.any():
            return self
        embedding = duration.law(of_all_states.duration).embedding
        if embedding is None or embedding.cascade is None:
            return self
        n_stages, _ = embedding.cascade
        states = np.arange(self.n_states) if self.states is None else self.states
        return ReachableStates(self.n_states, states[np.argsort(-n_stages[states], kind="stable")])

    def parameters(self, of_all_states: Parameters) -> Parameters:
        """Return the parameters of these states alone."""
        return of_all_states if self.states is None else of_all_states.restricted_to(self.states)

    def narrowed(self, paths: Paths) -> Paths:
        """Renumber paths from all states to these."""
        if self.states is None:
            return paths
        places = np.zeros(self.n_states, int)
        places[self.states] = np.arange(len(self.states))
        return paths.renumbered(places, len(self.states))

    def widened(self, paths: Paths) -> Paths:
        """Renumber paths from these states to all."""
        return paths if self.states is None else paths.renumbered(self.states, self.n_states)
