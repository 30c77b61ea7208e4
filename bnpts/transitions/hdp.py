"""The weak-limit hierarchical Dirichlet process: plain, sticky, or without self-transitions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bnpts._kernels.dirichlet import Hierarchy, draw_rows
from bnpts._types import Bools, Floats
from bnpts.transitions import sticks
from bnpts.transitions.base import TransitionParameters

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
    truncated: bool = True  # if not, β ~ GEM(γ), and the unused states stand for all that were never seen

    @cached_property
    def allowed(self) -> Bools:
        return ~(np.eye(self.size + 1, self.size, dtype=bool) & self.hollow)

    @cached_property
    def _priors(self) -> Floats:
        """The mean and the deviation of each log concentration; a fixed one has no deviation."""
        given = {name: getattr(self, name) for name in HYPERPRIORS}
        pairs = np.array([HYPERPRIORS[name] if value is None else (value, 0) for name, value in given.items()], float)
        with np.errstate(divide="ignore"):
            return np.column_stack([np.log(pairs[:, 0]), pairs[:, 1]])

    def draw(self, counts: Floats, previous: TransitionParameters | None, rng: Generator) -> TransitionParameters:
        log_beta, logs = self.hyperparameters(previous)
        rows = Hierarchy(counts, log_beta, logs, self._priors, self.hollow, self.truncated).update(rng)
        return TransitionParameters.from_logs(rows, log_beta, **self._learned(logs))

    def from_prior(self, rng: Generator) -> TransitionParameters:
        logs = self._priors[:, 0] + self._priors[:, 1] * rng.standard_normal(3)
        draw_rows(log_beta := np.full((1, self.size), logs[1] - np.log(self.size)), rng)
        hyper = TransitionParameters(np.empty(0), np.empty(0), log_beta[0], self._learned(logs))
        return self.draw(np.zeros((self.size + 1, self.size)), hyper, rng)

    def shapes(self, moves: TransitionParameters | None) -> Floats:
        log_beta, logs = self.hyperparameters(moves)
        return np.asarray(
            (np.exp(logs[0] + log_beta) + np.exp(logs[2]) * np.eye(self.size + 1, self.size)) * self.allowed
        )

    def mode(self, counts: Floats, weight: float) -> tuple[TransitionParameters, float]:
        raise NotImplementedError("a hierarchical Dirichlet process has no mode")

    def mean_field(
        self, counts: Floats, previous: TransitionParameters | None, refit: bool
    ) -> tuple[TransitionParameters, float]:
        """β, which has one more entry for all further states, and the concentrations are point estimates."""
        counts, (log_beta, logs) = counts * self.allowed, self.hyperparameters(previous)
        if refit or len(log_beta) == self.size:
            guess = np.append(np.minimum(counts, 1).sum(axis=0) + 1e-3 * 0.5 ** np.arange(self.size).clip(max=500), 1)
            starts = [np.log(guess), log_beta] if len(log_beta) > self.size else [np.log(guess)]
            log_beta, logs = sticks.improved(counts, self._priors, self.hollow, starts, logs)
        prior = np.exp(logs[0] + log_beta.clip(-200)) + np.diag(np.append(np.full(self.size, np.exp(logs[2])), 0))
        prior[:, :-1] *= self.allowed
        moves, divergence = TransitionParameters.factor(counts, prior)
        penalty = divergence - sticks.log_prior(sticks.point_at(log_beta, logs)[0], self._priors)[0]
        return replace(moves, shared_weights=log_beta, concentrations=self._learned(logs)), penalty

    def _learned(self, logs: Floats) -> dict[str, float]:
        values = zip(HYPERPRIORS, np.exp(logs).tolist(), strict=True)
        return {name: value for name, value in values if getattr(self, name) is None}

    def log_evidence(self, counts: Floats, moves: TransitionParameters) -> float:
        return Hierarchy(counts, *self.hyperparameters(moves), self._priors, self.hollow, self.truncated).log_evidence()

    def hyperparameters(self, moves: TransitionParameters | None) -> tuple[Floats, Floats]:
        """Fresh arrays of log β and of the log concentrations."""
        logs = self._priors[:, 0].copy()
        if moves is None or moves.shared_weights is None:
            return np.full(self.size, -np.log(self.size)), logs
        for i, name in enumerate(HYPERPRIORS):
            if name in moves.concentrations:
                logs[i] = np.log(moves.concentrations[name])
        return moves.shared_weights.copy(), logs
