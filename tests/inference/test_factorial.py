"""The factorial sampler, against enumeration and by Geweke's test; and its fits."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bnpts
from bnpts import durations, emissions
from bnpts.inference.mcmc.factorial import joint
from bnpts.inference.mcmc.factorial.sweep import FactorialDraw, factorial_sweep, sample_source_path
from bnpts.messages import Workspace
from bnpts.models.compositions.factorial_problem import FactorialProblem
from tests.conformance import geweke
from tests.conformance.duration_table import DURATIONS
from tests.conformance.emission_table import EMISSIONS
from tests.reference import enumeration

GAUSSIAN, NEGATIVE_BINOMIAL = emissions.Gaussian(), durations.NegativeBinomial()

# Two sources with fixed parameters, and five rows of their sum.
SOURCES = {"a": bnpts.HSMM(GAUSSIAN, NEGATIVE_BINOMIAL, n_states=2), "b": bnpts.HMM(GAUSSIAN, n_states=2)}
PARAMETERS = [
    {"transitions": [[0, 1], [1, 0]], "emission_mean": [0, 2], "duration_r": [9, 9], "duration_p": [0.3, 0.05]},
    {"transitions": [[0.7, 0.3], [0.4, 0.6]], "emission_mean": [0, 2.2]},
]
DURATION_LAWS = [[stats.nbinom(9, 0.7, 1), stats.nbinom(9, 0.95, 1)], None]
INITIAL = np.full(2, 0.5)
VARIANCES = np.array([0.4, 0.9])
ROWS = np.array([2.1, 2.4, np.nan, 4, 1])


def enumerated_posterior(may_change):
    """Return the probability of each pair of paths. Its key is the first source's path followed by the second's."""
    no_potentials = np.zeros((len(ROWS), 2))
    log_prior_a, log_prior_b = (
        enumeration.log_weights(INITIAL, np.array(parameters["transitions"]), no_potentials, laws, may_change)
        for parameters, laws in zip(PARAMETERS, DURATION_LAWS, strict=True)
    )
    means_a, means_b = (np.array(parameters["emission_mean"]) for parameters in PARAMETERS)
    log_weights = {}
    for path_a, path_b in itertools.product(log_prior_a, log_prior_b):
        means = means_a[list(path_a)] + means_b[list(path_b)]
        variances = VARIANCES[list(path_a)] + VARIANCES[list(path_b)]
        log_likelihood = np.nansum(stats.norm.logpdf(ROWS, means, np.sqrt(variances)))
        log_weights[path_a + path_b] = log_prior_a[path_a] + log_prior_b[path_b] + log_likelihood
    return enumeration.probabilities(log_weights)


def largest_error(move, may_change, n_copies=400, n_steps=25):
    """Return the largest error in the frequency of a pair of paths. Each copy of the data is a chain of its own."""
    changepoints = None if may_change is None else [may_change] * n_copies
    problem = FactorialProblem.from_data(bnpts.Factorial(SOURCES), [ROWS] * n_copies, None, changepoints)
    processes = [
        model.with_parameters(initial=INITIAL, emission_covariance=VARIANCES, **parameters)
        for model, parameters in zip(SOURCES.values(), PARAMETERS, strict=True)
    ]
    labels = np.zeros((len(SOURCES), len(problem.moments)), np.int32)
    draw = FactorialDraw([process.fixed.parameters for process in processes], labels)
    rng, visits = np.random.default_rng(0), Counter()
    for step in range(2 * n_steps):
        draw = replace(draw, labels=move(problem, draw, rng))
        if step >= n_steps:  # the first half is warm-up
            pairs = np.hstack([paths.labels().reshape(n_copies, len(ROWS)) for paths in draw.paths(problem)])
            visits.update(map(tuple, pairs.tolist()))
    posterior = enumerated_posterior(may_change)
    return max(abs(visits[pair] / (n_copies * n_steps) - probability) for pair, probability in posterior.items())


def together(problem, draw, rng):
    return joint.joint_move(problem, draw.parameters, draw.labels, [1, 0], Workspace(), rng, Counter())


def in_turn(problem, draw, rng):
    for source in range(len(SOURCES)):
        draw.labels[source] = sample_source_path(problem, draw, source, Workspace(), rng)
    return draw.labels


@pytest.mark.parametrize("move", [together, in_turn])
@pytest.mark.parametrize("may_change", [None, np.array([True, False, True, True, True])])
def test_each_move_alone_gives_the_enumerated_paths(move, may_change):
    assert largest_error(move, may_change) < 0.012


def test_that_fails_if_the_joint_move_ignores_the_true_durations(monkeypatch):
    monkeypatch.setattr(joint, "_fill_log_ratios", lambda *_: None)
    assert largest_error(together, None) > 0.018


def log_prior_of_three_rows(path):
    """Return the log probability of a two-state path's two transitions, with flat Dirichlet rows integrated out."""
    if path[0] != path[1]:  # they are from different states
        return np.log(1 / 2 * 1 / 2)
    return np.log(1 / 2 * 2 / 3) if path[2] == path[1] else np.log(1 / 2 * 1 / 3)


