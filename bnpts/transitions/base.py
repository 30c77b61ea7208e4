"""What a transition prior provides."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.random import Generator

from bnpts._types import Bools, Floats

# Drawn probabilities are raised to this, much as rounding would cut them off at 1e-308. It lets the scaled kernels
# vouch for their accuracy. It affects a path only where the data favours it by a factor of 1e60, and then the
# posterior is on that path anyway.
LOG_FLOOR = np.log(1e-60)


@dataclass(frozen=True)
class Moves:
    """The initial distribution and the transition matrix, with the hyperparameters that they were drawn under."""

    initial: Floats
    transitions: Floats
    shared_weights: Floats | None = None  # log β
    concentrations: dict[str, float] = field(default_factory=dict)  # those that are learned

    @classmethod
    def from_logs(cls, logs: Floats, shared_weights: Floats | None = None, **concentrations: float) -> Moves:
        """From (N + 1) × N log probabilities, with the initial distribution last. A zero stays a zero."""
        rows = np.exp(np.maximum(logs, LOG_FLOOR)) * (logs > -np.inf)
        return cls(rows[-1], rows[:-1], shared_weights, concentrations)


class Transitions(Protocol):
    """Counts are (N + 1) × N, with the first states in the last row."""

    @property
    def size(self) -> int: ...

    @property
    def allowed(self) -> Bools:
        """The moves that have any probability, in the shape of the counts."""

    def draw(self, counts: Floats, previous: Moves | None, rng: Generator) -> Moves:
        """A step that leaves the posterior invariant."""

    def log_evidence(self, counts: Floats, moves: Moves) -> float:
        """log p(counted moves), with the rows integrated out, under the hyperparameters in `moves`."""
