"""Odd shapes and layouts, through the public interface, against a plain forward pass. `make sanitize` runs these."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import norm

import bnpts
from bnpts import durations, emissions

LAYOUTS = {  # each gives the same values, laid out differently in memory
    "plain": lambda array: array,
    "strided": lambda array: np.repeat(array, 2, axis=0)[::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "by column": np.asfortranarray,
}


def plain_log_likelihood(rows, initial, transitions, means):
    """Compute log p(y_1:T) for a Gaussian HMM with unit covariances, by the forward algorithm on logs."""
    log_predicted = np.log(initial)
    for row in rows:
        log_forward = log_predicted + np.nansum(norm.logpdf(row, means), axis=1)
        log_predicted = logsumexp(log_forward[:, None] + np.log(transitions), axis=0)
    return logsumexp(log_forward)


def noise_with_gaps(shape, missing_share, rng):
    is_missing = rng.random(shape) < missing_share
    return np.where(is_missing, np.nan, rng.normal(size=shape))


def equivalent_hsmm(transitions, parameters):
    """Return the process with geometric durations that is the same as the HMM with these transitions."""
    stays = transitions.diagonal()
    given_leaving = (transitions - np.diag(stays)) / (1 - stays)[:, None]
    model = bnpts.HSMM(emissions.Gaussian(), durations.Geometric(), n_states=len(transitions))
    return model.with_parameters(transitions=given_leaving, duration_p=stays, **parameters)


@pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
@settings(max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    n_states=st.sampled_from([1, 2, 3, 7, 8, 9, 15, 16, 17, 31, 33, 65]),
    n_columns=st.sampled_from([1, 2, 3, 4, 7, 8, 9, 17]),
    lengths=st.lists(st.sampled_from([1, 2, 7, 9, 33]), min_size=1, max_size=3),
    layout=st.sampled_from(list(LAYOUTS)),
    seed=st.integers(0, 99),
)
def test_any_shape_gives_the_plain_answer(instruction_set, n_states, n_columns, lengths, layout, seed):
    rng = np.random.default_rng(seed)
    lay_out = LAYOUTS[layout]
    initial = rng.dirichlet(np.ones(n_states))
    transitions = rng.dirichlet(np.ones(n_states), n_states)
    means = rng.normal(size=(n_states, n_columns))
    missing_share = 1 / 9 if seed % 2 else 0
    data = [lay_out(noise_with_gaps((length, n_columns), missing_share, rng)) for length in lengths]
    for sequence in data:
        sequence.flags.writeable = False

    covariances = [np.eye(n_columns)] * n_states
    parameters = {"initial": initial, "emission_mean": lay_out(means), "emission_covariance": covariances}
    model = bnpts.HMM(emissions.Gaussian(), n_states=n_states)
    processes = [model.with_parameters(transitions=lay_out(transitions), **parameters)]
    if n_states > 1:
        processes.append(equivalent_hsmm(transitions, parameters))

    expected = sum(plain_log_likelihood(sequence, initial, transitions, means) for sequence in data)
    for process in processes:
        assert process.log_likelihood(data) == pytest.approx(expected)
        # At the last row of the last sequence, smoothing and filtering have seen the same rows.
        np.testing.assert_allclose(process.smooth(data)[-1][-1], process.filter(data)[-1][-1], atol=1e-9)
        for paths in (process.viterbi(data), process.sample_states(data, seed=0)):
            assert [len(path) for path in paths] == lengths
            assert 0 <= np.concatenate(paths).min() <= np.concatenate(paths).max() < n_states
