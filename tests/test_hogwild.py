"""Gaussian Hogwild's draws and analysis, against a covariance that is worked out one update at a time."""

import numpy as np
import pytest
from scipy import sparse

import bnpts
from bnpts import hogwild

FACTOR = np.random.default_rng(0).normal(size=(6, 6))
J = FACTOR @ FACTOR.T + 4 * np.eye(6)
H = np.arange(6.0)
BLOCKS = [[4, 0, 2], [5, 1], [3]]
BLOCK_OF = np.array([0, 1, 0, 2, 0, 1])
IS_WITHIN = BLOCK_OF[:, None] == BLOCK_OF


def covariance_by_single_updates(precision, local_sweeps, symmetric):
    """Find the stationary covariance by updating, a variable at a time, a vector of the new values and stale ones."""
    covariance = np.eye(6)
    for _ in range(400):
        joint_covariance = np.tile(covariance, (2, 2))  # after a synchronisation, the two halves are equal
        for block in BLOCKS:
            one_sweep = block + block[::-1] if symmetric else block
            for i in one_sweep * local_sweeps:
                on_new_values = precision[i] * IS_WITHIN[i]
                on_stale_values = precision[i] * ~IS_WITHIN[i]
                update = np.eye(12)
                update[i] = np.append(on_new_values, on_stale_values) / -precision[i, i]
                update[i, i] = 0
                joint_covariance = update @ joint_covariance @ update.T
                joint_covariance[i, i] += 1 / precision[i, i]
        covariance = joint_covariance[:6, :6]
    return covariance


@pytest.mark.parametrize(("sweep", "local_sweeps"), [("plain", 1), ("plain", 3), ("symmetric", 2), ("exact", 1)])
def test_the_draws_and_the_analysis_agree_with_single_updates(sweep, local_sweeps):
    settings = {"sweep": sweep, "local_sweeps": local_sweeps}
    equivalent_sweeps = 30 if sweep == "exact" else local_sweeps
    expected = covariance_by_single_updates(J, equivalent_sweeps, symmetric=sweep == "symmetric")
    assert np.abs(expected - np.linalg.inv(J)).max() > 0.02  # so an exact sampler would fail below

    analysis = hogwild.analyze(J, BLOCKS, h=H, **settings)
    np.testing.assert_allclose(analysis.covariance, expected, atol=1e-10)
    np.testing.assert_allclose(analysis.mean, np.linalg.solve(J, H))

    draws = hogwild.sample(J, H, BLOCKS, draws=30_000, seed=0, **settings)
    np.testing.assert_allclose(draws.mean(axis=0), analysis.mean, atol=0.02)
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.007)

    sparse_threaded_draws = hogwild.sample(sparse.coo_matrix(J), H, BLOCKS, draws=50, cores=3, seed=0, **settings)
    np.testing.assert_allclose(sparse_threaded_draws, draws[:50], atol=1e-12)


def test_the_correction_gives_the_true_covariance():
    analysis = hogwild.analyze(J, BLOCKS, sweep="exact")
    np.testing.assert_allclose(analysis.correct(analysis.covariance), np.linalg.inv(J), atol=1e-12)


@pytest.mark.parametrize("local_sweeps", [1, 3])
def test_the_leading_errors_are_those_of_weak_coupling_and_within_their_bounds(local_sweeps):
    weakly_coupled = np.where(IS_WITHIN, J, J / 1000)
    analysis = hogwild.analyze(weakly_coupled, BLOCKS, local_sweeps=local_sweeps, sweep="symmetric")
    np.testing.assert_allclose(analysis.errors, analysis.leading_errors, rtol=0.01)
    assert np.less(analysis.leading_errors, analysis.error_bounds).all()


def test_generalised_dominance_is_a_spectral_radius_below_one():
    rng = np.random.default_rng(0)
    outcomes = set()
    for _ in range(40):
        upper_triangle = np.triu(rng.normal(0, 0.25, (6, 6)), 1)
        off_diagonal = upper_triangle + upper_triangle.T
        scales = 10 ** rng.uniform(-2, 2, 6)
        is_dominant = np.linalg.eigvalsh(np.abs(off_diagonal))[-1] < 1
        outcomes.add(is_dominant)
        analysis = hogwild.analyze((np.eye(6) + off_diagonal) * np.outer(scales, scales), BLOCKS)
        assert analysis.diagonally_dominant == is_dominant
        if is_dominant:
            assert analysis.stable
    assert outcomes == {True, False}


@pytest.mark.parametrize("copies", [1, 120])  # small enough for eigenvalues, and too large
def test_an_unstable_system_is_refused(copies):
    unstable = sparse.block_diag([sparse.coo_array(0.3 * np.eye(3) + 0.7)] * copies)
    blocks = [np.arange(first, 3 * copies, 3) for first in range(3)]
    with pytest.raises(bnpts.InputError, match=r"unstable.*radius is 1\.4"):
        hogwild.sample(unstable, np.zeros(3 * copies), blocks)
    assert hogwild.analyze(unstable, blocks).covariance is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((J[:5], H, BLOCKS), "square"),
        ((np.tril(J), H, BLOCKS), "symmetric"),
        ((J, H[1:], BLOCKS), "h must be 6"),
        ((J, H, BLOCKS[:2]), "variable 3 is in 0 blocks"),
        ((J, H, 3), "list of arrays"),
        (([[1, 2], [2, 1]], [0, 0], [[0, 1]]), "not positive definite"),
    ],
)
def test_unusable_arguments_are_refused(arguments, message):
    with pytest.raises(bnpts.InputError, match=message):
        hogwild.sample(*arguments)
