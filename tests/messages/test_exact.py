"""Every pass, on every instruction set, against the enumeration of all paths.

A *structure* is "markov" or the name of a duration family. A *case* names what is awkward about a small problem.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from bnpts import durations, messages
from bnpts.data import Responsibilities
from bnpts.messages import Blocks, Chain, LogPotentials, NoPath, Workspace, tables, workspace
from bnpts.messages.passes import stretches
from bnpts.messages.passes.logdomain import LogDomainPass
from bnpts.messages.passes.scaled import scaled_pass
from tests.conformance.duration_table import DURATIONS
from tests.messages.stretches import stretches_of
from tests.reference import enumeration

pytestmark = pytest.mark.usefixtures("instruction_set")

STRUCTURES = ["markov", *DURATIONS]
SCALED_STRUCTURES = ["markov", "Geometric", "NegativeBinomial", "NegativeBinomialMixture"]
ONE_FOR_EACH_KERNEL = ["markov", "NegativeBinomial", "Poisson"]  # no durations, a line of stages, and tables
CHANGE_POINT_CASES = ["change points", "absorbing, change points"]
CASES = ["plain", "zeros", "outlier", "zeros and outlier", "gap and label", *CHANGE_POINT_CASES]
each_problem = pytest.mark.parametrize(
    ("structure", "case"), [(structure, case) for structure in STRUCTURES for case in CASES]
)

N_STATES = 3
LENGTH = 6
MAY_CHANGE = np.array([1, 0, 1, 1, 0, 1], dtype=bool)
COUNTED = np.array([1, 1, 1, 0, 1, 1], dtype=bool)
ROW_BYTES = 64  # of one array of messages, for up to eight states


def log_potentials_of(potentials, copies=1, may_change=None):
    """Return the LogPotentials of that many copies of one sequence, given its array of shape (T, N)."""
    stacked = np.tile(potentials, (copies, 1))

    def fill(first, last, out):
        out[:, : stacked.shape[1]] = stacked[first:last]

    offsets = np.arange(copies + 1) * len(potentials)
    return LogPotentials(fill, offsets, None if may_change is None else np.tile(may_change, copies))


def assert_close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, atol=tolerance, rtol=0)


def dwell_of(structure, parameters=None):
    """Return a structure's duration laws, at these parameters or by default at those in the table of families."""
    if structure == "markov":
        return None
    entry = DURATIONS[structure]
    return entry.family.law(parameters or entry.truth)


@dataclass(frozen=True)
class SmallProblem:
    """A sequence of LENGTH rows and a chain of N_STATES states, with every path enumerated."""

    chain: Chain
    potentials: np.ndarray
    may_change: np.ndarray | None
    prefix_weights: list  # for each row t, {path over the rows up to t: its log weight}

    @property
    def weights(self):
        return self.prefix_weights[-1]

    @property
    def log_likelihood(self):
        return enumeration.log_total(self.weights)

    def log_potentials(self, copies=1):
        return log_potentials_of(self.potentials, copies, self.may_change)

    def assert_drawn_from_posterior(self, labels):
        """Check the states that were drawn for many copies of the sequence."""
        enumeration.assert_drawn_from(np.reshape(labels, (-1, LENGTH)).tolist(), self.weights)


@cache
def small_problem(structure, case):
    rng = np.random.default_rng(0)
    identity = np.eye(N_STATES)
    initial = rng.dirichlet(np.ones(N_STATES))
    transitions = rng.random((N_STATES, N_STATES)) + 0.1
    if "zeros" in case:  # a cycle that must start in state 0
        initial = identity[0]
        transitions *= identity + np.roll(identity, 1, axis=1)
    if structure != "markov":
        np.fill_diagonal(transitions, 0)
    if "absorbing" in case:
        transitions[2] = identity[2]
    transitions /= transitions.sum(axis=1, keepdims=True)

    rows = rng.normal(1, 1, LENGTH)
    means = np.arange(N_STATES)
    if "outlier" in case:  # 300σ away, and nearest to a state that the cycle cannot have reached
        means = 3 * means
        rows[1] = 306
    potentials = stats.norm.logpdf(rows[:, None], means)
    if case == "gap and label":
        potentials[1:3] = 0
        potentials[4, [0, 2]] = -np.inf

    may_change = MAY_CHANGE if case in CHANGE_POINT_CASES else None
    laws = None if structure == "markov" else DURATIONS[structure].laws()
    prefix_weights = [
        enumeration.log_weights(initial, transitions, potentials[: t + 1], laws, may_change) for t in range(LENGTH)
    ]
    return SmallProblem(Chain(initial, transitions, dwell_of(structure)), potentials, may_change, prefix_weights)


