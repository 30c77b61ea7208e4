"""Labels, change points, forbidden transitions, and priors for particular states."""

import numpy as np
import pytest

import bnpts
from bnpts import durations, emissions
from tests.reference.scores import hamming, three_levels

GAUSSIAN = emissions.Gaussian()
DURATIONS = durations.NegativeBinomial()
SHORT = {"chains": 2, "warmup": 150, "draws": 60, "cores": 1, "seed": 0}
HDP_MODELS = [bnpts.HDPHMM(GAUSSIAN), bnpts.HDPHSMM(GAUSSIAN, DURATIONS), bnpts.HDPHSMM(GAUSSIAN, durations.Poisson())]


def finite(semi_markov, **options):
    if semi_markov:
        return bnpts.HSMM(GAUSSIAN, DURATIONS, n_states=3, **options)
    return bnpts.HMM(GAUSSIAN, n_states=3, **options)


@pytest.mark.parametrize("model", HDP_MODELS[:2])
def test_known_labels_keep_their_numbers(model, tmp_path):
    rows, truth = three_levels(600)
    labels = np.full(600, -1)
    labels[np.flatnonzero(truth == 0)[::30]] = 4
    labels[np.flatnonzero(truth == 2)[::30]] = 1
    fit = bnpts.sample(model, rows, labels=labels, **SHORT)
    assert (fit.states == np.array([4, 0, 1])[truth]).all()
    assert (fit.predict(rows) == fit.states).all()
    assert fit.summary()["rows"].tolist()[2:4] == [0, 0]
    fit.save(tmp_path / "fit.nc")
    assert (bnpts.load(tmp_path / "fit.nc").result.setup.constraints.labels == labels).all()


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("model", HDP_MODELS)
def test_the_state_changes_only_at_candidates(model, gaps):
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(60) % 3, rng.poisson(20, 60) + 1)
    rows = 8.0 * truth[:, None] + rng.normal(size=(len(truth), 2))
    if gaps:
        rows[::7, 0] = np.nan
    data = np.split(rows, [500])
    candidates = bnpts.propose_changepoints(data)
    assert 55 < sum(map(len, candidates)) < 150
    fit = bnpts.sample(model, data, changepoints=candidates, **SHORT)
    assert hamming(np.concatenate(fit.states), truth) == 0
    for changes, allowed_rows in zip(fit.change_probabilities, candidates, strict=True):
        assert not np.delete(changes, allowed_rows).any()


def test_with_candidates_a_sweep_reads_no_row(monkeypatch):
    rows, truth = three_levels(600)
    problem = bnpts.models.Problem.from_data(HDP_MODELS[1], rows, changepoints=np.flatnonzero(np.diff(truth)) + 1)
    paths = bnpts.data.Paths.from_labels(truth, 20, np.array([0, 600]))
    rng = np.random.default_rng(0)
    parameters = problem.model.sample_parameters(problem.statistics_of(None, paths, None, rng), None, rng)
    assert hamming(problem.sample_paths(parameters, None, bnpts.messages.Workspace(), rng)[0].labels(), truth) == 0


def test_the_detector_finds_a_shift_smaller_than_the_noise():
    rows = np.random.default_rng(0).normal(size=2000) + 0.9 * (np.arange(2000) >= 1200)
    proposed = bnpts.propose_changepoints(rows)
    assert len(proposed) < 15
    assert np.abs(proposed - 1200).min() <= 10


@pytest.mark.parametrize("semi_markov", [False, True])
def test_left_to_right(semi_markov):
    rng = np.random.default_rng(0)
    truth = [np.repeat([0, 1, 2], lengths) for lengths in ([10, 40, 90], [15, 30, 5], [8, 50, 0])]
    sequences = [rng.normal(np.array([9, 0, 18])[states]) for states in truth]
    fit = bnpts.sample(finite(semi_markov, left_to_right=True), sequences, **SHORT)
    assert (np.concatenate(fit.states) == np.concatenate(truth)).all()
    transitions = fit.process().parameters["transitions"]
    assert (transitions[2].tolist(), transitions[0, 2], transitions[1, 0]) == ([0, 0, 1], 0, 0)


