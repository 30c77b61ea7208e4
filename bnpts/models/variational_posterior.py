"""What EM and mean field know of the parameters, with the E-step and the M-step that both are made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.random import Generator

from bnpts import messages, transitions
from bnpts._estimates import Estimate
from bnpts._parameters import put, take
from bnpts._types import Bools, Floats, Ints, Values
from bnpts.data import Paths
from bnpts.durations.protocols import HasExpectedStatistics
from bnpts.durations.segments import Segments
from bnpts.emissions.protocols import conjugacy, hidden_variables, nesting
from bnpts.messages import ExpectedCounts, Workspace
from bnpts.models.constraints import locating_dead_ends
from bnpts.models.model import Model, StatePriors
from bnpts.models.parameters import Parameters
from bnpts.models.problem import Problem
from bnpts.models.statistics import Statistics
from bnpts.transitions import TransitionParameters

LEAST_OCCUPANCY = 1e-10  # the expected rows below which an HDP model's state is dropped

Estimator: TypeAlias = Callable[[Any, Floats], Estimate]
"""The M-step of one family: it takes a prior and the statistics of that prior's states."""


@dataclass(frozen=True)
class _Summary:
    """What the E-step finds of some rows, among the active states."""

    statistics: Statistics
    log_normaliser: float

    def __add__(self, other: _Summary) -> _Summary:
        return _Summary(self.statistics + other.statistics, self.log_normaliser + other.log_normaliser)


