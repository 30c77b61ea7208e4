"""EM and mean field, for every emission family and for every duration family that supports them."""

from functools import cache
from typing import NamedTuple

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
HIDDEN_VARIABLES = {"StudentT", "GaussianMixture", "Product", "NegativeBinomialMixture"}
HIDDEN_LENGTHS = {"Poisson", "Poisson with a longest", "AtLeast, tabled", "Table"}  # those of censored segments


class Case(NamedTuple):
    model: object
    truth: bnpts.Process
    poor_start: bnpts.Process
    data: list  # several sequences, with missing cells


def with_prefix(prefix, values):
    return {f"{prefix}_{name}": value for name, value in values.items()}


def with_missing_cells(sequences, share, rng):
    return [np.where(rng.random(rows.shape) < share, np.nan, rows) for rows in sequences]


def emission_case(name, rng):
    row = EMISSIONS[name]
    model = bnpts.HMM(row.family, n_states=2)
    chain = {"initial": [0.5, 0.5], "transitions": [[0.9, 0.1], [0.1, 0.9]]}
    paths = [sticky_labels(length, 2, rng, 0.9) for length in (200, 90, 9)]
    sequences = [row.simulate(row.truth, labels, rng) for labels in paths]
    truth = model.with_parameters(**chain, **with_prefix("emission", row.truth))
    poor_start = model.with_parameters(**chain, **with_prefix("emission", row.prior(2, rng)))
    missing_share = 0.03 if name == "AutoRegressive" else 0.15
    return Case(model, truth, poor_start, with_missing_cells(sequences, missing_share, rng))


def duration_case(name, rng):
    row = DURATIONS[name]
    model = bnpts.HSMM(COUNTS.family, row.family, n_states=3)
    initial = np.full(3, 1 / 3)
    transitions = (1 - np.eye(3)) / 2
    rates = np.array([[1.0, 9], [6, 3], [9, 9]])

    def draw_duration(state):
        return row.simulate(row.truth, state, rng)

    paths = [priors.path(initial, transitions, 20, rng, draw_duration) for _ in range(12)]
    sequences = [COUNTS.simulate({"rate": rates}, labels, rng) for labels in paths]
    chain = {"initial": initial, "transitions": transitions}
    truth = model.with_parameters(**chain, emission_rate=rates, **with_prefix("duration", row.truth))
    poor_durations = with_prefix("duration", row.prior(3, rng))
    poor_start = model.with_parameters(**chain, emission_rate=rates / 3 + 3, **poor_durations)
    return Case(model, truth, poor_start, with_missing_cells(sequences, 0.15, rng))


@cache
def case_of(part, name):
    make_case = emission_case if part == "emission" else duration_case
    return make_case(name, np.random.default_rng(0))


def skip_unless_supported(part, name, method):
    if part == "duration" and not DURATIONS[name].family.supports(method):
        pytest.skip(f"the family has no {method}")


@pytest.mark.parametrize("method", ["likelihood", "mode", "mean field"])
@pytest.mark.parametrize(("part", "name"), FAMILIES)
def test_the_objective_never_falls(part, name, method, monkeypatch):
    skip_unless_supported(part, name, "mean_field" if method == "mean field" else "mode")
    monkeypatch.setattr("bnpts.inference.build_fit.DRAWS", 2)
    case = case_of(part, name)
    options = {"init": case.poor_start, "tolerance": 0, "seed": 0}
    if method == "mean field":
        fit = bnpts.fit_variational(case.model, case.data, passes=15, **options)
    else:
        fit = bnpts.fit_em(case.model, case.data, estimate=method, iterations=15, **options)
    assert len(fit.objective) == 15
    assert np.diff(fit.objective).min() > -1e-8
    assert fit.objective[-1] > fit.objective[0] + 0.01


@pytest.mark.parametrize(("part", "name"), [(part, name) for part, name in FAMILIES if name != "AutoRegressive"])
def test_em_ends_where_no_nudge_raises_the_likelihood(part, name):
    """An autoregression's likelihood with gaps is another one; it is compared with least squares instead."""
    skip_unless_supported(part, name, "mode")
    model, truth, _, data = case_of(part, name)
    fit = bnpts.fit_em(model, data, init=truth, iterations=60, seed=0)
    assert fit.process().log_likelihood(data) == pytest.approx(fit.log_likelihood, abs=1e-7)
    assert fit.log_likelihood > truth.log_likelihood(data)

    not_nudged = {"r", "probs", "weights", "A", "b", "c", "dof"}
    if name.startswith("known"):
        not_nudged.add("covariance")
    best = fit.process().parameters
    for key, value in best.items():
        if not key.startswith(part) or key.split("_")[-1] in not_nudged:
            continue
        would_pass_one = key == "duration_p" and value.max() >= 0.98
        for factor in [0.98] if would_pass_one else [0.98, 1.02]:
            nudged = model.with_parameters(**best | {key: value * factor})
            assert nudged.log_likelihood(data) < fit.log_likelihood + 2e-3, key


