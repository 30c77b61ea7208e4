"""Direct assignment. The exact posterior sums over partitions, and over draws of β."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import special

import bnpts
from bnpts import durations, emissions
from bnpts.data import Paths
from bnpts.emissions.protocols import conjugacy, likelihood
from bnpts.models import Problem
from tests.conformance.emission_table import EMISSIONS
from tests.reference import enumeration
from tests.reference.scores import three_levels

COUNTS, ALPHA, GAMMA, KAPPA = np.array([0, 1, 6, 7, 2]), 2.0, 1.5, 1.0
EMISSION, DIRECT = emissions.Poisson(2, 0.5), {"method": "direct-assignment", "chains": 1, "seed": 0}
MODELS = {
    "HDPHMM": bnpts.HDPHMM(EMISSION, alpha=ALPHA, gamma=GAMMA, kappa=KAPPA, max_states=2),
    "HDPHSMM": bnpts.HDPHSMM(EMISSION, durations.Geometric((2, 2)), alpha=ALPHA, gamma=GAMMA, max_states=2),
}


def exact(semi_markov):
    """The chance of a change at each row, and of each number of states.

    In order of first use, the states' weights are sticks, and each new one is entered with the weight of the rest.
    """
    sticks, weights = np.random.default_rng(0).beta(1, GAMMA, (20_000, 5)), {}
    rest = np.cumprod(np.column_stack([np.ones(len(sticks)), 1 - sticks]), axis=1)
    beta = sticks * rest[:, :-1]
    for path in itertools.product(range(5), repeat=5):
        if any(state > max(path[:t], default=-1) + 1 for t, state in enumerate(path)):
            continue
        visits, seen, chance = enumeration.runs(path), Counter(), 1.0
        order = [state for state, _ in visits] if semi_markov else path
        for t, (i, j) in enumerate(itertools.pairwise(order), 1):
            shared = rest[:, j] if j > max(order[:t]) else beta[:, j]
            mass = ALPHA * (1 - beta[:, i]) if semi_markov else ALPHA + KAPPA
            chance *= (ALPHA * shared + KAPPA * (i == j) + seen[i, j]) / (mass + seen[i])
            seen.update([i, (i, j)])
        log = np.log(np.mean(chance))
        for state in set(path):
            own, lengths = COUNTS[np.array(path) == state], [n for k, n in visits if k == state]
            log += special.gammaln(2 + own.sum()) - (2 + own.sum()) * np.log(0.5 + len(own)) + 2 * np.log(0.5)
            exits = len(lengths) - (path[-1] == state)
            log += semi_markov * (special.betaln(2 + sum(lengths) - len(lengths), 2 + exits) - special.betaln(2, 2))
        weights[path] = log
    chances = enumeration.probabilities(weights)
    changes = sum(chance * (np.diff(path, prepend=path[0]) != 0) for path, chance in chances.items())
    return changes, np.bincount([max(path) + 1 for path in chances], list(chances.values()))


def assert_exact(fit, semi_markov, tolerance):
    changes, sizes = exact(semi_markov)
    found = fit.result.posterior.scalars["n_states"].ravel()
    np.testing.assert_allclose(fit.change_probabilities, changes, atol=tolerance)
    np.testing.assert_allclose(np.bincount(found, minlength=6) / len(found), sizes, atol=tolerance)


@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_enumeration_whatever_max_states_is(name, effort):
    fit = bnpts.sample(MODELS[name], COUNTS, warmup=0, draws=effort(2000, 40_000), **DIRECT)
    assert_exact(fit, name == "HDPHSMM", effort(0.05, 0.012))


@pytest.mark.thorough
@pytest.mark.parametrize("name", MODELS)
def test_so_does_the_weak_limit_at_a_large_truncation(name):
    fit = bnpts.sample(MODELS[name].resized(100), COUNTS, chains=1, warmup=0, draws=20_000, split_merge=0, seed=0)
    assert_exact(fit, name == "HDPHSMM", 0.025)


@pytest.mark.thorough
@pytest.mark.parametrize("duration", [None, durations.NegativeBinomial(range(1, 4), (2, 2))])
def test_learned_concentrations_and_missing_cells_agree_with_the_weak_limit(duration):
    rows, family = (
        np.array([[0, 1], [0.5, np.nan], [4, -2], [np.nan, np.nan], [3, -3], [1, 0]]),
        EMISSIONS["full Gaussian"].family,
    )
    model = bnpts.HDPHSMM(family, duration, max_states=100) if duration else bnpts.HDPHMM(family, max_states=100)
    direct = bnpts.sample(model.resized(8), rows, warmup=0, draws=20_000, **DIRECT | {"chains": 3})  # it mixes slowly
    weak = bnpts.sample(model, rows, chains=1, warmup=0, draws=20_000, split_merge=0, seed=0)
    np.testing.assert_allclose(direct.change_probabilities, weak.change_probabilities, atol=0.04)
    for name in ("alpha", "gamma", "n_states"):
        assert np.log(direct.result.posterior.scalars[name]).mean() == pytest.approx(
            np.log(weak.result.posterior.scalars[name]).mean(), abs=0.08
        )


CONJUGATE = {
    name: row for name, row in EMISSIONS.items() if not conjugacy.family_without(row.default, "predictive_blocks")
}


@pytest.mark.parametrize("weight", [1, 0.3])
@pytest.mark.parametrize("name", sorted(CONJUGATE.keys() - {"shared Gaussian"}))
def test_predictive_densities_are_ratios_of_evidence(name, weight):
    """With default priors, and values so rounded that they are blurred."""
    from bnpts.inference.mcmc.direct_assignment import predictives

    row, labels = CONJUGATE[name], np.append(np.arange(60) % 7 // 4, 2)
    problem = Problem.from_data(
        bnpts.HDPHMM(row.default), row.simulate(row.truth, labels % 2, np.random.default_rng(0)).round()
    )
    family, logs = problem.model.emission, np.zeros(3)
    blocks = predictives.packed(conjugacy.predictive_blocks(family, problem.rows, row.truth), weight)
    predictives.tally(blocks, labels[:-1], totals := np.tile(blocks.prior, (3, 1)))
    predictives.add_densities(blocks, totals, np.arange(3), 3, 60, logs, np.zeros(9))
    each = (likelihood.statistics(family, problem.rows, Paths.single(np.append(labels[:-1], k), 3)) for k in range(3))
    expected = [conjugacy.log_evidence(family, own * weight, row.truth).sum() for own in each]
    np.testing.assert_allclose(np.diff(logs), np.diff(expected), atol=1e-8)


@pytest.mark.parametrize("duration", [None, durations.Poisson()])
@pytest.mark.thinned
def test_it_outgrows_max_states_and_keeps_known_labels(duration, tmp_path):
    rows, labels = three_levels(300)
    family = emissions.Gaussian(1, mean_weight=0.01)
    model = bnpts.HDPHSMM(family, duration, max_states=2) if duration else bnpts.HDPHMM(family, max_states=2)
    known = np.where((labels == 1) & (np.arange(300) % 5 == 0), 1, -1)
    fit = bnpts.sample(
        model, rows + 8 * labels, labels=known, warmup=200, draws=20, **DIRECT | {"chains": 2, "cores": 1}
    )
    assert (fit.states[known == 1] == 1).all()
    assert all(len(set(labels[fit.states == state])) <= 1 for state in range(fit.n_states))
    fit.save(tmp_path / "fit.nc")
    assert str(bnpts.load(tmp_path / "fit.nc")) == str(fit)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (bnpts.HDPHMM(emissions.StudentT()), {}, "cannot integrate out the parameters of StudentT.*weak-limit"),
        (bnpts.HDPHMM(EMISSION, state_emissions={0: EMISSION}), {}, "one prior"),
        (bnpts.HDPHMM(EMISSION), {"changepoints": [2]}, "no changepoints"),
    ],
)
def test_what_it_cannot_do(model, options, message):
    with pytest.raises(bnpts.InputError, match=message):
        bnpts.sample(model, COUNTS, **DIRECT, **options)
