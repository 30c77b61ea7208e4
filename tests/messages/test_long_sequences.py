"""Stretches on several threads, and tiles of time across the lanes, against a plain forward-backward in NumPy."""

import numpy as np
import pytest
from scipy import special, stats

from bnpts import durations, messages
from bnpts.messages import Chain, Workspace
from bnpts.messages.passes import stretches
from bnpts.messages.passes.scaled import scaled_pass
from tests.messages.test_exact import assert_close, joined_counts, log_potentials_of

pytestmark = pytest.mark.usefixtures("instruction_set")


def plain_forward_backward(chain, potentials):
    """Return the log-likelihood, p(z_t | y), and p(z_t, z_t+1 | y), by the textbook recursions in the log domain."""
    with np.errstate(divide="ignore"):
        log_initial, log_transitions = np.log(chain.initial), np.log(chain.transitions)
    forward, backward = np.empty_like(potentials), np.zeros_like(potentials)
    forward[0] = log_initial + potentials[0]
    for t in range(1, len(potentials)):
        forward[t] = np.logaddexp.reduce(forward[t - 1, :, None] + log_transitions) + potentials[t]
        backward[-t - 1] = np.logaddexp.reduce(log_transitions + potentials[-t] + backward[-t], axis=1)
    total = special.logsumexp(forward[-1])
    pairs = forward[:-1, :, None] + log_transitions + (potentials + backward)[1:, None]
    return total, np.exp(forward + backward - total), np.exp(pairs - total)


def assert_smoothed_exactly(chain, potentials, workspace):
    counted = np.random.default_rng(2).random(len(potentials)) < 0.8
    log_likelihood, smoothed, pairs = plain_forward_backward(chain, potentials)
    arguments = chain, log_potentials_of(potentials), workspace
    counts = joined_counts(*arguments, counted=counted, changes=True)
    assert_close(counts.log_likelihoods.sum(), log_likelihood, 1e-8)
    assert_close(messages.log_likelihoods(*arguments), log_likelihood, 1e-8)
    assert_close(counts.responsibilities.values, smoothed * counted[:, None], 1e-8)
    assert_close(counts.transition_counts[:-1], pairs[counted[1:]].sum(axis=0), 1e-6)
    assert_close(counts.transition_counts[-1], smoothed[0] * counted[0], 1e-8)
    assert_close(counts.changes[1:], 1 - pairs.trace(axis1=1, axis2=2), 1e-8)
    assert_close(messages.smoothed(*arguments), smoothed, 1e-8)
    return counts


@pytest.mark.parametrize("case", ["plain", "weights above 1", "cycle", "rare moves", "far from 1", "gap and labels"])
@pytest.mark.parametrize("n_states", [2, 3, 4])
def test_tiles_of_few_states(n_states, case):
    """With rare moves the messages fall too fast for some tiles, and those are redone a row at a time."""
    rng = np.random.default_rng(0)
    identity = np.eye(n_states)
    transitions = rng.random((n_states, n_states)) + 5 * identity
    potentials = rng.normal(size=(777, n_states))
    if case == "cycle":
        transitions *= identity + np.roll(identity, 1, axis=1)
    elif case == "rare moves":
        transitions = identity + 1e-40 * transitions
        potentials[300:340] = -100 * (1 - identity[np.arange(40) % n_states])
    elif case == "far from 1":
        potentials = 300 * potentials + 1e3
    elif case == "gap and labels":
        potentials[100:400], potentials[500::7, 1:] = 0, -np.inf
    transitions /= transitions.sum(axis=1, keepdims=True) * (0.5 if case == "weights above 1" else 1)
    chain = Chain(rng.dirichlet(np.ones(n_states)), transitions)
    assert scaled_pass(chain, log_potentials_of(potentials), Workspace(), rng=None) is not None
    assert_smoothed_exactly(chain, potentials, Workspace())

    with np.errstate(divide="ignore"):
        log_initial, log_transitions = np.log(chain.initial), np.log(transitions)
    for rows in (potentials, potentials[:512]):  # The second ends with a tile.
        best_log_weights = log_initial + rows[0]
        for row in rows[1:]:
            best_log_weights = (best_log_weights[:, None] + log_transitions).max(axis=0) + row
        paths, log_weight = messages.viterbi(chain, log_potentials_of(rows), Workspace())
        path = paths.labels()
        of_path = log_initial[path[0]] + log_transitions[path[:-1], path[1:]].sum() + rows[range(len(path)), path].sum()
        assert_close([log_weight, of_path], best_log_weights.max(), 1e-8)


@pytest.fixture
def short_stretches(monkeypatch):
    """Cut 2,400 rows into six stretches, with lead-ins of 100 rows."""
    monkeypatch.setattr(stretches, "THREAD_ROWS", 400)
    monkeypatch.setattr(stretches, "LEAD_SHARE", 1 / 4)
    monkeypatch.setattr(stretches, "SHORTEST_TAIL", 4)


