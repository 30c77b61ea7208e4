"""Independent flat Dirichlet rows, for a known number of states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bnpts._kernels.dirichlet import draw_rows
from bnpts._types import Floats
from bnpts.transitions.base import Moves


@dataclass(frozen=True)
class Dirichlet:
    size: int
    hollow: bool  # no state follows itself

    @cached_property
    def _shapes(self) -> Floats:
        return 1 - self.hollow * np.eye(self.size + 1, self.size)

    def draw(self, counts: Floats, previous: Moves | None, rng: Generator) -> Moves:
        logs = np.log(self._shapes + counts, where=self._shapes > 0, out=np.full_like(counts, -np.inf))
        draw_rows(logs, rng)
        return Moves.from_logs(logs)

    def log_evidence(self, counts: Floats, moves: Moves) -> float:
        from scipy.special import gammaln

        options = self._shapes.sum(axis=1)
        return float(gammaln(1 + counts).sum() + (gammaln(options) - gammaln(options + counts.sum(axis=1))).sum())
