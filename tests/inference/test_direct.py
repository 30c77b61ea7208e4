"""The direct assignment sampler, against the exact posterior, which sums over partitions and over draws of β."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import special

import bnpts
from bnpts import durations, emissions
from bnpts.data import Paths
from bnpts.emissions.protocols import conjugacy, likelihood
from bnpts.emissions.protocols.capabilities import supports
from bnpts.models import Problem
from tests.conformance.emission_table import EMISSIONS
from tests.reference import enumeration
from tests.reference.scores import three_levels

COUNTS = np.array([0, 1, 6, 7, 2])
ALPHA, GAMMA, KAPPA = 2.0, 1.5, 1.0
SHAPE, RATE = 2, 0.5  # of the Gamma prior on a state's Poisson rate
STAY_PRIOR = (2, 2)  # the Beta prior on a geometric duration's probability of staying
EMISSION = emissions.Poisson(SHAPE, RATE)
DIRECT = {"method": "direct-assignment", "chains": 1, "seed": 0}
MODELS = {
    "HDPHMM": bnpts.HDPHMM(EMISSION, alpha=ALPHA, gamma=GAMMA, kappa=KAPPA, max_states=2),
    "HDPHSMM": bnpts.HDPHSMM(EMISSION, durations.Geometric(STAY_PRIOR), alpha=ALPHA, gamma=GAMMA, max_states=2),
}


def partitions(n_rows):
    """Yield every path whose states are numbered in order of first use."""
    for path in itertools.product(range(n_rows), repeat=n_rows):
        if all(state <= max(path[:t], default=-1) + 1 for t, state in enumerate(path)):
            yield path


def log_transition_probability(path, semi_markov, beta, unused_beta):
    """Integrate the transition rows out exactly, and β by averaging over its draws.

    In order of first use, the states' weights are sticks, and each new state is entered with the weight of the rest.
    """
    visited = [state for state, _ in enumeration.runs(path)] if semi_markov else path
    transition_counts, departures, probability = Counter(), Counter(), 1.0
    for t, (origin, target) in enumerate(itertools.pairwise(visited), 1):
        is_new = target > max(visited[:t])
        prior_count = ALPHA * (unused_beta[:, target] if is_new else beta[:, target])
        if origin == target:
            prior_count = prior_count + KAPPA
        prior_total = ALPHA * (1 - beta[:, origin]) if semi_markov else ALPHA + KAPPA
        probability *= (prior_count + transition_counts[origin, target]) / (prior_total + departures[origin])
        transition_counts[origin, target] += 1
        departures[origin] += 1
    return np.log(np.mean(probability))


def log_emission_probability(path, state):
    """Return the log marginal likelihood of one state's counts, without their factorials."""
    counts = COUNTS[np.array(path) == state]
    shape, rate = SHAPE + counts.sum(), RATE + len(counts)
    return special.gammaln(shape) - shape * np.log(rate) - special.gammaln(SHAPE) + SHAPE * np.log(RATE)


def log_duration_probability(path, state):
    """Return the log marginal likelihood of one state's geometric durations. The path's last segment is censored."""
    lengths = [length for run_state, length in enumeration.runs(path) if run_state == state]
    n_stays = sum(lengths) - len(lengths)
    n_exits = len(lengths) - 1 if path[-1] == state else len(lengths)
    return special.betaln(STAY_PRIOR[0] + n_stays, STAY_PRIOR[1] + n_exits) - special.betaln(*STAY_PRIOR)


def exact_posterior(semi_markov):
    """Return the probability of a change at each row, and that of each number of states."""
    sticks = np.random.default_rng(0).beta(1, GAMMA, (20_000, len(COUNTS)))
    unused_beta = np.cumprod(np.column_stack([np.ones(len(sticks)), 1 - sticks]), axis=1)
    beta = sticks * unused_beta[:, :-1]
    log_weights = {}
    for path in partitions(len(COUNTS)):
        log_weights[path] = log_transition_probability(path, semi_markov, beta, unused_beta)
        for state in set(path):
            log_weights[path] += log_emission_probability(path, state)
            if semi_markov:
                log_weights[path] += log_duration_probability(path, state)
    posterior = enumeration.probabilities(log_weights)
    changes = sum(probability * (np.diff(path, prepend=path[0]) != 0) for path, probability in posterior.items())
    n_states = [max(path) + 1 for path in posterior]
    return changes, np.bincount(n_states, list(posterior.values()))


def assert_exact(fit, semi_markov, tolerance):
    change_probabilities, n_states_probabilities = exact_posterior(semi_markov)
    n_states = fit.result.posterior.scalars["n_states"].ravel()
    n_states_frequencies = np.bincount(n_states, minlength=len(COUNTS) + 1) / len(n_states)
    np.testing.assert_allclose(fit.change_probabilities, change_probabilities, atol=tolerance)
    np.testing.assert_allclose(n_states_frequencies, n_states_probabilities, atol=tolerance)


