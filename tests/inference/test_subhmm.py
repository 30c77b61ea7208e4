"""Both samplers of a model with substates, against enumeration and by Geweke's test; and what its fits give."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import bnpts
from bnpts import durations, emissions
from bnpts.data import Paths
from bnpts.inference.mcmc.direct_assignment import direct_sweep
from tests.conformance import geweke
from tests.conformance.duration_table import DURATIONS
from tests.conformance.emission_table import EMISSIONS
from tests.reference import enumeration, priors
from tests.reference.scores import hamming

COUNTS = np.array([0, 9, 0, 8])
SHAPE, RATE = 2, 0.5  # of the Gamma prior on a substate's Poisson rate
ALPHA, GAMMA = 2, 1.5
STAY_PRIOR = (2, 2)  # the Beta prior on a geometric duration's probability of staying
GAUSSIAN, NEGATIVE_BINOMIAL = emissions.Gaussian(), durations.NegativeBinomial()

POISSON = EMISSIONS["Poisson"]
HDP_SUBSTATES = bnpts.HDPHMM(POISSON.family, max_states=2, alpha=2, gamma=2, kappa=1)


def log_marginal_likelihood(path):
    """Return log p(COUNTS | path), up to a constant, summing out two substates, their flat Dirichlet rows and rates."""
    log_terms = []
    for substates in itertools.product((0, 1), repeat=len(path)):
        leaves = list(zip(path, substates, strict=True))
        transition_counts, departures, log_term = Counter(), Counter(), 0
        for t, (state, substate) in enumerate(leaves):
            starts_segment = t == 0 or path[t - 1] != state
            origin = (state, None) if starts_segment else leaves[t - 1]
            log_term += np.log((1 + transition_counts[origin, substate]) / (2 + departures[origin]))
            transition_counts[origin, substate] += 1
            departures[origin] += 1
        for leaf in set(leaves):
            counts = COUNTS[[row_leaf == leaf for row_leaf in leaves]]
            shape, rate = SHAPE + counts.sum(), RATE + len(counts)
            log_term += special.gammaln(shape) - shape * np.log(rate) - special.gammaln(SHAPE) + SHAPE * np.log(RATE)
        log_terms.append(log_term)
    return special.logsumexp(log_terms)


def choose(weights, rng):
    return rng.multinomial(1, weights / weights.sum()).argmax()


def simulate_partition(beta, rng):
    """Draw a path from the HDP-HSMM's urns given β, with its states numbered in order of first use."""
    transition_counts = np.zeros((len(beta), len(beta)))
    stay_counts, exit_counts = np.full(len(beta), STAY_PRIOR[0]), np.full(len(beta), STAY_PRIOR[1])
    path = [choose(beta, rng)]
    while len(path) < len(COUNTS):
        state = path[-1]
        if rng.random() < stay_counts[state] / (stay_counts[state] + exit_counts[state]):
            stay_counts[state] += 1
            path.append(state)
        else:
            exit_counts[state] += 1
            weights = ALPHA * beta + transition_counts[state]
            weights[state] = 0
            path.append(choose(weights, rng))
            transition_counts[state, path[-1]] += 1
    in_order_of_use = list(dict.fromkeys(path))
    return tuple(in_order_of_use.index(state) for state in path)


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["weak-limit", "direct-assignment"])
def test_the_samplers_give_the_enumerated_posterior(method):
    """The prior of each partition is counted from simulated urns. Sixty states stand in for no truncation."""
    rng = np.random.default_rng(0)
    n_states = 3 if method == "weak-limit" else 60
    betas = rng.dirichlet(np.full(n_states, GAMMA / n_states), 20_000) + 1e-100
    prior_counts = Counter(simulate_partition(beta, rng) for beta in betas)
    posterior = enumeration.probabilities(
        {path: np.log(count) + log_marginal_likelihood(path) for path, count in prior_counts.items()}
    )
    changes = sum(probability * (np.diff(path, prepend=0) != 0) for path, probability in posterior.items())

    family = bnpts.SubHMM(bnpts.HMM(emissions.Poisson(SHAPE, RATE), n_states=2))
    model = bnpts.HDPHSMM(family, durations.Geometric(STAY_PRIOR), alpha=ALPHA, gamma=GAMMA, max_states=3)
    fit = bnpts.sample(model, COUNTS, method=method, chains=1, warmup=0, draws=30_000, seed=0)
    np.testing.assert_allclose(fit.change_probabilities, changes, atol=0.02)


def conformance_case(inner):
    """Return an entry like those of the conformance table, for a SubHMM of two substates that emit counts."""
    concentrations = {"alpha": 2.0, "gamma": 2.0, "kappa": 1.0} if inner.learns_states else {}

    def prior(n_states, rng):
        chains = [priors.transitions(2, False, rng, **concentrations) for _ in range(n_states)]
        initial, transitions, log_beta = zip(*chains, strict=True)
        parameters = {"initial": np.array(initial), "transitions": np.array(transitions)}
        if inner.learns_states:
            parameters["log_beta"] = np.array(log_beta)
        parameters["rate"] = POISSON.prior(2 * n_states, rng)["rate"].reshape(n_states, 2, -1)
        return parameters

    def simulate(parameters, labels, rng):
        substates = [
            priors.path(parameters["initial"][state], parameters["transitions"][state], length, rng)
            for state, length in enumeration.runs(labels)
        ]
        return rng.poisson(parameters["rate"][labels, np.concatenate(substates)])

    return replace(POISSON, prior=prior, simulate=simulate)


