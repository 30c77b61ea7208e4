"""Seven counts, whose posterior is known by enumerating their 3^7 paths and integrating over β."""

import pytest

import bnpts
from bnpts import durations, emissions
from bnpts.inference.mcmc.split_merge.split_proposals import DataFreeProposal

COUNTS = [0, 1, 0, 6, 7, 2, 5]
EMISSION = emissions.Poisson(shape=2, rate=0.5)
HYPERPARAMETERS = {"max_states": 3, "alpha": 2, "gamma": 3}
DURATION = durations.NegativeBinomial(r=range(1, 4), p_prior=(2, 2))

# Each model, with the exact probability of a change at each row.
KNOWN = {
    "HDPHMM": (bnpts.HDPHMM(EMISSION, kappa=2, **HYPERPARAMETERS), [0, 0.092, 0.105, 0.913, 0.087, 0.236, 0.190]),
    "HDPHSMM": (bnpts.HDPHSMM(EMISSION, DURATION, **HYPERPARAMETERS), [0, 0.103, 0.118, 0.928, 0.092, 0.296, 0.246]),
}


@pytest.mark.filterwarnings("ignore:max_states")
@pytest.mark.parametrize(("model", "changes"), KNOWN.values(), ids=KNOWN)
def test_change_probabilities(model, changes, effort):
    fit = bnpts.sample(model, COUNTS, chains=effort(1, 2), warmup=100, draws=effort(6000, 20_000), seed=0)
    assert fit.change_probabilities == pytest.approx(changes, abs=effort(0.025, 0.01))


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:max_states")
@pytest.mark.parametrize(("model", "changes"), KNOWN.values(), ids=KNOWN)
def test_with_many_splits_and_merges_in_each_sweep(model, changes):
    fit = bnpts.sample(model, COUNTS, chains=1, warmup=100, draws=15_000, split_merge=5, seed=0)
    assert fit.change_probabilities == pytest.approx(changes, abs=0.01)
    assert min(fit.diagnostics.moves[f"{kind} made"] for kind in ("splits", "merges")) > 1500


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:max_states")
def test_it_notices_a_term_dropped_from_their_ratio(monkeypatch):
    monkeypatch.setattr(DataFreeProposal, "log_probability", lambda *_: 0.0)
    model, changes = KNOWN["HDPHMM"]
    fit = bnpts.sample(model, COUNTS, chains=1, warmup=100, draws=3000, split_merge=5, seed=0)
    assert fit.change_probabilities != pytest.approx(changes, abs=0.03)
