from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.inference.mcmc.split_merge.launch import Blind, Fitted
from tests.conformance.duration_table import DURATIONS
from tests.conformance.emission_table import EMISSIONS
from tests.conformance.geweke import drift, failures
from tests.reference.scores import hamming, three_levels

COUNTS, TIMES = EMISSIONS["Poisson"], DURATIONS["NegativeBinomial"]
MODELS = {
    "HDPHMM": (bnpts.HDPHMM(COUNTS.family, max_states=4), COUNTS),
    "HDPHSMM": (bnpts.HDPHSMM(COUNTS.family, TIMES.family, max_states=4), COUNTS, TIMES),
}
OTHERS = {
    **{name: (bnpts.HDPHMM(row.family, max_states=4), row) for name, row in EMISSIONS.items()},
    **{
        name + " durations": (bnpts.HDPHSMM(COUNTS.family, row.family, max_states=4), COUNTS, row)
        for name, row in DURATIONS.items()
    },
}


def assert_invariant(case, restarts):
    tally = Counter()
    assert failures(drift(*case, restarts=restarts, steps=2, tally=tally)) == {}
    return min(
        tally[f"{kind} made"] / (tally[f"{kind} made"] + tally[f"{kind} refused"]) for kind in ("splits", "merges")
    )


@pytest.mark.parametrize("name", MODELS)
def test_geweke_with_many_moves_in_each_sweep(name, effort):
    assert assert_invariant(MODELS[name], effort(100, 1000)) > 0.05


@pytest.mark.thorough
@pytest.mark.parametrize("name", OTHERS)
def test_geweke_for_each_family(name):
    assert assert_invariant(OTHERS[name], 300) > 0.005


def test_it_notices_a_term_dropped_from_the_ratio(monkeypatch):
    for proposal in (Blind, Fitted):
        monkeypatch.setattr(proposal, "log_chance", lambda *_: 0.0)
    assert "states" in failures(drift(*MODELS["HDPHMM"], restarts=100, steps=2, tally=Counter()))


@pytest.mark.parametrize("duration", [None, durations.NegativeBinomial()])
def test_the_moves_alone_part_two_states(duration):
    """Plain sweeps cannot: a spare state's draw from the prior never fits rows in so many columns."""
    rows, labels = three_levels(400, columns=8)
    joined = bnpts.fit_em(bnpts.HMM(emissions.Gaussian(), n_states=2), rows, restarts=1, seed=0)
    model = bnpts.HDPHSMM(emissions.Gaussian(), duration) if duration else bnpts.HDPHMM(emissions.Gaussian())
    plain, moved = (
        bnpts.sample(
            replace(model, max_states=8), rows, init=joined, chains=1, warmup=30, draws=10, split_merge=n, seed=0
        )
        for n in (0, 3)
    )
    assert (plain.n_states, hamming(moved.states, labels)) == (2, 0)
    assert moved.diagnostics.moves["splits made"] > 0
    assert np.isfinite(moved.summary().to_numpy()).all()


@pytest.mark.parametrize("duration", [None, durations.NegativeBinomial()])
def test_the_moves_join_two_copies_of_a_state(duration):
    rows, labels = three_levels(3000)
    moves = {"initial": [0.25] * 4, "transitions": 0.96 * np.eye(4) + 0.01}
    copies = bnpts.HMM(emissions.Gaussian(), n_states=4).with_parameters(
        **moves, emission_mean=[0, 0, 8, 16], emission_covariance=[1] * 4
    )
    model = bnpts.HDPHSMM(emissions.Gaussian(), duration) if duration else bnpts.HDPHMM(emissions.Gaussian())
    fit = bnpts.sample(model, rows, init=copies, chains=1, warmup=25, draws=10, split_merge=3, seed=0)
    assert (hamming(fit.states, labels), fit.diagnostics.moves["merges made"] > 0) == (0, True)
