"""EM and mean field, for every family."""

from functools import cache

import numpy as np
import pytest
from scipy import special

import bnpts
from bnpts.data import as_dataset
from bnpts.emissions.protocols import likelihood
from tests.conformance.duration_table import DURATIONS
from tests.conformance.emission_table import EMISSIONS
from tests.reference import priors
from tests.reference.scores import sticky_labels

pytestmark = pytest.mark.filterwarnings("ignore::bnpts.FitWarning")

COUNTS = EMISSIONS["Poisson"]
FAMILIES = [*(("emission", name) for name in EMISSIONS), *(("duration", name) for name in DURATIONS)]
METHODS = {
    "likelihood": lambda *given, steps, **options: bnpts.fit_em(*given, iterations=steps, **options),
    "mode": lambda *given, steps, **options: bnpts.fit_em(*given, estimate="mode", iterations=steps, **options),
    "mean field": lambda *given, steps, **options: bnpts.fit_variational(*given, passes=steps, **options),
}
HIDDEN_VARIABLES = {"StudentT", "GaussianMixture", "Product", "NegativeBinomialMixture"}
HIDDEN_LENGTHS = {"Poisson", "Poisson with a longest", "AtLeast, tabled", "Table"}  # those of censored segments


def prefixed(prefix, values):
    return {f"{prefix}_{name}": value for name, value in values.items()}


@cache
def case(part, name):
    """A model, the true process, a poor one, and several episodes with missing cells."""
    rng = np.random.default_rng(0)
    if part == "emission":
        row, moves = EMISSIONS[name], {"initial": [0.5, 0.5], "transitions": [[0.9, 0.1], [0.1, 0.9]]}
        model, labels = bnpts.HMM(row.family, n_states=2), [sticky_labels(n, 2, rng, 0.9) for n in (200, 90, 9)]
        data = [row.simulate(row.truth, own, rng) for own in labels]
        truth, poor = (prefixed(part, values) for values in (row.truth, row.prior(2, rng)))
    else:
        row, rates = DURATIONS[name], {"rate": np.array([[1.0, 9], [6, 3], [9, 9]])}
        model = bnpts.HSMM(COUNTS.family, row.family, n_states=3)
        moves = {"initial": np.full(3, 1 / 3), "transitions": (1 - np.eye(3)) / 2}
        labels = [priors.path(*moves.values(), n, rng, lambda k: row.simulate(row.truth, k, rng)) for n in [20] * 12]
        data = [COUNTS.simulate(rates, own, rng) for own in labels]
        truth = prefixed("emission", rates) | prefixed(part, row.truth)
        poor = {"emission_rate": rates["rate"] / 3 + 3} | prefixed(part, row.prior(3, rng))
    data = [np.where(rng.random(own.shape) < (0.03 if name == "AutoRegressive" else 0.15), np.nan, own) for own in data]
    return model, model.with_parameters(**moves, **truth), model.with_parameters(**moves, **poor), data


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("part", "name"), FAMILIES)
def test_the_objective_never_falls(part, name, method, monkeypatch):
    monkeypatch.setattr("bnpts.inference.build_fit.DRAWS", 2)
    model, _, poor, data = case(part, name)
    objective = METHODS[method](model, data, steps=15, init=poor, tolerance=0, seed=0).objective
    assert len(objective) == 15
    assert np.diff(objective).min() > -1e-8
    assert objective[-1] > objective[0] + 0.01


@pytest.mark.parametrize(("part", "name"), [pair for pair in FAMILIES if pair[1] != "AutoRegressive"])
def test_em_ends_where_no_nudge_raises_the_likelihood(part, name):
    """An autoregression's likelihood with gaps is another one; it is compared with least squares instead."""
    model, truth, _, data = case(part, name)
    fit = bnpts.fit_em(model, data, init=truth, iterations=60, seed=0)
    best = fit.process().parameters
    assert fit.process().log_likelihood(data) == pytest.approx(fit.log_likelihood, abs=1e-7)
    assert fit.log_likelihood > truth.log_likelihood(data)
    fixed = {"r", "probs", "weights", "A", "b", "c", "dof", *["covariance"] * name.startswith("known")}
    for key in (key for key in best if key.startswith(part) and key.split("_")[-1] not in fixed):
        for factor in (0.98, 1.02 if best[key].max() < 0.98 or key != "duration_p" else 1):
            nudged = model.with_parameters(**best | {key: best[key] * factor})
            assert nudged.log_likelihood(data) < fit.log_likelihood + 2e-3, key


