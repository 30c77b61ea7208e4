import numpy as np
import pytest
from scipy import special

from bnpts._kernels.dirichlet import table_count
from bnpts.transitions import HDP, Dirichlet, TransitionParameters


@pytest.mark.parametrize(("weight", "rival", "customers"), [(0.3, 0, 5), (7, 0, 400), (2, 30, 50), (1.5, 0, 1e15)])
def test_table_counts_have_the_exact_mean_and_variance(weight, rival, customers):
    rng, start = np.random.default_rng(0), weight + rival
    counts = np.array([table_count(weight, rival, customers, rng) for _ in range(20_000)])
    mean = weight * (special.digamma(start + customers) - special.digamma(start))
    variance = mean - weight**2 * (special.polygamma(1, start) - special.polygamma(1, start + customers))
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / len(counts)))
    assert counts.var() == pytest.approx(variance, rel=0.06)


def test_a_weight_within_rounding_of_one_gives_finite_draws():
    """Self-transitions would number about e^2000 here."""
    prior, rng = HDP(3, True, 1.0, 0.01, 0), np.random.default_rng(0)
    counts = np.array([[0, 5.0, 0], [5, 0, 0], [0, 0, 0], [1, 0, 0]])
    moves = TransitionParameters(np.empty(0), np.empty(0), np.array([0, -2000.0, -3000]))
    for _ in range(200):
        moves = prior.draw(counts, moves, rng)
        assert np.isfinite(moves.shared_weights).all()
        np.testing.assert_allclose(moves.matrix.sum(axis=1), 1)
        assert not moves.matrix.diagonal().any()


def polya_urn(shapes, counts):
    """The log chance of these draws, made one at a time."""
    total, shapes = 0, shapes.copy()
    for j, k in np.argwhere(counts):
        for _ in range(int(counts[j, k])):
            total += np.log(shapes[j, k] / shapes[j].sum())
            shapes[j, k] += 1
    return total


@pytest.mark.parametrize("hollow", [False, True])
def test_the_evidence_is_that_of_an_urn(hollow):
    allowed, beta = 1 - hollow * np.eye(4, 3), np.array([0.2, 0.5, 0.3])
    counts, kappa = np.random.default_rng(0).integers(0, 5, (4, 3)) * allowed, 0 if hollow else 3.0
    moves = TransitionParameters(np.empty(0), np.empty(0), np.log(beta))
    expected = polya_urn((2 * beta + kappa * np.eye(4, 3)) * allowed, counts)
    assert HDP(3, hollow, 2.0, 1.0, kappa).log_evidence(counts, moves) == pytest.approx(expected)
    assert Dirichlet(allowed > 0).log_evidence(counts, moves) == pytest.approx(polya_urn(allowed, counts))