def test_an_autoregression_of_one_state_is_least_squares():
    rows = np.random.default_rng(0).normal(size=(60, 2)).cumsum(axis=0)
    fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.AutoRegressive(), n_states=1), rows, restarts=1, seed=0)
    estimates = fit.process().parameters
    inputs = np.column_stack([np.ones(59), rows[:-1]])
    solution, *_ = np.linalg.lstsq(inputs, rows[1:])
    residuals = rows[1:] - inputs @ solution
    np.testing.assert_allclose(estimates["emission_intercept"][0], solution[0], atol=1e-9)
    np.testing.assert_allclose(estimates["emission_coefficients"][0, 0], solution[1:].T, atol=1e-9)
    np.testing.assert_allclose(estimates["emission_covariance"][0], np.cov(residuals.T, ddof=0))


def assert_elbo_meets_marginal_likelihood(elbo, log_likelihoods, slack):
    """Compare an ELBO with the log marginal likelihood, estimated from the likelihoods of draws from the twin's prior.

    With nothing hidden the two are equal. Otherwise the ELBO may be lower, by up to `slack`.
    """
    n_draws = len(log_likelihoods)
    log_marginal = special.logsumexp(log_likelihoods) - np.log(n_draws)
    weights = special.softmax(log_likelihoods)
    standard_error = np.sqrt(max(weights @ weights - 1 / n_draws, 0))
    tolerance = 4 * standard_error + 1e-6
    assert tolerance < 0.6
    assert log_marginal - tolerance - slack < elbo < log_marginal + tolerance


@pytest.mark.parametrize("name", EMISSIONS)
@pytest.mark.thorough("diagonal Gaussian", "shared Gaussian", "known Gaussian", "Categorical by column")
def test_an_emissions_elbo_given_the_states_is_its_marginal_likelihood(name, monkeypatch):
    monkeypatch.setattr("bnpts.inference.build_fit.DRAWS", 2)
    row = EMISSIONS[name]
    rng = np.random.default_rng(1)
    labels = np.array([0, 0, 0, 1] if name == "AutoRegressive" else [0, 0, 1])
    n_rows = len(labels)
    n_draws = {"Gamma": 8000, "VonMises": 8000, "Product": 4000}.get(name, 2000)
    draws = [row.prior(2, rng) for _ in range(n_draws)]
    n_columns = row.simulate(row.truth, labels, rng).shape[1]
    data = np.array([[1.0, 0, 1], [2, 1, 1], [2, 0, 1], [1, 0, 0]])[:n_rows, :n_columns]
    model = bnpts.HMM(row.family, n_states=2)
    fit = bnpts.fit_variational(model, data, labels=labels, init=case_of("emission", name).truth, seed=0)

    # All draws are scored at once, as if their states were those of one large model.
    stacked_draws = {key: np.concatenate([draw[key] for draw in draws]) for key in draws[0]}
    family = fit.result.setup.model.emission
    log_densities = likelihood.log_density_table(family, stacked_draws, likelihood.encode(family, as_dataset(data)))
    log_likelihoods = log_densities.reshape(n_rows, n_draws, 2)[np.arange(n_rows), :, labels].sum(axis=0)
    log_path_probability = np.log(1 / 2) + special.betaln(n_rows - 1, 2)
    slack = 2 if name in HIDDEN_VARIABLES else 0
    assert_elbo_meets_marginal_likelihood(fit.objective[-1] - log_path_probability, log_likelihoods, slack)


@pytest.mark.parametrize("name", DURATIONS)
def test_a_durations_elbo_given_the_states_is_its_marginal_likelihood(name, monkeypatch):
    skip_unless_supported("duration", name, "mean_field")
    monkeypatch.setattr("bnpts.inference.build_fit.DRAWS", 2)
    row = DURATIONS[name]
    labels = np.repeat([0, 1, 0, 1], [3, 4, 4, 1])
    fit = bnpts.fit_variational(bnpts.HSMM(COUNTS.family, row.family, n_states=2), np.zeros(12), labels=labels, seed=0)

    # Even draws stand for state 0, which lasts 3 rows and 4. Odd ones stand for state 1, which lasts 4 and at least 1.
    draws = row.prior(6000, np.random.default_rng(0))
    log_pmf_of_3, log_pmf_of_4 = row.family.log_pmf(draws, np.array([3, 4])).T
    log_likelihoods = log_pmf_of_3[::2] + log_pmf_of_4[::2] + log_pmf_of_4[1::2]
    # The rest of the ELBO is the first state, and the 7 and 5 zero counts of the two states.
    other_terms = np.log(1 / 2) - 2 * np.log(1 + 7) - 2 * np.log(1 + 5)
    slack = 0
    if name in HIDDEN_VARIABLES:
        slack += 2
    if name in HIDDEN_LENGTHS:
        slack += 0.3
    assert_elbo_meets_marginal_likelihood(fit.objective[-1] - other_terms, log_likelihoods, slack)
