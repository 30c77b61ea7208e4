"""What EM and mean field share: an E-step and an M-step in turn. They differ in the M-step alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from bnpts.data import Paths
from bnpts.messages import Workspace
from bnpts.models import Parameters, Problem, Statistics, VariationalPosterior

# Maximum likelihood is the mode under the prior to this power. Only a state with no rows feels it.
NO_PRIOR = 1e-20
EMPTY_ROWS = 0.1  # the expected rows below which a state counts as empty


@dataclass(frozen=True)
class Iterate:
    """A posterior over the parameters, with the result of its E-step."""

    posterior: VariationalPosterior
    statistics: Statistics  # expected
    log_normaliser: float

    @property
    def objective(self) -> float:
        """The ELBO of mean field; or for EM, the log-likelihood plus the weighted log prior."""
        return float(self.log_normaliser - self.posterior.kl_divergence)


@dataclass(frozen=True)
class CoordinateAscent(ABC):
    """The two steps for one problem. Neither can lower the objective."""

    problem: Problem

    @abstractmethod
    def m_step(
        self, statistics: Statistics, previous: VariationalPosterior | None, refit: bool = True
    ) -> VariationalPosterior:
        """Return the best posterior for these statistics. Hyperparameters stay those of `previous`, unless `refit`."""

    def first_m_step(self, statistics: Statistics, previous: VariationalPosterior | None) -> VariationalPosterior:
        """Make the M-step that turns guessed paths into a start."""
        return self.m_step(statistics, previous)

    def e_step(self, posterior: VariationalPosterior, workspace: Workspace) -> Iterate:
        """Pass over the data by forward-backward."""
        statistics, log_normaliser = posterior.e_step(self.problem, workspace)
        return Iterate(posterior, statistics, log_normaliser)

    def next_iterate(self, iterate: Iterate, workspace: Workspace, refit: bool = True) -> Iterate:
        """Make an M-step, and the E-step that follows it."""
        return self.e_step(self.m_step(iterate.statistics, iterate.posterior, refit), workspace)

    def from_paths(
        self,
        paths: Paths,
        nearby: Parameters | None,
        rng: Generator,
        previous: VariationalPosterior | None = None,
        subsample: Problem | None = None,
    ) -> VariationalPosterior:
        """Start from guessed paths, which may be of a subsample. What they leave unobserved is drawn under `nearby`."""
        subsample = subsample or self.problem
        statistics = subsample.path_statistics(paths, nearby, rng) * (self.problem.n_rows / subsample.n_rows)
        return self.first_m_step(statistics, previous)


@dataclass(frozen=True)
class ExpectationMaximisation(CoordinateAscent):
    """EM, which for a hidden Markov model is the Baum-Welch algorithm."""

    prior_weight: float = 1.0

    def m_step(
        self, statistics: Statistics, previous: VariationalPosterior | None, refit: bool = True
    ) -> VariationalPosterior:
        return VariationalPosterior.mode(self.problem.model, statistics, self.prior_weight)

    def first_m_step(self, statistics: Statistics, previous: VariationalPosterior | None) -> VariationalPosterior:
        """The prior counts in full here, since EM could never undo a probability of zero."""
        return VariationalPosterior.mode(self.problem.model, statistics, 1)


@dataclass(frozen=True)
class MeanField(CoordinateAscent):
    """Coordinate ascent variational inference (CAVI) on the ELBO."""

    def m_step(
        self, statistics: Statistics, previous: VariationalPosterior | None, refit: bool = True
    ) -> VariationalPosterior:
        return VariationalPosterior.mean_field(self.problem, statistics, previous, refit)


@dataclass(frozen=True)
class AscentState:
    """What batch EM and batch mean field both keep."""

    iterate: Iterate
    steps: int = 0  # passes over the data, with those of trials
    previous_objective: float = -np.inf  # of the last ordinary pass, unless a trial has been accepted since
    converged: bool = False


Ascent = TypeVar("Ascent", bound=AscentState)


def ascent_pass(
    ascent: CoordinateAscent, state: Ascent, tolerance: float, workspace: Workspace
) -> tuple[Ascent, float]:
    """Make one ordinary pass, and return the new state with its gain in nats a row."""
    iterate = ascent.next_iterate(state.iterate, workspace)
    gain = (iterate.objective - state.previous_objective) / ascent.problem.n_rows
    converged = bool(abs(gain) < tolerance)
    state = replace(
        state, iterate=iterate, steps=state.steps + 1, previous_objective=iterate.objective, converged=converged
    )
    return state, gain


def record_objective(objective: list[float] | None, states: Sequence[AscentState]) -> list[float]:
    """Note the objective after each pass. Until its last pass, a trial has that of the iterate that it may replace."""
    objective = objective or []
    for state in states:
        n_passes = state.steps - len(objective)
        if n_passes > 0:
            objective += objective[-1:] * (n_passes - 1) + [state.iterate.objective]
    return objective
