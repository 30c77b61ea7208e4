"""A Markov chain of substates for each state, which starts afresh with each segment."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from bnpts._kernels import nested
from bnpts._kernels.dispatch import aligned
from bnpts._types import Floats, Ints
from bnpts.data import Paths
from bnpts.messages.workspace import padded_width

CHUNK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Substates:
    """A `fill` writes the log-potentials of every substate of the first state, then of the second, and so on."""

    initial: Floats  # states × substates
    transitions: Floats  # states × substates × substates

    @cached_property
    def kernel(self) -> nested.Chains:
        return nested.Chains(self.initial, self.transitions, padded_width(self.initial.size))

    def _filled(self, fill: Callable[[int, int, Floats], None], first: int, last: int) -> Floats:
        """The kernels read a little past the end."""
        potentials = aligned(last - first + 1, padded_width(self.initial.size), 0)[:-1]
        fill(first, last, potentials)
        return potentials

    def within(self, fill: Callable[[int, int, Floats], None], paths: Paths, rng: Generator | None) -> Ints:
        """Each row's substate given its segment: drawn, or with no generator the likeliest."""
        bounds = np.union1d(paths.edges.searchsorted(range(0, paths.edges[-1], CHUNK_ROWS)), len(paths.states))
        found = []
        for first, last in pairwise(bounds):
            edges = paths.edges[first : last + 1]
            potentials = self._filled(fill, int(edges[0]), int(edges[-1]))
            found.append(self.kernel.substates(potentials, edges - edges[0], paths.states[first:last], rng))
        return np.concatenate(found)

    def predict(self, fill: Callable[[int, int, Floats], None], out: Floats) -> None:
        """Writes each row's log density given the rows before, were each state's chain to run through them all."""
        self.kernel.predictions(self._filled(fill, 0, len(out)), out)
