import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

import bnpts
from bnpts.results.diagnostics.checks import predictive_checks
from bnpts.results.report.page import report
from tests.reference.scores import three_levels


def test_the_most_used_state_comes_first(fit):
    counts = np.bincount(np.concatenate(fit.states))
    _, true_labels = three_levels(700)
    assert counts.tolist() == sorted(np.bincount(true_labels), reverse=True)
    assert counts.tolist() == fit.summary()["rows"].tolist()


def test_states_are_the_likeliest(fit):
    probabilities = np.concatenate(fit.state_probabilities)
    assert probabilities.shape == (700, 3)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert (probabilities.argmax(axis=1) == np.concatenate(fit.states)).all()


def test_segments_rebuild_the_states(fit):
    for sequence, segments in fit.segments().groupby("sequence"):
        assert segments["start"].tolist() == [0, *segments["stop"][:-1]]
        assert (np.repeat(segments["state"], segments["stop"] - segments["start"]) == fit.states[sequence]).all()


def test_the_summary_has_the_classical_intervals(fit):
    rows = fit.data.values[:, 0]
    labels = np.concatenate(fit.states)
    for state, line in fit.summary().iterrows():
        values = rows[labels == state]
        mean = values.mean()
        half_width = 1.645 * values.std() / np.sqrt(len(values))  # of a 90% confidence interval
        interval = line[["mean_low[a/b]", "mean[a/b]", "mean_high[a/b]"]].tolist()
        assert interval == pytest.approx([mean - half_width, mean, mean + half_width], abs=half_width / 4)
        assert line["duration_low"] < len(values) / line["segments"] < line["duration_high"]


def test_printing_gives_the_states_and_a_verdict(fit):
    assert "Found 3 states" in str(fit)
    assert "Converged: the chains agree" in str(fit)


def test_costly_answers_are_computed_once(fit):
    assert fit.process() is fit.process()
    assert fit.diagnostics is fit.diagnostics
    assert predictive_checks(fit.result) is predictive_checks(fit.result)


def test_remembered_answers_do_not_keep_a_fit_in_memory(fit):
    copy = bnpts.Fit(replace(fit.result))
    assert str(copy) == str(fit)
    result = weakref.ref(copy.result)
    del copy
    gc.collect()
    assert result() is None


def test_nearly_using_up_max_states_is_warned_of():
    with pytest.warns(bnpts.FitWarning, match="max_states is nearly used up"):
        fit = bnpts.sample(bnpts.HDPHMM(bnpts.emissions.Gaussian(), max_states=3), three_levels()[0], draws=20, seed=0)
    assert "Raise max_states" in str(fit)


@pytest.mark.parametrize("rows", [[1.5], [2.0] * 50])
def test_degenerate_data_gives_one_finite_state(rows, recwarn):
    fit = bnpts.sample(bnpts.HDPHMM(bnpts.emissions.Gaussian()), rows, warmup=50, draws=50, seed=0)
    assert fit.n_states == 1
    assert np.isfinite(fit.summary().to_numpy()).all()
    assert "Found 1 state in 1 segment" in report(fit.result)


def test_the_plot_shows_the_data_and_its_uncertainty(fit):
    figure = fit.plot(sequence=1)
    figure.canvas.draw()
    assert [panel.get_ylabel() for panel in figure.axes] == ["a/b", "$x_$ <i>", "P(state)", "P(change)"]
    assert figure.axes[-1].get_xlabel() == "day"
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), fit.data.values[300:, 0])


def test_names_stay_text_in_the_report(fit):
    page = report(fit.result)
    assert "$x_$ &lt;i&gt;" in page
    assert "<i>" not in page