@pytest.mark.parametrize(
    ("inner", "duration"), [(HDP_SUBSTATES, "NegativeBinomial"), (bnpts.HMM(POISSON.family, n_states=2), "Poisson")]
)
def test_geweke(inner, duration, effort):
    model = bnpts.HDPHSMM(bnpts.SubHMM(inner), DURATIONS[duration].family, max_states=3)
    z_scores = geweke.drift(model, conformance_case(inner), DURATIONS[duration], restarts=effort(100, 1000), steps=4)
    assert geweke.failures(z_scores) == {}


@pytest.mark.thorough
def test_geweke_for_direct_assignment(monkeypatch):
    """Forty slots stand in for the untruncated prior. Features that depend on how they share β are left out."""

    def sweep(problem, paths, previous, workspace, rng, *_moves, **_weak_limit_options):
        return direct_sweep(problem, paths, previous, workspace, rng)

    monkeypatch.setattr(geweke, "gibbs_step", sweep)
    duration = DURATIONS["NegativeBinomial"]
    model = bnpts.HDPHSMM(bnpts.SubHMM(HDP_SUBSTATES), duration.family, max_states=40, alpha=2, gamma=1)
    z_scores = geweke.drift(model, conformance_case(HDP_SUBSTATES), duration, restarts=600, steps=4)
    left_out = ("move", "largest beta", "least beta")
    assert geweke.failures({name: z_score for name, z_score in z_scores.items() if name not in left_out}) == {}


def cycles(length=900):
    """Simulate two regimes that go round the same three levels in opposite directions: rows, regimes and levels."""
    rng = np.random.default_rng(0)
    states = np.arange(length) // 90 % 2
    steps = np.where(rng.random(length) < 0.9, 1 + states, 0)  # among three levels, two steps up are one down
    levels = np.cumsum(steps) % 3
    return rng.normal(4.0 * levels), states, levels


@pytest.fixture(scope="module")
def fit():
    rows, _, _ = cycles()
    model = bnpts.HDPHSMM(bnpts.SubHMM(bnpts.HMM(GAUSSIAN, n_states=3)), NEGATIVE_BINOMIAL, max_states=6)
    return bnpts.sample(model, rows, chains=1, warmup=100, draws=20, seed=0)


def test_it_finds_regimes_that_differ_only_in_their_dynamics(fit):
    _, states, levels = cycles()
    assert hamming(fit.states, states) < 0.03
    assert hamming(3 * fit.states + fit.substates, 3 * states + levels) < 0.07


def test_its_process_simulates_decodes_forecasts_and_imputes(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    model = replace(fit.model, max_states=fit.n_states)
    process = model.with_parameters(**bnpts.load(tmp_path / "fit.nc").process().parameters)
    simulated_rows, simulated_states = process.simulate(600, seed=0)
    assert (process.viterbi(simulated_rows) == simulated_states).mean() > 0.95

    rows, _, levels = cycles()
    is_hidden = np.arange(len(rows)) % 10 == 5
    imputed = fit.impute(np.where(is_hidden, np.nan, rows))
    assert np.median(np.abs(imputed - 4 * levels)[is_hidden]) < 0.7
    next_level = (levels[49] + 1) % 3
    assert process.forecast(rows[:50], 1)["mean[0]"].item() == pytest.approx(4 * next_level, abs=1.6)


@pytest.mark.parametrize(
    ("method", "inner"),
    [(bnpts.fit_em, bnpts.HMM(GAUSSIAN, n_states=3)), (bnpts.fit_variational, bnpts.HDPHMM(GAUSSIAN, max_states=4))],
)
@pytest.mark.filterwarnings("ignore:Not converged")
def test_the_objective_never_falls(method, inner, fit):
    rows, states, _ = cycles(360)
    model = bnpts.HSMM(bnpts.SubHMM(inner), NEGATIVE_BINOMIAL, n_states=2)
    options = {"iterations": 12} if method is bnpts.fit_em else {"passes": 12}
    constraints = {"changepoints": np.arange(0, 360, 3), "labels": np.where(np.arange(360) < 150, states, -1)}
    objective = method(model, rows, init=fit, seed=0, **options, **constraints).objective
    assert (np.diff(objective) > -1e-7).all()
    assert objective[-1] > objective[0]


def test_equal_slices_of_each_segment_start_an_ordered_chain():
    family = bnpts.SubHMM(bnpts.HMM(GAUSSIAN, n_states=3, left_to_right=True))
    paths = Paths.single(np.repeat([0, 1], [6, 2]), 2)
    assert family.guess(np.zeros((8, 1)), paths, None).tolist() == [0, 0, 1, 1, 2, 2, 0, 1]


def test_a_prior_from_examples_draws_laws_like_theirs():
    lengths = 1 + np.random.default_rng(0).negative_binomial(6, 0.3, 4000)
    prior = durations.from_examples(lengths, strength=300)
    no_statistics = prior.statistics(np.zeros(0, int), np.zeros(0), 2000)
    drawn = prior.draw(no_statistics, None, np.random.default_rng(0))
    assert prior.mean(drawn).mean() == pytest.approx(15, rel=0.02)
    assert prior.mean(drawn).std() == pytest.approx(np.sqrt(6 * 0.7) / 0.3 / np.sqrt(300), rel=0.15)
    assert np.median(drawn["r"]) == 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bnpts.SubHMM(GAUSSIAN), "takes an HMM or HDPHMM"),
        (lambda: bnpts.SubHMM(bnpts.HDPHSMM(GAUSSIAN, NEGATIVE_BINOMIAL)), "takes an HMM or HDPHMM"),
        (lambda: emissions.Product([(0, bnpts.SubHMM(bnpts.HDPHMM(GAUSSIAN)))]), "cannot hold a SubHMM"),
        (lambda: durations.from_examples([3, 0]), "whole numbers of rows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bnpts.InputError, match=message):
        call()
