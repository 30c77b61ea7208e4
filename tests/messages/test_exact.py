"""Every pass, on every instruction set, against the enumeration of all paths."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from bnpts import durations, messages
from bnpts.data import Responsibilities
from bnpts.messages import Blocks, Chain, LogPotentials, NoPath, Workspace, stretches, tables, workspace
from bnpts.messages.logdomain import LogPass
from bnpts.messages.scaled import scaled_pass
from tests.conformance.duration_table import DURATIONS
from tests.reference import enumeration

pytestmark = pytest.mark.usefixtures("instruction_set")

SCALED = ["markov", "Geometric", "NegativeBinomial", "NegativeBinomialMixture"]
STRUCTURES = ["markov", *DURATIONS]
CASES = ["plain", "zeros", "outlier", "zeros and outlier", "gap and label", "change points", "absorbing, change points"]
LENGTH, OPENED = 6, np.array([1, 0, 1, 1, 0, 1], dtype=bool)
COUNTED = np.array([1, 1, 1, 0, 1, 1], dtype=bool)
each_problem = pytest.mark.parametrize(("structure", "case"), [(s, c) for s in STRUCTURES for c in CASES])


def evidence_of(potentials, copies=1, opened=None):
    stacked = np.tile(potentials, (copies, 1))

    def fill(first, last, out):
        out[:, : stacked.shape[1]] = stacked[first:last]

    return LogPotentials(
        fill, np.arange(copies + 1) * len(potentials), None if opened is None else np.tile(opened, copies)
    )


@cache
def problem(structure, case):
    """A chain of three states, log-potentials, open rows, and the log weights of the paths up to each row."""
    rng = np.random.default_rng(0)
    initial, transitions = rng.dirichlet(np.ones(3)), rng.random((3, 3)) + 0.1
    if "zeros" in case:  # a cycle that must start in state 0
        initial, transitions = np.eye(3)[0], transitions * (np.eye(3) + np.roll(np.eye(3), 1, axis=1))
    if structure != "markov":
        np.fill_diagonal(transitions, 0)
    if "absorbing" in case:
        transitions[2] = 0, 0, 1
    transitions /= transitions.sum(axis=1, keepdims=True)
    rows = rng.normal(1, 1, LENGTH)
    if "outlier" in case:  # 300σ away, and nearest to a state that the cycle cannot have reached
        rows[1] = 306
    potentials = stats.norm.logpdf(rows[:, None], np.arange(3) * (3 if "outlier" in case else 1))
    if "label" in case:
        potentials[1:3], potentials[4, [0, 2]] = 0, -np.inf
    row, opened = DURATIONS.get(structure), OPENED if "change points" in case else None
    laws = row and row.laws()
    weights = [enumeration.log_weights(initial, transitions, potentials[: t + 1], laws, opened) for t in range(LENGTH)]
    return Chain(initial, transitions, row and row.family.dwell(row.truth)), potentials, opened, weights


@each_problem
def test_every_question(structure, case):
    chain, potentials, opened, weights = problem(structure, case)
    arguments, whole = (chain, evidence_of(potentials, 2, opened), Workspace()), weights[-1]
    exactly = {"atol": 1e-9, "rtol": 0}
    np.testing.assert_allclose(messages.log_likelihoods(*arguments), [enumeration.log_total(whole)] * 2, **exactly)
    np.testing.assert_allclose(LogPass(*arguments).totals, [enumeration.log_total(whole)] * 2, **exactly)
    np.testing.assert_allclose(messages.smoothed(*arguments), [*enumeration.marginals(whole, 3)] * 2, **exactly)
    np.testing.assert_allclose(
        messages.filtered(*arguments), [enumeration.marginals(x, 3)[-1] for x in weights] * 2, **exactly
    )
    paths, total = messages.viterbi(*arguments)
    found = [total / 2, *(whole[tuple(path)] for path in paths.labels().reshape(2, -1))]
    np.testing.assert_allclose(found, max(whole.values()), **exactly)


@cache
def enumerated_counts(structure, case):
    chain, _, _, weights = problem(structure, case)
    return enumeration.expected_counts(weights[-1], 3, chain.dwell and chain.transitions, COUNTED)


def assert_counts(found, structure, case, copies, tolerance):
    moves, segments, _ = enumerated_counts(structure, case)
    close = {"atol": tolerance, "rtol": 0}
    np.testing.assert_allclose(found.transition_counts / copies * (moves > 0), moves, **close)
    np.testing.assert_allclose(found.transition_counts.sum() / copies, moves.sum(), **close)
    if structure != "markov":
        np.testing.assert_allclose(found.segments / copies, segments[..., : found.segments.shape[2]], **close)
    marginals = enumeration.marginals(problem(structure, case)[3][-1], 3) * COUNTED[:, None]
    np.testing.assert_allclose(found.responsibilities.values.reshape(copies, -1, 3).mean(axis=0), marginals, **close)


@each_problem
def test_expected_counts(structure, case):
    chain, potentials, opened, _ = problem(structure, case)
    evidence = evidence_of(potentials, 2, opened)
    (found,) = messages.forward_backward(chain, evidence, Workspace(), np.tile(COUNTED, 2), changes=True)
    assert_counts(found, structure, case, 2, 1e-9)
    np.testing.assert_allclose(found.changes, np.tile(enumerated_counts(structure, case)[2], 2), atol=1e-9, rtol=0)


@pytest.mark.parametrize("structure", ["markov", "NegativeBinomial"])
def test_the_mean_counts_of_drawn_paths(structure):
    (chain, potentials, _, _), rng = problem(structure, "plain"), np.random.default_rng(0)
    draws = [messages.sample_paths(chain, evidence_of(potentials, 10_000), Workspace(), rng)[0] for _ in range(2)]
    found = messages.Expected.of_draws(draws, chain, np.zeros(1), np.tile(COUNTED, 10_000))
    assert_counts(found, structure, "plain", 10_000, 0.02)


@pytest.mark.parametrize("structure", ["markov", "NegativeBinomial", "Poisson"])
def test_long_stays_among_many_states(structure):
    """They outgrow the first duration tables, and cross blocks of rows. The log-domain passes are the reference."""
    rng, row = np.random.default_rng(0), DURATIONS.get(structure)
    values = {"r": np.full(11, 3), "p": np.full(11, 0.99), "rate": np.full(11, 400.0)}
    transitions = (1 - np.eye(11)) / 10 if row else 0.989 * np.eye(11) + 0.001
    chain = Chain(np.full(11, 1 / 11), transitions, row and row.family.dwell(values))
    potentials = rng.normal(size=(4400, 11)) + 0.3 * np.eye(11)[np.arange(4400) // 400]
    arguments = chain, evidence_of(potentials), Workspace()
    expected = messages.smoothed(chain, evidence_of(potentials, 1, np.ones(4400, bool)), Workspace())
    (found,) = messages.forward_backward(*arguments)
    np.testing.assert_allclose(found.responsibilities.values, expected, atol=1e-8, rtol=0)
    if row:
        rows = found.segments.sum(axis=0) @ np.arange(1, found.segments.shape[2] + 1)
        np.testing.assert_allclose(rows, expected.sum(axis=0), atol=1e-5)
    else:
        np.testing.assert_allclose(found.transition_counts.sum(axis=0), expected.sum(axis=0), atol=1e-6)
        assert messages.viterbi(*arguments)[1] == pytest.approx(LogPass(*arguments, True).totals[0], abs=1e-8)


@pytest.mark.thinned
@each_problem
def test_drawn_paths_follow_the_posterior(structure, case):
    chain, potentials, opened, weights = problem(structure, case)
    paths, _ = messages.sample_paths(
        chain, evidence_of(potentials, 4000, opened), Workspace(), np.random.default_rng(1)
    )
    enumeration.assert_drawn_from(paths.labels().reshape(4000, -1).tolist(), weights[-1])


@pytest.mark.thinned
@pytest.mark.parametrize("rows", [2, 4])
@pytest.mark.parametrize("structure", SCALED)
def test_paths_that_are_drawn_in_stretches_follow_the_posterior(structure, rows, monkeypatch):
    monkeypatch.setattr(workspace, "STRETCH_BYTES", rows * 64 * (1 if structure == "markov" else 2))
    monkeypatch.setattr(stretches, "TAIL_SHARE", 0.5)
    chain, potentials, _, weights = problem(structure, "plain")
    paths, total = messages.sample_paths(chain, evidence_of(potentials, 1500), Workspace(), np.random.default_rng(1))
    assert total / 1500 == pytest.approx(enumeration.log_total(weights[-1]), abs=1e-9, rel=0)
    enumeration.assert_drawn_from(paths.labels().reshape(1500, -1).tolist(), weights[-1])


def hold_few_rows(monkeypatch, rows):
    """Of up to eight states, in a pass with one array. A pass with more holds fewer, down to two."""
    monkeypatch.setattr(workspace, "WHOLE_BYTES", 0)
    monkeypatch.setattr(workspace, "STRETCH_BYTES", rows * 64)


def joined(parts):
    """The expected counts of all stretches, as if they were one."""
    parts = [replace(own, responsibilities=own.responsibilities.padded.copy()) for own in parts]
    parts.sort(key=lambda own: own.rows.start)
    longest, size = max(own.segments.shape[2] for own in parts), parts[0].transition_counts.shape[1]
    return messages.Expected(
        slice(parts[0].rows.start, parts[-1].rows.stop),
        np.concatenate([own.log_likelihoods for own in parts]),
        Responsibilities(np.vstack([own.responsibilities for own in parts]), size),
        sum(own.transition_counts for own in parts),
        sum(np.pad(own.segments, [(0, 0), (0, 0), (0, longest - own.segments.shape[2])]) for own in parts),
        np.concatenate([own.changes for own in parts]),
    )


@pytest.mark.thinned
@pytest.mark.parametrize("copies", [1, 5])
@each_problem
def test_stretches_give_the_enumerated_counts(structure, case, copies, monkeypatch):
    hold_few_rows(monkeypatch, 2 if "zeros" in case else 5)
    chain, potentials, opened, weights = problem(structure, case)
    arguments = chain, evidence_of(potentials, copies, opened), Workspace()
    found = joined(messages.forward_backward(*arguments, np.tile(COUNTED, copies), changes=True))
    assert_counts(found, structure, case, copies, 1e-9)
    np.testing.assert_allclose(found.log_likelihoods, [enumeration.log_total(weights[-1])] * copies, atol=1e-9, rtol=0)
    np.testing.assert_allclose(found.changes, np.tile(enumerated_counts(structure, case)[2], copies), atol=1e-9, rtol=0)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("structure", ["markov", "NegativeBinomial", "Poisson"])
def test_stretches_change_no_answer_and_bound_the_workspace(structure, masked, monkeypatch):
    """One stay outgrows the first tables. The mask allows every change, and so only forces the log domain."""
    rng, row = np.random.default_rng(0), DURATIONS.get(structure)
    values = {"r": np.full(3, 2), "p": np.array([0.9, 0.9, 0.99]), "rate": np.array([20.0, 20, 300])}
    chain = Chain(
        np.full(3, 1 / 3), (1 - np.eye(3)) / 2 if row else 0.91 * np.eye(3) + 0.03, row and row.family.dwell(values)
    )
    labels = np.concatenate([np.arange(6000) // 20 % 2, np.full(300, 2), np.arange(2000) // 20 % 2])
    evidence = evidence_of(
        rng.normal(size=(8300, 3)) + 2 * np.eye(3)[labels], 1, np.ones(8300, bool) if masked else None
    )

    def answers(space):
        counts = joined(messages.forward_backward(chain, evidence, space, changes=True))
        found = [
            counts.responsibilities.values,
            counts.transition_counts,
            counts.segments[..., :256],
            counts.changes,
            counts.log_likelihoods,
        ]
        found += [
            ask(chain, evidence, space) for ask in (messages.log_likelihoods, messages.smoothed, messages.filtered)
        ]
        found.append(messages.viterbi(chain, evidence, space)[0].labels())
        if masked or structure == "Poisson":  # the scaled passes use their random numbers otherwise
            found.append(messages.sample_paths(chain, evidence, space, np.random.default_rng(1))[0].labels())
        return found

    whole = answers(large := Workspace())
    hold_few_rows(monkeypatch, 1000)
    for found, expected in zip(answers(small := Workspace()), whole, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7, rtol=0)
    assert small._messages.size < large._messages.size / 3


@pytest.mark.thinned
@pytest.mark.parametrize("structure", DURATIONS)
def test_a_draw_that_outgrows_its_tables_follows_the_posterior(structure, monkeypatch):
    hold_few_rows(monkeypatch, 9)
    monkeypatch.setitem(tables.FIRST_WINDOW, "rows", 2)
    (chain, potentials, opened, weights), rng = problem(structure, "change points"), np.random.default_rng(1)
    forward = LogPass(chain, evidence_of(potentials, 1, opened), Workspace())
    draws = (forward.trace(rng) for _ in range(2000))
    enumeration.assert_drawn_from(
        [own[np.searchsorted(-at, -np.arange(LENGTH))].tolist() for at, own in draws], weights[-1]
    )


@pytest.mark.parametrize("structure", ["markov", "NegativeBinomial", "Poisson"])
def test_threads_draw_the_same_paths_and_those_follow_the_posterior(structure, monkeypatch):
    monkeypatch.setattr(messages.chain, "SHARE_CELLS", 100)
    chain, potentials, _, weights = problem(structure, "plain")
    (alone, total), (shared, same) = (
        messages.sample_paths(chain, evidence_of(potentials, 3000), Workspace(threads), np.random.default_rng(1))
        for threads in (1, 3)
    )
    assert (alone.labels().tolist(), total) == (shared.labels().tolist(), same)
    enumeration.assert_drawn_from(shared.labels().reshape(3000, -1).tolist(), weights[-1])


@pytest.mark.parametrize(("r", "p"), [(1, 0), (3, 0), (10, 0.999), (40, 0.5), (60, 0.999)])
def test_a_cascade_of_filters_is_the_negative_binomial(r, p):
    """The last is too deep for one, and runs as a line. The reference is SciPy's law, as a table."""
    values, rng = {"r": np.array([r, 2, 1]), "p": np.array([p, 0.9, 0.5])}, np.random.default_rng(0)
    law = stats.nbinom(values["r"][:, None], 1 - values["p"][:, None])
    tabled = messages.Dwell(lambda n: law.logpmf(n - 1), lambda n: law.logsf(n - 2), log_concave=True)
    chain = Chain(np.full(3, 1 / 3), (1 - np.eye(3)) / 2, durations.NegativeBinomial().dwell(values))
    arguments = evidence_of(rng.normal(size=(150, 3)) + np.eye(3)[np.arange(150) // 50]), Workspace()
    expected = LogPass(replace(chain, dwell=tabled), *arguments).totals
    assert scaled_pass(chain, *arguments, None)[0] == pytest.approx(expected, abs=1e-9, rel=0)


@pytest.mark.parametrize("structure", SCALED)
def test_the_log_domain_draws_what_the_scaled_pass_would(structure):
    chain, potentials, _, weights = problem(structure, "plain")
    paths = messages.sample_endings(chain, evidence_of(potentials), LENGTH, 4000, np.random.default_rng(1))
    enumeration.assert_drawn_from(paths.tolist(), weights[-1])


@pytest.mark.parametrize("case", CASES[-2:])
@pytest.mark.parametrize("structure", DURATIONS)
def test_blocks_between_change_points(structure, case):
    chain, potentials, opened, weights = problem(structure, case)
    edges = np.append(np.flatnonzero(np.tile(opened, 2000)), 2000 * LENGTH)
    evidence = replace(evidence_of(np.add.reduceat(potentials, np.flatnonzero(opened)), 2000), blocks=Blocks(edges))
    paths, total = messages.sample_paths(chain, evidence, Workspace(), np.random.default_rng(1))
    assert total / 2000 == pytest.approx(enumeration.log_total(weights[-1]), abs=1e-9, rel=0)
    enumeration.assert_drawn_from(np.repeat(paths.labels(), np.diff(edges)).reshape(2000, -1).tolist(), weights[-1])


@pytest.mark.parametrize("size", [2, 7, 8, 9, 17, 25, 33, 41, 57])
@pytest.mark.parametrize("structure", ["markov", "NegativeBinomial", "Poisson"])
def test_sizes_around_the_vector_widths(structure, size):
    rng, row = np.random.default_rng(0), DURATIONS.get(structure)
    transitions = rng.random((size, size)) * (1 - np.eye(size) * bool(row))
    values, potentials = row and row.prior(size, rng), rng.normal(size=(3 if size < 20 else 2, size))
    chain = Chain(
        rng.dirichlet(np.ones(size)), transitions / transitions.sum(axis=1)[:, None], row and row.family.dwell(values)
    )
    weights = enumeration.log_weights(chain.initial, chain.transitions, potentials, row and row.laws(values))
    arguments = chain, evidence_of(potentials), Workspace()
    assert messages.log_likelihoods(*arguments)[0] == pytest.approx(enumeration.log_total(weights), abs=1e-9, rel=0)
    np.testing.assert_allclose(messages.smoothed(*arguments), enumeration.marginals(weights, size), atol=1e-9, rtol=0)


@pytest.mark.parametrize("stickiness", [0, 5, 500])
@pytest.mark.parametrize("size", [3, 10, 37])
def test_the_best_path_is_that_of_the_plain_recursion(size, stickiness):
    """The kernel skips the moves that cannot win, which are most where the chain is sticky."""
    rng = np.random.default_rng(0)
    transitions = rng.random((size, size)) * (rng.random((size, size)) > 1 / size**1.5) + stickiness * np.eye(size)
    moves, potentials = transitions / transitions.sum(axis=1, keepdims=True), rng.normal(0, 3, (300, size))
    with np.errstate(divide="ignore"):
        logs, best = np.log(moves), potentials[0]
    for row in potentials[1:]:
        best = (best[:, None] + logs).max(axis=0) + row
    paths, total = messages.viterbi(Chain(np.ones(size), moves), evidence_of(potentials), Workspace())
    labels = paths.labels()
    weight = potentials[np.arange(300), labels].sum() + logs[labels[:-1], labels[1:]].sum()
    assert [total, weight] == pytest.approx([best.max()] * 2, abs=1e-9, rel=0)


def test_general_messages_keep_a_short_window_on_a_long_sequence():
    """That is what makes their cost linear. The rows say nothing here, so only the law's tail can end a start."""
    asked, dwell = [], durations.Poisson().dwell({"rate": np.array([20.0, 50])})
    watched = replace(dwell, log_pmf=lambda lengths: asked.append(lengths.max()) or dwell.log_pmf(lengths))
    chain = Chain(np.array([0.5, 0.5]), 1 - np.eye(2), watched)
    assert messages.log_likelihoods(chain, evidence_of(np.zeros((50_000, 2))), Workspace())[0] == pytest.approx(
        0, abs=1e-9
    )
    assert max(asked) <= 256


def test_a_state_that_underflows_and_later_wins_is_not_lost():
    """Left to right: the first row all but rules state 0 out, and the next 2,000 slowly bring it back."""
    potentials = np.array([[-1000.0, 0]] + [[0, -1.0]] * 2000)
    chain = Chain(np.array([0.5, 0.5]), np.array([[0.999, 0.001], [0, 1]]))
    stays = np.arange(1, 2002)
    leaving = -1000 + (stays - 1) * np.log(0.999) + np.where(stays < 2001, np.log(0.001), 0) - (2001 - stays)
    expected = np.log(0.5) + np.logaddexp.reduce([-2000, *leaving])
    assert messages.log_likelihoods(chain, evidence_of(potentials), Workspace())[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("structure", SCALED)
def test_the_scaled_pass_carries_across_blocks(structure):
    arguments = (
        problem(structure, "plain")[0],
        evidence_of(np.random.default_rng(0).normal(0, 5, (9001, 3)), 2),
        Workspace(),
    )
    assert scaled_pass(*arguments, None)[0] == pytest.approx(LogPass(*arguments).totals, abs=1e-8, rel=0)


@pytest.mark.parametrize("structure", SCALED[:3])
def test_the_scaled_pass_serves_states_that_are_far_apart(structure):
    chain, labels = problem(structure, "plain")[0], np.repeat([0, 2, 1, 0], 30)
    evidence = evidence_of(np.where(np.eye(3)[labels], 0.0, -1e5))
    assert scaled_pass(chain, evidence, Workspace(), None) is not None
    assert (messages.sample_paths(chain, evidence, Workspace(), np.random.default_rng(0))[0].labels() == labels).all()


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_first_impossible_row_is_named(structure):
    chain, potentials, _, _ = problem(structure, "zeros")
    potentials = potentials.copy()
    potentials[1, :2] = -np.inf
    with pytest.raises(NoPath) as stuck:
        messages.log_likelihoods(chain, evidence_of(potentials), Workspace())
    assert stuck.value.row == 1
