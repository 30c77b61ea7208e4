"""Independent flat Dirichlet rows, for a known number of states."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts._kernels.dirichlet import draw_rows
from bnpts._types import Bools, Floats
from bnpts.transitions.base import Moves


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """Each row is uniform over its allowed entries. Counts of other moves, from warm-up's guesses, are ignored."""

    allowed: Bools  # (N + 1) × N, with the first states last

    @property
    def size(self) -> int:
        return int(self.allowed.shape[1])

    def draw(self, counts: Floats, previous: Moves | None, rng: Generator) -> Moves:
        logs = np.where(self.allowed, np.log1p(counts), -np.inf)
        draw_rows(logs, rng)
        return Moves.from_logs(logs)

    def log_evidence(self, counts: Floats, moves: Moves) -> float:
        from scipy.special import gammaln

        options, counts = self.allowed.sum(axis=1), counts * self.allowed
        return float(gammaln(1 + counts).sum() + (gammaln(options) - gammaln(options + counts.sum(axis=1))).sum())
