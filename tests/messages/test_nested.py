"""Chains with substates, against enumeration and against the flat chain that they are equivalent to.

Here `potentials` has shape (T, states, substates), and a *leaf* is one substate of one state.
"""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from bnpts import durations, messages
from bnpts.data import Paths
from bnpts.messages import Chain, LogPotentials, Substates, Workspace, workspace
from tests.messages.stretches import stretches_of
from tests.reference import enumeration

N_STATES = 3
R = np.array([1, 3, 2])
P = np.array([0.6, 0.3, 0.5])
RATE = np.array([0.5, 2, 1])
DWELLS = {
    "markov": None,
    "staged": durations.NegativeBinomial().law({"r": R, "p": P}),
    "tabled": durations.Poisson().law({"rate": RATE}),
}
SCIPY_LAWS = {
    "markov": None,
    "staged": [stats.nbinom(r, 1 - p, loc=1) for r, p in zip(R, P, strict=True)],
    "tabled": [stats.poisson(rate, loc=1) for rate in RATE],
}
ROW_BYTES = 4 * 64  # a nested pass with up to eight leaves has four arrays, each with eight floats a row


def example(law, length, n_substates=2, ordered=False, spread=1.0):
    """Return a chain, its substates, and log-potentials with standard deviation `spread`.

    If `ordered`, a segment starts in its first substate and runs through them from left to right.
    """
    rng = np.random.default_rng(1)
    transitions = rng.random((N_STATES, N_STATES))
    if law != "markov":
        np.fill_diagonal(transitions, 0)
    transitions /= transitions.sum(axis=1, keepdims=True)
    inner_rows = rng.random((N_STATES, n_substates + 1, n_substates))  # the last row is the initial distribution
    if ordered:
        identity = np.eye(n_substates)
        stay_or_advance = identity + np.eye(n_substates, k=1)
        inner_rows *= np.vstack([stay_or_advance, identity[0]])
    inner_rows /= inner_rows.sum(axis=2, keepdims=True)
    chain = Chain(rng.dirichlet(np.ones(N_STATES)), transitions, DWELLS[law])
    substates = Substates(initial=inner_rows[:, -1], transitions=inner_rows[:, :-1])
    return chain, substates, spread * rng.normal(size=(length, N_STATES, n_substates))


def log_potentials_of(potentials, substates, may_change=None, copies=1):
    """Return the LogPotentials of that many copies of one sequence."""
    leaf_potentials = np.tile(potentials.reshape(len(potentials), -1), (copies, 1))

    def fill(first, last, out):
        out[:, : leaf_potentials.shape[1]] = leaf_potentials[first:last]

    offsets = np.arange(copies + 1) * len(potentials)
    return LogPotentials(fill, offsets, None if may_change is None else np.tile(may_change, copies), None, substates)


def continues_segment(path, t):
    return t > 0 and path[t - 1] == path[t]


def enumerate_substates(substates, potentials, path):
    """Return {possible path of substates: its log weight}, given a path of states."""
    weights = {}
    for subpath in itertools.product(range(potentials.shape[2]), repeat=len(path)):
        factors = []
        for t, (state, substate) in enumerate(zip(path, subpath, strict=True)):
            if continues_segment(path, t):
                factors.append(substates.transitions[state, subpath[t - 1], substate])
            else:
                factors.append(substates.initial[state, substate])
        if all(factors):
            weights[subpath] = np.log(factors).sum() + potentials[np.arange(len(path)), path, subpath].sum()
    return weights


def enumerate_paths(law, chain, substates, potentials, may_change):
    """Return {path: its log weight, with the substates summed out}, and {path: the weights of its substates}."""
    no_data = np.zeros((len(potentials), N_STATES))
    log_priors = enumeration.log_weights(chain.initial, chain.transitions, no_data, SCIPY_LAWS[law], may_change)
    inner_weights = {path: enumerate_substates(substates, potentials, path) for path in log_priors}
    weights = {path: log_prior + enumeration.log_total(inner_weights[path]) for path, log_prior in log_priors.items()}
    return weights, inner_weights


def enumerated_substate_counts(weights, inner_weights, n_rows, n_substates):
    """Return the leaves' probabilities, (T, N · S), and the expected transitions between substates, (N, S + 1, S)."""
    leaves = np.zeros((n_rows, N_STATES, n_substates))
    substate_counts = np.zeros((N_STATES, n_substates + 1, n_substates))
    for path, path_probability in enumeration.probabilities(weights).items():
        for subpath, conditional_probability in enumeration.probabilities(inner_weights[path]).items():
            probability = path_probability * conditional_probability
            leaves[np.arange(n_rows), path, subpath] += probability
            for t in range(n_rows):
                previous = subpath[t - 1] if continues_segment(path, t) else n_substates
                substate_counts[path[t], previous, subpath[t]] += probability
    return leaves.reshape(n_rows, -1), substate_counts


