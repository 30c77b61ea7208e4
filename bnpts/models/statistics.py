"""The sufficient statistics of a model, which are all that an update of its parameters needs of the data."""

from __future__ import annotations

from dataclasses import dataclass
from operator import add

import numpy as np

from bnpts._types import Floats, Ints


@dataclass(frozen=True)
class Statistics:
    """The sufficient statistics of a drawn path, or their expectations. Those of two sets of sequences add.

    `emission` and `duration` each have an entry for the default prior, and then one for each state that has a prior
    of its own. Every entry is stacked over all N states.
    """

    transition: Floats  # (N + 1) × N counts, with those of the initial states in the last row
    emission: list[Floats]
    duration: list[Floats]  # empty in a Markov model
    occupancy: Floats  # the number of rows in each state

    def __add__(self, addend: Statistics) -> Statistics:
        return Statistics(
            self.transition + addend.transition,
            list(map(add, self.emission, addend.emission)),
            list(map(add, self.duration, addend.duration)),
            self.occupancy + addend.occupancy,
        )

    def __mul__(self, factor: float) -> Statistics:
        return Statistics(
            self.transition * factor,
            [statistics * factor for statistics in self.emission],
            [statistics * factor for statistics in self.duration],
            self.occupancy * factor,
        )

    def padded_to(self, states: Ints, size: int) -> Statistics:
        """Place these statistics at the given `states` of a model with `size` states, whose others have no data."""
        if len(states) == size:
            return self

        def padded(statistics: Floats) -> Floats:
            # The zeros are made by indexing and scaling, which also works on a Product's Bundle of arrays.
            of_all_states = statistics[np.zeros(size, dtype=int)] * 0
            of_all_states[states] = statistics
            return of_all_states

        transition_counts = np.zeros((size + 1, size))
        states_and_initial_row = np.append(states, size)
        transition_counts[np.ix_(states_and_initial_row, states)] = self.transition
        return Statistics(
            transition_counts,
            [padded(statistics) for statistics in self.emission],
            [padded(statistics) for statistics in self.duration],
            padded(self.occupancy),
        )
