"""The tabled pass on sequences that are too long to enumerate, against the recursion over every start."""

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from bnpts import durations, messages
from bnpts.messages import Chain, Workspace
from tests.messages.test_exact import log_potentials_of

UNBOUNDED = 6000  # stands for no longest duration, since it is far beyond the largest rate
SEGMENT_ROWS = 45
PENALTIES = {"outlier": 1e5, "label": np.inf}  # taken from the log-potentials of all states but one, at one row


def plain_log_likelihood(initial, transitions, rates, longest, potentials):
    """Compute log p(y_1:T) under durations of 1 + Poisson(rate), keeping a weight for every possible start."""
    log_pmf = stats.poisson.logpmf(np.arange(longest or UNBOUNDED)[:, None], rates)
    log_pmf -= logsumexp(log_pmf, axis=0)
    log_pmf = np.vstack([log_pmf, np.full(potentials.shape, -np.inf)])  # so that it covers any length
    log_survival = np.logaddexp.accumulate(log_pmf[::-1])[::-1]
    with np.errstate(divide="ignore"):
        log_transitions = np.log(transitions)
        log_weights = np.log(initial)[None]  # a row for each start, with the latest first
    for row in potentials[:-1]:
        log_weights = log_weights + row
        log_ends = np.logaddexp.reduce(log_weights + log_pmf[: len(log_weights)])
        log_starts = np.logaddexp.reduce(log_ends[:, None] + log_transitions)
        log_weights = np.vstack([log_starts, log_weights])
    return np.logaddexp.reduce(log_weights + potentials[-1] + log_survival[: len(log_weights)], axis=None)


@settings(max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    rates=st.lists(st.sampled_from([0.01, 2, 20, 60, 150, 400, 3000]), min_size=2, max_size=9),
    longest=st.sampled_from([None, 1, 3, 8, 30, 200]),
    contrast=st.sampled_from([0, 0.1, 2, 40, 1000]),
    upset=st.sampled_from([None, "outlier", "label", "rare transitions"]),
    rows=st.sampled_from([9, 64, 257, 600]),
)
@example(rates=[20, 60, 2], longest=30, contrast=2, upset="outlier", rows=600)
@example(rates=[3000, 20, 20], longest=None, contrast=2, upset=None, rows=600)
def test_any_law_and_potentials_give_the_plain_answer(instruction_set, rates, longest, contrast, upset, rows):
    rng = np.random.default_rng(rows)
    rates = np.array(rates, float)
    n_states = len(rates)
    labels = np.arange(rows) // SEGMENT_ROWS % n_states
    potentials = contrast * (rng.normal(size=(rows, n_states)) + np.eye(n_states)[labels])
    potentials[2 * rows // 3, 1:] -= PENALTIES.get(upset, 0)
    transitions = rng.random((n_states, n_states))
    if upset == "rare transitions":
        transitions **= 100
    np.fill_diagonal(transitions, 0)
    transitions /= transitions.sum(axis=1, keepdims=True)
    law = durations.Poisson(longest=longest).law({"rate": rates})
    chain = Chain(np.full(n_states, 1 / n_states), transitions, law)

    expected = plain_log_likelihood(chain.initial, transitions, rates, longest, potentials)
    log_likelihoods = messages.log_likelihoods(chain, log_potentials_of(potentials, copies=2), Workspace())
    assert log_likelihoods == pytest.approx([expected] * 2, abs=1e-8, rel=1e-12)
