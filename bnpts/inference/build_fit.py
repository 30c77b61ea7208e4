"""Turns what an algorithm ends with into a Fit, and warns of whatever is wrong with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from bnpts._checks import warn
from bnpts.data.source import Source
from bnpts.emissions.protocols import likelihood
from bnpts.inference.mcmc.align_chains import align_chains
from bnpts.inference.mcmc.factorial import posterior as sources
from bnpts.inference.mcmc.factorial.posterior import FactorialRelabeller
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.inference.optimize.posterior import posterior_at
from bnpts.messages import Workspace
from bnpts.models import Model, Problem, Statistics, VariationalPosterior
from bnpts.models.factorial_problem import FactorialProblem
from bnpts.results import Fit, Setup, Trace
from bnpts.results.diagnostics import ending
from bnpts.results.estimate import unwrapped
from bnpts.results.factorial import Component, FactorialFit
from bnpts.results.streamed import StreamedFit

DRAWS = 200  # from the mean field factors, for the intervals
LEAST_DRAWS, MOST_NUMBERS = 40, 10**7  # large models get fewer
LOST_SHARE = 0.1


def point_out_lost_rows(problem: Problem) -> None:
    """Only the sampler can draw a missing lag."""
    data = problem.data.named(problem.columns)
    scored = likelihood.n_scored_rows(problem.model.emission, data)
    possible = np.count_nonzero(~np.isnan(data.values).all(axis=1))
    scored, possible, gaps = problem.reducer.allreduce((scored, possible, np.isnan(data.values).sum()))
    if scored < (1 - LOST_SHARE) * possible and gaps:
        warn(f"{1 - scored / possible:.0%} of rows lack one of their lags, and so do not count; sample uses them all")


def fit_from_estimate(
    model: Model,
    problem: Problem,
    settings: dict[str, Any],
    belief: VariationalPosterior,
    statistics: Statistics,
    trace: Trace,
    repairs: list[tuple[int, str]],
    source: Source | None = None,
) -> Fit:
    """`statistics` are those of all of the data. Each repair is a state, and what happened to it."""
    rng, draws = np.random.default_rng(settings["seed"]), [belief.parameters]
    if belief.parameters.transition.shapes is not None:
        numbers = sum(value.size for value in belief.parameters.emission.values())
        for _ in range(min(DRAWS, max(MOST_NUMBERS // numbers, LEAST_DRAWS))):
            draws.append(belief.draw(problem.model, draws[-1], rng))
        del draws[0]
    marginals = belief.marginals(problem, Workspace())
    posterior = posterior_at(problem, belief, statistics, draws, marginals, trace, repairs, source is not None)
    parts = model, problem.data, settings, Setup.of(problem), unwrapped(posterior, problem.model.emission)
    fit = StreamedFit(*parts, source) if source else Fit(*parts)
    for note in (*fit.repairs, fit._crowding, None if trace.converged else fit._convergence.verdict):
        if note:
            warn(note)
    return fit


def fit_from_chains(
    model: Model,
    problem: Problem,
    settings: dict[str, Any],
    relabellers: list[Relabeller],
    move_counts: dict[str, int],
    drift: float | None = None,
) -> Fit:
    """Pool the chains' draws. `move_counts` says how the split-merge moves fared, and `drift` is Hogwild's."""
    posterior = replace(unwrapped(align_chains(relabellers), problem.model.emission), moves=move_counts, drift=drift)
    return Fit(model, problem.data, settings, Setup.of(problem), posterior)


def fit_from_factorial_chains(
    model: Any,
    problem: FactorialProblem,
    settings: dict[str, Any],
    chains: list[FactorialRelabeller],
    move_counts: dict[str, int],
) -> Fit:
    """Pool the chains of a factorial model, for each source and for all of them together."""
    wholes, parts = [whole for chain in chains for whole in chain.joint_draws], {}
    signals = sources.signals(wholes, problem.data, np.random.default_rng(settings["seed"]))
    for k, ((name, source_model), source) in enumerate(zip(model.sources, problem.sources, strict=True)):
        data = replace(problem.data, values=signals[0, k])
        setup = replace(Setup.of(source), likelihood_weight=problem.likelihood_weight)
        posterior = align_chains([chain.relabellers[k] for chain in chains])
        parts[name] = Component(source_model, data, settings, setup, posterior, signals[1:, k])
    joint, combinations = sources.joint_posterior(chains, [part.result.posterior for part in parts.values()])
    adapted: Any = problem.model
    whole = replace(setup, model=adapted, constraints=replace(setup.constraints, labels=None))
    return FactorialFit(model, problem.data, settings, whole, replace(joint, moves=move_counts), parts, combinations)


def has_converged(fit: Fit) -> bool:
    """Tell whether a sampled fit passes the convergence diagnostics, without running its predictive checks."""
    return fit._convergence.converged


def point_out_trouble(fit: Fit) -> None:
    """Warn if a sampled fit was interrupted, reached a limit before it converged, or is short of states."""
    if "interrupted" in fit.settings:
        made = fit.result.posterior.occupancy.shape[1] * (fit.settings["interrupted"] == "sampling")
        warn(f"interrupted after {made:,} draws; returning what there is")
    elif fit.settings.get("ended_by", "convergence") != "convergence":
        warn(" ".join([fit._convergence.verdict, *ending(fit)]))
    if fit._crowding:
        warn(fit._crowding)
