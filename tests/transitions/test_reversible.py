"""Estimates and draws of transition matrices that obey detailed balance."""

import numpy as np
import pytest
from scipy import linalg, optimize

import bnpts
from bnpts import emissions
from bnpts.transitions import Reversible
from tests.reference.scores import hamming

FLUXES = np.array([[60.0, 2, 0.5], [2, 30, 1], [0.5, 1, 8]])
MATRIX = FLUXES / FLUXES.sum(axis=1, keepdims=True)
MODEL = bnpts.HMM(emissions.Gaussian(), n_states=3, reversible=True)
OTHER_PARAMETERS = {"initial": [1, 0, 0], "emission_mean": [0, 5, 10], "emission_covariance": [1, 1, 1]}
ROWS, LABELS = MODEL.with_parameters(transitions=MATRIX, **OTHER_PARAMETERS).simulate(3000, seed=0)


def stationary(matrix):
    vector = linalg.null_space(matrix.T - np.eye(len(matrix)), rcond=1e-12)[:, 0]
    return vector / vector.sum()


def lifetimes(matrix):
    return 1 / (1 - matrix.diagonal())


def relaxation_times(matrix):
    falling_eigenvalues = np.sort(linalg.eigvals(matrix).real)[::-1]
    return -1 / np.log(falling_eigenvalues[1:])


def assert_balanced(matrix):
    fluxes = stationary(matrix)[:, None] * matrix
    assert np.abs(fluxes - fluxes.T).max() < 1e-12


def maximum_likelihood_matrix(counts):
    counts_with_first_states = np.vstack([counts, counts[0]])
    prior = Reversible(np.ones(counts_with_first_states.shape, bool))
    mode, _ = prior.mode(counts_with_first_states, 1e-20)
    return mode.matrix


@pytest.mark.parametrize(("size", "stays"), [(2, 5), (3, 0), (4, 30), (3, 300)])
def test_the_estimate_is_that_of_a_general_constrained_optimiser(size, stays):
    counts = np.random.default_rng(size).gamma(1, 5, (size, size)) + 0.2 + stays * np.eye(size)

    def unpack(point):
        """Split the optimiser's vector into the logs of the stationary distribution and of the matrix."""
        return point[:size], point[size:].reshape(size, size)

    def loss(point):
        _, log_matrix = unpack(point)
        return -counts.ravel() @ log_matrix.ravel() / counts.sum()

    def violations(point):
        log_stationary, log_matrix = unpack(point)
        log_fluxes = log_stationary[:, None] + log_matrix
        imbalances = (log_fluxes - log_fluxes.T)[np.triu_indices(size, 1)]
        return np.concatenate([np.exp(log_matrix).sum(axis=1) - 1, [np.exp(log_stationary).sum() - 1], imbalances])

    result = optimize.minimize(
        loss,
        np.full(size + size**2, -np.log(size)),
        method="SLSQP",
        constraints={"type": "eq", "fun": violations},
        options={"ftol": 1e-15, "maxiter": 2000},
    )
    _, best_log_matrix = unpack(result.x)
    estimate = maximum_likelihood_matrix(counts)
    np.testing.assert_allclose(estimate, np.exp(best_log_matrix), atol=2e-6)
    assert_balanced(estimate)


@pytest.mark.parametrize(
    "counts",
    [[[1e9, 3, 0], [2, 1e8, 1], [0, 1, 9]], [[9, 1, 0], [0, 9, 1], [0, 0, 9]], [[9, 2, 0], [1, 9, 0], [0, 0, 0]]],
)
def test_a_line_of_states_is_reversible_as_it_is(counts):
    """So the estimate is the plain one, however long the stays, and even if a state is never left or never seen."""
    counts = np.array(counts, float)
    seen = counts.any(axis=1)
    expected = counts[seen] / counts[seen].sum(axis=1, keepdims=True)
    np.testing.assert_allclose(maximum_likelihood_matrix(counts)[seen], expected, rtol=1e-6, atol=1e-10)


def test_em_from_a_mixture():
    fit = bnpts.fit_em(MODEL, ROWS, restarts=1, seed=0)
    matrix = fit.process().parameters["transitions"]
    kinetics = fit.kinetics()["estimate"]
    assert hamming(fit.states, LABELS) < 0.003
    assert np.diff(fit.objective).min() > -1e-8
    assert_balanced(matrix)
    np.testing.assert_allclose(kinetics["stationary"], stationary(matrix))
    np.testing.assert_allclose(kinetics["lifetime"], lifetimes(matrix))
    np.testing.assert_allclose(kinetics["relaxation_time"], relaxation_times(matrix))


def test_draws_are_balanced_and_their_intervals_hold_the_truth():
    fit = bnpts.sample(MODEL, ROWS, chains=1, warmup=60, draws=200, seed=0)
    for matrix in fit.result.posterior.parameters["transitions"][0, ::20]:
        assert_balanced(matrix)
    assert_balanced(fit.process().parameters["transitions"])
    kinetics = fit.kinetics()
    truth = np.concatenate([stationary(MATRIX), lifetimes(MATRIX), relaxation_times(MATRIX)])
    assert (np.abs(kinetics["estimate"] - truth) < kinetics["high"] - kinetics["low"]).all()
    assert (kinetics["high"] < 2 * kinetics["low"]).all()
    assert "Relaxation times" in str(fit)


def test_what_cannot_be_reversible():
    for settings, message in [({"absorbing": True}, "return to every"), ({"forbidden": [(0, 1), (2, 0)]}, "in two")]:
        with pytest.raises(bnpts.InputError, match=message):
            bnpts.HMM(emissions.Gaussian(), n_states=3, reversible=True, **settings)
    cycle = (np.eye(3) + np.roll(np.eye(3), 1, axis=1)) / 2
    with pytest.raises(bnpts.InputError, match="break detailed balance"):
        MODEL.with_parameters(transitions=cycle, **OTHER_PARAMETERS)