@cache
def enumerated_counts(structure, case):
    """Return the expected transitions and segments at the counted rows, and each row's probability of a change."""
    problem = small_problem(structure, case)
    semi_markov_transitions = None if structure == "markov" else problem.chain.transitions
    return enumeration.expected_counts(problem.weights, N_STATES, semi_markov_transitions, COUNTED)


def assert_counts(counts, structure, case, copies, tolerance):
    """Check the `ExpectedCounts` of that many copies of a small problem against enumeration."""
    transition_counts, segments, _ = enumerated_counts(structure, case)
    is_possible = transition_counts > 0
    assert_close(counts.transition_counts / copies * is_possible, transition_counts, tolerance)
    assert_close(counts.transition_counts.sum() / copies, transition_counts.sum(), tolerance)
    if structure != "markov":
        n_lengths = counts.segments.shape[2]
        assert_close(counts.segments / copies, segments[..., :n_lengths], tolerance)
    marginals = enumeration.marginals(small_problem(structure, case).weights, N_STATES)
    mean_responsibilities = counts.responsibilities.values.reshape(copies, -1, N_STATES).mean(axis=0)
    assert_close(mean_responsibilities, marginals * COUNTED[:, None], tolerance)


def assert_changes(counts, structure, case, copies):
    _, _, changes = enumerated_counts(structure, case)
    assert_close(counts.changes, np.tile(changes, copies))


def hold_few_rows(monkeypatch, rows):
    """Make a pass with one array hold that many rows at a time. A pass with more arrays holds fewer, down to two."""
    monkeypatch.setattr(workspace, "WHOLE_BYTES", 0)
    monkeypatch.setattr(workspace, "STRETCH_BYTES", rows * ROW_BYTES)


def joined_counts(*arguments, **options):
    """Return the expected counts of all the stretches of `forward_backward`, as if they were one."""
    parts = stretches_of(*arguments, **options)
    n_states = parts[0].transition_counts.shape[1]
    segments = np.zeros((2, n_states, max(part.segments.shape[2] for part in parts)))
    for part in parts:
        segments[..., : part.segments.shape[2]] += part.segments
    return messages.ExpectedCounts(
        rows=slice(parts[0].rows.start, parts[-1].rows.stop),
        log_likelihoods=np.concatenate([part.log_likelihoods for part in parts]),
        responsibilities=Responsibilities(np.vstack([part.responsibilities.padded for part in parts]), n_states),
        transition_counts=sum(part.transition_counts for part in parts),
        segments=segments,
        changes=np.concatenate([part.changes for part in parts]) if options.get("changes") else None,
    )


@each_problem
def test_every_question(structure, case):
    problem = small_problem(structure, case)
    arguments = problem.chain, problem.log_potentials(copies=2), Workspace()
    assert_close(messages.log_likelihoods(*arguments), [problem.log_likelihood] * 2)
    assert_close(LogDomainPass(*arguments).log_weights, [problem.log_likelihood] * 2)

    smoothed = enumeration.marginals(problem.weights, N_STATES)
    assert_close(messages.smoothed(*arguments), np.vstack([smoothed, smoothed]))
    filtered = [enumeration.marginals(weights, N_STATES)[-1] for weights in problem.prefix_weights]
    assert_close(messages.filtered(*arguments), np.vstack([filtered, filtered]))

    best_log_weight = max(problem.weights.values())
    paths, log_weight = messages.viterbi(*arguments)
    assert_close(log_weight / 2, best_log_weight)
    for path in paths.labels().reshape(2, -1):
        assert_close(problem.weights[tuple(path)], best_log_weight)


@each_problem
def test_expected_counts(structure, case):
    problem = small_problem(structure, case)
    log_potentials = problem.log_potentials(copies=2)
    counts = joined_counts(problem.chain, log_potentials, Workspace(), counted=np.tile(COUNTED, 2), changes=True)
    assert_counts(counts, structure, case, copies=2, tolerance=1e-9)
    assert_changes(counts, structure, case, copies=2)


