"""Every pass, on every instruction set, against the enumeration of all paths."""

import numpy as np
import pytest
from scipy import stats

from bnpts import durations, messages
from bnpts.messages import Chain, Evidence, NoPath, Workspace
from bnpts.messages.logdomain import LogPass
from bnpts.messages.scaled import scaled_pass
from tests.reference import enumeration

pytestmark = pytest.mark.usefixtures("instruction_set")

STRUCTURES = ["markov", "geometric", "negative binomial"]
CASES = ["plain", "zeros", "outlier", "zeros and outlier"]


def log_pass(chain, evidence, workspace, rng):
    return (LogPass(chain, evidence, workspace).totals,)


def evidence_of(potentials, copies=1):
    stacked = np.tile(potentials, (copies, 1))

    def fill(first, last, out):
        out[:, : stacked.shape[1]] = stacked[first:last]

    return Evidence(fill, np.arange(copies + 1) * len(potentials))


def problem(structure, case, size=3, length=6, seed=0):
    """A chain, log-potentials, and the log weight of each path."""
    rng = np.random.default_rng(seed)
    initial, transitions = rng.dirichlet(np.ones(size)), rng.random((size, size)) + 0.1
    if "zeros" in case:  # a cycle that must start in state 0
        initial, transitions = np.eye(size)[0], transitions * (np.eye(size) + np.roll(np.eye(size), 1, axis=1))
    if structure != "markov":
        np.fill_diagonal(transitions, 0)
    transitions /= transitions.sum(axis=1, keepdims=True)
    rows = rng.normal(1, 1, length)
    if "outlier" in case:  # 300σ away, and nearest to a state that the cycle cannot have reached
        rows[1] = 3 * size + 300
    potentials = stats.norm.logpdf(rows[:, None], np.arange(size) * (3 if "outlier" in case else 1))
    r, p = rng.integers(1, 5, size), rng.uniform(0.1, 0.8, size)
    dwell, laws = {
        "markov": (None, None),
        "geometric": (durations.Geometric().dwell({"p": p}), [stats.geom(1 - x) for x in p]),
        "negative binomial": (
            durations.NegativeBinomial().dwell({"r": r, "p": p}),
            [stats.nbinom(n, 1 - x, loc=1) for n, x in zip(r, p, strict=True)],
        ),
    }[structure]
    weights = enumeration.log_weights(initial, transitions, potentials, laws)
    return Chain(initial, transitions, dwell), potentials, weights


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_log_likelihood(structure, case):
    chain, potentials, weights = problem(structure, case)
    expected = pytest.approx([enumeration.log_total(weights)] * 2, abs=1e-9, rel=0)
    assert messages.log_likelihoods(chain, evidence_of(potentials, 2), Workspace()) == expected
    assert log_pass(chain, evidence_of(potentials, 2), Workspace(), None)[0] == expected


@pytest.mark.parametrize("size", [2, 7, 8, 9, 17, 25, 33, 41, 57])
@pytest.mark.parametrize("structure", ["markov", "negative binomial"])
def test_sizes_around_the_vector_widths(structure, size):
    chain, potentials, weights = problem(structure, "plain", size, length=3 if size < 20 else 2)
    for forward in (scaled_pass, log_pass):
        totals = forward(chain, evidence_of(potentials), Workspace(), None)[0]
        assert totals == pytest.approx([enumeration.log_total(weights)], abs=1e-9, rel=0)


@pytest.mark.parametrize("careful", [False, True])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("structure", STRUCTURES)
def test_drawn_paths_follow_the_posterior(structure, case, careful, monkeypatch):
    if careful:
        monkeypatch.setattr("bnpts.messages.queries.scaled_pass", lambda *_: None)
    chain, potentials, weights = problem(structure, case, length=5)
    paths, _ = messages.sample_paths(chain, evidence_of(potentials, 20_000), Workspace(), np.random.default_rng(1))
    enumeration.assert_drawn_from(paths.labels().reshape(20_000, -1).tolist(), weights)


def test_a_state_that_underflows_and_later_wins_is_not_lost():
    """Left to right: the first row all but rules state 0 out, and the next 2,000 slowly bring it back."""
    potentials = np.array([[-1000.0, 0]] + [[0, -1.0]] * 2000)
    chain = Chain(np.array([0.5, 0.5]), np.array([[0.999, 0.001], [0, 1]]))
    stays = np.arange(1, 2002)
    leaving = -1000 + (stays - 1) * np.log(0.999) + np.where(stays < 2001, np.log(0.001), 0) - (2001 - stays)
    expected = np.log(0.5) + np.logaddexp.reduce([-2000, *leaving])
    assert messages.log_likelihoods(chain, evidence_of(potentials), Workspace())[0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_scaled_pass_carries_across_blocks(structure):
    chain, _, _ = problem(structure, "plain", size=11, length=1)
    evidence = evidence_of(np.random.default_rng(0).normal(0, 5, (7001, 11)), 2)
    fast, careful = (forward(chain, evidence, Workspace(), None)[0] for forward in (scaled_pass, log_pass))
    assert fast == pytest.approx(careful, abs=1e-8, rel=0)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_scaled_pass_serves_states_that_are_far_apart(structure):
    chain, _, _ = problem(structure, "plain", length=1)
    labels = np.repeat([0, 2, 1, 0], 30)
    evidence = evidence_of(np.where(np.eye(3)[labels], 0.0, -1e5))
    assert scaled_pass(chain, evidence, Workspace(), None) is not None
    assert (messages.sample_paths(chain, evidence, Workspace(), np.random.default_rng(0))[0].labels() == labels).all()


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_first_impossible_row_is_named(structure):
    chain, potentials, _ = problem(structure, "zeros")
    potentials[1, :2] = -np.inf
    with pytest.raises(NoPath) as stuck:
        messages.log_likelihoods(chain, evidence_of(potentials), Workspace())
    assert stuck.value.row == 1
