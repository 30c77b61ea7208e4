"""Label switching, from made-up draws whose right alignment is known."""

import arviz
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import bnpts
from bnpts.data import Paths, as_dataset
from bnpts.inference.mcmc.align_chains import align_chains
from bnpts.inference.mcmc.draws import Draw, Draws
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.models import Parameters
from bnpts.models.reducer import Reducer
from bnpts.models.symmetry import Symmetry
from bnpts.results import Fit, Setup
from bnpts.results.diagnostics import mixing
from bnpts.results.estimate import point_estimates
from bnpts.results.posterior import Result
from bnpts.transitions import TransitionParameters

TRUTH = np.repeat([0, 1, 2], [50, 30, 20])


def shuffled_chain(labellings, rng):
    """Make a draw of each labelling, with its five states renumbered at random. True state k's rate is about k + 1."""
    relabeller = None
    transition = TransitionParameters(np.full(5, 0.2), np.full((5, 5), 0.2))
    for labels in labellings:
        new_numbers = rng.permutation(5)
        paths = Paths.from_labels(new_numbers[labels], 5, np.array([0, 100]))
        true_states = np.argsort(new_numbers)
        rate = true_states[:, None] + 1 + rng.normal(0, 0.01, (5, 1))
        if relabeller is None:
            relabeller = Relabeller(paths, Symmetry(np.zeros(5, bool)))
        draw = Draw(Parameters(transition, {"rate": rate}, {}), paths, log_density=rng.normal())
        relabeller.add(Draws.of([draw]), Reducer())
    return relabeller


def fit_of(*chains):
    """Pool chains, each of which is given as the labellings of its draws."""
    model = bnpts.HMM(bnpts.emissions.Poisson(), n_states=5)
    rng = np.random.default_rng(0)
    posterior = align_chains([shuffled_chain(labellings, rng) for labellings in chains])
    setup = Setup(model, columns=("0",), constraints=None)
    return Fit(Result(model, as_dataset(np.zeros(100)), {}, setup, posterior))


def test_shuffled_labels_are_aligned():
    moved = np.repeat([0, 1, 2], [49, 31, 20])
    fit = fit_of([TRUTH, TRUTH, TRUTH, moved] * 50, [TRUTH] * 200)
    np.testing.assert_allclose(fit.state_probabilities, (7 * np.eye(3)[TRUTH] + np.eye(3)[moved]) / 8)
    assert fit.change_probabilities[[49, 50, 80]].tolist() == [1 / 8, 7 / 8, 1]
    assert np.abs(fit.result.posterior.parameters["emission_rate"][..., 0] - [1, 2, 3]).max() < 0.06
    assert fit.diagnostics.converged


def test_chains_that_disagree_are_reported():
    fit = fit_of([TRUTH] * 100, [TRUTH] * 100, [np.minimum(TRUTH, 1)] * 100)
    assert fit.diagnostics.agreement == pytest.approx(0.8)
    assert "Not converged: the chains disagree on the states of 20% of rows" in fit.diagnostics.verdict
    assert fit.state_probabilities[-1] == pytest.approx([0, 1 / 3, 2 / 3])
    rate_in_each_chain = [process.parameters["emission_rate"][2, 0].round() for process in point_estimates(fit.result)]
    assert rate_in_each_chain.count(3) == 2
    # The third chain lacks state 2, so state 1 stands in there, and the summary leaves those draws out.
    assert fit.result.posterior.parameters["emission_rate"][2, :, 2].mean() == pytest.approx(2, abs=0.01)
    assert fit.summary().loc[2, ["presence", "rate_low[0]"]].tolist() == pytest.approx([2 / 3, 3], abs=0.03)


@pytest.mark.parametrize(("autocorrelation", "offset"), [(0, 0), (0.9, 0), (0.5, 1)])
def test_r_hat_and_effective_size_match_arviz(autocorrelation, offset):
    draws = np.random.default_rng(0).normal(size=(4, 1001))
    for step in range(1, 1001):
        draws[:, step] += autocorrelation * draws[:, step - 1]
    draws[0] += offset
    assert mixing.r_hat(draws) == pytest.approx(float(arviz.rhat(draws)), abs=1e-3)
    assert mixing.effective_size(draws) == pytest.approx(float(arviz.ess(draws)), rel=0.03)


@pytest.mark.thorough
def test_counts_do_not_overflow_in_a_long_run():
    fit = fit_of([TRUTH] * 33_000)
    assert (fit.state_probabilities == np.eye(3)[TRUTH]).all()
    assert fit.result.posterior.unreported == 0


@pytest.mark.parametrize("size", [1, 2, 5, 20, 33])
def test_states_are_matched_as_well_as_scipy_matches_them(size):
    rng = np.random.default_rng(size)
    for gains in (*rng.normal(size=(20, size, size)), *rng.poisson(0.3, (20, size, size))):
        matching = Symmetry(np.zeros(size, bool)).best_permutation(gains, None)
        best_gain = gains[linear_sum_assignment(gains, maximize=True)].sum()
        assert sorted(matching) == list(range(size))
        assert gains[range(size), matching].sum() == pytest.approx(best_gain)