def assert_draws_follow_the_posterior(chain, substates, potentials, may_change, weights, inner_weights):
    """Check drawn paths of four rows, and the drawn and the likeliest substates of one such path."""
    rng = np.random.default_rng(0)
    copies = 3000
    log_potentials = log_potentials_of(potentials, substates, may_change, copies)
    drawn_paths, _ = messages.sample_paths(chain, log_potentials, Workspace(), rng)
    enumeration.assert_drawn_from(drawn_paths.labels().reshape(copies, -1), weights)

    path = (0, 0, 0, 2)
    paths = Paths.from_labels(np.tile(path, copies), N_STATES, log_potentials.offsets)
    drawn_substates = substates.sample_given_paths(log_potentials.fill, paths, rng)
    enumeration.assert_drawn_from(drawn_substates.reshape(copies, -1), inner_weights[path])
    best_substates = substates.sample_given_paths(log_potentials.fill, paths, None)
    assert tuple(best_substates[: len(path)]) == max(inner_weights[path], key=inner_weights[path].get)


@pytest.mark.parametrize("law", DWELLS)
@pytest.mark.parametrize(("ordered", "spread", "masked"), [(False, 1, False), (True, 1, True), (True, 600, False)])
def test_every_answer_is_the_enumerated_one(law, ordered, spread, masked, instruction_set):
    n_rows, n_substates = 4, 2
    chain, substates, potentials = example(law, n_rows, n_substates, ordered, spread)
    may_change = np.array([True, True, False, True]) if masked else None
    weights, inner_weights = enumerate_paths(law, chain, substates, potentials, may_change)
    arguments = chain, log_potentials_of(potentials, substates, may_change), Workspace()

    assert messages.log_likelihoods(*arguments)[0] == pytest.approx(enumeration.log_total(weights), abs=1e-9)
    best_paths, _ = messages.viterbi(*arguments)
    assert tuple(best_paths.labels()) == max(weights, key=weights.get)
    weights_of_three_rows, _ = enumerate_paths(law, chain, substates, potentials[:3], may_change)
    filtered_third_row = enumeration.marginals(weights_of_three_rows, N_STATES)[2]
    np.testing.assert_allclose(messages.filtered(*arguments)[2], filtered_third_row, atol=1e-9)

    (counts,) = stretches_of(*arguments, changes=True)
    leaves, substate_counts = enumerated_substate_counts(weights, inner_weights, n_rows, n_substates)
    semi_markov_transitions = None if law == "markov" else chain.transitions
    transition_counts, segments, changes = enumeration.expected_counts(weights, N_STATES, semi_markov_transitions)
    np.testing.assert_allclose(counts.responsibilities.leaves.values, leaves, atol=1e-9)
    np.testing.assert_allclose(counts.responsibilities.transition_counts, substate_counts, atol=1e-9)
    np.testing.assert_allclose(counts.transition_counts, transition_counts, atol=1e-9)
    np.testing.assert_allclose(counts.segments[..., :n_rows], segments, atol=1e-9)
    np.testing.assert_allclose(counts.changes, changes, atol=1e-9)

    if spread == 1:
        assert_draws_follow_the_posterior(chain, substates, potentials, may_change, weights, inner_weights)


def flat_chain(chain, substates):
    """Return the Markov chain over (state, stage, substate) that equals a "staged" example, by thesis 4.4.7.

    The results are each flat state's state and substate, the initial distribution, and the transition matrix.
    """
    n_substates = substates.initial.shape[1]
    flat_states = [
        (state, stage, substate)
        for state in range(N_STATES)
        for stage in range(R[state])
        for substate in range(n_substates)
    ]
    state_of, stage_of, substate_of = np.array(flat_states).T
    entering = stats.binom.pmf(stage_of, R[state_of] - 1, 1 - P[state_of]) * substates.initial[state_of, substate_of]
    transitions = np.zeros((len(flat_states), len(flat_states)))
    for row, (state, stage, substate) in zip(transitions, flat_states, strict=True):
        staying = (state_of == state) & (stage_of == stage)
        advancing = (state_of == state) & (stage_of == stage + 1)
        row[staying] = P[state] * substates.transitions[state, substate]
        if stage < R[state] - 1:
            row[advancing] = (1 - P[state]) * substates.transitions[state, substate]
        else:
            row += (1 - P[state]) * chain.transitions[state, state_of] * entering
    return state_of, substate_of, chain.initial[state_of] * entering, transitions