@dataclass(frozen=True)
class VariationalPosterior:
    """The factor q(θ) of a variational posterior q(θ) q(z). For EM it is a point mass.

    The objective is the E-step's log normaliser less `kl_divergence`. For mean field that is the evidence lower bound
    (ELBO). For EM the divergence is −log p(θ), weighted and up to a constant, so the objective is the log posterior
    or the log-likelihood.

    A family's `Factor` stands in the place of its parameters, so the same densities and kernels serve both. Only the
    `active` states have any, and paths keep to those, which is the direct truncation of thesis 5.4.
    """

    parameters: Parameters
    active: Ints
    kl_divergence: float = 0.0
    statistics: Statistics | None = None  # those that it was estimated from

    # The M-step. `inference/support.py` has made sure that every part has the one that is asked of it.

    @classmethod
    def mode(cls, model: Model, statistics: Statistics, prior_weight: float) -> VariationalPosterior:
        """Make EM's M-step: maximise the expected log-likelihood plus `prior_weight` times the log prior."""
        return cls._from_parts(
            model,
            statistics,
            np.arange(model.size),
            cast(transitions.HasMode, model.transitions).mode(statistics.transition, prior_weight),
            lambda prior, of_states: conjugacy.mode(prior, of_states, prior_weight),
            lambda prior, of_states: prior.mode(of_states, prior_weight),
        )

    @classmethod
    def mean_field(
        cls, problem: Problem, statistics: Statistics, previous: VariationalPosterior | None, refit: bool
    ) -> VariationalPosterior:
        """Make mean field's M-step. Hyperparameters, such as β, stay those of `previous` unless `refit`."""
        model = problem.model
        is_active = (statistics.occupancy > LEAST_OCCUPANCY) | (not model.learns_states)
        last_pinned = np.flatnonzero(problem.symmetry.pinned).max(initial=-1)
        is_active[: last_pinned + 1] = True  # so that the pinned states keep their numbers
        previous_transition = previous.parameters.transition if previous else None
        previous_emission = None
        if previous and nesting.has_substates(model.emission):
            previous_emission = take(previous.padded(model.size).emission, is_active)
        return cls._from_parts(
            model,
            statistics,
            np.flatnonzero(is_active),
            cast(transitions.HasMeanField, model.transitions).mean_field(
                statistics.transition, previous_transition, refit
            ),
            lambda prior, of_states: nesting.mean_field_after(prior, of_states, previous_emission, refit),
            lambda prior, of_states: prior.mean_field(of_states),
        )

    @classmethod
    def _from_parts(
        cls,
        model: Model,
        statistics: Statistics,
        active: Ints,
        transition_estimate: tuple[TransitionParameters, float],
        estimate_emission: Estimator,
        estimate_duration: Estimator,
    ) -> VariationalPosterior:
        transition, divergence = transition_estimate
        emission, divergences = _estimate_states(
            estimate_emission, model.emission, model.state_emissions, statistics.emission, active
        )
        divergence += divergences.sum()
        duration: Values = {}
        if model.duration:
            duration, divergences = _estimate_states(
                estimate_duration, model.duration, model.state_durations, statistics.duration, active
            )
            divergence += divergences.sum()
        return cls(Parameters(transition.restricted_to(active), emission, duration), active, divergence, statistics)

    # The E-step.

    def e_step(self, problem: Problem, workspace: Workspace, counted: Bools | None = None) -> tuple[Statistics, float]:
        """Run forward-backward, and return the expected statistics and the log normaliser, summed over the ranks.

        For EM the log normaliser is the log-likelihood. Only the `counted` rows enter the statistics, but all rows
        enter the log normaliser.
        """
        chain = self.parameters.chain(problem.model.duration)
        log_potentials = problem.log_potentials(self.parameters)

        def on_this_rank() -> tuple[Statistics, float]:
            with locating_dead_ends(problem.data):
                summarise = partial(self._summary_of_stretch, problem)
                summary = messages.forward_backward(chain, log_potentials, workspace, summarise, counted)
            return self._among_all_states(problem, summary)

        return problem.reducer.allreduce_result(on_this_rank)

    def expected_statistics(self, problem: Problem, expected: ExpectedCounts) -> tuple[Statistics, float]:
        """Return the statistics and the log normaliser of some rows, given what is expected of their states."""
        return self._among_all_states(problem, self._summary_of_stretch(problem, expected))

    def _among_all_states(self, problem: Problem, summary: _Summary) -> tuple[Statistics, float]:
        return summary.statistics.padded_to(self.active, problem.model.size), summary.log_normaliser

    def _summary_of_stretch(self, problem: Problem, expected: ExpectedCounts) -> _Summary:
        model, parameters = problem.model, self.parameters
        rows = problem.rows[expected.rows]
        segments = Segments.from_table(expected.segments)
        emission = [
            hidden_variables.expected_statistics(prior, parameters.emission, rows, expected.responsibilities)
            for prior in model.emissions
        ]
        duration = [
            cast(HasExpectedStatistics, prior).expected_statistics(parameters.duration, segments)
            for prior in model.durations
        ]
        if model.duration:
            occupancy = np.ones(len(rows)) @ expected.responsibilities.values
        else:  # a Markov chain enters a state at every row
            occupancy = expected.transition_counts.sum(axis=0)
        transition = model.transitions.expected_statistics(expected)
        statistics = Statistics(transition, problem.weighted(emission), duration, occupancy)
        return _Summary(statistics, float(expected.log_likelihoods.sum()))

    # Using it.

    def marginals(self, problem: Problem, workspace: Workspace) -> tuple[Floats, Floats]:
        """Return q(z_t = k) as rows × active states, and each row's probability of a change of state."""
        with locating_dead_ends(problem.data):
            chain = self.parameters.chain(problem.model.duration)
            return messages.marginals(chain, problem.log_potentials(self.parameters), workspace)

    def sample_paths(self, problem: Problem, workspace: Workspace, rng: Generator) -> Paths:
        """Draw paths from q(z), numbered among all of the model's states."""
        chain = self.parameters.chain(problem.model.duration)
        paths, _ = messages.sample_paths(chain, problem.log_potentials(self.parameters), workspace, rng)
        return paths.renumbered(self.active, problem.model.size)

    def draw(self, model: Model, previous: Parameters, rng: Generator) -> Parameters:
        """Draw the active states' parameters from q(θ). A scalar with no conjugate prior steps from `previous`."""
        dirichlet_shapes = self.parameters.transition.shapes
        assert self.statistics and dirichlet_shapes is not None, "a point mass cannot be drawn from"
        emission_statistics = [of_prior[self.active] for of_prior in self.statistics.emission]
        duration_statistics = [of_prior[self.active] for of_prior in self.statistics.duration]
        return Parameters(
            TransitionParameters.from_shapes(dirichlet_shapes, rng),
            model.sample_emission(emission_statistics, previous.emission, rng),
            model.sample_duration(duration_statistics, previous.duration, rng),
        )

    def padded(self, n_states: int) -> Parameters:
        """Return parameters for all of the model's states, with a copy of an active one for each that is not."""
        stand_ins = self.active.searchsorted(np.arange(n_states)) % len(self.active)
        return self.parameters.inherited(stand_ins)

    def plain(self, model: Model, statistics: Statistics) -> Parameters:
        """Return the point estimates alone. A user's family may add entries to an estimate, which a draw shows up."""
        rng = np.random.default_rng(0)
        emission = model.sample_emission(statistics.emission, None, rng)
        duration = model.sample_duration(statistics.duration, None, rng)
        return self.parameters.with_entries_of(Parameters(self.parameters.transition, emission, duration))


def _estimate_states(
    estimate: Estimator,
    default_prior: Any,
    state_priors: StatePriors[Any],
    statistics: list[Floats],
    active: Ints,
) -> Estimate:
    """Estimate the active states under the default prior, and then again each state that has a prior to itself."""
    default_statistics, *state_statistics = statistics
    parameters, divergences = estimate(default_prior, default_statistics[active])
    for (state, prior), under_prior in zip(state_priors, state_statistics, strict=True):
        of_state, divergence = estimate(prior, under_prior[[state]])
        put(parameters, [state], of_state)
        divergences[state] = divergence[0]
    return parameters, divergences
