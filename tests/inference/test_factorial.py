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
from bnpts.inference.mcmc.factorial.sweep import FactorialDraw, source_path, sweep
from bnpts.messages import Workspace
from bnpts.models.factorial_problem import FactorialProblem
from tests.conformance import geweke
from tests.conformance.duration_table import DURATIONS
from tests.conformance.emission_table import EMISSIONS
from tests.reference import enumeration

GAUSSIAN, TIMES = emissions.Gaussian(), durations.NegativeBinomial()
GIVEN = [
    {"transitions": [[0, 1], [1, 0]], "emission_mean": [0, 2], "duration_r": [9, 9], "duration_p": [0.3, 0.05]},
    {"transitions": [[0.7, 0.3], [0.4, 0.6]], "emission_mean": [0, 2.2]},
]
LAWS = [[stats.nbinom(9, 0.7, 1), stats.nbinom(9, 0.95, 1)], None]
SOURCES = {"a": bnpts.HSMM(GAUSSIAN, TIMES, n_states=2), "b": bnpts.HMM(GAUSSIAN, n_states=2)}
VARIANCES, ROWS = np.array([0.4, 0.9]), np.array([2.1, 2.4, np.nan, 4, 1])


def largest_error(move, opened, copies=400, steps=25):
    """In the chances of whole pairs of paths. Each copy of the data is a chain of its own."""
    priors = [
        enumeration.log_weights(np.full(2, 0.5), np.array(own["transitions"]), np.zeros((5, 2)), laws, opened)
        for own, laws in zip(GIVEN, LAWS, strict=True)
    ]
    weights = {}
    for a, b in itertools.product(*priors):
        means, variances = 2 * np.array(a) + 2.2 * np.array(b), VARIANCES[list(a)] + VARIANCES[list(b)]
        weights[a + b] = priors[0][a] + priors[1][b] + np.nansum(stats.norm.logpdf(ROWS, means, variances**0.5))
    problem = FactorialProblem.from_data(
        bnpts.Factorial(SOURCES), [ROWS] * copies, None, None if opened is None else [opened] * copies
    )
    processes = [
        model.with_parameters(initial=[0.5, 0.5], emission_covariance=VARIANCES, **own)
        for model, own in zip(SOURCES.values(), GIVEN, strict=True)
    ]
    state = FactorialDraw([own.fixed.parameters for own in processes], np.zeros((2, len(problem.moments)), np.int32))
    rng, seen = np.random.default_rng(0), Counter()
    for step in range(2 * steps):
        state = replace(state, labels=move(problem, state, rng))
        if step >= steps:
            seen.update(map(tuple, np.hstack([own.labels().reshape(-1, 5) for own in state.paths(problem)]).tolist()))
    return max(abs(seen[key] / copies / steps - chance) for key, chance in enumeration.probabilities(weights).items())


def together(problem, state, rng):
    return joint.moved_together(problem, state.parameters, state.labels, [1, 0], Workspace(), rng, Counter())


def in_turn(problem, state, rng):
    for source in range(2):
        state.labels[source] = source_path(problem, state, source, Workspace(), rng)
    return state.labels


@pytest.mark.parametrize("move", [together, in_turn])
@pytest.mark.parametrize("opened", [None, np.array([True, False, True, True, True])])
def test_each_move_alone_gives_the_enumerated_paths(move, opened):
    assert largest_error(move, opened) < 0.012


def test_that_fails_if_the_joint_move_ignores_the_true_durations(monkeypatch):
    monkeypatch.setattr(joint, "_fill_ratios", lambda *_: None)
    assert largest_error(together, None) > 0.018


def test_the_whole_sampler_gives_the_enumerated_posterior(effort):
    """Means and transitions are integrated out. With the states given, the rows are jointly Gaussian."""
    rows, centres, paths = np.array([0.3, 3, 5.5]), np.array([[0, 3], [0, 2]]), [*itertools.product((0, 1), repeat=3)]
    weights, signals = {}, {}
    for pair in itertools.product(paths, paths):
        means, log = [own[list(path)] for own, path in zip(centres, pair, strict=True)], 0
        covariances = [0.5 * np.eye(3) + np.equal.outer(path, path) for path in pair]
        for path in pair:
            log += np.log(1 / 4 if path[0] != path[1] else 1 / 3 if path[2] == path[1] else 1 / 6)
        weights[pair] = log + stats.multivariate_normal.logpdf(rows, sum(means), sum(covariances))
        signals[pair] = means[0] + covariances[0] @ np.linalg.solve(sum(covariances), rows - sum(means))
    priors = [[emissions.Gaussian(0.5, mean=mean, mean_weight=0.5) for mean in own] for own in centres]
    model = bnpts.Factorial(
        {
            name: bnpts.HMM(on, n_states=2, state_emissions={0: off, 1: on})
            for name, (off, on) in zip("ab", priors, strict=True)
        }
    )
    fit, chances = (
        bnpts.sample(model, rows, chains=2, cores=1, warmup=0, draws=effort(300, 5000), seed=0),
        enumeration.probabilities(weights),
    )
    for k, part in enumerate(fit.components.values()):
        expected = sum(chance * np.array(pair[k]) for pair, chance in chances.items())
        np.testing.assert_allclose(part.state_probabilities[:, 1], expected, atol=effort(0.08, 0.02))
    np.testing.assert_allclose(fit.components["a"].signal, sum(chances[x] * signals[x] for x in chances), atol=0.35)


