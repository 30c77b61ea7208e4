import numpy as np
import pandas as pd
import pytest
from hmmlearn import hmm

import bnpts
from bnpts import durations, emissions
from tests.reference.scores import hamming, sticky_labels, three_levels

pytestmark = pytest.mark.filterwarnings("ignore:Not converged")

RNG = np.random.default_rng(0)
LABELS, LENGTHS = sticky_labels(600, 3, RNG, 0.9), [400, 1, 199]
CHAIN = {"initial": np.array([0.5, 0.3, 0.2]), "transitions": 0.7 * np.eye(3) + 0.1}
POINTS, MEANS = RNG.normal(2.0 * LABELS[:, None], 1, (600, 2)), np.array([[0.5, 0], [1, 2], [3, 3]])
FLAT = {"covars_prior": 0, "covars_weight": 0, "min_covar": 0}
PEERS = {
    "full": (
        emissions.Gaussian(),
        POINTS,
        hmm.GaussianHMM(3, "full", **FLAT),
        {"mean": ("means_", MEANS), "covariance": ("covars_", np.array([np.eye(2)] * 3))},
    ),
    "Poisson": (
        emissions.Poisson(),
        RNG.poisson(3.0 * LABELS + 1)[:, None],
        hmm.PoissonHMM(3),
        {"rate": ("lambdas_", np.array([[2.0], [3], [5]]))},
    ),
    "Categorical": (
        emissions.Categorical(),
        RNG.binomial(3, (LABELS + 1) / 4)[:, None],
        hmm.CategoricalHMM(3),
        {"probs": ("emissionprob_", RNG.dirichlet([5] * 4, 3))},
    ),
}


@pytest.mark.parametrize(("family", "rows", "peer", "start"), PEERS.values(), ids=PEERS)
def test_the_iterates_are_hmmlearns(family, rows, peer, start):
    peer.set_params(init_params="", n_iter=12)
    peer.monitor_.n_iter, peer.monitor_.tol = 12, -np.inf
    peer.startprob_, peer.transmat_ = CHAIN.values()
    for attribute, value in start.values():
        setattr(peer, attribute, value)
    peer.fit(rows, LENGTHS)
    model = bnpts.HMM(family, n_states=3)
    init = model.with_parameters(**CHAIN, **{f"emission_{name}": value for name, (_, value) in start.items()})
    fit = bnpts.fit_em(model, np.split(rows, np.cumsum(LENGTHS)[:-1]), init=init, iterations=12, tolerance=0)
    close = {"atol": 1e-6, "rtol": 0}
    np.testing.assert_allclose(fit.objective, [*list(peer.monitor_.history)[1:], peer.score(rows, LENGTHS)], **close)
    order = np.argsort(-np.bincount(peer.predict_proba(rows, LENGTHS).argmax(axis=1), minlength=3), kind="stable")
    found = fit.process().parameters
    np.testing.assert_allclose(found["initial"], peer.startprob_[order], **close)
    np.testing.assert_allclose(found["transitions"], peer.transmat_[np.ix_(order, order)], **close)
    for name, (attribute, _) in start.items():
        np.testing.assert_allclose(found[f"emission_{name}"], getattr(peer, attribute)[order], **close)
    assert (fit.aic, fit.bic) == pytest.approx((peer.aic(rows, LENGTHS), peer.bic(rows, LENGTHS)))


@pytest.mark.parametrize(
    ("model", "count"),
    [
        (bnpts.HMM(emissions.Gaussian("shared"), n_states=3), 2 + 6 + 6 + 3),
        (bnpts.HMM(emissions.Gaussian("diagonal"), n_states=3, reversible=True), 2 + 5 + 12),
        (bnpts.HSMM(emissions.Gaussian(1), durations.NegativeBinomial(), n_states=3, left_to_right=True), 6 + 2 * 2),
    ],
)
def test_aic_counts_the_free_parameters(model, count):
    fit = bnpts.fit_em(model, POINTS[:99], restarts=1, iterations=2, seed=0)
    assert fit.aic + 2 * fit.log_likelihood == pytest.approx(2 * count)


