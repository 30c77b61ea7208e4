"""Ordinary inputs that break other packages."""

import numpy as np
import pandas as pd
import pytest

import bnpts
from bnpts import durations, emissions
from tests.reference.scores import hamming, sticky_labels, three_levels


@pytest.fixture(params=[pytest.param("HDPHMM", marks=pytest.mark.thorough), "HDPHSMM"])
def fitted(request):
    def fitted(data, emission=None):
        parts = [emission or emissions.Gaussian()]
        if request.param == "HDPHSMM":
            parts.append(durations.NegativeBinomial())
        fit = bnpts.sample(
            getattr(bnpts, request.param)(*parts), data, chains=2, warmup=150, draws=100, cores=1, seed=0
        )
        assert np.isfinite(fit.summary().to_numpy()).all()
        assert all(np.isfinite(values).all() for values in fit.result.posterior.parameters.values())
        return fit

    return fitted


@pytest.mark.parametrize("emission", [emissions.Gaussian(), emissions.StudentT(), emissions.AutoRegressive()])
def test_units_and_offsets_change_nothing(fitted, emission):
    rows, _ = three_levels(300, columns=2)
    states = fitted(rows, emission).states
    assert len(set(states)) >= 3
    for changed in (rows * 1e-8, rows * 1e8, rows + 1e9):
        assert (fitted(changed, emission).states == states).all()


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        (lambda x, y: 7, "is constant"),
        (lambda x, y: x, "repeats column 'x'"),
        (lambda x, y: 1.8 * x - y + 32, "is a linear function of 'x', 'y'"),
    ],
)
def test_a_redundant_column_is_named_and_left_out(fitted, column, reason):
    frame = pd.DataFrame(three_levels(300, columns=2)[0], columns=["x", "y"])
    wider = frame.assign(extra=column(frame["x"], frame["y"]))
    with pytest.warns(bnpts.FitWarning, match=f"column 'extra' {reason}"):
        fit = fitted(wider)
    assert (fit.states == fitted(frame).states).all()
    assert (fit.predict(wider.to_numpy()) == fit.states).all()
    assert fit.impute(wider.assign(extra=wider["extra"].mask(wider.index == 5)))["extra"][5] == pytest.approx(
        wider["extra"][5]
    )


def test_a_stuck_sensor_is_one_state(fitted):
    rows, labels = three_levels(800)
    rows[300:500], labels[300:500] = rows[299], 3
    assert hamming(fitted(rows).states, labels) < 0.01


def test_no_state_collapses_onto_a_rounded_level(fitted):
    rng = np.random.default_rng(0)
    labels = sticky_labels(2000, 2, rng, stay=0.99)
    fit = fitted(np.round(3 * labels + rng.normal(0, 0.7, 2000)))
    assert hamming(fit.states, labels) < 0.01
    assert fit.summary()["sd[0]"].min() > 0.6


@pytest.mark.parametrize("columns", [1, 3])
def test_a_wild_row_leaves_the_others_their_states(fitted, columns):
    rows, labels = three_levels(500, columns=columns)
    rows[250] = 1e6
    with pytest.warns(bnpts.FitWarning, match="row 250"):
        fit = fitted(rows)
    doubtful = [250, 251]  # the next row is then a segment by itself, and 2.7 deviations out, so it may be a state too
    assert hamming(np.delete(fit.states, doubtful), np.delete(labels, doubtful)) == 0
    finite = bnpts.sample(bnpts.HMM(emissions.StudentT(), n_states=3), rows, chains=1, warmup=150, draws=50, seed=0)
    assert hamming(np.delete(finite.states, 250), np.delete(labels, 250)) < 0.005


def test_two_states_that_alternate(fitted):
    labels = np.arange(300) % 2
    assert hamming(fitted(labels + np.random.default_rng(0).normal(0, 0.05, 300)).states, labels) == 0


@pytest.mark.parametrize("shape", [1000, (400, 3)])
def test_pure_noise_is_one_state(fitted, shape):
    fit, rows = fitted(np.random.default_rng(0).normal(size=shape)), np.random.default_rng(1).normal(size=shape)
    assert fit.n_states == 1
    assert fit.log_predictive(rows) / rows.size == pytest.approx(-1.419, abs=0.06)


@pytest.mark.parametrize("emission", [emissions.Gaussian(), emissions.AutoRegressive(2)])
def test_sequences_of_very_different_lengths(fitted, emission):
    rows, labels = three_levels(5003)
    states = fitted(np.split(rows, [1, 3]), emission).states
    assert [len(of_sequence) for of_sequence in states] == [1, 2, 5000]
    assert hamming(states[2], labels[3:]) < 0.01


@pytest.mark.parametrize("emission", [emissions.Gaussian(), emissions.StudentT(), emissions.AutoRegressive()])
@pytest.mark.filterwarnings("ignore:the data has the shape")
def test_more_columns_than_rows(fitted, emission):
    rows = np.random.default_rng(0).normal(size=(8, 14))
    assert np.isfinite(fitted(rows, emission).log_predictive(rows))


def test_a_symbol_that_the_fit_never_saw(fitted):
    with pytest.raises(bnpts.InputError, match="row 2: 'N' is not among the model's 4 categories"):
        fitted(list("ACGT" * 9), emissions.Categorical()).log_predictive(list("ACNT"))
    assert np.isfinite(fitted(list("ACGT" * 9), emissions.Categorical("ACGTN")).log_predictive(list("ACNT")))


@pytest.mark.parametrize("emission", [emissions.Gaussian(), emissions.AutoRegressive(), emissions.GaussianMixture()])
def test_long_gaps_at_the_start_in_the_middle_and_at_the_end(fitted, emission):
    rows, labels = three_levels(1500, columns=2)
    rows[:100] = rows[600:900] = rows[-300:] = np.nan
    seen = ~np.isnan(rows[:, 0])
    fit = fitted(rows, emission)
    assert hamming(fit.states[seen], labels[seen]) < (0.02 if fit.n_states >= 3 else 0.5)
    assert np.abs(fit.impute(rows) - 8).max() < 15


@pytest.mark.parametrize(
    "emission",
    [emissions.AutoRegressive(), emissions.Product([([0], emissions.AutoRegressive()), ([1], emissions.Gaussian())])],
)
def test_a_column_that_drops_out_of_an_autoregression_makes_no_states(fitted, emission):
    rows, labels = three_levels(1000, columns=2)
    rows[200:600, 0] = np.nan
    assert hamming(fitted(rows, emission).states, labels) < 0.02
