"""The three imputations, against sums over every path and component."""

import numpy as np
import pytest
from scipy import special, stats

import bnpts
from bnpts import emissions
from tests.reference import enumeration

MOVES = {"initial": np.array([0.6, 0.4]), "transitions": np.array([[0.7, 0.3], [0.4, 0.6]])}
WEIGHTS, SYMBOLS = np.array([[0.4, 0.6], [0.7, 0.3]]), np.array([[0.8, 0.2], [0.3, 0.7]])
MEANS = np.array([[[0.0, 0], [1.5, 5]], [[0.5, -4], [1, 9]]])
COVARIANCES = np.array([[[[1, 0.5], [0.5, 1]], [[1, -1], [-1, 4]]], [[[2, 1], [1, 3]], [[1, 0.1], [0.1, 0.02]]]])


def probabilities(densities):
    return enumeration.marginals(enumeration.log_weights(*MOVES.values(), np.log(densities)), 2)


def test_mixtures_beside_symbols():
    rows = np.array([[0.1, np.nan, 0], [1.4, np.nan, np.nan], [-1.5, np.nan, 1], [0.9, np.nan, 1]])
    family = emissions.Product([([0, 1], emissions.GaussianMixture(2)), (2, emissions.Categorical())])
    values = {"0_weights": WEIGHTS, "0_mean": MEANS, "0_covariance": COVARIANCES, "1_probs": SYMBOLS}
    process = bnpts.HMM(family, n_states=2).with_parameters(**MOVES, **{f"emission_{k}": x for k, x in values.items()})
    seen, (variance, cross, other) = (
        rows[:, 0, None, None],
        (COVARIANCES[..., i, j] for i, j in ((0, 0), (0, 1), (1, 1))),
    )
    parts = WEIGHTS * stats.norm.pdf(seen, MEANS[..., 0], np.sqrt(variance))
    states = probabilities(parts.sum(axis=2) * [SYMBOLS[:, 0], [1, 1], SYMBOLS[:, 1], SYMBOLS[:, 1]])
    joint = states[..., None] * parts / parts.sum(axis=2, keepdims=True)
    means = MEANS[..., 1] + cross / variance * (seen - MEANS[..., 0])
    heights = joint / np.sqrt(other - cross**2 / variance)
    expected = {
        "average": (joint * means).sum(axis=(1, 2)),
        "argmax": [means[t, k, joint[t, k].argmax()] for t, k in enumerate(states.argmax(axis=1))],
        "maximal": [means[t].flat[heights[t].argmax()] for t in range(4)],
    }
    assert not np.allclose(expected["argmax"], expected["maximal"])
    for method, column in expected.items():
        filled = process.impute(rows, method=method)
        np.testing.assert_allclose(filled[:, 1], column, atol=1e-9)
        assert filled[1, 2] == (states[1] @ SYMBOLS).argmax()
        assert (filled[:, 0] == rows[:, 0]).all()


def test_counts():
    rates, rows = np.array([[2.0, 30.5], [3, 0.5]]), np.array([[1, np.nan], [2, 28], [2, np.nan]])
    process = bnpts.HMM(emissions.Poisson(), n_states=2).with_parameters(**MOVES, emission_rate=rates)
    states = probabilities(np.exp(np.nansum(stats.poisson.logpmf(rows[:, None], rates), axis=2)))[::2]
    heights = special.softmax(np.log(states) + stats.poisson.logpmf([30, 0], rates[:, 1]), axis=1)
    expected = states @ rates[:, 1], rates[states.argmax(axis=1), 1], rates[heights.argmax(axis=1), 1]
    assert not np.allclose(*expected[1:])
    for method, column in zip(("average", "argmax", "maximal"), expected, strict=True):
        np.testing.assert_allclose(process.impute(rows, method=method)[::2, 1], column, atol=1e-9)
    with pytest.raises(bnpts.InputError, match="unknown method 'mean'"):
        process.impute(rows, method="mean")
