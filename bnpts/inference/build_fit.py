"""Turns what an algorithm ends with into a Fit, and warns of whatever is wrong with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from bnpts._checks import warn
from bnpts.data.source import Source
from bnpts.emissions.protocols import likelihood
from bnpts.inference.mcmc.align_chains import align_chains
from bnpts.inference.mcmc.factorial.posterior import FactorialRelabeller, joint_posterior, source_signals
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.inference.optimize.posterior import posterior_at_optimum
from bnpts.models import Model, Parameters, Problem, Statistics, VariationalPosterior
from bnpts.models.compositions.factorial_problem import FactorialProblem
from bnpts.results import Fit
from bnpts.results.diagnostics.convergence import judge_convergence, stopping_note
from bnpts.results.diagnostics.verdict import crowding
from bnpts.results.estimate import unwrapped
from bnpts.results.posterior import FactorialResult, Result, Setup, SourceResult, StreamedResult, Trace

# Mean field's intervals come from this many draws of its variational posterior. A large model gets fewer, so that its
# draws of emission parameters hold at most MAX_DRAWN_NUMBERS, but never fewer than MIN_DRAWS.
DRAWS = 200
MIN_DRAWS = 40
MAX_DRAWN_NUMBERS = 10**7

MAX_LOST_SHARE = 0.1  # of the rows; the user is warned if an optimiser must ignore more


def point_out_lost_rows(problem: Problem) -> None:
    """Warn if an optimiser must ignore many rows of an autoregression, since only the sampler can draw missing lags."""
    data = problem.data.select_named(problem.columns)
    is_missing = np.isnan(data.values)
    n_scored = likelihood.n_scored_rows(problem.model.emission, data)
    n_observed = np.count_nonzero(~is_missing.all(axis=1))
    n_scored, n_observed, n_missing_cells = problem.reducer.allreduce((n_scored, n_observed, is_missing.sum()))
    if n_missing_cells and n_scored < (1 - MAX_LOST_SHARE) * n_observed:
        lost_share = 1 - n_scored / n_observed
        warn(f"{lost_share:.0%} of rows lack one of their lags, and so do not count; sample uses them all")


def fit_from_estimate(
    model: Model,
    problem: Problem,
    settings: dict[str, Any],
    estimate: VariationalPosterior,
    statistics: Statistics,
    trace: Trace,
    repairs: list[tuple[int, str]],
    source: Source | None = None,
) -> Fit:
    """Make the fit of an optimiser, and warn of its repairs, of a shortage of states, and if it has not converged.

    Parameters
    ----------
    model, problem, settings
        The model as the user gave it, the problem that was solved, and the settings of the run.
    estimate
        The point estimate or the variational posterior at which the run ended.
    statistics
        The expected sufficient statistics of all of the data.
    trace
        How the run went.
    repairs
        For each repair that EM made, the state and what happened to it.
    source
        The data, if it is not in memory. `problem` then holds only a sample of it.
    """
    draws = _draws_for_intervals(problem.model, estimate, settings["seed"])
    posterior = posterior_at_optimum(
        problem, estimate, statistics, draws, trace, repairs, is_streamed=source is not None
    )
    posterior = unwrapped(posterior, problem.model.emission)
    if source is None:
        result = Result(model, problem.data, settings, Setup.of(problem), posterior)
    else:
        result = StreamedResult(model, problem.data, settings, Setup.of(problem), posterior, source)

    fit = Fit(result)
    for repair in fit.repairs:
        warn(repair)
    if warning := crowding(result):
        warn(warning)
    if not trace.converged:
        warn(judge_convergence(result).verdict)
    return fit


def _draws_for_intervals(model: Model, posterior: VariationalPosterior, seed: int) -> list[Parameters]:
    """Draw from a variational posterior. A point estimate is its own only draw."""
    is_point_estimate = posterior.parameters.transition.shapes is None
    if is_point_estimate:
        return [posterior.parameters]
    numbers_per_draw = sum(values.size for values in posterior.parameters.emission.values())
    n_draws = min(DRAWS, max(MAX_DRAWN_NUMBERS // numbers_per_draw, MIN_DRAWS))
    rng = np.random.default_rng(seed)
    draws = []
    draw = posterior.parameters
    for _ in range(n_draws):
        draw = posterior.draw(model, draw, rng)  # a scalar with no conjugate prior steps from its previous value
        draws.append(draw)
    return draws


def fit_from_chains(
    model: Model,
    problem: Problem,
    settings: dict[str, Any],
    relabellers: list[Relabeller],
    move_counts: dict[str, int],
    drift: float | None = None,
) -> Fit:
    """Pool the chains' draws. `move_counts` says how the split-merge moves fared, and `drift` is Hogwild's."""
    posterior = unwrapped(align_chains(relabellers), problem.model.emission)
    posterior = replace(posterior, moves=move_counts, drift=drift)
    return Fit(Result(model, problem.data, settings, Setup.of(problem), posterior))


def fit_from_factorial_chains(
    model: Any,
    problem: FactorialProblem,
    settings: dict[str, Any],
    chains: list[FactorialRelabeller],
    move_counts: dict[str, int],
) -> Fit:
    """Pool the chains of a factorial model, for each source and for all of them together."""
    signals = source_signals(chains, problem.data, np.random.default_rng(settings["seed"]))
    setups = [replace(Setup.of(source), likelihood_weight=problem.likelihood_weight) for source in problem.sources]
    sources = {}
    for number, (name, source_model) in enumerate(model.sources):
        sources[name] = SourceResult(
            model=source_model,
            data=replace(problem.data, values=signals.mean[number]),
            settings=settings,
            setup=setups[number],
            posterior=align_chains([chain.relabellers[number] for chain in chains]),
            low=signals.low[number],
            high=signals.high[number],
        )

    posterior, combinations = joint_posterior(chains, [source.posterior for source in sources.values()])
    posterior = replace(posterior, moves=move_counts)
    # The sources share their columns and their candidate change points, but known labels are a source's own.
    adapted_model: Any = problem.model
    setup = replace(setups[-1], model=adapted_model, constraints=replace(setups[-1].constraints, labels=None))
    return Fit(FactorialResult(model, problem.data, settings, setup, posterior, combinations, sources=sources))


def has_converged(fit: Fit) -> bool:
    """Tell whether a sampled fit passes the convergence diagnostics, without running its predictive checks."""
    return judge_convergence(fit.result).converged


def point_out_trouble(fit: Fit) -> None:
    """Warn if a sampled fit was interrupted, reached a limit before it converged, or is short of states."""
    result = fit.result
    if "interrupted" in result.settings:
        n_draws = result.posterior.n_draws if result.settings["interrupted"] == "sampling" else 0
        warn(f"interrupted after {n_draws:,} draws; returning what there is")
    elif result.settings.get("ended_by", "convergence") != "convergence":
        warn(f"{judge_convergence(result).verdict} {stopping_note(result)}")
    if warning := crowding(result):
        warn(warning)
