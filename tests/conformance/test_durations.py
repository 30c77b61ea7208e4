from dataclasses import replace

import numpy as np
import pytest

import bnpts
from bnpts import messages
from bnpts.messages import Chain, Workspace
from bnpts.results import storage
from tests.conformance.duration_table import DURATIONS
from tests.messages.test_exact import evidence_of
from tests.reference import priors

pytestmark = pytest.mark.parametrize("name", DURATIONS)
INITIAL, TRANSITIONS = np.full(3, 1 / 3), np.array([[0, 0.5, 0.5], [0.3, 0, 0.7], [0.6, 0.4, 0]])


def test_the_law_is_scipys(name):
    row, lengths = DURATIONS[name], np.array([1, 2, 3, 4, 5, 10, 50, 120])
    family, laws = row.family, row.laws()
    np.testing.assert_allclose(family.log_pmf(row.truth, lengths), [x.logpmf(lengths) for x in laws], atol=1e-9)
    np.testing.assert_allclose(family.log_survival(row.truth, lengths), [x.logsf(lengths - 1) for x in laws], atol=1e-9)
    np.testing.assert_allclose(family.mean(row.truth), [law.mean() for law in laws])


@pytest.mark.parametrize("least", [1, 2, 12])
def test_censored_durations_are_extended_from_the_tail(name, least):
    row, rng = DURATIONS[name], np.random.default_rng(0)
    for state, law in enumerate(row.laws()):
        seen = min(least, np.flatnonzero(law.pmf).max())
        drawn = row.family.sample_censored_lengths(row.truth, np.full(20_000, state), np.full(20_000, seen), rng)
        lengths = seen + np.arange(-1, 80)
        tail = (drawn[:, None] > lengths).mean(axis=0)
        np.testing.assert_allclose(tail, np.exp(law.logsf(lengths) - law.logsf(seen - 1)), atol=0.015)


def test_statistics_add(name):
    row, rng = DURATIONS[name], np.random.default_rng(0)
    states = rng.integers(3, size=50)
    lengths = np.array([row.simulate(row.truth, state, rng) for state in states], float)
    segments = row.family.sample_hidden(row.truth, states, lengths, rng)
    parts = [row.family.statistics(states[part], segments[part], 3) for part in (slice(20), slice(20, 50), slice(50))]
    np.testing.assert_allclose(parts[0] + parts[1], parts[2], atol=1e-9)


@pytest.mark.parametrize("noise", [0, 3])
def test_long_sequences_agree_with_unpruned_general_messages(name, noise, monkeypatch, instruction_set):
    """Whichever pass serves the family, and whatever it drops, against tables that keep every start."""
    row = DURATIONS[name]
    chain = Chain(INITIAL, TRANSITIONS, row.family.dwell(row.truth))
    rng = np.random.default_rng(0)
    evidence = evidence_of(
        noise * (np.eye(3)[np.repeat([0, 2, 1, 2], [10, 300, 190, 200])] + rng.normal(size=(700, 3)))
    )

    def answers(chain):
        questions = messages.log_likelihoods, messages.filtered, messages.smoothed
        return [ask(chain, evidence, Workspace()) for ask in questions] + [
            messages.viterbi(chain, evidence, Workspace())[1]
        ]

    general = replace(chain, dwell=replace(chain.dwell, embedding=None))
    found = [answers(chain), answers(general)]
    monkeypatch.setattr("bnpts.messages.tables._concavity_gaps", lambda logs: np.inf)
    expected = answers(replace(general, dwell=replace(general.dwell, log_concave=False)))
    for own in found:
        for a, b in zip(own, expected, strict=True):
            np.testing.assert_allclose(a, b, atol=1e-9, rtol=0, equal_nan=False)


@pytest.mark.thinned
def test_a_fit_recovers_the_law_and_can_be_stored(name, tmp_path):
    row, rng = DURATIONS[name], np.random.default_rng(0)
    labels = priors.path(INITIAL, TRANSITIONS, 6000, rng, lambda state: row.simulate(row.truth, state, rng))
    rows = 10 * labels + rng.normal(size=6000)
    model = bnpts.HSMM(bnpts.emissions.Gaussian(), row.default, n_states=3)
    fit = bnpts.sample(model, rows, chains=1, warmup=100, draws=100, seed=0)
    fit.save(tmp_path / "fit.nc")
    loaded = bnpts.load(tmp_path / "fit.nc")
    assert loaded.model == model
    assert storage.to_tree(loaded).identical(storage.to_tree(fit))

    found = loaded.process().parameters
    order = np.argsort(found["emission_mean"][:, 0])
    assert (order[labels] == fit.states).all()
    for learned, true in zip(row.laws({k: found[f"duration_{k}"][order] for k in row.truth}), row.laws(), strict=True):
        assert np.abs(learned.tail - true.tail).max() < 0.1