@pytest.mark.parametrize("semi_markov", [False, True])
@pytest.mark.parametrize("options", [{"absorbing": True}, {"forbidden": [(2, 0), (2, 1)]}])
def test_the_state_that_is_never_left_finds_its_rows(semi_markov, options):
    rng = np.random.default_rng(0)
    truth = np.append(np.repeat(np.arange(20) % 2, 15), [2] * 40)
    fit = bnpts.sample(finite(semi_markov, **options), rng.normal(np.array([0, 18, 9])[truth]), **SHORT)
    assert hamming(fit.states, truth) == 0
    assert fit.states[-1] == 2


@pytest.mark.parametrize("semi_markov", [False, True])
def test_chains_that_start_a_cycle_at_different_states_are_aligned(semi_markov):
    truth = np.repeat(np.arange(30) % 3, 12)
    model = finite(semi_markov, forbidden=[(1, 0), (2, 1), (0, 2)])
    fit = bnpts.sample(model, np.random.default_rng(0).normal(9 * truth), **SHORT | {"chains": 5})
    assert len(set((fit.states - truth) % 3)) == 1
    assert fit.diagnostics.agreement > 0.99


def test_a_minimum_length_holds():
    rows, _ = three_levels(600)
    model = bnpts.HDPHSMM(GAUSSIAN, durations.AtLeast(12, DURATIONS), max_states=8)
    fit = bnpts.sample(model, rows, **SHORT | {"chains": 1, "draws": 1})
    assert np.diff(fit.segments()["start"]).min() >= 12


def test_a_state_with_its_own_prior_keeps_its_number():
    """As in thesis Table 3.1: known variances, and a tight prior on particular states' means."""
    rows, truth = three_levels(600)
    state_emissions = {
        0: emissions.Gaussian(1.0, mean=16, mean_weight=1),
        1: emissions.Gaussian(1.0, mean=0, mean_weight=1),
    }
    state_durations = {0: durations.NegativeBinomial(r=2, p_prior=(20, 2))}
    model = bnpts.HDPHSMM(
        emissions.Gaussian(1.0), DURATIONS, state_emissions=state_emissions, state_durations=state_durations
    )
    fit = bnpts.sample(model, rows, **SHORT)
    assert (fit.states == np.array([1, 2, 0])[truth]).all()
    assert fit.process().parameters["duration_r"][0] == 2


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (finite(False, left_to_right=True), {"labels": [None, [0, 1, -1, 0]]}, "sequence 1, row 3: no path"),
        (finite(True, forbidden=[(0, 2)]), {"labels": [[-1] * 3, [1, 0, 2, -1]]}, "sequence 1, row 2: no path"),
        (finite(False), {"labels": [None, [0, -1, 1, -1]], "changepoints": [[], [3]]}, "sequence 1, row 2: no path"),
        (bnpts.HSMM(GAUSSIAN, durations.Table(2), n_states=2), {"labels": [[1, 1, 1], None]}, "sequence 0, row 2"),
        (finite(False), {"labels": [None, [0, 3, 0, 0]]}, "sequence 1, row 1: the label 3 is not a state"),
        (finite(False), {"labels": [[0], None]}, "sequence 0 has 3 rows"),
        (finite(False), {"changepoints": [1, 2]}, "must be a list of 2 arrays"),
        (finite(False), {"changepoints": [[9], []]}, "row numbers from 0 to 3"),
        (finite(False, state_emissions={0: emissions.StudentT()}), {}, "same family"),
    ],
)
def test_constraints_that_cannot_hold_are_placed(model, options, message):
    with pytest.raises(bnpts.InputError, match=message):
        bnpts.sample(model, [np.arange(3.0), np.arange(4.0)], **options)