def test_the_whole_sampler_gives_the_enumerated_posterior(effort):
    """Means and transitions are integrated out. With the states given, the rows are jointly Gaussian."""
    rows = np.array([0.3, 3, 5.5])
    prior_means = {"a": np.array([0, 3]), "b": np.array([0, 2])}
    paths = list(itertools.product((0, 1), repeat=len(rows)))
    log_weights, signals_of_a = {}, {}
    for pair in itertools.product(paths, paths):
        mean_a, mean_b = (means[list(path)] for means, path in zip(prior_means.values(), pair, strict=True))
        covariance_a, covariance_b = (0.5 * np.eye(len(rows)) + np.equal.outer(path, path) for path in pair)
        mean, covariance = mean_a + mean_b, covariance_a + covariance_b
        log_prior = sum(log_prior_of_three_rows(path) for path in pair)
        log_weights[pair] = log_prior + stats.multivariate_normal.logpdf(rows, mean, covariance)
        signals_of_a[pair] = mean_a + covariance_a @ np.linalg.solve(covariance, rows - mean)
    posterior = enumeration.probabilities(log_weights)

    sources = {}
    for name, means in prior_means.items():
        off, on = (emissions.Gaussian(0.5, mean=mean, mean_weight=0.5) for mean in means)
        sources[name] = bnpts.HMM(on, n_states=2, state_emissions={0: off, 1: on})
    fit = bnpts.sample(bnpts.Factorial(sources), rows, chains=2, cores=1, warmup=0, draws=effort(300, 5000), seed=0)

    for source, component in enumerate(fit.components.values()):
        on_probabilities = sum(probability * np.array(pair[source]) for pair, probability in posterior.items())
        np.testing.assert_allclose(component.state_probabilities[:, 1], on_probabilities, atol=effort(0.08, 0.02))
    expected_signal = sum(probability * signals_of_a[pair] for pair, probability in posterior.items())
    np.testing.assert_allclose(fit.components["a"].signal, expected_signal, atol=0.35)


def simulate_sum(emission_cases, draw, rng):
    """Simulate two sources' signals, with the same cells missing, and add them."""
    first, second = (
        geweke.with_gaps(case, parameters, labels, rng)
        for case, parameters, labels in zip(emission_cases, draw.emissions, draw.labels, strict=True)
    )
    return replace(first, values=first.values + second.values)


def features_of_sources(draw, data):
    """Return the features of Geweke's test for all sources, by (source, name)."""
    return {
        (source, name): float(value)
        for source, (parameters, labels) in enumerate(zip(draw.parameters, draw.labels, strict=True))
        for name, value in geweke.features(parameters, labels, data.values).items()
    }


