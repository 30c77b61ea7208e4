"""The weak-limit hierarchical Dirichlet process: plain, sticky, or without self-transitions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bnpts._kernels.dirichlet import Hierarchy
from bnpts._types import Bools, Floats
from bnpts.transitions.base import Moves

# Log-normal hyperpriors: the median, and the standard deviation of the log.
HYPERPRIORS = {"alpha": (4.0, 1.5), "gamma": (1.5, 1.0), "kappa": (20.0, 2.0)}


@dataclass(frozen=True)
class HDP:
    """β ~ Dir(γ/L), initial ~ Dir(αβ), and row j ~ Dir(αβ + κδ_j). A concentration that is None is learned."""

    size: int
    hollow: bool  # no state follows itself: entry j is dropped from row j
    alpha: float | None
    gamma: float | None
    kappa: float | None

    @property
    def allowed(self) -> Bools:
        return ~(np.eye(self.size + 1, self.size, dtype=bool) & self.hollow)

    @cached_property
    def _priors(self) -> Floats:
        """The mean and the deviation of each log concentration; a fixed one has no deviation."""
        given = {name: getattr(self, name) for name in HYPERPRIORS}
        pairs = np.array([HYPERPRIORS[name] if value is None else (value, 0) for name, value in given.items()], float)
        with np.errstate(divide="ignore"):
            return np.column_stack([np.log(pairs[:, 0]), pairs[:, 1]])

    def draw(self, counts: Floats, previous: Moves | None, rng: Generator) -> Moves:
        log_beta, logs = self._hyperparameters(previous)
        rows = Hierarchy(counts, log_beta, logs, self._priors, self.hollow).update(rng)
        values = zip(HYPERPRIORS, np.exp(logs).tolist(), strict=True)
        return Moves.from_logs(rows, log_beta, **{name: x for name, x in values if getattr(self, name) is None})

    def log_evidence(self, counts: Floats, moves: Moves) -> float:
        return Hierarchy(counts, *self._hyperparameters(moves), self._priors, self.hollow).log_evidence()

    def _hyperparameters(self, moves: Moves | None) -> tuple[Floats, Floats]:
        """Fresh arrays of log β and of the log concentrations."""
        logs = self._priors[:, 0].copy()
        if moves is None or moves.shared_weights is None:
            return np.full(self.size, -np.log(self.size)), logs
        for i, name in enumerate(HYPERPRIORS):
            if name in moves.concentrations:
                logs[i] = np.log(moves.concentrations[name])
        return moves.shared_weights.copy(), logs
