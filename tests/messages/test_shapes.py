"""Odd shapes and layouts, through the public interface, against a plain forward pass. `make sanitize` runs these."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import norm

import bnpts
from bnpts import durations, emissions

LAYOUTS = {
    "plain": lambda x: x,
    "strided": lambda x: np.repeat(x, 2, axis=0)[::2],
    "reversed": lambda x: x[::-1].copy()[::-1],
    "by column": np.asfortranarray,
}


def plain_total(rows, initial, transitions, means):
    message = np.log(initial)
    for row in rows:
        message = message + np.nansum(norm.logpdf(row, means), axis=1)
        total, message = logsumexp(message), logsumexp(message[:, None] + np.log(transitions), axis=0)
    return total


@pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
@settings(max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from([1, 2, 3, 7, 8, 9, 15, 16, 17, 31, 33, 65]),
    st.sampled_from([1, 2, 3, 4, 7, 8, 9, 17]),
    st.lists(st.sampled_from([1, 2, 7, 9, 33]), min_size=1, max_size=3),
    st.sampled_from(list(LAYOUTS)),
    st.integers(0, 99),
)
def test_any_shape_gives_the_plain_answer(instruction_set, states, columns, lengths, layout, seed):
    rng, arranged = np.random.default_rng(seed), LAYOUTS[layout]
    initial, moves = rng.dirichlet(np.ones(states)), rng.dirichlet(np.ones(states), states)
    means = rng.normal(size=(states, columns))
    data = [
        arranged(np.where(rng.random((n, columns)) < seed % 2 / 9, np.nan, rng.normal(size=(n, columns))))
        for n in lengths
    ]
    for own in data:
        own.flags.writeable = False
    shared = {"initial": initial, "emission_mean": arranged(means), "emission_covariance": [np.eye(columns)] * states}
    model = bnpts.HMM(emissions.Gaussian(), n_states=states)
    processes = [model.with_parameters(transitions=arranged(moves), **shared)]
    if states > 1:  # geometric stays are the same chain
        stays = moves.diagonal()
        leaving = (moves - np.diag(stays)) / (1 - stays)[:, None]
        timed = bnpts.HSMM(emissions.Gaussian(), durations.Geometric(), n_states=states)
        processes.append(timed.with_parameters(transitions=leaving, duration_p=stays, **shared))
    for process in processes:
        assert process.log_likelihood(data) == pytest.approx(sum(plain_total(x, initial, moves, means) for x in data))
        np.testing.assert_allclose(process.smooth(data)[-1][-1], process.filter(data)[-1][-1], atol=1e-9)
        for paths in (process.viterbi(data), process.sample_states(data, seed=0)):
            assert [len(path) for path in paths] == lengths
            assert 0 <= np.concatenate(paths).min() <= np.concatenate(paths).max() < states