@pytest.mark.parametrize("structure", ["markov", "NegativeBinomial"])
def test_the_mean_counts_of_drawn_paths(structure):
    problem = small_problem(structure, "plain")
    rng = np.random.default_rng(0)
    copies = 10_000
    draws = [
        messages.sample_paths(problem.chain, problem.log_potentials(copies), Workspace(), rng)[0] for _ in range(2)
    ]
    counts = messages.ExpectedCounts.from_paths(draws, problem.chain, np.zeros(1), np.tile(COUNTED, copies))
    assert_counts(counts, structure, "plain", copies, tolerance=0.02)


@pytest.mark.parametrize("structure", ONE_FOR_EACH_KERNEL)
def test_long_stays_among_many_states(structure):
    """They outgrow the first duration tables, and cross blocks of rows. The log-domain passes are the reference."""
    rng = np.random.default_rng(0)
    n_states = 11
    labels = np.repeat(np.arange(n_states), 400)
    identity = np.eye(n_states)
    parameters = {"r": np.full(n_states, 3), "p": np.full(n_states, 0.99), "rate": np.full(n_states, 400.0)}
    transitions = 0.989 * identity + 0.001 if structure == "markov" else (1 - identity) / (n_states - 1)
    chain = Chain(np.full(n_states, 1 / n_states), transitions, dwell_of(structure, parameters))
    potentials = rng.normal(size=(len(labels), n_states)) + 0.3 * identity[labels]
    forcing_log_domain = log_potentials_of(potentials, may_change=np.ones(len(labels), bool))
    smoothed = messages.smoothed(chain, forcing_log_domain, Workspace())
    occupancy = smoothed.sum(axis=0)

    arguments = chain, log_potentials_of(potentials), Workspace()
    counts = joined_counts(*arguments)
    assert_close(counts.responsibilities.values, smoothed, 1e-8)
    if structure == "markov":
        np.testing.assert_allclose(counts.transition_counts.sum(axis=0), occupancy, atol=1e-6)
        _, log_weight = messages.viterbi(*arguments)
        assert log_weight == pytest.approx(LogDomainPass(*arguments, maximum=True).log_weights[0], abs=1e-8)
    else:
        lengths = np.arange(1, counts.segments.shape[2] + 1)
        np.testing.assert_allclose(counts.segments.sum(axis=0) @ lengths, occupancy, atol=1e-5)


@each_problem
def test_drawn_paths_follow_the_posterior(structure, case):
    problem = small_problem(structure, case)
    rng = np.random.default_rng(1)
    paths, _ = messages.sample_paths(problem.chain, problem.log_potentials(copies=4000), Workspace(), rng)
    problem.assert_drawn_from_posterior(paths.labels())


@pytest.mark.thorough("markov", "Geometric", "NegativeBinomialMixture")
@pytest.mark.parametrize("rows", [2, 4])
@pytest.mark.parametrize("structure", SCALED_STRUCTURES)
def test_paths_that_are_drawn_in_stretches_follow_the_posterior(structure, rows, monkeypatch):
    n_arrays = 1 if structure == "markov" else 2
    monkeypatch.setattr(workspace, "STRETCH_BYTES", rows * n_arrays * ROW_BYTES)
    monkeypatch.setattr(stretches, "SHORTEST_TAIL", 1)
    monkeypatch.setattr(stretches, "LEAD_SHARE", 1)  # so the first lead-in is exact, and any second is not
    problem = small_problem(structure, "plain")
    rng = np.random.default_rng(1)
    copies = 1500
    paths, log_likelihood = messages.sample_paths(problem.chain, problem.log_potentials(copies), Workspace(), rng)
    assert log_likelihood / copies == pytest.approx(problem.log_likelihood, abs=1e-9, rel=0)
    problem.assert_drawn_from_posterior(paths.labels())


@pytest.mark.parametrize("copies", [1, 5])
@each_problem
def test_stretches_give_the_enumerated_counts(structure, case, copies, monkeypatch):
    hold_few_rows(monkeypatch, 2 if "zeros" in case else 5)
    problem = small_problem(structure, case)
    arguments = problem.chain, problem.log_potentials(copies), Workspace()
    counts = joined_counts(*arguments, counted=np.tile(COUNTED, copies), changes=True)
    assert_counts(counts, structure, case, copies, tolerance=1e-9)
    assert_close(counts.log_likelihoods.sum(), problem.log_likelihood * copies)
    assert_changes(counts, structure, case, copies)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("structure", ONE_FOR_EACH_KERNEL)
