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
GIVEN = {"initial": [1, 0, 0], "emission_mean": [0, 5, 10], "emission_covariance": [1, 1, 1]}
ROWS, LABELS = MODEL.with_parameters(transitions=MATRIX, **GIVEN).simulate(3000, seed=0)


def equilibrium(matrix):
    vector = linalg.null_space(matrix.T - np.eye(len(matrix)), rcond=1e-12)[:, 0]
    return vector / vector.sum()


def assert_balanced(matrix):
    fluxes = equilibrium(matrix)[:, None] * matrix
    assert np.abs(fluxes - fluxes.T).max() < 1e-12


def estimate(counts):
    return Reversible(np.ones((len(counts) + 1, len(counts)), bool)).mode(np.vstack([counts, counts[0]]), 1e-20)[0]


@pytest.mark.parametrize(("size", "stays"), [(2, 5), (3, 0), (4, 30), (3, 300)])
def test_the_estimate_is_that_of_a_general_constrained_optimiser(size, stays):
    counts = np.random.default_rng(size).gamma(1, 5, (size, size)) + 0.2 + stays * np.eye(size)
    upper = np.triu_indices(size, 1)

    def parts(x):
        return np.exp(x[size:].reshape(size, size)), np.exp(x[:size])

    def constraints(x):
        matrix, shares = parts(x)
        logs = x[:size, None] + x[size:].reshape(size, size)
        return np.concatenate([matrix.sum(axis=1) - 1, [shares.sum() - 1], (logs - logs.T)[upper]])

    best = optimize.minimize(
        lambda x: -counts.ravel() @ x[size:] / counts.sum(),
        np.full(size + size**2, -np.log(size)),
        method="SLSQP",
        constraints={"type": "eq", "fun": constraints},
        options={"ftol": 1e-15, "maxiter": 2000},
    )
    found = estimate(counts).matrix
    np.testing.assert_allclose(found, parts(best.x)[0], atol=2e-6)
    assert_balanced(found)


@pytest.mark.parametrize(
    "counts",
    [[[1e9, 3, 0], [2, 1e8, 1], [0, 1, 9]], [[9, 1, 0], [0, 9, 1], [0, 0, 9]], [[9, 2, 0], [1, 9, 0], [0, 0, 0]]],
)
def test_a_line_of_states_is_reversible_as_it_is(counts):
    """So the estimate is the plain one, however long the stays, and even if a state is never left or never seen."""
    counts = np.array(counts, float)
    seen = counts.any(axis=1)
    expected = counts[seen] / counts[seen].sum(axis=1, keepdims=True)
    np.testing.assert_allclose(estimate(counts).matrix[seen], expected, rtol=1e-6, atol=1e-10)


def test_em_from_a_mixture():
    fit = bnpts.fit_em(MODEL, ROWS, restarts=1, seed=0)
    matrix, table = fit.process().parameters["transitions"], fit.kinetics()["estimate"]
    assert hamming(fit.states, LABELS) < 0.003
    assert np.diff(fit.objective).min() > -1e-8
    assert_balanced(matrix)
    np.testing.assert_allclose(table["stationary"], equilibrium(matrix))
    np.testing.assert_allclose(table["lifetime"], 1 / (1 - matrix.diagonal()))
    np.testing.assert_allclose(table["relaxation_time"], -1 / np.log(np.sort(linalg.eigvals(matrix).real)[1::-1]))


def test_draws_are_balanced_and_their_intervals_hold_the_truth():
    fit = bnpts.sample(MODEL, ROWS, chains=1, warmup=60, draws=200, seed=0)
    for matrix in (*fit.result.posterior.parameters["transitions"][0, ::20], fit.process().parameters["transitions"]):
        assert_balanced(matrix)
    table = fit.kinetics()
    truth = [
        *equilibrium(MATRIX),
        *1 / (1 - MATRIX.diagonal()),
        *-1 / np.log(np.sort(linalg.eigvals(MATRIX).real)[1::-1]),
    ]
    assert (np.abs(table["estimate"] - truth) < table["high"] - table["low"]).all()
    assert (table["high"] < 2 * table["low"]).all()
    assert "Relaxation times" in str(fit)


def test_what_cannot_be_reversible():
    for settings, message in [({"absorbing": True}, "return to every"), ({"forbidden": [(0, 1), (2, 0)]}, "in two")]:
        with pytest.raises(bnpts.InputError, match=message):
            bnpts.HMM(emissions.Gaussian(), n_states=3, reversible=True, **settings)
    with pytest.raises(bnpts.InputError, match="break detailed balance"):
        MODEL.with_parameters(transitions=(np.eye(3) + np.roll(np.eye(3), 1, axis=1)) / 2, **GIVEN)