@pytest.fixture
def agreements(monkeypatch):
    """The outcome of each check of a lead-in."""
    outcomes, check = [], stretches.are_proportional
    monkeypatch.setattr(stretches, "are_proportional", lambda *pair: outcomes.append(check(*pair)) or outcomes[-1])
    return outcomes


def forgetful_but_for_gaps(n_states):
    """Return potentials under which a chain soon forgets, but for a gap before one cut and after another."""
    rng = np.random.default_rng(0)
    labels = np.repeat(rng.integers(n_states, size=240), 10)
    potentials = rng.normal(size=(2400, n_states)) + 3 * np.eye(n_states)[labels]
    potentials[1080:1210] = potentials[1598:1720] = 0
    return potentials


@pytest.mark.usefixtures("short_stretches")
@pytest.mark.parametrize("n_states", [3, 9])
def test_smoothing_is_exact_whether_or_not_a_cut_is_forgotten(n_states, agreements):
    chain = Chain(np.full(n_states, 1 / n_states), 0.95 * np.eye(n_states) + 0.05 / n_states)
    potentials = forgetful_but_for_gaps(n_states)
    alone = assert_smoothed_exactly(chain, potentials, Workspace())
    assert set(agreements) == {False, True}
    for threads in (2, 5):
        shared = assert_smoothed_exactly(chain, potentials, Workspace(threads))
        assert (shared.responsibilities.values == alone.responsibilities.values).all()
        assert (shared.transition_counts == alone.transition_counts).all()
        assert (shared.log_likelihoods == alone.log_likelihoods).all()


def test_a_lead_in_that_ends_within_a_tile_agrees_with_a_stretch_of_whole_tiles(monkeypatch, agreements):
    monkeypatch.setattr(stretches, "THREAD_ROWS", 1024)
    monkeypatch.setattr(stretches, "LEAD_SHARE", 0.3)
    potentials = np.random.default_rng(0).normal(size=(2048, 3))
    messages.smoothed(Chain(np.full(3, 1 / 3), np.full((3, 3), 1 / 3)), log_potentials_of(potentials), Workspace())
    assert agreements == [True]


def test_weights_that_overflow_are_passed_in_the_log_domain():
    chain = Chain(np.full(2, 0.5), np.full((2, 2), 2.0))
    log_likelihoods = messages.log_likelihoods(chain, log_potentials_of(np.zeros((2000, 2))), Workspace())
    assert_close(log_likelihoods, 1999 * np.log(4), 1e-8)


def chain_of(structure):
    if structure == "markov":
        return Chain(np.full(3, 1 / 3), 0.94 * np.eye(3) + 0.02)
    law = durations.NegativeBinomial().law({"r": np.array([1, 3, 2]), "p": np.array([0.95, 0.8, 0.9])})
    return Chain(np.full(3, 1 / 3), (1 - np.eye(3)) / 2, law)


@pytest.mark.usefixtures("short_stretches")
@pytest.mark.parametrize("structure", ["markov", "semi-markov"])
def test_threads_do_not_change_a_draw(structure, agreements):
    chain, log_potentials = chain_of(structure), log_potentials_of(forgetful_but_for_gaps(3), copies=2)

    def draw_on(threads):
        paths, log_likelihood = messages.sample_paths(
            chain, log_potentials, Workspace(threads), np.random.default_rng(0)
        )
        return paths.labels().tolist(), log_likelihood

    assert draw_on(1) == draw_on(2) == draw_on(7)
    assert set(agreements) == {False, True}
    assert_close(draw_on(2)[1], messages.log_likelihoods(chain, log_potentials, Workspace()).sum())


@pytest.mark.usefixtures("short_stretches")
@pytest.mark.parametrize("structure", ["markov", "semi-markov"])
def test_draws_have_the_posterior_probabilities_about_each_cut(structure, effort):
    chain, potentials = chain_of(structure), forgetful_but_for_gaps(3)
    near_cuts = (np.arange(400, 2400, 400)[:, None] + np.arange(-6, 6)).ravel()
    potentials[near_cuts] = 0  # so that the states there are in doubt
    arguments = chain, log_potentials_of(potentials), Workspace()
    probabilities, changes = messages.marginals(*arguments)
    n_draws, rng = effort(600, 5000), np.random.default_rng(0)
    traces = [scaled_pass(*arguments, rng) for _ in range(n_draws)]
    assert None not in traces  # Another pass would hide a fault in this one.
    draws = np.array([trace.states_at(np.arange(len(potentials))) for trace in traces])
    counts = np.column_stack(
        [np.eye(3)[draws[:, near_cuts]].sum(axis=0), (draws[:, near_cuts] != draws[:, near_cuts - 1]).sum(axis=0)]
    )
    law = stats.binom(n_draws, np.column_stack([probabilities, changes])[near_cuts])
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-3 / counts.size
