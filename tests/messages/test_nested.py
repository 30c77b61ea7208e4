"""Chains with substates, against enumeration and against the flat chain that they are equivalent to."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from bnpts import durations, messages
from bnpts.data import Paths
from bnpts.messages import Chain, LogPotentials, Substates, Workspace, workspace
from tests.reference import enumeration

R, P, RATE = np.array([1, 3, 2]), np.array([0.6, 0.3, 0.5]), np.array([0.5, 2, 1])
LAWS = {
    "markov": (None, None),
    "staged": (durations.NegativeBinomial().dwell({"r": R, "p": P}), [*map(stats.nbinom, R, 1 - P, [1] * 3)]),
    "tabled": (durations.Poisson().dwell({"rate": RATE}), [*map(stats.poisson, RATE, [1] * 3)]),
}


def example(law, length, inner=2, ordered=False, spread=1.0):
    rng = np.random.default_rng(1)
    moves = rng.random((3, 3)) * (1 - np.eye(3) * (law != "markov"))
    within = rng.random((3, inner + 1, inner))
    if ordered:
        within *= np.eye(inner + 1, inner) + np.eye(inner + 1, inner, 1) + np.eye(inner + 1, inner, -inner)
    within /= within.sum(axis=2, keepdims=True)
    chain = Chain(rng.dirichlet(np.ones(3)), moves / moves.sum(axis=1, keepdims=True), LAWS[law][0])
    return chain, Substates(within[:, -1], within[:, :-1]), spread * rng.normal(size=(length, 3, inner))


def evidence(logs, substates, opened=None, offsets=None):
    flat = logs.reshape(len(logs), -1)

    def fill(first, last, out):
        out[:, : flat.shape[1]] = flat[first:last]

    return LogPotentials(fill, np.array(offsets or [0, len(logs)]), opened, None, substates)


def within(substates, logs, path):
    """{substates: their log weight}, given a path of states."""
    found = {}
    for subs in itertools.product(range(logs.shape[2]), repeat=len(path)):
        chances = [
            substates.transitions[i, subs[t - 1], j] if t and path[t - 1] == i else substates.initial[i, j]
            for t, (i, j) in enumerate(zip(path, subs, strict=True))
        ]
        if all(chances):
            found[subs] = np.log(chances).sum() + logs[np.arange(len(path)), path, subs].sum()
    return found


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("ordered", "spread", "closed"), [(False, 1, False), (True, 1, True), (True, 600, False)])
def test_every_answer_is_the_enumerated_one(law, ordered, spread, closed, instruction_set):
    chain, substates, logs = example(law, 4, 2, ordered, spread)
    opened, rng = np.array([True, True, False, True]) if closed else None, np.random.default_rng(0)

    def enumerated(rows):
        priors = enumeration.log_weights(chain.initial, chain.transitions, np.zeros((rows, 3)), LAWS[law][1], opened)
        inner = {path: within(substates, logs, path) for path in priors}
        return {path: prior + enumeration.log_total(inner[path]) for path, prior in priors.items()}, inner

    (weights, inner), given = enumerated(4), (chain, evidence(logs, substates, opened), Workspace())
    assert messages.log_likelihoods(*given)[0] == pytest.approx(enumeration.log_total(weights), abs=1e-9)
    assert tuple(messages.viterbi(*given)[0].labels()) == max(weights, key=weights.get)
    np.testing.assert_allclose(messages.filtered(*given)[2], enumeration.marginals(enumerated(3)[0], 3)[2], atol=1e-9)

    (found,), leaves, steps = messages.forward_backward(*given, changes=True), np.zeros((4, 3, 2)), np.zeros((3, 3, 2))
    for path, chance in enumeration.probabilities(weights).items():
        for subs, share in enumeration.probabilities(inner[path]).items():
            leaves[np.arange(4), path, subs] += chance * share
            for t in range(4):
                steps[path[t], subs[t - 1] if t and path[t - 1] == path[t] else 2, subs[t]] += chance * share
    moves, segments, changes = enumeration.expected_counts(weights, 3, chain.transitions if chain.dwell else None)
    ours = (
        found.responsibilities.leaves.values,
        found.responsibilities.transition_counts,
        found.transition_counts,
        found.segments[..., :4],
        found.changes,
    )
    for own, expected in zip(ours, (leaves.reshape(4, 6), steps, moves, segments, changes), strict=True):
        np.testing.assert_allclose(own, expected, atol=1e-9)

    if spread == 1:
        many = evidence(np.tile(logs, (3000, 1, 1)), substates, opened if opened is None else np.tile(opened, 3000))
        many = LogPotentials(many.fill, np.arange(0, 12001, 4), many.may_change, None, substates)
        enumeration.assert_drawn_from(
            messages.sample_paths(chain, many, Workspace(), rng)[0].labels().reshape(-1, 4), weights
        )
        paths = Paths.from_labels(np.tile([0, 0, 0, 2], 3000), 3, many.offsets)
        enumeration.assert_drawn_from(substates.within(many.fill, paths, rng).reshape(-1, 4), inner[0, 0, 0, 2])
        assert tuple(substates.within(many.fill, paths, None)[:4]) == max(inner[0, 0, 0, 2], key=inner[0, 0, 0, 2].get)


@pytest.mark.parametrize(("inner", "ordered", "spread"), [(3, False, 1), (9, False, 5), (3, True, 3), (3, True, 300)])
def test_long_sequences_match_the_flat_chain(inner, ordered, spread, instruction_set):
    """A flat state is (state, stage, substate), with the stages of thesis 4.4.7."""
    chain, substates, logs = example("staged", 150, inner, ordered, spread)
    logs[20:120, 1] += 2 * spread
    cells = [(i, k, j) for i in range(3) for k in range(R[i]) for j in range(inner)]
    states, _, subs = np.array(cells).T
    enter = np.array([stats.binom.pmf(k, R[i] - 1, 1 - P[i]) * substates.initial[i, j] for i, k, j in cells])
    flat = np.zeros((len(cells), len(cells)))
    for row, (i, k, j) in zip(flat, cells, strict=True):
        row += [(i == a) * {k: P[i], k + 1: 1 - P[i]}.get(b, 0) * substates.transitions[i, j, c] for a, b, c in cells]
        row += (k == R[i] - 1) * (1 - P[i]) * chain.transitions[i, states] * enter
    with np.errstate(divide="ignore"):
        flat, forward, backward = (
            np.log(flat),
            [np.log(chain.initial[states] * enter) + logs[0, states, subs]],
            [0 * enter],
        )
    for t in range(1, len(logs)):
        forward.append(special.logsumexp(forward[-1][:, None] + flat, axis=0) + logs[t, states, subs])
        backward.append(special.logsumexp(flat + backward[-1] + logs[-t, states, subs], axis=1))
    given = chain, evidence(logs, substates), Workspace()
    total, places = special.logsumexp(forward[-1]), np.eye(3 * inner)[states * inner + subs]
    assert messages.log_likelihoods(*given)[0] == pytest.approx(total, abs=1e-9)
    np.testing.assert_allclose(
        messages.smoothed_substates(*given), np.exp(np.add(forward, backward[::-1]) - total) @ places, atol=1e-9
    )


@pytest.mark.parametrize("rows", [2, 300])
@pytest.mark.parametrize("declined", [False, True])
@pytest.mark.parametrize("law", LAWS)
def test_stretches_change_no_answer_and_bound_the_workspace(law, declined, rows, monkeypatch):
    """Late on, one stay outgrows the first tables and several stretches; and wild rows make the stages decline."""
    (chain, substates, logs), rng = example(law, 3000, ordered=declined), np.random.default_rng(0)
    logs[:, 0] += 3 * (np.arange(3000) // 7 % 2)[:, None]
    logs[2500:2600, 1] += 12
    logs[2800:2810] *= 500 if declined else 1
    given, counted = evidence(logs, substates, rng.random(3000) < 0.9), rng.random(3000) < 0.8

    def answers(space):
        parts = sorted(messages.forward_backward(chain, given, space, counted, True), key=lambda own: own.rows.start)
        found = [
            sum(own.transition_counts for own in parts),
            sum(own.responsibilities.transition_counts for own in parts),
        ]
        found += [sum(own.segments for own in parts), np.concatenate([own.log_likelihoods for own in parts])]
        found += [
            np.vstack([own.responsibilities.values for own in parts]),
            np.concatenate([own.changes for own in parts]),
        ]
        found += [
            ask(chain, given, space)
            for ask in (messages.log_likelihoods, messages.smoothed_substates, messages.filtered)
        ]
        found.append(messages.viterbi(chain, given, space)[0].labels())
        found.append(messages.sample_paths(chain, given, space, np.random.default_rng(1))[0].labels())
        return [*found, messages.sample_endings(chain, given, 450, 3, np.random.default_rng(1))]

    whole = answers(large := Workspace())
    monkeypatch.setattr(workspace, "WHOLE_BYTES", 0)
    monkeypatch.setattr(workspace, "STRETCH_BYTES", rows * 4 * 64)
    for found, expected in zip(answers(small := Workspace()), whole, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7, rtol=0)
    assert small._messages.size < large._messages.size / 3
