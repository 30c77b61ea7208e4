"""What the global step needs of the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bnpts._types import Floats, Ints


@dataclass(frozen=True)
class Statistics:
    """Those of two sets of sequences add.

    A part's entry holds the statistics for its default prior, and then for each state that has its own.
    """

    moves: Floats
    emission: list[Floats]
    duration: list[Floats]
    rows: Floats  # in each state

    def __add__(self, other: Statistics) -> Statistics:
        emission = [a + b for a, b in zip(self.emission, other.emission, strict=True)]
        duration = [a + b for a, b in zip(self.duration, other.duration, strict=True)]
        return Statistics(self.moves + other.moves, emission, duration, self.rows + other.rows)

    def __mul__(self, factor: float) -> Statistics:
        emission: list[Floats] = [own * factor for own in self.emission]
        return Statistics(self.moves * factor, emission, [own * factor for own in self.duration], self.rows * factor)

    def among(self, states: Ints, size: int) -> Statistics:
        """As those of these states, among `size` of which the others are empty."""
        if len(states) == size:
            return self

        def widened(own: Floats) -> Floats:
            wide = own[np.zeros(size, dtype=int)] * 0
            wide[states] = own
            return wide

        moves = np.zeros((size + 1, size))
        moves[np.ix_(np.append(states, size), states)] = self.moves
        return Statistics(moves, [*map(widened, self.emission)], [*map(widened, self.duration)], widened(self.rows))
