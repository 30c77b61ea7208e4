"""Point estimates of the parameters, as Processes that can be applied to new data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce, singledispatch

import numpy as np

from bnpts import durations
from bnpts._checks import InputError
from bnpts._parameters import averaged, strip_prefix, take
from bnpts._types import Bools, Data, Ints, Values
from bnpts.durations.base import Duration
from bnpts.emissions import Gaussian
from bnpts.emissions.base import Emission
from bnpts.emissions.protocols import adaptation, reporting
from bnpts.models import Parameters, Process
from bnpts.models.catalogue import MOST_STATES
from bnpts.models.fixed_model import FixedModel
from bnpts.results.caching import once_per_result
from bnpts.results.posterior import MIN_AGREEMENT, FactorialResult, Posterior, Result
from bnpts.transitions import TransitionParameters
from bnpts.transitions.reversible import balanced_mean


@singledispatch
@once_per_result
def point_estimates(result: Result) -> list[Process]:
    """Return one estimate from all chains if they agree, and otherwise one from each chain.

    An average over chains that disagree would describe none of their answers. The estimate of the chain with the
    highest mean log density then comes first.
    """
    model = result.setup.model
    posterior = result.posterior
    emission = adaptation.unrounded(model.emission)
    if posterior.optimum:
        estimates = [Parameters.from_named(posterior.optimum.estimate)]
    else:
        best_first = np.argsort(-posterior.scalars["log_density"].mean(axis=1))
        chain_groups = [best_first] if posterior.agreement >= MIN_AGREEMENT else list(best_first[:, None])
        estimates = [_estimate_from_chains(result, emission, chains) for chains in chain_groups]
    return [Process(FixedModel(emission, model.duration, parameters, result.encoder)) for parameters in estimates]


def _estimate_from_chains(result: Result, emission: Emission, chains: Ints) -> Parameters:
    """Estimate each state's parameters from those draws of these chains that have the state."""
    model = result.setup.model
    draws = _chains_end_to_end(take(result.posterior.parameters, chains))
    is_present = result.posterior.is_present[chains].reshape(-1, result.n_states)
    is_present |= ~is_present.any(axis=0)  # a state that no draw has is estimated from the states that stand in for it

    if model.reversible:
        matrix = balanced_mean(draws["transitions"])
    else:
        matrix = _state_by_state(averaged, {"transitions": draws["transitions"]}, is_present)["transitions"]
    initial = result.posterior.parameters["initial"][chains].mean(axis=(0, 1))
    estimate_emission = partial(reporting.point_estimate, emission)
    estimate_duration = model.duration.point_estimate if model.duration else averaged
    return Parameters(
        TransitionParameters(initial, matrix),
        _state_by_state(estimate_emission, strip_prefix(draws, "emission_"), is_present),
        _state_by_state(estimate_duration, strip_prefix(draws, "duration_"), is_present),
    )


def _state_by_state(estimator: Callable[[Values], Values], draws: Values, is_present: Bools) -> Values:
    """Apply an estimator to each state's draws, leaving out those where `is_present`, of shape (draws, K), is false."""
    estimates = [estimator(take(draws, (has_state, state))) for state, has_state in enumerate(is_present.T)]
    return {name: np.stack([estimate[name] for estimate in estimates]) for name in draws}


def _chains_end_to_end(parameters: Values) -> Values:
    """Reshape each parameter from (chains, draws, K, ...) to (chains · draws, K, ...)."""
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in parameters.items()}


@point_estimates.register(FactorialResult)
@once_per_result
def _product_chain(result: FactorialResult) -> list[Process]:
    """Return one Markov chain over all combinations of the sources' states, with the reported ones first.

    The sources are independent, so its transition matrix is the Kronecker product of theirs, and its means and
    covariances are the sums of theirs. A semi-Markov source gets geometric durations of about the same means.
    """
    sources = [point_estimates(source)[0].fixed for source in result.sources.values()]
    sizes = [source.n_states for source in sources]
    n_combinations = np.prod(sizes, dtype=float)
    if n_combinations > MOST_STATES:
        raise InputError(f"the sources' states make {n_combinations:,.0f} combinations, which is over {MOST_STATES:,}")
    reported = np.ravel_multi_index(tuple(result.combinations.T), sizes)
    unreported = np.setdiff1d(np.arange(int(n_combinations)), reported)
    order = np.append(reported, unreported)

    markov_chains = [source.parameters.markov_chain(source.duration) for source in sources]
    initial = reduce(np.kron, [chain.initial for chain in markov_chains])
    matrix = reduce(np.kron, [chain.transitions for chain in markov_chains])
    transition = TransitionParameters(initial, matrix).restricted_to(order)

    source_states = np.unravel_index(order, sizes)
    terms = [take(source.parameters.emission, states) for source, states in zip(sources, source_states, strict=True)]
    emission = {name: np.sum([term[name] for term in terms], axis=0) for name in Gaussian.specs}
    parameters = Parameters(transition, emission, {})
    return [Process(FixedModel(Gaussian(resolution=0), None, parameters, sources[0].encoder))]


@once_per_result
def weighted_estimates(result: Result) -> list[FixedModel]:
    """Return the point estimates with the fit's likelihood weight, so that they label data as the fit did its own."""
    weight = result.setup.likelihood_weight
    return [replace(process.fixed, likelihood_weight=weight) for process in point_estimates(result)]


def log_predictive(result: Result, data: Data) -> float:
    """Return the log of the density of new data, averaged over the point estimates."""
    dataset = result.encoder.dataset(data)
    log_likelihoods = [process.log_likelihood(dataset) for process in point_estimates(result)]
    return float(np.logaddexp.reduce(log_likelihoods) - np.log(len(log_likelihoods)))


def duration_law(fixed: FixedModel) -> tuple[Duration, Values]:
    """Return the family and the parameters of each state's durations, which in a Markov model are geometric."""
    if fixed.duration:
        return fixed.duration, fixed.parameters.duration
    return durations.Geometric(), {"p": fixed.parameters.transition.matrix.diagonal()}


def unwrapped(posterior: Posterior, emission: Emission) -> Posterior:
    """Return the posterior with periodic emission parameters, such as angles, on one branch in every draw.

    Only then do their means and quantiles make sense.
    """
    draws = _chains_end_to_end(strip_prefix(posterior.parameters, "emission_"))
    unwrapped_draws = {
        f"emission_{name}": values.reshape(posterior.n_chains, posterior.n_draws, *values.shape[1:])
        for name, values in reporting.unwrapped(emission, draws).items()
    }
    return replace(posterior, parameters={**posterior.parameters, **unwrapped_draws})
