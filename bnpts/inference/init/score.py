"""A rough estimate of the log marginal likelihood of a draw's set of states, by which warm-up compares such sets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts._parameters import take
from bnpts._types import Floats, Values
from bnpts.data import Paths
from bnpts.emissions.base import Emission
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import adaptation, hidden_variables, likelihood
from bnpts.inference.mcmc.draws import Draw
from bnpts.inference.tuning import MOST_LEARNED, PRIOR_DRAWS, PRIOR_ROWS, STATE_COST
from bnpts.models import Problem


@dataclass(frozen=True)
class Score:
    """The log density of the data, less what the parameters have cost to learn.

    That cost is exact for the transitions, and half a log count for each other number, as in BIC. Unlike the joint
    density of data and paths, this does not punish states for overlapping.
    """

    emission_size: float  # how many numbers one state's emission learns
    prior_draws: dict[int, Values]  # for each state that has a prior to itself

    @classmethod
    def of(cls, problem: Problem, draw: Draw, rng: Generator) -> Score:
        """Prepare the score of a problem, given any draw of it."""
        prior_draws = {state: _sample_prior(prior, draw.rows, rng) for state, prior in problem.model.state_emissions}
        return cls(adaptation.n_free_parameters(problem.model.emission, draw.parameters.emission), prior_draws)

    def __call__(self, problem: Problem, draw: Draw) -> float:
        model, paths, transition = problem.model, draw.paths, draw.parameters.transition
        costs = self.state_costs(problem, paths.counts())
        for state in self.prior_draws:
            if costs[state]:
                costs[state] = self._prior_misfit(model.emission, draw, state)
        if model.duration:
            n_segments = np.bincount(paths.states, minlength=model.size)
            n_learned = min(model.duration.n_free_parameters(draw.parameters.duration), MOST_LEARNED)
            costs += n_learned * np.log1p(n_segments) / 2

        # The transitions' likelihood under the drawn matrix gives way to their marginal likelihood.
        counts = model.transition_statistics(paths)
        probabilities, is_made = np.concatenate([transition.matrix, transition.initial[None]]), counts > 0
        drawn_likelihood = counts[is_made] @ np.log(probabilities[is_made])
        marginal_likelihood = model.transitions.log_evidence(counts, transition)
        return float(draw.log_density + marginal_likelihood - drawn_likelihood - costs.sum())

    def state_costs(self, problem: Problem, occupancy: Floats) -> Floats:
        """Return what the emissions of states with these numbers of rows cost, in nats."""
        learning = self.emission_size * np.log1p(problem.likelihood_weight * occupancy) / 2
        return np.asarray(learning + STATE_COST * (occupancy > 0))

    def _prior_misfit(self, family: Emission, draw: Draw, state: int) -> float:
        """Return how much worse a state's special prior predicts one of its rows than its parameters do."""
        members = np.flatnonzero(draw.paths.labels() == state)
        rows = draw.rows[members[:: len(members) // PRIOR_ROWS + 1]]
        under_prior = np.logaddexp.reduce(likelihood.log_density_table(family, self.prior_draws[state], rows), axis=1)
        under_parameters = likelihood.log_density_table(family, take(draw.parameters.emission, [state]), rows)[:, 0]
        return float(np.mean(under_parameters - under_prior) + np.log(PRIOR_DRAWS))


def _sample_prior(prior: Emission, rows: Rows, rng: Generator) -> Values:
    """Draw from a prior, as the posterior of empty states. One more state takes a row, to give statistics a shape."""
    paths = Paths.single(np.array([PRIOR_DRAWS]), PRIOR_DRAWS + 1)
    augmented = hidden_variables.sample_hidden(prior, None, rows[:1], paths, rng)
    parameters = prior.draw(likelihood.statistics(prior, augmented, paths), None, rng)
    return take(parameters, slice(PRIOR_DRAWS))
