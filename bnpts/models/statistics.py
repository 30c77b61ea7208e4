"""What the global step needs of the data."""

from __future__ import annotations

from dataclasses import dataclass
from operator import add

import numpy as np

from bnpts._types import Floats, Ints


@dataclass(frozen=True)
class Statistics:
    """Those of two sets of sequences add.

    A part's entry holds the statistics for its default prior, and then for each state that has its own.
    """

    transition: Floats
    emission: list[Floats]
    duration: list[Floats]
    occupancy: Floats  # in each state

    def __add__(self, other: Statistics) -> Statistics:
        emission = [*map(add, self.emission, other.emission)]
        duration = [*map(add, self.duration, other.duration)]
        return Statistics(self.transition + other.transition, emission, duration, self.occupancy + other.occupancy)

    def __mul__(self, factor: float) -> Statistics:
        def scaled(own: Floats) -> Floats:
            return own * factor

        parts = [*map(scaled, self.emission)], [*map(scaled, self.duration)]
        return Statistics(scaled(self.transition), *parts, scaled(self.occupancy))

    def among(self, states: Ints, size: int) -> Statistics:
        """As those of these states, among `size` of which the others are empty."""
        if len(states) == size:
            return self

        def widened(own: Floats) -> Floats:
            wide = own[np.zeros(size, dtype=int)] * 0
            wide[states] = own
            return wide

        moves = np.zeros((size + 1, size))
        moves[np.ix_(np.append(states, size), states)] = self.transition
        return Statistics(
            moves, [*map(widened, self.emission)], [*map(widened, self.duration)], widened(self.occupancy)
        )