def test_stretches_change_no_answer_and_bound_the_workspace(structure, masked, monkeypatch):
    """One stay outgrows the first tables. The mask allows every change, and so only forces the log domain."""
    rng = np.random.default_rng(0)
    parameters = {"r": np.full(3, 2), "p": np.array([0.9, 0.9, 0.99]), "rate": np.array([20.0, 20, 300])}
    transitions = 0.91 * np.eye(3) + 0.03 if structure == "markov" else (1 - np.eye(3)) / 2
    chain = Chain(np.full(3, 1 / 3), transitions, dwell_of(structure, parameters))
    labels = np.concatenate([np.arange(6000) // 20 % 2, np.full(300, 2), np.arange(2000) // 20 % 2])
    potentials = rng.normal(size=(len(labels), 3)) + 2 * np.eye(3)[labels]
    log_potentials = log_potentials_of(potentials, may_change=np.ones(len(labels), bool) if masked else None)

    def answers_in(scratch):
        arguments = chain, log_potentials, scratch
        counts = joined_counts(*arguments, changes=True)
        answers = [
            counts.responsibilities.values,
            counts.transition_counts,
            counts.segments[..., : tables.FIRST_WINDOW["rows"]],
            counts.changes,
            counts.log_likelihoods.sum(),
            messages.log_likelihoods(*arguments),
            messages.smoothed(*arguments),
            messages.filtered(*arguments),
            messages.viterbi(*arguments)[0].labels(),
        ]
        if masked or structure == "Poisson":  # in stretches, the scaled passes use their random numbers differently
            answers.append(messages.sample_paths(*arguments, np.random.default_rng(1))[0].labels())
        return answers

    large_workspace, small_workspace = Workspace(), Workspace()
    whole_answers = answers_in(large_workspace)
    hold_few_rows(monkeypatch, 1000)
    for answer, expected in zip(answers_in(small_workspace), whole_answers, strict=True):
        assert_close(answer, expected, 1e-7)
    assert small_workspace._messages.size < large_workspace._messages.size / 3


@pytest.mark.parametrize("structure", DURATIONS)
def test_a_draw_that_outgrows_its_tables_follows_the_posterior(structure, monkeypatch):
    hold_few_rows(monkeypatch, 9)
    monkeypatch.setitem(tables.FIRST_WINDOW, "rows", 2)
    problem = small_problem(structure, "change points")
    rng = np.random.default_rng(1)
    forward = LogDomainPass(problem.chain, problem.log_potentials(), Workspace())
    problem.assert_drawn_from_posterior([forward.trace(rng).states_at(np.arange(LENGTH)) for _ in range(2000)])


@pytest.mark.parametrize("structure", ONE_FOR_EACH_KERNEL)
def test_threads_draw_the_same_paths_and_those_follow_the_posterior(structure, monkeypatch):
    monkeypatch.setattr(messages.chain, "SHARE_CELLS", 100)
    problem = small_problem(structure, "plain")

    def draw_on(threads):
        log_potentials = problem.log_potentials(copies=3000)
        rng = np.random.default_rng(1)
        paths, log_likelihood = messages.sample_paths(problem.chain, log_potentials, Workspace(threads), rng)
        return paths.labels().tolist(), log_likelihood

    labels, log_likelihood = draw_on(threads=3)
    assert (labels, log_likelihood) == draw_on(threads=1)
    problem.assert_drawn_from_posterior(labels)


@pytest.mark.parametrize("structure", ONE_FOR_EACH_KERNEL)
def test_threads_smooth_their_shares_of_the_sequences(structure, monkeypatch):
    monkeypatch.setattr(messages.chain, "SHARE_CELLS", 100)
    problem = small_problem(structure, "plain")
    smoothed = messages.smoothed(problem.chain, problem.log_potentials(copies=50), Workspace(threads=3))
    assert_close(smoothed, np.tile(enumeration.marginals(problem.weights, N_STATES), (50, 1)))


@pytest.mark.parametrize(("r", "p"), [(1, 0), (3, 0), (10, 0.999), (40, 0.5), (60, 0.999)])
def test_a_cascade_of_filters_is_the_negative_binomial(r, p):
    """The last case is too deep for a cascade, and runs as a line. The reference is SciPy's law, as a table."""
    parameters = {"r": np.array([r, 2, 1]), "p": np.array([p, 0.9, 0.5])}
    extra_rows = stats.nbinom(parameters["r"][:, None], 1 - parameters["p"][:, None])  # the duration less 1
    scipy_dwell = messages.DurationLaw(
        log_pmf=lambda lengths: extra_rows.logpmf(lengths - 1),
        log_survival=lambda lengths: extra_rows.logsf(lengths - 2),
        log_concave=True,
    )
    chain = Chain(np.full(3, 1 / 3), (1 - np.eye(3)) / 2, durations.NegativeBinomial().law(parameters))
    labels = np.repeat([0, 1, 2], 50)
    log_potentials = log_potentials_of(np.random.default_rng(0).normal(size=(len(labels), 3)) + np.eye(3)[labels])
    scratch = Workspace()
    expected = LogDomainPass(replace(chain, durations=scipy_dwell), log_potentials, scratch).log_weights
    trace = scaled_pass(chain, log_potentials, scratch, rng=None)
    assert trace.log_weights == pytest.approx(expected, abs=1e-9, rel=0)


@pytest.mark.parametrize("structure", SCALED_STRUCTURES)
def test_the_log_domain_draws_what_the_scaled_pass_would(structure):
    problem = small_problem(structure, "plain")
    rng = np.random.default_rng(1)
    labels = messages.sample_endings(problem.chain, problem.log_potentials(), rows=LENGTH, draws=4000, rng=rng)
    assert labels.shape == (4000, LENGTH)
    problem.assert_drawn_from_posterior(labels)


@pytest.mark.parametrize("case", CHANGE_POINT_CASES)
@pytest.mark.parametrize("structure", DURATIONS)
def test_blocks_between_change_points(structure, case):
    problem = small_problem(structure, case)
    copies = 2000
    edges = np.append(np.flatnonzero(np.tile(problem.may_change, copies)), copies * LENGTH)
    block_potentials = np.add.reduceat(problem.potentials, np.flatnonzero(problem.may_change))
    log_potentials = replace(log_potentials_of(block_potentials, copies), blocks=Blocks(edges))
    paths, log_likelihood = messages.sample_paths(problem.chain, log_potentials, Workspace(), np.random.default_rng(1))
    assert log_likelihood / copies == pytest.approx(problem.log_likelihood, abs=1e-9, rel=0)
    problem.assert_drawn_from_posterior(np.repeat(paths.labels(), np.diff(edges)))


@pytest.mark.parametrize("n_states", [2, 7, 8, 9, 17, 25, 33, 41, 57])
@pytest.mark.parametrize("structure", ONE_FOR_EACH_KERNEL)
def test_sizes_around_the_vector_widths(structure, n_states):
    rng = np.random.default_rng(0)
    transitions = rng.random((n_states, n_states))
    dwell = laws = None
    if structure != "markov":
        np.fill_diagonal(transitions, 0)
        parameters = DURATIONS[structure].prior(n_states, rng)
        dwell = dwell_of(structure, parameters)
        laws = DURATIONS[structure].laws(parameters)
    transitions /= transitions.sum(axis=1, keepdims=True)
    n_rows = 3 if n_states < 20 else 2  # few enough to enumerate
    potentials = rng.normal(size=(n_rows, n_states))
    initial = rng.dirichlet(np.ones(n_states))

    weights = enumeration.log_weights(initial, transitions, potentials, laws)
    arguments = Chain(initial, transitions, dwell), log_potentials_of(potentials), Workspace()
    assert messages.log_likelihoods(*arguments)[0] == pytest.approx(enumeration.log_total(weights), abs=1e-9, rel=0)
    assert_close(messages.smoothed(*arguments), enumeration.marginals(weights, n_states))


@pytest.mark.parametrize("stickiness", [0, 5, 500])
@pytest.mark.parametrize("n_states", [3, 10, 37])
def test_the_best_path_is_that_of_the_plain_recursion(n_states, stickiness):
    """The kernel skips the transitions that cannot win, which are most where the chain is sticky."""
    rng = np.random.default_rng(0)
    transitions = rng.random((n_states, n_states))
    is_forbidden = rng.random((n_states, n_states)) <= 1 / n_states**1.5
    transitions[is_forbidden] = 0
    transitions += stickiness * np.eye(n_states)
    transitions /= transitions.sum(axis=1, keepdims=True)
    potentials = rng.normal(0, 3, (300, n_states))
    with np.errstate(divide="ignore"):
        log_transitions = np.log(transitions)
    best_log_weights = potentials[0]
    for row in potentials[1:]:
        best_log_weights = (best_log_weights[:, None] + log_transitions).max(axis=0) + row

    paths, reported = messages.viterbi(
        Chain(np.ones(n_states), transitions), log_potentials_of(potentials), Workspace()
    )
    labels = paths.labels()
    of_path = potentials[np.arange(len(labels)), labels].sum() + log_transitions[labels[:-1], labels[1:]].sum()
    assert [reported, of_path] == pytest.approx([best_log_weights.max()] * 2, abs=1e-9, rel=0)


def test_general_messages_keep_a_short_window_on_a_long_sequence():
    """That is what makes their cost linear. The rows say nothing here, so only the law's tail can end a start."""
    dwell = durations.Poisson().law({"rate": np.array([20.0, 50])})
    windows = []

    def watched_log_pmf(lengths):
        windows.append(lengths.max())
        return dwell.log_pmf(lengths)

    chain = Chain(np.array([0.5, 0.5]), 1 - np.eye(2), replace(dwell, log_pmf=watched_log_pmf))
    (log_likelihood,) = messages.log_likelihoods(chain, log_potentials_of(np.zeros((50_000, 2))), Workspace())
    assert log_likelihood == pytest.approx(0, abs=1e-9)
    assert max(windows) <= 256


def test_a_state_that_underflows_and_later_wins_is_not_lost():
    """Left to right: the first row all but rules state 0 out, and the next 2,000 slowly bring it back."""
    potentials = np.array([[-1000.0, 0]] + [[0, -1.0]] * 2000)
    chain = Chain(np.array([0.5, 0.5]), np.array([[0.999, 0.001], [0, 1]]))
    # A path is known by its number of rows in state 0.
    n_rows = len(potentials)
    rows_in_0 = np.arange(1, n_rows + 1)
    log_emissions = -1000 - (n_rows - rows_in_0)
    log_transitions = (rows_in_0 - 1) * np.log(0.999) + np.where(rows_in_0 < n_rows, np.log(0.001), 0)
    log_never_in_0 = potentials[:, 1].sum()
    expected = np.log(0.5) + np.logaddexp.reduce([log_never_in_0, *(log_emissions + log_transitions)])
    assert messages.log_likelihoods(chain, log_potentials_of(potentials), Workspace())[0] == pytest.approx(
        expected, abs=1e-9
    )


@pytest.mark.parametrize("structure", SCALED_STRUCTURES)
def test_the_scaled_pass_carries_across_blocks(structure):
    potentials = np.random.default_rng(0).normal(0, 5, (9001, N_STATES))
    arguments = small_problem(structure, "plain").chain, log_potentials_of(potentials, copies=2), Workspace()
    trace = scaled_pass(*arguments, rng=None)
    assert trace.log_weights == pytest.approx(LogDomainPass(*arguments).log_weights, abs=1e-8, rel=0)


@pytest.mark.parametrize("structure", ["markov", "Geometric", "NegativeBinomial"])
def test_the_scaled_pass_serves_states_that_are_far_apart(structure):
    chain = small_problem(structure, "plain").chain
    labels = np.repeat([0, 2, 1, 0], 30)
    log_potentials = log_potentials_of(np.where(np.eye(N_STATES)[labels], 0.0, -1e5))
    assert scaled_pass(chain, log_potentials, Workspace(), rng=None) is not None
    paths, _ = messages.sample_paths(chain, log_potentials, Workspace(), np.random.default_rng(0))
    assert (paths.labels() == labels).all()


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_first_impossible_row_is_named(structure):
    problem = small_problem(structure, "zeros")
    potentials = problem.potentials.copy()
    potentials[1, :2] = -np.inf  # the cycle cannot have reached state 2 by then
    with pytest.raises(NoPath) as raised:
        messages.log_likelihoods(problem.chain, log_potentials_of(potentials), Workspace())
    assert raised.value.row == 1
