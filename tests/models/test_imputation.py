"""The three methods of imputation, against sums over every path and component."""

import numpy as np
import pytest
from scipy import special, stats

import bnpts
from bnpts import emissions
from tests.reference import enumeration

INITIAL = np.array([0.6, 0.4])
TRANSITIONS = np.array([[0.7, 0.3], [0.4, 0.6]])

# Each of the two states has a mixture of two bivariate Gaussians, and a distribution over two symbols.
WEIGHTS = np.array([[0.4, 0.6], [0.7, 0.3]])
MEANS = np.array([[[0.0, 0], [1.5, 5]], [[0.5, -4], [1, 9]]])
COVARIANCES = np.array([[[[1, 0.5], [0.5, 1]], [[1, -1], [-1, 4]]], [[[2, 1], [1, 3]], [[1, 0.1], [0.1, 0.02]]]])
SYMBOL_PROBS = np.array([[0.8, 0.2], [0.3, 0.7]])


def two_state_process(emission, **parameters):
    return bnpts.HMM(emission, n_states=2).with_parameters(initial=INITIAL, transitions=TRANSITIONS, **parameters)


def enumerated_state_probabilities(densities):
    """Return the smoothed probabilities, from each row's density in each state."""
    return enumeration.marginals(enumeration.log_weights(INITIAL, TRANSITIONS, np.log(densities)), 2)


def test_mixtures_beside_symbols():
    """Column 0 is always seen, column 1 never, and the symbol in column 2 is missing from row 1."""
    rows = np.array([[0.1, np.nan, 0], [1.4, np.nan, np.nan], [-1.5, np.nan, 1], [0.9, np.nan, 1]])
    process = two_state_process(
        emissions.Product([([0, 1], emissions.GaussianMixture(2)), (2, emissions.Categorical())]),
        emission_0_weights=WEIGHTS,
        emission_0_mean=MEANS,
        emission_0_covariance=COVARIANCES,
        emission_1_probs=SYMBOL_PROBS,
    )
    seen = rows[:, 0, None, None]
    seen_variance = COVARIANCES[..., 0, 0]
    cross_covariance = COVARIANCES[..., 0, 1]
    missing_variance = COVARIANCES[..., 1, 1]

    component_densities = WEIGHTS * stats.norm.pdf(seen, MEANS[..., 0], np.sqrt(seen_variance))
    mixture_densities = component_densities.sum(axis=2)
    symbol_densities = [SYMBOL_PROBS[:, 0], [1, 1], SYMBOL_PROBS[:, 1], SYMBOL_PROBS[:, 1]]
    state_probabilities = enumerated_state_probabilities(mixture_densities * symbol_densities)

    # These are rows × states × components.
    responsibilities = state_probabilities[..., None] * component_densities / mixture_densities[..., None]
    conditional_means = MEANS[..., 1] + cross_covariance / seen_variance * (seen - MEANS[..., 0])
    peak_heights = responsibilities / np.sqrt(missing_variance - cross_covariance**2 / seen_variance)

    likeliest_states = state_probabilities.argmax(axis=1)
    expected = {
        "average": (responsibilities * conditional_means).sum(axis=(1, 2)),
        "argmax": [conditional_means[t, k, responsibilities[t, k].argmax()] for t, k in enumerate(likeliest_states)],
        "maximal": [conditional_means[t].flat[peak_heights[t].argmax()] for t in range(len(rows))],
    }
    assert not np.allclose(expected["argmax"], expected["maximal"])
    for method, column in expected.items():
        filled = process.impute(rows, method=method)
        np.testing.assert_allclose(filled[:, 1], column, atol=1e-9)
        assert filled[1, 2] == (state_probabilities[1] @ SYMBOL_PROBS).argmax()
        assert (filled[:, 0] == rows[:, 0]).all()


def test_counts():
    rates = np.array([[2.0, 30.5], [3, 0.5]])
    rows = np.array([[1, np.nan], [2, 28], [2, np.nan]])
    incomplete_rows = [0, 2]
    process = two_state_process(emissions.Poisson(), emission_rate=rates)

    densities = np.exp(np.nansum(stats.poisson.logpmf(rows[:, None], rates), axis=2))
    state_probabilities = enumerated_state_probabilities(densities)[incomplete_rows]
    missing_rates = rates[:, 1]
    modes = np.floor(missing_rates)
    peak_heights = special.softmax(np.log(state_probabilities) + stats.poisson.logpmf(modes, missing_rates), axis=1)
    expected = {
        "average": state_probabilities @ missing_rates,
        "argmax": missing_rates[state_probabilities.argmax(axis=1)],
        "maximal": missing_rates[peak_heights.argmax(axis=1)],
    }
    assert not np.allclose(expected["argmax"], expected["maximal"])
    for method, column in expected.items():
        np.testing.assert_allclose(process.impute(rows, method=method)[incomplete_rows, 1], column, atol=1e-9)
    with pytest.raises(bnpts.InputError, match="unknown method 'mean'"):
        process.impute(rows, method="mean")
