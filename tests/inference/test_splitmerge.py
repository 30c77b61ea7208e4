"""The split and merge moves leave the posterior invariant, by Geweke's test; and they do what plain sweeps cannot."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.inference.mcmc.split_merge.split_proposals import DataFreeProposal, RestrictedScanProposal
from tests.conformance.duration_table import DURATIONS
from tests.conformance.emission_table import EMISSIONS
from tests.conformance.geweke import drift, failures
from tests.reference.scores import hamming, three_levels

POISSON, NEGATIVE_BINOMIAL = EMISSIONS["Poisson"], DURATIONS["NegativeBinomial"]

# Each has a model, and then the conformance tables' entries for its families, as `drift` takes them.
MAIN_CASES = {
    "HDPHMM": (bnpts.HDPHMM(POISSON.family, max_states=4), POISSON),
    "HDPHSMM": (bnpts.HDPHSMM(POISSON.family, NEGATIVE_BINOMIAL.family, max_states=4), POISSON, NEGATIVE_BINOMIAL),
}
FAMILY_CASES = {
    **{name: (bnpts.HDPHMM(emission.family, max_states=4), emission) for name, emission in EMISSIONS.items()},
    **{
        f"{name} durations": (bnpts.HDPHSMM(POISSON.family, duration.family, max_states=4), POISSON, duration)
        for name, duration in DURATIONS.items()
    },
}


def assert_invariant(case, restarts, least_acceptance):
    """Nothing may drift, and enough moves of each kind must be accepted for that to mean something."""
    tally = Counter()
    assert failures(drift(*case, restarts=restarts, steps=2, tally=tally)) == {}
    for kind in ("splits", "merges"):
        n_made, n_refused = tally[f"{kind} made"], tally[f"{kind} refused"]
        assert n_made / (n_made + n_refused) > least_acceptance


@pytest.mark.parametrize("name", MAIN_CASES)
def test_geweke_with_many_moves_in_each_sweep(name, effort):
    assert_invariant(MAIN_CASES[name], restarts=effort(100, 1000), least_acceptance=0.05)


@pytest.mark.thorough
@pytest.mark.parametrize("name", FAMILY_CASES)
def test_geweke_for_each_family(name):
    assert_invariant(FAMILY_CASES[name], restarts=300, least_acceptance=0.005)


def test_it_notices_a_term_dropped_from_the_ratio(monkeypatch):
    for proposal in (DataFreeProposal, RestrictedScanProposal):
        monkeypatch.setattr(proposal, "log_probability", lambda *_: 0.0)
    assert "states" in failures(drift(*MAIN_CASES["HDPHMM"], restarts=100, steps=2, tally=Counter()))


def gaussian_model(duration):
    return bnpts.HDPHSMM(emissions.Gaussian(), duration) if duration else bnpts.HDPHMM(emissions.Gaussian())


@pytest.mark.parametrize("duration", [None, durations.NegativeBinomial()])
def test_the_moves_alone_part_two_states(duration):
    """Plain sweeps cannot: a spare state's draw from the prior never fits rows in so many columns."""
    rows, labels = three_levels(400, columns=8)
    two_states = bnpts.fit_em(bnpts.HMM(emissions.Gaussian(), n_states=2), rows, restarts=1, seed=0)
    model = replace(gaussian_model(duration), max_states=8)
    options = {"init": two_states, "chains": 1, "warmup": 30, "draws": 10, "seed": 0}
    without_moves = bnpts.sample(model, rows, split_merge=0, **options)
    with_moves = bnpts.sample(model, rows, split_merge=3, **options)
    assert without_moves.n_states == 2
    assert hamming(with_moves.states, labels) == 0
    assert with_moves.diagnostics.moves["splits made"] > 0
    assert np.isfinite(with_moves.summary().to_numpy()).all()


@pytest.mark.parametrize("duration", [None, durations.NegativeBinomial()])
def test_the_moves_join_two_copies_of_a_state(duration):
    rows, labels = three_levels(3000)
    copies = bnpts.HMM(emissions.Gaussian(), n_states=4).with_parameters(
        initial=[0.25] * 4,
        transitions=0.96 * np.eye(4) + 0.01,
        emission_mean=[0, 0, 8, 16],
        emission_covariance=[1] * 4,
    )
    model = gaussian_model(duration)
    fit = bnpts.sample(model, rows, init=copies, chains=1, warmup=25, draws=10, split_merge=3, seed=0)
    assert hamming(fit.states, labels) == 0
    assert fit.diagnostics.moves["merges made"] > 0
