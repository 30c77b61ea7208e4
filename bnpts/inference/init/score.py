"""A rough estimate of the evidence for a draw's set of states, by which warm-up compares them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts._parameters import take
from bnpts._types import Floats, Values
from bnpts.data import Paths
from bnpts.emissions.protocols import adaptation, hidden_variables, likelihood
from bnpts.inference.mcmc.gibbs import Draw
from bnpts.models import Problem

STATE_COST = 4.0  # scores are noisy and many splits are tried, so a state must gain by more than chance
MOST_LEARNED = 10  # of a duration law's numbers; the prior, and not a table's size, limits what segments teach
PRIOR_DRAWS, PRIOR_ROWS = 64, 200


@dataclass(frozen=True)
class Score:
    """The log density, less what the parameters have cost to learn.

    That cost is exact for the transitions, and half a log count for each other number, as in BIC. Unlike the joint
    density of data and paths, this does not punish states for overlapping.
    """

    problem: Problem
    emission_size: float
    prior_draws: dict[int, Values]  # for each state that has a prior of its own

    @classmethod
    def of(cls, problem: Problem, draw: Draw, rng: Generator) -> "Score":
        row, paths = draw.rows[:1], Paths.single(np.array([PRIOR_DRAWS]), PRIOR_DRAWS + 1)  # all other states are empty
        draws = {
            state: take(
                prior.draw(
                    likelihood.statistics(prior, hidden_variables.sample_hidden(prior, None, row, paths, rng), paths),
                    None,
                    rng,
                ),
                slice(-1),
            )
            for state, prior in problem.model.state_emissions
        }
        return cls(problem, adaptation.n_free_parameters(problem.model.emission, draw.parameters.emission), draws)

    def __call__(self, draw: Draw) -> float:
        model, paths, moves = self.problem.model, draw.paths, draw.parameters.transition
        counts = paths.transition_counts(stays=not model.duration)
        costs = self.state_costs(paths.counts())
        fitted = counts[counts > 0] @ np.log(np.vstack([moves.matrix, moves.initial])[counts > 0])
        for state in self.prior_draws:
            costs[state] = costs[state] and self._misfit(draw, state)
        if model.duration:
            segments = np.bincount(paths.states, minlength=model.size)
            costs += (
                min(model.duration.n_free_parameters(draw.parameters.duration), MOST_LEARNED) * np.log1p(segments) / 2
            )
        return float(draw.log_density + model.transitions.log_evidence(counts, moves) - fitted - costs.sum())

    def state_costs(self, counts: Floats) -> Floats:
        """What the emissions of states with these numbers of rows cost."""
        return np.asarray(
            self.emission_size * np.log1p(self.problem.likelihood_weight * counts) / 2 + STATE_COST * (counts > 0)
        )

    def _misfit(self, draw: Draw, state: int) -> float:
        """How much worse a state's own prior predicts one of its rows than its parameters do."""
        members = np.flatnonzero(draw.paths.labels() == state)
        emission = self.problem.model.emission
        rows = draw.rows[members[:: len(members) // PRIOR_ROWS + 1]]
        predicted = np.logaddexp.reduce(likelihood.log_density_table(emission, self.prior_draws[state], rows), axis=1)
        fitted = likelihood.log_density_table(emission, take(draw.parameters.emission, [state]), rows)[:, 0]
        return float(np.mean(fitted - predicted) + np.log(PRIOR_DRAWS))
