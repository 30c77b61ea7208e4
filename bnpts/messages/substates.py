"""A Markov chain of substates for each state, which starts afresh with each of the state's segments."""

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

CHUNK_ROWS = 4096  # substates are found for about this many rows at a time, in whole segments


@dataclass(frozen=True, eq=False)
class Substates:
    """The Markov chains of S substates that run inside the segments of N states.

    The methods take a function `fill(first, last, out)` that writes N · S log-potentials for each of those rows: those
    of every substate of the first state, then those of the second state, and so on.

    Attributes
    ----------
    initial : array of shape (N, S)
        The weight of each substate at the first row of a segment.
    transitions : array of shape (N, S, S)
        Each state's transition matrix between its substates.
    """

    initial: Floats
    transitions: Floats

    @cached_property
    def kernel(self) -> nested.Chains:
        """These chains, laid out for the compiled code."""
        return nested.Chains(self.initial, self.transitions, padded_width(self.initial.size))

    def sample_given_paths(self, fill: Callable[[int, int, Floats], None], paths: Paths, rng: Generator | None) -> Ints:
        """Draw each row's substate from p(s_1:T | z_1:T, y_1:T), given the states z in `paths`.

        With no generator, return the likeliest sequence of substates instead. The result has shape (T,).
        """
        first_segments = paths.edges.searchsorted(range(0, paths.edges[-1], CHUNK_ROWS))
        chunk_bounds = np.union1d(first_segments, len(paths.states))
        substates = []
        for first, last in pairwise(chunk_bounds):
            edges = paths.edges[first : last + 1]
            log_potentials = self._log_potentials(fill, int(edges[0]), int(edges[-1]))
            substates.append(self.kernel.substates(log_potentials, edges - edges[0], paths.states[first:last], rng))
        return np.concatenate(substates)

    def fill_log_predictive(self, fill: Callable[[int, int, Floats], None], out: Floats) -> None:
        """Write log p(y_t | y_1:t−1, z_1:t = k) to `out[t, k]`, as if one segment of state k ran through all rows."""
        self.kernel.predictions(self._log_potentials(fill, 0, len(out)), out)

    def _log_potentials(self, fill: Callable[[int, int, Floats], None], first: int, last: int) -> Floats:
        """Return these rows' log-potentials. A row of zeros follows them, as the kernels read a little past the end."""
        with_spare_row = aligned(last - first + 1, padded_width(self.initial.size), 0)
        log_potentials = with_spare_row[:-1]
        fill(first, last, log_potentials)
        return log_potentials
