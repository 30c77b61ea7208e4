"""Leaves out of a draw of the paths the states that no path will enter.

A hierarchical Dirichlet process gives many unused states a chance of far below 1e-24 to be entered. In equilibrium a
drawn path has the law of the path that the parameters were drawn from, and a move which that one made has a
Beta(1 or more, rows + concentrations) probability. So the chance that any move below 1e-24 is drawn is under 1e-24 ×
states × (rows + concentrations), which is less than the rounding of a double. Out of equilibrium such a move can be
needed, as for a wild row, so warm-up's search and a share of the later sweeps keep all states.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.models import Parameters, Problem
from bnpts.transitions import TransitionParameters

NEGLIGIBLE = 1e-24
LEAST_CELLS = 40_000  # rows × states, below which the bookkeeping costs more than it saves
WHOLE_EVERY = 32  # sweeps


def reachable(moves: TransitionParameters) -> Ints:
    """The states to which some path of moves that are not negligible leads."""
    likely, reached = moves.matrix > NEGLIGIBLE, moves.initial > NEGLIGIBLE
    while (further := reached | (reached @ likely)).sum() > reached.sum():
        reached = further
    return np.flatnonzero(reached)


@dataclass(frozen=True)
class Reach:
    """The states that a draw of the paths keeps to, of `size` in all."""

    size: int
    states: Ints | None = None  # None for all

    @classmethod
    def of(cls, problem: Problem, moves: TransitionParameters, occupied: Floats, settled: bool) -> Reach:
        """`occupied` is each state's rows, on all ranks."""
        model, size = problem.model, problem.model.size
        if not (settled and model.learns_states) or problem.n_rows * size < LEAST_CELLS or problem.candidates:
            return cls(size)
        pinned = np.arange(np.flatnonzero(problem.symmetry.pinned).max(initial=-1) + 1)  # labels need their numbers
        states = np.union1d(reachable(moves), pinned)
        return cls(size, None if len(states) == size or np.delete(occupied, states).any() else states)

    def parameters(self, whole: Parameters) -> Parameters:
        return whole if self.states is None else whole.among(self.states)

    def narrowed(self, paths: Paths) -> Paths:
        if self.states is None:
            return paths
        return paths.renumbered(self.states.searchsorted(np.arange(self.size)), len(self.states))

    def widened(self, paths: Paths) -> Paths:
        return paths if self.states is None else paths.renumbered(self.states, self.size)
