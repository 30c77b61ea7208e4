"""The HDP's table counts, draws and marginal likelihood, and which priors support which methods."""

import numpy as np
import pytest
from scipy import special

from bnpts._kernels.hdp import table_count
from bnpts.transitions import HDP, Dirichlet, HasMeanField, HasMode, Reversible, TransitionParameters
from bnpts.transitions.blocks import BlockTransitions


def with_only_beta(log_beta):
    return TransitionParameters(initial=np.empty(0), matrix=np.empty(0), shared_weights=log_beta)


@pytest.mark.parametrize(("weight", "rival", "customers"), [(0.3, 0, 5), (7, 0, 400), (2, 30, 50), (1.5, 0, 1e15)])
def test_table_counts_have_the_exact_mean_and_variance(weight, rival, customers):
    """After i customers, the next opens a table with probability weight / (weight + rival + i)."""
    rng = np.random.default_rng(0)
    counts = np.array([table_count(weight, rival, customers, rng) for _ in range(20_000)])
    total_weight = weight + rival
    mean = weight * (special.digamma(total_weight + customers) - special.digamma(total_weight))
    sum_of_squares = weight**2 * (special.polygamma(1, total_weight) - special.polygamma(1, total_weight + customers))
    variance = mean - sum_of_squares
    assert counts.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / len(counts)))
    assert counts.var() == pytest.approx(variance, rel=0.06)


def test_a_weight_within_rounding_of_one_gives_finite_draws():
    """The auxiliary self-transitions would number about e^2000 here."""
    prior = HDP(3, hollow=True, alpha=1.0, gamma=0.01, kappa=0)
    rng = np.random.default_rng(0)
    counts = np.array([[0, 5.0, 0], [5, 0, 0], [0, 0, 0], [1, 0, 0]])
    transition = with_only_beta(np.array([0, -2000.0, -3000]))
    for _ in range(200):
        transition = prior.draw(counts, transition, rng)
        assert np.isfinite(transition.shared_weights).all()
        np.testing.assert_allclose(transition.matrix.sum(axis=1), 1)
        assert not transition.matrix.diagonal().any()


def polya_urn(shapes, counts):
    """Return the log probability of these transitions, drawn one at a time from an urn for each row."""
    log_probability = 0
    urns = shapes.copy()
    for origin, target in np.argwhere(counts):
        for _ in range(int(counts[origin, target])):
            log_probability += np.log(urns[origin, target] / urns[origin].sum())
            urns[origin, target] += 1
    return log_probability


@pytest.mark.parametrize("hollow", [False, True])
def test_the_marginal_likelihood_is_that_of_an_urn(hollow):
    allowed = 1 - np.eye(4, 3) if hollow else np.ones((4, 3))
    counts = np.random.default_rng(0).integers(0, 5, (4, 3)) * allowed
    alpha = 2.0
    beta = np.array([0.2, 0.5, 0.3])
    kappa = 0 if hollow else 3.0
    transition = with_only_beta(np.log(beta))
    expected = polya_urn((alpha * beta + kappa * np.eye(4, 3)) * allowed, counts)
    assert HDP(3, hollow, alpha, gamma=1.0, kappa=kappa).log_evidence(counts, transition) == pytest.approx(expected)
    assert Dirichlet(allowed > 0).log_evidence(counts, transition) == pytest.approx(polya_urn(allowed, counts))


def test_the_protocols_say_which_priors_support_em_and_mean_field():
    allowed = np.ones((3, 2), dtype=bool)
    flat = Dirichlet(allowed)
    reversible = Reversible(allowed)
    hdp = HDP(2, hollow=False, alpha=None, gamma=None, kappa=None)
    blocks = BlockTransitions(outer=flat, inner=flat)
    priors = [flat, reversible, hdp, blocks]
    assert [prior for prior in priors if isinstance(prior, HasMode)] == [flat, reversible, blocks]
    assert [prior for prior in priors if isinstance(prior, HasMeanField)] == [flat, hdp]