def test_geweke(effort):
    rng, workspace, changes, tally = np.random.default_rng(0), Workspace(), [], Counter()
    full, diagonal, times = EMISSIONS["full Gaussian"], EMISSIONS["diagonal Gaussian"], DURATIONS["NegativeBinomial"]
    parts = [
        (bnpts.HDPHSMM(full.family, times.family, max_states=3), full, times),
        (bnpts.HMM(diagonal.family, n_states=2), diagonal, None),
    ]
    model = bnpts.Factorial({str(k): part[0] for k, part in enumerate(parts)})
    for _ in range(restarts := effort(100, 1200)):
        parameters, labels = zip(*(geweke.from_prior(*part, rng) for part in parts), strict=True)
        state, history = FactorialDraw(list(parameters), np.array(labels, np.int32)), []
        for step in range(3):
            each = [
                geweke.with_gaps(part[1], *own, rng)
                for part, *own in zip(parts, state.emissions, state.labels, strict=True)
            ]
            data = replace(each[0], values=each[0].values + each[1].values)
            after = sweep(FactorialProblem.from_data(model, data), state, workspace, rng, 2, tally)
            for own in (state, after)[step > 0 :]:
                found = [
                    geweke.features(*source, data.values) for source in zip(own.parameters, own.labels, strict=True)
                ]
                history.append({(k, name): x for k, source in enumerate(found) for name, x in source.items()})
            state = after
        changes.append(np.subtract(*(np.array([*history[k].values()], float) for k in (-1, 0))))
    scores = np.mean(changes, axis=0) / (np.std(changes, axis=0) + 1e-12) * np.sqrt(restarts)
    assert geweke.failures(dict(zip(history[0], scores, strict=True))) == {}
    assert min(tally.values()) > restarts / 4


@pytest.fixture(scope="module")
def pumps():
    rng = np.random.default_rng(0)
    truth = {"<b>/$x_$": 10.0 * (np.arange(400) // 37 % 2), "fan": 4.0 * (np.arange(400) // 23 % 2)}
    off, total = {0: emissions.Gaussian(0.1, mean=0, mean_weight=10)}, sum(truth.values()) + rng.normal(0, 0.45, 400)
    total[50:53] = np.nan
    model = bnpts.Factorial(
        {
            name: bnpts.HSMM(
                emissions.Gaussian(0.1, mean=own.max() + 1, mean_weight=0.02), TIMES, n_states=2, state_emissions=off
            )
            for name, own in truth.items()
        }
    )
    return bnpts.sample(model, np.split(total, 2), chains=2, cores=1, warmup=90, draws=20, seed=0), truth, total


def test_it_parts_the_sources_and_they_add_up(pumps):
    fit, truth, total = pumps
    for name, part in fit.components.items():
        signal, low, high = (np.concatenate(getattr(part, key)) for key in ("signal", "low", "high"))
        assert (np.concatenate(part.states) == (truth[name] > 0)).mean() > 0.99
        assert (low <= signal).all() and (signal <= high).all() and np.abs(signal - truth[name]).mean() < 0.3
    seen = ~np.isnan(total)
    np.testing.assert_allclose(sum(np.concatenate(part.signal) for part in fit.components.values())[seen], total[seen])
    assert fit.n_states == 4
    assert (fit.summary()["state[fan]"].to_numpy()[np.concatenate(fit.states)] == (truth["fan"] > 0)).mean() > 0.99
    assert (fit.predict(total[:200]) == fit.states[0]).mean() > 0.98


def test_it_is_stored_whole_and_arviz_opens_it(pumps, tmp_path):
    fit = pumps[0]
    fit.save(tmp_path / "fit.nc")
    loaded = bnpts.load(tmp_path / "fit.nc")
    assert (str(loaded), loaded.model) == (str(fit), fit.model)
    np.testing.assert_array_equal(loaded.components["fan"].high, fit.components["fan"].high)
    assert loaded.segments().equals(fit.segments())
    assert loaded.to_arviz().posterior["fan.emission_mean"].shape == (2, 20, 2, 1)
    assert [panel.get_ylabel() for panel in loaded.plot().axes] == ["total", *fit.components]


@pytest.mark.parametrize(
    ("call", "words"),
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
def test_refusals(call, words):
    with pytest.raises(bnpts.InputError, match=words):
        call()
