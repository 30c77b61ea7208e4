"""Both samplers of a model with substates, against enumeration and by Geweke's test; and what its fits give."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import bnpts
from bnpts import durations, emissions
from bnpts.data import Paths
from bnpts.inference.mcmc.direct_assignment import direct_sweep
from tests.conformance import geweke
from tests.conformance.duration_table import DURATIONS
from tests.conformance.emission_table import EMISSIONS
from tests.reference import enumeration, priors
from tests.reference.scores import hamming

COUNTS, POISSON = np.array([0, 9, 0, 8]), emissions.Poisson(2, 0.5)
GAUSSIAN, TIMES = emissions.Gaussian(), durations.NegativeBinomial()


def log_emitted(path):
    """Two substates with flat Dirichlet rows and Gamma rates, all summed out."""
    logs = []
    for subs in itertools.product((0, 1), repeat=len(path)):
        seen, log = Counter(), 0
        for t, (state, sub) in enumerate(zip(path, subs, strict=True)):
            origin = state, subs[t - 1] if t and path[t - 1] == state else None
            log += np.log((1 + seen[origin, sub]) / (2 + seen[origin]))
            seen.update([origin, (origin, sub)])
        for leaf in set(zip(path, subs, strict=True)):
            own = COUNTS[[x == leaf for x in zip(path, subs, strict=True)]]
            log += special.gammaln(2 + own.sum()) - (2 + own.sum()) * np.log(0.5 + len(own)) + 2 * np.log(0.5)
        logs.append(log)
    return special.logsumexp(logs)


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["weak-limit", "direct-assignment"])
def test_the_samplers_give_the_enumerated_posterior(method):
    """The prior of each partition is counted from simulated urns. Sixty states stand in for no truncation."""
    rng, size, prior = np.random.default_rng(0), 3 if method == "weak-limit" else 60, Counter()
    betas = rng.dirichlet(np.full(size, 1.5 / size), 20_000) + 1e-100
    for beta in betas:
        path, seen, stays = [], np.zeros((4, size)), Counter()
        order = [rng.multinomial(1, beta / beta.sum()).argmax()]
        path.append(0)
        for _ in range(3):
            here = path[-1]
            stay = rng.random() < (2 + stays[here, True]) / (4 + stays[here, True] + stays[here, False])
            stays[here, stay] += 1
            if not stay:
                weights = (2 * beta + seen[here]) * (np.arange(size) != order[here])
                seen[here, chosen := rng.multinomial(1, weights / weights.sum()).argmax()] += 1
                order += [chosen] * (chosen not in order)
            path.append(here if stay else order.index(chosen))
        prior[tuple(path)] += 1
    chances = enumeration.probabilities({path: np.log(count) + log_emitted(path) for path, count in prior.items()})
    family = bnpts.SubHMM(bnpts.HMM(POISSON, n_states=2))
    model = bnpts.HDPHSMM(family, durations.Geometric((2, 2)), alpha=2, gamma=1.5, max_states=3)
    fit = bnpts.sample(model, COUNTS, method=method, chains=1, warmup=0, draws=30_000, seed=0)
    changes = sum(chance * (np.diff(path, prepend=0) != 0) for path, chance in chances.items())
    np.testing.assert_allclose(fit.change_probabilities, changes, atol=0.02)


def twin(inner):
    """A row of the conformance table, for substates of counts."""
    row, learned = EMISSIONS["Poisson"], {"alpha": 2.0, "gamma": 2.0, "kappa": 1.0} if inner.learns_states else {}

    def prior(size, rng):
        initial, transitions, log_beta = zip(
            *(priors.moves(2, False, rng, **learned) for _ in range(size)), strict=True
        )
        values = {"initial": np.array(initial), "transitions": np.array(transitions)}
        values |= {"log_beta": np.array(log_beta)} if learned else {}
        return values | {"rate": row.prior(2 * size, rng)["rate"].reshape(size, 2, -1)}

    def simulate(values, labels, rng):
        runs = enumeration.runs(labels)
        subs = np.concatenate([priors.path(values["initial"][k], values["transitions"][k], n, rng) for k, n in runs])
        return rng.poisson(values["rate"][labels, subs])

    return replace(row, prior=prior, simulate=simulate)


@pytest.mark.parametrize(
    ("inner", "duration"),
    [
        (bnpts.HDPHMM(EMISSIONS["Poisson"].family, max_states=2, alpha=2, gamma=2, kappa=1), "NegativeBinomial"),
        (bnpts.HMM(EMISSIONS["Poisson"].family, n_states=2), "Poisson"),
    ],
)
def test_geweke(inner, duration, effort):
    model = bnpts.HDPHSMM(bnpts.SubHMM(inner), DURATIONS[duration].family, max_states=3)
    scores = geweke.drift(model, twin(inner), DURATIONS[duration], restarts=effort(100, 1000), steps=4)
    assert geweke.failures(scores) == {}


@pytest.mark.thorough
def test_geweke_for_direct_assignment(monkeypatch):
    """Forty slots stand in for the untruncated prior."""
    inner = bnpts.HDPHMM(EMISSIONS["Poisson"].family, max_states=2, alpha=2, gamma=2, kappa=1)
    model = bnpts.HDPHSMM(bnpts.SubHMM(inner), DURATIONS["NegativeBinomial"].family, max_states=40, alpha=2, gamma=1)
    monkeypatch.setattr(geweke, "sweep", lambda *arguments: direct_sweep(*arguments[:5]))
    scores = geweke.drift(model, twin(inner), DURATIONS["NegativeBinomial"], restarts=600, steps=4)
    assert (
        geweke.failures({name: x for name, x in scores.items() if name not in ("move", "largest beta", "least beta")})
        == {}
    )


def cycles(length=900):
    """Two regimes with the same three levels, which they go round in opposite directions."""
    rng, states = np.random.default_rng(0), np.arange(length) // 90 % 2
    levels = np.cumsum(np.where(rng.random(length) < 0.9, 1 + states, 0)) % 3
    return rng.normal(4.0 * levels), states, levels


@pytest.fixture(scope="module")
def fit():
    model = bnpts.HDPHSMM(bnpts.SubHMM(bnpts.HMM(GAUSSIAN, n_states=3)), TIMES, max_states=6)
    return bnpts.sample(model, cycles()[0], chains=1, warmup=100, draws=20, seed=0)


def test_it_finds_regimes_that_differ_only_in_their_dynamics(fit):
    _, states, levels = cycles()
    assert hamming(fit.states, states) < 0.03
    assert hamming(3 * fit.states + fit.substates, 3 * states + levels) < 0.07


def test_its_process_simulates_decodes_forecasts_and_imputes(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    model = replace(fit.model, max_states=fit.n_states)
    process = model.with_parameters(**bnpts.load(tmp_path / "fit.nc").process().parameters)
    rows, states = process.simulate(600, seed=0)
    assert (process.viterbi(rows) == states).mean() > 0.95
    rows, _, levels = cycles()
    gappy = np.where(np.arange(900) % 10 == 5, np.nan, rows)
    assert np.median(np.abs(fit.impute(gappy) - 4 * levels)[5::10]) < 0.7
    assert process.forecast(rows[:50], 1)["mean[0]"].item() == pytest.approx(4 * ((levels[49] + 1) % 3), abs=1.6)


@pytest.mark.parametrize(
    ("method", "inner"),
    [(bnpts.fit_em, bnpts.HMM(GAUSSIAN, n_states=3)), (bnpts.fit_variational, bnpts.HDPHMM(GAUSSIAN, max_states=4))],
)
@pytest.mark.filterwarnings("ignore:Not converged")
def test_the_objective_never_falls(method, inner, fit):
    rows, states, _ = cycles(360)
    options = {"iterations": 12} if method is bnpts.fit_em else {"passes": 12}
    known = {"changepoints": np.arange(0, 360, 3), "labels": np.where(np.arange(360) < 150, states, -1)}
    found = method(bnpts.HSMM(bnpts.SubHMM(inner), TIMES, n_states=2), rows, init=fit, seed=0, **options, **known)
    assert (np.diff(found.objective) > -1e-7).all() and found.objective[-1] > found.objective[0]


def test_equal_slices_of_each_segment_start_an_ordered_chain():
    family = bnpts.SubHMM(bnpts.HMM(GAUSSIAN, n_states=3, left_to_right=True))
    paths = Paths.single(np.repeat([0, 1], [6, 2]), 2)
    assert family.guess(np.zeros((8, 1)), paths, None).tolist() == [0, 0, 1, 1, 2, 2, 0, 1]


def test_a_prior_from_examples_draws_laws_like_theirs():
    lengths = 1 + np.random.default_rng(0).negative_binomial(6, 0.3, 4000)
    prior = durations.from_examples(lengths, strength=300)
    drawn = prior.draw(prior.statistics(np.zeros(0, int), np.zeros(0), 2000), None, np.random.default_rng(0))
    assert prior.mean(drawn).mean() == pytest.approx(15, rel=0.02)
    assert prior.mean(drawn).std() == pytest.approx(np.sqrt(6 * 0.7) / 0.3 / np.sqrt(300), rel=0.15)
    assert np.median(drawn["r"]) == 6


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bnpts.SubHMM(GAUSSIAN), "takes an HMM or HDPHMM"),
        (lambda: bnpts.SubHMM(bnpts.HDPHSMM(GAUSSIAN, TIMES)), "takes an HMM or HDPHMM"),
        (lambda: emissions.Product([(0, bnpts.SubHMM(bnpts.HDPHMM(GAUSSIAN)))]), "cannot hold a SubHMM"),
        (lambda: durations.from_examples([3, 0]), "whole numbers of rows"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(bnpts.InputError, match=words):
        call()