def test_the_mode_of_one_state_is_the_closed_form():
    model = bnpts.HMM(emissions.Gaussian(mean=1, mean_weight=2, scale=3, scale_dof=4), n_states=1)
    rows = np.array([0.3, 2.1, 4.4])
    found, mean = bnpts.fit_em(model, rows, estimate="mode", restarts=1).process().parameters, (2 + rows.sum()) / 5
    scatter = 3 + 2 * (1 - mean) ** 2 + ((rows - mean) ** 2).sum()
    assert (found["emission_mean"].item(), found["emission_covariance"].item()) == pytest.approx((mean, scatter / 10))


def test_symbols_and_mixtures_together_with_missing_cells_on_any_number_of_cores():
    rng = np.random.default_rng(0)
    labels = sticky_labels(600, 2, rng)
    frame = pd.DataFrame({"x": rng.normal(4 * labels + 8 * rng.integers(2, size=600)), "y": rng.normal(labels)})
    frame["kind"] = np.where(rng.random(600) < 0.2 + 0.6 * labels, "a", "b")
    episodes = [part.mask(rng.random(part.shape) < 0.15) for part in (frame[:350], frame[350:])]
    family = emissions.Product([(["x", "y"], emissions.GaussianMixture(2)), ("kind", emissions.Categorical())])
    one, two = (bnpts.fit_em(bnpts.HMM(family, n_states=2), episodes, restarts=2, cores=n, seed=0) for n in (1, 2))
    assert hamming(np.concatenate(one.states), labels) < 0.02
    assert one.diagnostics.converged
    assert (one.objective == two.objective).all()


def test_an_empty_state_is_refilled_and_reported():
    (rows, labels), model = three_levels(), bnpts.HMM(emissions.Gaussian(), n_states=3)
    init = model.with_parameters(**CHAIN, emission_mean=[0, 12, 1e4], emission_covariance=[1, 9, 1])
    with pytest.warns(bnpts.FitWarning, match="was empty, and was restarted"):
        fit = bnpts.fit_em(model, rows, init=init, seed=0)
    assert hamming(fit.states, labels) == 0
    assert np.diff(fit.objective).min() > -1e-8
    assert fit.repairs[0] in str(fit)


@pytest.mark.parametrize("columns", [1, 2])
def test_a_collapsing_covariance_is_held_and_reported(columns):
    rows, labels = three_levels(columns=columns)
    rows.reshape(500, -1)[labels == 1, 0] = 8
    with pytest.warns(bnpts.FitWarning, match=f"collapsing onto {np.sum(labels == 1)} rows"):
        fit = bnpts.fit_em(bnpts.HMM(emissions.Gaussian(), n_states=3), rows, restarts=2, cores=1, seed=0)
    assert hamming(fit.states, labels) == 0
    assert np.isfinite(fit.objective).all()
    assert np.diff(fit.objective).min() > -1e-6


def test_a_run_that_is_cut_short_says_so():
    with pytest.warns(bnpts.FitWarning, match="Not converged.*more iterations"):
        fit = bnpts.fit_em(bnpts.HMM(emissions.Gaussian(), n_states=3), POINTS, restarts=1, iterations=2, seed=0)
    assert not fit.diagnostics.converged


@pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
@pytest.mark.parametrize("family", [emissions.Gaussian(), emissions.AutoRegressive()])
def test_more_columns_than_rows(family):
    fit = bnpts.fit_em(bnpts.HMM(family, n_states=3), np.random.default_rng(0).normal(size=(8, 20)), restarts=1, seed=0)
    assert np.isfinite(fit.summary().to_numpy()).all()
    assert "collapsing" in str(fit)
