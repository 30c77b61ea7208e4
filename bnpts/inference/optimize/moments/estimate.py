"""Turns the probabilities that fit the windows into an estimate of the user's model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bnpts import messages
from bnpts.emissions import Categorical
from bnpts.emissions.protocols import adaptation, likelihood
from bnpts.emissions.quantised import Quantised
from bnpts.inference.optimize.moments.contraction import Factors
from bnpts.inference.optimize.moments.updates import structure_of
from bnpts.messages import Workspace
from bnpts.models import Model, Parameters, Problem, Statistics, VariationalPosterior
from bnpts.transitions import TransitionParameters


@dataclass(frozen=True)
class MomentEstimate:
    """An estimate, with the problem that it is of. That has the user's family where it can, and otherwise symbols."""

    problem: Problem
    posterior: VariationalPosterior
    statistics: Statistics  # expected, on a subsample, and scaled to all rows
    log_likelihood: float
    n_parameters: int
    n_observations: int

    @classmethod
    def of(cls, model: Model, of_symbols: Problem, factors: Factors, seed: int) -> MomentEstimate:
        """A family that is not one of symbols is estimated from a subsample, as the symbols' model labels it."""
        workspace, rng = Workspace(), np.random.default_rng(seed)
        first, transitions, emissions = factors
        initial = first * of_symbols.model.transitions.allowed[-1]
        parameters = Parameters(TransitionParameters(initial / initial.sum(), transitions), {"probs": emissions}, {})
        posterior = VariationalPosterior(parameters, np.arange(model.size))
        problem, subsample = of_symbols, of_symbols.subsample(rng)
        if _can_estimate_family(model, of_symbols):
            paths = posterior.sample_paths(subsample, workspace, rng)
            problem = Problem.from_data(model, of_symbols.data)
            problem = problem.with_model(problem.model.unrounded())
            subsample = problem.with_data(subsample.data)
            mode = VariationalPosterior.mode(problem.model, subsample.path_statistics(paths, None, rng), 1)
            posterior = replace(posterior, parameters=replace(parameters, emission=mode.parameters.emission))

        statistics, _ = posterior.e_step(subsample, workspace)
        statistics *= problem.n_rows / subsample.n_rows
        log_potentials = problem.log_potentials(posterior.parameters)
        log_likelihood = float(messages.log_likelihoods(parameters.chain(None), log_potentials, workspace).sum())
        family = problem.model.emission
        per_row = adaptation.n_free_parameters(family, posterior.plain(problem.model, statistics).emission)
        n_parameters = round(model.n_transition_parameters + structure_of(model).n_emission_rows * per_row)
        n_observations = likelihood.n_scored_rows(family, problem.data.select_named(problem.columns))
        return cls(problem, posterior, statistics, log_likelihood, n_parameters, n_observations)


def quantiser_settings(of_symbols: Problem) -> dict[str, Any]:
    """Describe how the rows were turned into symbols, if they were not symbols already, for a fit's settings."""
    family = of_symbols.model.emission
    if not isinstance(family, Quantised):
        return {}
    centres, scale = np.array(family.centres).tolist(), np.array(family.scale).tolist()
    return {"quantiser": {"method": "k-means", "columns": list(of_symbols.columns), "centres": centres, "scale": scale}}


def _can_estimate_family(model: Model, of_symbols: Problem) -> bool:
    """Tell whether the rows were quantised, and the user's family can model them as they were."""
    if not quantiser_settings(of_symbols):
        return False
    if not isinstance(model.emission, Categorical):
        return True
    has_fractions = (of_symbols.data.values % 1 > 0).any()
    return len(of_symbols.columns) > 1 and not structure_of(model).ties_emissions and not has_fractions
