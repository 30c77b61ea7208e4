import numpy as np
import pytest
from scipy import sparse

import bnpts
from bnpts import hogwild

FACTOR = np.random.default_rng(0).normal(size=(6, 6))
J, H, BLOCKS = FACTOR @ FACTOR.T + 4 * np.eye(6), np.arange(6.0), [[4, 0, 2], [5, 1], [3]]
OWNERS = np.array([0, 1, 0, 2, 0, 1])
INSIDE = OWNERS[:, None] == OWNERS


def by_hand(precision, local_sweeps, symmetric):
    """The stationary covariance, from single updates of a vector that holds the new values and the stale ones."""
    covariance = np.eye(6)
    for _ in range(400):
        both = np.tile(covariance, (2, 2))
        for block in BLOCKS:
            for i in (block + block[::-1] * symmetric) * local_sweeps:
                update = np.eye(12)
                update[i] = np.append(precision[i] * INSIDE[i], precision[i] * ~INSIDE[i]) / -precision[i, i]
                update[i, i] = 0
                both = update @ both @ update.T
                both[i, i] += 1 / precision[i, i]
        covariance = both[:6, :6]
    return covariance


@pytest.mark.parametrize(("sweep", "count"), [("plain", 1), ("plain", 3), ("symmetric", 2), ("exact", 1)])
@pytest.mark.thinned
def test_the_draws_and_the_analysis_agree_with_single_updates(sweep, count):
    expected = by_hand(J, 30 if sweep == "exact" else count, sweep == "symmetric")
    found = hogwild.analyze(J, BLOCKS, local_sweeps=count, sweep=sweep, h=H)
    np.testing.assert_allclose(found.covariance, expected, atol=1e-10)
    np.testing.assert_allclose(found.mean, np.linalg.solve(J, H))
    draws = hogwild.sample(J, H, BLOCKS, local_sweeps=count, sweep=sweep, draws=30_000, seed=0)
    np.testing.assert_allclose(draws.mean(axis=0), found.mean, atol=0.02)
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.007)
    assert np.abs(expected - np.linalg.inv(J)).max() > 0.02
    again = hogwild.sample(sparse.coo_matrix(J), H, BLOCKS, local_sweeps=count, sweep=sweep, draws=50, cores=3, seed=0)
    np.testing.assert_allclose(again, draws[:50], atol=1e-12)


def test_the_correction_gives_the_true_covariance():
    found = hogwild.analyze(J, BLOCKS, sweep="exact")
    np.testing.assert_allclose(found.correct(found.covariance), np.linalg.inv(J), atol=1e-12)


@pytest.mark.parametrize("count", [1, 3])
def test_the_leading_errors_are_those_of_weak_coupling_and_within_their_bounds(count):
    found = hogwild.analyze(np.where(INSIDE, J, J / 1000), BLOCKS, local_sweeps=count, sweep="symmetric")
    np.testing.assert_allclose(found.errors, found.leading_errors, rtol=0.01)
    assert np.less(found.leading_errors, found.error_bounds).all()


def test_generalised_dominance_is_a_spectral_radius_below_one():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(40):
        terms, scales = np.triu(rng.normal(0, 0.25, (6, 6)), 1), 10 ** rng.uniform(-2, 2, 6)
        seen.add(expected := np.linalg.eigvalsh(np.abs(terms + terms.T))[-1] < 1)
        found = hogwild.analyze((np.eye(6) + terms + terms.T) * np.outer(scales, scales), BLOCKS)
        assert found.diagonally_dominant == expected and (not expected or found.stable)
    assert len(seen) == 2


@pytest.mark.parametrize("copies", [1, 120])
def test_an_unstable_system_is_refused(copies):
    unstable = sparse.block_diag([sparse.coo_array(0.3 * np.eye(3) + 0.7)] * copies)
    blocks = [np.arange(k, 3 * copies, 3) for k in range(3)]
    with pytest.raises(bnpts.InputError, match=r"unstable.*radius is 1\.4"):
        hogwild.sample(unstable, np.zeros(3 * copies), blocks)
    assert hogwild.analyze(unstable, blocks).covariance is None


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((J[:5], H, BLOCKS), "square"),
        ((np.tril(J), H, BLOCKS), "symmetric"),
        ((J, H[1:], BLOCKS), "h must be 6"),
        ((J, H, BLOCKS[:2]), "variable 3 is in 0 blocks"),
        ((J, H, 3), "list of arrays"),
        (([[1, 2], [2, 1]], [0, 0], [[0, 1]]), "not positive definite"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(bnpts.InputError, match=words):
        hogwild.sample(*given)