def test_an_autoregression_of_one_state_is_least_squares():
    rows = np.random.default_rng(0).normal(size=(60, 2)).cumsum(axis=0)
    found = bnpts.fit_em(bnpts.HMM(bnpts.emissions.AutoRegressive(), n_states=1), rows, restarts=1, seed=0)
    inputs = np.column_stack([np.ones(59), rows[:-1]])
    solution, values = np.linalg.lstsq(inputs, rows[1:])[0], found.process().parameters
    np.testing.assert_allclose(values["emission_intercept"][0], solution[0], atol=1e-9)
    np.testing.assert_allclose(values["emission_coefficients"][0, 0], solution[1:].T, atol=1e-9)
    np.testing.assert_allclose(values["emission_covariance"][0], np.cov((rows[1:] - inputs @ solution).T, ddof=0))


def assert_bound(bound, logs, slack):
    """`logs` are likelihoods under draws from the twin's prior. With nothing hidden, the bound is the evidence."""
    evidence, weights = special.logsumexp(logs) - np.log(len(logs)), special.softmax(logs)
    error = 4 * np.sqrt(max(weights @ weights - 1 / len(logs), 0)) + 1e-6
    assert error < 0.6
    assert evidence - error - slack < bound < evidence + error


@pytest.mark.parametrize("name", EMISSIONS)
@pytest.mark.thinned
def test_an_emissions_bound_given_the_states_is_its_evidence(name, monkeypatch):
    monkeypatch.setattr("bnpts.inference.build_fit.DRAWS", 2)
    row, rng, labels = EMISSIONS[name], np.random.default_rng(1), np.array([0, 0, 0, 1])
    labels = labels if name == "AutoRegressive" else labels[1:]
    draws = [row.prior(2, rng) for _ in range({"Gamma": 8000, "VonMises": 8000, "Product": 4000}.get(name, 2000))]
    values = {key: np.concatenate([draw[key] for draw in draws]) for key in draws[0]}
    data = np.array([[1.0, 0, 1], [2, 1, 1], [2, 0, 1], [1, 0, 0]])[: len(labels)]
    data = data[:, : row.simulate(row.truth, labels, rng).shape[1]]
    model = bnpts.HMM(row.family, n_states=2)
    fit = bnpts.fit_variational(model, data, labels=labels, init=case("emission", name)[1], seed=0)
    family = fit.result.setup.model.emission
    logs = likelihood.log_density_table(family, values, likelihood.encode(family, as_dataset(data))).reshape(
        len(labels), -1, 2
    )
    moves = np.log(1 / 2) + special.betaln(len(labels) - 1, 2)
    slack = 2 * (name in HIDDEN_VARIABLES)
    assert_bound(fit.objective[-1] - moves, logs[np.arange(len(labels)), :, labels].sum(axis=0), slack)


@pytest.mark.parametrize("name", DURATIONS)
@pytest.mark.thinned
def test_a_durations_bound_given_the_states_is_its_evidence(name, monkeypatch):
    monkeypatch.setattr("bnpts.inference.build_fit.DRAWS", 2)
    row, labels = DURATIONS[name], np.repeat([0, 1, 0, 1], [3, 4, 4, 1])
    fit = bnpts.fit_variational(bnpts.HSMM(COUNTS.family, row.family, n_states=2), np.zeros(12), labels=labels, seed=0)
    values = row.prior(6000, np.random.default_rng(0))
    logs = row.family.log_pmf(values, np.array([3, 4]))
    others = np.log(1 / 2) - 2 * np.log(1 + 7) - 2 * np.log(1 + 5)
    slack = 2 * (name in HIDDEN_VARIABLES) + 0.3 * (name in HIDDEN_LENGTHS)
    assert_bound(fit.objective[-1] - others, logs[::2].sum(axis=1) + logs[1::2, 1], slack)
