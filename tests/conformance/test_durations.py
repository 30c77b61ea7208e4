"""What must hold for every duration family in `duration_table`."""

from dataclasses import replace

import numpy as np
import pytest

import bnpts
from bnpts import messages
from bnpts.messages import Chain, Workspace
from bnpts.results import storage
from tests.conformance.duration_table import DURATIONS
from tests.messages.test_exact import log_potentials_of
from tests.reference import priors

pytestmark = pytest.mark.parametrize("name", DURATIONS)
INITIAL = np.full(3, 1 / 3)
TRANSITIONS = np.array([[0, 0.5, 0.5], [0.3, 0, 0.7], [0.6, 0.4, 0]])


def test_the_law_is_scipys(name):
    row = DURATIONS[name]
    laws = row.laws()
    lengths = np.array([1, 2, 3, 4, 5, 10, 50, 120])
    log_pmf = [law.logpmf(lengths) for law in laws]
    log_survival = [law.logsf(lengths - 1) for law in laws]
    np.testing.assert_allclose(row.family.log_pmf(row.truth, lengths), log_pmf, atol=1e-9)
    np.testing.assert_allclose(row.family.log_survival(row.truth, lengths), log_survival, atol=1e-9)
    np.testing.assert_allclose(row.family.mean(row.truth), [law.mean() for law in laws])


@pytest.mark.parametrize("least", [1, 2, 12])
def test_censored_durations_are_extended_from_the_tail(name, least):
    row = DURATIONS[name]
    rng = np.random.default_rng(0)
    n_draws = 20_000
    for state, law in enumerate(row.laws()):
        seen = min(least, np.flatnonzero(law.pmf).max())
        drawn = row.family.sample_censored_lengths(row.truth, np.full(n_draws, state), np.full(n_draws, seen), rng)
        lengths = seen + np.arange(-1, 80)
        tail = (drawn[:, None] > lengths).mean(axis=0)
        np.testing.assert_allclose(tail, np.exp(law.logsf(lengths) - law.logsf(seen - 1)), atol=0.015)


def test_statistics_add(name):
    row = DURATIONS[name]
    rng = np.random.default_rng(0)
    states = rng.integers(3, size=50)
    lengths = np.array([row.simulate(row.truth, state, rng) for state in states], float)
    segments = row.family.sample_hidden(row.truth, states, lengths, rng)
    first_part = row.family.statistics(states[:20], segments[:20], 3)
    second_part = row.family.statistics(states[20:], segments[20:], 3)
    np.testing.assert_allclose(first_part + second_part, row.family.statistics(states, segments, 3), atol=1e-9)


@pytest.mark.parametrize("noise", [0, 3])
def test_long_sequences_agree_with_unpruned_general_messages(name, noise, monkeypatch, instruction_set):
    """Whichever pass serves the family, and whatever it drops, it agrees with tables that keep every start."""
    row = DURATIONS[name]
    rng = np.random.default_rng(0)
    labels = np.repeat([0, 2, 1, 2], [10, 300, 190, 200])
    log_potentials = log_potentials_of(noise * (np.eye(3)[labels] + rng.normal(size=(700, 3))))

    def answers(law):
        chain = Chain(INITIAL, TRANSITIONS, law)
        _, best_log_weight = messages.viterbi(chain, log_potentials, Workspace())
        queries = messages.log_likelihoods, messages.filtered, messages.smoothed
        return [*(query(chain, log_potentials, Workspace()) for query in queries), best_log_weight]

    law = row.family.law(row.truth)
    from_usual_pass = answers(law)
    from_pruned_tables = answers(replace(law, embedding=None))
    monkeypatch.setattr("bnpts.messages.tables.concavity_gaps", lambda logs: np.inf)
    from_whole_tables = answers(replace(law, embedding=None, log_concave=False))
    for results in (from_usual_pass, from_pruned_tables):
        for actual, expected in zip(results, from_whole_tables, strict=True):
            np.testing.assert_allclose(actual, expected, atol=1e-9, rtol=0, equal_nan=False)


@pytest.mark.thorough("Poisson with a longest", "AtLeast, tabled", "Realization, signed", "Realization, of stages")
def test_a_fit_recovers_the_law_and_can_be_stored(name, tmp_path):
    row = DURATIONS[name]
    rng = np.random.default_rng(0)
    labels = priors.path(INITIAL, TRANSITIONS, 6000, rng, lambda state: row.simulate(row.truth, state, rng))
    rows = 10 * labels + rng.normal(size=6000)
    model = bnpts.HSMM(bnpts.emissions.Gaussian(), row.default, n_states=3)
    fit = bnpts.sample(model, rows, chains=1, warmup=100, draws=100, seed=0)
    fit.save(tmp_path / "fit.nc")
    loaded = bnpts.load(tmp_path / "fit.nc")
    assert loaded.model == model
    assert storage.to_tree(loaded).identical(storage.to_tree(fit))

    estimates = loaded.process().parameters
    order = np.argsort(estimates["emission_mean"][:, 0])
    assert (order[labels] == fit.states).all()
    learned_laws = row.laws({key: estimates[f"duration_{key}"][order] for key in row.truth})
    for learned, true in zip(learned_laws, row.laws(), strict=True):
        assert np.abs(learned.tail - true.tail).max() < 0.1
