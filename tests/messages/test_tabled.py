"""The tabled pass on sequences that are too long to enumerate, against the recursion over every start."""

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from bnpts import durations, messages
from bnpts.messages import Chain, Workspace
from tests.messages.test_exact import evidence_of


def plain_total(initial, transitions, rates, longest, potentials):
    counts = np.arange(longest or 6000)[:, None]
    log_pmf = stats.poisson.logpmf(counts, rates)
    log_pmf = np.vstack([log_pmf - logsumexp(log_pmf, axis=0), np.full(potentials.shape, -np.inf)])
    log_survival = np.logaddexp.accumulate(log_pmf[::-1])[::-1]
    with np.errstate(divide="ignore"):
        weights, moves = np.log(initial)[None], np.log(transitions)  # the latest start first
    for row in potentials[:-1]:
        weights = weights + row
        ends = np.logaddexp.reduce(weights + log_pmf[: len(weights)])
        weights = np.vstack([np.logaddexp.reduce(ends[:, None] + moves), weights])
    return np.logaddexp.reduce(weights + potentials[-1] + log_survival[: len(weights)], axis=None)


@settings(max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    rates=st.lists(st.sampled_from([0.01, 2, 20, 60, 150, 400, 3000]), min_size=2, max_size=9),
    longest=st.sampled_from([None, 1, 3, 8, 30, 200]),
    contrast=st.sampled_from([0, 0.1, 2, 40, 1000]),
    upset=st.sampled_from([None, "outlier", "label", "rare moves"]),
    rows=st.sampled_from([9, 64, 257, 600]),
)
@example(rates=[20, 60, 2], longest=30, contrast=2, upset="outlier", rows=600)
@example(rates=[3000, 20, 20], longest=None, contrast=2, upset=None, rows=600)
def test_any_law_and_evidence_give_the_plain_answer(instruction_set, rates, longest, contrast, upset, rows):
    rng, size, rates = np.random.default_rng(rows), len(rates), np.array(rates, float)
    potentials = contrast * (rng.normal(size=(rows, size)) + np.eye(size)[np.arange(rows) // 45 % size])
    transitions = (1 - np.eye(size)) * rng.random((size, size)) ** (100 if upset == "rare moves" else 1)
    transitions /= transitions.sum(axis=1, keepdims=True)
    potentials[2 * rows // 3, 1:] -= {"outlier": 1e5, "label": np.inf}.get(upset, 0)
    chain = Chain(np.full(size, 1 / size), transitions, durations.Poisson(longest=longest).dwell({"rate": rates}))
    expected = plain_total(chain.initial, transitions, rates, longest, potentials)
    found = messages.log_likelihoods(chain, evidence_of(potentials, 2), Workspace())
    assert found == pytest.approx([expected] * 2, abs=1e-8, rel=1e-12)