def test_geweke(effort):
    full, diagonal = EMISSIONS["full Gaussian"], EMISSIONS["diagonal Gaussian"]
    duration = DURATIONS["NegativeBinomial"]
    semi_markov = bnpts.HDPHSMM(full.family, duration.family, max_states=3)
    markov = bnpts.HMM(diagonal.family, n_states=2)
    model = bnpts.Factorial({"0": semi_markov, "1": markov})
    rng, workspace, tally = np.random.default_rng(0), Workspace(), Counter()
    n_restarts, n_joint_moves = effort(100, 1200), 2

    changes = []
    for _ in range(n_restarts):
        from_prior = geweke.from_prior(semi_markov, full, duration, rng), geweke.from_prior(markov, diagonal, None, rng)
        parameters, labels = zip(*from_prior, strict=True)
        draw = FactorialDraw(list(parameters), np.array(labels, np.int32))
        for step in range(3):
            data = simulate_sum([full, diagonal], draw, rng)
            if step == 0:
                before = features_of_sources(draw, data)
            draw = factorial_sweep(FactorialProblem.from_data(model, data), draw, workspace, rng, n_joint_moves, tally)
        after = features_of_sources(draw, data)
        changes.append([after[name] - before[name] for name in before])

    z_scores = np.mean(changes, axis=0) / (np.std(changes, axis=0) + 1e-12) * np.sqrt(n_restarts)
    assert geweke.failures(dict(zip(before, z_scores, strict=True))) == {}
    assert min(tally.values()) > n_restarts / 4


@pytest.fixture(scope="module")
def pumps():
    """Return a fit to the sum of two square waves, each one's true signal, and that sum. One name is full of markup."""
    truth = {"<b>/$x_$": 10.0 * (np.arange(400) // 37 % 2), "fan": 4.0 * (np.arange(400) // 23 % 2)}
    total = sum(truth.values()) + np.random.default_rng(0).normal(0, 0.45, 400)
    total[50:53] = np.nan
    off = emissions.Gaussian(0.1, mean=0, mean_weight=10)
    sources = {}
    for name, signal in truth.items():
        on = emissions.Gaussian(0.1, mean=signal.max() + 1, mean_weight=0.02)
        sources[name] = bnpts.HSMM(on, NEGATIVE_BINOMIAL, n_states=2, state_emissions={0: off})
    fit = bnpts.sample(bnpts.Factorial(sources), np.split(total, 2), chains=2, cores=1, warmup=90, draws=20, seed=0)
    return fit, truth, total


def test_it_parts_the_sources_and_they_add_up(pumps):
    fit, truth, total = pumps
    signals = {name: np.concatenate(component.signal) for name, component in fit.components.items()}
    for name, component in fit.components.items():
        assert (np.concatenate(component.states) == (truth[name] > 0)).mean() > 0.99
        assert (np.concatenate(component.low) <= signals[name]).all()
        assert (signals[name] <= np.concatenate(component.high)).all()
        assert np.abs(signals[name] - truth[name]).mean() < 0.3
    is_observed = ~np.isnan(total)
    np.testing.assert_allclose(sum(signals.values())[is_observed], total[is_observed])
    assert fit.n_states == 4
    fan_states = fit.summary()["state[fan]"].to_numpy()[np.concatenate(fit.states)]
    assert (fan_states == (truth["fan"] > 0)).mean() > 0.99
    assert (fit.predict(total[:200]) == fit.states[0]).mean() > 0.98


def test_it_is_stored_whole_and_arviz_opens_it(pumps, tmp_path):
    fit, _, _ = pumps
    fit.save(tmp_path / "fit.nc")
    loaded = bnpts.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert loaded.model == fit.model
    np.testing.assert_array_equal(loaded.components["fan"].high, fit.components["fan"].high)
    assert loaded.segments().equals(fit.segments())
    assert loaded.to_arviz().posterior["fan.emission_mean"].shape == (2, 20, 2, 1)
    assert [panel.get_ylabel() for panel in loaded.plot().axes] == ["total", *fit.components]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bnpts.Factorial({}), "one or more named models"),
        (lambda: bnpts.Factorial({"a": GAUSSIAN}), "'a' must be an HMM"),
        (
            lambda: bnpts.Factorial({"a": bnpts.HDPHMM(emissions.Categorical())}),
            "'a' has Categorical .* cannot be added",
        ),
        (lambda: bnpts.fit_em(bnpts.Factorial(SOURCES), ROWS), "Use sample"),
        (lambda: bnpts.sample(bnpts.Factorial(SOURCES), ROWS, labels={"c": ROWS}), "unknown source 'c'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bnpts.InputError, match=message):
        call()
