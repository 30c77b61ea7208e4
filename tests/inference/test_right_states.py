"""The likelihood weight, the model checks, and running until converged."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special, stats

import bnpts
from bnpts import durations, emissions
from bnpts.data import Paths
from bnpts.inference.init.regroup import regroup_segments
from bnpts.inference.mcmc.gibbs import gibbs_step
from bnpts.messages import Workspace
from bnpts.models import Problem
from tests.reference import enumeration
from tests.reference.scores import hamming, sticky_labels, three_levels

GAUSSIAN = emissions.Gaussian()
THREE, SHORT = bnpts.HMM(GAUSSIAN, n_states=3), {"chains": 1, "warmup": 60, "draws": 40, "seed": 0}
LABELS = np.repeat([0, 1, 0, 2, 1, 2, 0, 1], [150, 260, 90, 300, 40, 200, 310, 150])
NOISE = np.random.default_rng(0).normal(size=len(LABELS))
DRIFTING = 8 * LABELS + signal.lfilter([0.6], [1, -0.8], NOISE)


@pytest.mark.parametrize("changepoints", [None, [1, 2, 3]])
def test_a_weighted_posterior_is_the_enumerated_one(changepoints):
    """The rates are pinned by their priors, and the transitions are integrated out."""
    counts, pinned = np.array([0, 7, 6, 1]), {1: emissions.Poisson(6e8, 1e8)}
    model = bnpts.HMM(emissions.Poisson(1e8, 1e8), n_states=2, state_emissions=pinned)
    weights = enumeration.log_weights(np.ones(2), np.ones((2, 2)), 0.3 * stats.poisson.logpmf(counts[:, None], [1, 6]))
    for path in weights:
        moves = np.histogram2d(path[:-1], path[1:], [[0, 1, 2]] * 2)[0]
        weights[path] += special.betaln(*(1 + moves).T).sum()
    fit = bnpts.sample(
        model, counts, chains=1, warmup=0, draws=1500, likelihood_weight=0.3, changepoints=changepoints, seed=0
    )
    np.testing.assert_allclose(fit.state_probabilities, enumeration.marginals(weights, 2), atol=0.05)


@pytest.mark.parametrize("method", ["sample", "fit_variational", "svi", "fit_em"])
def test_a_weight_of_a_quarter_makes_four_rows_count_as_one(method):
    model, rows = bnpts.HMM(emissions.Poisson(2, 1), n_states=1), [3, 9, 4, 8] * 2
    options = {
        "sample": {"chains": 1, "warmup": 0, "draws": 600},
        "svi": {"batch_size": 1, "passes": 9},
        "fit_em": {"estimate": "mode", "restarts": 1},
    }
    fit = getattr(bnpts, method.replace("svi", "fit_variational"))(
        model, rows, likelihood_weight=0.25, seed=0, **options.get(method, {})
    )
    assert fit.process().parameters["emission_rate"].item() == pytest.approx((2 + 12) / (1 + 2), rel=0.04)
    if method == "fit_em":
        assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(rows, 14 / 3).sum())


def test_auto_stops_correlated_noise_from_adding_states():
    model = bnpts.HDPHMM(GAUSSIAN)
    exact, weighted = (
        bnpts.sample(model, DRIFTING, **SHORT | {"warmup": 150}, likelihood_weight=w) for w in (1, "auto")
    )
    assert exact.n_states > 4
    assert (weighted.n_states, hamming(weighted.states, LABELS)) == (3, 0)
    assert weighted.likelihood_weight == pytest.approx(1 - 0.8, rel=0.35)
    assert "chosen from the data" in str(weighted)
    assert (weighted.predict(DRIFTING) == weighted.states).all()


@pytest.mark.parametrize("family", [GAUSSIAN, emissions.Poisson(), emissions.AutoRegressive()])
def test_auto_stays_near_one_where_the_model_holds(family):
    rows = np.random.default_rng(0).poisson(5.0 ** sticky_labels(800, 3, np.random.default_rng(1)))
    rows = {"Gaussian": three_levels(800)[0], "AutoRegressive": DRIFTING[:800]}.get(type(family).__name__, rows)
    assert (
        bnpts.sample(
            bnpts.HDPHMM(family), rows, likelihood_weight="auto", chains=1, warmup=0, draws=1, seed=0
        ).likelihood_weight
        > 0.9
    )


@pytest.mark.parametrize("weight", [0, -1, 1.5, np.nan, "automatic", None, True])
@pytest.mark.parametrize("method", [bnpts.sample, bnpts.fit_em, bnpts.fit_variational])
def test_a_weight_out_of_range(method, weight):
    with pytest.raises(bnpts.InputError, match='above 0 and at most 1, or "auto"'):
        method(THREE, [1.0, 2.0], likelihood_weight=weight)


REGULAR = np.arange(1200) // 20 % 3


@pytest.mark.parametrize(
    ("model", "rows", "failed", "cure"),
    [
        (THREE, three_levels(1500)[0], None, None),
        (THREE, DRIFTING, "autocorrelation", 'likelihood_weight="auto", or AutoRegressive'),
        (bnpts.HMM(emissions.AutoRegressive(), n_states=1), DRIFTING - 8 * LABELS, None, None),
        (THREE, 60 * LABELS + np.random.default_rng(0).standard_t(4, len(LABELS)), "tails", "StudentT"),
        (
            bnpts.HMM(emissions.StudentT(), n_states=3),
            60 * LABELS + np.random.default_rng(0).standard_t(4, len(LABELS)),
            None,
            None,
        ),
        (THREE, 8 * REGULAR + NOISE[:1200], "durations", "HDPHSMM"),
        (
            bnpts.HSMM(GAUSSIAN, durations.Poisson(), n_states=3),
            8 * np.repeat(np.arange(60) % 3, 1 + np.random.default_rng(0).poisson(25, 60))[:1200] + NOISE[:1200],
            None,
            None,
        ),
    ],
)
def test_each_misfit_fails_its_own_check_and_gets_its_own_advice(model, rows, failed, cure):
    fit = bnpts.sample(model, rows, **SHORT)
    table = fit.checks()
    assert list(table.index) == ["durations", "autocorrelation", "tails"]
    assert list(table.index[~table["passed"]]) == ([failed] if failed else [])
    assert (cure in fit.diagnostics.verdict) if cure else not fit.diagnostics.advice


def test_running_until_converged_goes_on_with_the_same_chains():
    rows, options = three_levels(200)[0], {"chains": 2, "cores": 2, "warmup": 60, "seed": 0}
    fit = bnpts.sample(THREE, rows, draws=10, until_converged=True, max_draws=2000, **options)
    draws = fit.result.posterior.occupancy.shape[1]
    assert (fit.diagnostics.converged, fit.settings["ended_by"], 10 < draws < 2000) == (True, "convergence", True)
    assert "until they converged" in fit.diagnostics.verdict
    assert bnpts.sample(THREE, rows, draws=draws, **options).summary().equals(fit.summary())


@pytest.mark.parametrize(("budget", "draws"), [({"max_draws": 14}, 14), ({"max_seconds": 1e-9}, 5)])
def test_a_budget_that_ends_first_is_named(budget, draws):
    with pytest.warns(bnpts.FitWarning, match=f"Not converged.*{next(iter(budget))}"):
        fit = bnpts.sample(THREE, three_levels(200)[0], **SHORT | {"draws": 5}, until_converged=True, **budget)
    assert fit.result.posterior.occupancy.shape[1] == draws


def test_a_budget_alone_is_refused():
    with pytest.raises(bnpts.InputError, match="add until_converged"):
        bnpts.sample(THREE, [1.0, 2.0], max_seconds=3)


@pytest.mark.parametrize("afresh", [False, True])
def test_regrouping_frees_segments_that_their_states_have_overfitted(afresh):
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(18) % 3, 25)
    rows = rng.normal(2 * rng.normal(size=(3, 8))[labels])
    wrong = np.where((np.arange(len(labels)) // 25)[:, None] == [0, 4, 8], [4, 5, 1], 0).sum(axis=1)
    problem = Problem.from_data(bnpts.HDPHMM(GAUSSIAN, max_states=8), rows)
    draw = gibbs_step(problem, paths := Paths.single(np.where(wrong, wrong + 1, labels), 8), None, Workspace(), rng)
    assert hamming(regroup_segments(problem, replace(draw, paths=paths), afresh, rng).labels(), labels) == 0