def plain_forward_backward(initial, transitions, potentials):
    """Return a Markov chain's log p(y_1:T) and p(z_t = k | y_1:T), given log-potentials of shape (T, N)."""
    with np.errstate(divide="ignore"):
        log_transitions = np.log(transitions)
        log_forward = [np.log(initial) + potentials[0]]
    for row in potentials[1:]:
        log_forward.append(special.logsumexp(log_forward[-1][:, None] + log_transitions, axis=0) + row)
    log_backward = [np.zeros(len(initial))]
    for row in potentials[1:][::-1]:
        log_backward.append(special.logsumexp(log_transitions + log_backward[-1] + row, axis=1))
    log_likelihood = special.logsumexp(log_forward[-1])
    return log_likelihood, np.exp(np.add(log_forward, log_backward[::-1]) - log_likelihood)


@pytest.mark.parametrize(
    ("n_substates", "ordered", "spread"), [(3, False, 1), (9, False, 5), (3, True, 3), (3, True, 300)]
)
def test_long_sequences_match_the_flat_chain(n_substates, ordered, spread, instruction_set):
    chain, substates, potentials = example("staged", 150, n_substates, ordered, spread)
    potentials[20:120, 1] += 2 * spread  # a long stay in state 1
    state_of, substate_of, initial, transitions = flat_chain(chain, substates)
    log_likelihood, smoothed = plain_forward_backward(initial, transitions, potentials[:, state_of, substate_of])
    leaf_indicators = np.eye(N_STATES * n_substates)[state_of * n_substates + substate_of]

    arguments = chain, log_potentials_of(potentials, substates), Workspace()
    assert messages.log_likelihoods(*arguments)[0] == pytest.approx(log_likelihood, abs=1e-9)
    np.testing.assert_allclose(messages.smoothed_substates(*arguments), smoothed @ leaf_indicators, atol=1e-9)


@pytest.mark.parametrize("rows", [2, 300])
@pytest.mark.parametrize("declined", [False, True])
@pytest.mark.parametrize("law", DWELLS)
def test_stretches_change_no_answer_and_bound_the_workspace(law, declined, rows, monkeypatch):
    """Late on, one stay outgrows the first tables and several stretches; and wild rows make the stages decline."""
    length = 3000
    chain, substates, potentials = example(law, length, ordered=declined)
    every_other_seven_rows = np.arange(length) // 7 % 2 == 1
    potentials[every_other_seven_rows, 0] += 3
    potentials[2500:2600, 1] += 12
    if declined:
        potentials[2800:2810] *= 500
    rng = np.random.default_rng(0)
    log_potentials = log_potentials_of(potentials, substates, may_change=rng.random(length) < 0.9)
    counted = rng.random(length) < 0.8

    def answers_in(scratch):
        arguments = chain, log_potentials, scratch
        parts = stretches_of(*arguments, counted=counted, changes=True)
        return [
            sum(part.transition_counts for part in parts),
            sum(part.responsibilities.transition_counts for part in parts),
            sum(part.segments for part in parts),
            np.concatenate([part.log_likelihoods for part in parts]),
            np.vstack([part.responsibilities.values for part in parts]),
            np.concatenate([part.changes for part in parts]),
            messages.log_likelihoods(*arguments),
            messages.smoothed_substates(*arguments),
            messages.filtered(*arguments),
            messages.viterbi(*arguments)[0].labels(),
            messages.sample_paths(*arguments, np.random.default_rng(1))[0].labels(),
            messages.sample_endings(chain, log_potentials, rows=450, draws=3, rng=np.random.default_rng(1)),
        ]

    large_workspace, small_workspace = Workspace(), Workspace()
    whole_answers = answers_in(large_workspace)
    monkeypatch.setattr(workspace, "WHOLE_BYTES", 0)
    monkeypatch.setattr(workspace, "STRETCH_BYTES", rows * ROW_BYTES)
    for answer, expected in zip(answers_in(small_workspace), whole_answers, strict=True):
        np.testing.assert_allclose(answer, expected, atol=1e-7, rtol=0)
    assert small_workspace._messages.size < large_workspace._messages.size / 3
