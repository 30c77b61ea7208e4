"""What a transition prior provides."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.random import Generator

from bnpts._estimates import dirichlet_factor
from bnpts._kernels.dirichlet import draw_rows
from bnpts._types import Bools, Floats, Ints

# Drawn probabilities are raised to this, much as rounding would cut them off at 1e-308. It lets the scaled kernels
# vouch for their accuracy. It affects a path only where the data favours it by a factor of 1e60, and then the
# posterior is on that path anyway.
LOG_FLOOR = np.log(1e-60)


@dataclass(frozen=True)
class TransitionParameters:
    """The initial distribution and the transition matrix, with the hyperparameters that they were drawn under."""

    initial: Floats
    matrix: Floats
    shared_weights: Floats | None = None  # log β, or the log of a reversible chain's stationary distribution
    concentrations: dict[str, float] = field(default_factory=dict)  # those that are learned
    shapes: Floats | None = None  # of a mean field factor's Dirichlet rows; its weights are their geometric means

    @classmethod
    def from_logs(
        cls, logs: Floats, shared_weights: Floats | None = None, **concentrations: float
    ) -> TransitionParameters:
        """From (N + 1) × N log probabilities, with the initial distribution last. A zero stays a zero."""
        rows = np.exp(np.maximum(logs, LOG_FLOOR)) * (logs > -np.inf)
        return cls(rows[-1], rows[:-1], shared_weights, concentrations)

    @classmethod
    def from_shapes(cls, shapes: Floats, rng: Generator) -> TransitionParameters:
        """A draw of Dirichlet rows."""
        with np.errstate(divide="ignore"):
            logs = np.ascontiguousarray(np.log(shapes))
        stuck = ~shapes.any(axis=1, keepdims=True)  # the only state of a semi-Markov chain
        draw_rows(logs := np.where(stuck, 0.0, logs), rng)
        return cls.from_logs(np.where(stuck, -np.inf, logs))

    @classmethod
    def factor(cls, counts: Floats, prior: Floats) -> tuple[TransitionParameters, float]:
        """Dirichlet rows' mean field factor, and its divergence. The prior may have a last column for other states."""
        size = counts.shape[1]
        _, logs, divergences = dirichlet_factor(np.pad(counts, ((0, 0), (0, prior.shape[1] - size))), prior)
        shapes = (prior[:, :size] + counts) * (prior[:, :size] > 0)
        return replace(cls.from_logs(logs[:, :size]), shapes=shapes), float(divergences.sum())

    def among(self, states: Ints) -> TransitionParameters:
        """Those between these states, not renormalised."""
        shapes = None if self.shapes is None else self.shapes[np.ix_(np.append(states, -1), states)]
        transitions = self.matrix[np.ix_(states, states)]
        return replace(self, initial=self.initial[states], matrix=transitions, shapes=shapes)


class Transitions(Protocol):
    """Counts are (N + 1) × N, with the first states in the last row."""

    @property
    def size(self) -> int: ...

    @property
    def allowed(self) -> Bools:
        """The moves that have any probability, in the shape of the counts."""

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        """A step that leaves the posterior invariant."""

    def log_evidence(self, counts: Floats, moves: TransitionParameters) -> float:
        """log p(counted moves), with the rows integrated out, under the hyperparameters in `moves`."""

    def mode(self, counts: Floats, weight: float) -> tuple[TransitionParameters, float]:
        """Under the prior to the power `weight`; and −weight · log prior, up to a constant."""

    def mean_field(
        self, counts: Floats, previous: TransitionParameters | None, refit: bool
    ) -> tuple[TransitionParameters, float]:
        """A factor whose bound is no lower than that of `previous`; and what it takes from the bound.

        Any hyperparameters of `previous` are held, unless `refit`.
        """


def among_reported(weights: Floats) -> Floats:
    """Probabilities among the reported states. A row that leads only elsewhere spreads over the other states."""
    size = weights.shape[-1]
    others = 1 - np.eye(size) if weights.ndim == 3 and size > 1 else np.ones(size)
    weights = np.where(weights.any(axis=-1, keepdims=True), weights, others)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