@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_enumeration_whatever_max_states_is(name, effort):
    fit = bnpts.sample(MODELS[name], COUNTS, warmup=0, draws=effort(2000, 40_000), **DIRECT)
    assert_exact(fit, semi_markov=name == "HDPHSMM", tolerance=effort(0.05, 0.012))


@pytest.mark.thorough
@pytest.mark.parametrize("name", MODELS)
def test_so_does_the_weak_limit_at_a_large_truncation(name):
    fit = bnpts.sample(MODELS[name].resized(100), COUNTS, chains=1, warmup=0, draws=20_000, split_merge=0, seed=0)
    assert_exact(fit, semi_markov=name == "HDPHSMM", tolerance=0.025)


@pytest.mark.thorough
@pytest.mark.parametrize("duration", [None, durations.NegativeBinomial(range(1, 4), (2, 2))])
def test_learned_concentrations_and_missing_cells_agree_with_the_weak_limit(duration):
    rows = np.array([[0, 1], [0.5, np.nan], [4, -2], [np.nan, np.nan], [3, -3], [1, 0]])
    family = EMISSIONS["full Gaussian"].family
    model = bnpts.HDPHSMM(family, duration, max_states=100) if duration else bnpts.HDPHMM(family, max_states=100)
    direct = bnpts.sample(model.resized(8), rows, warmup=0, draws=20_000, **DIRECT | {"chains": 3})  # it mixes slowly
    weak_limit = bnpts.sample(model, rows, chains=1, warmup=0, draws=20_000, split_merge=0, seed=0)
    np.testing.assert_allclose(direct.change_probabilities, weak_limit.change_probabilities, atol=0.04)
    for name in ("alpha", "gamma", "n_states"):
        direct_mean = np.log(direct.result.posterior.scalars[name]).mean()
        weak_limit_mean = np.log(weak_limit.result.posterior.scalars[name]).mean()
        assert direct_mean == pytest.approx(weak_limit_mean, abs=0.08)


CONJUGATE = {name: case for name, case in EMISSIONS.items() if supports(case.default, conjugacy.Collapsible)}


@pytest.mark.parametrize("weight", [1, 0.3])
@pytest.mark.parametrize("name", sorted(CONJUGATE.keys() - {"shared Gaussian"}))
def test_predictive_densities_are_ratios_of_marginal_likelihoods(name, weight):
    """The priors are the defaults, and the values are so rounded that they are blurred."""
    from bnpts.inference.mcmc.direct_assignment import predictives

    case, n_states, last_row = CONJUGATE[name], 3, 60
    earlier_labels = np.arange(last_row) % 7 // 4  # the third state has no rows
    rows = case.simulate(case.truth, np.append(earlier_labels, 0), np.random.default_rng(0)).round()
    problem = Problem.from_data(bnpts.HDPHMM(case.default), rows)
    family = problem.model.emission

    blocks = predictives.pack(conjugacy.predictive_blocks(family, problem.rows, case.truth), weight)
    totals = predictives.state_totals(blocks, earlier_labels, n_states)
    log_predictives, whitened = np.zeros(n_states), np.zeros(blocks.cells.shape[1])
    predictives.add_log_predictives(blocks, totals, last_row, np.arange(n_states), n_states, log_predictives, whitened)

    log_marginals = []
    for state in range(n_states):
        paths = Paths.single(np.append(earlier_labels, state), n_states)
        statistics = likelihood.statistics(family, problem.rows, paths)
        log_marginals.append(conjugacy.log_evidence(family, statistics * weight, case.truth).sum())
    np.testing.assert_allclose(np.diff(log_predictives), np.diff(log_marginals), atol=1e-8)


@pytest.mark.parametrize("duration", [None, durations.Poisson()])
def test_it_outgrows_max_states_and_keeps_known_labels(duration, tmp_path):
    rows, labels = three_levels(300)
    family = emissions.Gaussian(1, mean_weight=0.01)
    model = bnpts.HDPHSMM(family, duration, max_states=2) if duration else bnpts.HDPHMM(family, max_states=2)
    known = np.where((labels == 1) & (np.arange(300) % 5 == 0), 1, -1)
    options = DIRECT | {"chains": 2, "cores": 1}
    fit = bnpts.sample(model, rows + 8 * labels, labels=known, warmup=200, draws=20, **options)
    assert (fit.states[known == 1] == 1).all()
    assert all(len(set(labels[fit.states == state])) <= 1 for state in range(fit.n_states))
    fit.save(tmp_path / "fit.nc")
    assert str(bnpts.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (bnpts.HDPHMM(emissions.StudentT()), {}, "cannot integrate out the parameters of StudentT.*weak-limit"),
        (bnpts.HDPHMM(EMISSION, state_emissions={0: EMISSION}), {}, "one prior"),
        (bnpts.HDPHMM(EMISSION), {"changepoints": [2]}, "no changepoints"),
    ],
)
def test_what_it_cannot_do(model, options, message):
    with pytest.raises(bnpts.InputError, match=message):
        bnpts.sample(model, COUNTS, **DIRECT, **options)
