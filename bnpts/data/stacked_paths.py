"""The paths of several draws in shared arrays, so that a kernel can go through all of them in one call."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bnpts._kernels import relabel
from bnpts._types import Bools, Floats, Ints
from bnpts.data.paths import Paths

NO_STATE = np.zeros(1, np.int32)


@dataclass(frozen=True, eq=False)
class StackedPaths:
    """Several `Paths` over the same rows and states.

    Attributes
    ----------
    edges, states : ndarray
        Those of the draws, end to end. Each draw's states are followed by an unused entry, so that the two line up.
    bounds : ndarray of shape (draws + 1,)
        Draw b has the entries from `bounds[b]` up to `bounds[b + 1]`.
    continues : ndarray of shape (draws,)
        Each draw's `Paths.continues`.
    """

    edges: Ints
    states: Ints
    bounds: Ints
    continues: Bools
    n_states: int
    offsets: Ints

    @classmethod
    def of(cls, draws: Sequence[Paths]) -> StackedPaths:
        """Stack the paths of some draws."""
        return cls(
            np.concatenate([paths.edges for paths in draws]),
            np.concatenate([states for paths in draws for states in (paths.states, NO_STATE)]),
            np.cumsum([0, *(len(paths.edges) for paths in draws)]),
            np.array([paths.continues for paths in draws]),
            draws[0].n_states,
            draws[0].offsets,
        )

    @classmethod
    def joined(cls, stacks: Sequence[StackedPaths]) -> StackedPaths:
        """Put stacks end to end."""
        draw_sizes = np.concatenate([[0], *(stack.bounds[1:] - stack.bounds[:-1] for stack in stacks)])
        return cls(
            np.concatenate([stack.edges for stack in stacks]),
            np.concatenate([stack.states for stack in stacks]),
            draw_sizes.cumsum(),
            np.concatenate([stack.continues for stack in stacks]),
            stacks[0].n_states,
            stacks[0].offsets,
        )

    def __len__(self) -> int:
        return len(self.continues)

    def of_draw(self, draw: int) -> Paths:
        """Return a copy of one draw's paths."""
        start, stop = self.bounds[draw : draw + 2].tolist()
        return Paths(self.edges[start:stop].copy(), self.states[start : stop - 1].copy(), self.n_states, self.offsets)

    def between(self, first: int, last: int) -> StackedPaths:
        """Return the draws from number `first` up to `last`."""
        bounds = self.bounds[first : last + 1]
        entries = slice(bounds[0], bounds[-1])
        edges, states, continues = self.edges[entries], self.states[entries], self.continues[first:last]
        return StackedPaths(edges, states, bounds - bounds[0], continues, self.n_states, self.offsets)

    def overlaps(self, other: Paths) -> Floats:
        """Count, at [b, i, j], the rows that have state i in draw b and state j in `other`."""
        return relabel.overlaps(
            self.edges, self.states, self.bounds, self.n_states, other.edges, other.states, other.n_states
        )
