from dataclasses import replace

import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.inference.mcmc import reachable_states
from bnpts.models import Parameters
from tests.conformance.duration_table import DURATIONS
from tests.conformance.emission_table import EMISSIONS
from tests.conformance.geweke import drift, failures

COUNTS, TIMES = EMISSIONS["Poisson"], DURATIONS["NegativeBinomial"]
MODELS = {
    "HMM": (bnpts.HMM(COUNTS.family, n_states=3), COUNTS),
    "reversible HMM": (bnpts.HMM(COUNTS.family, n_states=4, reversible=True, forbidden=[(3, 1)]), COUNTS),
    "HSMM": (bnpts.HSMM(COUNTS.family, TIMES.family, n_states=3), COUNTS, TIMES),
    "absorbing HSMM": (bnpts.HSMM(COUNTS.family, TIMES.family, n_states=3, absorbing=True), COUNTS, TIMES),
    "sticky HDPHMM": (bnpts.HDPHMM(COUNTS.family, max_states=4), COUNTS),
    "plain HDPHMM": (bnpts.HDPHMM(COUNTS.family, max_states=4, kappa=0), COUNTS),
    "HDPHSMM": (bnpts.HDPHSMM(COUNTS.family, TIMES.family, max_states=4), COUNTS, TIMES),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_model(name, effort):
    assert (
        failures(
            drift(*MODELS[name], restarts=effort(250, 800) if "HDP" in name else effort(150, 400), steps=effort(4, 6))
        )
        == {}
    )


@pytest.mark.parametrize("name", EMISSIONS)
def test_each_emission(name, effort):
    assert (
        failures(
            drift(bnpts.HMM(EMISSIONS[name].family, n_states=2), EMISSIONS[name], restarts=effort(120, 400), steps=4)
        )
        == {}
    )


@pytest.mark.parametrize("name", [name for name in DURATIONS if "Realization" not in name])  # those learn nothing
def test_each_duration(name, effort):
    model = bnpts.HSMM(COUNTS.family, DURATIONS[name].family, n_states=2)
    assert failures(drift(model, COUNTS, DURATIONS[name], restarts=effort(100, 300), steps=4)) == {}


def test_a_state_with_its_own_prior(effort):
    def prior(size, rng):
        return {"rate": rng.gamma([[2], [9]], [[1], [0.5]], (size, 2))}

    model = bnpts.HMM(COUNTS.family, n_states=2, state_emissions={1: emissions.Poisson(shape=9, rate=2)})
    assert failures(drift(model, replace(COUNTS, prior=prior), restarts=effort(100, 300))) == {}


@pytest.mark.parametrize("name", ["sticky HDPHMM", "HDPHSMM"])
def test_with_the_states_that_are_out_of_reach_left_out(name, monkeypatch, effort):
    sizes, among = [], Parameters.restricted_to
    monkeypatch.setattr(reachable_states, "LEAST_CELLS", 0)
    monkeypatch.setattr(
        Parameters, "restricted_to", lambda self, states: sizes.append(len(states)) or among(self, states)
    )
    assert failures(drift(*MODELS[name], restarts=effort(150, 800), steps=4)) == {}
    assert len(sizes) > 100


@pytest.mark.thorough
def test_it_notices_states_left_out_that_are_in_reach(monkeypatch):
    monkeypatch.setattr(reachable_states, "LEAST_CELLS", 0)
    monkeypatch.setattr(reachable_states, "NEGLIGIBLE", 0.2)
    assert failures(drift(*MODELS["sticky HDPHMM"], restarts=800, steps=6))


def test_it_notices_censored_segments_counted_as_whole(monkeypatch):
    monkeypatch.setattr(
        durations.NegativeBinomial, "sample_censored_lengths", lambda self, parameters, states, least, rng: least
    )
    assert "censored p" in failures(drift(*MODELS["HDPHSMM"], restarts=250, steps=4))
